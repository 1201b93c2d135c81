"""A check that the instrument pushes a two-level treatment the same way at every rank.

This is condition (G') of Beyhum, Florens and Van Keilegom. Where it fails, the compliers'
distributions fall, the system has several solutions, and the solver may return a wrong one.
"""

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.inference.draws import Draws
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.notes import Note, Topic, quoted, warning

SHARES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 1])  # of a level's events
FALSE_ALARMS = 0.01


def checked_positions(incidence: FloatArray) -> IntArray:
    """Where to read each level's curve, shape (levels, shares), given (..., levels, positions)."""
    pooled = incidence.reshape(-1, *incidence.shape[-2:]).sum(axis=0)
    return np.array([np.searchsorted(each, SHARES * each[-1] * (1 - 1e-10)) for each in pooled])


def net_compliers(
    incidence: FloatArray, totals: FloatArray, limits: IntArray, positions: IntArray
) -> FloatArray:
    """Each level's incidence among compliers less defiers, up to a factor, summed over windows.

    The arguments are those of `solve`, with the axes (replicates, windows) first.
    """
    if totals.shape[-1] != 2:
        return np.empty((len(totals), 0, len(SHARES)))
    read = np.broadcast_to(limits, totals[:, :, 0].shape)[:, :, None, :, None]
    sizes = totals.sum(axis=3, keepdims=True)
    overall = totals.sum(axis=2, keepdims=True) / np.maximum(sizes.sum(2, keepdims=True), 1e-300)
    contrast = np.divide(totals, sizes, out=np.zeros_like(totals), where=sizes > 0) - overall
    curves = contrast[..., None] * np.take_along_axis(incidence, np.minimum(positions, read), -1)
    return np.asarray(curves.sum(axis=(1, 2)) / totals.sum(axis=(1, 2, 3))[:, None, None])


def defier_notes(cells: Cells, compliers: Draws) -> list[Note]:
    """Warn if `net_compliers` falls over some stretch by more than chance explains."""
    earlier, later = np.triu_indices(len(SHARES), 1)
    rises = compliers.map(lambda stack: stack[..., later] - stack[..., earlier])
    replicates = rises.replicates[np.isfinite(rises.replicates).all(axis=(1, 2))]
    if len(replicates) < 3 or not rises.point.size:
        return []
    critical = special.stdtrit(len(replicates) - 1, FALSE_ALARMS / rises.point.size)
    if not (rises.point < critical * replicates.std(axis=0, ddof=1) - 1e-12).any():
        return []
    return [
        warning(
            f"For some lengths of spell, {quoted(cells.instrument.name)} appears to push "
            f"{quoted(cells.treatment.name)} the opposite way from usual, or to act on the "
            "duration directly. The equations then have several solutions or none, and the IV "
            "estimates may be biased. Check the instrument's validity in the diagnostics, and "
            "analyse groups that respond to it in opposite ways separately.",
            Topic.DEFIERS,
        )
    ]

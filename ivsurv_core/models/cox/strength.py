"""Remarks on the windows, such as a weak instrument in one, which the pooled first stage hides."""

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.models.cox.windows import DEFAULTS, Windows
from ivsurv_core.models.discrete.cells import THIN_BELOW, Cells
from ivsurv_core.notes import Note, Topic, counted, info, listed, named, number, quoted, warning

EVIDENT_BELOW = 0.01  # a window's p-value
MOST_UNMOVED = 0.05  # of the sample


def window_notes(sample: Sample, cells: Cells, windows: Windows, unsolved: float) -> list[Note]:
    """`unsolved` is the share of the sample in windows whose system has no solution."""
    notes = unmoved_notes(sample, cells, windows)
    if windows.smoothed:
        notes.append(
            info(
                f"Curves were smoothed over {named(each.name for each in windows.smoothed)} with a "
                f"bandwidth of {number(windows.bandwidth)} (a share of the rows), in "
                f"{counted(windows.count, 'window')}."
            )
        )
    if windows.left_out:
        notes.append(
            warning(
                f"The IV fit leaves out about {counted(max(round(windows.left_out), 1), 'row')} in "
                f"cells of {named(each.name for each in sample.covariates)} with under "
                f"{THIN_BELOW} rows at some level of {quoted(cells.instrument.name)}. To keep "
                f"them, {DEFAULTS}",
                Topic.WINDOWS,
            )
        )
    if unsolved > 0.005:
        notes.append(
            warning(
                f"In covariate cells that hold {unsolved:.0%} of the sample, "
                f"{quoted(cells.instrument.name)} identifies no structural curve, so they add "
                "nothing to the IV fit.",
                Topic.WINDOWS,
            )
        )
    return notes


def unmoved_notes(sample: Sample, cells: Cells, windows: Windows) -> list[Note]:
    """A window with no first stage solves noise, and enters the fit at its full share."""
    if windows.count == 1:
        return []
    weights = sample.weights[windows.row] * windows.kernel
    shares = np.bincount(windows.window, weights) / weights.sum()
    unmoved = shares * (_p_values(cells, windows, weights) > EVIDENT_BELOW)
    if unmoved.sum() <= MOST_UNMOVED:
        return []
    rows = windows.row[windows.window == unmoved.argmax()]
    return [
        warning(
            f"In covariate cells that hold {unmoved.sum():.0%} of the sample, such as "
            f"{listed(_span(each, rows) for each in sample.covariates)}, "
            f"{quoted(cells.instrument.name)} does not evidently move "
            f"{quoted(cells.treatment.name)}. Presmoothing needs it to in every cell, or all the "
            f"hazard ratios can be biased. To do without windows, {DEFAULTS}",
            Topic.WINDOWS,
        )
    ]


def _p_values(cells: Cells, windows: Windows, weights: FloatArray) -> FloatArray:
    """Of each window's least canonical correlation between arm and level.

    With two of each, this is Pearson's test of independence.
    """
    arms, levels = cells.shape
    cell = windows.window * arms * levels + cells.codes[windows.row]
    table = np.bincount(cell, weights, windows.count * arms * levels).reshape(-1, arms, levels)
    margins = np.sqrt(table.sum(axis=2, keepdims=True) * table.sum(axis=1, keepdims=True))
    scaled = np.divide(table, margins, out=np.zeros_like(table), where=margins > 0)
    least = np.linalg.svd(scaled, compute_uv=False)[:, -1]
    rows = table.sum(axis=(1, 2)) ** 2 / np.bincount(windows.window, weights**2)
    return np.asarray(special.chdtrc(arms - levels + 1, rows * least**2))


def _span(covariate: Variable, rows: IntArray) -> str:
    low, high = covariate.values[rows].min(), covariate.values[rows].max()
    name = quoted(covariate.name)
    if covariate.is_factor:
        return f"{name} = {covariate.levels[int(low)]}"
    return (
        f"{name} = {number(low)}" if low == high else f"{name} from {number(low)} to {number(high)}"
    )

"""Curves by group, thinned to a bounded number of points."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Variable
from ivsurv_core.diagnostics.groups import members
from ivsurv_core.survival.risk_sets import RiskSets

MOST_POINTS = 150

Curve = Callable[[RiskSets, FloatArray], FloatArray]


def event_free(risk_sets: RiskSets, weights: FloatArray) -> FloatArray:
    """One minus the incidence of the event: Kaplan-Meier, unless causes compete."""
    return np.maximum(1 - risk_sets.aalen_johansen(weights), 0.0)


def curves_by(
    groups: Variable,
    risk_sets: RiskSets,
    weights: FloatArray,
    curve: Curve,
    origin: float = 1.0,
    since: float | None = None,
) -> pd.DataFrame:
    """Columns group, x, estimate. Each curve starts at `origin` and ends at its last exit.

    It starts at time 0, or with late entry at `since`.
    """
    frames = []
    for label, rows in members(groups):
        slots = np.flatnonzero(risk_sets.exits(weights * rows))
        x, heights = risk_sets.times[slots], curve(risk_sets, weights * rows)[slots]
        if since is not None:
            x, heights = np.append(since, x[x > since]), np.append(origin, heights[x > since])
        kept = _thinned(x, heights)
        x, heights = x[kept], heights[kept]
        if since is None and x[0] > 0:
            x, heights = np.append(0.0, x), np.append(origin, heights)
        frames.append(pd.DataFrame({"group": label, "x": x, "estimate": heights}))
    return pd.concat(frames, ignore_index=True)


def _thinned(x: FloatArray, heights: FloatArray) -> IntArray:
    """Positions evenly spaced along a monotone curve, so that no large step is lost."""
    if len(x) <= MOST_POINTS:
        return np.arange(len(x))
    length = (x - x[0]) / np.ptp(x) + 3 * np.abs(heights - heights[0]) / (np.ptp(heights) or 1)
    targets = np.linspace(0, length[-1], MOST_POINTS)
    return np.unique(np.minimum(np.searchsorted(length, targets), len(x) - 1))

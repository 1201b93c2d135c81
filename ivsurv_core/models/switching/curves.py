"""Kaplan-Meier curves of observed and counterfactual times, at a bounded number of points."""

from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, step_at
from ivsurv_core.survival.risk_sets import RiskSets

MOST_POINTS = 300


class Curve(NamedTuple):
    times: FloatArray
    survival: FloatArray

    def at(self, times: FloatArray) -> FloatArray:
        return step_at(self.times, self.survival, times, 1.0)

    def thinned(self) -> "Curve":
        """Time 0, the steps or an even selection of them, and the last exit."""
        steps = self.times[np.diff(self.survival, prepend=1.0) < 0]
        if len(steps) > MOST_POINTS:
            steps = steps[np.linspace(0, len(steps) - 1, MOST_POINTS).round().astype(np.intp)]
        times = np.unique([0.0, *steps, *self.times[-1:]])
        return Curve(times, self.at(times))


def kaplan_meier(
    time: FloatArray,
    event: BoolArray,
    weights: FloatArray,
    among: BoolArray,
    entry: FloatArray | None = None,
) -> Curve:
    rows = among & (weights > 0)
    risk_sets = RiskSets.of(time[rows], event[rows], None if entry is None else entry[rows])
    return Curve(risk_sets.times, risk_sets.kaplan_meier(weights[rows]))

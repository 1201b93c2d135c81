"""Kaplan-Meier curves of observed and counterfactual times, at a bounded number of points."""

from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel, step_at
from ivsurv_core.stacks import in_order, search_sorted, sorted_order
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


class CurveStack:
    """Times and events that differ from one replicate to the next, sorted once."""

    def __init__(self, time: FloatArray, event: BoolArray, weights: FloatArray) -> None:
        self._order, self._time = sorted_order(time)
        self._event, self._weights = event, weights

    def survival(self, among: BoolArray, times: FloatArray) -> FloatArray:
        """Kaplan-Meier's, shape (replicates, times)."""
        survival = _survival(self._order, self._time, self._event, self._weights, among)
        just_after = np.tile(np.nextafter(times, np.inf), (len(survival), 1))
        return in_order(survival, search_sorted(self._time, just_after))


@kernel
def _survival(
    order: IntArray, ordered: FloatArray, event: BoolArray, weights: FloatArray, among: BoolArray
) -> FloatArray:
    """After each number of rows has left, from none to all."""
    count = order.shape[1]
    survival = np.zeros((len(order), count + 1))
    for index in range(len(order)):
        at_risk = ended = 0.0
        for place in range(count - 1, -1, -1):
            row = order[index, place]
            at_risk += weights[index, row] * among[row]
            ended += weights[index, row] * among[row] * event[index, row]
            survival[index, place + 1] = 1.0
            if place == 0 or ordered[index, place - 1] < ordered[index, place]:
                survival[index, place + 1], ended = max(1 - ended / max(at_risk, 1e-300), 0.0), 0.0
        survival[index, 0] = 1.0
        for place in range(count):
            survival[index, place + 1] *= survival[index, place]
    return survival

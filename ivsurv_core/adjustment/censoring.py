"""Inverse probability of censoring weights (IPCW), as a function of row weights.

An event at `t` stands for `1 / G(t-)` rows, where `G` is the Kaplan-Meier probability of still
being followed among the rows of its stratum.
"""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel


@dataclass(frozen=True, eq=False)
class Endings:
    """Where each stratum's follow-up ends, and the weight that is then still without an event."""

    times: FloatArray  # infinite if everybody's exit is seen
    unresolved: FloatArray

    def horizon(self, tolerated: float, among: BoolArray | bool = True) -> float:
        """When the unresolved weight of some strata first adds up to more than is `tolerated`."""
        order = np.argsort(self.times)
        is_past = np.cumsum((self.unresolved * among)[order]) > tolerated * (1 + 1e-9)
        return float(self.times[order][is_past.argmax()]) if is_past.any() else np.inf


class Censoring:
    def __init__(self, time: FloatArray, cause: IntArray, strata: IntArray) -> None:
        self.strata = np.unique(strata, return_inverse=True)[1]
        self.count = int(self.strata.max()) + 1
        # At a tied time, events come before censorings.
        self._order = order = np.lexsort((cause == 0, time, self.strata))
        self._bounds = np.searchsorted(self.strata[order], np.arange(self.count + 1))
        self._time, self._is_seen = time[order], cause[order] > 0

    def masses(self, weights: FloatArray) -> FloatArray:
        """`weight / G(time-)` for a row that ends in an event of any cause, and otherwise 0."""
        return _masses(self._order, self._bounds, self._is_seen, np.asarray(weights, dtype=float))

    def weights(self, weights: FloatArray) -> FloatArray:
        """The same, not yet multiplied by the row's own weight."""
        return self.masses(weights) / np.where(weights > 0, weights, 1.0)

    def followed(self, weights: FloatArray) -> FloatArray:
        """`G(time)`: for each row, its stratum's chance of follow-up just after it leaves."""
        followed = np.empty(len(weights))
        followed[self._order] = self._inflated(weights)[1]
        return followed

    def endings(self, weights: FloatArray, least_followed: float = 0.0) -> Endings:
        """Follow-up ends at the last exit, or once the chance of it is under `least_followed`."""
        inflated, followed = self._inflated(weights)
        times, unresolved = np.full(self.count, np.inf), np.zeros(self.count)
        for stratum in range(self.count):
            rows = slice(*self._bounds[stratum : stratum + 2])
            is_lost = followed[rows] < max(least_followed - 1e-10, 1e-300)
            if is_lost.any():
                seen = (inflated[rows] * self._is_seen[rows])[: is_lost.argmax()].sum()
                times[stratum] = self._time[rows][is_lost.argmax()]
                unresolved[stratum] = max(weights[self._order[rows]].sum() - seen, 0.0)
        return Endings(times, unresolved)

    def of_strata(self, codes: IntArray) -> IntArray:
        """Each stratum's value of codes that are constant within it."""
        return codes[self._order[self._bounds[:-1]]]

    def _inflated(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        return _redistribute(self._bounds, self._is_seen, weights[self._order].astype(float))


@kernel
def _masses(
    order: IntArray, bounds: IntArray, is_seen: BoolArray, weights: FloatArray
) -> FloatArray:
    ordered = np.zeros(len(order))
    for place in range(len(order)):
        ordered[place] = weights[order[place]]
    inflated, _ = _redistribute(bounds, is_seen, ordered)
    masses = np.zeros(len(order))
    for place in range(len(order)):
        masses[order[place]] = inflated[place] * is_seen[place]
    return masses


@kernel
def _redistribute(
    bounds: IntArray, is_seen: BoolArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each row's weight over the chance of follow-up just before it, and that chance just after."""
    inflated, followed = np.zeros(len(weights)), np.zeros(len(weights))
    later = np.zeros(len(weights))
    for stratum in range(len(bounds) - 1):
        total = 0.0
        for row in range(bounds[stratum + 1] - 1, bounds[stratum] - 1, -1):
            later[row] = total
            total += weights[row]
        chance = 1.0
        for row in range(bounds[stratum], bounds[stratum + 1]):
            if weights[row] > 0:
                inflated[row] = weights[row] / chance
                if not is_seen[row]:
                    chance *= later[row] / (later[row] + weights[row])
            followed[row] = chance
    return inflated, followed

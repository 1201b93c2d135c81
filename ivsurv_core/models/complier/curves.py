"""The incidence of the event in each of a few groups, under a stack of weights."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.stacks import search_sorted, totals_by
from ivsurv_core.survival.risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class Curves:
    """Step functions of the position among the distinct times. Lists go by group."""

    totals: FloatArray  # (replicates, groups)
    positions: list[IntArray]  # of the group's events, ascending
    heights: list[FloatArray]  # (replicates, events + 1): 0, and then after each event

    def at(self, positions: IntArray) -> FloatArray:
        """Shape (replicates, groups, positions)."""
        pairs = zip(self.positions, self.heights, strict=True)
        read = [heights[:, np.searchsorted(own, positions, "right")] for own, heights in pairs]
        cdfs = np.stack(read, axis=1)
        return np.where(cdfs > 1 - 1e-12, 1.0, cdfs)

    def means(self, times: FloatArray) -> FloatArray:
        """Restricted to the last of the distinct `times`, shape (replicates, groups)."""
        areas = []
        for own, heights in zip(self.positions, self.heights, strict=True):
            edges = times[np.minimum(own, len(times) - 1)]
            areas.append(heights[:, 1:] @ np.diff(edges, append=times[-1]))
        return np.asarray(times[-1] - np.column_stack(areas))

    def first_reaching(self, group: int, heights: FloatArray, last: int) -> IntArray:
        """The first position at which each replicate reaches its `heights`, or else `last`."""
        passed = search_sorted(self.heights[group], heights)
        return np.concatenate([[0], self.positions[group], [last]])[passed]


class GroupCurves:
    def __init__(self, risk: RiskSets, groups: IntArray, count: int, censoring: Censoring) -> None:
        self._groups, self.censoring = groups, censoring
        by_time = np.argsort(risk.slot, kind="stable")
        self._events = [by_time[((risk.cause == 1) & (groups == g))[by_time]] for g in range(count)]
        self._positions = [risk.slot[each] for each in self._events]

    def __call__(self, weights: FloatArray) -> Curves:
        masses, heights = self.censoring.masses(weights), []
        totals = totals_by(self._groups, weights, len(self._events))
        for events, total in zip(self._events, totals.T, strict=True):
            own = np.zeros((len(weights), len(events) + 1))
            np.cumsum(masses.take(events, axis=1), axis=1, out=own[:, 1:])
            own /= np.where(total > 0, total, 1.0)[:, None]
            heights.append(own)
        return Curves(totals, self._positions, heights)

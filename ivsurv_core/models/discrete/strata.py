"""Aalen-Johansen curves of many groups of rows in one pass, as the solver's input."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring, Endings
from ivsurv_core.arrays import FloatArray, IntArray, kernel, totals_by
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.discrete.grid import TimeGrid

# A cell that leaves follow-up with less than this share of its arm does not end the range.
NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Everything is in units of weight. Cells are indexed (..., arms, levels)."""

    incidence: FloatArray  # (causes, *cells, positions), flat after a cell's follow-up
    totals: FloatArray
    unresolved: FloatArray  # still without an event when the cell's follow-up ends
    followed: IntArray  # the position at which it ends

    def limits(self) -> IntArray:
        """The last position at which each level's cells are known, shape (..., levels)."""
        matters = self.unresolved > NEGLIGIBLE_SHARE * self.totals.sum(axis=-1, keepdims=True)
        longest = self.followed.max(axis=-2, keepdims=True)
        return np.asarray(np.where(matters, self.followed, longest).min(axis=-2))


class Strata:
    """Entries grouped by cell once. An entry is a row, which may be entered in several cells."""

    def __init__(
        self,
        sample: Sample,
        grid: TimeGrid,
        cell: IntArray,
        shape: tuple[int, ...],
        row: IntArray | None = None,
        censoring_strata: IntArray | None = None,
    ) -> None:
        """Censoring weights are found within the cells, or within strata that divide them."""
        rows = slice(None) if row is None else row
        strata = cell if censoring_strata is None else censoring_strata
        time, cause = sample.time[rows], sample.cause[rows]
        # Entries that are alike in stratum, time and cause are added up first, as one pattern.
        moment, causes = np.searchsorted(sample.time, time), len(sample.cause_labels)
        keys = (strata * len(sample) + moment) * (causes + 1) + cause
        _, first, self._pattern = np.unique(keys, return_index=True, return_inverse=True)
        time, self._cause, self._cell = time[first], cause[first].astype(np.intp), cell[first]
        self._censoring = Censoring(time, self._cause, strata[first])
        passed = np.searchsorted(grid.knots, time, side="right")
        self._knots_seen = np.where(self._cause > 0, np.searchsorted(grid.knots, time) + 1, passed)
        self._grid, self._shape, self._causes = grid, shape, causes

    def tabulate(self, weights: FloatArray) -> Tabulation:
        """The curves under one weight for each entry."""
        cells, weights = math.prod(self._shape), totals_by(self._pattern, weights, len(self._cell))
        incidence = np.zeros((self._causes, cells, len(self._grid.times)))
        totals, unresolved, followed = np.zeros(cells), np.zeros(cells), np.zeros(cells, np.intp)
        _accumulate(
            self._cell, self._cause, self._knots_seen, weights, self._censoring.masses(weights),
            self._grid.steps, incidence, totals, unresolved, followed,
        )  # fmt: skip
        return Tabulation(
            incidence.reshape(self._causes, *self._shape, -1),
            totals.reshape(self._shape),
            unresolved.reshape(self._shape),
            followed.reshape(self._shape),
        )

    def endings(self, weights: FloatArray) -> tuple[Endings, IntArray]:
        """Where follow-up ends in each stratum of censoring, and the cell that it divides."""
        weights = totals_by(self._pattern, weights, len(self._cell))
        return self._censoring.endings(weights), self._censoring.of_strata(self._cell)


@kernel
def _accumulate(
    cell: IntArray,
    cause: IntArray,
    knots_seen: IntArray,
    weights: FloatArray,
    masses: FloatArray,
    steps: int,
    incidence: FloatArray,
    totals: FloatArray,
    unresolved: FloatArray,
    followed: IntArray,
) -> None:
    """Fill in a `Tabulation`. An event's mass is spread over the `steps` before its knot."""
    for pattern in range(len(weights)):
        own, position = cell[pattern], knots_seen[pattern] * steps
        if weights[pattern] > 0:
            totals[own] += weights[pattern]
            unresolved[own] += weights[pattern] - masses[pattern]
            followed[own] = max(followed[own], position)
        if cause[pattern] > 0:
            for step in range(steps):
                incidence[cause[pattern] - 1, own, position - step] += masses[pattern] / steps
    for index in range(incidence.shape[0]):
        for own in range(incidence.shape[1]):
            for position in range(1, incidence.shape[2]):
                incidence[index, own, position] += incidence[index, own, position - 1]

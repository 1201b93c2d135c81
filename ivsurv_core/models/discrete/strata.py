"""Aalen-Johansen curves of many groups of rows in one pass, as the solver's input."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring, Endings
from ivsurv_core.arrays import FloatArray, IntArray, kernel
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.stacks import as_rows, totals_by

# A cell that leaves follow-up with less than this share of its arm does not end the range.
NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Everything is in units of weight. Cells are indexed (..., arms, levels)."""

    incidence: FloatArray  # (causes, *cells, positions), flat after a cell's follow-up
    totals: FloatArray
    unresolved: FloatArray  # still without an event when the cell's follow-up ends
    followed: IntArray  # the position at which it ends

    def as_stack(self) -> "Tabulation":
        """As if it were the only replicate."""
        return Tabulation(
            self.incidence[:, None], self.totals[None], self.unresolved[None], self.followed[None]
        )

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
        """The curves under one weight for each entry. Its leading axes come before the cells'."""
        shape, weights = (*weights.shape[:-1], *self._shape), as_rows(self._by_pattern(weights))
        cells = len(weights), math.prod(self._shape)
        rises = np.zeros((self._causes, *cells, len(self._grid.knots) + 1))
        totals, unresolved, followed = np.zeros(cells), np.zeros(cells), np.zeros(cells, np.intp)
        _accumulate(
            self._cell, self._cause, self._knots_seen, weights, self._censoring.masses(weights),
            rises, totals, unresolved, followed,
        )  # fmt: skip
        # An event's mass is spread over the steps before its knot.
        steps = self._grid.steps
        incidence = np.cumsum(np.repeat(rises / steps, steps, axis=-1)[..., steps - 1 :], axis=-1)
        return Tabulation(
            incidence.reshape(self._causes, *shape, -1),
            totals.reshape(shape),
            unresolved.reshape(shape),
            followed.reshape(shape) * steps,
        )

    def _by_pattern(self, weights: FloatArray) -> FloatArray:
        return totals_by(self._pattern, weights, len(self._cell))

    def endings(self, weights: FloatArray) -> tuple[Endings, IntArray]:
        """Where follow-up ends in each stratum of censoring, and the cell that it divides."""
        endings = self._censoring.endings(self._by_pattern(weights))
        return endings, self._censoring.of_strata(self._cell)


@kernel
def _accumulate(
    cell: IntArray,
    cause: IntArray,
    knots_seen: IntArray,
    weights: FloatArray,
    masses: FloatArray,
    rises: FloatArray,
    totals: FloatArray,
    unresolved: FloatArray,
    followed: IntArray,
) -> None:
    """Fill in the last four, for each set of weights. `followed` counts knots."""
    for index in range(len(weights)):
        for pattern in range(len(cell)):
            own, weight, mass = cell[pattern], weights[index, pattern], masses[index, pattern]
            totals[index, own] += weight
            unresolved[index, own] += weight - mass
            followed[index, own] = max(followed[index, own], knots_seen[pattern] * (weight > 0))
            rises[max(cause[pattern] - 1, 0), index, own, knots_seen[pattern]] += mass

"""Aalen-Johansen curves of many groups of rows in one pass, as the solver's input."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import FloatArray, IntArray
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
        time, cause = sample.time[rows], sample.cause[rows]
        self.censoring = Censoring(
            time, cause, cell if censoring_strata is None else censoring_strata
        )
        knot = np.searchsorted(grid.knots, time)
        self._knots_seen = np.where(cause > 0, knot + 1, np.searchsorted(grid.knots, time, "right"))
        self._size = len(sample.cause_labels), math.prod(shape), len(grid.knots)
        self._places = np.ravel_multi_index((cause - 1, cell, knot), self._size, mode="clip")
        self._cell, self._grid, self._shape = cell, grid, shape

    def tabulate(self, weights: FloatArray) -> Tabulation:
        """The curves under one weight for each entry."""
        causes, cells, _ = self._size
        masses = np.bincount(self._places, self.censoring.masses(weights), math.prod(self._size))
        masses = masses.reshape(self._size)
        totals, seen = np.bincount(self._cell, weights, cells), np.zeros(cells, dtype=np.intp)
        np.maximum.at(seen, self._cell, self._knots_seen * (weights > 0))
        return Tabulation(
            self._grid.accumulate(masses.astype(float)).reshape(causes, *self._shape, -1),
            totals.astype(float).reshape(self._shape),
            (totals - masses.sum(axis=(0, 2))).reshape(self._shape),
            seen.reshape(self._shape) * self._grid.steps,
        )

"""Aalen-Johansen curves of many groups of rows in one pass, as the solver's input."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel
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
    ) -> None:
        row = np.arange(len(sample)) if row is None else row
        censored = sample.cause == 0
        moment = np.concatenate([[0], np.cumsum(np.diff(sample.time) > 0)])
        # At a tied time, events come before censorings.
        key = (cell * len(sample) + moment[row]) * 2 + censored[row]
        self._order = np.argsort(key, kind="stable")
        row = row[self._order]
        self._bounds = np.searchsorted(cell[self._order], np.arange(np.prod(shape) + 1))
        self._cause = sample.cause[row].astype(np.intp)
        passed = np.searchsorted(grid.knots, sample.time, side="right")
        self._knots_seen = np.where(censored, passed, np.searchsorted(grid.knots, sample.time) + 1)[
            row
        ]
        self._grid, self._shape, self._causes = grid, shape, len(sample.cause_labels)

    def tabulate(self, weights: FloatArray) -> Tabulation:
        """The curves under one weight for each entry."""
        cells = len(self._bounds) - 1
        masses = np.zeros((self._causes, cells, len(self._grid.knots)))
        totals, unresolved, seen = np.zeros(cells), np.zeros(cells), np.zeros(cells, dtype=np.intp)
        _redistribute(
            self._bounds, self._cause, self._knots_seen, weights[self._order].astype(float),
            masses, totals, unresolved, seen,
        )  # fmt: skip
        return Tabulation(
            self._grid.accumulate(masses).reshape(self._causes, *self._shape, -1),
            totals.reshape(self._shape),
            unresolved.reshape(self._shape),
            seen.reshape(self._shape) * self._grid.steps,
        )


@kernel
def _redistribute(
    bounds: IntArray,
    cause: IntArray,
    knots_seen: IntArray,
    weights: FloatArray,
    masses: FloatArray,
    totals: FloatArray,
    unresolved: FloatArray,
    seen: IntArray,
) -> None:
    """Pass each censored entry's mass on to those after it, which is Aalen-Johansen exactly."""
    later = np.zeros(len(weights))
    for cell in range(len(bounds) - 1):
        for entry in range(bounds[cell + 1] - 1, bounds[cell] - 1, -1):
            later[entry] = totals[cell]
            totals[cell] += weights[entry]
        inflation = 1.0
        for entry in range(bounds[cell], bounds[cell + 1]):
            if weights[entry] == 0:
                continue
            if knots_seen[entry] > seen[cell]:
                seen[cell] = knots_seen[entry]
            if cause[entry] > 0:
                masses[cause[entry] - 1, cell, knots_seen[entry] - 1] += inflation * weights[entry]
            elif later[entry] > 0:
                inflation *= 1 + weights[entry] / later[entry]
            else:
                unresolved[cell] = inflation * weights[entry]

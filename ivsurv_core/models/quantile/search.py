"""The point estimate at one rank: a bandwidth from the data, and the best of several starts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, weighted_quantile, weighted_sd
from ivsurv_core.models.quantile.solver import Equations

POINT_TOLERANCE = 1e-7
SCOUTING_TOLERANCE = 0.01
# Multiples of the final bandwidth. Wide stages forget the start; narrow ones keep it.
FROM_AFAR = np.array([8.0, 4.0, 2.0, 1.4, 1.0])
FROM_NEARBY = np.array([2.0, 1.0])
SAME_SOLUTION = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: FloatArray  # of the orthonormal regressors
    bandwidth: float
    has_rival: bool  # another start ended far away with an objective about as low


class Search:
    def __init__(self, equations: Equations, ranks: FloatArray, size: float) -> None:
        """`size` is the sample size that the bandwidth shrinks with."""
        self.equations, self.ranks, self.size = equations, ranks, size
        positive = np.isfinite(equations.log_time)
        log_time, masses = equations.log_time[positive], equations.masses[positive]
        self.distinct = np.unique(log_time)
        self.spread = float(weighted_sd(log_time, masses))
        slopes = self._slopes(log_time, masses, equations.columns.T[positive])
        self.starts = np.stack([self._at_each_rank(each) for each in slopes], axis=1)

    def _slopes(
        self, log_time: FloatArray, masses: FloatArray, regressors: FloatArray
    ) -> list[FloatArray]:
        """Slopes of no effect, of least squares and of two-stage least squares, on the events."""
        equations = self.equations
        pattern = equations.pattern[np.isfinite(equations.log_time)]
        columns = np.column_stack([regressors, log_time]) * masses[:, None]
        by_pattern = np.column_stack(
            [np.bincount(pattern, column, len(equations.basis)) for column in columns.T]
        )
        systems = (regressors.T @ columns, equations.basis.T @ by_pattern)
        slopes = (np.linalg.lstsq(each[:, :-1], each[:, -1], rcond=1e-9)[0] for each in systems)
        return [np.zeros(regressors.shape[1]), *(each.astype(float) for each in slopes)]

    def at(self, index: int) -> Solution:
        rank, starts, solve = self.ranks[index], self.starts[index], self.equations.solve
        rough = self._bandwidth(starts[0], rank)
        pilot, _ = solve(rank, starts[0], rough * FROM_AFAR[1:3], SCOUTING_TOLERANCE)
        width = self._bandwidth(pilot, rank)
        ends: list[tuple[FloatArray, float]] = []
        for start, stages in (pilot, FROM_NEARBY), (starts[1], FROM_NEARBY), (starts[2], FROM_AFAR):
            end, _ = solve(rank, start, width * stages, SCOUTING_TOLERANCE)
            if all(np.linalg.norm(end - known) > SAME_SOLUTION * width for known, _ in ends):
                ends.append(solve(rank, end, np.array([width]), POINT_TOLERANCE))
        # What the objective would gain from a moment that is off by a tenth of its own error.
        slack = 0.01 * rank * (1 - rank) / self.size * float(self.equations.totals.max()) ** 2
        least = min(objective for _, objective in ends)
        # Exact solutions tie up to rounding, and then the earliest start wins.
        best = next(end for end, objective in ends if objective <= least + 1e-6 * slack)
        rivals = [end for end, objective in ends if objective <= least + slack]
        distance = max(float(np.linalg.norm(end - best)) for end in rivals)
        return Solution(best, width, distance > max(2 * width, 0.25 * self.spread))

    def _at_each_rank(self, start: FloatArray) -> FloatArray:
        """Copies of the start, each with the intercept that puts its rank below the fit."""
        residuals, masses = self.equations.residuals(start), self.equations.masses
        levels = weighted_quantile(residuals, masses, np.minimum(self.ranks / masses.sum(), 1.0))
        starts = np.tile(start, (len(self.ranks), 1))
        starts[:, 0] += np.maximum(levels, residuals[np.isfinite(residuals)].min())
        return starts

    def _bandwidth(self, solution: FloatArray, rank: float) -> float:
        """The window around the fit that holds Hall and Sheather's share of the mass.

        It never falls below the gap between tied times, where the objective would be flat.
        """
        equations = self.equations
        normal = special.ndtri(rank)
        density_squared = np.exp(-(normal**2)) / (2 * np.pi)
        share = (1.96**2 * 1.5 * density_squared / (2 * normal**2 + 1) / self.size) ** (1 / 3)
        distances = np.abs(equations.residuals(solution))
        finite = np.isfinite(distances)
        masses = equations.masses[finite]
        width = weighted_quantile(distances[finite], masses, min(share / masses.sum(), 0.5))
        above = np.clip(np.searchsorted(self.distinct, solution[0]), 1, len(self.distinct) - 1)
        gap = self.distinct[above] - self.distinct[above - 1]
        return float(max(width, 0.75 * gap, 1e-6 * self.spread))

"""The point estimate at one rank: a bandwidth from the data, and the best of several starts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, weighted_quantile, weighted_sd
from ivsurv_core.models.quantile.solver import Equations

POINT_TOLERANCE = 1e-7
PILOT_TOLERANCE = 1e-3
# Multiples of the final bandwidth. Wide stages forget the start; narrow ones keep it.
FROM_AFAR = np.array([8.0, 4.0, 2.0, 1.4, 1.0])
FROM_NEARBY = np.array([2.0, 1.0])


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: FloatArray  # of the orthonormal regressors
    bandwidth: float
    has_rival: bool  # another start ended far away with an objective about as low


class Search:
    def __init__(self, equations: Equations, size: int) -> None:
        """`size` is the sample size that the bandwidth shrinks with."""
        self.equations, self.size = equations, size
        positive = np.isfinite(equations.log_time)
        log_time, masses = equations.log_time[positive], equations.masses[positive]
        self.distinct = np.unique(log_time)
        self.spread = float(weighted_sd(log_time, masses))
        self.starts = self._starts(log_time, masses, equations.regressors[positive])

    def _starts(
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
        slopes = [np.linalg.lstsq(each[:, :-1], each[:, -1], rcond=1e-9)[0] for each in systems]
        return [np.zeros(regressors.shape[1]), *slopes]

    def at(self, rank: float) -> Solution:
        starts = [self._at_level(start, rank) for start in self.starts]
        rough = self._bandwidth(starts[0], rank)
        pilot, _ = self.equations.solve(rank, starts[0], rough * FROM_AFAR[1:3], PILOT_TOLERANCE)
        width = self._bandwidth(pilot, rank)
        plans = [(pilot, FROM_NEARBY), (starts[1], FROM_NEARBY), (starts[2], FROM_AFAR)]
        ends = [
            self.equations.solve(rank, start, width * stages, POINT_TOLERANCE)
            for start, stages in plans
        ]
        # What the objective would gain from a moment that is off by a tenth of its own error.
        slack = 0.01 * rank * (1 - rank) / self.size * float(self.equations.totals.max()) ** 2
        least = min(objective for _, objective in ends)
        # Exact solutions tie up to rounding, and then the earliest start wins.
        best = next(end for end, objective in ends if objective <= least + 1e-6 * slack)
        rivals = [end for end, objective in ends if objective <= least + slack]
        distance = max(float(np.linalg.norm(end - best)) for end in rivals)
        return Solution(best, width, distance > max(2 * width, 0.25 * self.spread))

    def _at_level(self, start: FloatArray, rank: float) -> FloatArray:
        """The start, with the intercept that puts `rank` of the mass below the fit."""
        residuals, masses = self.equations.residuals(start), self.equations.masses
        level = float(weighted_quantile(residuals, masses, min(rank / masses.sum(), 1.0)))
        level = max(level, residuals[np.isfinite(residuals)].min())
        return np.concatenate([[start[0] + level], start[1:]])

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

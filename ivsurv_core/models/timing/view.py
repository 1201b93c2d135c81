"""Where curves are drawn, and how far the data carry them."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, weighted_quantile
from ivsurv_core.models.timing.hazards import NEVER
from ivsurv_core.models.timing.problem import Problem
from ivsurv_core.models.timing.search import Solution
from ivsurv_core.notes import number

TIME_POINTS, RESIDUAL_POINTS, START_POINTS = 81, 41, 41
FEWEST_RANKS = 8


def group_name(start: float) -> str:
    return "never treated" if start == NEVER else f"treated at {number(start, 4)}"


def rank_name(rank: float) -> str:
    return "median" if rank == 0.5 else f"{rank:g} quantile"


@dataclass(frozen=True, eq=False)
class View:
    times: FloatArray  # from 0
    ranks: FloatArray  # round, and within the grid
    central_rank: float  # the median, or the highest rank if that is lower
    starts: FloatArray  # against which the central quantile is drawn
    usual_start: float
    residuals: FloatArray  # from 0 to the top of the grid

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "View":
        sample, top = problem.sample, solution.top
        nearly_all = float(weighted_quantile(sample.time, problem.shares, 0.99))
        end = max(min(nearly_all, problem.follow_up), problem.unit)
        ranks = _round_ranks(-math.expm1(-top))
        central = min(0.5, float(ranks[-1]))
        # A start after the untreated quantile changes nothing, so the chart ends soon after it.
        untreated = solution.iv.quantile(NEVER, central).item()
        later = problem.starts[problem.starts > 0]
        return cls(
            times=np.linspace(0, end, TIME_POINTS),
            ranks=ranks,
            central_rank=central,
            starts=np.linspace(0, min(1.25 * untreated, end), START_POINTS),
            usual_start=float(later[len(later) // 2]) if len(later) else problem.unit / 2,
            residuals=np.linspace(0, top, RESIDUAL_POINTS),
        )

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def times_around(self, start: float) -> FloatArray:
        """The times, with a point on each side of the jump at `start`."""
        if not 0 < start <= self.end:
            return self.times
        return np.unique([*self.times, start * (1 - 1e-9), start])


def _round_ranks(highest: float) -> FloatArray:
    """Multiples of 0.05, or of a finer round step where censoring hides most ranks."""
    steps = (digit * 10.0**-power for power in range(2, 16) for digit in (5, 2, 1))
    step = next(step for step in steps if highest / step >= FEWEST_RANKS)
    return np.round(step * np.arange(1, int(highest / step) + 1), 15)


def supported_until(problem: Problem, solution: Solution, start: float) -> float:
    """When a curve leaves the rank grid, or outlasts everybody who was seen in its state."""
    spells = problem.spells
    treated = spells.log_switch < spells.log_exit
    untreated_until = problem.unit * math.exp(spells.log_switch.max())
    treated_until = problem.unit * math.exp(spells.log_exit[treated].max())
    seen = untreated_until if start > untreated_until else max(treated_until, start)
    return min(solution.iv.duration(start, solution.grid.top).item(), seen, problem.follow_up)

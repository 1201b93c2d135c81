"""The system that identifies the structural distributions of a discrete treatment.

With `F(t, level | arm)` the probability of the event by `t` together with that treatment level,
the structural quantiles `t[level]` at each rank solve

    sum over levels of F(t[level], level | arm) = rank,  for every arm.

This is (3.1) of both Tedesco, Beyhum and Van Keilegom and Beyhum, Florens and Van Keilegom.
Times appear only as positions on a grid, so the solution ignores how time is measured.
"""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.models.discrete import closed_forms
from ivsurv_core.models.discrete.closed_forms import ROUNDING
from ivsurv_core.models.discrete.least_squares import NO_LEVEL, solve_least_squares

# The distributions (infinite where unknown), their ends, what limits them, and their ceilings.
Curves = tuple[FloatArray, FloatArray, IntArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Solution:
    """Each treatment level's structural distribution, as far as it is identified."""

    cdf: FloatArray  # (levels, positions), held at `ends` after `reach`
    ends: FloatArray  # the last identified rank
    reach: IntArray  # the last identified position
    limited_by: IntArray  # the level whose data run out first, or NO_LEVEL if the equations fail
    ceilings: FloatArray  # the rank past which too few compliers are at risk to trust the solution

    @classmethod
    def observed(cls, cdf: FloatArray) -> "Solution":
        """Distributions taken as they are, as if treatment were exogenous."""
        levels, positions = cdf.shape
        reach, ceilings = np.full(levels, positions - 1), np.full(levels, np.inf)
        return cls(cdf, cdf[:, -1], reach, np.arange(levels), ceilings)

    def quantiles(self, ranks: FloatArray, scale: FloatArray) -> FloatArray:
        """Shape (levels, ranks), on a `scale` that has a value for each position.

        Past its end, a quantile is infinite if the level's own data ran out, and otherwise NaN.
        """
        ranks = ranks * (1 - ROUNDING)  # a rank that a flat stretch hits exactly takes its start
        beyond = np.where(self.limited_by == np.arange(len(self.cdf)), np.inf, np.nan)
        pairs = zip(self.cdf, beyond, strict=True)
        return np.array([np.interp(ranks, cdf, scale, right=right) for cdf, right in pairs])


def solve(
    incidence: FloatArray, totals: FloatArray, limits: IntArray, least_at_risk: float = 0.25
) -> Solution:
    """Solve the system, in closed form where there is one.

    Args:
        incidence: (arms, levels, positions); each cell's weight that has had the event.
        totals: (arms, levels); each cell's weight. An arm or a level may be empty.
        limits: The last position at which each level's cells are known.
        least_at_risk: The ceiling is where the share of compliers still without the event falls
            below this part of the population's.
    """
    sizes, present = totals.sum(axis=1), totals.sum(axis=0) > 0
    if sizes.all() and present.all() and len(present) <= len(sizes):
        cdf, ends, limited_by, ceilings = _solve_filled(incidence, totals, limits, least_at_risk)
    else:
        cdf, ends, limited_by, ceilings = _unsolved(*incidence.shape[1:])
        arms, levels = np.flatnonzero(sizes), np.flatnonzero(present)
        if 0 < len(levels) <= len(arms):
            cells = np.ix_(arms, levels)
            cdf[levels], ends[levels], limiter, ceilings[levels] = _solve_filled(
                incidence[cells], totals[cells], limits[levels], least_at_risk
            )
            limited_by[levels] = np.where(limiter == NO_LEVEL, NO_LEVEL, levels[limiter])
    reach = closed_forms.hold_at_ends(cdf, ends, limits)
    return Solution(cdf, ends, reach, limited_by, ceilings)


def is_singular(totals: FloatArray) -> bool:
    """Whether the arms fail to move some contrast between the treatment levels."""
    shares = totals / totals.sum(axis=1, keepdims=True)
    return bool(np.linalg.svd(shares, compute_uv=False)[-1] < 1e-9)


def _unsolved(levels: int, positions: int) -> Curves:
    cdf = np.full((levels, positions), np.inf)
    return cdf, np.zeros(levels), np.full(levels, NO_LEVEL), np.full(levels, np.inf)


def _solve_filled(
    incidence: FloatArray, totals: FloatArray, limits: IntArray, least_at_risk: float
) -> Curves:
    """For a system in which no arm and no level is empty."""
    levels, positions = incidence.shape[1:]
    table = closed_forms.as_shares(np.ascontiguousarray(incidence), totals, limits)
    cdf, ends, limited_by, ceilings = _unsolved(levels, positions)
    arm_of, order = np.empty(levels, dtype=np.intp), np.empty(levels, dtype=np.intp)
    if closed_forms.triangular_order(totals, arm_of, order):
        closed_forms.solve_triangular(table, totals, arm_of, order, cdf, ends, limited_by)
    elif is_singular(totals):
        return cdf, ends, limited_by, ceilings
    else:
        order = order[:0]
        if levels == 2:
            closed_forms.solve_two_levels(table, totals, limits, cdf, ends, limited_by)
        else:
            cdf, ends, limited_by = solve_least_squares(table, totals.sum(axis=1) / totals.sum())
    closed_forms.find_ceilings(table, totals, cdf, arm_of, order, least_at_risk, ceilings)
    return cdf, ends, limited_by, ceilings

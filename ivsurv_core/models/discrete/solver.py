"""The system that identifies the structural distributions of a discrete treatment.

With `F(t, level | arm)` the probability of the event by `t` together with that treatment level,
the structural quantiles `t[level]` at each rank solve

    sum over levels of F(t[level], level | arm) = rank,  for every arm.

This is (3.1) of both Tedesco, Beyhum and Van Keilegom and Beyhum, Florens and Van Keilegom.
Times appear only as positions on a grid, so the solution ignores how time is measured.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.models.discrete import closed_forms
from ivsurv_core.models.discrete.closed_forms import ROUNDING
from ivsurv_core.models.discrete.least_squares import NO_LEVEL, solve_least_squares
from ivsurv_core.stacks import interpolate, read_at

# The distributions (infinite where unknown), their ends, what limits them, and their ceilings.
Curves = tuple[FloatArray, FloatArray, IntArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Solution:
    """Each treatment level's structural distribution, as far as it is identified.

    For a stack of systems, each array has their leading axes.
    """

    cdf: FloatArray  # (levels, positions), held at `ends` after `reach`
    ends: FloatArray  # the last identified rank
    reach: IntArray  # the last identified position
    limited_by: IntArray  # the level whose data run out first, or NO_LEVEL if the equations fail
    ceilings: FloatArray  # the rank past which too few compliers are at risk to trust the solution

    @classmethod
    def observed(cls, cdf: FloatArray) -> "Solution":
        """Distributions taken as they are, as if treatment were exogenous."""
        shape = cdf.shape[:-1]
        reach, own = np.full(shape, cdf.shape[-1] - 1), np.full(shape, np.arange(shape[-1]))
        return cls(cdf, cdf[..., -1], reach, own, np.full(shape, np.inf))

    def __getitem__(self, system: int) -> "Solution":
        return Solution(*(each[system] for each in vars(self).values()))

    def quantiles(self, ranks: FloatArray, scale: FloatArray) -> FloatArray:
        """Shape (..., levels, ranks), on a `scale` that has a value for each position.

        Past its end, a quantile is infinite if the level's own data ran out, and otherwise NaN.
        """
        ranks = ranks * (1 - ROUNDING)  # a rank that a flat stretch hits exactly takes its start
        beyond = np.where(self.limited_by == np.arange(self.cdf.shape[-2]), np.inf, np.nan)
        return interpolate(ranks, self.cdf, scale, beyond)


def solve(
    incidence: FloatArray, totals: FloatArray, limits: IntArray, least_at_risk: float = 0.25
) -> Solution:
    """Solve the system, or a stack of them, in closed form where there is one.

    Args:
        incidence: (..., arms, levels, positions); each cell's weight that has had the event.
        totals: (..., arms, levels); each cell's weight. An arm or a level may be empty.
        limits: The last position at which each level's cells are known.
        least_at_risk: The ceiling is where the share of compliers still without the event falls
            below this part of the population's.
    """
    *shape, arms, levels, positions = incidence.shape
    incidence = incidence.reshape(-1, arms, levels, positions)
    totals = np.broadcast_to(totals, (*shape, arms, levels)).reshape(-1, arms, levels)
    limits = np.broadcast_to(limits, (*shape, levels)).reshape(-1, levels)
    cdf, ends, limited_by, ceilings = _unsolved(len(totals), levels, positions)
    is_filled, is_left = totals > 0, np.ones(len(totals), dtype=bool)
    while is_left.any():
        pattern = is_filled[is_left.argmax()]
        systems = np.flatnonzero((is_filled == pattern).all(axis=(1, 2)))
        is_left[systems] = False
        own_arms, own_levels = (np.flatnonzero(pattern.any(axis=axis)) for axis in (1, 0))
        if 0 < len(own_levels) <= len(own_arms):
            cells, own = np.ix_(systems, own_arms, own_levels), np.ix_(systems, own_levels)
            cdf[own], ends[own], limiter, ceilings[own] = _solve_filled(
                incidence[cells], totals[cells], limits[own], least_at_risk
            )
            limited_by[own] = np.where(limiter == NO_LEVEL, NO_LEVEL, own_levels[limiter])
    cdf[..., 0] = 0.0
    reach = np.minimum((cdf <= ends[..., None] + ROUNDING).sum(axis=2) - 1, limits)
    parts: list[Any] = [np.minimum(cdf, ends[..., None]), ends, reach, limited_by, ceilings]
    return Solution(*(each.reshape(*shape, *each.shape[1:]) for each in parts))


def is_singular(totals: FloatArray) -> BoolArray:
    """Whether the arms fail to move some contrast between the treatment levels."""
    shares = totals / totals.sum(axis=-1, keepdims=True)
    return np.asarray(np.linalg.svd(shares, compute_uv=False)[..., -1] < 1e-9)


def _unsolved(systems: int, levels: int, positions: int) -> Curves:
    shape = systems, levels
    cdf = np.full((*shape, positions), np.inf)
    return cdf, np.zeros(shape), np.full(shape, NO_LEVEL), np.full(shape, np.inf)


def _solve_filled(
    incidence: FloatArray, totals: FloatArray, limits: IntArray, least_at_risk: float
) -> Curves:
    """For systems with the same empty cells, in which no arm and no level is empty."""
    incidence, totals = _pure_arms_pooled(incidence, totals)
    sizes = totals.sum(axis=2)
    held = np.minimum(incidence, read_at(incidence, limits[:, None])[..., None])
    table = held / sizes[..., None, None]
    if order := closed_forms.triangular_order(totals[0] > 0):
        cdf, ends, limited_by = closed_forms.solve_triangular(table, totals[0] > 0, order)
    else:
        cdf, ends, limited_by, _ = _unsolved(len(table), *table.shape[2:])
        sound = np.flatnonzero(~is_singular(totals) & (table.shape[1] >= table.shape[2]))
        if table.shape[2] == 2:
            cdf[sound], ends[sound], limited_by[sound] = closed_forms.solve_two_levels(
                table[sound], totals[sound], limits[sound]
            )
        else:
            for each in sound:
                found = solve_least_squares(table[each], sizes[each] / sizes[each].sum())
                cdf[each], ends[each], limited_by[each] = found
    return (
        cdf,
        ends,
        limited_by,
        closed_forms.find_ceilings(table, totals, cdf, order, least_at_risk),
    )


def _pure_arms_pooled(incidence: FloatArray, totals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Arms in which everybody has the same level give one and the same equation.

    Kept apart, they would hide a triangular system, in which each level has a range of its own.
    """
    is_filled = totals[0] > 0
    arms, levels = is_filled.shape
    kinds = np.where(is_filled.sum(axis=1) == 1, is_filled.argmax(axis=1), levels + np.arange(arms))
    if len(distinct := np.unique(kinds)) == arms:
        return incidence, totals
    incidence, totals = (
        np.stack([each[:, kinds == kind].sum(axis=1) for kind in distinct], axis=1)
        for each in (incidence, totals)
    )
    return incidence, totals

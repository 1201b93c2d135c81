"""Proxy observations, in which treatment is exogenous, and the Cox fit to them."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel, step_at
from ivsurv_core.models.discrete.solver import ROUNDING
from ivsurv_core.survival.cox import CoxFit, fit_cox

# With this many copies, Efron's rule is the exact likelihood of events spread evenly over a step.
COPIES = 1e9


@dataclass(frozen=True, eq=False)
class Structure:
    """The structural distribution of each group: one treatment level in one window."""

    cdf: FloatArray  # (groups, positions)
    reach: IntArray  # the last position that is used
    regressors: FloatArray  # (groups, terms)
    shares: FloatArray  # of the sample's weight


def reach_within(cdf: FloatArray, reach: IntArray, ceilings: FloatArray) -> IntArray:
    """Each group's last position that is identified and no higher than its ceiling."""
    return np.minimum(reach, (cdf <= ceilings[:, None] + ROUNDING).sum(axis=1) - 1)


def continued(cdf: FloatArray, reach: IntArray, hazard: FloatArray) -> FloatArray:
    """Each group's survival, going on past its reach at the fitted cumulative `hazard`."""
    groups, positions = cdf.shape
    held = np.arange(groups)[:, None], np.minimum(np.arange(positions), reach[:, None])
    return np.asarray((1 - cdf[held]) * np.exp(hazard[held] - hazard))


def fit_to_all_ranks(
    followed: FloatArray, structure: Structure, start: FloatArray | None, tolerance: float
) -> CoxFit:
    """The limit of infinitely many proxies, with positions for times.

    They are censored at their group's reach, and before it at the sample's own rate, `followed`
    being the chance of follow-up through the step that ends at each position. So the late times,
    which few rows inform, weigh as little as they do in ordinary Cox regression.
    """
    position, event, regressors, weights = _all_ranks(
        structure.cdf, structure.reach, structure.regressors, COPIES * structure.shares, followed
    )
    return fit_cox(position, event, regressors, weights, start=start, tolerance=tolerance)


@kernel
def _all_ranks(
    cdf: FloatArray,
    reach: IntArray,
    regressors: FloatArray,
    sizes: FloatArray,
    followed: FloatArray,
) -> tuple[FloatArray, BoolArray, FloatArray, FloatArray]:
    """A row for each group's events in each step, and one for its censorings."""
    groups, positions = cdf.shape
    most, count = 2 * groups * positions, 0
    time, event, weights = np.empty(most), np.empty(most, dtype=np.bool_), np.empty(most)
    rows = np.empty((most, regressors.shape[1]))
    for position in range(positions):
        for group in range(groups):
            if position > reach[group]:
                continue
            rise = cdf[group, position] - (cdf[group, position - 1] if position else 0.0)
            lost = followed[position] - (followed[position + 1] if position < reach[group] else 0.0)
            for kind in range(2):
                share = (1 - cdf[group, position]) * lost if kind else rise * followed[position]
                if share * sizes[group] > 0:
                    time[count], event[count] = position, kind == 0
                    weights[count] = share * sizes[group]
                    for term in range(regressors.shape[1]):
                        rows[count, term] = regressors[group, term]
                    count += 1
    return time[:count], event[:count], rows[:count], weights[:count]


def fit_to_drawn_ranks(
    group: IntArray,
    rank: FloatArray,
    weights: FloatArray,
    structure: Structure,
    start: FloatArray | None,
    tolerance: float,
) -> CoxFit:
    """The paper's proxies: one for each row, at its `rank` in its `group`, sorted by group."""
    position, event = np.empty(len(rank)), np.empty(len(rank), dtype=bool)
    bounds = np.searchsorted(group, np.arange(len(structure.cdf) + 1))
    for index, (cdf, reach) in enumerate(zip(structure.cdf, structure.reach, strict=True)):
        rows = slice(bounds[index], bounds[index + 1])
        position[rows] = np.interp(rank[rows], cdf[: reach + 1], np.arange(reach + 1))
        event[rows] = rank[rows] < cdf[reach]
    order = np.argsort(position)
    regressors = structure.regressors[group[order]]
    return fit_cox(
        position[order],
        event[order],
        regressors,
        weights[order],
        "breslow",
        start,
        tolerance=tolerance,
    )


def survival_by_level(
    structure: Structure, fit: CoxFit, levels: int
) -> tuple[FloatArray, FloatArray]:
    """Survival without and with proportional hazards, averaged over the windows.

    Both have shape (levels, positions). Past its reach a window goes on at its fitted hazard, so
    that the same people are averaged at every time and it adds no evidence against the model.
    """
    positions = structure.cdf.shape[1]
    baseline = step_at(fit.times, fit.baseline_hazard, np.arange(positions), 0.0)
    hazard = np.exp(structure.regressors @ fit.coefficients)[:, None] * baseline
    free = continued(structure.cdf, structure.reach, hazard)
    shares = structure.shares.reshape(-1, levels).sum(axis=1)
    free, fitted = (
        (shares @ each.reshape(len(shares), -1)).reshape(levels, -1)
        for each in (free, np.exp(-hazard))
    )
    return free, fitted

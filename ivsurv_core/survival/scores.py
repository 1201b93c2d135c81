"""Score statistics of the Cox model: the two-group log-rank test, and score residuals."""

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.stacks import as_rows
from ivsurv_core.survival.risk_sets import RiskSets


def log_rank_sums(
    order: IntArray,
    time: FloatArray,
    event: BoolArray,
    group: FloatArray,
    strata: IntArray,
    weights: FloatArray,
) -> FloatArray:
    """Observed less expected events where `group` is 1, and its hypergeometric variance.

    `order` sorts the rows by time. The variance is right if weights count repeated rows. All but
    `group` and `strata` may have a first axis, which the two sums then have too.
    """
    sums = np.zeros((2, *time.shape[:-1]))
    _log_rank_sums(
        np.atleast_2d(order), as_rows(time), np.atleast_2d(event), group, strata,
        int(strata.max()) + 1, as_rows(weights), sums.reshape(2, -1),
    )  # fmt: skip
    return sums


@kernel
def _log_rank_sums(
    orders: IntArray,
    times: FloatArray,
    events: BoolArray,
    group: FloatArray,
    strata: IntArray,
    count: int,
    weights: FloatArray,
    sums: FloatArray,
) -> None:
    for index in range(len(orders)):
        order, time = orders[index], times[index]
        # In each stratum: those at risk and the tied events, of both groups and of group 1.
        tallies, score, variance, end = np.zeros((count, 4)), 0.0, 0.0, len(order)
        for place in range(len(order) - 1, -1, -1):
            row = order[place]
            stratum, weight = strata[row], weights[index, row]
            tallies[stratum, 0] += weight
            tallies[stratum, 1] += weight * group[row]
            tallies[stratum, 2] += weight * events[index, row]
            tallies[stratum, 3] += weight * events[index, row] * group[row]
            if place > 0 and time[order[place - 1]] == time[row]:
                continue
            for tied in range(place, end if count > 1 else place + 1):
                stratum = strata[order[tied]]
                total, ended = tallies[stratum, 0], tallies[stratum, 2]
                share = tallies[stratum, 1] / max(total, 1e-300)
                score += tallies[stratum, 3] - ended * share
                if total > 1:
                    variance += ended * share * (1 - share) * (total - ended) / (total - 1)
                tallies[stratum, 2], tallies[stratum, 3] = 0.0, 0.0
            end = place
        sums[0, index], sums[1, index] = score, variance


def score_residuals(
    risk_sets: RiskSets, column: FloatArray, weights: FloatArray, log_risk: FloatArray
) -> FloatArray:
    """Each row's part in the score of `column`, for the robust variance of Lin and Wei (1989).

    It is the integral of `column`, less its mean in the risk set, against the row's events seen
    less those expected. It is not yet multiplied by the row's weight.
    """
    risk, ended = np.exp(log_risk - log_risk.max()), risk_sets.cause == 1
    at_risk = risk_sets.at_risk(weights * risk)
    at_risk = np.where(at_risk > 0, at_risk, np.inf)
    means = risk_sets.at_risk(weights * risk * column) / at_risk
    hazard = risk_sets.exits(weights * ended) / at_risk
    expected = column * risk_sets.accrued(hazard) - risk_sets.accrued(means * hazard)
    return np.asarray(ended * (column - means[risk_sets.slot]) - risk * expected)


def end_to_end(
    time: FloatArray, entry: FloatArray | None, strata: IntArray
) -> tuple[FloatArray, FloatArray | None]:
    """Times and entries on a clock of ranks on which the strata follow one another.

    No risk set then mixes strata, so a Cox model with late entry is the stratified model.
    """
    if not strata.any():
        return time, entry
    times = np.unique(time)
    shift = strata * (len(times) + 1.0)
    entered = 0 if entry is None else np.searchsorted(times, entry, side="right")
    return shift + np.searchsorted(times, time, side="right"), shift + entered

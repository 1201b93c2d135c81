"""Score statistics of the Cox model: the two-group log-rank test, and score residuals."""

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.survival.risk_sets import RiskSets


@kernel
def log_rank_sums(
    order: IntArray,
    time: FloatArray,
    event: BoolArray,
    group: FloatArray,
    strata: IntArray,
    weights: FloatArray,
) -> tuple[float, float]:
    """Observed less expected events where `group` is 1, and its hypergeometric variance.

    `order` sorts the rows by time. The variance is right if weights count repeated rows.
    """
    count = strata.max() + 1
    at_risk, group_at_risk = np.zeros(count), np.zeros(count)
    events, group_events = np.zeros(count), np.zeros(count)
    score, variance, end = 0.0, 0.0, len(order)
    for place in range(len(order) - 1, -1, -1):
        row = order[place]
        at_risk[strata[row]] += weights[row]
        group_at_risk[strata[row]] += weights[row] * group[row]
        if event[row]:
            events[strata[row]] += weights[row]
            group_events[strata[row]] += weights[row] * group[row]
        if place > 0 and time[order[place - 1]] == time[row]:
            continue
        for tied in range(place, end):
            stratum = strata[order[tied]]
            if events[stratum] > 0:
                total, share = at_risk[stratum], group_at_risk[stratum] / at_risk[stratum]
                score += group_events[stratum] - events[stratum] * share
                if total > 1:
                    untied = (total - events[stratum]) / (total - 1)
                    variance += events[stratum] * share * (1 - share) * untied
                events[stratum], group_events[stratum] = 0.0, 0.0
        end = place
    return score, variance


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

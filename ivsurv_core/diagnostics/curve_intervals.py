"""Pointwise intervals for a survival curve where Greenwood's formula does not hold.

lifelines has none for weights, clusters and competing causes together. These are the infinitesimal
jackknife's, as in R's `survfit`: the variance is the sum of squares of each row's influence, or
each cluster's. For plain rows it is Greenwood's exactly.
"""

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.check import ERROR_RATE
from ivsurv_core.diagnostics.groups import members
from ivsurv_core.regression.least_squares import cluster_sums
from ivsurv_core.survival.risk_sets import RiskSets

# Each time costs a pass over the rows, so a large sample gets fewer, with lines between them.
MOST_WORK, FEWEST_TIMES = 5_000_000, 15


def with_robust_intervals(
    sample: Sample, groups: Variable, weights: FloatArray, points: pd.DataFrame
) -> pd.DataFrame:
    """The curves' `points` with `lower` and `upper`, on the log-log scale.

    The weights are taken as given, though balancing weights were themselves estimated.
    """
    curves = []
    for label, rows in members(groups):
        own = points[points["group"] == label]
        x = own["x"].to_numpy()
        count = min(len(x), max(MOST_WORK // len(sample), FEWEST_TIMES))
        times = x[np.linspace(0, len(x) - 1, count).round().astype(int)]
        entry = None if sample.late_entry is None else sample.late_entry[rows]
        clusters = None if sample.clusters is None else sample.clusters[rows]
        risk_sets = RiskSets.of(sample.time[rows], sample.cause[rows], entry)
        errors = std_errors(risk_sets, weights[rows], clusters, times)
        lower, upper = _log_log(own["estimate"].to_numpy(), np.interp(x, times, errors))
        curves.append(own.assign(lower=lower, upper=upper))
    return pd.concat(curves)


def std_errors(
    risk_sets: RiskSets, weights: FloatArray, clusters: IntArray | None, times: FloatArray
) -> FloatArray:
    """Of the Aalen-Johansen incidence F of the event at each of `times`.

    With Y at risk, survival S, hazard h and a row's martingales M1 (of the event) and M (of any
    cause), its influence on F(t) sums [S(u-) dM1(u) - (F(t) - F(u)) dM(u) / (1 - h(u))] / Y(u).
    """
    at_risk, incidence = risk_sets.at_risk(weights), risk_sets.aalen_johansen(weights)
    own, total = risk_sets.hazard(weights, 1), risk_sets.hazard(weights)
    before = np.append(1.0, risk_sets.kaplan_meier(weights)[:-1])
    staying = at_risk * (1 - total)
    gain = np.divide(before, at_risk, out=np.zeros(len(own)), where=at_risk > 0)
    loss = np.divide(1.0, staying, out=np.zeros(len(own)), where=staying > 1e-12 * at_risk)
    slot, cause = risk_sets.slot, risk_sets.cause
    errors = []
    for last in np.searchsorted(risk_sets.times, times, side="right") - 1:
        is_past = np.arange(len(own)) <= last
        on_event, on_exit = gain * is_past, loss * (incidence[last] - incidence) * is_past
        seen = (cause == 1) * on_event[slot] - (cause > 0) * on_exit[slot]
        influence = weights * (seen - risk_sets.accrued(own * on_event - total * on_exit))
        errors.append(np.linalg.norm(cluster_sums(influence[:, None], clusters)))
    return np.array(errors)


def _log_log(survival: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    is_inside = (survival > 0) & (survival < 1)
    inside = np.where(is_inside, survival, 0.5)
    spread = special.ndtri(1 - ERROR_RATE / 2) * errors / (-inside * np.log(inside))
    power = np.exp(np.minimum(spread, 50.0))
    lower, upper = (np.where(is_inside, inside**each, survival) for each in (power, 1 / power))
    return lower, upper

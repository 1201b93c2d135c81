"""Undo the flattening that comes from mixing different risks in one window.

A window's curve averages over its rows. Those at high risk leave first, so its hazard ratios
shrink towards 1 as time passes. Under proportional hazards the average is a known function of the
curve at the window's mean covariates, given their coefficients, and can be inverted.
"""

import math

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel
from ivsurv_core.stacks import interpolate

BINS, BINS_PER_SD = 16, 2  # of the log risk within a window
LOG_HAZARDS = np.linspace(-12, 8, 81)
HAZARDS = np.exp(LOG_HAZARDS)
WIDEST_LOG_RISK = 8.0
TINY = 1e-300


def unmixed(
    cdf: FloatArray, window: IntArray, weights: FloatArray, log_risk: FloatArray
) -> FloatArray:
    """`cdf`, shape (replicates, windows, points), at each window's mean.

    `window` goes by entry, and the other two by replicate and entry.
    """
    totals, sums = np.zeros((2, *cdf.shape[:2], BINS))
    _risk_histograms(window, weights, log_risk, totals, sums)
    risks = np.exp(sums / np.maximum(totals, TINY))
    whole = totals.sum(axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        # What each cumulative hazard at the mean looks like once averaged over the window.
        lasting = np.expm1(risks[..., None] * -HAZARDS)
        mixed = _log_hazard(((-totals / whole)[..., None, :] @ lasting)[..., 0, :])
        shifts, seen = LOG_HAZARDS - mixed, _log_hazard(cdf)
        seen += np.where(whole > 0, interpolate(seen, mixed, shifts, shifts[..., -1]), 0.0)
    return np.where(cdf > 0, -np.expm1(-np.exp(seen)), 0.0)


def _log_hazard(share: FloatArray) -> FloatArray:
    return np.asarray(np.log(-np.log1p(-np.minimum(share, 1 - 1e-12))))


@kernel
def _risk_histograms(
    window: IntArray,
    weights: FloatArray,
    log_risk: FloatArray,
    totals: FloatArray,
    sums: FloatArray,
) -> None:
    """In bins of log risk about each window's mean: the weight, and its sum of log risks."""
    count, gaps = totals.shape[1], np.zeros(len(window))
    for index in range(len(weights)):
        weight, risk = weights[index], log_risk[index]
        sizes, means, spreads = np.zeros(count), np.zeros(count), np.zeros(count)
        for entry in range(len(window)):
            sizes[window[entry]] += weight[entry]
            means[window[entry]] += weight[entry] * risk[entry]
        for own in range(count):
            means[own] /= max(sizes[own], TINY)
        for entry in range(len(window)):
            gap = risk[entry] - means[window[entry]]
            gaps[entry] = min(gap, WIDEST_LOG_RISK) if gap > -WIDEST_LOG_RISK else -WIDEST_LOG_RISK
            spreads[window[entry]] += weight[entry] * gaps[entry] ** 2
        for own in range(count):
            spreads[own] = BINS_PER_SD / (math.sqrt(spreads[own] / max(sizes[own], TINY)) + 1e-9)
        for entry in range(len(window)):
            own = window[entry]
            place = int(min(max(gaps[entry] * spreads[own] + BINS / 2, 0.0), BINS - 1.0))
            totals[index, own, place] += weight[entry]
            sums[index, own, place] += weight[entry] * gaps[entry]

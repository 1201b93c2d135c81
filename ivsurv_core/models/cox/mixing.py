"""Undo the flattening that comes from mixing different risks in one window.

A window's curve averages over its rows. Those at high risk leave first, so its hazard ratios
shrink towards 1 as time passes. Under proportional hazards the average is a known function of the
curve at the window's mean covariates, given their coefficients, and can be inverted.
"""

import math

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel
from ivsurv_core.models.discrete.closed_forms import interpolate

BINS, BINS_PER_SD = 16, 2  # of the log risk within a window
LOG_HAZARDS = np.linspace(-12, 8, 81)
HAZARDS = np.exp(LOG_HAZARDS)
WIDEST_LOG_RISK = 8.0


@kernel
def unmixed(
    cdf: FloatArray, window: IntArray, weights: FloatArray, log_risk: FloatArray
) -> FloatArray:
    """`cdf`, shape (windows, points), at each window's mean. The other arrays go by entry."""
    totals, sums = _risk_histograms(window, len(cdf), weights, log_risk)
    found, mixed, shift = np.zeros(cdf.shape), np.zeros(len(HAZARDS)), np.zeros(len(HAZARDS))
    for own in range(len(cdf)):
        # What each cumulative hazard at the mean looks like once averaged over the window.
        average, whole = np.zeros(len(HAZARDS)), 0.0
        for place in range(BINS):
            if totals[own, place] > 0:
                risk = math.exp(sums[own, place] / totals[own, place])
                whole += totals[own, place]
                for index in range(len(HAZARDS)):
                    average[index] -= totals[own, place] * math.expm1(-risk * HAZARDS[index])
        for index in range(len(HAZARDS)):
            mixed[index] = _log_hazard(average[index] / whole)
            shift[index] = LOG_HAZARDS[index] - mixed[index]
        for point in range(cdf.shape[1]):
            if cdf[own, point] > 0:
                seen = _log_hazard(cdf[own, point])
                seen += interpolate(seen, mixed, shift, shift[-1]) if whole > 0 else 0.0
                found[own, point] = -math.expm1(-math.exp(seen))
    return found


@kernel
def _log_hazard(share: float) -> float:
    return math.log(-math.log1p(-min(share, 1 - 1e-12)))


@kernel
def _risk_histograms(
    window: IntArray, count: int, weights: FloatArray, log_risk: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """In bins of log risk about each window's mean: the weight, and its sum of log risks."""
    sizes, means, spreads = np.zeros(count), np.zeros(count), np.zeros(count)
    gaps = np.zeros(len(window))
    for entry in range(len(window)):
        sizes[window[entry]] += weights[entry]
        means[window[entry]] += weights[entry] * log_risk[entry]
    for entry in range(len(window)):
        if weights[entry] > 0:
            gap = log_risk[entry] - means[window[entry]] / sizes[window[entry]]
            gaps[entry] = min(max(gap, -WIDEST_LOG_RISK), WIDEST_LOG_RISK)
            spreads[window[entry]] += weights[entry] * gaps[entry] ** 2
    for own in range(count):
        spreads[own] = math.sqrt(spreads[own] / sizes[own]) + 1e-9
    totals, sums = np.zeros((count, BINS)), np.zeros((count, BINS))
    for entry in range(len(window)):
        if weights[entry] > 0:
            own = window[entry]
            place = int(min(max(gaps[entry] / spreads[own] * BINS_PER_SD + BINS / 2, 0), BINS - 1))
            totals[own, place] += weights[entry]
            sums[own, place] += weights[entry] * gaps[entry]
    return totals, sums

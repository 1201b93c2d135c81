"""Intervals and simultaneous bands for the CDFs and their difference.

The bootstrap takes a CDF's variance at its estimate. In a tail that happens to hold few rows, or
none, the replicates then agree too well. So limits get a margin of a few rows, which fades as
one over the sample size.
"""

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.inference.draws import Draws, Interval


def rank_band(draws: Draws) -> Interval:
    """Appendix F: the narrowest pair of pointwise quantiles that holds `level` of the curves.

    It can be no wider than the replicates' envelope, which is too narrow unless they far
    outnumber the knots. Failed replicates take no part.
    """
    curves = draws.replicates[~np.isnan(draws.replicates).any(axis=1)]
    if not len(curves):
        return np.full(draws.point.shape, np.nan), np.full(draws.point.shape, np.nan)
    ordered, depth = np.sort(curves, axis=0), 0
    allowed = int((1 - draws.level) * (len(curves) - 1))
    while depth + 1 < len(curves):
        is_outside = (curves < ordered[depth + 1]) | (curves > ordered[-depth - 2])
        if is_outside.any(axis=1).sum() > allowed:
            break
        depth += 1
    return ordered[depth], ordered[-depth - 1]


def cdf_limits(draws: Draws, rows: float) -> FloatArray:
    """Lower, upper, band lower and band upper, shape (4, knots), for a CDF that rests on `rows`."""
    margin = _margin(draws.level, rows)
    lower, upper = _interval(draws, margin)
    ranked, stretched = rank_band(draws), draws.band()
    # As in Wilson's interval, the margin leans towards one half, where the variance is larger.
    band_lower = np.minimum(np.minimum(ranked[0], stretched[0]) - margin * draws.point, lower)
    band_upper = np.maximum(np.maximum(ranked[1], stretched[1]) + margin * (1 - draws.point), upper)
    # A CDF that lies within a band also lies within the band made monotone.
    band_lower = np.maximum.accumulate(band_lower)
    band_upper = np.minimum.accumulate(band_upper[::-1])[::-1]
    lower, upper = np.maximum(lower, band_lower), np.minimum(upper, band_upper)
    return np.clip([lower, upper, band_lower, band_upper], 0, 1)


def difference_limits(draws: Draws, rows: float) -> FloatArray:
    """The same for the difference of two CDFs, of which the less certain rests on `rows`."""
    margin = _margin(draws.level, rows)
    lower, upper = _interval(draws, margin)
    band_lower, band_upper = draws.band()
    band = np.minimum(band_lower - margin / 2, lower), np.maximum(band_upper + margin / 2, upper)
    return np.clip([lower, upper, *band], -1, 1)


def _margin(level: float, rows: float) -> float:
    """The largest chance that could plausibly leave no trace among `rows`, by Poisson's law."""
    return float(-np.log((1 - level) / 2) / rows)


def _interval(draws: Draws, margin: float) -> Interval:
    lower, upper = draws.interval()
    return np.minimum(lower, draws.point - margin), np.maximum(upper, draws.point + margin)

"""Averages over a distribution of relative risks, small enough to keep for every replicate."""

import numpy as np

from ivsurv_core.arrays import FloatArray, weighted_sd

SPAN = 8  # standard deviations that the bins cover; the outer ones take the rest
NEWTON_STEPS = 40


def condensed(values: FloatArray, weights: FloatArray, bins: int = 24) -> FloatArray:
    """A few points (row 0) and their shares (row 1) that stand in for a whole distribution.

    Each narrow bin becomes two points with its mean and variance. The values are roughly centred.
    """
    spread = float(weighted_sd(values, weights)) or 1.0
    place = np.clip((values / spread / SPAN + 0.5) * bins, 0, bins - 1).astype(np.intp)
    mass = np.bincount(place, weights, bins)
    shares = weights / np.where(mass > 0, mass, 1.0)[place]
    mean = np.bincount(place, shares * values, bins)
    sd = np.sqrt(np.bincount(place, shares * (values - mean[place]) ** 2, bins))
    return np.array([np.append(mean - sd, mean + sd), np.tile(mass / mass.sum() / 2, 2)])


def averaged(baseline: FloatArray, mixture: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The population's cumulative hazard, and the mean relative risk of those still at risk.

    `mixture` holds condensed log relative risks, shape (..., 2, points), and `baseline` is the
    cumulative hazard at a relative risk of 1, shape (..., times).
    """
    risks, shares = np.exp(mixture[..., 0, None, :]), mixture[..., 1, None, :]
    # Measured from the lowest risk, so that long times do not underflow.
    least = np.where(shares > 0, risks, np.inf).min(axis=-1)
    excess = np.maximum(risks - least[..., None], 0.0)
    left = shares * np.exp(-excess * np.minimum(baseline, 1e300)[..., None])
    total = left.sum(axis=-1)
    cumulative = np.where(baseline > 0, least * baseline - np.log(total), baseline)
    return cumulative, (left * risks).sum(axis=-1) / total


def baseline_at(cumulative: FloatArray, mixture: FloatArray) -> FloatArray:
    """The inverse of `averaged`. It is concave, so Newton's method climbs to it from below."""
    baseline = np.zeros(np.broadcast_shapes(cumulative.shape, (*mixture.shape[:-2], 1)))
    for _ in range(NEWTON_STEPS):
        reached, slope = averaged(baseline, mixture)
        step = (cumulative - reached) / slope
        baseline += step
        if not (np.abs(step) > 1e-10 * baseline).any():
            break
    return baseline

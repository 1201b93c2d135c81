"""Tests that treated and untreated compliers have the same distribution.

The data and each replicate under the null get the same statistics, at the same knots.
"""

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.inference.replication import Generators
from ivsurv_core.models.complier.cells import ARM, Cells
from ivsurv_core.models.complier.likelihood import ROUGH, maximise

TEST_NAMES = (
    "Binomial likelihood ratio",
    "Binomial likelihood ratio, approximate",
    "Kolmogorov-Smirnov",
    "Anderson-Darling",
)
NO_CHANCE = 1e-7


def statistics(cells: Cells, knot_weights: FloatArray, rows: int) -> FloatArray:
    """The statistics of `TEST_NAMES`. The first is NaN if its fits did not converge."""
    within, arms = cells.within_arm, cells.arm_masses

    def over_cells(factors: FloatArray, values: FloatArray) -> FloatArray:
        return np.asarray((factors[..., None, :] @ values)[..., 0, :])

    gap = over_cells(within * (2 * ARM - 1), cells.cdfs)
    # The approximate statistic, the paper's (6.5), is the mean over the knots of the squared gap
    # between the compliers' plug-in CDFs over its variance. The share of compliers cancels from
    # that ratio, which leaves the gap between the arms.
    variance = over_cells(within / arms[..., ARM], cells.cdfs * (1 - cells.cdfs))
    pooled = over_cells(cells.masses, cells.cdfs)
    pooled_variance = pooled * (1 - pooled) / arms.prod(axis=-1, keepdims=True)
    approximate, anderson_darling = (
        rows * np.divide(gap**2, each, out=np.zeros(gap.shape), where=each > 1e-12) @ knot_weights
        for each in (variance, pooled_variance)
    )
    exact = 2 * rows * _log_likelihood_ratio(cells, knot_weights)
    return np.stack([exact, approximate, np.abs(gap).max(axis=-1), anderson_darling], axis=-1)


def _log_likelihood_ratio(cells: Cells, knot_weights: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        free = maximise(cells, knot_weights, fix_shares=True, tolerance=ROUGH)
        null = maximise(cells, knot_weights, fix_shares=True, no_effect=True, tolerance=ROUGH)
    gain = np.maximum(free.log_likelihood - null.log_likelihood, 0.0)
    # Without compliers, the null hypothesis restricts nothing.
    return np.where(cells.has_compliers, np.where(free.converged & null.converged, gain, np.nan), 0)


def without_effect(cells: Cells, knot_weights: FloatArray) -> Cells:
    """The cells as the best fit under the null hypothesis has them."""
    null = maximise(cells, knot_weights, fix_shares=True, no_effect=True)
    return Cells(cells.masses, np.clip(cells.mix(null.cdfs), 0, 1))


def drawn_from(null: Cells, arm_rows: IntArray, generators: Generators) -> Cells:
    """The paper's bootstrap for independent, uncensored rows, drawn as counts between knots."""
    chances = np.diff(null.cdfs, prepend=0.0, append=1.0) * null.within_arm[:, None]
    # A chance of 0 uses no random numbers, so rounding error there would shift all later draws.
    chances[chances < NO_CHANCE] = 0.0
    counts = np.empty((len(generators), *chances.shape))
    for arm, rows in enumerate(arm_rows):
        own = chances[arm == ARM].ravel() / chances[arm == ARM].sum()
        drawn = [random.multinomial(rows, own) for random in generators]
        counts[:, arm == ARM] = np.reshape(drawn, (len(generators), 2, -1))
    running = np.cumsum(counts, axis=2)
    sizes = running[..., -1]
    return Cells(sizes / arm_rows.sum(), running[..., :-1] / np.maximum(sizes, 1)[..., None])


def recentred(resampled: Cells, observed: Cells, null: Cells) -> Cells:
    """An ordinary bootstrap replicate's error, added to the fit under the null hypothesis.

    It carries over whatever censoring, clusters and weights do to the cells' CDFs.
    """
    return Cells(resampled.masses, np.clip(null.cdfs + resampled.cdfs - observed.cdfs, 0, 1))

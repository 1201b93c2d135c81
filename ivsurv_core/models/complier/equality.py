"""Tests that treated and untreated compliers have the same distribution.

The data and each replicate under the null get the same statistics, at the same knots.
"""

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.models.complier.cells import ALWAYS, ARM, NEVER, TREATED, UNTREATED, Cells
from ivsurv_core.models.complier.likelihood import ROUGH, maximise

TEST_NAMES = (
    "Binomial likelihood ratio",
    "Binomial likelihood ratio, approximate",
    "Kolmogorov-Smirnov",
    "Anderson-Darling",
)


def statistics(cells: Cells, knot_weights: FloatArray, rows: int) -> FloatArray:
    """The statistics of `TEST_NAMES`. The first is NaN if its fits did not converge."""
    within, arms = cells.within_arm, cells.arm_masses
    parts = within[:, None] * cells.cdfs
    gap = parts[TREATED] + parts[NEVER] - parts[UNTREATED] - parts[ALWAYS]
    # The approximate statistic, the paper's (6.5), is the mean over the knots of the squared gap
    # between the compliers' plug-in CDFs over its variance. The share of compliers cancels from
    # that ratio, which leaves the gap between the arms.
    variance = (within / arms[ARM]) @ (cells.cdfs * (1 - cells.cdfs))
    pooled = cells.masses @ cells.cdfs
    pooled_variance = pooled * (1 - pooled) / arms.prod()
    approximate, anderson_darling = (
        rows * knot_weights @ np.divide(gap**2, each, out=np.zeros(len(gap)), where=each > 1e-12)
        for each in (variance, pooled_variance)
    )
    exact = 2 * rows * _log_likelihood_ratio(cells, knot_weights)
    return np.array([exact, approximate, np.abs(gap).max(), anderson_darling])


def _log_likelihood_ratio(cells: Cells, knot_weights: FloatArray) -> float:
    if not cells.has_compliers:
        return 0.0  # the null hypothesis then restricts nothing
    free = maximise(cells, knot_weights, fix_shares=True, tolerance=ROUGH)
    null = maximise(cells, knot_weights, fix_shares=True, no_effect=True, tolerance=ROUGH)
    if not (free.converged and null.converged):
        return np.nan
    return max(free.log_likelihood - null.log_likelihood, 0.0)


def without_effect(cells: Cells, knot_weights: FloatArray) -> Cells:
    """The cells as the best fit under the null hypothesis has them."""
    null = maximise(cells, knot_weights, fix_shares=True, no_effect=True)
    return Cells(cells.masses, np.clip(cells.mix(null.cdfs), 0, 1))


def drawn_from(null: Cells, arm_rows: IntArray, random: np.random.Generator) -> Cells:
    """The paper's bootstrap for independent, uncensored rows, drawn as counts between knots."""
    chances = np.maximum(np.diff(null.cdfs, prepend=0.0, append=1.0), 0) * null.within_arm[:, None]
    counts = np.empty(chances.shape)
    for arm, rows in enumerate(arm_rows):
        own = chances[arm == ARM]
        counts[arm == ARM] = random.multinomial(rows, own.ravel() / own.sum()).reshape(own.shape)
    running = np.cumsum(counts, axis=1)
    sizes = running[:, -1]
    return Cells(sizes / sizes.sum(), running[:, :-1] / np.maximum(sizes, 1)[:, None])


def recentred(resampled: Cells, observed: Cells, null: Cells) -> Cells:
    """An ordinary bootstrap replicate's error, added to the fit under the null hypothesis.

    It carries over whatever censoring, clusters and weights do to the cells' CDFs.
    """
    return Cells(resampled.masses, np.clip(null.cdfs + resampled.cdfs - observed.cdfs, 0, 1))

"""Imbens and Rubin's comparison: a normal distribution for each class, fitted by EM."""

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, IntArray, kernel, weighted_sd
from ivsurv_core.models.complier.cells import NEVER, Cells

TOLERANCE = 1e-6
MOST_STEPS = 20_000
# The likelihood is unbounded where a class shrinks onto one value. In units of the outcome's SD.
LEAST_SPREAD = 1e-3


def normal_mixture(
    outcome: FloatArray, codes: IntArray, weights: FloatArray, cells: Cells, knots: FloatArray
) -> FloatArray:
    """Both complier CDFs at the knots, shape (2, knots); NaN if the fit collapses or drifts.

    Rows of a cell between two knots share their chance of being compliers, so that a step costs
    the same at any sample size. Their means and variances enter exactly.
    """
    centre, scale = np.average(outcome, weights=weights), weighted_sd(outcome, weights)
    scores, bins = (outcome - centre) / scale, len(knots) + 1
    places, weights = codes * bins + np.searchsorted(knots, outcome), weights / weights.sum()
    sums = [np.bincount(places, weights * scores**power, 4 * bins) for power in range(3)]
    means, spreads = np.zeros(4), np.ones(4)
    if not _fit(np.reshape(sums, (3, 4, bins)), cells.shares, means, spreads):
        return np.full((2, len(knots)), np.nan)
    deviations = (knots - centre) / scale - means[:NEVER, None]
    return np.asarray(special.ndtr(deviations / spreads[:NEVER, None]))


@kernel
def _fit(sums: FloatArray, shares: FloatArray, means: FloatArray, spreads: FloatArray) -> bool:
    """EM in place, on the sums of 1, the outcome and its square in each cell and bin."""
    for _ in range(MOST_STEPS):
        moments = np.zeros((3, 4))
        for mixed in range(2):
            pure = NEVER + mixed
            prior = shares[pure] / shares[mixed] * spreads[mixed] / spreads[pure]
            for place in range(sums.shape[2]):
                mass, complying = sums[0, mixed, place], 1.0
                if mass > 0 and prior > 0:
                    first, second = sums[1, mixed, place] / mass, sums[2, mixed, place] / mass
                    own = (second - means[mixed] * (2 * first - means[mixed])) / spreads[mixed] ** 2
                    other = (second - means[pure] * (2 * first - means[pure])) / spreads[pure] ** 2
                    complying = 1 / (1 + prior * np.exp((own - other) / 2))
                for power in range(3):
                    part = complying * sums[power, mixed, place]
                    moments[power, mixed] += part
                    moments[power, pure] += sums[power, mixed, place] - part
                    moments[power, pure] += sums[power, pure, place]
        change = 0.0
        for row in range(4):
            if shares[row] == 0:
                continue
            mean = moments[1, row] / moments[0, row]
            variance = moments[2, row] / moments[0, row] - mean**2
            if not variance > LEAST_SPREAD**2:
                return False
            change = max(change, abs(mean - means[row]), abs(np.sqrt(variance) - spreads[row]))
            means[row], spreads[row] = mean, np.sqrt(variance)
            shares[row] = moments[0, row] + (moments[0, 1 - row] if row < NEVER else 0.0)
        if change < TOLERANCE:
            return True
    return False

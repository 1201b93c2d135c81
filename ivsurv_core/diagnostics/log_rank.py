"""The log-rank test, for any regressors, with covariates, weights and clusters."""

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.regression.least_squares import cluster_sums, standardised
from ivsurv_core.survival.risk_sets import RiskSets


def log_rank(
    risk_sets: RiskSets, tested: FloatArray, controls: FloatArray, sample: Sample
) -> tuple[float, float]:
    """Chi-squared and p-value for "the hazard of cause 1 is unrelated to `tested`".

    This is the Cox score test at zero, so for indicators of groups it is the usual log-rank
    test. `controls` are projected out of the score. With controls, weights or clusters the usual
    variance can be too small, and the robust one collapses when a small group happens to have no
    events, so the statistic is the lesser of the two. Both are NaN if the risk sets leave nothing
    to compare.
    """
    weights = sample.weights / sample.weights.mean()
    columns = standardised(np.hstack([tested, controls]), weights)
    count, slot = tested.shape[1], risk_sets.slot
    ended, hazard = risk_sets.cause == 1, risk_sets.hazard(weights, 1)
    at_risk = risk_sets.at_risk(weights)
    means = np.column_stack([risk_sets.at_risk(weights * each) for each in columns.T])
    means /= at_risk[:, None]

    # The hypergeometric variance, which allows for tied times.
    rows_at_risk = risk_sets.at_risk(np.ones(len(weights)))
    spread = hazard * (1 - hazard) * rows_at_risk / np.maximum(rows_at_risk - 1, 1)
    information = (columns.T * (weights * np.cumsum(spread)[slot])) @ columns
    information -= (means.T * (spread * at_risk)) @ means
    score = (weights * ended) @ columns - (hazard * at_risk) @ means

    negligible = 1e-9 * float(weights @ ended)
    inverse, _ = _inverse(information[count:, count:], negligible)
    contrast = np.vstack([np.eye(count), -inverse @ information[count:, :count]])
    precision, freedom = _inverse(contrast.T @ information @ contrast, negligible)
    if not freedom:
        return np.nan, np.nan
    left = score @ contrast
    statistic = float(left @ precision @ left)

    if controls.size or sample.clusters is not None or np.ptp(weights) > 0:
        slopes = np.append(np.zeros(count), inverse @ score[count:])
        residuals = _score_residuals(
            risk_sets,
            hazard,
            columns @ contrast,
            means @ contrast,
            columns @ slopes,
            means @ slopes,
        )
        sums = cluster_sums(weights[:, None] * residuals, sample.clusters)
        statistic = min(statistic, float(left @ _inverse(sums.T @ sums, negligible)[0] @ left))
    return statistic, float(special.chdtrc(freedom, statistic))


def _score_residuals(
    risk_sets: RiskSets,
    hazard: FloatArray,
    values: FloatArray,
    mean_values: FloatArray,
    excess: FloatArray,
    mean_excess: FloatArray,
) -> FloatArray:
    """Each row's integral of `value - mean` against its observed less expected events.

    A row expects `hazard * (1 + excess - mean_excess)` events at each time that it is at risk.
    """
    slot = risk_sets.slot

    def exposure_to(rate: FloatArray) -> FloatArray:
        accrued = np.cumsum(mean_values * rate[:, None], axis=0)
        return values * np.cumsum(rate)[slot, None] - accrued[slot]

    observed = (risk_sets.cause == 1)[:, None] * (values - mean_values[slot])
    expected = (1 + excess)[:, None] * exposure_to(hazard) - exposure_to(hazard * mean_excess)
    return np.asarray(observed - expected)


def _inverse(matrix: FloatArray, negligible: float) -> tuple[FloatArray, int]:
    """The inverse of a symmetric matrix in the directions that are not negligible, and its rank."""
    sizes, directions = np.linalg.eigh(matrix)
    kept = sizes > negligible
    return (directions[:, kept] / sizes[kept]) @ directions[:, kept].T, int(kept.sum())

"""The intention-to-treat (ITT) hazard ratio: a Cox model of the instrument groups alone."""

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.check import ERROR_RATE
from ivsurv_core.diagnostics.groups import level_name
from ivsurv_core.regression.least_squares import score_variance
from ivsurv_core.survival.cox import fit_cox
from ivsurv_core.survival.risk_sets import RiskSets
from ivsurv_core.survival.scores import score_residuals


def hazard_ratios(
    sample: Sample, groups: Variable, risk_sets: RiskSets, weights: FloatArray
) -> pd.DataFrame | None:
    """Each group against the first, with Wald intervals. None if some ratio is 0 or infinite.

    With weights or clusters, the variance is the larger of the usual one and the robust one,
    which collapses when a small group happens to be uniform.
    """
    # Efron's rule for ties counts weight as rows, so the lightest row counts as one.
    weights = weights / weights[weights > 0].min()
    indicators = groups.columns()
    fit = fit_cox(sample.time, sample.event, indicators, weights, entry=sample.late_entry)
    if not fit.converged:
        return None
    inverse = np.linalg.inv(fit.information)
    # The scale of the weights adds no evidence.
    variance = np.diag(inverse) * weights[weights > 0].mean()
    if sample.clusters is not None or np.ptp(weights) > 0:
        log_risk = indicators @ fit.coefficients
        residuals = np.column_stack(
            [score_residuals(risk_sets, each, weights, log_risk) for each in indicators.T]
        )
        scores = score_variance(weights[:, None] * residuals, sample.clusters, 1)
        variance = np.maximum(variance, np.diag(inverse @ scores @ inverse))
    if sample.clusters is None:
        critical = special.ndtri(1 - ERROR_RATE / 2)
    else:
        critical = special.stdtrit(sample.clusters.max(), 1 - ERROR_RATE / 2)
    margin = critical * np.sqrt(variance)
    name = "Cause-specific hazard ratio" if sample.has_competing_causes else "Hazard ratio"
    with np.errstate(over="ignore"):
        return pd.DataFrame(
            {
                "Group": [level_name(groups, label) for label in groups.levels[1:]],
                "Against": level_name(groups, groups.levels[0]),
                name: np.exp(fit.coefficients),
                "Lower 95%": np.exp(fit.coefficients - margin),
                "Upper 95%": np.exp(fit.coefficients + margin),
            }
        )

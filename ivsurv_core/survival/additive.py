"""Lin and Ying's additive hazards regression as a function of row weights."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.survival.risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class AdditiveFit:
    """The hazard is `baseline(t) + regressors . coefficients`."""

    coefficients: FloatArray  # events for each unit of time
    times: FloatArray
    event_hazard: FloatArray  # Nelson-Aalen, at each of `times`
    explained_hazard: FloatArray  # the part of it that the regressors of those at risk account for

    def baseline_hazard(self, times: FloatArray) -> FloatArray:
        """Cumulative, with every regressor at 0. It jumps at events and drifts between them."""
        jumps = np.append(0.0, self.event_hazard)[np.searchsorted(self.times, times, side="right")]
        drift = np.interp(times, np.append(0.0, self.times), np.append(0.0, self.explained_hazard))
        return np.asarray(jumps - drift)


def fit_additive(risk_sets: RiskSets, regressors: FloatArray, weights: FloatArray) -> AdditiveFit:
    """The closed-form estimate for cause 1. Weights may be 0, and tied events share a risk set.

    The regressors should be roughly centred, and of comparable size.

    Raises:
        LinAlgError: if some combination of the regressors never varies among those at risk.
    """
    at_risk, spans = risk_sets.at_risk(weights), np.diff(risk_sets.times, prepend=0.0)
    sums = np.column_stack([risk_sets.at_risk(weights * column) for column in regressors.T])
    means = np.divide(sums, at_risk[:, None], out=np.zeros_like(sums), where=at_risk[:, None] > 0)
    hazard = risk_sets.hazard(weights, 1)

    exposure = weights * risk_sets.time_at_risk()
    information = (regressors.T * exposure) @ regressors - (means.T * spans) @ sums
    if np.linalg.eigvalsh(information)[0] <= 1e-11 * exposure.sum():
        raise np.linalg.LinAlgError("The regressors are collinear among those at risk.")
    score = (weights * (risk_sets.cause == 1)) @ regressors - hazard @ sums
    coefficients = np.asarray(np.linalg.solve(information, score), dtype=float)
    explained = np.cumsum(spans * (means @ coefficients))
    return AdditiveFit(coefficients, risk_sets.times, np.cumsum(hazard), explained)

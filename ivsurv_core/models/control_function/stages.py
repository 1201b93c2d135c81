"""Both stages, and the naive regression beside them, as a function of row weights."""

from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, step_at, weighted_sd
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.base import ReplicateError, Values
from ivsurv_core.models.control_function.regressors import Regressors, independent_columns
from ivsurv_core.regression.least_squares import coefficients
from ivsurv_core.survival.additive import fit_additive
from ivsurv_core.survival.cox import fit_cox
from ivsurv_core.survival.risk_sets import RiskSets

Outcome = Literal["cox", "additive"]

BINS, BINS_AN_SD = 24, 3


class Stages:
    def __init__(self, sample: Sample, outcome: Outcome, times: FloatArray) -> None:
        self.outcome, self.times = outcome, times
        self.regressors = Regressors.of(sample)
        self._time, self._event = sample.time, sample.event
        self._risk_sets = RiskSets.of(sample.time, sample.cause)
        # Efron's rule for ties counts weight as rows, so the lightest row counts as one.
        self._one_row = sample.weights.min()

    def fit(self, weights: FloatArray, near: Values | None = None) -> Values:
        """Slopes are for standardised columns; those of "iv" end with the residuals'.

        `near` is an earlier fit to start from.
        """
        regressors, count = self.regressors, self.regressors.treatments
        treatments = regressors.columns[:, :count]
        first = coefficients(treatments, regressors.exogenous, weights)
        residuals = treatments - regressors.exogenous @ first

        limits, idle = regressors.level_limits(
            weights, self._event if self.outcome == "cox" else None
        )
        counted = weights * ~idle / self._one_row
        if not counted @ self._event:
            raise ReplicateError
        # Backwards, so that a treatment which the covariates determine is the column found out.
        plain = independent_columns(regressors.columns[:, ::-1], counted)[::-1]
        if not plain[:count].all():
            raise ReplicateError
        factors = sum(each.is_factor for each in regressors.covariates)
        if plain.sum() < np.isfinite(limits).sum() - factors:
            limits[count:] = np.nan  # the covariates cannot be told apart, only adjusted for
        # Where everyone complies there is no residual, and no confounding to take out.
        with_residuals = np.append(plain, independent_columns(residuals, counted))

        values = {"limits": limits}
        designs = {
            "naive": (regressors.columns, plain),
            "iv": (np.hstack([regressors.columns, residuals]), with_residuals),
        }
        for method, (columns, used) in designs.items():
            start = None if near is None else near[f"{method} slopes"]
            slopes, baseline = self._second_stage(columns, used, counted, start)
            values |= {f"{method} slopes": slopes, f"{method} baseline": baseline}
        values["frailty"] = _condensed(residuals @ values["iv slopes"][-count:], weights)
        return values

    def _second_stage(
        self, columns: FloatArray, used: BoolArray, weights: FloatArray, start: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """The slopes, 0 for columns not used, and the cumulative baseline hazard at `times`."""
        slopes = np.zeros(len(used))
        if self.outcome == "additive":
            additive = fit_additive(self._risk_sets, columns[:, used], weights)
            slopes[used] = additive.coefficients
            return slopes, additive.baseline_hazard(self.times)
        start = None if start is None else start[used]
        cox = fit_cox(self._time, self._event, columns[:, used], weights, start=start)
        if not cox.converged:
            raise ReplicateError
        slopes[used] = cox.coefficients
        return slopes, step_at(cox.times, cox.baseline_hazard, self.times, 0.0)


def _condensed(values: FloatArray, weights: FloatArray) -> FloatArray:
    """A few points (row 0) and their shares (row 1) that stand in for a whole distribution.

    Each narrow bin becomes two points with its mean and variance. Curves at any profile can then
    be averaged over the residuals of every replicate, without keeping them.
    """
    spread = float(weighted_sd(values, weights)) or 1.0
    bins = np.clip(values / spread * BINS_AN_SD + BINS / 2, 0, BINS - 1).astype(np.intp)
    mass = np.bincount(bins, weights, BINS)
    shares = weights / np.where(mass > 0, mass, 1.0)[bins]
    mean = np.bincount(bins, shares * values, BINS)
    sd = np.sqrt(np.bincount(bins, shares * (values - mean[bins]) ** 2, BINS))
    return np.array([np.append(mean - sd, mean + sd), np.tile(mass / mass.sum() / 2, 2)])

"""Both stages, and the naive regression beside them, as a function of row weights."""

from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, step_at, weighted_quantile
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.models.base import ReplicateError, Values
from ivsurv_core.models.control_function.regressors import Regressors, independent_columns
from ivsurv_core.regression.least_squares import coefficients
from ivsurv_core.survival.additive import fit_additive
from ivsurv_core.survival.cox import fit_cox
from ivsurv_core.survival.frailty import condensed
from ivsurv_core.survival.risk_sets import RiskSets

Outcome = Literal["cox", "additive"]

FURTHER_RIDGE = 0.01  # a further term may mark a small cell with no events


class Stages:
    def __init__(
        self, sample: Sample, further: FloatArray, outcome: Outcome, times: FloatArray
    ) -> None:
        """`further` columns are adjusted for in both stages, and averaged over in the curves."""
        self.outcome, self.times, self._further = outcome, times, further
        self.regressors = Regressors.of(sample)
        self._instruments = slice(1, 1 + len(terms_of(sample.instruments)))  # of `_exogenous`
        self._exogenous = np.hstack([self.regressors.exogenous, further])
        middle = weighted_quantile(sample.time[sample.event], sample.weights[sample.event], 0.5)
        self._time, self._event, self._entry = sample.time, sample.event, sample.late_entry
        self._risk_sets = RiskSets.of(sample.time, sample.cause, sample.late_entry)
        self._is_early = self._risk_sets.times <= middle
        # Efron's rule for ties counts weight as rows, so the lightest row counts as one.
        self._one_row = sample.weights.min()

    def fit(self, weights: FloatArray, near: Values | None = None) -> Values:
        """Slopes are for standardised columns; those of "iv" go on to the residuals'.

        `near` is an earlier fit to start from.
        """
        regressors, count = self.regressors, self.regressors.treatments
        treatments = regressors.columns[:, :count]
        first = coefficients(treatments, self._exogenous, weights)
        residuals = treatments - self._exogenous @ first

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
        hidden = np.hstack([residuals, self._further])
        with_hidden = np.append(plain, independent_columns(hidden, counted))

        values = {"limits": limits}
        designs = {
            "naive": (regressors.columns, plain),
            "iv": (np.hstack([regressors.columns, hidden]), with_hidden),
        }
        for method, (columns, used) in designs.items():
            start = None if near is None else near[f"{method} slopes"]
            slopes, baseline = self._second_stage(columns, used, counted, start)
            if self._entry is not None:
                baseline = baseline - baseline[0]  # for those who reach the first of the times
            values |= {f"{method} slopes": slopes, f"{method} baseline": baseline}
        values["frailty"] = condensed(hidden @ slopes[len(plain) :], weights)
        if count == 1:
            pi = first[self._instruments, 0]
            theta = slopes[0] * pi if len(pi) == 1 else self._reduced_form(pi, with_hidden, counted)
            values["reduced form"] = np.array([theta / regressors.scale[0], pi])
        if self.outcome == "cox":
            values["schoenfeld"] = self._schoenfeld_gaps(
                treatments, np.exp(columns @ slopes), counted
            )
        return values

    def _reduced_form(self, pi: FloatArray, used: BoolArray, weights: FloatArray) -> FloatArray:
        """Each instrument's coefficient given the residual, with no common effect imposed.

        With the treatment in the residual's place, the instruments also act through it, by `pi`.
        """
        regressors, instruments = self.regressors.columns, self._exogenous[:, self._instruments]
        columns = np.hstack([regressors, self._further, instruments])
        kept = np.append(np.delete(used, regressors.shape[1]), np.ones(len(pi), dtype=bool))
        try:
            slopes, _ = self._second_stage(columns, kept, weights, None)
        except (ReplicateError, np.linalg.LinAlgError):
            return np.full(len(pi), np.nan)
        return np.asarray(slopes[-len(pi) :] + slopes[0] * pi)

    def _schoenfeld_gaps(
        self, treatments: FloatArray, risk: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Each treatment's mean Schoenfeld residual at the early events, less that at the late."""
        risk_sets, gaps = self._risk_sets, []
        events, at_risk = risk_sets.exits(weights * self._event), risk_sets.at_risk(weights * risk)
        halves = np.array([self._is_early, ~self._is_early])
        for column in treatments.T:
            means = risk_sets.at_risk(weights * risk * column) / np.maximum(at_risk, 1e-300)
            residuals = risk_sets.exits(weights * self._event * column) - events * means
            early, late = halves @ residuals / np.maximum(halves @ events, 1e-300)
            gaps.append(early - late)
        has_late_events = events[~self._is_early].any()
        return np.array(gaps) if has_late_events else np.zeros(len(gaps))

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
        ridge = FURTHER_RIDGE if self._further.size else 0.0
        cox = fit_cox(
            self._time,
            self._event,
            columns[:, used],
            weights,
            start=start,
            ridge=ridge,
            entry=self._entry,
        )
        if not cox.converged:
            raise ReplicateError
        slopes[used] = cox.coefficients
        return slopes, step_at(cox.times, cox.baseline_hazard, self.times, 0.0)

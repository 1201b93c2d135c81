"""Both stages, and the naive regression beside them, as a function of row weights."""

from contextlib import suppress
from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, weighted_quantile
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.base import Values
from ivsurv_core.models.control_function.regressors import Regressors, independent_columns
from ivsurv_core.regression.least_squares import solve_normal_equations, standardised
from ivsurv_core.stacks import cross_products
from ivsurv_core.survival.additive import fit_additive
from ivsurv_core.survival.cox import REPLICATE_TOLERANCE, CoxRegression
from ivsurv_core.survival.frailty import condensed
from ivsurv_core.survival.risk_sets import RiskSets

Outcome = Literal["cox", "additive"]

FURTHER_RIDGE = 0.01  # a further term may mark a small cell with no events


class Stages:
    def __init__(
        self, sample: Sample, further: FloatArray, outcome: Outcome, times: FloatArray
    ) -> None:
        """`further` columns are adjusted for in both stages, and averaged over in the curves."""
        self.outcome, self.times = outcome, times
        self.regressors = regressors = Regressors.of(sample)
        instruments = standardised(sample.matrix(sample.instruments), sample.weights)
        # Every column of both stages is one of these, or a sum of them.
        blocks = [regressors.columns, further.T, instruments.T, np.ones((1, len(sample)))]
        self._basis, ends = np.vstack(blocks), np.cumsum([len(each) for each in blocks])
        self._further, self._instruments = np.arange(*ends[:2]), np.arange(*ends[1:3])
        self._exogenous = np.concatenate([regressors.controls, np.arange(ends[0], ends[3])])
        middle = weighted_quantile(sample.time[sample.event], sample.weights[sample.event], 0.5)
        self._event, self._has_entry = sample.event, sample.late_entry is not None
        self._regression = CoxRegression(sample.time, sample.event, entry=sample.late_entry)
        self._risk_sets = RiskSets.of(sample.time, sample.cause, sample.late_entry)
        is_early = self._risk_sets.times <= middle
        self._halves = np.column_stack([is_early, ~is_early]).astype(float)
        self._events_by_half = self._halves[self._risk_sets.slot] * sample.event[:, None]
        # Efron's rule for ties counts weight as rows, so the lightest row counts as one.
        self._one_row = sample.weights.min()

    def fit(self, weights: FloatArray, near: Values | None = None) -> tuple[Values, BoolArray]:
        """For a stack of weights: the estimates, and whether each set of them has any.

        Slopes are for standardised columns; those of "iv" go on to the residuals'. `near` is an
        earlier fit to start from.
        """
        regressors, count = self.regressors, self.regressors.treatments
        width, products = len(regressors.columns), cross_products(self._basis, weights)
        exogenous = products[:, self._exogenous]
        first = solve_normal_equations(exogenous[..., self._exogenous], exogenous[..., :count])
        # The residuals and then the further columns, in terms of the basis.
        own = np.eye(len(self._basis))[[*range(count), *self._further]]
        hidden = np.tile(own, (len(weights), 1, 1))
        hidden[:, :count, self._exogenous] = -first.swapaxes(1, 2)

        limits, idle = regressors.level_limits(
            weights, self._event if self.outcome == "cox" else None
        )
        counted = weights / self._one_row
        if idle.any():
            counted[idle] = 0.0
            products = cross_products(self._basis, counted)
        means = products[:, -1] / products[:, -1:, -1]
        covariances = products / products[:, -1:, -1:] - means[:, None] * means[..., None]
        # Backwards, so that a treatment which the covariates determine is the column found out.
        plain = independent_columns(covariances[:, width - 1 :: -1, width - 1 :: -1])[:, ::-1]
        is_found = plain[:, :count].all(axis=1) & (counted @ self._event > 0)
        factors = sum(each.is_factor for each in regressors.covariates)
        # Covariates that cannot be told apart can only be adjusted for.
        limits[plain.sum(axis=1) < np.isfinite(limits).sum(axis=1) - factors, count:] = np.nan
        # Where everyone complies there is no residual, and no confounding to take out.
        varies = independent_columns(hidden @ covariances @ hidden.swapaxes(1, 2))

        columns = np.empty((len(weights), width + len(own), weights.shape[1]))
        columns[:, :width] = regressors.columns
        columns[:, width + count :] = self._basis[self._further]
        residuals = hidden[:, :count].reshape(-1, len(self._basis)) @ self._basis
        columns[:, width : width + count] = residuals.reshape(len(weights), count, -1)
        values, used = {"limits": limits}, np.hstack([plain, varies])
        for method, design in {"naive": (regressors.columns, plain), "iv": (columns, used)}.items():
            start = None if near is None else near[f"{method} slopes"]
            slopes, baseline = self._second_stage(*design, counted, start)
            is_found &= ~np.isnan(slopes[:, 0])
            if self._has_entry:
                baseline = baseline - baseline[:, :1]  # for those who reach the first of the times
            values |= {f"{method} slopes": slopes, f"{method} baseline": baseline}
        log_frailty = (slopes[:, None, width:] @ columns[:, width:])[:, 0]
        values["frailty"] = condensed(log_frailty, weights)
        if count == 1:
            pi = -hidden[:, 0, self._instruments]
            theta = slopes[:, :1] * pi
            if pi.shape[1] > 1:
                theta = self._reduced_form(pi, slopes, used, counted)
            values["reduced form"] = np.stack([theta / regressors.scale[0], pi], axis=1)
        if self.outcome == "cox":
            risk = np.exp(slopes[:, :width] @ regressors.columns + log_frailty)
            values["schoenfeld"] = self._schoenfeld_gaps(risk, counted)
        return values, is_found

    def _reduced_form(
        self, pi: FloatArray, slopes: FloatArray, used: BoolArray, weights: FloatArray
    ) -> FloatArray:
        """Each instrument's coefficient given the residual, with no common effect imposed.

        With the treatment in the residual's place, the instruments also act through it, by `pi`.
        """
        residual = len(self.regressors.columns)
        kept = np.hstack([np.delete(used, residual, axis=1), np.ones(pi.shape, dtype=bool)])
        start = np.hstack([np.delete(slopes, residual, axis=1), -slopes[:, [residual]] * pi])
        start[:, 0] += slopes[:, residual]
        slopes, _ = self._second_stage(self._basis[:-1], kept, weights, start)
        return np.asarray(slopes[:, -pi.shape[1] :] + slopes[:, :1] * pi)

    def _schoenfeld_gaps(self, risk: FloatArray, weights: FloatArray) -> FloatArray:
        """Each treatment's mean Schoenfeld residual at the early events, less that at the late."""
        risk_sets, risk, gaps = self._risk_sets, weights * risk, []
        hazard = risk_sets.exits(weights * self._event) / np.maximum(
            risk_sets.at_risk(risk), 1e-300
        )
        events = weights @ self._events_by_half
        for column in self.regressors.columns[: self.regressors.treatments]:
            seen = weights @ (self._events_by_half * column[:, None])
            expected = (hazard * risk_sets.at_risk(risk * column)) @ self._halves
            early, late = ((seen - expected) / np.maximum(events, 1e-300)).T
            gaps.append(np.where(events[:, 1] > 0, early - late, 0.0))
        return np.column_stack(gaps)

    def _second_stage(
        self, columns: FloatArray, used: BoolArray, weights: FloatArray, start: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """The slopes and the cumulative baseline hazard at `times`.

        A column that is not used has a slope of 0, and a fit that fails has slopes of NaN.
        """
        if self.outcome == "cox":
            fits = self._regression.fit(
                columns, weights, self.times, start, used=used, tolerance=REPLICATE_TOLERANCE,
                ridge=FURTHER_RIDGE if len(self._further) else 0.0,
            )  # fmt: skip
            return np.where(
                fits.converged[:, None], fits.coefficients, np.nan
            ), fits.baseline_hazard
        slopes, baselines = np.full(used.shape, np.nan), np.zeros((len(used), len(self.times)))
        for index in np.flatnonzero(used.any(axis=1)):
            own = (columns[index] if columns.ndim == 3 else columns)[used[index]]
            with suppress(np.linalg.LinAlgError):
                additive = fit_additive(self._risk_sets, own.T, weights[index])
                slopes[index] = 0.0
                slopes[index, used[index]] = additive.coefficients
                baselines[index] = additive.baseline_hazard(self.times)
        return slopes, baselines

"""Compare two groups' times: by the log-rank test, within strata, or in a Cox model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.regression.least_squares import cluster_sums
from ivsurv_core.stacks import in_order, sorted_order
from ivsurv_core.survival.cox import REPLICATE_TOLERANCE, CoxFits, CoxRegression
from ivsurv_core.survival.risk_sets import RiskSets
from ivsurv_core.survival.scores import end_to_end, log_rank_sums, score_residuals

Test = Literal["log-rank", "stratified", "cox"]

# Beyond this log hazard ratio Wald's statistic shrinks towards 0 (Hauck and Donner 1977), and would
# accept an absurd psi. The log-rank statistic stands in for it there.
LARGEST_WALD = 3.0
RIDGE = 1e-6  # keeps a covariate's level with no events from stopping the fit


class LogHazardRatio(NamedTuple):
    estimate: float  # NaN if there is no finite one
    std_error: float


@dataclass(frozen=True, eq=False)
class Contrast:
    """Who is compared with whom, and what is held fixed."""

    group: FloatArray  # 0 or 1
    strata: IntArray  # all 0 unless the test is stratified
    covariates: FloatArray  # no columns unless the test is Cox's
    weights: FloatArray
    clusters: IntArray | None
    is_robust: bool  # weights or clusters call for a sandwich variance

    def on(self, rows: IntArray, group: FloatArray) -> "Contrast":
        """For episodes of these `rows`. Those of one subject form a cluster."""
        clusters = rows if self.clusters is None else self.clusters[rows]
        held = (self.strata[rows], self.covariates[rows], self.weights[rows])
        return Contrast(group, *held, clusters, self.is_robust)

    @cached_property
    def columns(self) -> FloatArray:
        """Of the Cox model, shape (terms, rows)."""
        return np.vstack([self.group, self.covariates.T])

    def z(self, time: FloatArray, event: BoolArray) -> float:
        """Above 0 if group 1 has the event sooner. It is 0 if there is nothing to compare."""
        if self.covariates.shape[1]:
            estimate, std_error = self.cox(time, event)
            if abs(estimate) < LARGEST_WALD:
                return estimate / std_error
        score, variance = log_rank_sums(
            sorted_order(time)[0], time, event, self.group, self.strata, self.weights
        )
        if self.is_robust:
            time, entry = end_to_end(time, None, self.strata)
            variance = self._variance(RiskSets.of(time, event, entry), self.group, 0 * time)
        return float(score / math.sqrt(variance)) if variance > 0 else 0.0

    def cox(
        self, time: FloatArray, event: BoolArray, entry: FloatArray | None = None
    ) -> LogHazardRatio:
        """Of group 1 against group 0, with Efron's rule for ties."""
        fits = self.fits(time[None], event[None], self.weights[None], entry)
        if not fits.converged[0]:
            return LogHazardRatio(np.nan, np.nan)
        influence, coefficients = np.linalg.inv(fits.information[0])[0], fits.coefficients[0]
        variance = float(influence[0])
        if self.is_robust:
            time, entry = end_to_end(time, entry, self.strata)
            variance = self._variance(
                RiskSets.of(time, event, entry),
                influence @ self.columns,
                coefficients @ self.columns,
            )
        return LogHazardRatio(float(coefficients[0]), math.sqrt(variance))

    def fits(
        self,
        time: FloatArray,
        event: BoolArray,
        weights: FloatArray,
        entry: FloatArray | None = None,
        start: FloatArray | None = None,
        tolerance: float = REPLICATE_TOLERANCE,
    ) -> CoxFits:
        """The Cox model for a stack of times, events and weights."""
        entries = None if entry is None else np.tile(entry, (len(time), 1))
        if self.strata.any():
            clocks = [end_to_end(own, entry, self.strata) for own in time]
            time, entries = (np.array(each) for each in zip(*clocks, strict=True))
        events = (weights * event) @ np.column_stack([1 - self.group, self.group])
        order, time = sorted_order(time)
        entries = None if entries is None else in_order(entries, order)
        columns = np.empty((len(time), *self.columns.shape))
        for own, rows in zip(columns, order, strict=True):
            self.columns.take(rows, axis=1, out=own, mode="clip")
        fits = CoxRegression(time, in_order(event, order), entry=entries).fit(
            columns, in_order(weights, order), np.empty(0), start, tolerance=tolerance,
            ridge=RIDGE if self.covariates.shape[1] else 0.0,
        )  # fmt: skip
        return replace(fits, converged=fits.converged & events.all(axis=1))

    def z_stack(
        self,
        time: FloatArray,
        event: BoolArray,
        weights: FloatArray,
        starts: FloatArray,
        tolerance: float,
    ) -> FloatArray:
        """`z` for a stack, without the sandwich. Replicates need only its root, and so no more.

        A Cox test begins at the coefficients in `starts`, and leaves its own there.
        """
        z = np.full(len(time), np.nan)
        if self.covariates.shape[1]:
            fits = self.fits(time, event, weights, start=starts, tolerance=tolerance)
            starts[fits.converged] = fits.coefficients[fits.converged]
            sound = fits.converged & (np.abs(fits.coefficients[:, 0]) < LARGEST_WALD)
            variances = np.linalg.inv(fits.information[sound])[:, 0, 0]
            z[sound] = fits.coefficients[sound, 0] / np.sqrt(variances)
            if sound.all():
                return z
        score, variance = log_rank_sums(
            sorted_order(time)[0], time, event, self.group, self.strata, weights
        )
        return np.where(np.isnan(z), score / np.sqrt(np.where(variance > 0, variance, np.inf)), z)

    def _variance(self, risk_sets: RiskSets, column: FloatArray, log_risk: FloatArray) -> float:
        scores = self.weights * score_residuals(risk_sets, column, self.weights, log_risk)
        return float(np.sum(cluster_sums(scores[:, None], self.clusters) ** 2))

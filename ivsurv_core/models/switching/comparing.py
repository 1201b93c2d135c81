"""Compare two groups' times: by the log-rank test, within strata, or in a Cox model."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.regression.least_squares import cluster_sums
from ivsurv_core.survival.cox import fit_cox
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

    def resampled(self, weights: FloatArray) -> "Contrast":
        """A replicate needs only estimates, so it goes without the sandwich."""
        return replace(self, weights=weights, is_robust=False)

    def z(self, time: FloatArray, event: BoolArray) -> float:
        """Above 0 if group 1 has the event sooner. It is 0 if there is nothing to compare."""
        if self.covariates.shape[1]:
            estimate, std_error = self.cox(time, event)
            if abs(estimate) < LARGEST_WALD:
                return estimate / std_error
        score, variance = log_rank_sums(
            time.argsort(), time, event, self.group, self.strata, self.weights
        )
        if self.is_robust:
            time, entry = end_to_end(time, None, self.strata)
            variance = self._variance(RiskSets.of(time, event, entry), self.group, 0 * time)
        return score / math.sqrt(variance) if variance > 0 else 0.0

    def cox(
        self, time: FloatArray, event: BoolArray, entry: FloatArray | None = None
    ) -> LogHazardRatio:
        """Of group 1 against group 0, with Efron's rule for ties."""
        time, entry = end_to_end(time, entry, self.strata)
        events = np.bincount(self.group.astype(np.intp), self.weights * event, 2)
        if not events.all():
            return LogHazardRatio(np.nan, np.nan)
        regressors, order = np.column_stack([self.group, self.covariates]), time.argsort()
        fit = fit_cox(
            time[order],
            event[order],
            regressors[order],
            self.weights[order],
            entry=None if entry is None else entry[order],
            ridge=RIDGE if self.covariates.shape[1] else 0.0,
            tolerance=1e-7,
        )
        if not fit.converged:
            return LogHazardRatio(np.nan, np.nan)
        influence = np.linalg.inv(fit.information)[0]
        variance = float(influence[0])
        if self.is_robust:
            risk_sets = RiskSets.of(time, event, entry)
            variance = self._variance(
                risk_sets, regressors @ influence, regressors @ fit.coefficients
            )
        return LogHazardRatio(float(fit.coefficients[0]), math.sqrt(variance))

    def _variance(self, risk_sets: RiskSets, column: FloatArray, log_risk: FloatArray) -> float:
        scores = self.weights * score_residuals(risk_sets, column, self.weights, log_risk)
        return float(np.sum(cluster_sums(scores[:, None], self.clusters) ** 2))

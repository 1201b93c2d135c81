"""What the two estimators of `CoxIV` share: the naive regression beside them, and the summary."""

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import FloatArray, step_at
from ivsurv_core.data.sample import terms_of
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.inversion import RobustSet
from ivsurv_core.models.base import Control, Estimator, Evidence, Settings, Summary, Values
from ivsurv_core.models.cox.answer import CoxDetails
from ivsurv_core.models.cox.design import designed
from ivsurv_core.models.cox.inversion import HazardRatioTest
from ivsurv_core.models.cox.summary import Layout, Reach, summarise
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.profile import profile_controls
from ivsurv_core.notes import named, quoted
from ivsurv_core.regression.least_squares import partial_out, standardised
from ivsurv_core.survival.cox import Competing, CoxFit, Ties, fit_cox
from ivsurv_core.survival.risk_sets import RiskSets

MOST_KNOTS = 120
# Stricter than the solver's default: windows are small, and stopping early costs Cox little.
LEAST_AT_RISK = 0.5
EVENTLESS_RIDGE = 0.01
REPLICATE_TOLERANCE = 1e-3  # far below any standard error


class CoxEstimator(Estimator[CoxDetails]):
    """Subclasses set `point` and `reach`."""

    reach: Reach

    def __init__(self, adjustment: Adjustment, ties: Ties) -> None:
        self._adjustment = adjustment
        self.sample = sample = adjustment.sample
        self.cells, self._ties = Cells.of(adjustment), ties
        self.grid = TimeGrid.of(sample, MOST_KNOTS)
        self.risk_sets = RiskSets.of(sample.time, sample.cause)
        self.terms = terms_of([self.cells.treatment, *sample.covariates])
        covariates = sample.matrix(sample.covariates)
        self.centre = np.average(covariates, axis=0, weights=sample.weights)
        self._regressors = np.hstack([self.cells.treatment.columns(), covariates - self.centre])
        self.covariates = self._regressors[:, self.cells.shape[1] - 1 :]
        self.naive = self._naive_fit(sample.weights)
        if not self.naive.converged:
            raise ModelError(
                f"The hazard ratios of {named(self.terms)} have no finite estimate from these "
                f"{int(sample.event.sum()):,} events: some group has no events, or has them all "
                "before the others. Merge levels, or use more data."
            )

    def controls(self) -> tuple[Control, ...]:
        return profile_controls(self.sample.covariates, self.sample.weights)

    def summarise(self, evidence: Evidence, settings: Settings) -> Summary[CoxDetails]:
        layout = Layout(
            self.sample, self.cells, self.grid, self.terms, self.centre, self.naive.information,
            self.reach,
        )  # fmt: skip
        return summarise(layout, evidence, settings)

    def robust_set(self, effect: Effect, evidence: Evidence) -> RobustSet | None:
        sample = self.sample
        if self.cells.shape[1] > 2:
            return None
        design = designed(self._adjustment, self.cells, self.grid)
        instruments = sample.matrix(self._adjustment.instruments)
        net = standardised(
            partial_out(instruments, design.covariates, sample.weights), sample.weights
        )
        weights = sample.weights * sample.effective_rows / sample.weights.sum()
        test = HazardRatioTest(design, net, weights, sample.clusters)
        return test.confidence_set(float(np.log(effect.estimate)), evidence.level)

    def naive_values(self, weights: FloatArray | None = None) -> Values:
        """Of a replicate, or else of the sample."""
        naive = self.naive if weights is None else self._naive_fit(weights, self.naive.coefficients)
        failed = 0.0 if naive.converged else np.nan
        baseline = step_at(naive.times, naive.baseline_hazard, self.grid.shown_times, 0.0)
        return {"naive": naive.coefficients + failed, "naive_baseline": baseline + failed}

    def no_solution(self) -> ModelError:
        return ModelError(
            f"The IV hazard ratios of {named(self.terms)} have no finite estimate from these "
            f"{int(self.sample.event.sum()):,} events: over the ranks that "
            f"{quoted(self.cells.instrument.name)} identifies, the groups do not overlap in time. "
            "Merge levels, raise the upper rank if you set one, or use nonparametric IV."
        )

    def _naive_fit(self, weights: FloatArray, start: FloatArray | None = None) -> CoxFit:
        """Ordinary Cox regression, or Fine and Gray's where causes compete."""
        sample, competing = self.sample, None
        if sample.has_competing_causes:
            followed = np.append(1.0, self.risk_sets.censoring_survival(weights)[:-1])
            competing = Competing(sample.cause > 1, followed)
        has_eventless_level = not all(
            np.bincount(each.codes, weights * sample.event).all()
            for each in sample.covariates
            if each.is_factor
        )
        return fit_cox(
            sample.time,
            sample.event,
            self._regressors,
            # Efron's rule counts rows, so the lightest counts as one whatever the weights' scale.
            weights / sample.weights.min(),
            self._ties,
            start,
            ridge=EVENTLESS_RIDGE if has_eventless_level else 0.0,
            competing=competing,
            tolerance=1e-8 if start is None else REPLICATE_TOLERANCE,
        )

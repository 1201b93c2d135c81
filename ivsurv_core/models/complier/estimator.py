"""`ComplierDistributions` prepared for one sample."""

from collections.abc import Sequence

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.bootstrap import resampled_weights
from ivsurv_core.models.base import Estimator, Evidence, ReplicateError, Settings, Summary, Values
from ivsurv_core.models.complier import equality
from ivsurv_core.models.complier.cells import ARM, NEVER, Cells, cell_codes, group_cdfs
from ivsurv_core.models.complier.findings import Findings
from ivsurv_core.models.complier.grid import default_ranks, end_of_follow_up, make_grid
from ivsurv_core.models.complier.likelihood import ROUGH, Maximum, maximise
from ivsurv_core.models.complier.mixture import normal_mixture
from ivsurv_core.models.complier.summary import summary
from ivsurv_core.models.complier.weighting import Propensity
from ivsurv_core.notes import quoted
from ivsurv_core.survival.risk_sets import RiskSets


class ComplierEstimator(Estimator):
    def __init__(
        self,
        sample: Sample,
        quantiles: Sequence[float] | None,
        trim: float,
        knots: int,
        test_replicates: int,
    ) -> None:
        self.sample, self.null_replicates = sample, test_replicates
        self.event, self.treatment = sample.event, sample.treatments[0].codes
        self.risk = RiskSets.of(sample.time, self.event)
        self.propensity = Propensity.of(sample) if sample.covariates else None
        balanced = self._balanced(sample.weights)
        encouraging = _encouraging_level(sample, balanced)
        self.codes = cell_codes(sample.instruments[0].codes == encouraging, self.treatment == 1)
        self.arm_rows = np.bincount(ARM[self.codes])
        cells = self._cells(balanced)
        if not cells.has_compliers:
            raise ModelError(
                f"In all {len(sample):,} rows, {quoted(sample.treatments[0].name)} is as common at "
                f"one value of {quoted(sample.instruments[0].name)} as at the other, so there are "
                "no compliers to describe. Choose an instrument that moves the treatment."
            )

        end = end_of_follow_up(self.risk, self.codes, balanced, cells)
        self.grid = grid = make_grid(sample, self.risk, end, trim, knots)
        self.observed = cells.at(grid.positions)
        self.null = equality.without_effect(self.observed, grid.weights)
        fitted = maximise(self.observed, grid.weights)
        highest = 1.0 if grid.is_complete else float(fitted.cdfs[:NEVER, -1].min())
        self.ranks = default_ranks(highest) if quantiles is None else np.unique(quantiles)
        self.point = self._values(sample.weights, cells, fitted)

        is_weighted = bool(sample.covariates or np.ptp(sample.weights) > 0)
        self.findings = Findings(
            sample=sample,
            grid=grid,
            ranks=self.ranks,
            highest_rank=highest,
            encouraging=encouraging,
            propensity=self.propensity,
            codes=self.codes,
            balanced=balanced,
            cells=self.observed,
            fitted=fitted,
            normal_cdfs=(
                normal_mixture(sample.time, self.codes, balanced, cells, grid.knots)
                if grid.is_complete
                else None
            ),
            statistics=equality.statistics(self.observed, grid.weights, len(sample)),
            is_recentred=is_weighted or sample.is_censored or sample.clusters is not None,
            test_replicates=test_replicates,
        )

    def _balanced(self, weights: FloatArray) -> FloatArray:
        if self.propensity is None:
            return weights
        return self.propensity.refit(weights).balanced(weights)

    def _cells(self, balanced: FloatArray) -> Cells:
        """The cells at every distinct time."""
        masses = np.bincount(self.codes, balanced, 4) / balanced.sum()
        return Cells(masses, group_cdfs(self.risk.slot, self.event, self.codes, balanced, 4))

    def estimate(self, weights: FloatArray) -> Values:
        grid, cells = self.grid, self._cells(self._balanced(weights))
        if not cells.has_compliers:
            raise ReplicateError
        fitted = maximise(cells.at(grid.positions), grid.weights, tolerance=ROUGH)
        return self._values(weights, cells, fitted)

    def _values(self, weights: FloatArray, cells: Cells, fitted: Maximum) -> Values:
        grid = self.grid
        as_treated = group_cdfs(self.risk.slot, self.event, self.treatment, weights, 2)
        naive = as_treated[:, grid.positions]
        return {
            "shares": fitted.shares,
            "converged": np.array(float(fitted.converged)),
            "iv cdfs": np.where(cells.masses[:, None] > 0, fitted.cdfs, np.nan),
            "iv quantiles": self._quantiles(fitted.cdfs, cells.cdfs),
            # The plug-in needs no knots, so its means take in the whole of both tails.
            "iv means": cells.unmix(grid.means(cells.cdfs)[:, None])[:NEVER, 0],
            "naive cdfs": naive,
            "naive quantiles": self._quantiles(naive, as_treated),
            "naive means": grid.means(as_treated),
        }

    def _quantiles(self, cdfs: FloatArray, guides: FloatArray) -> FloatArray:
        return np.array([self.grid.quantiles(cdfs[row], guides[row], self.ranks) for row in (0, 1)])

    def null_statistics(self, random: np.random.Generator) -> FloatArray:
        try:
            cells = self._null_cells(random)
        except ReplicateError:
            return np.full(len(equality.TEST_NAMES), np.nan)
        return equality.statistics(cells, self.grid.weights, len(self.sample))

    def _null_cells(self, random: np.random.Generator) -> Cells:
        if not self.findings.is_recentred:
            return equality.drawn_from(self.null, self.arm_rows, random)
        weights = resampled_weights(self.sample.weights, self.sample.clusters, random)
        resampled = self._cells(self._balanced(weights)).at(self.grid.positions)
        if not resampled.arm_masses.all():
            raise ReplicateError
        return equality.recentred(resampled, self.observed, self.null)

    def summarise(self, evidence: Evidence, settings: Settings) -> Summary:
        return summary(self.findings, evidence)


def _encouraging_level(sample: Sample, weights: FloatArray) -> int:
    """The level of the instrument at which more are treated."""
    arm = sample.instruments[0].codes
    take_up = np.bincount(arm, weights * sample.treatments[0].values) / np.bincount(arm, weights)
    return int(take_up[1] >= take_up[0])

"""`ComplierDistributions` prepared for one sample."""

from collections.abc import Sequence

import numpy as np

from ivsurv_core.adjustment import account
from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import FloatArray
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.bootstrap import resampled_weights
from ivsurv_core.models.base import (
    Estimator,
    Evidence,
    ReplicateError,
    Settings,
    Summary,
    Values,
    balanced,
)
from ivsurv_core.models.complier import equality
from ivsurv_core.models.complier.answer import ComplierDetails
from ivsurv_core.models.complier.cells import ARM, NEVER, Cells, GroupCurves, cell_codes
from ivsurv_core.models.complier.findings import Findings
from ivsurv_core.models.complier.grid import default_ranks, end_of_follow_up, make_grid
from ivsurv_core.models.complier.likelihood import ROUGH, Maximum, maximise
from ivsurv_core.models.complier.mixture import normal_mixture
from ivsurv_core.models.complier.summary import summary
from ivsurv_core.notes import quoted
from ivsurv_core.survival.risk_sets import RiskSets


class ComplierEstimator(Estimator[ComplierDetails]):
    def __init__(
        self,
        adjustment: Adjustment,
        quantiles: Sequence[float] | None,
        trim: float,
        knots: int,
        test_replicates: int,
    ) -> None:
        self.sample = sample = adjustment.sample
        self.null_replicates, self.groups = test_replicates, adjustment.groups(2)
        self.account = account.of_groups(adjustment, self.groups)
        self.account += account.of_censoring(adjustment.follow_up, within_cells=True)
        self.risk = risk = RiskSets.of(sample.time, sample.cause)
        arm, treatment, weights = (
            self.groups.arms.codes,
            sample.treatments[0].codes,
            self.groups.point,
        )
        take_up = np.bincount(arm, weights * treatment) / np.bincount(arm, weights)
        encouraging = int(take_up[1] >= take_up[0])
        self.codes = cell_codes(arm == encouraging, treatment == 1)
        self.arm_rows = np.bincount(ARM[self.codes])
        strata = adjustment.follow_up.strata(sample, self.codes)
        self._by_cell = GroupCurves(
            risk, self.codes, 4, Censoring(sample.time, sample.cause, strata)
        )
        self._as_treated = GroupCurves(
            risk, treatment, 2, Censoring(sample.time, sample.cause, treatment)
        )
        cells = self._cells(weights)
        if not cells.has_compliers:
            raise ModelError(
                f"In all {len(sample):,} rows, {quoted(sample.treatments[0].name)} is as common at "
                f"one value of {quoted(self.groups.arms.name)} as at the other, so there are "
                "no compliers to describe. Choose an instrument that moves the treatment."
            )

        end = end_of_follow_up(risk, self._by_cell.censoring, self.codes, weights, cells)
        self.grid = grid = make_grid(sample, self.risk, end, trim, knots)
        self.observed = cells.at(grid.positions)
        self.null = equality.without_effect(self.observed, grid.weights)
        fitted = maximise(self.observed, grid.weights)
        highest = 1.0 if grid.is_complete else float(fitted.cdfs[:NEVER, -1].min())
        self.ranks = default_ranks(highest) if quantiles is None else np.unique(quantiles)
        self.point = self._values(sample.weights, cells, fitted)

        is_weighted = bool(self.groups.balancing or np.ptp(sample.weights) > 0)
        self.findings = Findings(
            sample=sample,
            grid=grid,
            ranks=self.ranks,
            highest_rank=highest,
            encouraging=encouraging,
            instrument=self.groups.arms,
            codes=self.codes,
            balanced=weights,
            cells=self.observed,
            fitted=fitted,
            normal_cdfs=(
                normal_mixture(sample.time, self.codes, weights, cells, grid.knots)
                if grid.is_complete
                else None
            ),
            statistics=equality.statistics(self.observed, grid.weights, len(sample)),
            is_recentred=is_weighted or not grid.is_complete or sample.clusters is not None,
            test_replicates=test_replicates,
        )

    def _cells(self, weights: FloatArray) -> Cells:
        """The cells at every distinct time, under balanced weights."""
        return Cells(
            np.bincount(self.codes, weights, 4) / weights.sum(), self._by_cell.cdfs(weights)
        )

    def estimate(self, weights: FloatArray) -> Values:
        grid, cells = self.grid, self._cells(balanced(self.groups, weights))
        if not cells.has_compliers:
            raise ReplicateError
        fitted = maximise(cells.at(grid.positions), grid.weights, tolerance=ROUGH)
        return self._values(weights, cells, fitted)

    def _values(self, weights: FloatArray, cells: Cells, fitted: Maximum) -> Values:
        grid = self.grid
        as_treated = self._as_treated.cdfs(weights)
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
        resampled = self._cells(balanced(self.groups, weights)).at(self.grid.positions)
        if not resampled.arm_masses.all():
            raise ReplicateError
        return equality.recentred(resampled, self.observed, self.null)

    def summarise(self, evidence: Evidence, settings: Settings) -> Summary[ComplierDetails]:
        return summary(self.findings, evidence)

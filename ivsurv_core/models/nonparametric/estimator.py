"""Aalen-Johansen curves in each cell, and the system solved once for each cause."""

from collections.abc import Sequence

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, step_at
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.base import Control, Estimator, Evidence, Settings, Summary, Values
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.models.discrete.defiers import checked_positions, net_compliers
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.discrete.solver import Solution, solve
from ivsurv_core.models.discrete.strata import Strata, Tabulation
from ivsurv_core.models.nonparametric.identification import Range, outer_set
from ivsurv_core.models.nonparametric.summary import Layout, summarise
from ivsurv_core.survival.risk_sets import RiskSets

MOST_KNOTS = 200


class NonparametricEstimator(Estimator):
    def __init__(self, sample: Sample, quantiles: Sequence[float] | None) -> None:
        self._sample = sample
        cells = Cells.of(sample)
        self._grid = grid = TimeGrid.of(sample, MOST_KNOTS)
        self._by_cell = Strata(sample, grid, cells.codes, cells.shape)
        self._by_level = Strata(sample, grid, cells.treatment.codes, (1, cells.shape[1]))

        table, pooled = (
            self._by_cell.tabulate(sample.weights),
            self._by_level.tabulate(sample.weights),
        )
        # A replicate that misses a cell's last rows holds its curve flat, as for Kaplan-Meier.
        self._limits = np.minimum(table.limits(), _well_followed(sample, cells, grid))
        self._checked = [checked_positions(each) for each in table.incidence]
        ended = table.incidence.sum(axis=(0, 1))[np.arange(cells.shape[1]), self._limits]
        hidden = 1 - ended / table.totals.sum(axis=0)
        shares = np.bincount(sample.cause, sample.weights)[1:] / sample.weights.sum()
        events = shares * sample.effective_rows
        self._ranges = [
            Range.of(solution, count, hidden, sample.has_competing_causes, quantiles)
            for solution, count in zip(self._solutions(table), events, strict=True)
        ]
        self.point = self.estimate(sample.weights)
        self._layout = Layout(sample, cells, grid, self._ranges, events, pooled.limits())

    def estimate(self, weights: FloatArray) -> Values:
        table, pooled = self._by_cell.tabulate(weights), self._by_level.tabulate(weights)
        arm_totals = table.totals.sum(axis=1)[:, None, None]
        shares = table.incidence / np.where(arm_totals > 0, arm_totals, 1.0)
        level_totals = pooled.totals[0, :, None]
        naive = pooled.incidence[:, 0] / np.where(level_totals > 0, level_totals, np.nan)
        solutions, times = self._solutions(table), self._grid.times
        values = {
            "iv_incidence": np.array([self._incidence(each) for each in solutions]),
            "naive_incidence": naive[..., self._grid.shown],
        }
        for cause, (solution, span) in enumerate(zip(solutions, self._ranges, strict=True)):
            own = Solution.observed(naive[cause])
            values[f"iv_quantile_{cause}"] = solution.quantiles(span.ranks, times)
            values[f"naive_quantile_{cause}"] = own.quantiles(span.ranks, times)
            values[f"bounds_{cause}"] = outer_set(
                shares[cause], self._limits, solution, span, times
            )
            values[f"compliers_{cause}"] = net_compliers(
                table.incidence[None, cause],
                table.totals[None],
                self._limits[None],
                self._checked[cause],
            )
        return values

    def controls(self) -> tuple[Control, ...]:
        labels = self._sample.cause_labels
        return (Control("cause", "Cause", labels[0], labels),) if len(labels) > 1 else ()

    def summarise(self, evidence: Evidence, settings: Settings) -> Summary:
        labels = self._sample.cause_labels
        return summarise(
            self._layout, evidence, labels.index(str(settings.get("cause", labels[0])))
        )

    def _solutions(self, table: Tabulation) -> list[Solution]:
        return [solve(each, table.totals, self._limits) for each in table.incidence]

    def _incidence(self, solution: Solution) -> FloatArray:
        """Past a level's reach its incidence exceeds the identified ranks, so it is infinite."""
        shown = self._grid.shown
        beyond = np.where(solution.ends > 0, np.inf, np.nan)[:, None]
        return np.where(shown <= solution.reach[:, None], solution.cdf[:, shown], beyond)


def _well_followed(sample: Sample, cells: Cells, grid: TimeGrid) -> IntArray:
    """Each level's last position with a chance of follow-up of at least one in root n.

    Later, one event stands for so many people that it could throw the end of the range far past
    the true one.
    """
    risk_sets, knots = RiskSets.of(sample.time, sample.cause), []
    just_before = np.nextafter(grid.knots, -np.inf)
    for level in range(cells.shape[1]):
        followed = risk_sets.censoring_survival(sample.weights * (cells.treatment.codes == level))
        chance = step_at(risk_sets.times, followed, just_before, 1.0)
        knots.append(np.sum(chance >= sample.effective_rows**-0.5))
    return np.array(knots) * grid.steps

"""Each cell's incidence in the whole population: balanced, and weighted for censoring."""

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import FloatArray, IntArray, step_at
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.discrete.strata import NEGLIGIBLE_SHARE, Strata, Tabulation
from ivsurv_core.survival.risk_sets import RiskSets


class MarginalCells:
    """`limits` is each level's last known position, which replicates keep.

    So a replicate that misses a cell's last rows holds its curve flat, as Kaplan-Meier does.
    """

    def __init__(self, adjustment: Adjustment, cells: Cells, grid: TimeGrid) -> None:
        sample, self.groups = adjustment.sample, adjustment.groups()
        strata = adjustment.follow_up.strata(sample, cells.codes)
        self._strata = Strata(sample, grid, cells.codes, cells.shape, censoring_strata=strata)
        self.point = self._strata.tabulate(self.groups.point)
        self.limits = np.minimum(self.point.limits(), _well_followed(sample, cells, grid))
        if adjustment.follow_up.score is not None:
            self.limits = np.minimum(self.limits, self._all_strata_followed(cells, grid))

    def tabulate(self, weights: FloatArray) -> Tabulation:
        """Of a stack of replicates. One that cannot be balanced has no weight in any cell."""
        return self._strata.tabulate(self.groups.weights(weights))

    def _all_strata_followed(self, cells: Cells, grid: TimeGrid) -> IntArray:
        endings, cell_of = self._strata.endings(self.groups.point)
        tolerated = np.repeat(NEGLIGIBLE_SHARE * self.point.totals.sum(axis=1), cells.shape[1])
        ends = [endings.horizon(most, cell_of == cell) for cell, most in enumerate(tolerated)]
        times = np.reshape(ends, cells.shape).min(axis=0)
        return np.searchsorted(grid.knots, times, side="right") * grid.steps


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

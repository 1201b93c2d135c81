"""One method's coefficients along the ranks: the point estimate, and replicates of it."""

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.quantile import identification
from ivsurv_core.models.quantile.censoring import Censoring
from ivsurv_core.models.quantile.identification import Coverage
from ivsurv_core.models.quantile.moments import Moments
from ivsurv_core.models.quantile.search import Search
from ivsurv_core.models.quantile.solver import Equations

REPLICATE_STAGES = np.array([3.0, 1.7, 1.0])
REPLICATE_TOLERANCE = 0.01


class Path:
    """Attributes have one entry for each of `ranks`, identified or not."""

    def __init__(
        self,
        sample: Sample,
        regressors: FloatArray,
        moments: Moments,
        censoring: Censoring,
        ranks: FloatArray,
        on_grid: BoolArray,
    ) -> None:
        self.ranks, self.regressors, self.moments = ranks, regressors, moments
        with np.errstate(divide="ignore"):
            self.log_time, horizon = np.log(sample.time), np.log(censoring.horizon)
        self.groups = identification.level_codes(sample.treatments, len(sample))
        self.group_count = int(self.groups.max()) + 1
        self.equations = self._equations(sample.weights, censoring.masses(sample.weights))
        search = Search(self.equations, sample.distinct_rows)
        self.solutions = [search.at(rank) for rank in ranks]
        self.coverages = [
            Coverage.of(
                regressors @ each.coefficients > horizon + identification.GRIP * each.bandwidth,
                self._sides(self.equations, each.coefficients, each.bandwidth),
                self.groups,
                sample.weights,
            )
            for each in self.solutions
        ]
        self.identified = identification.identified(
            ranks, self.coverages, on_grid, sample.distinct_rows
        )

    def point(self, wanted: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Coefficients (ranks, terms), NaN where not identified, and sides (ranks, groups)."""
        coefficients = np.array([each.coefficients for each in self.solutions])
        coefficients[~(wanted & self.identified)] = np.nan
        return coefficients, np.zeros((len(self.ranks), self.group_count))

    def replicate(
        self, wanted: BoolArray, weights: FloatArray, masses: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Like `point`, under other weights. The sides say which groups ran out of range."""
        equations = self._equations(weights, masses)
        coefficients, sides = self.point(wanted)
        for index in np.flatnonzero(wanted & self.identified):
            width = self.solutions[index].bandwidth
            coefficients[index], _ = equations.solve(
                self.ranks[index],
                coefficients[index],
                width * REPLICATE_STAGES,
                REPLICATE_TOLERANCE,
            )
            sides[index] = self._sides(equations, coefficients[index], width)
        return coefficients, sides

    def _equations(self, weights: FloatArray, masses: FloatArray) -> Equations:
        return Equations.of(self.log_time, self.regressors, self.moments, weights, masses)

    def _sides(self, equations: Equations, solution: FloatArray, width: float) -> FloatArray:
        return identification.stranded(equations, solution, width, self.groups, self.group_count)

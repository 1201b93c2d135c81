"""One method's coefficients along the ranks: the point estimate, and replicates of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.models.quantile import identification
from ivsurv_core.models.quantile.censoring import Censoring
from ivsurv_core.models.quantile.identification import Reach
from ivsurv_core.models.quantile.moments import Moments
from ivsurv_core.models.quantile.search import Search, Solution
from ivsurv_core.models.quantile.solver import Equations

REPLICATE_STAGES = np.array([3.0, 1.7, 1.0])
REPLICATE_TOLERANCE = 0.01


class Path:
    """`solutions` and `reaches` follow `ranks`, but stop just past the identified range."""

    def __init__(
        self,
        sample: Sample,
        regressors: FloatArray,
        moments: Moments,
        censoring: Censoring,
        ranks: FloatArray,
        on_grid: BoolArray,
        most_shift: float,
    ) -> None:
        self.ranks, self.regressors, self.moments = ranks, regressors, moments
        with np.errstate(divide="ignore"):
            self.log_time, horizon = np.log(sample.time), np.log(censoring.horizon)
        self.groups = identification.level_codes(sample.treatments, len(sample))
        self.group_count = int(self.groups.max()) + 1
        self.equations = self._equations(sample.weights, censoring.masses(sample.weights))
        search = Search(self.equations, ranks, sample.distinct_rows)
        shares = sample.weights / sample.weights.sum()
        variance = moments.gram(shares) / sample.distinct_rows
        self.solutions: list[Solution] = []
        self.reaches: list[Reach] = []

        def climb() -> Iterator[Reach]:
            for index, rank in enumerate(ranks):
                self.solutions.append(solution := search.at(index))
                self.reaches.append(
                    self._reach(solution, horizon, shares, rank * (1 - rank) * variance)
                )
                yield self.reaches[-1]

        self.identified = identification.identified(ranks, climb(), on_grid, most_shift)

    def padded(self, values: Sequence[float]) -> FloatArray:
        """One value for each solution, followed by zeros for the ranks that were not tried."""
        return np.pad(np.array(values, dtype=float), (0, len(self.ranks) - len(values)))

    def _reach(
        self, solution: Solution, horizon: FloatArray, shares: FloatArray, variance: FloatArray
    ) -> Reach:
        coefficients, width = solution.coefficients, solution.bandwidth
        is_beyond = self.regressors @ coefficients > horizon + identification.GRIP * width
        beyond = identification.share_beyond(is_beyond, self.groups, shares)
        sides = self._sides(self.equations, coefficients, width)
        # A wider window than the fit's own keeps the derivatives from being mostly noise.
        derivatives = self.equations.derivatives(coefficients, REPLICATE_STAGES[0] * width)
        return Reach(
            beyond=float(beyond[0]),
            beyond_moments=self.moments.of(shares * is_beyond),
            sensitivity=identification.sensitivity(derivatives, variance),
            is_too_high=bool(beyond.max() > identification.MOST_BEYOND or sides.max() > 0),
            is_too_low=bool(sides.min() < 0),
        )

    def point(self, wanted: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Coefficients (ranks, terms), NaN where not identified, and sides (ranks, groups)."""
        coefficients = np.full((len(self.ranks), self.regressors.shape[1]), np.nan)
        for index in np.flatnonzero(wanted & self.identified):
            coefficients[index] = self.solutions[index].coefficients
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

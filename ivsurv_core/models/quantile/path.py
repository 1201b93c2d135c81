"""One method's coefficients along the ranks: the point estimate, and replicates of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.models.quantile import identification
from ivsurv_core.models.quantile.censoring import EventMasses
from ivsurv_core.models.quantile.identification import Reach, stranded_sides
from ivsurv_core.models.quantile.moments import Moments
from ivsurv_core.models.quantile.search import Search, Solution
from ivsurv_core.models.quantile.solver import Equations, descend

REPLICATE_STAGES = np.array([3.0, 1.7, 1.0])
REPLICATE_TOLERANCE = 0.01


class Fits(NamedTuple):
    """Each has one row a rank."""

    coefficients: FloatArray  # of the orthonormal regressors; NaN where not identified
    sides: FloatArray  # where each group of the treatments ran out of range
    runaways: FloatArray  # of each term: 0, or infinite or NaN if its covariate level ran out


class Path:
    """`solutions` and `reaches` follow `ranks`, but stop just past the identified range."""

    def __init__(
        self,
        sample: Sample,
        regressors: FloatArray,
        moments: Moments,
        masses: EventMasses,
        ranks: FloatArray,
        on_grid: BoolArray,
        most_shift: float,
    ) -> None:
        self.ranks, self.regressors, self.moments = ranks, regressors, moments
        with np.errstate(divide="ignore"):
            self.log_time, horizon = np.log(sample.time), np.log(masses.horizon)
        self.groups = identification.level_codes(sample.treatments, len(sample))
        self.group_count = int(self.groups.max()) + 1
        self.covariates = sample.covariates
        self.covariate_groups = identification.level_codes(sample.covariates, len(sample))
        self.equations = self._equations(sample.weights, masses(sample.weights))
        search = Search(self.equations, ranks, sample.effective_rows)
        shares = sample.weights / sample.weights.sum()
        variance = moments.gram(shares) / sample.effective_rows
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
        self._starts = np.array([each.coefficients for each in self.solutions])
        self._widths = np.array([each.bandwidth for each in self.solutions])

    def padded(self, values: Sequence[float]) -> FloatArray:
        """One value for each solution, followed by zeros for the ranks that were not tried."""
        return np.pad(np.array(values, dtype=float), (0, len(self.ranks) - len(values)))

    def _reach(
        self, solution: Solution, horizon: FloatArray, shares: FloatArray, variance: FloatArray
    ) -> Reach:
        coefficients, width = solution.coefficients, solution.bandwidth
        # Where others are followed for longer, their events hold a fit just past a row's horizon.
        grip = np.where(horizon < horizon.max(), 0.0, identification.GRIP * width)
        is_beyond = self.regressors @ coefficients > horizon + grip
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

    def point(self, wanted: BoolArray) -> Fits:
        fits = self._empty()
        for index in np.flatnonzero(wanted & self.identified):
            solution = self.solutions[index]
            fits.coefficients[index] = solution.coefficients
            fits.runaways[index] = self._runaways(
                self.equations, solution.coefficients, solution.bandwidth
            )
        return fits

    def replicate(self, wanted: BoolArray, weights: FloatArray, masses: FloatArray) -> Fits:
        """Like `point`, under other weights."""
        equations, fits = self._equations(weights, masses), self._empty()
        indices = np.flatnonzero(wanted & self.identified)
        _refit(
            equations.log_time, equations.masses, equations.regressors, equations.pattern,
            equations.basis, equations.totals, equations.rows, self.groups, indices, self.ranks,
            self._starts, self._widths, fits.coefficients, fits.sides,
        )  # fmt: skip
        if self.covariate_groups.shape[1] > 1:
            for index in indices:
                found, width = fits.coefficients[index], self._widths[index]
                fits.runaways[index] = self._runaways(equations, found, width)
        return fits

    def _empty(self) -> Fits:
        shape = len(self.ranks), self.regressors.shape[1]
        return Fits(np.full(shape, np.nan), np.zeros((shape[0], self.group_count)), np.zeros(shape))

    def _runaways(self, equations: Equations, solution: FloatArray, width: float) -> FloatArray:
        runaways = np.zeros(len(solution))
        if self.covariate_groups.shape[1] == 1:
            return runaways
        count = 1 + sum(len(each.levels) for each in self.covariates)
        sides = identification.stranded(equations, solution, width, self.covariate_groups, count)
        term, group = len(solution) - len(terms_of(self.covariates)), 1
        with np.errstate(invalid="ignore"):
            shifts = np.where(sides == 0, 0.0, sides * np.inf)
            for variable in self.covariates:
                if variable.is_factor:
                    reference, *others = shifts[group : group + len(variable.levels)]
                    runaways[term : term + len(others)] = np.subtract(others, reference)
                    runaways[0] += reference
                term, group = term + len(variable.terms), group + len(variable.levels)
        return runaways

    def _equations(self, weights: FloatArray, masses: FloatArray) -> Equations:
        return Equations.of(self.log_time, self.regressors, self.moments, weights, masses)

    def _sides(self, equations: Equations, solution: FloatArray, width: float) -> FloatArray:
        return identification.stranded(equations, solution, width, self.groups, self.group_count)


@kernel
def _refit(
    log_time: FloatArray,
    masses: FloatArray,
    regressors: FloatArray,
    pattern: IntArray,
    basis: FloatArray,
    totals: FloatArray,
    rows: IntArray,
    groups: IntArray,
    indices: IntArray,
    ranks: FloatArray,
    starts: FloatArray,
    widths: FloatArray,
    coefficients: FloatArray,
    sides: FloatArray,
) -> None:
    """Solve at each of the ranks in `indices`, in one call so that threads seldom meet."""
    target, bandwidths = np.zeros(len(totals)), np.zeros(len(REPLICATE_STAGES))
    for index in indices:
        found = coefficients[index]
        for term in range(len(found)):
            found[term] = starts[index, term]
        for moment in range(len(totals)):
            target[moment] = ranks[index] * totals[moment]
        for stage in range(len(bandwidths)):
            bandwidths[stage] = widths[index] * REPLICATE_STAGES[stage]
        descend(
            log_time,
            masses,
            regressors,
            pattern,
            basis,
            target,
            found,
            bandwidths,
            REPLICATE_TOLERANCE,
        )
        own = stranded_sides(
            log_time, regressors, rows, found, widths[index], groups, sides.shape[1]
        )
        for group in range(len(own)):
            sides[index, group] = own[group]

"""What is minimised: the residuals' distance from the model, and the naive log-likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.models.timing import kernels
from ivsurv_core.models.timing.families import Family
from ivsurv_core.models.timing.hazards import PHASE_PARAMETERS

# The paper's grid runs between these quantiles of the unit exponential.
LOWEST_RESIDUAL, HIGHEST_RESIDUAL = -np.log1p(-np.array([0.025, 0.975]))
GRID_POINTS = 24
BANDWIDTH = 1.5 * (HIGHEST_RESIDUAL - LOWEST_RESIDUAL) / (GRID_POINTS - 1)
HIGHEST_TOP = float(HIGHEST_RESIDUAL + BANDWIDTH)
WIDEST_RISK = 12.0  # log relative risk
RISK_STEP = 1 / 16  # between the tabulated ones
COVARIATE_WEIGHT = 4.0  # of their moments, which the instrument's should not bend
LOG_OF_ZERO = -1e4  # finite, so that a derivative of 0 times it is 0
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


class Quadratic(NamedTuple):
    """An objective near one point."""

    value: float
    gradient: FloatArray
    curvature: FloatArray  # positive semi-definite


@dataclass(frozen=True, eq=False)
class Spells:
    """The rows, in log multiples of a typical duration so that the unit of time is irrelevant."""

    log_switch: FloatArray  # when the untreated part ended: at the start of treatment, or the exit
    log_exit: FloatArray
    event: BoolArray
    covariates: FloatArray  # standardised; both hazards are multiplied by exp(covariates . gamma)

    @classmethod
    def of(
        cls,
        start: FloatArray,
        time: FloatArray,
        event: BoolArray,
        unit: float,
        covariates: FloatArray | None = None,
    ) -> "Spells":
        with np.errstate(divide="ignore"):
            log_start, log_exit = np.log(start / unit), np.log(time / unit)
        covariates = np.empty((len(time), 0)) if covariates is None else covariates
        return cls(np.clip(log_start, LOG_OF_ZERO, log_exit), log_exit, event, covariates)

    def __getitem__(self, rows: IntArray) -> "Spells":
        return Spells(
            self.log_switch[rows], self.log_exit[rows], self.event[rows], self.covariates[rows]
        )

    def log_risk(self, parameters: FloatArray) -> FloatArray:
        return np.clip(self.covariates @ parameters[PHASE_PARAMETERS:], -WIDEST_RISK, WIDEST_RISK)

    def residuals(self, family: Family, parameters: FloatArray) -> FloatArray:
        table = family.cumulative_table
        return kernels.residuals(table, parameters, self.log_switch, self.log_exit)

    def log_hazards(self, family: Family, parameters: FloatArray) -> FloatArray:
        table = family.log_hazard_table
        return kernels.log_hazards(table, parameters, self.log_switch, self.log_exit)


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced values of the residual, and the half-width over which each is smoothed."""

    points: FloatArray
    bandwidth: float

    @classmethod
    def up_to(cls, top: float) -> "Grid":
        """The paper's grid, shrunk until no residual above `top` counts."""
        points = np.linspace(LOWEST_RESIDUAL, HIGHEST_RESIDUAL, GRID_POINTS)
        shrink = top / HIGHEST_TOP
        return cls(shrink * points, shrink * BANDWIDTH)

    @property
    def top(self) -> float:
        return float(self.points[-1] + self.bandwidth)

    @cached_property
    def expected(self) -> FloatArray:
        """The unit exponential's CDF, smoothed as the data are, so smoothing adds no bias."""
        return np.asarray(self._smoothed_cdf(np.ones(1))[0])

    @cached_property
    def expected_by_risk(self) -> FloatArray:
        """The same for each tabulated relative risk, shape (risks, points)."""
        steps = round(WIDEST_RISK / RISK_STEP)
        return self._smoothed_cdf(np.exp(RISK_STEP * np.arange(-steps, steps + 2)))

    def _smoothed_cdf(self, risks: FloatArray) -> FloatArray:
        half = (np.minimum(self.points / self.bandwidth, 1.0)[:, None] + 1) / 2
        gap = half * (NODES + 1) - 1
        cdf = -np.expm1(risks[:, None, None] * (self.bandwidth * gap - self.points[:, None]))
        return np.asarray((half * 0.75 * (1 - gap**2) * cdf) @ NODE_WEIGHTS)


class Distance:
    """How far the residuals are from unit exponential and independent of the instrument.

    The paper's (10) is the mean over instrument values `w` and grid points `u` of

        p(u) * (P(residual <= u, W <= w) - (1 - exp(-u)) * P(W <= w))^2.

    Here `p(u) = 1 / (1 - exp(-u))` is the Anderson-Darling weight, and the distance is averaged
    over the two directions in which the instrument can be cumulated.

    With covariates, a row's residual is expected to be exponential at its own relative risk, and
    each covariate adds the moment that it is unrelated to how early the residual falls.

    Args:
        shares: Row weights that add up to 1.
        censoring_weights: `event / G(time-)`.
        block: Each row's place in the order of the instrument.
    """

    def __init__(
        self,
        family: Family,
        grid: Grid,
        spells: Spells,
        shares: FloatArray,
        censoring_weights: FloatArray,
        block: IntArray,
    ) -> None:
        mass = shares * censoring_weights
        rows = np.flatnonzero(mass)
        self._family, self._grid = family, grid
        self._spells, self._mass, self._block = spells[rows], mass[rows], block[rows]
        self._everybody, self._shares, self._every_block = spells, shares, block
        block_shares = np.bincount(block, shares)
        self._expected = np.outer(block_shares, grid.expected)
        self._point_weights = -1 / np.expm1(-grid.points)[:, None] / len(grid.points)
        # For each pair of blocks, the share of the thresholds that count both, in each direction.
        up_to = np.cumsum(block_shares)
        onwards = up_to[-1] - up_to + block_shares
        self._overlap = (np.minimum.outer(up_to, up_to) + np.minimum.outer(onwards, onwards)) / 2

    def __call__(self, parameters: FloatArray) -> Quadratic:
        residuals = self._spells.residuals(self._family, parameters)
        products = self._products(self._moments(parameters, residuals))
        if len(parameters) > PHASE_PARAMETERS:
            moments = self._covariate_moments(parameters, residuals)
            products += COVARIATE_WEIGHT * moments.T @ moments
        return Quadratic(products[0, 0], 2 * products[0, 1:], 2 * products[1:, 1:])

    def gaps(self, parameters: FloatArray) -> FloatArray:
        """Observed less expected mass, for each block and grid point."""
        return self._moments(parameters, self._spells.residuals(self._family, parameters))[..., 0]

    def size_of(self, gaps: FloatArray) -> float:
        return float(self._products(gaps[..., None])[0, 0])

    def _moments(self, parameters: FloatArray, residuals: FloatArray) -> FloatArray:
        grid, everybody = self._grid, self._everybody
        moments = kernels.shares_below(
            residuals, self._mass, self._block, len(self._expected), grid.points, grid.bandwidth
        )
        if len(parameters) == PHASE_PARAMETERS:
            moments[..., 0] -= self._expected
            return moments
        places = (everybody.log_risk(parameters) + WIDEST_RISK) / RISK_STEP
        expected = kernels.expected_below(
            grid.expected_by_risk, places, everybody.covariates, self._shares, self._every_block,
            len(self._expected),
        ).transpose(0, 2, 1)  # fmt: skip
        moments[..., 0] -= expected[..., 0]
        return np.concatenate([moments, -expected[..., 1:] / RISK_STEP], axis=-1)

    def _covariate_moments(self, parameters: FloatArray, residuals: FloatArray) -> FloatArray:
        """Against `max(1 - residual / top, 0)`; shape (covariates, the value and its slopes)."""
        top, covariates = self._grid.top, self._everybody.covariates
        earliness = -residuals / top
        earliness[:, 0] += 1
        seen = self._spells.covariates.T @ (
            earliness * (self._mass * (earliness[:, 0] > 0))[:, None]
        )
        reach = top * np.exp(self._everybody.log_risk(parameters))
        mean_survival = -np.expm1(-reach) / reach
        seen[:, 0] -= (self._shares * (1 - mean_survival)) @ covariates
        slopes = (covariates.T * (self._shares * (mean_survival - np.exp(-reach)))) @ covariates
        return np.hstack([seen, -slopes])

    def _products(self, moments: FloatArray) -> FloatArray:
        """Inner products of the columns of `moments`, shape (blocks, points, columns)."""
        blocks, _, columns = moments.shape
        weighted = self._overlap @ (moments * self._point_weights).reshape(blocks, -1)
        return weighted.reshape(-1, columns).T @ moments.reshape(-1, columns)


class NaiveLoss:
    """Minus the log-likelihood, were the start of treatment unrelated to the duration."""

    def __init__(self, family: Family, spells: Spells, shares: FloatArray) -> None:
        rows = np.flatnonzero(shares)
        events = rows[spells.event[rows]]
        self._family = family
        self._spells, self._shares = spells[rows], shares[rows]
        self._events, self._event_shares = spells[events], shares[events]

    def __call__(self, parameters: FloatArray) -> Quadratic:
        spells, events = self._spells, self._events
        log_hazards = np.hstack([events.log_hazards(self._family, parameters), events.covariates])
        log_hazards[:, 0] += events.log_risk(parameters)
        residuals = spells.residuals(self._family, parameters)
        risks = self._shares * np.exp(spells.log_risk(parameters))
        exposure = np.append(risks @ residuals, (risks * residuals[:, 0]) @ spells.covariates)
        loss, scores = exposure - self._event_shares @ log_hazards, log_hazards[:, 1:]
        return Quadratic(loss[0], loss[1:], (scores.T * self._event_shares) @ scores)

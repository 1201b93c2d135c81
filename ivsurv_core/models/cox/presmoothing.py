"""Presmoothing in three steps: Beran's curves, the structural distributions, Cox on proxies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import FloatArray, IntArray, step_at
from ivsurv_core.models.base import ReplicateError, Values
from ivsurv_core.models.cox import proxies
from ivsurv_core.models.cox.base import LEAST_AT_RISK, REPLICATE_TOLERANCE, CoxEstimator
from ivsurv_core.models.cox.mixing import unmixed
from ivsurv_core.models.cox.strength import window_notes
from ivsurv_core.models.cox.summary import Reach
from ivsurv_core.models.cox.windows import Windows
from ivsurv_core.models.discrete.defiers import checked_positions, net_compliers
from ivsurv_core.models.discrete.solver import solve
from ivsurv_core.models.discrete.strata import Strata, Tabulation
from ivsurv_core.survival.cox import STEP_TOLERANCE, CoxFit, Ties

UNMIXING_ROUNDS = 2  # each leaves a tenth or less of the flattening


class PresmoothingEstimator(CoxEstimator):
    def __init__(
        self,
        adjustment: Adjustment,
        bandwidth: float | None,
        upper_rank: float | None,
        ties: Ties,
        proxy_seed: int | None,
    ) -> None:
        """`proxy_seed` is None for deterministic proxies."""
        super().__init__(adjustment, ties)
        sample, cells, self._upper_rank = self.sample, self.cells, upper_rank
        self._windows = windows = Windows.of(sample, cells, bandwidth)
        arms, levels = cells.shape
        cell = windows.window * arms * levels + cells.codes[windows.row]
        self._strata = Strata(sample, self.grid, cell, (windows.count, arms, levels), windows.row)
        self._arm = cells.instrument.codes[windows.row]
        self._drawn = None if proxy_seed is None else self._draw_proxies(proxy_seed)

        table = self._tabulate(sample.weights)
        self._checked = checked_positions(table.incidence)
        structure, causal = self._causal_fit(table, sample.weights, None)
        if not causal.converged:
            raise self.no_solution()
        self.point = self._values(table, structure, causal) | self.naive_values()
        self.reach = self._reach(structure)

    def estimate(self, weights: FloatArray) -> Values:
        table = self._tabulate(weights)
        structure, causal = self._causal_fit(table, weights, self.point["iv"])
        if not causal.converged:
            raise ReplicateError
        return self._values(table, structure, causal) | self.naive_values(weights)

    def _reach(self, structure: proxies.Structure) -> Reach:
        windows = self._windows
        shares = structure.shares.reshape(windows.count, -1).sum(axis=1)
        within = self.grid.shown <= structure.reach.reshape(windows.count, -1, 1)
        # A level's curve is drawn where most of the sample has one.
        checked = np.tensordot(shares, within, 1) >= 0.5 - 1e-9
        last = structure.cdf[np.arange(len(structure.cdf)), structure.reach]
        unsolved = float(structure.shares[structure.reach == 0].sum())
        return Reach(
            method="presmoothing",
            # Under proportional hazards, one identified level carries the baseline for all.
            known=np.asarray(checked.any(axis=0)),
            checked=checked,
            last_ranks=shares @ last.reshape(windows.count, -1),
            upper_rank=self._upper_rank,
            notes=tuple(window_notes(self.sample, self.cells, windows, unsolved)),
            windows=windows.count,
            bandwidth=windows.bandwidth,
        )

    def _tabulate(self, weights: FloatArray) -> Tabulation:
        """Beran's curves in every cell of every window."""
        windows = self._windows
        local = weights[windows.row] * windows.kernel
        if not local.any():
            raise ReplicateError
        return self._strata.tabulate(windows.balanced(local, self._arm, self.cells.shape[0]))

    def _causal_fit(
        self, table: Tabulation, weights: FloatArray, start: FloatArray | None
    ) -> tuple[proxies.Structure, CoxFit]:
        windows, levels = self._windows, self.cells.shape[1]
        local = weights[windows.row] * windows.kernel
        structure, fit_proxies = self._structure(table, local), self._proxy_fitter(weights)
        mixed = structure.cdf.reshape(windows.count, -1)
        tolerance = STEP_TOLERANCE if start is None else REPLICATE_TOLERANCE
        fit = fit_proxies(structure, start, tolerance)
        for _ in range(UNMIXING_ROUNDS if windows.smoothed and fit.converged else 0):
            log_risk = self.covariates @ fit.coefficients[levels - 1 :]
            cdf = unmixed(mixed, windows.window, local, log_risk[windows.row])
            structure = replace(structure, cdf=cdf.reshape(structure.cdf.shape))
            fit = fit_proxies(structure, fit.coefficients, tolerance)
        return structure, fit

    def _structure(self, table: Tabulation, local: FloatArray) -> proxies.Structure:
        """Solve the system in each window, given a weight for each of their entries."""
        windows, levels = self._windows, self.cells.shape[1]
        systems = zip(table.incidence[0], table.totals, table.limits(), strict=True)
        solutions = [solve(*system, LEAST_AT_RISK) for system in systems]
        cdf = np.concatenate([each.cdf for each in solutions])
        reach = np.concatenate([each.reach for each in solutions])
        ceilings = np.concatenate([each.ceilings for each in solutions])
        ceilings = np.minimum(ceilings, self._upper_rank or np.inf)
        reach = proxies.reach_within(cdf, reach, ceilings)
        # A window stands for the mean of its rows, not its centre, which would flatten the slope.
        means = [windows.means(column[windows.row], local) for column in self.covariates.T]
        regressors = np.column_stack(
            [
                np.tile(np.eye(levels)[:, 1:], (windows.count, 1)),
                *(np.repeat(each, levels) for each in means),
            ]
        )
        shares = table.totals.sum(axis=1).ravel() / table.totals.sum()
        return proxies.Structure(cdf, reach, regressors, shares)

    def _draw_proxies(self, seed: int) -> tuple[IntArray, IntArray, FloatArray]:
        """Rows, their groups and their ranks. A row keeps its draw in every replicate."""
        windows, rows = self._windows, len(self.sample)
        random = np.random.default_rng(seed)
        # The first entry of a row to ring an exponential clock is drawn by its kernel weight.
        clock = np.argsort(random.exponential(1 / windows.kernel))
        row, first = np.unique(windows.row[clock], return_index=True)
        group = windows.window[clock[first]] * self.cells.shape[1]
        group += self.cells.treatment.codes[row]
        order = np.argsort(group, kind="stable")
        return row[order], group[order], random.random(rows)[row[order]]

    def _proxy_fitter(
        self, weights: FloatArray
    ) -> Callable[[proxies.Structure, FloatArray | None, float], CoxFit]:
        if self._drawn is not None:
            row, group, rank = self._drawn
            return partial(proxies.fit_to_drawn_ranks, group, rank, weights[row])
        uncensored = np.append(1.0, self.risk_sets.censoring_survival(weights))
        at_knots = uncensored[np.searchsorted(self.risk_sets.times, self.grid.knots)]
        followed = np.append(1.0, np.repeat(at_knots, self.grid.steps))
        return partial(proxies.fit_to_all_ranks, followed)

    def _values(self, table: Tabulation, structure: proxies.Structure, causal: CoxFit) -> Values:
        shown = self.grid.shown
        free, fitted = proxies.survival_by_level(structure, causal, self.cells.shape[1])
        return {
            "iv": causal.coefficients,
            "iv_baseline": step_at(causal.times, causal.baseline_hazard, shown, 0.0),
            "free_survival": free[:, shown],
            "fitted_survival": fitted[:, shown],
            "compliers": net_compliers(
                table.incidence[0], table.totals, table.limits(), self._checked
            ),
        }

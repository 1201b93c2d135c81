"""Presmoothing in three steps: Beran's curves, the structural distributions, Cox on proxies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, step_at
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.errors import ModelError
from ivsurv_core.models.base import (
    Control,
    Estimator,
    Evidence,
    ReplicateError,
    Settings,
    Summary,
    Values,
)
from ivsurv_core.models.cox import proxies
from ivsurv_core.models.cox.mixing import unmixed
from ivsurv_core.models.cox.summary import Layout, summarise
from ivsurv_core.models.cox.windows import Windows
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.models.discrete.defiers import checked_positions, net_compliers
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.discrete.solver import ROUNDING, solve
from ivsurv_core.models.discrete.strata import Strata, Tabulation
from ivsurv_core.models.profile import profile_controls
from ivsurv_core.notes import named, quoted
from ivsurv_core.survival.cox import CoxFit, Ties, fit_cox
from ivsurv_core.survival.risk_sets import RiskSets

MOST_KNOTS = 120
# Stricter than the solver's default: windows are small, and stopping early costs Cox little.
LEAST_AT_RISK = 0.5
UNMIXING_ROUNDS = 2  # each leaves a tenth or less of the flattening


class CoxEstimator(Estimator):
    def __init__(
        self,
        sample: Sample,
        bandwidth: float | None,
        upper_rank: float | None,
        ties: Ties,
        proxy_seed: int | None,
    ) -> None:
        """`proxy_seed` is None for deterministic proxies."""
        self._sample, self._upper_rank, self._ties = sample, upper_rank, ties
        self._cells = cells = Cells.of(sample)
        self._windows = windows = Windows.of(sample, cells, bandwidth)
        self._grid = grid = TimeGrid.of(sample, MOST_KNOTS)
        arms, levels = cells.shape
        cell = windows.window * arms * levels + cells.codes[windows.row]
        self._strata = Strata(sample, grid, cell, (windows.count, arms, levels), windows.row)
        self._arm = cells.instrument.codes[windows.row]
        self._risk_sets = RiskSets.of(sample.time, sample.cause)
        covariates = sample.matrix(sample.covariates)
        centre = np.average(covariates, axis=0, weights=sample.weights)
        self._covariates = covariates - centre
        self._regressors = np.hstack([cells.treatment.columns(), self._covariates])
        self._drawn = None if proxy_seed is None else self._draw_proxies(proxy_seed)

        table = self._tabulate(sample.weights)
        self._checked = checked_positions(table.incidence)
        structure, causal = self._causal_fit(table, sample.weights, None)
        naive = self._naive_fit(sample.weights, None)
        terms = terms_of([cells.treatment, *sample.covariates])
        if not (causal.converged and naive.converged):
            raise ModelError(_no_maximum(cells, sample, terms, naive.converged))
        self.point = self._values(table, structure, causal, naive)
        self._layout = Layout(
            sample, cells, windows, grid, terms, centre, structure, naive.information, upper_rank
        )

    def estimate(self, weights: FloatArray) -> Values:
        table = self._tabulate(weights)
        structure, causal = self._causal_fit(table, weights, self.point["iv"])
        if not causal.converged:
            raise ReplicateError
        return self._values(table, structure, causal, self._naive_fit(weights, self.point["naive"]))

    def controls(self) -> tuple[Control, ...]:
        return profile_controls(self._sample.covariates, self._sample.weights)

    def summarise(self, evidence: Evidence, settings: Settings) -> Summary:
        return summarise(self._layout, evidence, settings)

    def _tabulate(self, weights: FloatArray) -> Tabulation:
        """Beran's curves in every cell of every window."""
        windows = self._windows
        local = weights[windows.row] * windows.kernel
        if not local.any():
            raise ReplicateError
        return self._strata.tabulate(windows.balanced(local, self._arm, self._cells.shape[0]))

    def _causal_fit(
        self, table: Tabulation, weights: FloatArray, start: FloatArray | None
    ) -> tuple[proxies.Structure, CoxFit]:
        windows, levels = self._windows, self._cells.shape[1]
        local = weights[windows.row] * windows.kernel
        structure, fit_proxies = self._structure(table, local), self._proxy_fitter(weights)
        mixed = structure.cdf.reshape(windows.count, -1)
        fit = fit_proxies(structure, start)
        for _ in range(UNMIXING_ROUNDS if windows.smoothed and fit.converged else 0):
            log_risk = self._covariates @ fit.coefficients[levels - 1 :]
            cdf = unmixed(mixed, windows, local, log_risk[windows.row])
            structure = replace(structure, cdf=cdf.reshape(structure.cdf.shape))
            fit = fit_proxies(structure, fit.coefficients)
        return structure, fit

    def _structure(self, table: Tabulation, local: FloatArray) -> proxies.Structure:
        """Solve the system in each window, given a weight for each of their entries."""
        windows, levels = self._windows, self._cells.shape[1]
        systems = zip(table.incidence[0], table.totals, table.limits(), strict=True)
        solutions = [solve(*system, LEAST_AT_RISK) for system in systems]
        cdf = np.concatenate([each.cdf for each in solutions])
        reach = np.concatenate([each.reach for each in solutions])
        ceilings = np.concatenate([each.ceilings for each in solutions])
        ceilings = np.minimum(ceilings, self._upper_rank or np.inf)
        reach = np.minimum(reach, (cdf <= ceilings[:, None] + ROUNDING).sum(axis=1) - 1)
        # A window stands for the mean of its rows, not its centre, which would flatten the slope.
        means = [windows.means(column[windows.row], local) for column in self._covariates.T]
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
        windows, rows = self._windows, len(self._sample)
        random = np.random.default_rng(seed)
        # The first entry of a row to ring an exponential clock is drawn by its kernel weight.
        clock = np.argsort(random.exponential(1 / windows.kernel))
        row, first = np.unique(windows.row[clock], return_index=True)
        group = windows.window[clock[first]] * self._cells.shape[1]
        group += self._cells.treatment.codes[row]
        order = np.argsort(group, kind="stable")
        return row[order], group[order], random.random(rows)[row[order]]

    def _proxy_fitter(
        self, weights: FloatArray
    ) -> Callable[[proxies.Structure, FloatArray | None], CoxFit]:
        if self._drawn is not None:
            row, group, rank = self._drawn
            return partial(proxies.fit_to_drawn_ranks, group, rank, weights[row])
        uncensored = np.append(1.0, self._risk_sets.censoring_survival(weights))
        at_knots = uncensored[np.searchsorted(self._risk_sets.times, self._grid.knots)]
        followed = np.append(1.0, np.repeat(at_knots, self._grid.steps))
        return partial(proxies.fit_to_all_ranks, followed)

    def _naive_fit(self, weights: FloatArray, start: FloatArray | None) -> CoxFit:
        # Efron's rule counts rows, so the lightest row counts as one whatever the weights' scale.
        sample = self._sample
        counts = weights / sample.weights.min()
        return fit_cox(sample.time, sample.event, self._regressors, counts, self._ties, start)

    def _values(
        self, table: Tabulation, structure: proxies.Structure, causal: CoxFit, naive: CoxFit
    ) -> Values:
        shown, failed = self._grid.shown, 0.0 if naive.converged else np.nan
        free, fitted = proxies.survival_by_level(structure, causal, self._cells.shape[1])
        naive_baseline = step_at(naive.times, naive.baseline_hazard, self._grid.shown_times, 0.0)
        return {
            "iv": causal.coefficients,
            "iv_baseline": step_at(causal.times, causal.baseline_hazard, shown, 0.0),
            "naive": naive.coefficients + failed,
            "naive_baseline": naive_baseline + failed,
            "free_survival": free[:, shown],
            "fitted_survival": fitted[:, shown],
            "compliers": net_compliers(
                table.incidence[0], table.totals, table.limits(), self._checked
            ),
        }


def _no_maximum(cells: Cells, sample: Sample, terms: list[str], naive_converged: bool) -> str:
    events = f"{int(sample.event.sum()):,} events"
    if not naive_converged:
        return (
            f"The hazard ratios of {named(terms)} have no finite estimate from these {events}: "
            "some group has no events, or has them all before the others. Merge levels, or drop "
            "a covariate."
        )
    return (
        f"The IV hazard ratios of {named(terms)} have no finite estimate from these {events}: "
        f"over the ranks that {quoted(cells.instrument.name)} identifies, the groups do not "
        "overlap in time. Merge levels, drop a covariate, raise the upper rank if you set one, or "
        "use nonparametric IV."
    )

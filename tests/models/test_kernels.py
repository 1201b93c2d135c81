"""Each compiled loop against its plain version."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.models.cox.equations import Design, Equations, Spells
from ivsurv_core.models.cox.mixing import unmixed
from ivsurv_core.models.cox.windows import Windows
from ivsurv_core.models.discrete.cells import Cells
from ivsurv_core.models.discrete.closed_forms import interpolate
from ivsurv_core.models.discrete.grid import TimeGrid
from ivsurv_core.models.discrete.solver import solve
from ivsurv_core.models.discrete.strata import Strata
from ivsurv_core.simulation.cox import Noncompliance
from ivsurv_core.simulation.observational import VARIANTS
from ivsurv_core.simulation.studies import Distance
from ivsurv_core.survival.partial_likelihood import newton_step
from ivsurv_core.survival.risk_sets import RiskSets
from tests.plain import mixing, residuals, solver

UPTAKES = [
    "perfect",
    "one-sided",
    "two-sided",
    "three arms",
    "three levels",
    "quick half",
    "defiers",
]


def drawn(uptake, seed, slopes=()):
    random = np.random.default_rng(seed)
    sample = Noncompliance(uptake, slopes).sample(200, random)
    cells = Cells.of(Adjustment.of(sample, as_levels=True))
    return sample, cells, random.poisson(1.0, 200) * 1.0, random


@settings(max_examples=60)
@given(st.sampled_from(UPTAKES), st.integers(0, 1000), st.booleans())
def test_the_solver(uptake, seed, has_empty_cell):
    sample, cells, weights, random = drawn(uptake, seed)
    weights *= cells.codes != (random.choice(cells.codes) if has_empty_cell else -1)
    table = Strata(sample, TimeGrid.of(sample, 40), cells.codes, cells.shape).tabulate(weights)
    system = table.incidence[0], table.totals, table.limits()
    found, expected = solve(*system), solver.solve(*system)
    for name, values in vars(expected).items():
        assert getattr(found, name) == pytest.approx(values, abs=1e-7), name


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_cells_curves_are_aalen_johansen(seed):
    sample, cells, weights, _ = drawn("two-sided", seed)
    grid, risk_sets = TimeGrid.of(sample, 1000), RiskSets.of(sample.time, sample.cause)
    table = Strata(sample, grid, cells.codes, cells.shape).tabulate(weights)
    own = weights * (cells.codes == 3)
    expected = risk_sets.aalen_johansen(own)[np.searchsorted(risk_sets.times, grid.knots)]
    assert table.incidence[0, 1, 1, grid.shown[1:]] / own.sum() == pytest.approx(expected)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_unmixing(seed):
    sample, cells, weights, random = drawn("two-sided", seed, (0.5,))
    windows = Windows.of(sample, cells, 0.5)
    local, log_risk = weights[windows.row] * windows.kernel, random.normal(size=len(windows.row))
    cdf = np.sort(random.random((windows.count, 30)).round(1))
    expected = mixing.unmixed(cdf, windows, local, log_risk)
    assert unmixed(cdf, windows.window, local, log_risk) == pytest.approx(expected)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8), st.integers(-2, 12))
def test_interpolation_over_flat_stretches(points, halves):
    points, values = np.sort(points) * 1.0, np.arange(len(points)) ** 2.0
    expected = np.interp(halves / 2, points, values, right=-1.0)
    assert interpolate(halves / 2, points, values, -1.0) == pytest.approx(expected)


def test_newtons_step():
    columns, score = np.random.default_rng(0).normal(size=(9, 4)), np.arange(4.0)
    information = columns.T @ columns
    assert newton_step(information, score, 1e-9) == pytest.approx(
        np.linalg.solve(information, score)
    )
    assert np.isnan(newton_step(columns[:3].T @ columns[:3], score, 1e-9)).any()


@settings(max_examples=10)
@given(st.sampled_from(VARIANTS), st.integers(0, 1000))
def test_the_g_estimating_equations(variant, seed):
    random = np.random.default_rng(seed)
    sample = Distance(variant).sample(600, random)
    spells = Spells.of(sample, TimeGrid.of(sample, 30).knots)
    level, layer = random.integers(3, size=(2, 600))
    instruments, covariates = random.normal(size=(2, 600, 2))
    design = Design(spells, level, instruments, covariates, np.eye(2), layer, True)
    parameters = 0.4 * random.normal(size=7)
    equations = Equations(design, random.uniform(0.5, 2, 600), design.log_risk(parameters))
    seen, expected = residuals.seen_and_expected(equations, parameters)
    left = seen - expected
    sums = [*left[0] @ instruments, *left.sum(axis=1), *(left[0] @ covariates - parameters[5:])]
    assert equations(parameters) == pytest.approx(sums)
    assert np.array(equations.seen_and_expected(parameters)) == pytest.approx(
        np.array([seen, expected])
    )

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from ivsurv_core.arrays import step_at
from ivsurv_core.survival.cox import CoxRegression, fit_cox
from ivsurv_core.survival.risk_sets import RiskSets

RULES = ["efron", "breslow"]


def tied_rows(size=300, seed=0):
    rng = np.random.default_rng(seed)
    regressors = np.column_stack([rng.integers(0, 2, size), rng.normal(1, 2, size)])
    time = np.floor(8 * rng.exponential(np.exp(-regressors @ [0.7, -0.2])))
    order = np.argsort(time)
    return time[order], rng.random(size) < 0.8, regressors[order]


@pytest.mark.parametrize("ties", RULES)
@pytest.mark.parametrize("size", [60, 3000])
def test_matches_statsmodels(ties, size):
    time, event, regressors = tied_rows(size)
    ours = fit_cox(time, event, regressors, np.ones(size), ties)
    theirs = PHReg(time, regressors, event, ties=ties).fit()
    assert ours.converged
    assert_allclose(ours.coefficients, theirs.params, atol=1e-7)
    assert_allclose(np.linalg.inv(ours.information), theirs.cov_params(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*weights are not integers")
def test_small_weights_match_lifelines():
    time, event, regressors = tied_rows()
    weights = np.random.default_rng(1).uniform(0.1, 1, len(time))
    frame = pd.DataFrame(regressors).assign(time=time, event=event, weight=weights)
    theirs = CoxPHFitter().fit(frame, "time", "event", weights_col="weight")
    assert_allclose(fit_cox(time, event, regressors, weights).coefficients, theirs.params_, 1e-4)


def test_baseline_is_breslows_estimator_at_zero():
    time, event, regressors = tied_rows()
    fit = fit_cox(time, event, regressors, np.ones(len(time)), "breslow")
    risk = np.exp(regressors @ fit.coefficients)
    jumps = [event[time == at].sum() / risk[time >= at].sum() for at in fit.times]
    assert_allclose(fit.baseline_hazard, np.cumsum(jumps))


def test_without_regressors_the_baseline_is_nelson_aalen():
    time, event, _ = tied_rows()
    weights = np.ones(len(time))
    fit = fit_cox(time, event, np.empty((len(time), 0)), weights, "breslow")
    assert fit.converged
    assert_allclose(fit.baseline_hazard, np.cumsum(RiskSets.of(time, event).hazard(weights)))


@settings(max_examples=20, deadline=None)
@given(seed=st.integers(0, 1000), ties=st.sampled_from(RULES))
def test_whole_weights_equal_repeated_rows(seed, ties):
    time, event, regressors = tied_rows(80, seed)
    counts = np.random.default_rng(seed).poisson(1.5, 80)
    rows = np.repeat(np.arange(80), counts)
    weighted = fit_cox(time, event, regressors, counts, ties)
    repeated = fit_cox(time[rows], event[rows], regressors[rows], np.ones(len(rows)), ties)
    assert_allclose(weighted.coefficients, repeated.coefficients, atol=1e-7)
    kept = np.isin(weighted.times, repeated.times)
    assert_allclose(weighted.baseline_hazard[kept], repeated.baseline_hazard, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e4, 1e15])
def test_the_scale_of_the_weights_barely_matters(scale):
    time, event, regressors = tied_rows(1000)
    plain = fit_cox(time, event, regressors, np.ones(1000))
    scaled = fit_cox(time, event, regressors, np.full(1000, scale))
    assert scaled.converged
    assert_allclose(scaled.coefficients, plain.coefficients, atol=0.005)


def test_units_and_start_do_not_matter():
    time, event, regressors = tied_rows()
    weights, units = np.ones(len(time)), np.array([1e-8, 1e9])
    plain = fit_cox(time, event, regressors, weights)
    moved = fit_cox(time, event, (regressors + 1e4) * units, weights, start=np.array([5.0, 5.0]))
    assert_allclose(moved.coefficients * units, plain.coefficients, atol=1e-6)


def test_says_when_there_is_no_maximum():
    time, event, regressors = tied_rows()
    weights = np.ones(len(time))
    separating = (time < 3)[:, None].astype(float)
    assert not fit_cox(time, event, separating, weights).converged
    assert not fit_cox(time, event, regressors[:, [0, 0]], weights).converged
    assert not fit_cox(time, event, regressors, weights * regressors[:, 0]).converged
    assert not fit_cox(time, event & False, regressors, weights).converged
    assert not fit_cox(time, event, regressors, weights * 0).converged


def test_a_start_within_the_tolerance_is_still_improved():
    """In a huge sample a replicate is that near the estimate, and must not be left at it."""
    random = np.random.default_rng(3)
    time, regressors = np.arange(500.0), random.normal(size=(500, 2))
    data = time, random.random(500) < 0.7, regressors, np.ones(500)
    exact = fit_cox(*data)
    rough = fit_cox(*data, start=exact.coefficients + 5e-4, tolerance=1e-3)
    assert_allclose(rough.coefficients, exact.coefficients, atol=1e-6)
    assert_allclose(rough.baseline_hazard, exact.baseline_hazard, rtol=1e-5)


@pytest.mark.parametrize("is_late", [False, True])
def test_a_stack_with_rows_and_terms_of_its_own_equals_single_fits(is_late):
    random = np.random.default_rng(4)
    time = np.sort(random.integers(1, 30, (3, 200))) * 1.0
    event, regressors = random.random((3, 200)) < 0.7, random.normal(size=(3, 2, 200))
    weights, entry = random.poisson(1.0, (3, 200)) * 1.0, time * random.random((3, 200))
    used, times = np.array([[True, True], [True, False], [False, True]]), np.array([0, 7.5, 20])
    rows = CoxRegression(time, event, entry=entry if is_late else None)
    fits = rows.fit(regressors, weights, times, used=used)
    for index, terms in enumerate(used):
        data = time[index], event[index], regressors[index, terms].T, weights[index]
        alone = fit_cox(*data, entry=entry[index] if is_late else None)
        assert_allclose(fits.coefficients[index, terms], alone.coefficients)
        assert not fits.coefficients[index, ~terms].any()
        expected = step_at(alone.times, alone.baseline_hazard, times, 0.0)
        assert_allclose(fits.baseline_hazard[index], expected)

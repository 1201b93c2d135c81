import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from ivsurv_core.regression.least_squares import WaldScale, orthonormal, partial_out


@given(st.integers(0, 10**6), st.integers(-8, 8))
def test_partialling_out_gives_the_residuals_whatever_the_units(seed, power):
    random = np.random.default_rng(seed)
    outcome, controls = random.normal(size=40), random.normal(size=(40, 2))
    weights = random.uniform(0.2, 3, 40)
    expected = sm.WLS(outcome, sm.add_constant(controls), weights).fit().resid
    rescaled = (controls + 100) * [10.0**power, 1]
    assert partial_out(outcome, rescaled, weights) == pytest.approx(expected, abs=1e-9)


def test_orthonormal_columns_span_the_same_space():
    random = np.random.default_rng(0)
    matrix, weights = random.normal(size=(50, 3)).cumsum(axis=1), random.uniform(1, 2, 50)
    columns = orthonormal(matrix, weights)
    assert np.cov(columns.T, aweights=weights, ddof=0) == pytest.approx(np.eye(3))
    assert partial_out(matrix, columns, weights) == pytest.approx(0, abs=1e-10)


def test_with_clusters_a_wald_statistic_is_read_as_hotellings():
    sums = np.random.default_rng(0).normal(0.5, 1, size=(12, 3))
    hotelling = sm.stats.test_mvmean(sums)
    assert WaldScale.of(3, 8, np.arange(12)).p_value(hotelling.t2) == pytest.approx(
        hotelling.pvalue
    )

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivsurv_core.inference.draws import Draws, bootstrap_p_value


def normal_draws(replicates=999, points=20, seed=0):
    return Draws(np.zeros(points), np.random.default_rng(seed).normal(size=(replicates, points)))


def test_interval_is_the_usual_pair_of_order_statistics():
    draws = normal_draws()
    ordered = np.sort(draws.replicates, axis=0)
    assert np.array(draws.interval()) == pytest.approx(ordered[[24, 974]])


def test_band_holds_fresh_curves_at_its_level_where_the_interval_does_not():
    draws, fresh = normal_draws(2000), normal_draws(4000, seed=1).replicates
    band, interval = (
        ((low <= fresh) & (fresh <= high)).all(axis=1).mean()
        for low, high in (draws.band(), draws.interval())
    )
    assert band == pytest.approx(0.95, abs=0.015)
    assert interval < 0.5


def test_failures_widen_the_interval_and_then_withhold_it():
    draws = normal_draws(points=1)
    widths = []
    for failed in (0, 30, 60):
        replicates = draws.replicates.copy()
        replicates[:failed] = np.nan
        widths.append(np.diff(np.ravel(Draws(draws.point, replicates).interval()))[0])
    assert widths[1] > widths[0] * 1.1
    assert np.isnan(widths[2])


def test_runaways_open_one_end():
    draws = normal_draws(points=1)
    draws.replicates[:40] = np.inf
    lower, upper = draws.interval()
    assert np.isfinite(lower[0])
    assert upper[0] == draws.band()[1][0] == np.inf
    assert np.isnan(draws.std_error()[0])


@given(
    st.lists(
        st.lists(st.sampled_from([0, 1, 2.5, -3, np.inf, -np.inf, np.nan]), min_size=3, max_size=3),
        max_size=45,
    )
)
def test_band_contains_the_interval_whatever_the_replicates(rows):
    draws = Draws(np.zeros(3), np.array(rows, dtype=float).reshape(-1, 3))
    (lower, upper), (band_lower, band_upper) = draws.interval(), draws.band()
    shown = ~np.isnan(lower)
    assert np.all((band_lower <= lower) & (lower <= upper) & (upper <= band_upper) | ~shown)
    assert np.isnan(band_lower[~shown]).all()


def test_largest_t_test_holds_its_size():
    random = np.random.default_rng(0)
    p_values = []
    for _ in range(400):
        point = random.normal(size=4)
        p_values.append(Draws(point, point + random.normal(size=(99, 4))).test_zero()[1])
    assert np.mean(np.array(p_values) <= 0.05) == pytest.approx(0.05, abs=0.03)


def test_p_value_counts_failures_against_rejection():
    assert bootstrap_p_value(5.0, np.array([0, 1, np.nan])) == 0.5


@pytest.mark.parametrize("runaway", [np.nan, np.inf])
@pytest.mark.parametrize("everywhere", [True, False])
def test_a_band_counts_replicates_with_no_number_as_outside_it(runaway, everywhere):
    draws = normal_draws(1000, points=9)
    if everywhere:
        draws.replicates[:45] = runaway
    else:
        draws.replicates[np.arange(108), np.arange(108) % 9] = runaway
    lower, upper = draws.band()
    inside = (lower <= draws.replicates) & (draws.replicates <= upper)
    assert (inside | (np.isinf(lower) & np.isinf(upper))).all(axis=1).mean() >= 0.95

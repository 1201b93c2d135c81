"""The operations on stacks, against NumPy one row at a time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ivsurv_core import stacks

FLAT_STRETCHES = arrays(int, st.tuples(st.just(3), st.integers(1, 8)), elements=st.integers(0, 5))
HALVES = arrays(int, (3, 6), elements=st.integers(-2, 12))


@given(FLAT_STRETCHES, HALVES)
def test_interpolation_and_search(points, halves):
    points, x, values = np.sort(points) * 1.0, halves / 2, np.arange(points.shape[1]) ** 2.0
    found, places = stacks.interpolate(x, points, values, -1.0), stacks.search_sorted(points, x)
    for row in range(3):
        assert found[row] == pytest.approx(np.interp(x[row], points[row], values, right=-1.0))
        assert (places[row] == np.searchsorted(points[row], x[row])).all()


def test_interpolation_spreads_each_argument_over_the_stack():
    points, right = np.array([[[0.0, 1.0]], [[0.0, 2.0]]]), np.array([7.0, 8.0, 9.0])
    found = stacks.interpolate([0.5, 1.5, np.nan], points, [0.0, 1.0], right)
    assert found[..., 1].tolist() == [[7.0, 8.0, 9.0], [0.75] * 3]
    assert np.isnan(found[..., 2]).all()


@given(arrays(float, (2, 30), elements=st.floats(allow_nan=False)))
def test_any_numbers_are_sorted(times):
    order, ordered = stacks.sorted_order(times)
    assert (ordered == np.sort(times)).all()
    assert (np.sort(order) == np.arange(30)).all()
    assert (stacks.in_order(times, order) == ordered).all()


@pytest.mark.parametrize("offset", [0.0, 1e4, 1e12])
def test_times_that_differ_only_in_their_last_digits_are_sorted(offset):
    times = offset + np.random.default_rng(0).exponential(size=5000)
    assert (times[stacks.sorted_order(times)[0]] == np.sort(times)).all()


@pytest.mark.parametrize("rows", [1, 1024, 2500])
def test_sums_and_products(rows):
    random = np.random.default_rng(rows)
    columns, weights = random.normal(size=(4, rows)), random.normal(size=(3, rows))
    codes = random.integers(5, size=rows)
    products, totals = stacks.cross_products(columns, weights), stacks.totals_by(codes, weights, 6)
    for index, own in enumerate(weights):
        assert products[index] == pytest.approx(columns * own @ columns.T)
        assert totals[index] == pytest.approx(np.bincount(codes, own, 6))


def test_a_flat_or_broken_system_spoils_no_other():
    columns, vectors = np.random.default_rng(0).normal(size=(9, 4)), np.tile(np.arange(4.0), (3, 1))
    matrices = np.array([columns.T @ columns, columns[:3].T @ columns[:3], np.full((4, 4), np.nan)])
    found = stacks.solve_positive(matrices, vectors, 1e-9)
    assert found[0] == pytest.approx(np.linalg.solve(matrices[0], vectors[0]))
    assert np.isnan(found[1:]).all()

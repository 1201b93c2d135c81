import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivsurv_core.arrays import centred, weighted_sd


@given(seed=st.integers(0, 999), constant=st.floats(-1e12, 1e12))
def test_weights_count_as_rows_and_a_constant_has_no_spread_at_all(seed, constant):
    random = np.random.default_rng(seed)
    counts = np.append(0, random.integers(1, 5, size=30))
    values = np.column_stack([random.normal(size=31), np.where(counts, constant, 1.0)])
    repeated = np.repeat(values[:, 0], counts)
    found = centred(values, counts / 7)
    assert found[:, 0] == pytest.approx(values[:, 0] - repeated.mean())
    assert not found[1:, 1].any()
    assert weighted_sd(values, counts / 7).tolist() == [pytest.approx(repeated.std()), 0.0]

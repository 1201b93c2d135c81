from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ivsurv_core as iv
from ivsurv_core.survival.pseudo_values import common_horizon, pseudo_values
from tests.trial import ROLES, trial

HORIZON = 120.0


def restricted_mean(time, cause, weights):
    """The area above the Aalen-Johansen curve, one time after another."""
    area, surviving = HORIZON, 1.0
    for moment in np.unique(time[time < HORIZON]):
        at_risk, now = weights[time >= moment].sum(), time == moment
        area -= (HORIZON - moment) * surviving * weights[now & (cause == 1)].sum() / at_risk
        surviving *= 1 - weights[now & (cause > 0)].sum() / at_risk
    return area


def of_the_mean(sample, cells):
    capped = np.where(sample.event, np.minimum(sample.time, HORIZON), HORIZON)
    return pseudo_values(sample, capped[:, None], HORIZON, cells)[:, 0]


def test_they_approach_the_leave_one_out_jackknife():
    frame = trial(300, censoring=150)
    sample = iv.make_sample(frame.assign(days=frame["days"] // 5 * 5), ROLES)
    whole = restricted_mean(sample.time, sample.cause, sample.weights)
    without = [restricted_mean(sample.time, sample.cause, 1 - row) for row in np.eye(300)]
    jackknife = 300 * whole - 299 * np.array(without)
    values = of_the_mean(sample, np.zeros(300, dtype=int))
    assert np.abs(values - sample.time).max() > 30
    assert values == pytest.approx(jackknife, abs=0.01 * jackknife.std())


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_each_is_the_estimate_plus_its_derivative_in_that_rows_weight(seed):
    frame = trial(100, seed, censoring=200)
    frame = frame.assign(
        days=frame["days"] // 20 * 20,
        event=frame["event"] * (1 + (frame["age"] % 4 == 0)),
        weight=np.random.default_rng(seed).uniform(0.5, 3, 100),
    )
    roles = replace(ROLES, event_values=[1], competing_values=[2], weight="weight")
    sample = iv.make_sample(frame, roles)
    cells = sample.instruments[0].codes
    values = of_the_mean(sample, cells)
    for rows in (cells == 0, cells == 1):
        time, cause, weights = sample.time[rows], sample.cause[rows], sample.weights[rows]
        whole = restricted_mean(time, cause, weights)
        nudged = [restricted_mean(time, cause, weights + 1e-6 * row) for row in np.eye(len(time))]
        expected = whole + weights.sum() * (np.array(nudged) - whole) / 1e-6
        assert values[rows] == pytest.approx(expected, abs=1e-2)
        assert np.average(values[rows], weights=weights) == pytest.approx(whole)


def test_the_horizon_ends_with_the_shortest_follow_up():
    frame = trial(censoring=5000)
    cut_off = (frame["offered"] == 1) & (frame["days"] > 50)
    frame.loc[cut_off, ["days", "event"]] = 50, 0
    sample = iv.make_sample(frame, ROLES)
    assert common_horizon(sample, sample.instruments[0].codes) == 50

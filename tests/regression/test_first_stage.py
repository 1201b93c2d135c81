from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from ivmodels.tests import rank_test
from linearmodels.iv import IV2SLS
from scipy import stats

import ivsurv_core as iv
from ivsurv_core.regression.first_stage import first_stages

INSTRUMENTS = ["z1", "z2", "z3"]
ROLES = iv.Roles("y", None, "d1", INSTRUMENTS, ["x"])


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(400, 5)), columns=["y", "x", *INSTRUMENTS])
    frame["site"], frame["weight"] = np.arange(400) // 8, random.lognormal(0, 0.5, 400)
    frame["z1"] += 0.5 * frame["x"] + random.normal(size=50)[frame["site"]]
    noise = random.normal(size=(2, 400)) * (0.5 + frame["z2"].abs().to_numpy())
    frame["d1"] = 0.2 * frame["z1"] + 0.2 * frame["z2"] + frame["x"] + noise[0]
    frame["d2"] = 0.2 * frame["z1"] + 0.3 * frame["z3"] + noise[1]
    return frame.assign(one=1.0)


@pytest.mark.parametrize("weight", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "site"])
def test_every_f_statistic_matches_linearmodels(frame, cluster, weight):
    (stage,) = first_stages(iv.make_sample(frame, replace(ROLES, cluster=cluster, weight=weight)))
    weights = frame[weight or "one"]
    model = IV2SLS(frame["d1"], frame[["one", "x", *INSTRUMENTS]], None, None, weights=weights)
    kind = {"cov_type": "clustered", "clusters": frame["site"]} if cluster else {}
    robust = model.fit(debiased=True, **kind)
    classical = model.fit(cov_type="unadjusted", debiased=True)
    restriction = np.eye(5)[2:]

    assert stage.coefficients == pytest.approx(robust.params[INSTRUMENTS].to_numpy())
    assert stage.std_errors == pytest.approx(robust.std_errors[INSTRUMENTS].to_numpy())
    assert stage.robust_f == pytest.approx(robust.wald_test(restriction, np.zeros(3)).stat / 3)
    assert stage.classical_f == pytest.approx(
        classical.wald_test(restriction, np.zeros(3)).stat / 3
    )
    # Montiel Olea and Pflueger's formula. The classical variance is the inverse of Z'Z, scaled.
    gram = np.linalg.inv(classical.cov.loc[INSTRUMENTS, INSTRUMENTS])
    noise = np.trace(robust.cov.loc[INSTRUMENTS, INSTRUMENTS].to_numpy() @ gram)
    assert stage.effective_f == pytest.approx(
        stage.coefficients @ gram @ stage.coefficients / noise
    )
    both = IV2SLS(frame["y"], frame[["one", "x"]], frame["d1"], frame[INSTRUMENTS], weights=weights)
    reported = both.fit().first_stage.diagnostics.loc["d1"]
    assert stage.partial_r_squared == pytest.approx(reported["partial.rsquared"])


def test_classical_f_matches_ivmodels(frame):
    (stage,) = first_stages(iv.make_sample(frame, ROLES))
    statistic, _ = rank_test(*(frame[names].to_numpy() for names in (INSTRUMENTS, ["d1"], ["x"])))
    assert stage.classical_f == pytest.approx(statistic / 3)


def test_conditional_f_follows_sanderson_and_windmeijer(frame):
    stages = first_stages(iv.make_sample(frame, replace(ROLES, treatment=["d1", "d2"])))
    for stage, other in zip(stages, ["d2", "d1"], strict=True):
        left = IV2SLS(frame[stage.term], frame[["one", "x"]], frame[other], frame[INSTRUMENTS])
        regression = sm.OLS(left.fit().resids, frame[["one", "x", *INSTRUMENTS]]).fit()
        assert stage.conditional_f == pytest.approx(regression.f_test(np.eye(5)[2:]).fvalue * 3 / 2)


def test_two_treatments_moved_alike_are_each_strong_but_conditionally_weak(frame):
    random = np.random.default_rng(1)
    alike = frame.assign(**{name: frame["z1"] + random.normal(size=400) for name in ("d1", "d2")})
    for stage in first_stages(iv.make_sample(alike, replace(ROLES, treatment=["d1", "d2"]))):
        assert stage.effective_f > 50
        assert stage.strength < 4


def test_a_treatment_that_three_people_took_is_judged_by_its_own_arm():
    arm = np.repeat(["control", "first", "second"], 300)
    taken = np.full(900, "a none", dtype=object)
    taken[300:500], taken[600:603] = "first", "second"
    frame = pd.DataFrame({"y": np.arange(900.0), "arm": arm, "taken": taken})
    roles = iv.Roles("y", None, "taken", ["arm"], reference="a none")
    rare = first_stages(iv.make_sample(frame, roles))[1]
    welch = stats.ttest_ind(1.0 * (taken[600:] == "second"), np.zeros(300), equal_var=False)
    assert rare.conditional_effective_f == pytest.approx(welch.statistic**2, rel=0.01)


def test_a_small_group_that_happens_to_be_untreated_is_not_strength():
    rows = np.arange(1000)
    frame = pd.DataFrame({"y": rows, "carrier": rows < 10, "treated": rows >= 900})
    (stage,) = first_stages(iv.make_sample(frame, iv.Roles("y", None, "treated", ["carrier"])))
    assert stage.robust_f > 100
    assert stage.strength == stage.classical_f < 2
    assert stage.p_value > 0.2


def test_perfect_compliance_is_infinitely_strong(frame):
    (stage,) = first_stages(iv.make_sample(frame, iv.Roles("y", None, "z1", ["z1"], ["x"])))
    assert (stage.strength, stage.p_value, stage.partial_r_squared) == (np.inf, 0.0, 1.0)

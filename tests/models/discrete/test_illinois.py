"""The Illinois bonus experiment, where its file lies beside the checkout."""

import numpy as np
import pandas as pd
import pytest

import ivsurv_core as iv


@pytest.fixture(scope="module")
def claimants(shared_data):
    frame = pd.read_csv(shared_data / "illinois_bonus.csv")
    return frame.assign(age=(frame.age - frame.age.mean()) / frame.age.std())


def test_ordinary_cox_matches_table_4_of_the_paper(claimants):
    roles = iv.Roles("weeks", "exited", "treatment", ["assigned"], ["age"], reference="none")
    sample = iv.make_sample(claimants.query("black == 1 and male == 0"), roles)
    rows = iv.fit(sample, iv.CoxIV(), iv.Bootstrap(5)).estimates.set_index(["method", "term"])
    naive = rows.loc["naive"].loc[["treatment=jsie", "treatment=hie", "age"]].round(3)
    assert naive.estimate.tolist() == [0.079, 0.075, -0.136]
    assert naive.std_error.tolist() == [0.090, 0.097, 0.040]
    # A separate implementation gave these, with standard errors of 0.15, 0.15 and 0.04.
    causal = rows.loc["iv"].loc[naive.index].estimate.to_numpy()
    assert (np.abs(causal - [0.17, 0.27, -0.14]) < np.array([0.15, 0.15, 0.04]) / 3).all()


def test_exit_causes_run_as_competing_risks(claimants):
    roles = iv.Roles(
        "weeks", "exit_cause", "treatment", ["assigned"],
        event_values=[1], competing_values=[2], reference="none",
    )  # fmt: skip
    result = iv.fit(iv.make_sample(claimants, roles), iv.NonparametricIV(), None)
    controls = claimants.query("assigned == 'control'")
    for cause in (1, 2):
        curves = result.at(cause=str(cause)).curves
        row = curves.query(
            "curve == 'incidence' and method == 'iv' and group == 'none' and x == 12"
        )
        assert row.estimate.item() == pytest.approx(
            np.mean((controls.exit_cause == cause) & (controls.weeks <= 12))
        )
    assert result.facts["ended_by"] == "censoring"

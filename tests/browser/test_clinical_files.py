"""Files as trials and registries keep them, taken through the app by accepting what it proposes."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from playwright.sync_api import expect

import ivsurv_core as iv
from tests.trial import trial


def test_an_adtte_file_gives_the_right_hazard_ratio(tab, tmp_path):
    overall, arms = trial(censoring=150), np.array(["Standard", "Xamplumab"])
    endpoints = {"PFS": trial(seed=1).assign(offered=overall.offered), "OS": overall}
    adtte = pd.concat(
        pd.DataFrame(
            {
                "STUDYID": "SIM-1",
                "USUBJID": [f"SIM-1-{row}" for row in rows.index],
                "TRTP": arms[rows.offered],
                "TRTA": arms[rows.treated],
                "PARAMCD": code,
                "AVAL": rows.days,
                "AVALU": "DAYS",
                "CNSR": (1 - rows.event) * (1 + rows.index % 2),
            }
        )
        for code, rows in endpoints.items()
    )
    pyreadstat.write_xport(adtte, tmp_path / "adtte.xpt", file_format_version=5)
    tab.upload(tmp_path / "adtte.xpt")
    tab.click("Next: choose variables")
    assert f"This gives {overall.event.sum()} events" in tab.text
    assert "600 rows ready" in tab.text
    tab.go("Model")
    tab.press("fit_control_function")
    expect(tab.page.locator(".headline")).to_be_visible()
    tab.settle()
    tab.click("Estimates")
    with tab.page.expect_download() as started:
        tab.press("result_csv")
    shown = pd.read_csv(io.BytesIO(started.value.path().read_bytes())).query("method == 'iv'")

    sample = iv.make_sample(overall, iv.Roles("days", "event", "treated", ["offered"]))
    right = iv.fit(sample, iv.ControlFunction(), None).estimates.query("method == 'iv'")
    assert shown["estimate"].iloc[0] == pytest.approx(right["estimate"].iloc[0])
    assert (
        f"{np.exp(right['estimate'].iloc[0]):.2f}"
        in tab.page.locator(".answer .leading").inner_text()
    )


def test_a_registry_file_is_settled_by_answering_its_questions(tab, tmp_path):
    full = trial(censoring=150)
    registry = pd.DataFrame(
        {
            "days": full.days.where(full.event == 1),
            "last_contact": full.days,
            "cens": 1 - full.event,
            "treated": full.treated.where(full.index % 30 > 0, 8),
            "offered": full.offered,
        }
    )
    labels = {"treated": {0: "No", 1: "Yes", 8: "Unknown"}}
    pyreadstat.write_dta(registry, tmp_path / "registry.dta", variable_value_labels=labels)
    tab.upload(tmp_path / "registry.dta")
    tab.click("Next: choose variables")
    assert "Which value of “cens” means that the event happened?" in tab.text
    tab.click("“0” is the event")
    tab.click("Fill from “last_contact”")
    tab.click("Yes, missing")
    kept = full[full.index % 30 > 0]
    events = kept.event.sum()
    assert f"580 rows ready: {events} events and {580 - events} censored" in tab.text

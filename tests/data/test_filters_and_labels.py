"""Filters, cuts and value labels, where a slip would silently change the sample."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ivsurv_core as iv
from ivsurv_core.data.table import VALUE_LABELS
from tests.trial import ROLES, said, trial

FRAME = trial(300).assign(
    sugar=np.resize([6.4, 6.6, 6.8], 300),
    site=np.resize(["Leeds", "York", "Pilot site"], 300),
    seen=np.resize(["01/02/2020", "02/03/2020", "03/04/2020"], 300),
)


def labelled(frame, **labels):
    frame.attrs[VALUE_LABELS] = labels
    return frame


@pytest.mark.parametrize("form", ["frame", "stata", "parquet"])
def test_single_precision_falls_on_the_right_side_of_filters_and_cuts(form, tmp_path):
    frame, path = FRAME.astype({"sugar": "float32"}), tmp_path / "data"
    if form != "frame":
        getattr(frame, f"to_{form}")(path)
        frame = iv.read_table(path).frame
    rules = [iv.Filter("sugar", *rule) for rule in ((">=", 6.6), ("<=", 6.4), ("!=", 6.6))]
    assert [len(iv.make_sample(frame, ROLES, [rule])) for rule in rules] == [200, 100, 200]
    roles = replace(ROLES, covariates=["sugar"], cuts={"sugar": [6.6]})
    assert iv.make_sample(frame, roles).covariates[0].values.sum() == 200


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("day", ["2020-03-02", pd.Timestamp("2020-03-02")])
def test_dates_are_filtered_in_the_chosen_order(stored, day):
    frame = FRAME.assign(seen=pd.to_datetime(FRAME.seen, dayfirst=True)) if stored else FRAME
    roles = replace(ROLES, date_order="day-first")
    kept = [
        len(iv.make_sample(frame, roles, [iv.Filter("seen", how, day)]))
        for how in ("==", "!=", ">")
    ]
    assert kept == [100, 200, 100]
    with pytest.raises(iv.IvsurvError, match="write the date as"):
        iv.make_sample(frame, roles, [iv.Filter("seen", ">=", 2020)])


def test_a_filter_value_that_is_in_no_row_is_named():
    sample = iv.make_sample(FRAME, ROLES, [iv.Filter("site", "in", ["leeds", "Yrok"])])
    assert "names “Yrok”, which is in no row" in said(sample.notes)
    rules = [iv.Filter("site", "==", "York"), iv.Filter("site", "!=", "Leeds")]
    assert "no row" not in said(iv.make_sample(FRAME, ROLES, rules).notes)


def test_filters_may_come_alone_or_from_a_generator():
    rule = iv.Filter("site", "==", "York")
    assert len(iv.make_sample(FRAME, ROLES, rule)) == 100
    assert len(iv.make_sample(FRAME, ROLES, iter([rule]))) == 100


def test_a_label_that_says_no_is_the_reference():
    frame = labelled(FRAME.assign(treated=2 - FRAME.treated), treated={1: "Yes", 2: "No"})
    assert iv.make_sample(frame, ROLES).treatments[0].levels == ("No", "Yes")


def test_labels_that_make_zero_the_event_are_not_overruled():
    frame = labelled(FRAME.assign(event=1 - FRAME.event), event={0: "Dead", 1: "Alive"})
    with pytest.raises(iv.IvsurvError, match="0 and not 1 is the event"):
        iv.make_sample(frame, ROLES)
    sample = iv.make_sample(frame, replace(ROLES, event_values=["dead"]))
    assert sample.event.sum() == FRAME.event.sum()


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: iv.fit(iv.make_sample(FRAME, ROLES), iv.CoxIV(), 200), r"Bootstrap\(200\)"),
        (lambda: iv.fit(FRAME, iv.CoxIV()), "make_sample"),
        (lambda: iv.diagnose(FRAME), "make_sample"),
        (lambda: iv.make_sample(FRAME, {"time": "days"}), "as Roles"),
        (lambda: iv.make_sample(FRAME, ROLES, [("age", ">", 30)]), "as a Filter"),
        (lambda: iv.make_sample(FRAME, replace(ROLES, cuts={"days": [30]})), "cannot be cut"),
        (lambda: iv.Roles("days", cuts=[30, 50]), "numbers for each column"),
        (lambda: iv.Roles(["days"]), "one column"),
        (lambda: iv.read_table(b"a,b\n1,2", {"sheet": "a"}), "as ReadOptions"),
    ],
)
def test_an_ordinary_slip_in_python_names_its_remedy(mistake, remedy):
    with pytest.raises(iv.IvsurvError, match=remedy):
        mistake()

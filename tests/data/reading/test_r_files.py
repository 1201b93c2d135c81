"""Files that R itself wrote, with r_files/make.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ivsurv_core as iv
from tests.trial import said

FILES = Path(__file__).parent / "r_files"


@pytest.mark.parametrize("form", ["", "_ascii", "_version_2"])
def test_data_frames_are_found_after_objects_of_every_kind(form):
    path = FILES / f"workspace{form}.RData"
    table = iv.read_table(path)
    assert table.sheets == ("trial", "zone")
    assert table.frame.to_dict("list") == {
        "days": [1, 2, 3, 4, 5, 6],
        "took": [0, 1, 1, 0, 1, 0],
        "name": ["11", "12", "13", "14", "15", "16"],
        "sorted": [1, 2, 3, 4, 5, 6],
    }
    cities = iv.read_table(path, iv.ReadOptions(sheet="zone")).frame["city"]
    assert cities.dropna().tolist() == ["Zürich", "a b?"]


@pytest.fixture(scope="module")
def classes():
    return iv.read_table(FILES / "classes.rds")


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [
        ("period", [365.25 * 14 / 12, 3.5, 90.5 / 1440], "days"),
        ("duration", [7, 14, np.nan], "days"),
        ("interval", [1, 2, 3], "days"),
        ("clock", [3600, 108_000, 7200], "seconds"),
        ("wait", [1, 2, 3], "weeks"),
    ],
)
def test_durations_keep_their_length_and_unit(classes, name, values, unit):
    assert classes.frame[name].tolist() == pytest.approx(values, nan_ok=True)
    assert classes.frame.attrs["time_units"][name] == unit


def test_dates_as_lists_and_beyond_the_calendar(classes):
    seen = ["2020-03-15 14:30", None, "1969-12-31 23:00"]
    assert classes.frame["seen"].tolist() == pd.to_datetime(seen).tolist()
    assert classes.frame["far"].tolist() == [pd.Timestamp("2020-03-15"), pd.NaT, pd.NaT]
    assert "1 cell of “far” as missing" in said(classes.notes)


def test_surv_columns(classes):
    late = classes.frame[["late entry", "late time", "late status"]]
    assert late.to_numpy().tolist() == [[0, 5, 1], [1, 6, 0], [2, 7, 1]]
    assert classes.frame["causes status"].tolist() == [0, 2, 1]
    assert classes.value_labels["causes status"] == {0: "censored", 1: "relapse", 2: "death"}
    assert "ignores this late entry is biased" in said(classes.notes)
    assert "Left out “between”: it is left- or interval-censored" in said(classes.notes)


def test_a_factor_keeps_the_order_of_its_levels(classes):
    assert classes.frame.attrs["factor_levels"] == {"dose": ["20", "10", "5"]}

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivsurv_core.data.dates import AmbiguousDatesError, looks_like_dates, parse_dates
from ivsurv_core.errors import DataError


def parsed(cells, order=None):
    return parse_dates({"entry": pd.Series(cells)}, order)["entry"].tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2020-03-15",
            "2020/3/15",
            "2020.03.15",
            "2020年3月15日",
            "20200315",
            20200315,
            20200315.0,
        ),
        *("15/03/2020", "3/15/2020", "15.03.20", "15. 3. 2020", " 15-03-2020 "),
        *("15mar2020", "15MAR20", "15-Mar-20", "March 15th, 2020", "Sunday, 15 March 2020"),
        *("15. März 2020", "15 de marzo de 2020", "2020-Mar-15", datetime.date(2020, 3, 15)),
    ],
)
def test_spellings(cell):
    assert parsed([cell]) == [pd.Timestamp("2020-03-15")]
    assert looks_like_dates(pd.Series([cell]))


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2020-03-15T14:30:05.25Z", "14:30:05.25"),
        ("2020-03-15T14:30:00+02:00", "12:30"),
        ("3/15/2020 2:30 PM", "14:30"),
        ("3/15/2020, 12:05 a.m.", "00:05"),
        ("15MAR2020:14:30:00", "14:30"),
    ],
)
def test_times_of_day(cell, time):
    assert parsed([cell]) == [pd.Timestamp(f"2020-03-15 {time}")]


@given(
    st.lists(st.dates(datetime.date(1969, 1, 1), datetime.date(2068, 12, 31)), max_size=7),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%Y%m%d", "%d%b%Y"]),
)
def test_dates_come_back_right_or_are_asked_about(dates, spelling):
    cells = [date.strftime(spelling) for date in dates]
    try:
        found = parsed(cells)
    except AmbiguousDatesError:
        assert all(date.day <= 12 for date in dates)
        found = parsed(cells, "day-first" if spelling.startswith("%d") else "month-first")
    assert found == [pd.Timestamp(date) for date in dates]


def test_asks_only_where_the_order_matters():
    with pytest.raises(AmbiguousDatesError, match="“01/02/2020” in “entry”"):
        parsed(["01/02/2020", "2020-03-15"])
    assert parsed(["02/02/2020"]) == [pd.Timestamp("2020-02-02")]


def test_evidence_is_pooled_over_columns():
    entry, leaving = pd.Series(["01/02/2020"]), pd.Series(["03/25/2020"])
    assert parse_dates({"entry": entry, "exit": leaving})["entry"][0] == pd.Timestamp("2020-01-02")
    with pytest.raises(DataError, match="two orders"):
        parse_dates({"entry": pd.Series(["25/03/2020"]), "exit": leaving})


def test_missing_cells_the_index_and_real_dates_are_kept():
    text = pd.Series(["2020-03-15", np.nan, " "], index=[4, 2, 9])
    real = pd.Series(pd.to_datetime(["2020-03-15", None, None]), index=text.index)
    found = parse_dates({"text": text, "real": real, "empty": pd.Series([np.nan])})
    pd.testing.assert_series_equal(found["text"], found["real"])
    assert found["text"].isna().tolist() == [False, True, True]
    assert found["empty"].isna().all()


@pytest.mark.parametrize(
    "cell",
    ["soon", "31/02/2020", "2020-03", "March 2020", "43905", "9999-12-31", "2020-03-15 25:00"],
)
def test_unreadable_cells_are_named(cell):
    with pytest.raises(DataError, match=f"“entry” has 2 cells .* “{cell}”"):
        parsed(["2020-03-15", cell, cell])


def test_an_order_that_the_dates_contradict_is_refused():
    with pytest.raises(DataError, match="Change the date order"):
        parsed(["25/03/2020"], "month-first")


def test_a_leading_two_digit_year_is_not_taken_for_a_day():
    with pytest.raises(DataError, match="begin with a two-digit year"):
        parsed(pd.date_range("2019-01-01", periods=60, freq="11D").strftime("%y-%m-%d"))


@pytest.mark.parametrize(
    "cells", [[1, 2], [1.5, np.nan], ["yes", "no"], [np.nan], [], [20200315, 20201399], ["1.2.3"]]
)
def test_other_columns_do_not_look_like_dates(cells):
    assert not looks_like_dates(pd.Series(cells))


def test_a_stand_in_among_real_dates_is_refused():
    with pytest.raises(DataError, match=r"1 date outside .* “9999-12-31”"):
        parsed(np.array(["2020-03-15", "9999-12-31", "NaT"], dtype="datetime64[us]"))

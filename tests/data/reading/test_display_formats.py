"""Dates, durations, encodings and data sets in Stata, SPSS and SAS files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ivsurv_core as iv
from tests.trial import said

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAY, MOMENT = pd.Timestamp("2017-06-30"), pd.Timestamp("2017-06-30 14:30")
SAS_DAYS = (DAY - pd.Timestamp("1960-01-01")).days
SAS_SECONDS = SAS_DAYS * 86_400 + 52_200
SPSS_SECONDS = (DAY.toordinal() - pd.Timestamp("1700-01-01").toordinal() + 42_813) * 86_400


@pytest.fixture
def written(tmp_path):
    def write(kind, frame, **settings):
        WRITERS[kind](frame, tmp_path / f"file.{kind}", **settings)
        return (tmp_path / f"file.{kind}").read_bytes()

    return write


@pytest.mark.parametrize(
    ("kind", "displays", "number", "expected"),
    [
        ("dta", ["%-td", "%dM_d,_CY", "%tdDayname", "%tdCCYY.JJJ"], SAS_DAYS, DAY),
        ("dta", ["%tc", "%tcDDmonCCYY_HH:MM", "%tcHH:MM"], SAS_SECONDS * 1000, MOMENT),
        ("dta", ["%tC"], (SAS_SECONDS + 27) * 1000, MOMENT),
        ("dta", ["%tw"], 57 * 52 + 2, pd.Timestamp("2017-01-15")),
        ("dta", ["%tm", "%tmMon_CCYY"], -1, pd.Timestamp("1959-12-01")),
        ("dta", ["%tq"], 57 * 4 + 3, pd.Timestamp("2017-10-01")),
        ("dta", ["%th"], 57 * 2 + 1, pd.Timestamp("2017-07-01")),
        ("dta", ["%ty", "%tg", "%9.0g", "%tbsimple"], 2017, 2017),
        ("dta", ["%tcHH:MM:SS", "%tchh:MM_am"], 30 * 3_600_000, 30),
        ("xpt", ["DDMMYYP10", "JULIAN7", "YYQ6", "NLDATE20", "EURDFDE9", "E8601DA"], SAS_DAYS, DAY),
        ("xpt", ["DTDATE9", "E8601DZ20", "NLDATM30", "DATETIME22.3", "TOD8"], SAS_SECONDS, MOMENT),
        ("xpt", ["TIME8", "HHMM5", "HOUR4.1", "MMSS8", "E8601TM8"], 30 * 3600, 30),
        ("xpt", ["BEST12", "COMMA9.2", "DAYSFMT"], 21, 21),
        ("sav", ["SDATE10", "JDATE7", "QYR8", "MOYR8", "WKYR10"], SPSS_SECONDS, DAY),
        ("sav", ["YMDHMS19", "DATETIME20"], SPSS_SECONDS + 52_200, MOMENT),
        ("sav", ["TIME8", "DTIME11", "MTIME8"], 30 * 3600, 30),
        ("sav", ["WKDAY9", "MONTH9"], 3, 3),
    ],
)
def test_a_display_format_says_what_a_number_counts(written, kind, displays, number, expected):
    formats = {f"v{place}": display for place, display in enumerate(displays)}
    frame = pd.DataFrame({"row": [1.0, 2.0], **{name: [number, np.nan] for name in formats}})
    found = iv.read_table(written(kind, frame, variable_format=formats)).frame
    assert found.iloc[0, 1:].tolist() == [expected] * len(displays)
    assert found.iloc[1, 1:].isna().all()
    hours = dict.fromkeys(formats, "hours") if expected == 30 else None
    assert found.attrs.get("time_units") == hours


@pytest.mark.parametrize(("kind", "display"), [("dta", "%td"), ("dta", "%tm"), ("xpt", "DATE9")])
def test_an_impossible_date_costs_only_its_cell(written, kind, display):
    frame = pd.DataFrame({"seen": [0.0, 1e30, -9e6, 0.0], "row": 1.0})
    table = iv.read_table(written(kind, frame, variable_format={"seen": display}))
    assert table.frame["seen"].dt.year.fillna(0).tolist() == [1960, 0, 0, 1960]
    assert "data rows 2 and 3" in said(table.notes)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("headers_dropped", [0, 240])
def test_the_data_sets_of_a_transport_file_are_listed(written, version, headers_dropped):
    first, *others = (
        written(
            "xpt", pd.DataFrame({name: [1.0] * rows}), table_name=name, file_format_version=version
        )
        for name, rows in (("ADSL", 3), ("ADTTE", 25), ("ADAE", 7))
    )
    data = first + b"".join(other[headers_dropped:] for other in others)
    assert iv.read_table(data).sheets == ("ADSL", "ADTTE", "ADAE")
    assert iv.read_table(data).frame.to_dict("list") == {"ADSL": [1] * 3}
    chosen = iv.read_table(data, iv.ReadOptions(sheet="ADTTE"))
    assert chosen.frame.to_dict("list") == {"ADTTE": [1] * 25}
    with pytest.raises(iv.IvsurvError, match="no data set “DM”"):
        iv.read_table(data, iv.ReadOptions(sheet="DM"))


@pytest.mark.parametrize(("kind", "settings"), [("dta", {"version": 12}), ("xpt", {})])
@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Zürich", "cp1252"), ("Łódź", "utf-8"), ("Łódź i Gdańsk", "cp1250"), ("治療、なし", "cp932")],
)
def test_text_in_an_undeclared_encoding(written, kind, settings, text, encoding):
    stand_in = "Q" * len(text.encode(encoding))
    frame = pd.DataFrame({"town": [stand_in, "Ayr"]})
    data = written(kind, frame, column_labels=[stand_in], **settings)
    data = data.replace(stand_in.encode(), text.encode(encoding))
    guessed = iv.read_table(data)
    if encoding in ("cp1252", "utf-8"):
        assert guessed.frame["town"][0] == text
    else:
        assert f"was read as {guessed.detected.encoding}" in said(guessed.notes)
    chosen = iv.read_table(data, iv.ReadOptions(encoding=encoding))
    assert (chosen.frame["town"][0], chosen.variable_labels["town"]) == (text, text)

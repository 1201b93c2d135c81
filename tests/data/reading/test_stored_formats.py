"""Labels, missing values, dates and sheets in the formats that store them."""

import datetime
import decimal
import io
import struct

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from ivsurv_core.data.reading import read_table
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ReadError

DAY = datetime.date(2020, 3, 15)


def cells(table):
    return table.frame.astype(object).replace({np.nan: None}).to_dict("list")


def test_stata_labels_dates_and_extended_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"arm": [0, 1, "a", -99], "entry": [DAY] * 4}),
        tmp_path / "trial.dta",
        column_labels={"arm": "Trial arm"},
        variable_value_labels={"arm": {0: "Control", 1: "Drug", "a": "Refused"}},
        missing_user_values={"arm": ["a"]},
    )
    table = read_table(tmp_path / "trial.dta", ReadOptions(missing=("-99",)))
    assert cells(table) == {"arm": [0, 1, None, None], "entry": [pd.Timestamp(DAY)] * 4}
    assert table.value_labels == {"arm": {0: "Control", 1: "Drug"}}
    assert table.variable_labels == {"arm": "Trial arm"}
    assert (table.format, table.detected) == ("Stata", ReadOptions(missing=("-99",)))


def test_spss_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"arm": [1, 2, 9, 98], "site": [" a ", "", "x", "b"]}),
        tmp_path / "trial.sav",
        variable_value_labels={"arm": {1: "Control", 2: "Drug"}},
        missing_ranges={"arm": [9, {"lo": 97, "hi": 99}], "site": ["x"]},
    )
    table = read_table(tmp_path / "trial.sav")
    assert cells(table) == {"arm": [1, 2, None, None], "site": ["a", None, None, "b"]}
    assert table.value_labels == {"arm": {1: "Control", 2: "Drug"}}


def test_spss_portable(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"DAYS": [1.5, 2]}), tmp_path / "trial.por")
    assert cells(read_table(tmp_path / "trial.por")) == {"DAYS": [1.5, 2]}


def serialised(values, **attributes):
    """An R vector as `serialize` writes it: `rdata` cannot write attributes of our choosing."""

    def text(word):
        return struct.pack(">ii", 0x8009, len(word.encode())) + word.encode()

    kind, write = {
        int: (13, struct.Struct(">i").pack),
        float: (14, struct.Struct(">d").pack),
        str: (16, text),
        bytes: (19, bytes),
    }[type(values[0])]
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class_" in attributes)
    parts = [struct.pack(">ii", flags, len(values)), *map(write, values)]
    for name, value in attributes.items():
        parts += [struct.pack(">ii", 0x402, 1), text(name.rstrip("_"))]
        parts.append(value if isinstance(value, bytes) else serialised(value))
    return b"".join(parts) + struct.pack(">i", 254) * bool(attributes)


def test_r_classes():
    columns = {
        "arm": serialised(
            [1.0, 9.0],
            class_=["haven_labelled_spss", "haven_labelled"],
            label=["Trial arm"],
            labels=serialised([1.0], names=["Drug"]),
            na_values=[9.0],
        ),
        "site": serialised([2, -(2**31)], class_=["factor"], levels=["Bern", "Zürich"]),
        "entry": serialised([18336.0, np.inf], class_=["Date"]),
        "seen": serialised([0.0, 3600.0], class_=["POSIXct", "POSIXt"], tzone=["Europe/Berlin"]),
        "surv": serialised([1.0, 2.0, 0.0, 1.0], class_=["Surv"], dim=[2, 2]),
        "matrix": serialised([1.0, 2.0, 0.0, 1.0], dim=[2, 2]),
    }
    frame = serialised(list(columns.values()), names=list(columns), class_=["tbl", "data.frame"])
    table = read_table(b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + frame)
    assert cells(table) == {
        "arm": [1, None],
        "site": ["Zürich", None],
        "entry": [pd.Timestamp(DAY), None],
        "seen": [pd.Timestamp("1970-01-01 01:00"), pd.Timestamp("1970-01-01 02:00")],
        "surv time": [1, 2],
        "surv status": [0, 1],
    }
    assert table.value_labels == {"arm": {1: "Drug"}, "surv status": {0: "censored", 1: "event"}}
    assert table.variable_labels == {"arm": "Trial arm"}
    assert "Left out “matrix”" in table.notes[-1].sentence


def test_r_workspace_offers_its_data_frames(tmp_path):
    path, frame = tmp_path / "all.RData", pd.DataFrame({"x": [1.5]})
    rdata.write_rda(path, {"seed": np.arange(3.0), "first": frame, "second": frame + 1})
    assert read_table(path).sheets == ("first", "second")
    assert cells(read_table(path, ReadOptions(sheet="second"))) == {"x": [2.5]}
    rdata.write_rda(path, {"seed": np.arange(3.0)})
    with pytest.raises(ReadError, match="no data frame"):
        read_table(path)


def test_parquet_types():
    frame = pd.DataFrame(
        {
            "flag": [True, None],
            "arm": pd.Categorical(["a", None]),
            "cost": [decimal.Decimal("0.30"), None],
            "id": pd.array([2**60 + 1, None], "Int64"),
            "seen": pd.to_datetime(["2020-03-15", None]).tz_localize("Asia/Tokyo"),
            "stay": pd.to_timedelta(["36h", None]),
            "visits": [[1], [2, 3]],
        },
        index=[5, 3],
    )
    table = read_table(frame.to_parquet())
    expected = ["TRUE", "a", 0.3, str(2**60 + 1), pd.Timestamp(DAY), 1.5]
    assert table.frame.iloc[0].tolist() == expected
    assert table.frame.iloc[1].isna().all()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file


def test_sheets():
    file = workbook(
        Cover=[["About"]], Empty=[], Data=[["x", "y"], [1, 2], [3, 4]], Key=[["k"], [5]]
    )
    table = read_table(file)
    assert (table.detected.sheet, table.sheets) == ("Data", ("Cover", "Empty", "Data", "Key"))
    assert cells(read_table(file, ReadOptions(sheet="Key"))) == {"k": [5]}
    with pytest.raises(ReadError, match="no sheet “Other”"):
        read_table(file, ReadOptions(sheet="Other"))


def test_stored_numbers_are_not_respelt_like_typed_ones():
    rows = [
        ["x", "entry", "died"],
        [1.234, DAY, True],
        ["2,5", "#N/A", False],
        ["1.000", DAY, True],
    ]
    assert cells(read_table(workbook(Data=rows))) == {
        "x": [1.234, 2.5, 1000],
        "entry": [pd.Timestamp(DAY), None, pd.Timestamp(DAY)],
        "died": ["TRUE", "FALSE", "TRUE"],
    }


def test_merged_rows_are_reported():
    book, file = (
        openpyxl.load_workbook(workbook(Data=[["site", "x"], ["a", 1], [None, 2]])),
        io.BytesIO(),
    )
    book["Data"].merge_cells("A2:A3")
    book.save(file)
    assert "merged over several rows, from row 2" in read_table(file).notes[0].sentence


def test_a_date_can_be_a_missing_code():
    data = pd.DataFrame({"exit": [DAY, datetime.date.max]}).to_parquet()
    table = read_table(data, ReadOptions(missing=("9999-12-31",)))
    assert cells(table) == {"exit": [pd.Timestamp(DAY), None]}
    assert table.notes[0].sentence == "Read “9999-12-31” as missing in 1 cell of “exit”."

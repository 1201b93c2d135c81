import pickle

import numpy as np
import pandas as pd
import pytest

from ivsurv_core.data.reading import AmbiguousFileError, read_table
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ReadError


def read(text, **options):
    return read_table(text.encode(), ReadOptions(**options))


def cells(text, **options):
    return read(text, **options).frame.astype(object).replace({np.nan: None}).to_dict("list")


def warnings(table):
    return " ".join(note.sentence for note in table.notes if note.severity == "warning")


def test_reports_what_it_detected():
    data = "Übersicht\n\nTage;Ort\n1.234,5;Köln\n7,25;Bonn\nSumme;\n".encode("cp1252")
    table = read_table(data)
    assert table.format == "Text"
    assert table.detected == ReadOptions(None, "cp1252", ";", ",", ".", 3, 1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n1.234,1\n5.678,2\n", [1.234, 5.678]),
        ("x;y\n1.234;0,5\n5.678;2\n", [1234, 5678]),
        ("x;y\n1.234;0.5\n5.678;2\n", [1.234, 5.678]),
        ("x;y\n1,234;1\n0,678;2\n", [1.234, 0.678]),
        ("x;y\n1.5;0,5\n2.5;1,5\n", [1.5, 2.5]),
        ('x,y\n"1,23,456",1\n−5,2\n', [123456, -5]),
        ("x,y\n+1,1\n1E+3,2\n", [1, 1000]),
        ('x,y\n"$1,200.50",1\n-$3,2\n', [1200.5, -3]),
        ("x;y\n12,5 %;1\n3 %;2\n", [12.5, 3]),
        ("x,y\n12%,1\n0.5,2\n", ["12%", "0.5"]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x,y\n0x10,1\n1_000,2\n", ["0x10", "1_000"]),
        ("x,y\n9007199254740993,1\n2,2\n", [9007199254740993, 2]),
        ("x,y\n9007199254740993,1\n,2\n", ["9007199254740993", None]),
        ("x,y\n123456789012345678901,1\n2,2\n", ["123456789012345678901", "2"]),
        ("x,y\nNone,1\nNA,2\n", ["None", None]),
        (
            "x,y\n2020-03-15,1\n2020-03-16 08:00,2\n",
            list(pd.date_range("2020-03-15", None, 2, "32h")),
        ),
    ],
)
def test_values(text, expected):
    assert cells(text)["x"] == expected


def test_late_evidence_settles_the_decimal_mark():
    assert cells("x;y\n" + "1.234;1\n" * 3000 + "1.234.567;1\n")["x"][0] == 1234


@pytest.mark.parametrize(("decimal", "expected"), [(".", 1.234), (",", 1234)])
def test_asks_for_a_decimal_mark_that_nothing_settles(decimal, expected):
    text = "x;y\n1.234;1\n567;2\n"
    with pytest.raises(AmbiguousFileError, match="In “x”, “1.234” could be") as caught:  # noqa: RUF043
        read(text)
    question = pickle.loads(pickle.dumps(caught.value))
    assert decimal in question.choices
    assert cells(text, **{question.option: decimal})["x"] == [expected, 567]


def test_says_when_a_quoted_comma_is_taken_for_thousands():
    table = read('x,y\n"1,234",1\n567,2\n')
    assert table.frame.x.tolist() == [1234, 567]
    assert "“1,234” was read as 1234" in warnings(table)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932"), ("Köln", "mac_roman")],
)
def test_asks_for_a_code_page_that_is_not_western(word, encoding):
    data = f"site,x\n{word},1\n".encode(encoding)
    with pytest.raises(AmbiguousFileError) as caught:
        read_table(data)
    assert caught.value.option == "encoding"
    assert word in caught.value.choices[encoding]
    assert read_table(data, ReadOptions(encoding=encoding)).frame.site[0] == word


def test_stray_words_are_named_and_the_numbers_respelt():
    table = read("x;y\n1.234,5;1\nlost;2\n2,5;3\n-99;4\n", missing=("-99",))
    assert table.frame.x.fillna("").tolist() == ["1234.5", "lost", "2.5", ""]
    assert "“lost” in row 3" in warnings(table)


def test_missing_codes_match_numbers_and_markers_can_be_kept():
    text = "x,region\n-99.0,NA\n-99,refused\n1,EU\n"
    found = cells(text, missing=["-99", "refused"], not_missing=["NA"])
    assert found == {"x": [None, None, 1], "region": ["NA", None, "EU"]}
    assert "No cell holds “-98”" in warnings(read(text, missing=[-98]))


@pytest.mark.parametrize(
    ("text", "names", "row_count"),
    [
        (",a,a, a (2) \n0,1,2,3\n", ["column 1", "a", "a (3)", "a (2)"], 1),
        ("1,a,2.5\n2,b,3.5\n3,a,1\n", ["column 1", "column 2", "column 3"], 3),
        ("1,lost,2.5\n2,7,3.5\n3,8,1\n4,8,1\n", ["column 1", "column 2", "column 3"], 4),
        ("name,2019,2020\nAnn,1,2\nBo,3,4\n", ["name", "2019", "2020"], 2),
        ("id,2019,2020\n1,1,2\n2,3,4\n", ["id", "2019", "2020"], 2),
        ("Title\narm,site\na,b\nc,d\n", ["arm", "site"], 2),
        (",Before,,After,\nid,a,b,c,d\n1,2,3,4,5\n", ["id", "a", "b", "c", "d"], 1),
        (",x,y\n0,lost,lost\n1,2,3\n2,3,4\n3,4,5\n", ["column 1", "x", "y"], 4),
        ('"a" "b"\n"1" 5 "x y"\n"2" 6 "z"\n', ["row name", "a", "b"], 2),
        ("# id,x\n1,2\n3,4\n", ["# id", "x"], 2),
        ("hip,x\nTotal,1\nPartial,2\nTotal,4\n", ["hip", "x"], 3),
        ("id,x,y\n1,2,3\n2,3,4\n3,,\n", ["id", "x", "y"], 3),
        ("id,x,y\n1,2,3\n2,3,4\nlost,1,1\n", ["id", "x", "y"], 3),
        ("site,x\nNew York,1\nSan Jose,2\nEl Paso,\n", ["site", "x"], 3),
        ("a,b\n1,2,\n3,4,\n", ["a", "b"], 2),
    ],
)
def test_layouts(text, names, row_count):
    frame = read(text).frame
    assert (list(frame), len(frame)) == (names, row_count)


def test_overrides_win():
    text = "a,b\nc,d\n1,2\n3,4\nTotal,6\n"
    assert cells(text, header_row=2, footer_rows=2) == {"c": [1], "d": [2]}
    assert len(read(text, header_row=0, footer_rows=0).frame) == 5
    assert list(read(text, delimiter=";").frame) == ["a,b"]


def test_short_rows_are_padded_and_reported():
    table = read("a,b,c\n1,2,3\n4,5\n6,7,8\n")
    assert table.frame.c.isna().tolist() == [False, True, False]
    assert "in row 3" in warnings(table)


def test_a_repeated_header_is_reported():
    assert "“a” in row 4" in warnings(read("a,b\n1,2\n3,4\na,b\n5,6\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cells"),
        ("id,x\n1,2,5\n2,3,5\n3,1,5\n", "Row 2 has 3 cells"),
        ("a,b,c\n1,2,3\n4,5", "cut short"),
        ('a,b\n1,"x\n2,y\n3,z\n', "line 2 is never closed"),
        ('a,b\n1,"x\n2,"y"\n3,"z"\n', "line 2 is never closed"),
        ('a,b\n1,"x"\n2,"y', "line 3 is never closed"),
        ("a,b\n", "no rows of data"),
        (",,\n,,\n", "empty"),
        ("\ufeff\n", "empty"),
    ],
)
def test_broken_text_is_refused(text, message):
    with pytest.raises(ReadError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "zlib"},
        {"delimiter": "::"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"header_row": -1},
        {"footer_rows": "2"},
        {"missing": "-99"},
        {"sheet": 1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ReadError, match=list(options)[-1]):
        ReadOptions(**options)


def test_a_row_of_units_is_left_out_and_reported():
    table = read("time,age\ndays,years\n1,2\n3,4\n5,6\n")
    assert table.frame.time.tolist() == [1, 3, 5]
    assert "under the header: “days years”" in warnings(table)


def test_a_subtotal_among_the_data_is_reported():
    assert "Row 4 begins with “Subtotal”" in warnings(read("id,x\nA,1\nB,2\nSubtotal,3\nC,5\n"))


def test_a_single_column_suggests_another_delimiter():
    assert "set the delimiter" in warnings(read("a^b\n1^2\n"))


def test_a_rule_under_the_header_is_left_out():
    assert cells("a,b\n---,---\n1,2\n3,4\n") == {"a": [1, 3], "b": [2, 4]}


def test_marked_numbers_are_named_even_where_they_are_the_majority():
    assert "“(12)” in row 2, “7-” in row 3" in warnings(read("x,y\n(12),1\n7-,2\n8+,3\n5,4\n6,5\n"))


def test_a_blank_cell_leaves_the_end_of_its_column_whole():
    """Before pyarrow 24, blanking a cell in a slice of a column zeroed the column's last bytes."""
    frame = read_table(b"long name of site,days followed\nnorth,10\n,30\nsouth,\neast,50\n").frame
    assert frame.iloc[:, 0].dropna().tolist() == ["north", "south", "east"]
    assert frame.iloc[:, 1].dropna().tolist() == [10, 30, 50]

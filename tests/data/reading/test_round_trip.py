"""Generated tables survive being saved as text, in any dialect."""

import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from ivsurv_core.data.reading import AmbiguousFileError, read_table
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ReadError

WORDS = st.text("abcXYZéñ中 ,;|\t\n\"'#-1", max_size=8).map(lambda middle: f"x{middle}z")
NAMES = st.text("abcé,; ", max_size=5).map(lambda middle: " ".join(f"n{middle}e".split()))
INTEGERS = st.integers(-(2**63), 2**63 - 1)
FLOATS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1e4, 1e4).map(
    lambda number: round(number, 3)
)


@st.composite
def tables(draw):
    """An id, so that no row is blank, and up to four columns of other kinds."""
    size = draw(st.integers(1, 8))
    names = draw(st.lists(NAMES, min_size=2, max_size=5, unique=True))
    kinds = st.sampled_from([INTEGERS, FLOATS | st.none(), WORDS | st.none()])
    columns = [list(range(size))]
    columns += [draw(st.lists(draw(kinds), min_size=size, max_size=size)) for _ in names[1:]]
    return dict(zip(names, columns, strict=True))


@settings(max_examples=250)
@given(
    columns=tables(),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["", "NA", "."]),
    title=st.sampled_from(["", "A title\n", "A title\n\n"]),
)
def test_round_trip(columns, delimiter, decimal, encoding, line_end, quoting, missing, title):
    def spelt(cell):
        if isinstance(cell, float):
            return repr(cell).replace(".", decimal)
        return missing if cell is None else cell

    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerow(columns)
    writer.writerows(map(spelt, row) for row in zip(*columns.values(), strict=True))
    data = (title + file.getvalue()).encode(encoding)

    try:
        table = read_table(data)
        is_in_doubt = any("set the decimal mark" in note.sentence for note in table.notes)
    except AmbiguousFileError:
        is_in_doubt = True
    if is_in_doubt:
        assert (delimiter, decimal) != (",", ".")
        table = read_table(data, ReadOptions(decimal=decimal))

    found = table.frame.astype(object).replace({np.nan: None})
    assert found.to_dict("list") == columns


@settings(max_examples=300)
@given(st.text('a1.,;\t "\n\r-é', max_size=30))
def test_any_text_gives_a_table_or_a_reason(content):
    try:
        frame = read_table(content.encode()).frame
    except ReadError as error:
        unforeseen = error.__cause__
    else:
        unforeseen = None
        assert frame.columns.is_unique
        assert isinstance(frame.index, pd.RangeIndex)
        assert not frame.empty
    assert unforeseen is None

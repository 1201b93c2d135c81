"""Stray cells, unusual packing, comments above a table and notes below it."""

import io
import re
import zipfile

import pytest
import xlsxwriter

import ivsurv_core as iv
from ivsurv_core.data.reading import limits
from tests.trial import said

ROWS = [["name", "town", "days"], *([f"K{day}", "Ayr", day] for day in range(1, 13))]
EXPECTED = {name: list(cells) for name, *cells in zip(*ROWS, strict=True)}


def xlsx(rows=ROWS, top=0, left=0, stray=None, **other_sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, cells in {"Data": rows, **other_sheets}.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(cells):
                sheet.write_row(top + number, left, row)
            if stray:
                sheet.write(*stray)
    return file.getvalue()


def rezipped(data, rename=str, rewrite=bytes, method=zipfile.ZIP_DEFLATED):
    file, archive = io.BytesIO(), zipfile.ZipFile(io.BytesIO(data))
    with zipfile.ZipFile(file, "w", method) as copy:
        for name in archive.namelist():
            content = archive.read(name)
            copy.writestr(rename(name), rewrite(content) if "worksheets" in name else content)
    return file.getvalue()


def with_prefixes(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def with_a_false_dimension(xml):
    return re.sub(rb'dimension ref="[^"]*"', b'dimension ref="A1"', xml)


@pytest.mark.parametrize("rewrite", [bytes, with_prefixes, with_a_false_dimension])
@pytest.mark.parametrize("stray", ["x", 0])
def test_a_stray_cell_in_the_far_corner_is_left_out(rewrite, stray):
    """As a full rectangle, this sheet would take 500 GB."""
    table = iv.read_table(rezipped(xlsx(stray=(1_048_575, 16_383, stray)), rewrite=rewrite))
    assert table.frame.to_dict("list") == EXPECTED
    assert f"1 row below the table: “{stray}”" in said(table.notes)


@pytest.mark.parametrize(("top", "left"), [(5, 2), (900_000, 9000)])
def test_rows_keep_their_numbers_when_a_sheet_is_closed_up(top, left):
    data = xlsx([*ROWS[:6], [], [], *ROWS[6:], ["K13", "Ayr", "soon"]], top, left)
    table = iv.read_table(data)
    assert table.detected.header_row == top + 1
    assert f"“soon” in row {top + 16:,}" in said(table.notes)
    assert "2 blank rows" in said(table.notes)
    assert iv.read_table(data, table.detected).frame.equals(table.frame)


def ods(*rows):
    spaces = "office", "table", "text"
    declared = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in spaces
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {declared}><office:body><office:spreadsheet>"
            f'<table:table table:name="A &amp; B">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


def ods_row(*cells, times=1):
    return (
        f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'
    )


def ods_cell(text=None, times=1):
    opening = f'<table:table-cell table:number-columns-repeated="{times}"'
    if text is None:
        return f"{opening}/>"
    return f'{opening} office:value-type="string"><text:p>{text}</text:p></table:table-cell>'


def test_repeats_in_an_open_document_sheet():
    header = ods_row(ods_cell("a"), ods_cell("b"), ods_cell(times=5000), ods_cell("c"))
    body = ods_row(ods_cell(7, times=2), ods_cell(times=5000), ods_cell(8), times=3)
    stray = ods_row(ods_cell(times=16_000), ods_cell("x"))
    gap = ods_row(ods_cell(), times=500_000)
    table = iv.read_table(ods(gap, header, body, gap, stray))
    assert table.frame.to_dict("list") == {"a": [7] * 3, "b": [7] * 3, "c": [8] * 3}
    assert table.detected.header_row == 500_001
    with pytest.raises(iv.IvsurvError, match="1,000,000,000 cells; the limit"):
        iv.read_table(ods(ods_row(ods_cell(1, times=1000), times=1_000_000)))


def test_a_sheet_past_a_limit_leaves_the_others_readable(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    data = xlsx(Wide=[list("abcd"), [1, 2, 3, 4]])
    with pytest.raises(iv.AmbiguousFileError, match=r"“Wide”.*4 columns; the limit") as caught:
        iv.read_table(data)
    assert list(caught.value.choices) == ["Data"]
    assert iv.read_table(data, iv.ReadOptions(sheet="Data")).frame.to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    "packing",
    [
        {"method": zipfile.ZIP_BZIP2},
        {"method": zipfile.ZIP_LZMA},
        {"rename": lambda name: name.replace("/", "\\")},
        {"rename": lambda name: f"/{name}"},
    ],
)
def test_a_workbook_in_unusual_packing(packing):
    assert iv.read_table(rezipped(xlsx(), **packing)).frame.to_dict("list") == EXPECTED


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


@pytest.mark.parametrize("save", [xlsx, as_text])
@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([["#Name", "Place", "Days followed"]], []),
        ([["##format=2"], ["#who", "where", "when"], ["#1", 1, 1]], []),
        ([[f"#note {number}"] for number in range(250)], []),
        ([], [["Prepared by", "the clerk", ""]]),
        ([], [[], ["Exported", "2024-01-05", ""], [], ["Key", "Ayr", "a town"]]),
        ([], [["", "see the protocol", "page two"]]),
    ],
)
def test_comments_and_notes_are_left_out(save, above, below):
    assert iv.read_table(save([*above, *ROWS, *below])).frame.to_dict("list") == EXPECTED


@pytest.mark.parametrize("first", ["#", "#name", "# of visit"])
def test_a_header_may_begin_with_a_hash(first):
    table = iv.read_table(as_text([[first, "town", "days"], *ROWS[1:]]))
    assert (list(table.frame), len(table.frame)) == ([first, "town", "days"], 12)


@pytest.mark.parametrize("last", [["K13", "Ayr", ""], ["K13", "", "lost"], ["K 13", "Ayr", ""]])
def test_a_last_subject_with_no_numbers_is_kept(last):
    assert len(iv.read_table(xlsx([*ROWS, last])).frame) == 13

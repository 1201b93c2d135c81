"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.grid import MARGIN_ROWS, Grid
from ivsurv_core.data.reading.tabulating import tabulate
from ivsurv_core.data.reading.unpacking import open_archive
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, info, named, quoted, warning

_DECLARED_CORNER = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    if data.startswith(b"PK"):
        _check_extent(data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = tuple(sheet.name for sheet in worksheets)
    if options.sheet is None:
        visible = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        sheet = _first_with_a_table(book, visible or list(names))
    elif options.sheet in names:
        sheet = book.get_sheet_by_name(options.sheet)
    else:
        raise ReadError(f"There is no sheet {quoted(options.sheet)}. Choose from {named(names)}.")

    options = replace(options, sheet=sheet.name, encoding=None, delimiter=None)
    others = named(name for name in names if name != sheet.name)
    try:
        table = tabulate(_grid(sheet), options)
    except ReadError as error:
        if others:
            error.args = (f"Sheet {quoted(sheet.name)}: {error} The workbook also has {others}.",)
        raise
    notes = [*table.notes, *_merged_cells(sheet, table.detected.header_row or 0)]
    if others:
        sentence = f"Read the sheet {quoted(sheet.name)}. The workbook also has {others}."
        notes.insert(0, info(sentence))
    return replace(table, notes=tuple(notes), sheets=names)


def _merged_cells(sheet: CalamineSheet, header_row: int) -> list[Note]:
    ranges = sheet.merged_cell_ranges or []
    rows = sorted({top + 1 for (top, _), (bottom, _) in ranges if header_row <= top < bottom})
    if not rows:
        return []
    return [
        warning(
            f"Cells are merged over several rows, from row {rows[0]:,} on. Only the first row of "
            "each has the value, and the others are missing. Unmerge and fill them."
        )
    ]


def _check_extent(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could exhaust the memory."""
    archive = open_archive(data)
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            continue
        with archive.open(name) as part:
            corner = _DECLARED_CORNER.search(part.read(4096))
        if corner and _column_number(corner[1]) * int(corner[2]) <= limits.MAX_CELLS:
            continue
        rows = columns = 0  # the declared corner counts cells that are only formatted
        for cell in _FILLED_CELL.finditer(archive.read(name)):
            rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
        limits.check_shape(rows, columns, spare_rows=MARGIN_ROWS)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _first_with_a_table(book: CalamineWorkbook, names: list[str]) -> CalamineSheet:
    """The first sheet at least a fifth the size of the largest: not a cover or a few notes."""
    if len(names) == 1:
        return book.get_sheet_by_name(names[0])
    sizes = {sheet.name: sheet.height * sheet.width for sheet in map(book.get_sheet_by_name, names)}
    largest = max(sizes.values())
    return book.get_sheet_by_name(next(name for name in names if 5 * sizes[name] >= largest))


def _grid(sheet: CalamineSheet) -> Grid:
    if sheet.end is None:
        raise ReadError("The sheet is empty.")
    limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, spare_rows=MARGIN_ROWS)
    columns, stored_numbers = [], []
    for cells in zip(*sheet.to_python(skip_empty_area=False), strict=True):
        columns.append(pa.array(map(_as_text, cells), pa.string()))
        stored_numbers.append(np.array([type(cell) in (int, float) for cell in cells]))
    return Grid(columns, stored_numbers=stored_numbers)


def _as_text(cell: object) -> str:
    """A cell in a spelling that loses nothing. Dates come out as ISO."""
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return repr(cell / datetime.timedelta(days=1))  # as the sheet itself stores it
    return str(cell)

"""Excel and OpenDocument workbooks."""

import datetime
import io
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from ivsurv_core.data.reading import limits
from ivsurv_core.data.reading.ambiguity import AmbiguousFileError
from ivsurv_core.data.reading.grid import MARGIN_ROWS, Grid
from ivsurv_core.data.reading.sparse_sheets import Compacted, compact
from ivsurv_core.data.reading.tabulating import tabulate
from ivsurv_core.data.reading.unpacking import open_archive, repacked
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, Topic, info, named, quoted, warning


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    try:
        if not data.startswith(b"PK"):
            return _read(data, options, Compacted())
        return _read_zipped(data, options)
    except PasswordError:
        raise ReadError(
            "The workbook is protected by a password. Save a copy without one."
        ) from None


def _read_zipped(data: bytes, options: ReadOptions) -> Table:
    archive = open_archive(data)
    compacted = compact(archive)
    if not compacted.parts:
        # The library's zip reader refuses some archives that spreadsheets write and open.
        with suppress(CalamineError, OSError):
            return _read(data, options, compacted)
    return _read(repacked(archive, compacted.parts), options, compacted)


def _read(data: bytes, options: ReadOptions, compacted: Compacted) -> Table:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = tuple(sheet.name for sheet in worksheets)
    if options.sheet is None:
        visible = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        too_large = [name for name in visible if name in compacted.refusals]
        sheet = _first_with_a_table(book, too_large[:1] or visible or list(names))
    elif options.sheet in names:
        sheet = book.get_sheet_by_name(options.sheet)
    else:
        raise ReadError(f"There is no sheet {quoted(options.sheet)}. Choose from {named(names)}.")

    options = replace(options, sheet=sheet.name, encoding=None, delimiter=None)
    others = [name for name in names if name != sheet.name]
    if refusal := compacted.refusals.get(sheet.name):
        if not others:
            raise refusal
        sentence = f"Sheet {quoted(sheet.name)}: {refusal} Or choose another sheet."
        raise AmbiguousFileError(sentence, "sheet", {name: name for name in others})
    try:
        table = tabulate(_grid(sheet, compacted.row_numbers.get(sheet.name)), options)
    except ReadError as error:
        if others:
            also = f"The workbook also has {named(others)}."
            error.args = (f"Sheet {quoted(sheet.name)}: {error} {also}",)
        raise
    notes = [*table.notes, *_merged_cells(sheet, table.detected.header_row or 0)]
    if others:
        sentence = f"Read the sheet {quoted(sheet.name)}. The workbook also has {named(others)}."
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
            "each has the value, and the others are missing. Unmerge and fill them.",
            Topic.FILE,
        )
    ]


def _first_with_a_table(book: CalamineWorkbook, names: list[str]) -> CalamineSheet:
    """The first sheet at least a fifth the size of the largest: not a cover or a few notes."""
    if len(names) == 1:
        return book.get_sheet_by_name(names[0])
    sizes = {sheet.name: sheet.height * sheet.width for sheet in map(book.get_sheet_by_name, names)}
    largest = max(sizes.values())
    return book.get_sheet_by_name(next(name for name in names if 5 * sizes[name] >= largest))


def _grid(sheet: CalamineSheet, row_numbers: np.ndarray | None) -> Grid:
    """The filled rows, with one blank row for each gap between them."""
    if sheet.end is None:
        raise ReadError("The sheet is empty.")
    limits.check_shape(sheet.height, 1, spare_rows=MARGIN_ROWS)
    rows: list[list[Any]] = []
    numbers = [0]
    for position, row in enumerate(sheet.iter_rows()):
        if row.count("") == len(row):
            continue
        number = position + 1 if row_numbers is None else int(row_numbers[position])
        if number > numbers[-1] + 1:
            rows.append([""] * len(row))
            numbers.append(number - 1)
        rows.append(row)
        numbers.append(number)
    columns: list[pa.Array] = []
    stored_numbers = []
    for cells in zip(*rows, strict=True):
        if cells.count("") < len(cells):
            limits.check_shape(len(rows), len(columns) + 1, spare_rows=MARGIN_ROWS)
            columns.append(pa.array(map(_as_text, cells), pa.string()))
            stored_numbers.append(np.array([type(cell) in (int, float) for cell in cells]))
    if not columns:
        raise ReadError("The sheet is empty.")
    return Grid(columns, stored_numbers=stored_numbers, row_numbers=np.array(numbers[1:]))


def _as_text(cell: object) -> str:
    """A cell in a spelling that loses nothing. Dates come out as ISO."""
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return repr(cell / datetime.timedelta(days=1))  # as the sheet itself stores it
    return str(cell)

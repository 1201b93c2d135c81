"""From a grid of text to a table: find its layout, then give each column its type."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivsurv_core.data.reading import frames, limits, numerals
from ivsurv_core.data.reading.grid import Grid, filled, trimmed
from ivsurv_core.data.reading.layout import Layout, find_layout
from ivsurv_core.data.reading.missing import MissingValues
from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.notes import Note, Topic, counted, info, listed, quoted, warning


@dataclass
class _Typed:
    values: pa.Array
    thousands: str = ""
    notes: list[Note] = field(default_factory=list)


def tabulate(grid: Grid, options: ReadOptions) -> Table:
    grid = replace(grid, columns=[trimmed(column) for column in grid.columns])
    layout = find_layout(grid, options)
    table = _typed_table(grid, layout, options)
    if options.footer_rows is None and _ends_in_sums(table.frame):
        options = replace(options, footer_rows=layout.footer_rows + 1)
        table = _typed_table(grid, find_layout(grid, options), options)
    return table


def _ends_in_sums(frame: pd.DataFrame) -> bool:
    """Whether the last row adds up the others: a totals row, under any label or none."""
    numbers = [column.to_numpy() for _, column in frame.items() if column.dtype.kind in "if"]
    sums = others = 0
    for column in (column for column in numbers if np.isfinite(column[-1])):
        above = column[:-1][np.isfinite(column[:-1])]
        with np.errstate(over="ignore", invalid="ignore"):
            total = above.sum(dtype=float)
            is_sum = np.isclose(total, column[-1], rtol=1e-6, atol=0)
        # With few rows or mixed signs, a sum could be a coincidence.
        if is_sum and np.count_nonzero(above) >= 3 and abs(total) > np.abs(above).max():
            sums += 1
        else:
            others += 1
    return sums >= max(2, others) or (sums == 1 and frame.iloc[-1].count() == 1)


def _typed_table(grid: Grid, layout: Layout, options: ReadOptions) -> Table:
    rows = layout.rows
    kept = [
        index
        for index, name in enumerate(layout.names)
        if name or filled(grid.columns[index])[rows].any()
    ]
    limits.check_shape(len(rows), len(kept))
    names, name_notes = frames.unique_names([layout.names[index] for index in kept])
    missing = MissingValues(options)

    cells, stored, typed_numbers, unit_notes = {}, {}, {}, []
    for name, index in zip(names, kept, strict=True):
        cells[name] = text = missing.blank_text(name, _take(grid.columns[index], rows))
        if grid.stored_numbers is not None:  # a sheet's own numbers have no spelling to detect
            stored[name] = grid.stored_numbers[index][rows]
            text = pc.if_else(stored[name], None, text)
        bare, unit = numerals.without_unit(text)
        has_stored = name in stored and stored[name].any()
        if unit and not has_stored:  # a sheet stores 12% as 0.12, so the two must not be mixed
            cells[name] = text = bare
            unit_notes.append(info(f"Read {quoted(name)} without its {unit} sign."))
        if has_stored or numerals.may_be_numeric(text):
            typed_numbers[name] = text
    spellings, decimal, spelling_notes = numerals.choose_spellings(typed_numbers, options)

    numbers = grid.numbers[rows]
    columns = {
        name: _as_numbers(name, text, stored.get(name), spellings[name], missing, numbers)
        if name in spellings
        else _Typed(_as_dates(text))
        for name, text in cells.items()
    }
    separators = (column.thousands for column in columns.values())
    thousands = next((mark for mark in separators if mark not in ("", decimal)), "")
    notes = [*layout.notes, *name_notes, *unit_notes, *spelling_notes, *missing.notes()]
    notes += [note for column in columns.values() for note in column.notes]
    return Table(
        frames.to_frame({name: column.values for name, column in columns.items()}),
        tuple(notes),
        detected=replace(
            options,
            decimal=decimal,
            thousands=thousands if options.thousands is None else options.thousands,
            header_row=layout.header_row,
            footer_rows=layout.footer_rows,
        ),
    )


def _take(cells: pa.Array, rows: np.ndarray) -> pa.Array:
    is_unbroken = rows[-1] - rows[0] + 1 == len(rows)
    if not is_unbroken:
        return cells.take(rows)
    # A copy, since before pyarrow 24 `if_else` fills the end of a slice with zero bytes.
    return pa.concat_arrays([cells.slice(rows[0], len(rows))])


def _as_dates(cells: pa.Array) -> pa.Array:
    """Dates in the ISO spelling, which nobody can misread, as dates; any other text as it is."""
    with suppress(pa.ArrowInvalid):
        cells.slice(0, 100).cast(pa.timestamp("us"))  # a failing cast is slow, so try a few first
        return cells.cast(pa.timestamp("us"))
    return cells


def _as_numbers(
    name: str,
    cells: pa.Array,
    stored: np.ndarray | None,
    spelling: numerals.Spelling,
    missing: MissingValues,
    row_numbers: np.ndarray,
) -> _Typed:
    mark = spelling.decimal
    if not numerals.characters_in(cells, ignoring=b"0123456789-eE" + mark.encode()):
        with suppress(pa.ArrowInvalid):  # the usual case, which needs no pattern matching
            plain = cells if mark == "." else pc.replace_substring(cells, mark, ".")
            return _Typed(_parse(name, plain, missing))

    typed = cells if stored is None else pc.if_else(stored, None, cells)
    plain = numerals.respell(typed, spelling)
    thousands = numerals.separator_in(typed.filter(plain.is_valid()), spelling)
    if stored is not None:
        plain = pc.if_else(stored, cells, plain)
    is_word = pc.and_(cells.is_valid(), plain.is_null())
    if not is_word.true_count:
        return _Typed(_parse(name, plain, missing), thousands)

    if is_word.true_count > 3 * (len(plain) - plain.null_count):  # text with the odd number in it
        return _Typed(cells)
    values = missing.blank_numbers(name, pc.coalesce(plain, cells), plain.cast(pa.float64()))
    words = cells.filter(is_word)
    places = row_numbers[is_word.to_numpy(zero_copy_only=False)]
    return _Typed(values, thousands, [_stray_words(name, words, places)])


def _parse(name: str, plain: pa.Array, missing: MissingValues) -> pa.Array:
    """Plainly spelt numbers, exactly. Whole numbers too long to hold exactly stay text."""
    values = plain.cast(pa.float64())
    largest = pc.max(pc.abs(values)).as_py() or 0
    if largest < frames.EXACT_INTEGERS or numerals.characters_in(plain, ignoring=b"0123456789-"):
        return missing.blank_numbers(name, values)
    plain = missing.blank_numbers(name, plain, values)
    with suppress(pa.ArrowInvalid):
        return plain.cast(pa.int64())
    return plain


def _stray_words(name: str, words: pa.Array, rows: np.ndarray) -> Note:
    examples = [
        f"{quoted(word[:40])} in row {row:,}"
        for word, row in zip(words[:5].to_pylist(), rows, strict=False)
    ]
    more = [f"{len(words) - len(examples):,} more"] * (len(words) > len(examples))
    return warning(
        f"{quoted(name)} holds numbers but for {counted(len(words), 'cell')}: "
        f"{listed(examples + more)}. To use it as numbers, correct them or name them as missing.",
        Topic.FILE,
    )

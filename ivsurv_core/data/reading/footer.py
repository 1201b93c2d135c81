"""Totals and notes below a table."""

import re

import numpy as np
import pyarrow.compute as pc

from ivsurv_core.data.reading.grid import (
    MARGIN_ROWS,
    Grid,
    count_filled,
    filled,
    is_value,
    is_word,
    value_columns,
)
from ivsurv_core.notes import Note, Topic, counted, quoted, warning

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|suma|soma|somme|gesamt|insgesamt|mean|average"
    r"|median|итого|合计|合計)\s*(:|\(.*\))?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(notes?|notas?|sources?|quelle|fuente|fonte|hinweis|anmerkung)\s*:|[#*]+ |\(\d+ rows?\b",
    re.IGNORECASE,
)
_LONGEST_BROKEN_FOOTER = 10  # rows, of notes that have blank rows among them


def count_footer(grid: Grid, rows: np.ndarray) -> int:
    """How many rows at the end are totals or notes."""
    if len(rows) < 2:
        return 0
    body = grid.rows(rows[: min(20, (len(rows) + 1) // 2)])
    numeric = value_columns(body)
    tail = rows[1:][-MARGIN_ROWS:]
    gaps = np.flatnonzero(np.diff(rows[-len(tail) - 1 :]) > 1)
    has_gap = len(gaps) == 1 or (
        0 < len(gaps) < len(tail) / 2 and len(tail) - gaps[0] <= _LONGEST_BROKEN_FOOTER
    )
    count = 0
    for position, row in zip(tail[::-1], grid.rows(tail[::-1]), strict=True):
        column, label = next((index, cell) for index, cell in enumerate(row) if cell)
        is_apart = has_gap and position >= tail[gaps[0]]
        is_short = grid.widths is not None and grid.widths[position] < grid.widths[rows[0]]
        if not is_word(label):
            is_footer = is_apart and _is_beside_the_table(grid, rows[: -count - 1], row)
        elif _SUMMARY.fullmatch(label) or _REMARK.match(label):
            # "Total" may be a level, as in a total hip replacement.
            is_footer = pc.sum(pc.equal(grid.columns[column].take(rows), label)).as_py() == 1
        else:
            is_footer = _is_note(row, body, numeric, is_apart, is_short)
        if not is_footer:
            break
        count += 1
    return count


def _is_beside_the_table(grid: Grid, above: np.ndarray, row: list[str]) -> bool:
    """Whether a stray row fills only columns that the rows above leave empty."""
    columns = [grid.columns[index] for index, cell in enumerate(row) if cell]
    return not any(filled(column)[above].any() for column in columns)


def _is_note(
    row: list[str], body: list[list[str]], numeric: list[int], is_apart: bool, is_short: bool
) -> bool:
    """Whether a row that begins with a word is shaped unlike the rows of data in `body`."""
    places = [index for index, cell in enumerate(row) if cell]
    is_misplaced = places[0] in numeric
    prose = [
        index
        for index in places
        if row[index].count(" ") > max(other[index].count(" ") for other in body)
    ]
    if len(places) == 1:
        is_wide = max(map(count_filled, body)) > 1
        return is_apart or (is_wide and (is_short or is_misplaced or bool(prose)))
    if any(is_value(row[index]) for index in numeric):
        return is_apart and is_misplaced
    if is_misplaced and (is_apart or is_short):
        return True
    # What is left may be a subject whose numbers are all unknown, so it has to read as a note.
    has_hole = any(
        not cell and all(other[index] for other in body) for index, cell in enumerate(row)
    )
    if is_apart:
        is_familiar = any(other[index] == row[index] for other in body for index in places)
        return bool(numeric) and (bool(prose) or (has_hole and not is_familiar))
    return bool(numeric) and has_hole and (prose == places or (not row[0] and bool(prose)))


def summary_doubts(grid: Grid, rows: np.ndarray) -> list[Note]:
    """Point out the odd row among the data that is labelled like a total."""
    first = next(index for index, cell in enumerate(grid.rows(rows[:1])[0]) if cell)
    labels = grid.columns[first]
    is_summary = pc.match_substring_regex(labels, f"^({_SUMMARY.pattern})$", ignore_case=True)
    found = rows[is_summary.to_numpy(zero_copy_only=False)[rows]]
    if not 0 < len(found) <= max(1, len(rows) / 10):
        return []
    return [
        warning(
            f"Row {grid.numbers[found[0]]:,} begins with {quoted(labels[found[0]])} and was kept "
            f"as data ({counted(len(found), 'such row')} in all). Remove any that only sum up "
            "other rows.",
            Topic.FILE,
        )
    ]

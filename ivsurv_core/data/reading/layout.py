"""Where the table lies in a grid: below any titles, and above any totals and notes."""

import re
from dataclasses import dataclass
from statistics import median_low

import numpy as np
import pyarrow.compute as pc

from ivsurv_core.data.reading.grid import MARGIN_ROWS, Grid, filled, is_value
from ivsurv_core.data.reading.missing import MARKERS
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, counted, info, listed, quoted, warning

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|suma|soma|somme|gesamt|insgesamt|mean|average"
    r"|median|итого|合计|合計)\s*(:|\(.*\))?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(notes?|notas?|sources?|quelle|fuente|fonte|hinweis|anmerkung)\s*:|[#*]+ |\(\d+ rows?\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    names: list[str]  # one for each column of the grid; "" where there is none
    rows: np.ndarray  # positions of the rows of data
    header_row: int
    footer_rows: int
    notes: list[Note]


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    used = np.flatnonzero(np.any([filled(column) for column in grid.columns], axis=0))
    if not len(used):
        raise ReadError("The file is empty.")
    head = used[: 2 * MARGIN_ROWS]
    sample = grid.rows(head)
    notes = []

    if options.header_row is None:
        header, start = _find_header(sample, head)
        notes += _header_doubts(sample[start], header is not None)
        header_row = 0 if header is None else int(head[header]) + 1
    else:
        header_row = options.header_row
        if header_row and header_row - 1 not in used:
            raise ReadError(f"Row {header_row:,} is empty, so it cannot be the header row.")
        start = int(np.searchsorted(used, header_row - 1))
    if start:
        notes.append(info(f"Left out {_described(grid, used[:start], 'above the table')}."))
    names = grid.rows([header_row - 1])[0] if header_row else [""] * len(grid.columns)
    rows = used[start + bool(header_row) :]

    if header_row and (count := _count_subheaders(grid.rows(rows[:20]))):
        notes.append(warning(f"Left out {_described(grid, rows[:count], 'under the header')}."))
        rows = rows[count:]

    footer_rows = options.footer_rows
    if footer_rows is None:
        footer_rows = _count_footer(grid, rows)
    if footer_rows >= len(rows):
        raise ReadError("The file has no rows of data. Check the file, its header and its footer.")
    if footer_rows:
        notes.append(info(f"Left out {_described(grid, rows[-footer_rows:], 'below the table')}."))
        rows = rows[:-footer_rows]
    if blank_count := int(rows[-1] - rows[0]) + 1 - len(rows):
        notes.append(info(f"Left out {counted(blank_count, 'blank row')} among the data."))

    notes += _summary_doubts(grid, rows)
    if grid.widths is not None:
        names, remarks = _check_widths(grid, grid.widths, names, header_row, rows, options)
        notes += remarks
    return Layout(names, rows, header_row, footer_rows, notes)


def _described(grid: Grid, positions: np.ndarray, place: str) -> str:
    texts = [" ".join(filter(None, row)) for row in grid.rows(positions[:3])]
    shown = [quoted(text if len(text) <= 60 else text[:59] + "…") for text in texts]
    more = ["others"] * (len(positions) > len(shown))
    return f"{counted(len(positions), 'row')} {place}: {listed(shown + more)}"


def _is_word(cell: str) -> bool:
    return cell not in MARKERS and not is_value(cell)


def _fill(row: list[str]) -> int:
    return len(row) - row.count("")


def _value_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold mostly numbers or dates."""
    return [
        index
        for index, cells in enumerate(zip(*rows, strict=True))
        if sum(map(is_value, cells)) >= max(1, sum(map(_is_word, cells)))
    ]


def _find_header(sample: list[list[str]], positions: np.ndarray) -> tuple[int | None, int]:
    """Indices in `sample` of the header, if there is one, and of the table's first row.

    The header is the row, before the data begin, with the most words above columns of numbers.
    """
    fills = [_fill(row) for row in sample]
    usual_fill = median_low([fill for fill in fills[1:] if fill > 1] or [1])
    wide = [index for index, fill in enumerate(fills) if 2 * fill >= usual_fill]
    body = [sample[index] for index in wide[len(wide) // 2 :][:20]]
    numeric = _value_columns(body)

    merits: dict[int, tuple[bool, int, int, int]] = {}
    for index in wide:
        row = sample[index]
        words = sum(_is_word(row[column]) for column in numeric)
        has_values = any(is_value(row[column]) for column in numeric)
        if has_values and not words and fills[index] >= usual_fill:
            break
        if words and (fills[index] > 1 or usual_fill <= 2):
            blanks_above = int(positions[index]) - index  # a blank row parts titles from the table
            is_comment = row[0].startswith("# ")
            merits[index] = (not is_comment, words, min(fills[index], usual_fill), blanks_above)
    # No word above a number: the table is all text, has numbers for names, or has no header.
    first = next(index for index in wide if fills[index] >= min(2, usual_fill))
    if merits:
        header = max(merits, key=merits.__getitem__)
        # A full row of names is not passed over for a later row with a stray word in it.
        value_count = sum(is_value(sample[header][column]) for column in numeric)
        if not value_count:
            return header, header
        if is_value(sample[header][0]) and 2 * value_count >= len(numeric):
            if is_value(sample[first][0]):
                return None, first
        elif header == first or any(map(is_value, sample[first])):
            return header, header
    if numeric and _is_like_the_rest(sample[first], sample[first + 1 :]):
        return None, first
    return first, first


def _is_like_the_rest(row: list[str], rest: list[list[str]]) -> bool:
    recurs = [
        any(other[index] == cell for other in rest)
        for index, cell in enumerate(row)
        if _is_word(cell)
    ]
    return any(map(is_value, row)) and (not recurs or any(recurs))


def _header_doubts(row: list[str], is_header: bool) -> list[Note]:
    if not is_header:
        return [
            warning(
                "The first row looks like data, so the columns were numbered. "
                "If it holds their names, set the header row."
            )
        ]
    if any(map(is_value, row)):
        return [
            warning(
                "Some of the column names are numbers. "
                "If the file has no header, set the header row to 0."
            )
        ]
    return []


def _count_subheaders(sample: list[list[str]]) -> int:
    """How many rows under the header give units or descriptions: words, where numbers belong."""
    numeric = _value_columns(sample[2:])
    for count, row in enumerate(sample[:3]):
        words = [row[column] for column in numeric if _is_word(row[column])]
        if any(map(is_value, row)):
            return count
        # The same word in every cell, such as "lost", describes a subject and not the columns.
        is_dashes = len(words) > 1 and not words[0].strip("-–—=")
        if len(set(words)) < 2 and not is_dashes and not any(word[0] in "([" for word in words):
            return count
    return 0


def _count_footer(grid: Grid, rows: np.ndarray) -> int:
    """How many rows at the end are totals or notes."""
    if len(rows) < 2:
        return 0
    body = grid.rows(rows[: min(20, (len(rows) + 1) // 2)])
    numeric, is_wide = _value_columns(body), max(map(_fill, body)) > 1
    tail = rows[1:][-MARGIN_ROWS:]
    gaps = np.flatnonzero(np.diff(rows[-len(tail) - 1 :]) > 1)
    count = 0
    for position, row in zip(tail[::-1], grid.rows(tail[::-1]), strict=True):
        column, label = next((index, cell) for index, cell in enumerate(row) if cell)
        is_apart = len(gaps) == 1 and position >= tail[gaps[0]]
        is_short = grid.widths is not None and grid.widths[position] < grid.widths[rows[0]]
        is_misplaced = column in numeric
        if not _is_word(label):
            break
        if _SUMMARY.fullmatch(label) or _REMARK.match(label):
            # "Total" may be a level, as in a total hip replacement.
            is_footer = pc.sum(pc.equal(grid.columns[column].take(rows), label)).as_py() == 1
        elif _fill(row) == 1:
            is_prose = label.count(" ") > max(other[column].count(" ") for other in body)
            is_footer = is_apart or (is_wide and (is_short or is_misplaced or is_prose))
        else:
            has_values = any(is_value(row[index]) for index in numeric)
            is_footer = is_misplaced and (is_apart or (is_short and not has_values))
        if not is_footer:
            break
        count += 1
    return count


def _summary_doubts(grid: Grid, rows: np.ndarray) -> list[Note]:
    """Point out the odd row among the data that is labelled like a total."""
    first = next(index for index, cell in enumerate(grid.rows(rows[:1])[0]) if cell)
    labels = grid.columns[first]
    is_summary = pc.match_substring_regex(labels, f"^({_SUMMARY.pattern})$", ignore_case=True)
    found = rows[is_summary.to_numpy(zero_copy_only=False)[rows]]
    if not 0 < len(found) <= max(1, len(rows) / 10):
        return []
    return [
        warning(
            f"Row {found[0] + 1:,} begins with {quoted(labels[found[0]])} and was kept as data "
            f"({counted(len(found), 'such row')} in all). Remove any that only sum up other rows."
        )
    ]


def _check_widths(
    grid: Grid,
    widths: np.ndarray,
    names: list[str],
    header_row: int,
    rows: np.ndarray,
    options: ReadOptions,
) -> tuple[list[str], list[Note]]:
    """Refuse or report rows longer or shorter than the header, whose cells may be astray."""
    width = int(widths[header_row - 1] if header_row else np.bincount(widths[rows]).argmax())
    overflow = np.zeros(len(rows), dtype=bool)
    for column in grid.columns[width:]:
        overflow |= filled(column)[rows]
    if overflow.any():
        if header_row and options.delimiter != "," and _has_row_names(grid, widths, rows, width):
            sentence = "The header is one name short, so the first column was read as row names."
            return ["row name", *names[:-1]], [warning(sentence)]
        first = rows[overflow][0]
        raise ReadError(
            f"Row {first + 1:,} has {counted(widths[first], 'cell')} where the table has {width:,} "
            f"({counted(overflow.sum(), 'such row')} in all). Put quotation marks around cells "
            "that hold the delimiter, or set the delimiter, the header row or the footer rows."
        )

    notes = []
    # Where most rows are no longer than the header, an empty extra cell may have been pushed there.
    long = rows[widths[rows] > np.maximum(width, np.median(widths[rows]))]
    if len(long):
        notes.append(_uneven(long, "more cells than the header, the extra ones empty"))
    if header_row:
        width = max(index for index, name in enumerate(names) if name) + 1
    short = rows[widths[rows] < width]
    if grid.ends_abruptly and short.tolist() == [len(widths) - 1]:
        raise ReadError(
            f"The file seems cut short: its last row has {counted(widths[-1], 'cell')} where the "
            f"table has {width:,}. Download it again, or set the footer rows to 1 to do without it."
        )
    if len(short):
        notes.append(_uneven(short, "fewer cells than the header, the last ones taken as missing"))
    return names, notes


def _has_row_names(grid: Grid, widths: np.ndarray, rows: np.ndarray, width: int) -> bool:
    """R's `write.table` starts each row with a name, and gives that column no header."""
    is_one_longer = bool((widths[rows] == width + 1).all())
    return is_one_longer and len(grid.columns[0].take(rows).unique()) == len(rows)


def _uneven(rows: np.ndarray, fault: str) -> Note:
    return warning(
        f"Found {counted(len(rows), 'row')} with {fault}. Check that the values are in the right "
        f"columns in {'row' if len(rows) == 1 else 'rows'} {listed(rows + 1)}."
    )

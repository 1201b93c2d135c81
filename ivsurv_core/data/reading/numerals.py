"""Numbers as they are spelt: decimal marks, thousands separators and units."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ivsurv_core.data.reading.ambiguity import AmbiguousFileError
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.notes import Note, Topic, info, quoted, warning

_OTHER_MARK = {".": ",", ",": "."}
_SEPARATORS = {",": ",", ".": ".", " ": " \xa0\u2009\u202f", "'": "'’"}
_UNITS = "%$€£¥"
_SAMPLE_CELLS = 1000


@dataclass(frozen=True)
class Spelling:
    decimal: str
    thousands: str | None  # None: any separator but the decimal mark

    @property
    def separators(self) -> dict[str, str]:
        """Each thousands separator allowed, and the characters that stand for it."""
        return {
            separator: characters
            for separator, characters in _SEPARATORS.items()
            if separator != self.decimal and self.thousands in (None, separator)
        }

    @property
    def pattern(self) -> str:
        wholes = ["[0-9]+"]
        for separator, characters in self.separators.items():
            wholes.append(f"[1-9][0-9]{{0,2}}([{characters}][0-9]{{3}})+")
            if separator == ",":
                wholes.append("[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
        whole, mark = "|".join(wholes), re.escape(self.decimal)
        digits = f"(({whole})({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?"
        return f"^[-+−–]?({digits}|Inf|inf|Infinity)$"

    def matches(self, cells: pa.Array) -> pa.Array:
        return pc.match_substring_regex(cells, self.pattern)


def characters_in(cells: pa.Array, ignoring: bytes = b"") -> bytes:
    """All the cells' bytes but those ignored: far quicker to search than cell by cell."""
    cells = cells.drop_null()
    if not len(cells):
        return b""
    _, offsets, content = cells.buffers()
    start, stop = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return content[start:stop].to_pybytes().translate(None, ignoring)


def without_unit(cells: pa.Array) -> tuple[pa.Array, str]:
    """Strip a percent or currency sign from a column in which every number has the same one."""
    sample = cells.slice(0, _SAMPLE_CELLS).drop_null()
    signs = characters_in(sample, ignoring=b"0123456789.,")
    for unit in (unit for unit in _UNITS if unit.encode() in signs):
        sign, blank = re.escape(unit), "[ \xa0\u202f]?"
        bare = pc.replace_substring_regex(cells, f"^(-?){sign}{blank}|{blank}{sign}$", r"\1")
        is_amount = pc.and_(pc.not_equal(bare, cells), _is_number(bare))
        is_usual = 2 * is_amount.true_count > len(cells) - cells.null_count
        if is_usual and not _is_number(cells).true_count:
            return pc.if_else(is_amount, bare, cells), unit
    return cells, ""


def _is_number(cells: pa.Array) -> pa.Array:
    return pc.or_(Spelling(".", None).matches(cells), Spelling(",", None).matches(cells))


def may_be_numeric(cells: pa.Array) -> bool:
    """Whether enough cells, from all along a column, are numbers for it to be read in full."""
    cells = cells.drop_null()
    sample = cells[:: max(1, len(cells) // _SAMPLE_CELLS)]
    return 4 * _is_number(sample).true_count >= len(sample)


def respell(cells: pa.Array, spelling: Spelling) -> pa.Array:
    """Each number in the plain spelling, 1234.5, and null in place of anything else."""
    numbers = pc.if_else(spelling.matches(cells), cells, None)
    present = characters_in(numbers, ignoring=b"0123456789")
    changes = dict.fromkeys("".join(spelling.separators.values()) + "+", "")
    for old, new in (changes | {spelling.decimal: ".", "−": "-", "–": "-"}).items():
        if old != new and old.encode() in present:
            numbers = pc.replace_substring(numbers, old, new)
    return numbers


def _evidence(cells: pa.Array) -> tuple[str | None, str | None]:
    """The decimal mark that a column proves, or else a cell that either mark could explain."""
    marks = characters_in(cells, ignoring=b"0123456789")
    if b"." not in marks and b"," not in marks:
        return None, None
    for part in (cells.slice(0, _SAMPLE_CELLS), cells):
        point, comma = (Spelling(mark, None).matches(part) for mark in ".,")
        for_point, for_comma = pc.and_not(point, comma), pc.and_not(comma, point)
        if for_point.true_count or for_comma.true_count:
            return ("." if for_point.true_count >= for_comma.true_count else ","), None
    unclear = cells.filter(pc.and_(point, pc.match_substring_regex(cells, "[.,]")))
    return None, unclear[0].as_py() if len(unclear) else None


def choose_spellings(
    columns: dict[str, pa.Array], options: ReadOptions
) -> tuple[dict[str, Spelling], str, list[Note]]:
    """Each column's spelling, the file's decimal mark, and notes.

    A column that proves its own decimal mark keeps it. The others follow the rest of the file.
    """
    if given := options.decimal or _OTHER_MARK.get(options.thousands or ""):
        return dict.fromkeys(columns, Spelling(given, options.thousands)), given, []

    evidence = {name: _evidence(cells) for name, cells in columns.items()}
    proven = {name: mark for name, (mark, _) in evidence.items() if mark}
    unclear = {name: cell for name, (_, cell) in evidence.items() if cell}
    marks = list(proven.values())
    decimal = max(".,", key=marks.count)
    notes = []
    if len(set(marks)) > 1:
        odd = next(name for name, mark in proven.items() if mark != decimal)
        notes.append(info(f"Columns differ in their decimal mark: {quoted(odd)} has its own."))
    for name, cell in unclear.items():
        if options.thousands is not None:  # neither mark separates thousands, so both are decimal
            proven[name] = "," if "," in cell else "."
            decimal = decimal if marks else proven[name]
        elif options.delimiter == "," and "," not in marks:
            if "," in cell and not marks:
                notes.append(_taken_as_thousands(name, cell))
        elif len(set(marks)) != 1:
            raise _question(name, cell)
    spellings = {name: Spelling(proven.get(name, decimal), options.thousands) for name in columns}
    return spellings, decimal, notes


def _taken_as_thousands(name: str, cell: str) -> Note:
    return warning(
        f"In {quoted(name)}, {quoted(cell)} was read as {cell.replace(',', '')}. "
        "If its comma is a decimal mark, set the decimal mark.",
        Topic.FILE,
    )


def _question(name: str, cell: str) -> AmbiguousFileError:
    readings = {mark: cell.replace(_OTHER_MARK[mark], "").replace(mark, ".") for mark in ".,"}
    return AmbiguousFileError(
        f"In {quoted(name)}, {quoted(cell)} could be {readings['.']} or {readings[',']}, and "
        "the rest of the file does not settle it. Set the decimal mark to a point or a comma.",
        "decimal",
        {
            ".": f"Decimal point: {cell} is {_in_words(readings['.'])}",
            ",": f"Decimal comma: {cell} is {_in_words(readings[','])}",
        },
    )


def _in_words(plain: str) -> str:
    """A reading that cannot itself be misread."""
    return f"about {round(float(plain))}" if "." in plain else plain


def separator_in(cells: pa.Array, spelling: Spelling) -> str:
    """The thousands separator that a column of numbers uses, or "" if none."""
    present = characters_in(cells, ignoring=b"0123456789")
    for separator, characters in spelling.separators.items():
        if any(character.encode() in present for character in characters):
            return separator
    return ""

"""A file's contents, and what was detected on the way in."""

from dataclasses import dataclass, field

import pandas as pd

from ivsurv_core.errors import ReadError
from ivsurv_core.notes import Note, quoted

# Labels ride on `DataFrame.attrs`, so that `make_sample(table.frame, roles)` finds them.
VALUE_LABELS = "value_labels"  # {column: {number: label}}
VARIABLE_LABELS = "variable_labels"  # {column: label}

DECIMAL_MARKS = (".", ",")
THOUSANDS_SEPARATORS = ("", ",", ".", " ", "'")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. `None` means "detect"; a format ignores what does not apply to it."""

    sheet: str | None = None  # a workbook's sheet, an RData file's object, an archive's member
    encoding: str | None = None
    delimiter: str | None = None  # " " stands for any run of blanks
    decimal: str | None = None
    thousands: str | None = None  # "" for none
    header_row: int | None = None  # counted from 1, blank rows included; 0 for no header
    footer_rows: int | None = None  # rows to leave out at the end, blank rows not counted
    missing: tuple[str, ...] = ()  # more codes for a missing value, such as "-99"
    not_missing: tuple[str, ...] = ()  # default markers to keep as levels, such as "NA"

    def __post_init__(self) -> None:
        for option in ("missing", "not_missing"):
            object.__setattr__(self, option, _as_codes(option, getattr(self, option)))
        for option in ("sheet", "encoding", "delimiter"):
            if not isinstance(getattr(self, option), str | None):
                raise self._refusal(option, "text")
        for option in ("header_row", "footer_rows"):
            count = getattr(self, option)
            if count is not None and (type(count) is not int or count < 0):
                raise self._refusal(option, "a whole number, 0 or more")
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise self._refusal("encoding", "the name of an encoding, such as utf-8 or cp1252")
        if self.delimiter is not None and not _can_delimit(self.delimiter):
            raise self._refusal("delimiter", "one character, such as a comma, semicolon or tab")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise self._refusal("decimal", "a point or a comma")
        if self.thousands not in (None, *THOUSANDS_SEPARATORS):
            raise self._refusal("thousands", "a comma, a point, a space, an apostrophe or empty")
        if self.decimal is not None and self.decimal == self.thousands:
            raise self._refusal("thousands", "different from the decimal mark")
        if both := set(self.missing) & set(self.not_missing):
            raise ReadError(f"{quoted(min(both))} is listed as both missing and not missing.")

    def _refusal(self, option: str, wanted: str) -> ReadError:
        value = quoted(getattr(self, option))
        return ReadError(f"The option {quoted(option)} must be {wanted}, but is {value}.")


def _as_codes(option: str, codes: object) -> tuple[str, ...]:
    """Codes as a tuple of text, since TOML gives a list and writes -99 as a number."""
    if not isinstance(codes, list | tuple):
        raise ReadError(f"The option {quoted(option)} must be a list, but is {quoted(codes)}.")
    return tuple(str(code).strip() for code in codes)


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _can_delimit(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0'


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file, with notes on how it was read."""

    frame: pd.DataFrame
    notes: tuple[Note, ...] = ()
    format: str = ""  # "Text", "Excel", "Stata", ...
    detected: ReadOptions = field(default_factory=ReadOptions)  # None where it does not apply
    sheets: tuple[str, ...] = ()  # what `ReadOptions.sheet` can choose from
    digest: str = ""  # SHA-256 of the file's bytes

    @property
    def value_labels(self) -> dict[str, dict[float, str]]:
        return self.frame.attrs.get(VALUE_LABELS, {})

    @property
    def variable_labels(self) -> dict[str, str]:
        return self.frame.attrs.get(VARIABLE_LABELS, {})

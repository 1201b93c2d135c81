"""Warnings and remarks as data, and the small phrases that they are built from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning"]


@dataclass(frozen=True)
class Note:
    """One remark on a file, a sample, a diagnosis or a result.

    Remarks come back in ``notes``, and are never printed or raised as Python warnings.

    Parameters
    ----------
    severity : {"info", "warning"}
        A warning bears on whether the answer can be trusted.
    sentence : str
        Plain text, which ``str(note)`` also gives. It may quote the data, so escape it before
        you put it in HTML or Markdown.

    Examples
    --------
    >>> import ivsurv_core as iv
    >>> table = iv.read_table("demo_datasets/job_training.csv")  # simulated
    >>> roles = iv.Roles("days", "found_job", "trained", ["offered"])
    >>> result = iv.fit(iv.make_sample(table.frame, roles), iv.ControlFunction(), None)
    >>> warnings = [note for note in result.notes if note.severity == "warning"]
    >>> print(warnings[0])
    “trained” is in categories, and the control function is made for doses. ...
    """

    severity: Severity
    sentence: str

    def __str__(self) -> str:
        return self.sentence


def info(sentence: str) -> Note:
    return Note("info", sentence)


def warning(sentence: str) -> Note:
    return Note("warning", sentence)


def quoted(name: object) -> str:
    """A column name or value, set off from the sentence around it."""
    return f"“{name}”"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], most: int = 6) -> str:
    """`a, b and c`, cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def named(names: Iterable[object], most: int = 6) -> str:
    """`“a”, “b” and “c”`."""
    return listed(map(quoted, names), most)


def number(value: float, digits: int = 3) -> str:
    """A number for a sentence: `digits` significant digits, and whole thousands in full."""
    if math.isnan(value):
        return "not available"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    short = f"{value + 0.0:.{digits}g}"
    # A rounded value keeps its zeros, so that 1.003 does not pass for exactly 1.
    is_exact = math.isclose(float(short), value, rel_tol=1e-9)
    return short if is_exact else f"{value:#.{digits}g}".removesuffix(".")

"""A short page of sentences and tables, as plain text for a terminal and as HTML for a notebook."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import jinja2
import pandas as pd

from ivsurv_core.notes import Note
from ivsurv_core.output.paper.table import cell_text, without_empty_columns

WIDTH = 88
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)

Tone = Literal["plain", "headline", "quiet", "fine", "caution", "problem"]


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Tone = "plain"
    label: str = ""  # leads the text, as in "Warning: ..."

    def __str__(self) -> str:
        line = f"{self.label}: {self.text}" if self.label else self.text
        indent = "  " if self.label else ""
        return textwrap.fill(line, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


@dataclass(frozen=True)
class Column:
    header: str
    cells: tuple[str, ...]
    is_numeric: bool

    def padded(self) -> list[str]:
        texts = [self.header, *self.cells]
        width = max(map(len, texts))
        return [text.rjust(width) if self.is_numeric else text.ljust(width) for text in texts]


@dataclass(frozen=True, eq=False)
class Section:
    title: str = ""
    paragraphs: tuple[Paragraph, ...] = ()
    table: pd.DataFrame | None = None

    @property
    def columns(self) -> list[Column]:
        if self.table is None:
            return []
        return [
            Column(str(name), tuple(map(cell_text, cells)), pd.api.types.is_numeric_dtype(cells))
            for name, cells in without_empty_columns(self.table).items()
        ]

    def __str__(self) -> str:
        lines = [self.title, "-" * len(self.title)] if self.title else []
        lines += map(str, self.paragraphs)
        rows = zip(*(column.padded() for column in self.columns), strict=True)
        lines += ("  ".join(row).rstrip() for row in rows)
        return "\n".join(lines)


class View:
    """Print it, or leave it as the last line of a notebook's cell."""

    def __init__(self, title: str, sections: Iterable[Section]) -> None:
        self.title = title
        self.sections = [each for each in sections if each.paragraphs or each.columns]

    def __repr__(self) -> str:
        body = "\n\n".join(map(str, self.sections))
        return f"{self.title}\n{'=' * len(self.title)}\n{body}"

    def _repr_html_(self) -> str:
        return TEMPLATES.get_template("view.html").render(view=self)


def warnings_in(notes: Iterable[Note]) -> tuple[Paragraph, ...]:
    return tuple(
        Paragraph(f"{note.title}. {note.sentence}", "caution", "Warning")
        for note in notes
        if note.severity == "warning"
    )


def remarks_in(notes: Iterable[Note]) -> tuple[Paragraph, ...]:
    return tuple(
        Paragraph(note.sentence, "quiet", "Note") for note in notes if note.severity != "warning"
    )

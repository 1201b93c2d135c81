"""Typed fields for code to read, from which the user's `facts` and `tables` are derived."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar, get_type_hints

import pandas as pd


@dataclass(frozen=True)
class TableTitle:
    """Marks a field as a table. For a mapping of tables, each key fills the title's `{}`."""

    text: str


@dataclass(frozen=True)
class SeriesTitle:
    """Marks a field as the points of a chart, and is otherwise like `TableTitle`."""

    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """What one model or one check found. Subclass it with a field for each finding.

    A field of type `Annotated[pd.DataFrame, TableTitle("Fit")]` is the user's `tables["Fit"]`.
    A field with no title is one of their `facts`, under its own name. A field that is None is
    left out. Users rely on those names and titles, so they must not change.
    """

    def facts(self) -> dict[str, Any]:
        return {name: value for name, title, value in self._filled() if title is None}

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._frames(TableTitle)

    def series(self) -> dict[str, pd.DataFrame]:
        return self._frames(SeriesTitle)

    def _frames(self, kind: type[TableTitle | SeriesTitle]) -> dict[str, pd.DataFrame]:
        frames = {}
        for _, title, value in self._filled():
            if not isinstance(title, kind):
                continue
            if isinstance(value, Mapping):
                frames.update({title.text.format(key): frame for key, frame in value.items()})
            else:
                frames[title.text] = value
        return frames

    def _filled(self) -> Iterator[tuple[str, TableTitle | SeriesTitle | None, Any]]:
        """The name, title and value of each field that is not None."""
        hints = get_type_hints(type(self), include_extras=True)
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None:
                (title,) = getattr(hints[each.name], "__metadata__", (None,))
                yield each.name, title, value


DetailsT_co = TypeVar("DetailsT_co", bound=Details, covariant=True)

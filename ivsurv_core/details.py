"""Typed fields for code to read, from which the user's `facts` and `tables` are derived."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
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

    A table that is slow to make can be a cached property, with its title in the return type. It
    draws on fields whose names begin with an underscore, which are no facts.
    """

    def facts(self) -> dict[str, Any]:
        names = (name for name, title in self._titles() if title is None)
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._frames(TableTitle)

    def series(self) -> dict[str, pd.DataFrame]:
        return self._frames(SeriesTitle)

    def _frames(self, kind: type[TableTitle | SeriesTitle]) -> dict[str, pd.DataFrame]:
        frames = {}
        for name, title in self._titles():
            if not isinstance(title, kind) or (value := getattr(self, name)) is None:
                continue
            if isinstance(value, Mapping):
                frames.update({title.text.format(key): frame for key, frame in value.items()})
            else:
                frames[title.text] = value
        return frames

    @classmethod
    def _titles(cls) -> Iterator[tuple[str, TableTitle | SeriesTitle | None]]:
        """The name and title of each finding: the fields, and then the cached properties."""
        declared = get_type_hints(cls, include_extras=True)
        hints = {each.name: declared[each.name] for each in fields(cls)}
        for name, member in vars(cls).items():
            if isinstance(member, cached_property):
                hints[name] = get_type_hints(member.func, include_extras=True)["return"]
        for name, hint in hints.items():
            if not name.startswith("_"):
                (title,) = getattr(hint, "__metadata__", (None,))
                yield name, title


DetailsT_co = TypeVar("DetailsT_co", bound=Details, covariant=True)

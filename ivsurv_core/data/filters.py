"""Conditions that select the rows to analyse."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.arrays import BoolArray
from ivsurv_core.data.dates import looks_like_dates, parse_dates
from ivsurv_core.data.roles import as_tuple
from ivsurv_core.data.values import (
    Value,
    as_numbers,
    describe_words,
    is_missing,
    key_of,
    levels_of,
    spelled,
)
from ivsurv_core.errors import DataError
from ivsurv_core.notes import listed, named, quoted

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
MATCHES = ("==", "!=", "in", "not in")
PRESENCE = ("is missing", "is not missing")
OPERATORS = (*MATCHES, *ORDERINGS, *PRESENCE)


@dataclass(frozen=True)
class Filter:
    """Keep the rows where `column operator value` holds. A missing cell meets no comparison."""

    column: str
    operator: str
    value: Value | Sequence[Value] | None = None

    def __post_init__(self) -> None:
        if self.operator not in OPERATORS:
            raise DataError(
                f"The filter on {quoted(self.column)} uses {quoted(self.operator)}. "
                f"Use one of {named(OPERATORS, len(OPERATORS))}."
            )
        values = as_tuple(self.value)
        several = self.operator in ("in", "not in")
        if self.operator not in PRESENCE and (not values or (len(values) > 1 and not several)):
            raise DataError(
                f"The filter on {quoted(self.column)} needs "
                f"{'at least' if several else 'exactly'} one value to compare with."
            )
        object.__setattr__(self, "value", values if several else next(iter(values), None))

    def __str__(self) -> str:
        values = listed(map(spelled, as_tuple(self.value)))
        return f"{self.column} {self.operator} {values}".strip()

    def keeps(self, column: pd.Series) -> BoolArray:
        present = ~np.asarray(is_missing(column))
        if self.operator in PRESENCE:
            return present == (self.operator == "is not missing")
        if self.operator in ORDERINGS:
            return self._compare(column)
        levels = levels_of(column)
        found = [levels.find(value) for value in as_tuple(self.value)]
        matches = np.isin(levels.codes, [code for code in found if code is not None])
        return present & (matches == (self.operator in ("==", "in")))

    def _compare(self, column: pd.Series) -> BoolArray:
        compare, bound = ORDERINGS[self.operator], key_of(self.value)
        if isinstance(bound, str) and looks_like_dates(column):
            day = pd.to_datetime(bound, format="%Y-%m-%d", errors="coerce")
            if pd.isna(day):
                raise DataError(f"In the filter {quoted(self)}, write the date as 2024-12-31.")
            dates = parse_dates({self.column: column}, None)[self.column]
            return np.asarray(compare(dates.dt.normalize(), day))
        if isinstance(bound, str):
            raise DataError(f"The filter {quoted(self)} needs a number to compare with.")
        if words := describe_words(column):
            raise DataError(
                f"The filter {quoted(self)} compares numbers, but {quoted(self.column)} has "
                f"{words}. Name them as missing values, or filter by “in”."
            )
        return np.asarray(compare(as_numbers(column), bound))

"""Which column is what."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

from ivsurv_core.data.values import Value
from ivsurv_core.errors import DataError
from ivsurv_core.notes import quoted

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

# Pairs of roles that one column may hold. A treatment is its own instrument when all comply.
COMPATIBLE = [
    {"treatment", "instrument"},
    {"cluster", "covariate"},
    {"cluster", "instrument"},
    {"weight", "covariate"},
    {"entry date", "cluster"},
]


@dataclass(frozen=True)
class Roles:
    """The part that each column plays.

    Attributes:
        time: The duration, or the exit date if `entry` is given. Any real outcome will do
            where nothing is censored.
        event: How each spell ended. Without it, nothing is censored.
        treatment: One column or several. With `treatment_time` it is optional, and flags who
            started.
        instruments: Columns that move the treatment and affect the outcome in no other way.
        covariates: Columns fixed before the instrument was assigned.
        event_values: The values of `event` that are the event of interest. It may be left out
            only where the column is 0/1.
        competing_values: Values of `event` that are competing causes. All others are censoring.
        reference: The untreated level, or a level for each column named.
        treatment_time: When treatment began; empty or infinite where it never did.
        cluster: Rows that share a value are resampled together.
        weight: Survey weights.
        categorical: Numeric columns whose values are categories.
        numeric: Text columns to read as numbers; their words count as missing.
        cuts: Cut points that turn a numeric column into groups, each closed on the left.
        entry: The entry date, which makes `time` and `treatment_time` dates.
        time_unit: Labels results. With dates it is the unit of the durations (days by default).
        date_order: Needed only where day and month could be swapped.
    """

    time: str
    event: str | None = None
    treatment: str | Sequence[str] | None = None
    instruments: Sequence[str] = ()
    covariates: Sequence[str] = ()
    _: KW_ONLY
    event_values: Sequence[Value] = ()
    competing_values: Sequence[Value] = ()
    reference: Value | Mapping[str, Value] | None = None
    treatment_time: str | None = None
    cluster: str | None = None
    weight: str | None = None
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    cuts: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    entry: str | None = None
    time_unit: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None

    def __post_init__(self) -> None:
        # One spelling for each meaning, so that equal roles compare equal.
        lists = ["instruments", "covariates", "event_values", "competing_values"]
        for name in [*lists, "categorical", "numeric"]:
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        treatments = as_tuple(self.treatment)
        object.__setattr__(
            self, "treatment", treatments[0] if len(treatments) == 1 else treatments or None
        )
        for name in ("time", "event", "treatment_time", "cluster", "weight", "entry"):
            if isinstance(getattr(self, name), list | tuple | set):
                raise DataError(f"In the roles, {name} is a list. Give the name of one column.")
        if not isinstance(self.cuts, Mapping) or not all(
            isinstance(point, Real) for points in self.cuts.values() for point in as_tuple(points)
        ):
            raise DataError("Give the cuts as numbers for each column, such as {'age': [30, 50]}.")
        cuts = {name: tuple(sorted(set(as_tuple(points)))) for name, points in self.cuts.items()}
        object.__setattr__(self, "cuts", cuts)
        if self.date_order not in (None, "day-first", "month-first"):
            raise DataError(
                f"The date order is {quoted(self.date_order)}. Use “day-first” or “month-first”."
            )

    @property
    def treatments(self) -> tuple[str, ...]:
        return as_tuple(self.treatment)

    def reference_of(self, column: str) -> Value | None:
        if isinstance(self.reference, Mapping):
            return self.reference.get(column)
        return self.reference if self.treatments[:1] == (column,) else None

    def by_column(self) -> dict[str, list[str]]:
        """Each column in use, with the roles that it was given."""
        given = {
            "time": self.time,
            "entry date": self.entry,
            "event": self.event,
            "treatment": self.treatment,
            "treatment start": self.treatment_time,
            "instrument": self.instruments,
            "covariate": self.covariates,
            "cluster": self.cluster,
            "weight": self.weight,
        }
        roles: dict[str, list[str]] = {}
        for role, columns in given.items():
            for column in as_tuple(columns):
                roles.setdefault(column, []).append(role)
        return roles


def as_tuple(given: Any) -> tuple[Any, ...]:
    """None, one item or many, as a tuple of plain Python values."""
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(item.item() if isinstance(item, np.generic) else item for item in items)

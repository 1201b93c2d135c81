"""Which column is what."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

from ivsurv_core.data.values import Value
from ivsurv_core.errors import DataError
from ivsurv_core.notes import quoted

DAYS_IN = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}

# The roles that one column holds.
SINGLE_COLUMNS = (
    "time", "entry", "event", "treatment_time", "cluster", "weight", "follow_up", "late_entry",
    "time_on_treatment", "cutoff",
)  # fmt: skip

# Pairs of roles that one column may hold. A treatment is its own instrument when all comply.
COMPATIBLE = [
    {"treatment", "instrument"},
    {"cluster", "covariate"},
    {"cluster", "instrument"},
    {"weight", "covariate"},
    {"entry date", "cluster"},
    {"late entry", "covariate"},
    {"cutoff", "covariate"},
    {"cutoff", "follow-up"},
]


@dataclass(frozen=True)
class Roles:
    """The part that each column plays.

    Parameters
    ----------
    time : str
        The duration, or the exit date if `entry` is given. Any real outcome will do where nothing
        is censored.
    event : str, optional
        How each spell ended. Without it, nothing is censored but the rows that `follow_up` or
        `closing_date` fill.
    treatment : str or sequence of str, optional
        One column or several. With `treatment_time` or `time_on_treatment` it is optional, and
        flags who started.
    instruments : sequence of str
        Columns that move the treatment and affect the outcome in no other way (the exclusion
        restriction).
    covariates : sequence of str
        Columns fixed before the instrument was assigned.
    event_values : sequence, optional
        The values of `event` that are the event of interest. By default 1 of a 0/1 column, or 0
        where the column flags censoring, as ``CNSR`` and ``alive`` do.
    competing_values : sequence, optional
        Values of `event` that are competing causes. All others are censoring.
    reference : value or dict, optional
        The untreated level, or a level for each column named. By default a word such as "no" or
        "placebo", then a factor's first level, then the first in sorted order.
    treatment_time : str, optional
        When treatment began; empty or infinite where it never did.
    cluster : str, optional
        Rows that share a value are resampled together.
    weight : str, optional
        Survey weights.
    categorical : sequence of str
        Numeric columns whose values are categories.
    numeric : sequence of str
        Text columns and factors to read as numbers. Their words count as missing.
    cuts : dict, optional
        Cut points that turn a numeric column into groups, each closed on the left.
    entry : str, optional
        The entry date, which is time 0. It makes `time`, `treatment_time`, `follow_up`,
        `late_entry` and `cutoff` dates.
    time_unit : str, optional
        Labels results. Dates, and durations that declare their own unit, are converted to it.
    date_order : {"day-first", "month-first"}, optional
        Needed only where day and month could be swapped.
    missing : dict, optional
        Codes for a missing value by column, such as ``{"took": [9]}``. An empty list says that a
        code labelled "Unknown" or the like is a real value.
    follow_up : str, optional
        When follow-up ended. A row with an empty `time` and no event is censored then.
    closing_date : str or date, optional
        The date, such as ``"2024-12-31"``, at which such a row is censored if `follow_up` is
        empty or not given. It needs `entry`.
    late_entry : str, optional
        When each row came under observation (left truncation), on the same clock as `time`: the
        age at entry, if `time` is the age at exit. `ControlFunction` and `AdditiveIV` take it.
    time_on_treatment : str, optional
        The total time on treatment, in the unit of `time`, in place of `treatment_time`. It lets
        `TreatmentSwitching` follow switches in both directions.
    cutoff : str, optional
        When follow-up would have ended (administrative censoring), for those with the event too.
        `TreatmentSwitching` recensors at it.

    Raises
    ------
    DataError
        If an argument has the wrong form. `make_sample` checks the roles against the data.

    Examples
    --------
    A registry gives a day of death only for those who died:

    >>> import pandas as pd
    >>> import ivsurv_core as iv
    >>> frame = pd.DataFrame({
    ...     "death_day": [5, 8, None, 13, None, 21, 2, None, 34, 3],
    ...     "last_seen": [5, 8, 40, 13, 35, 21, 2, 50, 34, 3],
    ...     "took": [0, 0, 1, 0, 1, 1, 0, 1, 0, 0],
    ...     "offered": [0, 0, 1, 1, 1, 1, 0, 1, 0, 0],
    ... })
    >>> roles = iv.Roles("death_day", None, "took", ["offered"], follow_up="last_seen")
    >>> print(iv.make_sample(frame, roles).notes[0])
    Censored 3 rows where “death_day” is empty at “last_seen”.
    """

    time: str
    event: str | None = None
    treatment: str | Sequence[str] | None = None
    instruments: Sequence[str] = ()
    covariates: Sequence[str] = ()
    _: KW_ONLY
    event_values: Sequence[Value] = ()
    competing_values: Sequence[Value] = ()
    reference: Value | Mapping[str, Value] | None = field(default=None, hash=False)
    treatment_time: str | None = None
    cluster: str | None = None
    weight: str | None = None
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    cuts: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    entry: str | None = None
    time_unit: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    missing: Mapping[str, Sequence[Value]] = field(default_factory=dict, hash=False)
    follow_up: str | None = None
    closing_date: str | datetime.date | None = None
    late_entry: str | None = None
    time_on_treatment: str | None = None
    cutoff: str | None = None

    def __post_init__(self) -> None:
        # One spelling for each meaning, so that equal roles compare equal.
        lists = ["instruments", "covariates", "event_values", "competing_values"]
        for name in [*lists, "categorical", "numeric"]:
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        treatments = as_tuple(self.treatment)
        object.__setattr__(
            self, "treatment", treatments[0] if len(treatments) == 1 else treatments or None
        )
        for name in SINGLE_COLUMNS:
            if isinstance(getattr(self, name), list | tuple | set):
                raise DataError(f"In the roles, {name} is a list. Give the name of one column.")
        if not isinstance(self.cuts, Mapping) or not all(
            isinstance(point, Real) for points in self.cuts.values() for point in as_tuple(points)
        ):
            raise DataError("Give the cuts as numbers for each column, such as {'age': [30, 50]}.")
        cuts = {name: tuple(sorted(set(as_tuple(points)))) for name, points in self.cuts.items()}
        object.__setattr__(self, "cuts", cuts)
        if not isinstance(self.missing, Mapping):
            raise DataError("Give the missing codes for each column, such as {'took': [9]}.")
        missing = {name: as_tuple(codes) for name, codes in self.missing.items()}
        object.__setattr__(self, "missing", missing)
        if self.closing_date is not None:
            object.__setattr__(self, "closing_date", _iso_date(self.closing_date))
        if self.date_order not in (None, "day-first", "month-first"):
            raise DataError(
                f"The date order is {quoted(self.date_order)}. Use “day-first” or “month-first”."
            )

    @property
    def treatments(self) -> tuple[str, ...]:
        return as_tuple(self.treatment)

    @property
    def durations(self) -> tuple[str, ...]:
        """The columns that are on the outcome's clock, and so are dates if `entry` is given."""
        names = (self.time, self.treatment_time, self.follow_up, self.late_entry, self.cutoff)
        return tuple(dict.fromkeys(filter(None, names)))

    @property
    def is_timed(self) -> bool:
        """Whether treatment can change during the spell."""
        return bool(self.treatment_time or self.time_on_treatment)

    def reference_of(self, column: str) -> Value | None:
        if isinstance(self.reference, Mapping):
            return self.reference.get(column)
        return self.reference if self.treatments[:1] == (column,) else None

    def by_column(self) -> dict[str, list[str]]:
        """Each column in use, with the roles that it was given."""
        given = {
            "time": self.time,
            "entry date": self.entry,
            "follow-up": self.follow_up,
            "late entry": self.late_entry,
            "cutoff": self.cutoff,
            "event": self.event,
            "treatment": self.treatment,
            "treatment start": self.treatment_time,
            "time on treatment": self.time_on_treatment,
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


def _iso_date(given: object) -> str:
    try:
        return datetime.date.fromisoformat(str(given).strip().removesuffix(" 00:00:00")).isoformat()
    except ValueError:
        raise DataError(f"The closing date is {quoted(given)}. Write it like 2024-12-31.") from None


def as_tuple(given: Any) -> tuple[Any, ...]:
    """None, one item or many, as a tuple of plain Python values."""
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(item.item() if isinstance(item, np.generic) else item for item in items)

"""How the user wants figures to look. It is saved with an analysis, and changes no number."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.errors import IvsurvError
from ivsurv_core.notes import named, quoted

WIDTHS_MM, HEIGHTS_MM, FONT_SIZES = (60.0, 300.0), (40.0, 300.0), (5.0, 16.0)
RESOLUTIONS = (300, 600)
MOST_RISK_TIMES = 15


class FigureError(IvsurvError):
    """A figure cannot be drawn as it was asked for."""


@dataclass(frozen=True, kw_only=True)
class ChartStyle:
    """The choices for one chart. Whatever is None is left to the chart.

    Limits are in the units that the axis shows, so 80 is 80%.
    """

    height_mm: float | None = None
    x_label: str | None = None
    y_label: str | None = None
    x_from: float | None = None
    x_to: float | None = None
    y_from: float | None = None
    y_to: float | None = None
    naive: bool | None = None  # whether to draw the naive answer,
    interval: bool | None = None  # the pointwise intervals
    band: bool | None = None  # and the simultaneous bands

    def __post_init__(self) -> None:
        if self.height_mm is not None:
            _check_number("height_mm", self.height_mm, HEIGHTS_MM)
        for name in ("x_label", "y_label"):
            _check(name, getattr(self, name), str | None, "text")
        for name in ("naive", "interval", "band"):
            _check(name, getattr(self, name), bool | None, "true or false")
        for axis in ("x", "y"):
            low, high = (getattr(self, f"{axis}_{end}") for end in ("from", "to"))
            for name, value in ((f"{axis}_from", low), (f"{axis}_to", high)):
                if value is not None:
                    _check_number(name, value)
            if low is not None and high is not None and low >= high:
                raise FigureError(
                    f"The {axis} axis would run from {low:g} to {high:g}. Give a lower limit "
                    "that is below the upper one."
                )


@dataclass(frozen=True, kw_only=True)
class FigureStyle:
    """The choices that all figures of an analysis share, and each chart's own by its key."""

    width_mm: float = 170.0  # the full width of a journal's page; one column is about 85
    font_size: float = 9.0  # in points
    greyscale: bool = False
    dpi: int = 300
    time_unit: str | None = None
    risk_times: Sequence[float] = ()  # of the numbers at risk, in the unit that is shown
    labels: Mapping[str, str] = field(default_factory=dict)  # new names for groups and rows
    charts: Mapping[str, ChartStyle] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_number("width_mm", self.width_mm, WIDTHS_MM)
        _check_number("font_size", self.font_size, FONT_SIZES)
        _check("greyscale", self.greyscale, bool, "true or false")
        if self.dpi not in RESOLUTIONS:
            raise _refusal("dpi", self.dpi, "300 or 600")
        if self.time_unit not in (None, *DAYS_IN):
            raise _refusal("time_unit", self.time_unit, f"one of {named(DAYS_IN, len(DAYS_IN))}")
        wanted = 'a table of texts, such as {"treated = 1" = "Drug"}'
        _check("labels", self.labels, Mapping, wanted)
        for text in (*self.labels, *self.labels.values()):
            _check("labels", text, str, wanted)
        object.__setattr__(self, "risk_times", _checked_times(self.risk_times))

    def of(self, key: str) -> ChartStyle:
        return self.charts.get(key, ChartStyle())

    def changed(self, key: str, settings: Mapping[str, Any]) -> "FigureStyle":
        """With `settings`, some of which are shared and some for the chart `key` alone."""
        own = [each.name for each in fields(ChartStyle)]
        shared = [each.name for each in fields(self) if each.name != "charts"]
        if unknown := [name for name in settings if name not in (*own, *shared)]:
            raise FigureError(
                f"A figure has no setting {named(unknown)}. Use {named([*shared, *own], 20)}."
            )
        chart = replace(self.of(key), **{k: v for k, v in settings.items() if k in own})
        changes = {k: v for k, v in settings.items() if k in shared}
        return replace(self, charts={**self.charts, key: chart}, **changes)


def _checked_times(given: object) -> tuple[float, ...]:
    wanted = f"a list of up to {MOST_RISK_TIMES} times, such as [0, 12, 24]"
    try:
        times = list(given)  # type: ignore[call-overload]
    except TypeError:
        raise _refusal("risk_times", given, wanted) from None
    if len(times) > MOST_RISK_TIMES or not all(map(_is_number, times)):
        raise _refusal("risk_times", given, wanted)
    return tuple(sorted({float(time) for time in times}))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_number(name: str, value: float, span: tuple[float, float] | None = None) -> None:
    if span is None and not _is_number(value):
        raise _refusal(name, value, "a number")
    if span is not None and not (_is_number(value) and span[0] <= value <= span[1]):
        raise _refusal(name, value, f"a number from {span[0]:g} to {span[1]:g}")


def _check(name: str, value: object, kind: object, wanted: str) -> None:
    if not isinstance(value, kind):  # type: ignore[arg-type]
        raise _refusal(name, value, wanted)


def _refusal(name: str, value: object, wanted: str) -> FigureError:
    return FigureError(f"The figure setting {quoted(name)} is {value!r}. Use {wanted}.")

"""A chart's lines and areas, named and styled, for the screen and for print alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.output.chart import VALUE_COLUMNS, Chart
from ivsurv_core.output.drawing.theme import GREYSCALE, Line, Theme

MOST_POINTS = 400  # in one series
METHOD_LABELS = {"iv": "IV"}
SMOOTH_METHODS = ("truth", "normal mixture")  # even beside step curves


@dataclass(frozen=True)
class Tint:
    """The area between two columns of a series."""

    lower: str
    upper: str
    name: str
    opacity: float


BAND = Tint("band_lower", "band_upper", "simultaneous band", 0.10)
INTERVAL = Tint("lower", "upper", "pointwise interval", 0.18)


@dataclass(frozen=True, eq=False)
class Series:
    name: str  # plain text
    group: str
    method: str
    rows: pd.DataFrame
    line: Line

    @property
    def is_estimate(self) -> bool:
        return self.method in ("iv", "")


def series_of(chart: Chart, theme: Theme) -> list[Series]:
    data = chart.data.reindex(columns=["group", "method", "x", *VALUE_COLUMNS])
    data = data.astype(dict.fromkeys(VALUE_COLUMNS, float))
    # A group keeps its colour from chart to chart. In grey, the darkest lines are used first.
    groups = list(dict.fromkeys([*(() if theme is GREYSCALE else chart.groups), *data["group"]]))
    plain = ("iv", "", "truth", "bounds")
    variants = [m for m in data["method"].unique() if m not in plain and not m.startswith("naive")]
    has_groups = data["group"].nunique() > 1
    has_methods = data.loc[data["method"] != "truth", "method"].nunique() > 1
    series = []
    for (group, method), rows in data.groupby(["group", "method"], sort=False):
        if rows[["estimate", "lower", "upper"]].isna().all(axis=None):
            continue
        if len(rows) > MOST_POINTS:
            rows = rows.iloc[np.linspace(0, len(rows) - 1, MOST_POINTS).round().astype(int)]
        label = (METHOD_LABELS | chart.method_labels).get(method, method)
        if has_groups and not has_methods and label == "IV":
            label = ""  # the same for every line, so it tells none apart
        level = chart.renamed(chart.group_name(group)) if has_groups or not label else ""
        name = ", ".join(filter(None, [level, chart.renamed(label)]))
        variant = variants.index(method) if method in variants else 0
        line = theme.line(method, groups.index(group), variant)
        series.append(Series(name, group, method, rows, line))
    return series


def names_in(chart: Chart) -> list[str]:
    """The groups and rows that the user can rename, as they are called by default."""
    if chart.kind == "flow":
        return []
    groups = chart.data["group"].unique()
    names = [chart.group_name(group) for group in groups] if len(groups) > 1 else []
    rows = [] if chart.is_curve else [str(label) for label in chart.data["x"].unique()]
    return list(dict.fromkeys([*names, *rows]))


def tint_name(chart: Chart, tint: Tint) -> str:
    return tint.name if chart.level is None else f"{100 * chart.level:g}% {tint.name}"


def tints_in(series: list[Series]) -> list[Tint]:
    estimates = [each.rows for each in series if each.is_estimate]
    return [t for t in (INTERVAL, BAND) if any(rows[t.lower].notna().any() for rows in estimates)]


def clipped(chart: Chart, values: pd.Series, view: tuple[float, float]) -> FloatArray:
    """Open ends run off the chart instead of vanishing."""
    low, high = view
    if chart.y.log:
        return np.asarray(np.clip(values, low / 10, high * 10))
    return np.asarray(np.clip(values, low - 2 * (high - low), high + 2 * (high - low)))


def stretches(
    chart: Chart, series: Series, tint: Tint, view: tuple[float, float]
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """The x, lower and upper edges of each unbroken part of an area, so that gaps stay open."""
    rows = series.rows
    known = (rows[tint.lower].notna() & rows[tint.upper].notna()).to_numpy()
    for _, run in rows[known].groupby(np.cumsum(~known)[known]):
        x = run["x"].to_numpy()
        lower, upper = clipped(chart, run[tint.lower], view), clipped(chart, run[tint.upper], view)
        if chart.kind == "steps" and len(run) > 1:
            yield np.repeat(x, 2)[1:], np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
        else:
            yield x, lower, upper


def is_stepped(chart: Chart, series: Series) -> bool:
    return chart.kind == "steps" and series.method not in SMOOTH_METHODS


def has_markers(chart: Chart, series: Series) -> bool:
    is_alone = series.rows["estimate"].count() == 1
    return bool(is_alone or (chart.kind == "points" and series.method != "truth"))


def categories(chart: Chart) -> list[str]:
    """The rows of a forest, or the places of bars."""
    return list(dict.fromkeys(chart.data["x"]))


def striped_rows(chart: Chart, series: list[Series]) -> range:
    """Every other row of a forest is tinted where rows hold several marks, to keep them apart."""
    is_shared = chart.kind == "forest" and len(series) > 1 and chart.data["x"].duplicated().any()
    return range(1, len(categories(chart)) if is_shared else 0, 2)


def places(chart: Chart, own: Series, series: list[Series], spread: float) -> FloatArray:
    """Each row's category, moved aside from the other series that share it."""
    labels, found = categories(chart), []
    for label in own.rows["x"]:
        sharing = [each for each in series if (each.rows["x"] == label).any()]
        offset = (sharing.index(own) + 0.5) / len(sharing) - 0.5
        found.append(labels.index(label) + spread * offset)
    return np.array(found)

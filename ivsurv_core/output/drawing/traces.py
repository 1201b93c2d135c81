"""Lines, bands, points and bars."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.notes import number
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing.axes import literal
from ivsurv_core.output.drawing.theme import Theme, translucent

MOST_POINTS = 400  # in one series
METHOD_LABELS = {"iv": "IV"}
Trace = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    method: str
    rows: pd.DataFrame
    colour: str
    line: dict[str, object]


def series_of(chart: Chart, data: pd.DataFrame, theme: Theme) -> list[Series]:
    groups = list(dict.fromkeys([*chart.groups, *data["group"]]))
    plain = ("iv", "", "truth", "bounds")
    variants = [m for m in data["method"].unique() if m not in plain and not m.startswith("naive")]
    several = data["group"].nunique() > 1
    series = []
    for (group, method), rows in data.groupby(["group", "method"], sort=False):
        if rows[["estimate", "lower", "upper"]].isna().all(axis=None):
            continue
        if len(rows) > MOST_POINTS:
            rows = rows.iloc[np.linspace(0, len(rows) - 1, MOST_POINTS).round().astype(int)]
        label = (METHOD_LABELS | chart.method_labels).get(method, method)
        level = f"{chart.group_title} = {group}" if chart.group_title else str(group)
        name = ", ".join(filter(None, [level if several or not label else "", label]))
        position = groups.index(group)
        line = theme.line(method, position, variants.index(method) if method in variants else 0)
        series.append(Series(literal(name), method, rows, str(line["color"]), line))
    return series


def _clipped(chart: Chart, values: pd.Series, view: tuple[float, float]) -> FloatArray:
    """Open ends run off the chart instead of vanishing."""
    low, high = view
    if chart.y.log:
        return np.asarray(np.clip(values, low / 10, high * 10))
    return np.asarray(np.clip(values, low - 2 * (high - low), high + 2 * (high - low)))


def _hover(chart: Chart, series: Series) -> Trace:
    def shown(value: float) -> str:
        return f"{number(100 * value)}%" if chart.y.percent else number(value)

    texts = []
    for row in series.rows.itertuples():
        where = literal(row.x) if isinstance(row.x, str) else number(row.x)
        label = f"{literal(chart.x.title(chart.time_unit))}: " if chart.x.label else ""
        text = f"{series.name}<br>{label}{where}<br><b>{shown(row.estimate)}</b>"
        if not math.isnan(row.lower):
            text += f" ({shown(row.lower)} to {shown(row.upper)})"
        texts.append(text)
    return {"hovertext": texts, "hoverinfo": "text", "name": series.name}


def curve_trace(chart: Chart, series: Series) -> Trace:
    alone = series.rows["estimate"].count() == 1
    marked = alone or (chart.kind == "points" and series.method != "truth")
    return _hover(chart, series) | {
        "type": "scatter",
        "x": series.rows["x"].tolist(),
        "y": series.rows["estimate"].replace([np.inf, -np.inf], np.nan).tolist(),
        "mode": "lines+markers" if marked else "lines",
        "line": series.line | {"shape": _shape(chart, series)},
        "marker": {"size": 7 if series.method in ("iv", "") else 5},
        "legendgroup": series.name,
    }


def _shape(chart: Chart, series: Series) -> str:
    return "hv" if chart.kind == "steps" and series.method != "truth" else "linear"


def areas_of(chart: Chart, series: Series, view: tuple[float, float]) -> list[Trace]:
    """The band under the pointwise intervals, each as closed shapes so that gaps stay open."""
    if series.method not in ("iv", "", "bounds"):
        return []
    areas = []
    for low, high, opacity in (("band_lower", "band_upper", 0.10), ("lower", "upper", 0.18)):
        rows = series.rows
        known = (rows[low].notna() & rows[high].notna()).to_numpy()
        outline: list[list[float | None]] = [[], []]
        lone = False
        for _, run in rows[known].groupby(np.cumsum(~known)[known]):
            x, lower, upper = (
                run["x"].to_numpy(),
                *(_clipped(chart, run[e], view) for e in (low, high)),
            )
            if chart.kind == "steps" and len(run) > 1:
                x, lower, upper = (
                    np.repeat(x, 2)[1:],
                    np.repeat(lower, 2)[:-1],
                    np.repeat(upper, 2)[:-1],
                )
            lone |= len(run) == 1
            outline[0] += [*x, *x[::-1], None]
            outline[1] += [*lower, *upper[::-1], None]
        if not outline[0]:
            continue
        fill = translucent(series.colour, opacity)
        area: Trace = {
            "type": "scatter", "x": outline[0], "y": outline[1], "mode": "lines", "fill": "toself",
            "fillcolor": fill, "line": {"width": 8 if lone else 0, "color": fill},
            "hoverinfo": "skip", "showlegend": False, "legendgroup": series.name,
            "name": f"{series.name}, {'interval' if low == 'lower' else 'band'}",
        }  # fmt: skip
        if series.method == "bounds":
            hatch = {"shape": "/", "fgcolor": translucent(series.colour, 0.5), "solidity": 0.15}
            area |= {
                "fillcolor": "rgba(0,0,0,0)", "fillpattern": hatch, "name": series.name,
                "line": {"width": 1, "color": series.colour}, "showlegend": True,
            }  # fmt: skip
        areas.append(area)
    return areas


def area_keys(series: list[Series], theme: Theme) -> list[Trace]:
    """Legend entries that say what the two tints are."""
    shaded = [each for each in series if each.method in ("iv", "")]
    colour = shaded[0].colour if len(shaded) == 1 else theme.greys[0]
    return [
        {
            "type": "scatter", "x": [None], "y": [None], "mode": "markers", "name": name,
            "marker": {"symbol": "square", "size": 14, "color": translucent(colour, opacity)},
        }
        for column, name, opacity in (
            ("lower", "pointwise interval", 0.35), ("band_lower", "simultaneous band", 0.15),
        )
        if any(each.rows[column].notna().any() for each in shaded)
    ]  # fmt: skip


def category_trace(
    chart: Chart, series: Series, labels: list[str], view: tuple[float, float], offsets: list[float]
) -> Trace:
    rows = series.rows
    places = np.array([labels.index(label) for label in rows["x"]], dtype=float)
    estimate = rows["estimate"].to_numpy()
    errors = {
        "array": (_clipped(chart, rows["upper"], view) - estimate).tolist(),
        "arrayminus": (estimate - _clipped(chart, rows["lower"], view)).tolist(),
        "color": series.colour,
        "width": 0,
        "thickness": 2,
    }
    if chart.kind == "bars":
        return _hover(chart, series) | {
            "type": "bar", "x": places.tolist(), "y": estimate.tolist(), "error_y": errors,
            "marker": {"color": series.colour},
        }  # fmt: skip
    outline = {"width": 1.5, "color": series.colour}
    symbol = {"iv": "circle", "": "circle", "truth": "x"}.get(series.method, "diamond-open")
    return _hover(chart, series) | {
        "type": "scatter", "mode": "markers", "x": estimate.tolist(), "error_x": errors,
        "y": (places + 0.55 * np.array(offsets)).tolist(),
        "marker": {"color": series.colour, "size": 10, "symbol": symbol, "line": outline},
    }  # fmt: skip

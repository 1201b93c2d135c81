"""Draw a `Chart` with Plotly."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ivsurv_core.arrays import FloatArray
from ivsurv_core.notes import number
from ivsurv_core.output.chart import VALUE_COLUMNS, Axis, Chart
from ivsurv_core.output.theme import LIGHT, Theme, translucent

MOST_POINTS = 400  # in one series
METHOD_LABELS = {"iv": "IV"}
PLOTLY_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    # A fixed list, so that no button can ever send a chart to another site.
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d"]],
}
Trace = dict[str, Any]


def literal(text: object) -> str:
    """Text that Plotly shows as it is: no tags, no template fields and no TeX."""
    return html.escape(str(text), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    method: str
    rows: pd.DataFrame
    colour: str
    line: dict[str, object]


def draw(chart: Chart, theme: Theme = LIGHT) -> go.Figure:
    data = chart.data.reindex(columns=["group", "method", "x", *VALUE_COLUMNS])
    data = data.astype(dict.fromkeys(VALUE_COLUMNS, float))
    series = _series(chart, data, theme)
    view = chart.y.range or _value_range(chart, data)
    layout: dict[str, Any] = {"template": theme.template(), "height": 440, "hovermode": "closest"}
    values = _axis(chart.y, chart.time_unit, view)
    if chart.kind in ("forest", "bars"):
        labels = list(dict.fromkeys(data["x"]))
        traces = [
            _category_trace(chart, each, labels, view, (index + 0.5) / len(series) - 0.5)
            for index, each in enumerate(series)
        ]
        names = {
            "tickvals": list(range(len(labels))),
            "ticktext": [literal(label) for label in labels],
            "title": {"text": literal(chart.x.label)},
            "showgrid": False,
        }
        if chart.kind == "forest":
            layout |= {"xaxis": values, "yaxis": names | {"range": [len(labels) - 0.5, -0.5]}}
            layout["height"] = max(260, 130 + len(labels) * max(30, 20 * len(series)))
        else:
            layout |= {"xaxis": names, "yaxis": values, "barmode": "group"}
    else:
        traces = [area for each in series for area in _areas(chart, each, view)]
        traces += [_curve_trace(chart, each) for each in series if each.method != "bounds"]
        traces += _area_keys(series, theme)
        layout |= {"xaxis": _axis(chart.x, chart.time_unit, chart.x.range), "yaxis": values}
    layout["shapes"] = _shapes(chart, theme)
    layout["showlegend"] = len(traces) > 1
    return go.Figure(traces, layout)


def _series(chart: Chart, data: pd.DataFrame, theme: Theme) -> list[Series]:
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


def _value_range(chart: Chart, data: pd.DataFrame) -> tuple[float, float]:
    """A range that shows every estimate, and as much of the bands as leaves them readable."""

    def scaled(values: object) -> FloatArray:
        array = np.asarray(values, dtype=float).ravel()
        array = np.log10(array[array > 0]) if chart.y.log else array
        return np.asarray(array[np.isfinite(array)])

    anchors = [np.nan if chart.reference is None else chart.reference]
    core = scaled([*data["estimate"], *anchors, *([0.0] if chart.kind == "bars" else [])])
    shown = data if chart.kind == "forest" else data[data["method"].isin(["iv", "", "bounds"])]
    ends = scaled(shown[VALUE_COLUMNS[1:]])
    if not len(core):
        core = ends if len(ends) else np.array([0.0, 1.0])
    low, high = core.min(), core.max()
    if len(ends):
        usual = np.ptp(np.quantile(ends, [0.2, 0.8]))
        room = np.inf if chart.kind == "forest" else max(high - low, float(usual))
        low, high = max(min(low, ends.min()), low - room), min(max(high, ends.max()), high + room)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 0.5
    low, high = low - margin * (chart.kind != "bars" or low < 0), high + margin
    if chart.y.log:
        return 10 ** max(low, -300), 10 ** min(high, 300)
    return low, high


def _axis(axis: Axis, unit: str | None, view: tuple[float, float] | None) -> dict[str, Any]:
    drawn: dict[str, Any] = {"title": {"text": literal(axis.title(unit))}}
    if axis.percent:
        drawn["tickformat"] = "~%"
    if axis.log:
        drawn["type"] = "log"
    if view and axis.log and view[0] > 0:
        drawn["range"] = [math.log10(end) for end in view]
        if ticks := _log_ticks(*view):
            drawn |= {"tickvals": ticks, "ticktext": [number(tick) for tick in ticks]}
    elif view and not axis.log:
        drawn["range"] = list(view)
    return drawn


def _log_ticks(low: float, high: float) -> list[float]:
    """Round values in full; Plotly's own would label 0.5 as a small 5."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in (
        (1,),
        (1, 2, 5),
        (1, 1.5, 2, 3, 5, 7),
        (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9),
    ):
        ticks = [step * 10.0**power for power in decades for step in steps]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if len(ticks) >= 4:
            return ticks[:: math.ceil(len(ticks) / 9)]
    return []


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


def _curve_trace(chart: Chart, series: Series) -> Trace:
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


def _areas(chart: Chart, series: Series, view: tuple[float, float]) -> list[Trace]:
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


def _area_keys(series: list[Series], theme: Theme) -> list[Trace]:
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


def _category_trace(
    chart: Chart, series: Series, labels: list[str], view: tuple[float, float], offset: float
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
    symbol = {"iv": "circle", "": "circle", "truth": "x"}.get(series.method, "diamond-open")
    return _hover(chart, series) | {
        "type": "scatter", "mode": "markers", "x": estimate.tolist(), "error_x": errors,
        "y": (places + 0.55 * offset).tolist(),
        "marker": {"color": series.colour, "size": 10, "symbol": symbol, "line": {"width": 1.5, "color": series.colour}},
    }  # fmt: skip


def _shapes(chart: Chart, theme: Theme) -> list[dict[str, Any]]:
    shapes: list[dict[str, Any]] = [
        {
            "type": "rect", "x0": shade.start, "x1": shade.end, "yref": "paper", "y0": 0, "y1": 1,
            "fillcolor": translucent(theme.greys[0], 0.16), "line": {"width": 0}, "layer": "below",
            "label": {"text": literal(shade.label), "textposition": "top center", "font": {"size": 12}},
        }
        for shade in chart.shades
    ]  # fmt: skip
    if chart.reference is not None:
        along, across = ("y", "x") if chart.kind == "forest" else ("x", "y")
        shapes.append({
            "type": "line", f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1,
            f"{across}0": chart.reference, f"{across}1": chart.reference, "layer": "between",
            "line": {"color": translucent(theme.ink, 0.55), "width": 1},
        })  # fmt: skip
    return shapes

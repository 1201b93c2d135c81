"""Lines, bands, points and bars in Plotly."""

import math
from typing import Any

import numpy as np

from ivsurv_core.notes import number
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing import series as parts
from ivsurv_core.output.drawing.axes import literal
from ivsurv_core.output.drawing.series import BAND, INTERVAL, Series
from ivsurv_core.output.drawing.theme import Theme, translucent

Trace = dict[str, Any]
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down")  # as in print


def _hover(chart: Chart, series: Series) -> Trace:
    def shown(value: float) -> str:
        return f"{number(100 * value)}%" if chart.y.percent else number(value)

    name, title = literal(series.name), literal(chart.x.title(chart.time_unit))
    texts = []
    for row in series.rows.itertuples():
        where = literal(chart.renamed(row.x)) if isinstance(row.x, str) else number(row.x)
        text = f"{name}<br>{title}{': ' if title else ''}{where}<br><b>{shown(row.estimate)}</b>"
        if not math.isnan(row.lower):
            text += f" ({shown(row.lower)} to {shown(row.upper)})"
        texts.append(text)
    return {"hovertext": texts, "hoverinfo": "text", "name": name}


def curve_trace(chart: Chart, series: Series) -> Trace:
    line = series.line
    return _hover(chart, series) | {
        "type": "scatter",
        "x": series.rows["x"].tolist(),
        "y": series.rows["estimate"].replace([np.inf, -np.inf], np.nan).tolist(),
        "mode": "lines+markers" if parts.has_markers(chart, series) else "lines",
        "line": {
            "color": line.colour,
            "width": line.width,
            "dash": ",".join(f"{length:g}px" for length in line.dashes) or "solid",
            "shape": "hv" if parts.is_stepped(chart, series) else "linear",
        },
        "marker": {"size": 7 if series.is_estimate else 5},
        "legendgroup": literal(series.name),
    }


def areas_of(chart: Chart, series: Series, view: tuple[float, float]) -> list[Trace]:
    """The band under the pointwise intervals, each as closed shapes so that gaps stay open."""
    if not series.is_estimate and series.method != "bounds":
        return []
    name, colour = literal(series.name), series.line.colour
    areas = []
    for tint in (BAND, INTERVAL):
        outline: list[list[float | None]] = [[], []]
        lone = False
        for x, lower, upper in parts.stretches(chart, series, tint, view):
            lone |= len(x) == 1
            outline[0] += [*x, *x[::-1], None]
            outline[1] += [*lower, *upper[::-1], None]
        if not outline[0]:
            continue
        fill = translucent(colour, tint.opacity)
        area: Trace = {
            "type": "scatter", "x": outline[0], "y": outline[1], "mode": "lines", "fill": "toself",
            "fillcolor": fill, "line": {"width": 8 if lone else 0, "color": fill},
            "hoverinfo": "skip", "showlegend": False, "legendgroup": name,
            "name": f"{name}, {'interval' if tint is INTERVAL else 'band'}",
        }  # fmt: skip
        if series.method == "bounds":
            hatch = {"shape": "/", "fgcolor": translucent(colour, 0.5), "solidity": 0.15}
            area |= {
                "fillcolor": "rgba(0,0,0,0)", "fillpattern": hatch, "name": name,
                "line": {"width": 1, "color": colour}, "showlegend": True,
            }  # fmt: skip
        areas.append(area)
    return areas


def censoring_traces(chart: Chart, series: list[Series], theme: Theme) -> list[Trace]:
    """A short upright mark on the curve where rows were censored, and one key for them all."""
    if chart.censored is None or not len(chart.censored):
        return []

    def marks(colour: str) -> Trace:
        marker = {"symbol": "line-ns", "size": 7, "line": {"width": 1, "color": colour}}
        return {"type": "scatter", "mode": "markers", "marker": marker, "hoverinfo": "skip"}

    traces = []
    for each in (each for each in series if each.is_estimate):
        own, name = chart.censored[chart.censored["group"] == each.group], literal(each.name)
        trace = marks(each.line.colour) | {"x": own["x"].tolist(), "y": own["estimate"].tolist()}
        traces.append(
            trace | {"name": f"{name}, censored", "legendgroup": name, "showlegend": False}
        )
    return [*traces, marks(theme.ink) | {"x": [None], "y": [None], "name": "censored"}]


def area_keys(chart: Chart, series: list[Series], theme: Theme) -> list[Trace]:
    """Legend entries that say what the two tints are."""
    shaded = [each for each in series if each.is_estimate]
    colour = shaded[0].line.colour if len(shaded) == 1 else theme.greys[0]
    return [
        {
            "type": "scatter", "x": [None], "y": [None], "mode": "markers",
            "name": parts.tint_name(chart, tint),
            "marker": {
                "symbol": "square", "size": 14, "color": translucent(colour, 1.8 * tint.opacity),
            },
        }
        for tint in parts.tints_in(series)
    ]  # fmt: skip


def category_trace(
    chart: Chart, own: Series, series: list[Series], view: tuple[float, float], theme: Theme
) -> Trace:
    rows, colour = own.rows, own.line.colour
    estimate = rows["estimate"].to_numpy()
    errors = {
        "array": (parts.clipped(chart, rows["upper"], view) - estimate).tolist(),
        "arrayminus": (estimate - parts.clipped(chart, rows["lower"], view)).tolist(),
        "color": colour,
        "width": 0,
        "thickness": 2,
    }
    if chart.kind == "bars":
        errors |= {"color": theme.ink, "thickness": 1.3}  # or its lower half is lost in the bar
        return _hover(chart, own) | {
            "type": "bar", "x": parts.places(chart, own, series, 0).tolist(),
            "y": estimate.tolist(), "error_y": errors, "marker": {"color": colour},
        }  # fmt: skip
    outline = {"width": 1.5, "color": colour}
    symbol = "x" if own.method == "truth" else "diamond-open"
    if own.is_estimate:
        position = [each for each in series if each.is_estimate].index(own)
        symbol = SYMBOLS[position % len(SYMBOLS)]
    return _hover(chart, own) | {
        "type": "scatter", "mode": "markers", "x": estimate.tolist(), "error_x": errors,
        "y": parts.places(chart, own, series, 0.55).tolist(),
        "marker": {"color": colour, "size": 10, "symbol": symbol, "line": outline},
    }  # fmt: skip

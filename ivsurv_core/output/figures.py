"""Draw a `Chart` for the screen, with Plotly."""

import textwrap
from typing import Any

import plotly.graph_objects as go

from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing import annotations
from ivsurv_core.output.drawing.annotations import CHARACTER, LINE
from ivsurv_core.output.drawing.axes import axis_layout, literal, x_range, y_range
from ivsurv_core.output.drawing.series import Series, categories, series_of
from ivsurv_core.output.drawing.theme import LIGHT, Theme
from ivsurv_core.output.drawing.traces import (
    Trace,
    area_keys,
    areas_of,
    category_trace,
    censoring_traces,
    curve_trace,
)

PLOTLY_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    # A fixed list, so that no button can ever send a chart to another site.
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d"]],
}
USUAL_WIDTH, USUAL_HEIGHT = 640, 440  # in pixels
KEY_WIDTH = 45  # of a legend entry, less its text
NARROW = 480  # below this width, the legend is a list


def draw(
    chart: Chart, theme: Theme = LIGHT, width: int = USUAL_WIDTH, height: int = USUAL_HEIGHT
) -> go.Figure:
    """`width` is the least that the figure will get, and sets the room left for its legend.

    The figure grows past `height` to hold a long legend, numbers at risk or the rows of a forest.
    """
    layout: dict[str, Any] = {"template": theme.template(), "hovermode": "closest"}
    if chart.kind == "flow":
        return go.Figure(layout=layout | annotations.flow_layout(chart, theme, width))
    series, view = series_of(chart, theme), y_range(chart)
    plot, bottom, across = height - 90, 50, width - 70
    length = 0.65 * width if chart.kind == "forest" else plot
    values = axis_layout(chart.y, chart.time_unit, view, length, 4 if width < NARROW else 9)
    if chart.is_curve:
        traces = [area for each in series for area in areas_of(chart, each, view)]
        traces += [curve_trace(chart, each) for each in series if each.method != "bounds"]
        traces = _with_one_truth_key(traces, series, chart.method_labels.get("truth", "truth"))
        traces += [*area_keys(chart, series, theme), *censoring_traces(chart, series, theme)]
        times = axis_layout(chart.x, chart.time_unit, x_range(chart), across)
        layout |= {"xaxis": times, "yaxis": values}
    else:
        traces = [category_trace(chart, each, series, view, theme) for each in series]
        names = _category_axis(chart, width)
        rows = len(names["tickvals"])
        if chart.kind == "forest":
            names |= {"range": [rows - 0.5, -0.5], "showline": False, "ticks": ""}
            layout |= {"xaxis": values, "yaxis": names | {"ticklabelstandoff": 8}}
            plot = max(170, 40 + rows * max(36, 20 * len(series)))
        else:
            layout |= {"xaxis": names, "yaxis": values, "barmode": "group"}

    layout["shapes"] = annotations.shapes(chart, series, theme)
    layout["annotations"], top = annotations.above_plot(chart, width)
    if chart.at_risk is not None:
        ticks, table, bottom = annotations.numbers_at_risk(chart, series, width)
        layout["xaxis"] |= ticks
        layout["annotations"] += table
        plot -= 30
    layout["showlegend"] = len(traces) > 1
    layout["legend"] = {"y": 1 + (top + 4) / plot, "orientation": "v" if width < NARROW else "h"}
    if width < NARROW and chart.kind == "forest":  # the rows' names would push it off the edge
        layout["legend"] |= {"x": 1, "xanchor": "right"}
    top += 14 + (_legend_height(traces, width) if layout["showlegend"] else 0)
    layout |= {"margin": {"t": top, "b": bottom}, "height": top + plot + bottom}
    return go.Figure(traces, layout)


def _category_axis(chart: Chart, width: int) -> dict[str, Any]:
    names = [str(chart.renamed(label)) for label in categories(chart)]
    characters, slant = max(width // 3 // CHARACTER, 14), {}
    if chart.kind == "bars":
        # Plotly would let labels touch, or drop one that reaches past the figure's edge.
        room = (width - 90) // max(len(names), 1) // CHARACTER
        if all(len(word) <= room for name in names for word in name.split()):
            characters, slant = max(room, 1), {"tickangle": 0}
        else:
            characters, slant = 24, {"tickangle": -90 if width < NARROW else -45}
    labels = [textwrap.wrap(name, characters, max_lines=3, placeholder="…") for name in names]
    return slant | {
        "tickvals": list(range(len(labels))),
        "ticktext": ["<br>".join(map(literal, lines)) for lines in labels],
        "title": {"text": literal(chart.x.title(chart.time_unit))},
        "showgrid": False,
    }


def _legend_height(traces: list[Trace], width: int) -> int:
    """Plotly would take a wrapped legend's room from the plot, so that room is added first."""
    names = [trace["name"] for trace in traces if trace.get("showlegend", True)]
    sizes = [KEY_WIDTH + CHARACTER * len(name) for name in names]
    if width < NARROW:
        return len(names) * LINE + 10
    rows, used = 1, 0
    for size in sizes:
        if used and used + size > width - 60:
            rows, used = rows + 1, 0
        used += size
    return rows * LINE + 10


def _with_one_truth_key(traces: list[Trace], series: list[Series], label: str) -> list[Trace]:
    """Every group's truth is drawn alike, so one legend entry serves them all."""
    names = [literal(each.name) for each in series if each.method == "truth"]
    return [
        trace | {"name": label, "legendgroup": "truth", "showlegend": trace["name"] == names[0]}
        if trace["name"] in names
        else trace
        for trace in traces
    ]

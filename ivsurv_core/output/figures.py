"""Draw a `Chart` with Plotly."""

from typing import Any

import plotly.graph_objects as go

from ivsurv_core.output.chart import VALUE_COLUMNS, Chart
from ivsurv_core.output.drawing.axes import axis_layout, literal, value_range
from ivsurv_core.output.drawing.theme import LIGHT, Theme, translucent
from ivsurv_core.output.drawing.traces import (
    Series,
    Trace,
    area_keys,
    areas_of,
    category_trace,
    curve_trace,
    series_of,
)

PLOTLY_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    # A fixed list, so that no button can ever send a chart to another site.
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d"]],
}


def draw(chart: Chart, theme: Theme = LIGHT) -> go.Figure:
    data = chart.data.reindex(columns=["group", "method", "x", *VALUE_COLUMNS])
    data = data.astype(dict.fromkeys(VALUE_COLUMNS, float))
    series = series_of(chart, data, theme)
    view = chart.y.range or value_range(chart, data)
    layout: dict[str, Any] = {"template": theme.template(), "height": 440, "hovermode": "closest"}
    values = axis_layout(chart.y, chart.time_unit, view)
    if chart.kind in ("forest", "bars"):
        labels = list(dict.fromkeys(data["x"]))
        traces = [
            category_trace(chart, each, labels, view, _offsets(each, series)) for each in series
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
        traces = [area for each in series for area in areas_of(chart, each, view)]
        traces += [curve_trace(chart, each) for each in series if each.method != "bounds"]
        traces = _with_one_truth_key(traces, series, chart.method_labels.get("truth", "truth"))
        traces += area_keys(series, theme)
        layout |= {"xaxis": axis_layout(chart.x, chart.time_unit, chart.x.range), "yaxis": values}
    layout["shapes"] = _shapes(chart, theme)
    layout["showlegend"] = len(traces) > 1
    return go.Figure(traces, layout)


def _offsets(own: Series, series: list[Series]) -> list[float]:
    """From -0.5 to 0.5 for each row, setting it apart from the series that share its label."""
    offsets = []
    for label in own.rows["x"]:
        sharing = [each for each in series if (each.rows["x"] == label).any()]
        offsets.append((sharing.index(own) + 0.5) / len(sharing) - 0.5)
    return offsets


def _with_one_truth_key(traces: list[Trace], series: list[Series], label: str) -> list[Trace]:
    """Every group's truth is drawn alike, so one legend entry serves them all."""
    names = [each.name for each in series if each.method == "truth"]
    return [
        trace | {"name": label, "legendgroup": "truth", "showlegend": trace["name"] == names[0]}
        if trace["name"] in names
        else trace
        for trace in traces
    ]


def _shapes(chart: Chart, theme: Theme) -> list[dict[str, Any]]:
    shapes: list[dict[str, Any]] = [
        {
            "type": "rect", "x0": shade.start, "x1": shade.end, "yref": "paper", "y0": 0, "y1": 1,
            "fillcolor": translucent(theme.greys[0], 0.16), "line": {"width": 0}, "layer": "below",
            "label": {"text": literal(shade.label), "textposition": "top center"},
        }
        for shade in chart.shades
    ]  # fmt: skip
    if chart.reference is not None:
        along, across = ("y", "x") if chart.kind == "forest" else ("x", "y")
        shapes.append({
            "type": "line", f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1,
            f"{across}0": chart.reference, f"{across}1": chart.reference, "layer": "above",
            "line": {"color": translucent(theme.ink, 0.55), "width": 1},
        })  # fmt: skip
    return shapes

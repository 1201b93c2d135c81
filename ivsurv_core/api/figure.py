"""A chart as a Plotly figure that stands alone."""

import plotly.graph_objects as go

from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing.axes import literal
from ivsurv_core.output.figures import draw


def titled_figure(chart: Chart) -> go.Figure:
    """It needs a title, and the legend gives up its place to that."""
    title, figure = ": ".join(filter(None, [chart.title, chart.variant])), draw(chart)
    return figure.update_layout(
        title={"text": literal(title), "x": 0, "xref": "paper"},
        legend={"yref": "container", "y": 0, "yanchor": "bottom"},
        margin={"t": 50},
        height=figure.layout.height + 50,
    )

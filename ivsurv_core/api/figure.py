"""A chart as a Plotly figure that stands alone."""

import plotly.graph_objects as go

from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing.axes import literal
from ivsurv_core.output.figures import draw

TITLE_HEIGHT = 40  # pixels


def titled_figure(chart: Chart) -> go.Figure:
    """It needs a title, which goes above the legend."""
    figure = draw(chart)
    return figure.update_layout(
        title={"text": literal(chart.full_title), "x": 0, "xref": "paper", "y": 0.98},
        margin={"t": figure.layout.margin.t + TITLE_HEIGHT},
        height=figure.layout.height + TITLE_HEIGHT,
    )

"""What stands around the traces of a Plotly figure: shades, numbers at risk, and a flow's boxes."""

import textwrap
from itertools import pairwise
from typing import Any

from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing.axes import literal, risk_times, shade_labels, tick_texts
from ivsurv_core.output.drawing.series import Series, striped_rows
from ivsurv_core.output.drawing.theme import Theme, translucent
from ivsurv_core.output.flow import PADDING, laid_out

LINE = 21  # the height of a line of text, in pixels
CHARACTER = 7  # and the mean width of a character
AXIS_DEPTH = 58  # of the x axis's ticks and title
Part = dict[str, Any]


def shapes(chart: Chart, series: list[Series], theme: Theme) -> list[Part]:
    drawn: list[Part] = [
        {
            "type": "rect", "x0": shade.start, "x1": shade.end, "yref": "paper", "y0": 0, "y1": 1,
            "fillcolor": translucent(theme.greys[0], 0.16), "line": {"width": 0}, "layer": "below",
        }
        for shade in chart.shades
    ]  # fmt: skip
    drawn += [
        {
            "type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": row - 0.5, "y1": row + 0.5,
            "fillcolor": translucent(theme.greys[0], 0.1), "line": {"width": 0}, "layer": "below",
        }
        for row in striped_rows(chart, series)
    ]  # fmt: skip
    if chart.reference is not None:
        along, across = ("y", "x") if chart.kind == "forest" else ("x", "y")
        drawn.append({
            "type": "line", f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1,
            f"{across}0": chart.reference, f"{across}1": chart.reference, "layer": "above",
            "line": {"color": translucent(theme.ink, 0.55), "width": 1},
        })  # fmt: skip
    return drawn


def above_plot(chart: Chart, width: int) -> tuple[list[Part], int]:
    """The shades' labels and the remarks, clear of every gridline, with the height they take."""
    top = {"xref": "paper", "yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    labels = shade_labels(chart, lambda text: CHARACTER * len(text) / (width - 90))
    parts = [top | {"x": x, "xanchor": "center", "text": literal(text)} for x, text in labels]
    height = LINE if parts else 0
    characters = (width - 90) // CHARACTER
    if lines := [line for text in chart.remarks() for line in textwrap.wrap(text, characters)]:
        text = "<br>".join(map(literal, lines))
        parts.append(top | {"x": 0, "align": "left", "yshift": height, "text": text})
    return parts, height + LINE * len(lines)


def numbers_at_risk(chart: Chart, series: list[Series], width: int) -> tuple[Part, list[Part], int]:
    """The x axis's ticks, the table that lines up beneath them, and the margin that it needs.

    Each group's name has a line of its own, so that a long one does not squeeze the plot.
    """
    assert chart.at_risk is not None
    times = risk_times(chart, max(5, min(width // 70, 9)))
    ticks = {"tickvals": times.tolist(), "ticktext": tick_texts(chart.x, times)}
    colours = {each.group: each.line.colour for each in series}
    beneath = {"yref": "paper", "y": 0, "yanchor": "top", "showarrow": False}
    parts, depth = [], AXIS_DEPTH
    for group, counts in chart.at_risk.counts(times).items():
        name = literal(chart.renamed(chart.group_name(group)))
        parts.append(beneath | {
            "xref": "paper", "x": 0, "xanchor": "left", "xshift": -20, "yshift": -depth,
            "text": f"At risk: {name}", "font": {"color": colours.get(group), "size": 13},
        })  # fmt: skip
        row = beneath | {"yshift": -depth - LINE + 5, "font": {"size": 13}}
        parts += [row | {"x": x, "text": f"{n:,}"} for x, n in zip(times, counts, strict=True)]
        depth += 2 * LINE - 6
    return ticks, parts, depth + 6


def flow_layout(chart: Chart, theme: Theme, width: int) -> Part:
    diagram = laid_out(chart, width // CHARACTER)
    line = {"color": translucent(theme.ink, 0.7), "width": 1}
    drawn, texts = [], []
    for box in diagram.boxes:
        edges = {"x0": box.left, "x1": box.right, "y0": box.top, "y1": box.bottom}
        drawn.append({"type": "rect", "line": line, **edges})
        lines = [*(f"<b>{literal(text)}</b>" for text in box.title), *map(literal, box.lines)]
        middle = {"x": box.middle, "y": box.top + PADDING + len(lines) / 2}
        texts.append({"text": "<br>".join(lines), "showarrow": False, **middle})
    for *corners, (x, y) in diagram.arrows:
        for (x0, y0), (x1, y1) in pairwise(corners):
            drawn.append({"type": "line", "line": line, "x0": x0, "y0": y0, "x1": x1, "y1": y1})
        texts.append({
            "text": "", "x": x, "y": y, "ax": corners[-1][0], "ay": corners[-1][1], "axref": "x",
            "ayref": "y", "arrowhead": 2, "arrowwidth": 1, "arrowsize": 1.3,
            "arrowcolor": line["color"],
        })  # fmt: skip
    hidden = {"visible": False, "fixedrange": True}
    return {
        "shapes": drawn,
        "annotations": texts,
        "xaxis": hidden | {"range": [-0.01, 1.01]},
        "yaxis": hidden | {"range": [diagram.depth + 0.2, -0.2]},
        "margin": {"l": 0, "r": 0, "t": 8, "b": 8},
        "height": round(16 + (LINE - 2) * (diagram.depth + 0.4)),
    }

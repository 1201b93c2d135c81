"""A figure's size, axes, legend and numbers at risk."""

import io
import math
import threading
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure

from ivsurv_core.analysis.figures import FigureError, FigureStyle
from ivsurv_core.notes import quoted
from ivsurv_core.output.characters import printable
from ivsurv_core.output.chart import Axis, Chart
from ivsurv_core.output.drawing.axes import log_ticks, risk_times, tick_texts, x_range, y_range
from ivsurv_core.output.drawing.series import Series, categories, series_of
from ivsurv_core.output.drawing.theme import GREYSCALE, PRINT, Theme
from ivsurv_core.output.flow import laid_out
from ivsurv_core.output.printing import marks
from ivsurv_core.output.printing.lettering import fitted, font_families, text_width

POINTS_IN_MM = 72 / 25.4
LINE = 1.35  # the height of a line of text, in font sizes
CHARACTER = 0.52  # the mean width of a character, likewise
LEAST_PLOT = 4.0  # the least height of the plot itself, likewise
COMPACT_PLOT, TALLEST_PLOT = 150, 210  # automatic heights, in points
NAME_SHARE = 0.28  # of the width, for the names beside the numbers at risk
# Without dates, the same figure gives the same file.
METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

# Matplotlib's settings are global, and each tab of the app draws on a thread of its own.
_lock = threading.Lock()


def render(chart: Chart, style: FigureStyle, kind: str, is_compact: bool) -> bytes:
    buffer = io.BytesIO()
    with _lock, matplotlib.style.context(["default", _settings(style.font_size)]):
        figure = _flow(chart, style) if chart.kind == "flow" else _plot(chart, style, is_compact)
        figure.savefig(buffer, format=kind, dpi=style.dpi, metadata=METADATA.get(kind))
    return buffer.getvalue()


def _settings(font_size: float) -> dict[str, Any]:
    return {
        "font.family": font_families(),
        "font.size": font_size,
        "text.parse_math": False,  # a column called "$x$" is not a formula
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.6,
        "axes.titlesize": "medium",
        "xtick.major.width": 0.6,
        "ytick.major.width": 0.6,
        "hatch.linewidth": 0.5,
        "legend.frameon": False,
        # Text stays text that a typesetter can edit.
        "pdf.fonttype": 42,
        "svg.fonttype": "none",
        "svg.hashsalt": "ivsurv",
    }


def _figure(chart: Chart, style: FigureStyle, natural: float, least: float) -> Figure:
    """The heights are in points: what suits the chart, and what it cannot do without."""
    asked = style.of(chart.key).height_mm
    height = max(natural, least) if asked is None else asked * POINTS_IN_MM
    if height < least:
        raise FigureError(
            f"The figure {quoted(chart.key)} does not fit in a height of {asked:g} mm at "
            f"{style.font_size:g} points. Give it {math.ceil(least / POINTS_IN_MM)} mm or more, "
            "or a smaller font, or leave the height automatic."
        )
    return Figure((style.width_mm / 25.4, height / 72), layout="constrained")


def _flow(chart: Chart, style: FigureStyle) -> Figure:
    diagram = laid_out(chart, int(style.width_mm * POINTS_IN_MM / (CHARACTER * style.font_size)))
    height = (diagram.depth + 1) * LINE * style.font_size
    figure = _figure(chart, style, height, 0.9 * height)
    marks.draw_flow(figure.add_subplot(), diagram)
    return figure


def _plot(chart: Chart, style: FigureStyle, is_compact: bool) -> Figure:
    theme = GREYSCALE if style.greyscale else PRINT
    series = series_of(chart, theme)
    width, line = style.width_mm * POINTS_IN_MM, LINE * style.font_size
    keys = marks.legend_keys(chart, series, theme)
    names = [fitted(name, width - 5 * style.font_size) for name, _ in keys]
    columns = _legend_columns(names, width)
    remark = "\n".join(fitted(text, 0.85 * width) for text in chart.remarks())
    legend_lines = math.ceil(len(names) / columns) + sum(name.count("\n") for name in names)
    risk_lines = len(chart.at_risk.exits) if chart.at_risk else 0
    around = line * (3.5 + 1.1 * legend_lines + len(remark.splitlines()))
    around += line * (risk_lines + 1.5) if risk_lines else 0
    plot = COMPACT_PLOT if is_compact else min(0.42 * width + 30, TALLEST_PLOT)
    least = LEAST_PLOT * style.font_size
    if chart.kind == "forest":
        labels = _row_labels(chart, width)
        tallest = max((label.count("\n") + 1 for label in labels), default=1)
        least = max(least, len(labels) * tallest * style.font_size * 1.15)
        plot = len(labels) * line * max(tallest + 0.5, 0.8 * len(series) + 0.6)
    figure = _figure(chart, style, around + plot, around + least)

    if chart.at_risk is None:
        axes = figure.add_subplot()
    else:
        rest = figure.get_figheight() * 72 - around
        axes, beneath = figure.subplots(2, height_ratios=[rest, line * risk_lines])
    _set_axes(axes, chart, width, figure.get_figheight() * 72 - around + 2 * line)
    marks.draw_series(axes, chart, series, theme)
    if chart.at_risk is not None:
        _draw_numbers_at_risk(axes, beneath, chart, series, theme, width)
    if remark:
        axes.annotate(remark, (1, 1), (0, 7), "axes fraction", "offset points", ha="right")
    if keys:
        handles = [handle for _, handle in keys]
        figure.legend(
            handles, names, loc="outside upper center", ncols=columns,
            handlelength=2.4, columnspacing=1.5, borderaxespad=0.2,
        )  # fmt: skip
    return figure


def _legend_columns(names: list[str], width: float) -> int:
    """As many as fit side by side. Matplotlib fills them one after another."""
    sizes = [text_width(name) + 4.7 * rcParams["font.size"] for name in names]
    for rows in range(1, len(names)):
        columns = math.ceil(len(names) / rows)
        if sum(part.max() for part in np.array_split(sizes, columns)) <= width:
            return columns
    return 1


def _row_labels(chart: Chart, width: float) -> list[str]:
    return [fitted(chart.renamed(label), 0.35 * width) for label in categories(chart)]


def _set_axes(axes: Axes, chart: Chart, width: float, height: float) -> None:
    unit, across = chart.time_unit, 0.75 * width
    if chart.kind == "forest":
        labels = _row_labels(chart, width)
        across = 0.95 * width - max(map(text_width, labels), default=0)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
        axes.set_ylabel(fitted(chart.x.title(unit), height))
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set(xscale="log" if chart.y.log else "linear", xlim=y_range(chart))
        _set_values(axes.xaxis, chart.y, y_range(chart), unit, across, spacing=5)
        return
    axes.set(yscale="log" if chart.y.log else "linear", ylim=y_range(chart))
    _set_values(axes.yaxis, chart.y, y_range(chart), unit, height, spacing=2.4)
    if chart.kind == "bars":
        _set_bar_labels(axes, [printable(chart.renamed(x)) for x in categories(chart)], width)
        axes.set_xlabel(fitted(chart.x.title(unit), across))
    else:
        axes.set(xscale="log" if chart.x.log else "linear", xlim=x_range(chart))
        _set_values(axes.xaxis, chart.x, x_range(chart), unit, across, spacing=4.5)


def _set_bar_labels(axes: Axes, labels: list[str], width: float) -> None:
    """They wrap between words, and are slanted if even one word would touch its neighbour."""
    size, count = rcParams["font.size"], max(len(labels), 1)
    room = (width - 5 * size) / count - 0.8 * size
    axes.set_xlim(-0.5, count - 0.5)
    if all(text_width(word) <= room for label in labels for word in label.split()):
        texts = [fitted(label, room, break_words=False) for label in labels]
        axes.set_xticks(range(len(labels)), texts)
    else:
        texts = [fitted(label, 10 * size, 1) for label in labels]
        axes.set_xticks(range(len(labels)), texts, rotation=45, ha="right", rotation_mode="anchor")


def _set_values(
    drawn: DrawnAxis,
    axis: Axis,
    view: tuple[float, float],
    unit: str | None,
    length: float,
    spacing: float,
) -> None:
    """`length` is in points. Ticks are at least `spacing` font sizes apart."""
    most = int(np.clip(length / (spacing * rcParams["font.size"]), 3, 8))
    drawn.set_label_text(fitted(axis.title(unit), length))
    ticks = log_ticks(*view, most) if axis.log else []
    if not ticks:
        found = ticker.MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*view)
        slack = 1e-9 * (view[1] - view[0])
        ticks = [tick for tick in found if view[0] - slack <= tick <= view[1] + slack]
    drawn.set_ticks(ticks, tick_texts(axis, ticks))
    drawn.set_minor_locator(ticker.NullLocator())


def _draw_numbers_at_risk(
    axes: Axes, beneath: Axes, chart: Chart, series: list[Series], theme: Theme, width: float
) -> None:
    assert chart.at_risk is not None
    groups = list(chart.at_risk.exits)
    names = [chart.renamed(chart.group_name(group)) for group in groups]
    if max(text_width(printable(name)) for name in names) > NAME_SHARE * width:
        names = [chart.labels.get(chart.group_name(group), group) for group in groups]
    names = [fitted(name, NAME_SHARE * width, 1) for name in names]
    widest = text_width(f"{max(map(len, chart.at_risk.exits.values())):,}")
    gap = widest / 2 + 1.3 * rcParams["font.size"]  # so that `arm = 1` and a count read as two
    room = 0.9 * width - max(map(text_width, names)) - widest
    times = risk_times(chart, int(np.clip(room / (max(widest, text_width("0000")) + 8), 2, 9)))
    axes.set_xticks(times, tick_texts(chart.x, times))
    colours = {each.group: each.line.colour for each in series}
    for row, counts in enumerate(chart.at_risk.counts(times).values()):
        for time, count in zip(times, counts, strict=True):
            beneath.text(time, row, f"{count:,}", ha="center", va="center_baseline")
    beneath.set(xlim=axes.get_xlim(), ylim=(len(groups) - 0.5, -0.5), xticks=[], frame_on=False)
    beneath.set_yticks(range(len(groups)), names)
    beneath.tick_params(length=0, pad=gap)
    for label, group in zip(beneath.get_yticklabels(), groups, strict=True):
        label.set_color(colours.get(group, theme.ink) if theme is PRINT else theme.ink)
    indent = -(gap + max(map(text_width, names)))
    beneath.annotate(
        "Number at risk", (0, 1), (indent, 2), "axes fraction", "offset points",
        va="bottom", fontweight="bold",
    )  # fmt: skip

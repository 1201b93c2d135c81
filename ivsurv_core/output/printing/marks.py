"""Lines, areas, points, bars and boxes in Matplotlib, and the keys that explain them."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ivsurv_core.output.characters import printable
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing import series as parts
from ivsurv_core.output.drawing.axes import shade_labels, y_range
from ivsurv_core.output.drawing.series import BAND, INTERVAL, Series
from ivsurv_core.output.drawing.theme import Theme
from ivsurv_core.output.flow import PADDING, Diagram
from ivsurv_core.output.printing.lettering import text_width

POINTS_IN_PIXEL = 0.55  # the theme's widths and dashes are for a screen
FOREST_SPREAD, BAR_SPREAD = 0.55, 0.8
SYMBOLS = "osD^v"


def draw_series(axes: Axes, chart: Chart, series: list[Series], theme: Theme) -> None:
    for each in series:
        if chart.kind == "forest":
            _draw_estimates(axes, chart, each, series)
        elif chart.kind == "bars":
            _draw_bars(axes, chart, each, series)
        else:
            _draw_areas(axes, chart, each)
            _draw_curve(axes, chart, each)
    if chart.reference is not None:
        line = axes.axvline if chart.kind == "forest" else axes.axhline
        line(chart.reference, color="0.45", linewidth=0.6, zorder=1.5)
    for row in parts.striped_rows(chart, series):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)
    for shade in chart.shades:
        axes.axvspan(shade.start, shade.end, color="0.95", linewidth=0, zorder=0)
        for edge in (shade.start, shade.end):  # in grey, a shade must not pass for a band
            axes.axvline(edge, color="0.6", linewidth=0.5, linestyle=":", zorder=0.5)
    if chart.shades:
        width = 0.8 * 72 * axes.figure.get_figwidth()  # type: ignore[union-attr]
        for place, label in shade_labels(chart, lambda text: text_width(text) / width):
            axes.annotate(
                printable(label), (place, 1), (0, 2), "axes fraction", "offset points",
                ha="center", va="bottom", color="0.3",
            )  # fmt: skip


def _line(chart: Chart, series: Series) -> dict[str, Any]:
    line = series.line
    dashes = tuple(length / line.width for length in line.dashes)
    style = {
        "color": line.colour,
        "linewidth": POINTS_IN_PIXEL * line.width,
        "linestyle": (0, dashes) if dashes else "-",
    }
    if parts.has_markers(chart, series):
        style |= {"marker": "o", "markersize": 3.5 if series.is_estimate else 2.5}
    return style


def _draw_curve(axes: Axes, chart: Chart, series: Series) -> None:
    if series.method == "bounds":
        return
    heights = series.rows["estimate"].replace([np.inf, -np.inf], np.nan)
    shape = "steps-post" if parts.is_stepped(chart, series) else "default"
    axes.plot(series.rows["x"], heights, drawstyle=shape, **_line(chart, series))
    if chart.censored is not None and series.is_estimate:
        own = chart.censored[chart.censored["group"] == series.group]
        axes.plot(own["x"], own["estimate"], **_censoring_mark(series.line.colour))


def _censoring_mark(colour: str) -> dict[str, Any]:
    return {"color": colour, "linestyle": "", "marker": "|", "markersize": 4.5, "mew": 0.6}


def _hatched(series: Series) -> dict[str, Any]:
    return {"facecolor": "none", "edgecolor": series.line.colour, "hatch": "////", "linewidth": 0.5}


def _draw_areas(axes: Axes, chart: Chart, series: Series) -> None:
    if not series.is_estimate and series.method != "bounds":
        return
    for tint in (BAND, INTERVAL):
        colour = series.line.colour
        for x, lower, upper in parts.stretches(chart, series, tint, y_range(chart)):
            if series.method == "bounds":
                axes.fill_between(x, lower, upper, **_hatched(series))
            elif len(x) == 1:
                axes.vlines(x, lower, upper, color=colour, alpha=tint.opacity, linewidth=5)
            else:
                axes.fill_between(x, lower, upper, color=colour, alpha=tint.opacity, linewidth=0)


def _symbol(own: Series, series: list[Series]) -> dict[str, Any]:
    """Shapes differ as well as colours, so that they survive a photocopier."""
    if own.method == "truth":
        return {"marker": "x", "color": own.line.colour, "markersize": 5}
    alike = [each for each in series if each.is_estimate == own.is_estimate]
    shapes = SYMBOLS if own.is_estimate else SYMBOLS[2:] + SYMBOLS[:2]
    return {
        "marker": shapes[alike.index(own) % len(shapes)],
        "color": own.line.colour,
        "markerfacecolor": own.line.colour if own.is_estimate else "white",
        "markersize": 5 if own.is_estimate else 4.2,
    }


def _draw_estimates(axes: Axes, chart: Chart, own: Series, series: list[Series]) -> None:
    view, rows, colour = y_range(chart), own.rows, own.line.colour
    places = parts.places(chart, own, series, FOREST_SPREAD)
    lower, upper = (parts.clipped(chart, rows[end], view) for end in ("lower", "upper"))
    axes.hlines(places, lower, upper, color=colour, linewidth=1.1)
    axes.plot(rows["estimate"], places, linestyle="", **_symbol(own, series))
    for end, is_cut, arrow in ((view[0], lower < view[0], "<"), (view[1], upper > view[1], ">")):
        if is_cut.any():
            ends = np.full(is_cut.sum(), end)
            axes.plot(ends, places[is_cut], arrow, color=colour, markersize=4, clip_on=False)


def _draw_bars(axes: Axes, chart: Chart, own: Series, series: list[Series]) -> None:
    places, rows = parts.places(chart, own, series, BAR_SPREAD), own.rows
    axes.bar(places, rows["estimate"], BAR_SPREAD / len(series), **_bar(own))
    lower, upper = (parts.clipped(chart, rows[end], y_range(chart)) for end in ("lower", "upper"))
    axes.vlines(places, lower, upper, color="black", linewidth=0.8)


def _bar(series: Series) -> dict[str, Any]:
    return {"facecolor": series.line.colour, "edgecolor": "white", "linewidth": 0.5, "alpha": 0.85}


def legend_keys(chart: Chart, series: list[Series], theme: Theme) -> list[tuple[str, Artist]]:
    keys: list[tuple[str, Artist]] = []
    truths = [each for each in series if each.method == "truth"]
    # Every group's truth is drawn alike, so one key serves them all.
    for each in (each for each in series if each not in truths[1:]):
        name = chart.method_labels.get("truth", "truth") if each in truths else each.name
        if chart.kind == "forest":
            stroke = 1.1 if each.rows["lower"].notna().any() else 0
            keys.append((name, Line2D([], [], linewidth=stroke, **_symbol(each, series))))
        elif chart.kind == "bars":
            keys.append((name, Patch(**_bar(each))))
        elif each.method == "bounds":
            keys.append((name, Patch(**_hatched(each))))
        else:
            keys.append((name, Line2D([], [], **_line(chart, each))))
    if not chart.is_curve:
        return keys if len(keys) > 1 else []
    estimates = [each for each in series if each.is_estimate]
    colour = estimates[0].line.colour if len(estimates) == 1 else theme.ink
    tints = parts.tints_in(series)
    for position, tint in enumerate(tints):
        opacity = sum(each.opacity for each in tints[position:])  # the band lies under it
        keys.append((parts.tint_name(chart, tint), Patch(color=colour, alpha=opacity, linewidth=0)))
    if chart.censored is not None and len(chart.censored):
        keys.append(("censored", Line2D([], [], **_censoring_mark(theme.ink))))
    return [key for key in keys if key[0]] if len(keys) > 1 else []


def draw_flow(axes: Axes, diagram: Diagram) -> None:
    axes.set(xlim=(-0.005, 1.005), ylim=(diagram.depth + 0.1, -0.1))
    axes.set_axis_off()
    for box in diagram.boxes:
        size = (box.right - box.left, box.bottom - box.top)
        axes.add_patch(Rectangle((box.left, box.top), *size, fill=False, linewidth=0.7))
        for row, text in enumerate([*box.title, *box.lines]):
            axes.text(
                box.middle, box.top + PADDING + row + 0.5, printable(text), ha="center",
                va="center", fontweight="bold" if row < len(box.title) else "normal",
            )  # fmt: skip
    head = {
        "arrowstyle": "-|>", "color": "black", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0,
        "mutation_scale": rcParams["font.size"],
    }  # fmt: skip
    for *corners, end in diagram.arrows:
        axes.plot(*np.transpose(corners), color="black", linewidth=0.7)
        axes.annotate("", end, corners[-1], arrowprops=head)

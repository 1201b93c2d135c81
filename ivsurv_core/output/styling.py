"""A chart as the user wants it, and by default with the fewest lines that answer its question."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivsurv_core.analysis.figures import ChartStyle, FigureStyle
from ivsurv_core.output.chart import Axis, Chart
from ivsurv_core.output.drawing.axes import x_range, y_range

LAYER_COLUMNS = {"interval": ["lower", "upper"], "band": ["band_lower", "band_upper"]}
ESTIMATES = ("iv", "")  # the methods whose intervals are drawn around a curve
# A band that covers more of the frame than this, on average, would only hide the curves.
MOST_COVERED = 0.75
MOST_TINTED = 3  # groups whose intervals can still be told apart
MOST_LINES = 4  # that can be followed across intervals
WIDEST_INTERVAL = 1.5  # as a multiple of the frame that the curves alone would take
TOO_WIDE = "The intervals are too wide to draw on this scale, so the curves are very uncertain."


def styled(chart: Chart, style: FigureStyle | None = None) -> Chart:
    """The chart with the user's unit, names, limits and layers."""
    style = style or FigureStyle()
    own = style.of(chart.key)
    if style.time_unit is not None:
        chart = chart.in_unit(style.time_unit)
    chart = _with_layers(chart, own)
    if chart.at_risk is not None and style.risk_times:
        chart = replace(chart, at_risk=replace(chart.at_risk, times=tuple(style.risk_times)))
    if chart.is_curve and (own.x_from, own.x_to) != (None, None):
        chart = replace(chart, x=_limited(chart.x, x_range(chart), own.x_from, own.x_to))
    if (own.y_from, own.y_to) != (None, None):
        chart = replace(chart, y=_limited(chart.y, y_range(chart), own.y_from, own.y_to))
    return replace(
        chart,
        x=replace(chart.x, given_title=own.x_label),
        y=replace(chart.y, given_title=own.y_label),
        labels={**chart.labels, **style.labels},
    )


def optional_layers(chart: Chart) -> dict[str, bool]:
    """The layers that this chart can do without, and whether it opens with each."""
    data = chart.data
    is_naive = data["method"].str.startswith("naive")
    estimates = data[data["method"].isin(ESTIMATES)]
    is_single = estimates["group"].nunique() <= 1
    layers = {}
    if is_naive.any() and estimates["estimate"].notna().any():
        layers["naive"] = is_single or not chart.is_curve
    if chart.is_curve and _has(estimates, "lower"):
        drawn = data[~is_naive & ~data["method"].isin(["truth", "bounds"])]
        lines = drawn.dropna(subset="estimate").groupby(["group", "method"]).ngroups
        is_crowded = estimates["group"].nunique() > MOST_TINTED or lines > MOST_LINES
        layers["interval"] = not is_crowded and not _dwarfs_the_curves(chart)
    if chart.is_curve and _has(estimates, "band_lower"):
        layers["band"] = is_single and _covered(chart, estimates) < MOST_COVERED
    return layers | {name: True for name in chart.opens_with if name in layers}


def _dwarfs_the_curves(chart: Chart) -> bool:
    """Whether some group's intervals are mostly far taller than a frame for the curves."""
    rows = chart.data[chart.data["method"].isin(ESTIMATES)]
    if chart.reference is not None or chart.y.log or rows["group"].nunique() <= 1:
        return False  # around one effect, the interval is the answer
    low, high = y_range(replace(chart, data=rows[["method", "estimate"]]))
    widths = rows["upper"] - rows["lower"]
    return bool(widths.groupby(rows["group"]).median().max() > WIDEST_INTERVAL * (high - low))


def _has(rows: pd.DataFrame, column: str) -> bool:
    return column in rows and bool(rows[column].notna().any())


def _covered(chart: Chart, rows: pd.DataFrame) -> float:
    """The mean share of the frame's height that the band takes."""
    view = np.array(y_range(chart))
    ends = rows[LAYER_COLUMNS["band"]].dropna().clip(*view).to_numpy()
    if chart.y.log:
        view, ends = np.log(view), np.log(ends)
    return float(np.diff(ends).mean() / np.ptp(view))


def _with_layers(chart: Chart, own: ChartStyle) -> Chart:
    data, caption = chart.data, chart.caption
    for name, by_default in optional_layers(chart).items():
        chosen: bool | None = getattr(own, name)
        if by_default if chosen is None else chosen:
            continue
        if name == "interval" and _dwarfs_the_curves(chart):
            caption += f" {TOO_WIDE}"
        if name == "naive":
            data = data[~data["method"].str.startswith("naive")]
        else:
            data = data.copy()
            data.loc[data["method"] != "bounds", LAYER_COLUMNS[name]] = np.nan
    return replace(chart, data=data, caption=caption)


def _limited(axis: Axis, usual: tuple[float, float], low: float | None, high: float | None) -> Axis:
    """An end that is not given stays as it was, unless the other has moved past it."""
    scale = 100 if axis.percent else 1
    given = [None if end is None or (axis.log and end <= 0) else end / scale for end in (low, high)]
    low, high = (own if end is None else end for end, own in zip(given, usual, strict=True))
    if low >= high and given[1] is None:
        high = low * usual[1] / usual[0] if axis.log else low + usual[1] - usual[0]
    elif low >= high:
        low = high * usual[0] / usual[1] if axis.log else high - usual[1] + usual[0]
    return replace(axis, range=(float(low), float(high)))

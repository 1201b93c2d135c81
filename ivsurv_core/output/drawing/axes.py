"""Axes: their titles, their ticks, and a range that keeps the estimates readable."""

import html
import math
from typing import Any

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.notes import number
from ivsurv_core.output.chart import VALUE_COLUMNS, Axis, Chart


def literal(text: object) -> str:
    """Text that Plotly shows as it is: no tags, no template fields and no TeX."""
    return html.escape(str(text), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def value_range(chart: Chart, data: pd.DataFrame) -> tuple[float, float]:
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


def axis_layout(axis: Axis, unit: str | None, view: tuple[float, float] | None) -> dict[str, Any]:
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

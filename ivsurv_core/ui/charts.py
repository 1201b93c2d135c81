"""A chart on a page, with its settings and downloads."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import streamlit as st

from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.output.chart import Axis, Chart
from ivsurv_core.output.drawing.theme import DARK, LIGHT, Theme
from ivsurv_core.output.figures import PLOTLY_CONFIG, draw
from ivsurv_core.output.tables import file_stem, to_csv
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.draft import Draft
from ivsurv_core.ui.tables import download
from ivsurv_core.ui.text import plain

# Images are made in the browser by Plotly, which needs no second browser on the server.
IMAGE_BUTTONS = """
<div class="image-buttons" id="ID">
  <button value="svg">SVG</button><button value="png">PNG</button>
</div>
<script>
  for (const button of document.querySelectorAll("#ID button")) {
    button.onclick = () => window.Plotly.downloadImage(
      document.querySelector(".st-key-ID .js-plotly-plot"),
      {format: button.value, filename: NAME, width: 900, scale: button.value === "png" ? 3 : 1});
  }
</script>
"""


def current_theme() -> Theme:
    return DARK if st.context.theme.type == "dark" else LIGHT


def pick_chart(charts: Sequence[Chart], form: Form) -> Chart:
    """A switch between the charts, and a second one within a family."""
    families: dict[str, list[Chart]] = {}
    for chart in charts:
        families.setdefault(chart.family or chart.title, []).append(chart)
    names = list(families)
    labels = {
        name: members[0].title if len({m.title for m in members}) == 1 else name
        for name, members in families.items()
    }
    with st.container(horizontal=True, vertical_alignment="center"):
        name = (
            form.switch("Chart", "chart", names, labels.__getitem__) if len(names) > 1 else names[0]
        )
        members = {chart.variant: chart for chart in families[name]}
        if len(members) == 1:
            return families[name][0]
        if len(members) <= 4:
            return members[form.switch("Version", ("variant", name), list(members))]
        first = next(iter(members))
        variant = form.one(
            "Version",
            ("variant", name),
            list(members),
            first,
            label_visibility="collapsed",
            width=260,
        )
        return members.get(variant, members[first])


def as_set(chart: Chart, choices: Draft) -> Chart:
    """The chart with the user's unit, ranges and layers."""
    if (unit := choices.get("unit")) in DAYS_IN:
        chart = chart.in_unit(str(unit))
    data = chart.data
    if not choices.get("naive", True):
        data = data[~data["method"].str.startswith("naive")]
    if not choices.get("band", True):
        data = data.drop(columns=["band_lower", "band_upper"], errors="ignore")
    axes = {}
    for name, values in (("x", data["x"]), ("y", data["estimate"])):
        axis: Axis = getattr(chart, name)
        ends = [choices.get((chart.key, chart.time_unit, name, end)) for end in ("from", "to")]
        if ends != [None, None]:
            finite = values[np.isfinite(values)]
            usual = axis.range or (finite.min(), finite.max())
            scale = 100 if axis.percent else 1
            low, high = (
                float(own if end is None else end / scale)
                for end, own in zip(ends, usual, strict=True)
            )
            if low < high and (low > 0 or not axis.log):
                axis = replace(axis, range=(low, high))
        axes[name] = axis
    return replace(chart, data=data, x=axes["x"], y=axes["y"])


def show_chart(chart: Chart, form: Form, height: int | None = None) -> None:
    shown = as_set(chart, form.store)
    figure = draw(shown, current_theme())
    if height is not None and chart.kind != "forest":
        figure.layout.height = height
    name = f"chart_{file_stem(form.prefix)}"
    with st.container(key=name, gap="xsmall"):
        st.plotly_chart(
            figure, theme=None, config=PLOTLY_CONFIG, key=f"plot_{name}", alt=chart.caption
        )
        st.caption(plain(chart.caption))
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            with st.popover("Adjust chart", icon=":material/tune:"):
                _chart_settings(chart, shown, form)
            stem = file_stem(chart.key)
            st.html(
                IMAGE_BUTTONS.replace("ID", name).replace("NAME", json.dumps(stem)),
                unsafe_allow_javascript=True,
                width="content",
            )
            download("CSV", lambda: to_csv(shown.data), f"{stem}.csv", f"numbers_{name}")


def _chart_settings(chart: Chart, shown: Chart, form: Form) -> None:
    if chart.has_convertible_time:
        form.one("Time unit", "unit", list(DAYS_IN), chart.time_unit)
    for name in ("y",) if chart.kind in ("forest", "bars") else ("x", "y"):
        axis: Axis = getattr(shown, name)
        st.caption(plain(axis.title(shown.time_unit) + " (%)" * axis.percent))
        for column, end in zip(st.columns(2), ("from", "to"), strict=True):
            with column:
                key = (chart.key, shown.time_unit, name, end)
                form.number(end.title(), key, None, placeholder="automatic", format="%g")
    if chart.data["method"].str.startswith("naive").any():
        form.flag("Show the naive answer", "naive", True)
    if "band_lower" in chart.data and chart.data["band_lower"].notna().any():
        form.flag("Show the simultaneous band", "band", True)

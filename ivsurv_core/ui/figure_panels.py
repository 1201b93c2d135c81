"""The panels beneath a chart: one adjusts it, and one exports it for a paper."""

from functools import partial

import streamlit as st

from ivsurv_core.analysis import figures
from ivsurv_core.analysis.figures import FigureError, FigureStyle
from ivsurv_core.data.roles import DAYS_IN
from ivsurv_core.output.chart import Axis, Chart
from ivsurv_core.output.drawing.series import names_in
from ivsurv_core.output.printing import FORMATS, printed
from ivsurv_core.output.styling import optional_layers
from ivsurv_core.output.tables import file_stem
from ivsurv_core.ui import figure_choices as choices
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.tables import download
from ivsurv_core.ui.text import show_error

LAYERS = {"naive": "Naive answer", "interval": "Intervals", "band": "Simultaneous band"}
MOST_NAMES = 30
PANEL_WIDTH, PANEL_HEIGHT = 480, 320  # pixels
PIXELS_IN_MM = 96 / 25.4


def show_adjustments(chart: Chart, style: FigureStyle, form: Form) -> None:
    key = partial(choices.chart_key, form.store, chart.key)
    with st.container(gap="xsmall", width=PANEL_WIDTH):
        show_mistakes(chart, form)
        with st.container(horizontal=True):
            for name, by_default in optional_layers(chart).items():
                form.flag(LAYERS[name], key(name), by_default)
        with st.container(horizontal=True, gap="xsmall"):
            if chart.has_convertible_time:
                form.one("Time unit", "time_unit", list(DAYS_IN), chart.time_unit)
            if chart.at_risk is not None:
                times = choices.times_key(form.store)
                form.text("Numbers at risk at", times, placeholder="such as 0 12 24")
        unit = (
            style.time_unit if chart.has_convertible_time and style.time_unit else chart.time_unit
        )
        if chart.is_curve:
            _show_axis(chart.x, "x", "Horizontal axis", unit, chart, form)
        side = "Horizontal axis" if chart.kind == "forest" else "Vertical axis"
        _show_axis(chart.y, "y", side, unit, chart, form)
        for name in names_in(chart)[:MOST_NAMES]:
            form.text(f"Name of {name}", choices.label_key(name), placeholder=name)


def _show_axis(
    axis: Axis, name: str, side: str, unit: str | None, chart: Chart, form: Form
) -> None:
    key = partial(choices.chart_key, form.store, chart.key)
    title, *limits = st.columns([2, 1, 1], gap="xsmall")
    with title:
        form.text(side, key(f"{name}_label"), placeholder=axis.title(unit))
    for column, end in zip(limits, ("from", "to"), strict=True):
        with column:
            label = end.title() + (" (%)" if axis.percent else "")
            form.number(label, key(f"{name}_{end}"), None, placeholder="auto", format="%g")


def show_mistakes(chart: Chart, form: Form) -> None:
    try:
        own = choices.chart_style(form.store, chart.key)
        if chart.at_risk is not None:
            choices.risk_times(form.store)
    except FigureError as error:
        show_error(f"{error} Until then, that setting is not used.")
        return
    if chart.y.log and any(end is not None and end <= 0 for end in (own.y_from, own.y_to)):
        show_error(f"The axis of the {chart.y.label.lower()} is logarithmic. Give limits above 0.")


def show_export(shown: Chart, style: FigureStyle, form: Form) -> None:
    usual, height = FigureStyle(), choices.chart_key(form.store, shown.key, "height_mm")
    with st.container(gap="xsmall", width=PANEL_WIDTH):
        sizes = (
            ("Width (mm)", "width_mm", usual.width_mm, figures.WIDTHS_MM, 5.0),
            ("Height (mm)", height, None, figures.HEIGHTS_MM, 5.0),
            ("Font (points)", "font_size", usual.font_size, figures.FONT_SIZES, 0.5),
        )
        for column, (label, name, default, span, step) in zip(st.columns(3), sizes, strict=True):
            with column:
                form.number(
                    label, name, default, min_value=span[0], max_value=span[1], step=step,
                    format="%g", placeholder="auto",
                )  # fmt: skip
        with st.container(horizontal=True, vertical_alignment="center"):
            form.flag("Greyscale", "greyscale")
            form.switch("Resolution", "dpi", figures.RESOLUTIONS, lambda dpi: f"PNG at {dpi} dpi")
        try:
            preview = printed(shown, style, "svg")
        except FigureError as error:
            show_error(error)
            return
        with st.container(horizontal=True, gap="xsmall"):
            for kind in FORMATS:
                make, file = partial(printed, shown, style, kind), f"{file_stem(shown.key)}.{kind}"
                download(kind.upper(), make, file, f"{kind}_{form.prefix}")
        st.image(preview.decode(), width=min(PANEL_WIDTH, round(PIXELS_IN_MM * style.width_mm)))
        st.caption("A journal's column is about 85 mm wide, and its page about 170 mm.")

"""A chart on a page, with its settings and downloads."""

from collections.abc import Hashable, Sequence
from typing import Any

import streamlit as st

from ivsurv_core.output.chart import Chart
from ivsurv_core.output.drawing.theme import DARK, LIGHT, Theme
from ivsurv_core.output.figures import PLOTLY_CONFIG, USUAL_HEIGHT, draw
from ivsurv_core.output.styling import styled
from ivsurv_core.output.tables import file_stem, to_csv
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.browser_tab import USUAL_WIDTH, this_tab
from ivsurv_core.ui.figure_choices import style_of
from ivsurv_core.ui.figure_panels import (
    PANEL_HEIGHT,
    PANEL_WIDTH,
    show_adjustments,
    show_export,
    show_mistakes,
)
from ivsurv_core.ui.tables import download
from ivsurv_core.ui.text import plain

PHONE_WIDTH, WIDEST_PAGE, PAGE_MARGINS = 640, 1360, 80  # pixels
PHONE_MARGINS = 32
CHART_SHARE = 0.68  # of the page, where a column of controls stands beside it
BUTTON_MARGINS, CHARACTER_WIDTH, MOST_ROWS = 24, 6.5, 1.15  # for the buttons that pick a chart


def current_theme() -> Theme:
    return DARK if st.context.theme.type == "dark" else LIGHT


def pick_chart(charts: Sequence[Chart], form: Form, share: float = CHART_SHARE) -> Chart:
    """A switch between the charts, and a second one within a family."""
    families: dict[str, list[Chart]] = {}
    for chart in charts:
        families.setdefault(chart.family or chart.title, []).append(chart)
    labels = {
        name: members[0].title if len({m.title for m in members}) == 1 else name
        for name, members in families.items()
    }
    with st.container(horizontal=True, vertical_alignment="center"):
        # Rows of buttons would push the chart off a small screen.
        needed = sum(BUTTON_MARGINS + CHARACTER_WIDTH * len(label) for label in labels.values())
        name = _pick(form, "Chart", "chart", labels, needed <= MOST_ROWS * _least_width(share))
        members = {chart.variant: chart for chart in families[name]}
        variants = {variant: variant for variant in members}
        return members[_pick(form, "Version", ("variant", name), variants, len(members) <= 4)]


def _pick(form: Form, label: str, key: Hashable, options: dict[str, str], as_buttons: bool) -> str:
    first = next(iter(options))
    if len(options) == 1:
        return first
    if as_buttons:
        return form.switch(label, key, list(options), options.__getitem__)
    if form.store.get(key) not in options:
        form.store[key] = first  # an earlier fit may have had other charts
    chosen: str = form.one(
        label, key, list(options), first, format_func=options.__getitem__,
        label_visibility="collapsed", width=260,
    )  # fmt: skip
    return chosen


def show_chart(
    chart: Chart, form: Form, height: int = USUAL_HEIGHT, share: float = CHART_SHARE
) -> None:
    """`form` holds the user's settings for figures. `share` is the chart's of the page's width."""
    style = style_of(form.store)
    shown = styled(chart, style)
    name = f"chart_{file_stem(form.prefix)}"
    with st.container(key=name, gap="xsmall"):
        st.plotly_chart(
            draw(shown, current_theme(), _least_width(share), height),
            theme=None,
            config=PLOTLY_CONFIG,
            key=f"plot_{name}",
            alt=shown.caption,
        )
        st.caption(plain(shown.caption))
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            adjust = None if chart.kind == "flow" else _panel("Adjust chart", "tune", name)
            export = _panel("Export figure", "image", name)
            # Every layer, whether it is drawn or not.
            numbers = chart.in_unit(style.time_unit).data if style.time_unit else chart.data
            stem = file_stem(chart.key)
            download("CSV", lambda: to_csv(numbers), f"{stem}.csv", f"numbers_{name}")
        if adjust is not None and adjust.open:
            with adjust:
                show_adjustments(chart, style, form)
        elif export.open:
            with export:
                show_export(shown, style, form)
        else:
            show_mistakes(chart, form)


def _panel(label: str, icon: str, name: str) -> Any:
    """It is filled only while open, so that a page draws no print that it does not show."""
    panel = st.popover(label, icon=f":material/{icon}:", key=f"{icon}_{name}", on_change="rerun")
    if not panel.open:
        # It opens upwards or downwards by the size that it has before it is filled.
        panel.container(width=PANEL_WIDTH, height=PANEL_HEIGHT, border=False).empty()
    return panel


def _least_width(share: float) -> int:
    tab = this_tab()
    window = tab.width if tab else USUAL_WIDTH
    if window < PHONE_WIDTH:
        return window - PHONE_MARGINS
    return int(share * (min(window, WIDEST_PAGE) - PAGE_MARGINS))

"""Ask the browser which tab this is, so that a reload finds its workspace again."""

import re
from dataclasses import dataclass
from pathlib import Path

import streamlit as st

from ivsurv_core.paths import ASSETS

SCRIPT = (ASSETS / "browser_tab.js").read_text("utf-8")
HIDDEN = ".st-key-browser_tab { display: none; }"
KEY_FORMAT = re.compile(r"[0-9a-f]{64}")
USUAL_WIDTH = 1280  # pixels
# Its name changes with each release of Streamlit. Without it, Plotly loads with the first chart.
CHARTING = [
    each.name for each in Path(st.__file__).parent.glob("static/static/js/PlotlyChart.*.js")
]


@dataclass(frozen=True)
class BrowserTab:
    key: str  # random, and known only to the tab and the server
    had_data: bool  # before this page was loaded
    width: int  # of the window in pixels, when the page was loaded


def this_tab() -> BrowserTab | None:
    """None until the browser has answered, which runs the script again."""
    report = st.session_state.get("browser_tab", {}).get("tab")
    if not isinstance(report, dict) or not KEY_FORMAT.fullmatch(str(report.get("key"))):
        return None
    width = report.get("width")
    width = width if isinstance(width, int) and width >= 300 else USUAL_WIDTH
    return BrowserTab(report["key"], bool(report.get("hadData")), width)


def reload_page() -> None:
    """Call this in a widget's callback. The browser hears of it in the run that follows."""
    st.session_state["must reload"] = True


def ask_browser(has_data: bool) -> None:
    component = st.components.v2.component(
        "browser_tab", js=SCRIPT, css=HIDDEN, isolate_styles=False
    )
    component(
        key="browser_tab",
        data={
            "isKnown": this_tab() is not None,
            "hasData": has_data,
            "charting": CHARTING[0] if CHARTING else None,
            "mustReload": st.session_state.get("must reload", False),
        },
        on_tab_change=lambda: None,  # declares the value that the script sends back
    )

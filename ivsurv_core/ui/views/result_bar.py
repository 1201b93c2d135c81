"""The top of the Results page: which result, of which data, and its report."""

from functools import partial

import streamlit as st

from ivsurv_core.output.report import report, word_report
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.run import Run
from ivsurv_core.ui.tables import download
from ivsurv_core.ui.views.open_data import result_names, show_data_menu, show_way_back
from ivsurv_core.ui.workspace import Workspace

COMPARE = "compare"
# Beyond this many characters the results go in a list, so that the bar stays one line high.
LONGEST_SWITCH = 45


def show_result_bar(workspace: Workspace) -> str | None:
    """Returns the key of the run to show, or `COMPARE`. None if nothing is fitted."""
    key = None
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.title("Results", anchor=False, width="content")
        if workspace.runs:
            key = _pick_result(workspace)
        st.space("stretch")
        show_way_back(workspace)
        show_data_menu(workspace)
        if key in workspace.runs:
            _show_report_menu(workspace.runs[key])
    return key


def _pick_result(workspace: Workspace) -> str:
    names = result_names(workspace) | {COMPARE: "Compare"}
    form, keys = Form(workspace.choices, "results"), list(names)
    if workspace.choices.get("result") not in names:
        workspace.choices["result"] = keys[0]
    if sum(map(len, names.values())) <= LONGEST_SWITCH:
        return str(form.switch("Result", "result", keys, names.__getitem__))
    # A list's value in the browser is its text, so the widget is new whenever the names are.
    form = Form(workspace.choices, f"results {hash(tuple(names.items()))}")
    style = {"format_func": names.__getitem__, "label_visibility": "collapsed", "width": 300}
    return str(form.one("Result", "result", keys, keys[0], **style))


def _show_report_menu(run: Run) -> None:
    result = run.result
    icon = ":material/description:"
    with st.popover("Report", type="primary", icon=icon, disabled=result is None):
        if result is None:
            return
        findings = partial(run.full_findings, result)
        if result.bootstrap is None and run.bootstrap is not None:
            st.info("The bootstrap has not finished, so for now it has point estimates only.")
        with st.container(horizontal=True, gap="xsmall"):
            download("Report (Word)", lambda: word_report(findings()), "report.docx", "word")
            download("Report (HTML)", lambda: report(findings()), "report.html", "report")
        st.caption("Its first page stands alone. It holds no row of the data.")

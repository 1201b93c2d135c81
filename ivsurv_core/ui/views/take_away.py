"""The downloads that let a result be published and repeated."""

from collections.abc import Sequence

import streamlit as st

from ivsurv_core.analysis.saved import dumps
from ivsurv_core.models.result import Result
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.report import report
from ivsurv_core.output.script import script
from ivsurv_core.output.tables import to_excel
from ivsurv_core.ui.charts import as_set
from ivsurv_core.ui.run import Run
from ivsurv_core.ui.tables import download


def show_take_away(run: Run, result: Result, charts: Sequence[Chart]) -> None:
    analysis, source = run.findings(result).analysis, run.selection.dataset.source
    code = script(analysis)

    def whole_report() -> str:
        return report(run.full_findings(result), [as_set(c, run.chart_choices) for c in charts])

    if result.bootstrap is None and run.bootstrap is not None:
        st.info("The bootstrap has not finished, so for now these hold point estimates only.")
    with st.container(horizontal=True, gap="xsmall"):
        download("Report (HTML)", whole_report, "report.html", "report", type="primary")
        download(
            "All tables (Excel)",
            lambda: to_excel(run.full_findings(result).tables()),
            "tables.xlsx",
            "workbook",
        )
        download("Saved analysis (TOML)", lambda: dumps(analysis), "analysis.toml", "saved")
        download("Script (Python)", lambda: code, "analysis.py", "script")
        if source.story:
            download("Data (CSV)", lambda: source.content, source.name, "data")
    st.caption(
        "The report works offline and holds no row of the data. To get these numbers again, put "
        "the saved analysis beside the data and run `ivsurv run analysis.toml --out results`, "
        "load both on the Data page, or run this script:"
    )
    st.code(code, language="python")

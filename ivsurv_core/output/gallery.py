"""Every chart of an analysis, for a report, a folder or a script to choose from."""

from dataclasses import replace

from ivsurv_core.models.fitting import DEFAULT_BOOTSTRAP
from ivsurv_core.models.result import Result
from ivsurv_core.output import diagnostic_charts
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.findings import Findings
from ivsurv_core.output.flow import flow_chart
from ivsurv_core.output.kaplan_meier import with_numbers_at_risk
from ivsurv_core.output.presenters import presenter


def result_charts(result: Result) -> list[Chart]:
    """The model's own, the leading one first."""
    level = (result.bootstrap or DEFAULT_BOOTSTRAP).level
    return [replace(chart, level=level) for chart in presenter(result).charts(result)]


def study_charts(findings: Findings) -> list[Chart]:
    """Those that need no model: the flow of rows, and the Kaplan-Meier curves by instrument."""
    diagnosis = findings.diagnosis
    if diagnosis is None:
        return []
    curves = diagnostic_charts.charts(diagnosis, diagnosis.intention_to_treat.key)[:1]
    curves = [with_numbers_at_risk(chart, diagnosis, "instrument") for chart in curves]
    return [*curves, flow_chart(findings.result.sample, diagnosis.groups)]


def all_charts(findings: Findings) -> dict[str, Chart]:
    """By key, with those of the diagnostics last."""
    charts = [*result_charts(findings.result), *study_charts(findings)]
    if (diagnosis := findings.diagnosis) is not None:
        for check in diagnosis.checks:
            charts += diagnostic_charts.charts(diagnosis, check.key)
    found: dict[str, Chart] = {}
    for chart in charts:
        found.setdefault(chart.key, chart)
    return found

"""One self-contained HTML file. It holds summaries only, never a row of the data."""

import json
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from ivsurv_core.analysis.saved import dumps
from ivsurv_core.data.sample import Sample
from ivsurv_core.output import diagnostic_charts
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.figures import PLOTLY_CONFIG, draw
from ivsurv_core.output.findings import Findings, versions
from ivsurv_core.output.presenters import presenter
from ivsurv_core.output.script import script
from ivsurv_core.output.tables import cell_text, file_stem, to_csv, without_empty_columns
from ivsurv_core.paths import ASSETS
from ivsurv_core.survival.outcome import event_column, has_events

# These have a section of their own, or are drawn as figures.
SHOWN_ELSEWHERE = ("Curves", "Flow of rows", "Notes", "Diagnostics")


def report(findings: Findings, charts: Sequence[Chart] | None = None) -> str:
    """`charts` replaces the presenter's own, for a user who has set ranges or units."""
    result, diagnosis = findings.result, findings.diagnosis
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"cell": cell_text, "trimmed": without_empty_columns}
    return environment.get_template("report.html").render(
        card=result.model.card,
        analysis=findings.analysis,
        headline=presenter(result).headline(result),
        notes=findings.notes,
        figures=[_figure(chart) for chart in charts or presenter(result).charts(result)],
        tables={k: v for k, v in findings.tables().items() if k not in SHOWN_ELSEWHERE},
        captions={"Estimates": result.caption},
        summary=sample_summary(result.sample),
        flow=result.sample.flow,
        diagnosis=diagnosis,
        diagnostic_figures={
            check.key: [_figure(c) for c in diagnostic_charts.charts(diagnosis, check.key)[:1]]
            for check in diagnosis.checks
        }
        if diagnosis
        else {},
        methods=findings.methods(),
        saved=dumps(findings.analysis),
        script=script(findings.analysis),
        versions=versions(),
        config=PLOTLY_CONFIG,
        plotly=get_plotlyjs(),
    )


def _figure(chart: Chart) -> dict[str, Any]:
    return {
        "title": ": ".join(filter(None, [chart.title, chart.variant])),
        "caption": chart.caption,
        "payload": {
            "name": file_stem(chart.key),
            "figure": json.loads(draw(chart).to_json()),
            "csv": to_csv(chart.data).decode(),
        },
    }


def sample_summary(sample: Sample) -> pd.DataFrame:
    """Each column in use, with its role and a summary."""
    roles = sample.roles
    counts = pd.Series(sample.cause).value_counts().sort_index()
    endings = ("censored", *(f"event {label}" for label in sample.cause_labels))
    rows = [(roles.time, "outcome", _quartiles(pd.Series(sample.time)))]
    if has_events(sample):
        rows.append(
            (
                event_column(sample),
                "event",
                "; ".join(f"{endings[c]}: {n:,}" for c, n in counts.items()),
            )
        )
    for role, variables in (
        ("treatment", sample.treatments),
        ("instrument", sample.instruments),
        ("covariate", sample.covariates),
    ):
        for variable in variables:
            values = pd.Series(variable.values)
            sizes = values.value_counts().sort_index()
            text = "; ".join(
                f"{label}: {n:,}" for label, n in zip(variable.levels, sizes, strict=False)
            )
            rows.append((variable.name, role, text or _quartiles(values)))
    return pd.DataFrame(rows, columns=["column", "role", "summary (unweighted)"])


def _quartiles(values: pd.Series) -> str:
    low, median, high = map(cell_text, values.quantile([0.25, 0.5, 0.75]))
    return f"median {median}, quartiles {low} and {high}"

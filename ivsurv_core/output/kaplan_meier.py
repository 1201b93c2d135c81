"""Kaplan-Meier charts as a journal prints them."""

from dataclasses import replace

from ivsurv_core.arrays import weighted_quantile
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.diagnostics.check import ERROR_RATE
from ivsurv_core.diagnostics.groups import Role, grouped
from ivsurv_core.output.at_risk import AtRisk, censoring_marks
from ivsurv_core.output.chart import Chart, Contrast
from ivsurv_core.survival.outcome import has_events

MOST_CONTRASTS = 2  # with more, only the last group is set against the first; the table has all
SHOWN_RANKS = (0.01, 0.99)  # of an outcome such as wealth, whose tails would flatten the rest


def with_numbers_at_risk(chart: Chart, diagnosis: Diagnosis, role: Role) -> Chart:
    """Adds censoring marks too and, by instrument, the intention-to-treat hazard ratio."""
    sample = diagnosis.sample
    chart = replace(chart, level=1 - ERROR_RATE)
    if not has_events(sample):
        low, high = map(float, weighted_quantile(sample.time, sample.weights, SHOWN_RANKS))
        low = 0.0 if 0 < low < high / 4 else low
        return replace(chart, x=replace(chart.x, range=(low, high))) if low < high else chart
    groups = diagnosis.groups
    if role == "treatment":
        groups = grouped(sample.treatments[0], sample.weights)
    return replace(
        chart,
        at_risk=AtRisk.of(sample, groups),
        censored=censoring_marks(sample, groups, chart.data),
        contrasts=_hazard_ratios(diagnosis) if role == "instrument" else (),
    )


def _hazard_ratios(diagnosis: Diagnosis) -> tuple[Contrast, ...]:
    table = diagnosis.intention_to_treat.details.hazard_ratios
    if table is None:
        return ()
    scale, level = str(table.columns[2]).lower(), f"{100 * (1 - ERROR_RATE):g}%"
    reference, *groups = diagnosis.groups.levels
    ratios = table.iloc[:, 2:].itertuples(index=False)
    contrasts = tuple(
        Contrast(
            group,
            reference,
            f"ITT {scale} {ratio:.2f} "
            + f"({level} CI {lower:.2f} to {upper:.2f})".replace(" ", "\N{NO-BREAK SPACE}"),
        )
        for group, (ratio, lower, upper) in zip(groups, ratios, strict=True)
    )
    return contrasts if len(contrasts) <= MOST_CONTRASTS else contrasts[-1:]

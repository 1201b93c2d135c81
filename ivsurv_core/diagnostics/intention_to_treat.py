"""Does the outcome differ with the instrument?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import FEW_VALUES, Sample, Variable
from ivsurv_core.details import Details, SeriesTitle, TableTitle
from ivsurv_core.diagnostics import kaplan_meier
from ivsurv_core.diagnostics.check import ERROR_RATE, Check, Finding, Question, Verdict, p_phrase
from ivsurv_core.diagnostics.curve_intervals import with_robust_intervals
from ivsurv_core.diagnostics.curves import Curve, curves_by, event_free
from ivsurv_core.diagnostics.groups import Role, grouped, level_name, members, spelled_apart
from ivsurv_core.diagnostics.hazard_ratio import hazard_ratios
from ivsurv_core.diagnostics.log_rank import log_rank
from ivsurv_core.notes import counted, quoted
from ivsurv_core.survival.entry import curve_origin
from ivsurv_core.survival.outcome import has_events
from ivsurv_core.survival.risk_sets import RiskSets

QUESTION = Question(
    "intention_to_treat", "Intention to treat", "Does the outcome differ with the instrument?"
)
FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class IntentionToTreatDetails(Details):
    differs: bool
    balanced: bool  # the curves by instrument are weighted to the same mix of covariates
    curves_since: float | None  # with late entry, the curves are for those with no event by then
    outcomes: Annotated[pd.DataFrame, TableTitle("Outcome by group")]
    hazard_ratios: Annotated[pd.DataFrame | None, TableTitle("Intention-to-treat hazard ratio")]
    at_risk: Annotated[pd.DataFrame, TableTitle("Numbers at risk")]
    survival: Annotated[Mapping[Role, pd.DataFrame], SeriesTitle("Survival by {}")]


def check_intention_to_treat(
    sample: Sample, groups: Variable, balanced: FloatArray, strata: IntArray, is_relevant: bool
) -> Check[IntentionToTreatDetails]:
    """The groups' curves take the `balanced` weights, and censoring weights within `strata`."""
    risk_sets = RiskSets.of(sample.time, sample.cause, sample.late_entry)
    instruments, covariates = sample.matrix(sample.instruments), sample.matrix(sample.covariates)

    def test(by: str, tested: FloatArray, controls: FloatArray) -> Finding:
        statistic, p_value = log_rank(risk_sets, tested, controls, sample)
        conclusion = "The outcome differs." if p_value <= ERROR_RATE else "No clear difference."
        if np.isnan(p_value):
            conclusion = "Not available: at no event are different groups at risk."
        return Finding(f"Log-rank test by {by}", statistic, p_value, conclusion)

    tests = [test("instrument", instruments, covariates[:, :0])]
    if sample.covariates:
        tests.append(test("instrument, given the covariates", instruments, covariates))
    deciding = tests[-1]
    shown: dict[Role, Variable] = {"instrument": groups}
    # Those who start late had to last that long, which would flatter the curve of the treated.
    if not sample.is_timed:
        tests.append(test("treatment (naive)", sample.matrix(sample.treatments), covariates[:, :0]))
        if len((arms := grouped(sample.treatments[0], sample.weights)).levels) <= FEW_VALUES:
            shown["treatment"] = arms
    censoring = Censoring(sample.time, sample.cause, strata)

    def event_free_by_instrument(risk_sets: RiskSets, weights: FloatArray) -> FloatArray:
        masses = risk_sets.exits(censoring.masses(weights) * sample.event)
        return np.maximum(1 - np.cumsum(masses) / weights.sum(), 0.0)

    curves: dict[Role, tuple[FloatArray, Curve]] = {
        "instrument": (balanced, event_free_by_instrument),
        "treatment": (sample.weights, event_free),
    }
    has_censoring_strata = len(np.unique(strata)) > len(groups.levels)
    drawn, since = risk_sets, None
    if sample.late_entry is not None:
        since = curve_origin(sample.time, sample.late_entry)
        drawn = replace(risk_sets, cause=np.where(sample.time > since, sample.cause, 0))
        curves["instrument"], has_censoring_strata = (balanced, event_free), False
    outcomes, survival = [], {}
    for role, each in shown.items():
        weights, curve = curves[role]
        outcome = _summary(sample, each, drawn, weights, curve)
        points = curves_by(each, drawn, weights, curve, since=since)
        is_kaplan_meier = role == "treatment" or not has_censoring_strata
        if is_kaplan_meier and kaplan_meier.greenwood_applies(sample, weights):
            points, medians = kaplan_meier.intervals(sample, each, points, since)
            outcome[["Lower 95%", "Upper 95%"]] = medians
        else:
            points = with_robust_intervals(
                replace(sample, cause=drawn.cause), each, weights, points
            )
        outcomes.append(outcome)
        survival[role] = points
    ratios = None
    if has_events(sample) and sample.event.sum() >= FEWEST_EVENTS:
        ratios = hazard_ratios(sample, groups, risk_sets, balanced)
    details = IntentionToTreatDetails(
        differs=bool(deciding.p_value <= ERROR_RATE),
        balanced=balanced is not sample.weights,
        curves_since=since,
        outcomes=pd.concat(outcomes, ignore_index=True),
        hazard_ratios=ratios,
        at_risk=_at_risk(sample, list(shown.values())),
        survival=survival,
    )
    return QUESTION.answer(*_verdict(sample, deciding.p_value, is_relevant), details, tests)


def _summary(
    sample: Sample, groups: Variable, risk_sets: RiskSets, weights: FloatArray, curve: Curve
) -> pd.DataFrame:
    rows = []
    for label, member in members(groups):
        reached = risk_sets.times[curve(risk_sets, weights * member) <= 0.5 + 1e-12]
        median = reached[0] if len(reached) else np.nan
        rows.append((level_name(groups, label), member.sum(), sample.event[member].sum(), median))
    return pd.DataFrame(rows, columns=["Group", "Rows", "Events", "Median"])


def _at_risk(sample: Sample, shown: list[Variable]) -> pd.DataFrame:
    """Rows, unweighted, that have entered and not yet left at each of a few round values."""
    low, high = weighted_quantile(sample.time, sample.weights, [0.02, 0.98])
    marks = _round_values(min(low, 0.0), high if high > min(low, 0.0) else sample.time[-1])
    is_at_risk = sample.time >= marks[:, None]
    if sample.late_entry is not None:
        marks = _round_values(sample.late_entry.min(), high)
        is_at_risk = (sample.time >= marks[:, None]) & (sample.late_entry <= marks[:, None])
    rows = [
        [level_name(groups, label), *is_at_risk[:, member].sum(axis=1)]
        for groups in shown
        for label, member in members(groups)
    ]
    return pd.DataFrame(rows, columns=["Group", *(f"At {mark}" for mark in spelled_apart(marks))])


def _round_values(low: float, high: float) -> FloatArray:
    rough = (high - low) / 7 or abs(high) or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(size for size in (1, 2, 5, 10, 20) if size * power >= rough)
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0)


def _verdict(sample: Sample, p_value: float, is_relevant: bool) -> tuple[Verdict, str]:
    if (events := int(sample.event.sum())) < FEWEST_EVENTS:
        return (
            "caution",
            f"With only {counted(events, 'event')}, the groups can hardly be compared.",
        )
    if np.isnan(p_value):
        return "not applicable", "At no event are different instrument groups at risk together."
    outcome = quoted(sample.roles.time)
    if sample.has_competing_causes:
        outcome = f"The rate of the event {quoted(sample.cause_labels[0])}"
    given = " given the covariates" if sample.covariates else ""
    test = f"log-rank test{given}, {p_phrase(p_value)}"
    if p_value > ERROR_RATE:
        return "fine", (
            f"{outcome} does not clearly differ with the instrument ({test}). That is no fault, "
            "but an IV model is then unlikely to find a clear effect."
        )
    sentence = f"{outcome} differs with the instrument ({test})"
    if is_relevant:
        return "fine", f"{sentence}. If the assumptions hold, the treatment has an effect."
    return "caution", (
        f"{sentence}, though the treatment does not clearly do so. The instrument may act by "
        "another route."
    )

"""Does the outcome differ with the instrument?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.details import Details, SeriesTitle, TableTitle
from ivsurv_core.diagnostics.check import ERROR_RATE, Check, Finding, Question, Verdict, p_phrase
from ivsurv_core.diagnostics.groups import Role
from ivsurv_core.diagnostics.hazard_ratio import hazard_ratios
from ivsurv_core.diagnostics.log_rank import log_rank
from ivsurv_core.diagnostics.outcomes import Outcomes
from ivsurv_core.notes import counted, quoted
from ivsurv_core.survival.outcome import has_events
from ivsurv_core.survival.risk_sets import RiskSets

QUESTION = Question(
    "intention_to_treat", "Intention to treat", "Does the outcome differ with the instrument?"
)
FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class IntentionToTreatDetails(Details):
    """The verdict needs none of the tables, so each waits until it is first asked for."""

    differs: bool
    balanced: bool  # the curves by instrument are weighted to the same mix of covariates
    curves_since: float | None  # with late entry, the curves are for those with no event by then
    _by_group: Outcomes = field(repr=False)

    @cached_property
    def outcomes(self) -> Annotated[pd.DataFrame, TableTitle("Outcome by group")]:
        return pd.concat([each.summary for each in self._by_group.curves], ignore_index=True)

    @cached_property
    def hazard_ratios(
        self,
    ) -> Annotated[pd.DataFrame | None, TableTitle("Intention-to-treat hazard ratio")]:
        own = self._by_group
        if not has_events(own.sample) or own.sample.event.sum() < FEWEST_EVENTS:
            return None
        return hazard_ratios(own.sample, own.groups, own.risk_sets, own.balanced)

    @cached_property
    def at_risk(self) -> Annotated[pd.DataFrame, TableTitle("Numbers at risk")]:
        return self._by_group.at_risk()

    @cached_property
    def survival(self) -> Annotated[Mapping[Role, pd.DataFrame], SeriesTitle("Survival by {}")]:
        return {each.role: each.points for each in self._by_group.curves}


def check_intention_to_treat(
    sample: Sample, groups: Variable, balanced: FloatArray, strata: IntArray, is_relevant: bool
) -> Check[IntentionToTreatDetails]:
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
    if not sample.is_timed:
        tests.append(test("treatment (naive)", sample.matrix(sample.treatments), covariates[:, :0]))
    outcomes = Outcomes(sample, groups, risk_sets, balanced, strata)
    details = IntentionToTreatDetails(
        differs=bool(deciding.p_value <= ERROR_RATE),
        balanced=balanced is not sample.weights,
        curves_since=outcomes.since,
        _by_group=outcomes,
    )
    return QUESTION.answer(*_verdict(sample, deciding.p_value, is_relevant), details, tests)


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

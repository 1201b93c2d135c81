"""Is follow-up the same for everyone?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd

from ivsurv_core.adjustment.account import follow_up_names
from ivsurv_core.adjustment.follow_up import FollowUp
from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import FEW_VALUES, Sample, Variable
from ivsurv_core.details import Details, SeriesTitle, TableTitle
from ivsurv_core.diagnostics.check import (
    ERROR_RATE,
    Check,
    Finding,
    Question,
    Verdict,
    p_phrase,
    percent,
)
from ivsurv_core.diagnostics.curves import curves_by
from ivsurv_core.diagnostics.groups import Role, grouped, level_name, members
from ivsurv_core.diagnostics.log_rank import log_rank
from ivsurv_core.notes import listed, number
from ivsurv_core.survival.risk_sets import RiskSets

QUESTION = Question("censoring", "Censoring", "Is follow-up the same for everyone?")
ROLES = ("instrument", "treatment", "covariates")
FEWEST_CENSORED = 10
# One event is too influential if it stands for this many subjects and this share of them all.
HEAVY_WEIGHT, HEAVY_SHARE = 10.0, 0.05
WEIGHTS_SHOWN = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoringDetails(Details):
    """The defaults are those of a sample with no censoring."""

    depends_on_instrument: bool = False
    depends_on_treatment: bool = False
    depends_on_covariates: bool = False
    heavy_weights: bool = False  # one event's censoring weight (IPCW) is too influential
    largest_weight: float | None = None
    by_group: Annotated[pd.DataFrame | None, TableTitle("Follow-up by group")] = None
    heaviest: Annotated[pd.DataFrame | None, TableTitle("Largest censoring weights")] = None
    followed: Annotated[Mapping[Role, pd.DataFrame], SeriesTitle("Follow-up by {}")] = field(
        default_factory=dict
    )


def check_censoring(
    sample: Sample, groups: Variable, weighted_for: FollowUp
) -> Check[CensoringDetails]:
    if not sample.is_censored:
        return QUESTION.answer("not applicable", "Nothing is censored.", CensoringDetails())
    risk_sets = RiskSets.of(sample.time_followed, sample.cause)
    tests = _tests(sample, risk_sets, groups)
    related = {role: test.p_value for role, test in tests.items() if test.p_value <= ERROR_RATE}
    shown: dict[Role, Variable] = {"instrument": groups}
    arms = grouped(sample.treatments[0], sample.weights)
    if not sample.is_timed and len(arms.levels) <= FEW_VALUES:
        shown["treatment"] = arms
    heaviest = _largest_weights(sample, risk_sets)
    follow_up = [_follow_up(sample, each, risk_sets) for each in shown.values()]
    is_tested = any(not np.isnan(test.p_value) for test in tests.values())
    details = CensoringDetails(
        depends_on_instrument="instrument" in related,
        depends_on_treatment="treatment" in related,
        depends_on_covariates="covariates" in related,
        heavy_weights=_is_heavy(sample, heaviest),
        largest_weight=float(heaviest["Weight"].max()),
        by_group=pd.concat(follow_up, ignore_index=True),
        heaviest=heaviest,
        followed={
            role: curves_by(each, risk_sets, sample.weights, RiskSets.censoring_survival)
            for role, each in shown.items()
        },
    )
    return QUESTION.answer(
        *_verdict(sample, related, is_tested, heaviest, weighted_for),
        details,
        list(tests.values()),
        is_adjusted_for=not details.heavy_weights,
    )


def _tests(sample: Sample, risk_sets: RiskSets, groups: Variable) -> dict[str, Finding]:
    """Log-rank tests with censoring as the event. They share one error rate.

    The treatment is tested within instrument groups, or it would be blamed for the instrument's
    part; and the covariates within those of both.
    """
    censored = sample.cause == 0
    # Whoever has an event at a time is no longer at risk of being censored at it.
    reverse = RiskSets.of(2.0 * risk_sets.slot + censored, censored)
    instruments, covariates = sample.matrix(sample.instruments), sample.matrix(sample.covariates)
    treatments = sample.matrix(() if sample.is_timed else sample.treatments)
    cells, arms = groups.codes, sample.treatments[0].as_factor()
    if not sample.is_timed and arms is not None and len(arms.levels) <= FEW_VALUES:
        cells = cells * len(arms.levels) + arms.codes
    if sample.late_entry is not None and np.ptp(sample.late_entry) > 0:
        entry = sample.late_entry[:, None]  # later entrants differ, and may be followed for less
    else:
        entry = np.empty((len(sample), 0))
    designs = {
        "instrument": (instruments, np.hstack([covariates, entry]), None),
        "treatment": (treatments, np.hstack([instruments, covariates, entry]), groups.codes),
        "covariates": (covariates, np.hstack([instruments, treatments]), cells),
    }
    found = {
        role: log_rank(reverse, tested, controls, sample, strata)
        for role, (tested, controls, strata) in designs.items()
        if tested.shape[1] and censored.sum() >= FEWEST_CENSORED
    }
    count = sum(not np.isnan(p_value) for _, p_value in found.values())
    tests = {}
    for role in ROLES:
        statistic, p_value = found.get(role, (np.nan, np.nan))
        p_value = float(np.minimum(p_value * count, 1.0))
        conclusion = "Follow-up differs." if p_value <= ERROR_RATE else "No clear difference."
        if np.isnan(p_value):
            conclusion = f"Not tested: {_why_untested(sample, role, count > 0)}."
        name = f"Log-rank test of censoring by {role} (Bonferroni-adjusted)"
        tests[role] = Finding(name, statistic, p_value, conclusion)
    return tests


def _why_untested(sample: Sample, role: str, are_others_tested: bool) -> str:
    if role == "covariates" and not sample.covariates:
        return "no covariates are chosen"
    if role == "treatment" and sample.is_timed:
        return "the treatment changes during the spell"
    if np.sum(sample.cause == 0) < FEWEST_CENSORED:
        return f"fewer than {FEWEST_CENSORED} rows are censored"
    if are_others_tested:
        return f"among those at risk, the other columns fix the {role}"
    return "follow-up ends for everyone at risk at once"


def _follow_up(sample: Sample, groups: Variable, risk_sets: RiskSets) -> pd.DataFrame:
    def summary(label: str, weights: FloatArray) -> dict[str, object]:
        member = weights > 0
        halved = risk_sets.times[risk_sets.censoring_survival(weights) <= 0.5 + 1e-12]
        return {
            "Group": level_name(groups, label),
            "Rows": int(member.sum()),
            "Censored (%)": 100 * np.average(sample.cause == 0, weights=weights),
            "Median follow-up": halved[0] if len(halved) else np.nan,
            "Longest time": sample.time_followed[member].max(),
            "Largest weight": max(risk_sets.censoring_weights(weights)[member].max(), 1.0),
        }

    return pd.DataFrame([summary(label, sample.weights * rows) for label, rows in members(groups)])


def _largest_weights(sample: Sample, risk_sets: RiskSets) -> pd.DataFrame:
    """The last times with an event, where pooled censoring weights are largest."""
    weights = risk_sets.censoring_weights(sample.weights)
    events = risk_sets.exits((sample.cause > 0).astype(float))
    slots = np.flatnonzero(events)[::-1][:WEIGHTS_SHOWN]
    masses = risk_sets.exits(weights * sample.weights) / sample.weights.sum()
    return pd.DataFrame(
        {
            "Time": risk_sets.times[slots],
            "Events": events[slots].astype(int),
            "Weight": risk_sets.exits(weights)[slots] / events[slots],
            "Share of the sample, each (%)": 100 * masses[slots] / events[slots],
        }
    )


def _is_heavy(sample: Sample, heaviest: pd.DataFrame) -> bool:
    if sample.late_entry is not None:
        return False  # the models that take late entry then weight no event
    _, _, weight, mass = heaviest.iloc[0]
    return bool(weight > HEAVY_WEIGHT and mass > 100 * HEAVY_SHARE)


def _consequence(weighted_for: FollowUp) -> str:
    if not weighted_for.is_uneven:
        return "The evidence is too slight for the models to change their censoring weights."
    return (
        f"Every model allows for {follow_up_names(weighted_for)}, but not for reasons for leaving "
        "that were not measured."
    )


def _verdict(
    sample: Sample,
    related: dict[str, float],
    is_tested: bool,
    heaviest: pd.DataFrame,
    weighted_for: FollowUp,
) -> tuple[Verdict, str]:
    share = f"{percent(np.average(sample.cause == 0, weights=sample.weights))} are censored"
    time, _, weight, mass = heaviest.iloc[0]
    concerns = []
    if related:
        roles = listed(f"the {role} ({p_phrase(p_value)})" for role, p_value in related.items())
        concerns.append(f"Follow-up depends on {roles}. {_consequence(weighted_for)}")
    elif weighted_for.is_uneven:
        concerns.append(f"Follow-up is uneven. {_consequence(weighted_for)}")
    if _is_heavy(sample, heaviest):
        when = f"{number(time)} {sample.time_unit or ''}".strip()
        concerns.append(
            f"An event at {when} stands for {number(weight, 2)} subjects, "
            f"{number(mass, 2)}% of the sample, so estimates at late times rest on very few."
        )
    if concerns:
        return "caution", " ".join([f"{share}.", *concerns])
    if is_tested:
        sentence = f"{share}, with no sign that follow-up differs between groups."
        if sample.late_entry is None:
            sentence += f" The largest censoring weight is {number(weight, 2)}."
        return "fine", sentence
    if np.sum(sample.cause == 0) < FEWEST_CENSORED:
        return "fine", f"{share}, too few rows to test whether follow-up differs between groups."
    return "fine", f"{share}, all at the same time, so follow-up is the same for everyone."

"""Is follow-up the same for everyone?"""

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import FEW_VALUES, Sample, Variable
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
from ivsurv_core.diagnostics.groups import grouped, level_name, members
from ivsurv_core.diagnostics.log_rank import log_rank
from ivsurv_core.notes import listed, number
from ivsurv_core.survival.risk_sets import RiskSets

QUESTION = Question("censoring", "Censoring", "Is follow-up the same for everyone?")
ROLES = ("instrument", "treatment", "covariates")
FEWEST_CENSORED = 10
# One event is too influential if it stands for this many subjects and this share of them all.
HEAVY_WEIGHT, HEAVY_SHARE = 10.0, 0.05
WEIGHTS_SHOWN = 5


def check_censoring(sample: Sample, groups: Variable) -> Check:
    facts = {f"depends_on_{role}": False for role in ROLES}
    if not sample.is_censored:
        return QUESTION.answer("not applicable", "Nothing is censored.", facts=facts)
    risk_sets = RiskSets.of(sample.time, sample.cause)
    tests = _tests(sample, risk_sets)
    related = {role: test.p_value for role, test in tests.items() if test.p_value <= ERROR_RATE}
    shown = {"instrument": groups}
    arms = grouped(sample.treatments[0], sample.weights)
    if sample.start is None and len(arms.levels) <= FEW_VALUES:
        shown["treatment"] = arms
    heaviest = _largest_weights(sample, risk_sets)
    follow_up = [_follow_up(sample, each, risk_sets) for each in shown.values()]
    is_tested = any(not np.isnan(test.p_value) for test in tests.values())
    return QUESTION.answer(
        *_verdict(sample, related, is_tested, heaviest),
        tables={
            "Follow-up by group": pd.concat(follow_up, ignore_index=True),
            "Largest censoring weights": heaviest,
        },
        series={
            f"Follow-up by {role}": curves_by(
                each, risk_sets, sample.weights, RiskSets.censoring_survival
            )
            for role, each in shown.items()
        },
        tests=list(tests.values()),
        facts={
            **facts,
            **{f"depends_on_{role}": True for role in related},
            "largest_weight": float(heaviest["Weight"].max()),
        },
    )


def _tests(sample: Sample, risk_sets: RiskSets) -> dict[str, Finding]:
    """Log-rank tests with censoring as the event. They share one error rate."""
    censored = sample.cause == 0
    # Whoever has an event at a time is no longer at risk of being censored at it.
    reverse = RiskSets.of(2.0 * risk_sets.slot + censored, censored)
    instruments, covariates = sample.matrix(sample.instruments), sample.matrix(sample.covariates)
    treatments = sample.matrix(sample.treatments if sample.start is None else ())
    designs = {
        "instrument": (instruments, covariates),
        "treatment": (treatments, covariates),
        "covariates": (covariates, np.hstack([instruments, treatments])),
    }
    designs = {role: design for role, design in designs.items() if design[0].shape[1]}
    tests = {}
    for role, design in designs.items():
        statistic = p_value = np.nan
        conclusion = f"Not tested: fewer than {FEWEST_CENSORED} rows are censored."
        if censored.sum() >= FEWEST_CENSORED:
            statistic, p_value = log_rank(reverse, *design, sample)
            p_value = float(np.minimum(p_value * len(designs), 1.0))
            conclusion = "Follow-up differs." if p_value <= ERROR_RATE else "No clear difference."
            if np.isnan(p_value):
                conclusion = "Nothing to test: follow-up ends for everyone at risk at once."
        name = f"Log-rank test of censoring by {role} (Bonferroni-adjusted)"
        tests[role] = Finding(name, statistic, p_value, conclusion)
    return tests


def _follow_up(sample: Sample, groups: Variable, risk_sets: RiskSets) -> pd.DataFrame:
    def summary(label: str, weights: FloatArray) -> dict[str, object]:
        member = weights > 0
        halved = risk_sets.times[risk_sets.censoring_survival(weights) <= 0.5 + 1e-12]
        return {
            "Group": level_name(groups, label),
            "Rows": int(member.sum()),
            "Censored (%)": 100 * np.average(sample.cause == 0, weights=weights),
            "Median follow-up": halved[0] if len(halved) else np.nan,
            "Longest time": sample.time[member][-1],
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


def _verdict(
    sample: Sample, related: dict[str, float], is_tested: bool, heaviest: pd.DataFrame
) -> tuple[Verdict, str]:
    share = f"{percent(np.average(sample.cause == 0, weights=sample.weights))} are censored"
    time, _, weight, mass = heaviest.iloc[0]
    concerns = []
    if related:
        roles = listed(f"the {role} ({p_phrase(p_value)})" for role, p_value in related.items())
        concerns.append(
            f"Follow-up depends on {roles}. That can bias models that pool their censoring "
            "weights, as quantile regression and treatment timing do by default."
        )
    if related.keys() - {"instrument"}:
        concerns.append("The intention-to-treat curves and the Anderson-Rubin set may be off too.")
    if weight > HEAVY_WEIGHT and mass > 100 * HEAVY_SHARE:
        concerns.append(
            f"An event at {number(time)} stands for {number(weight, 2)} subjects, "
            f"{number(mass, 2)}% of the sample, so estimates at late times rest on very few."
        )
    if concerns:
        return "caution", " ".join([f"{share}.", *concerns])
    if is_tested:
        return "fine", (
            f"{share}, with no sign that follow-up differs between groups. The largest censoring "
            f"weight is {number(weight, 2)}."
        )
    if np.sum(sample.cause == 0) < FEWEST_CENSORED:
        return "fine", f"{share}, too few rows to test whether follow-up differs between groups."
    return "fine", f"{share}, all at the same time, so follow-up is the same for everyone."

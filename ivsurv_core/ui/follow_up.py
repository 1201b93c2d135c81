"""What a choice of outcome and event implies, in figures that its user knows by heart."""

import numpy as np

from ivsurv_core.data.outcome import Outcome
from ivsurv_core.notes import counted, listed, number
from ivsurv_core.survival.risk_sets import RiskSets


def median_follow_up(outcome: Outcome) -> float | None:
    """By the reverse Kaplan-Meier method. None if its curve stays above a half."""
    risk_sets = RiskSets.of(outcome.time, outcome.cause)
    followed = risk_sets.censoring_survival(np.ones(len(outcome.time)))
    reached = np.flatnonzero(followed <= 0.5 + 1e-12)
    return float(risk_sets.times[reached[0]]) if len(reached) else None


def implications(outcome: Outcome, unit: str | None) -> str:
    """`152 events and 102 censored. Median follow-up is 183 days.`"""
    counts = [counted(int((outcome.cause == 1).sum()), "event")]
    if competing := int((outcome.cause > 1).sum()):
        counts.append(f"{competing:,} competing")
    counts.append(f"{(outcome.cause == 0).sum():,} censored")

    def length(time: float) -> str:
        return f"{number(time)} {unit or ''}".strip()

    median = median_follow_up(outcome)
    if median is None:
        longest = length(float(outcome.time.max()))
        return f"{listed(counts)}. Median follow-up is not reached; the longest is {longest}."
    return f"{listed(counts)}. Median follow-up is {length(median)}."

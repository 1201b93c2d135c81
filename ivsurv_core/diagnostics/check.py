"""The answer to one question about the instrument."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

Verdict = Literal["fine", "caution", "problem", "not applicable"]

# The error rate of every verdict that rests on a test, and of the Anderson-Rubin set.
ERROR_RATE = 0.05


class Finding(NamedTuple):
    """A row of `Check.tests`. A test that does not apply has no p-value, and says why."""

    name: str
    statistic: float
    p_value: float
    conclusion: str


@dataclass(frozen=True, eq=False)
class Check:
    """
    Attributes:
        sentence: The answer in plain text; for a check that does not apply, the reason.
        tables: Summaries for a reader, by title.
        series: The points of its charts, by title, with the columns group, x and estimate.
        tests: name, statistic, p_value, conclusion.
        facts: Single findings, for code to act on.
        is_adjusted_for: Whatever the verdict warns of, the models allow for.
    """

    key: str
    title: str
    question: str
    verdict: Verdict
    sentence: str
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    series: Mapping[str, pd.DataFrame] = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    facts: Mapping[str, Any]
    is_adjusted_for: bool = False


@dataclass(frozen=True)
class Question:
    key: str
    title: str
    text: str

    def answer(
        self,
        verdict: Verdict,
        sentence: str,
        *,
        tables: Mapping[str, pd.DataFrame] | None = None,
        series: Mapping[str, pd.DataFrame] | None = None,
        tests: Sequence[Finding] = (),
        facts: Mapping[str, Any] | None = None,
        is_adjusted_for: bool = False,
    ) -> Check:
        parts = (tables or {}, series or {}, findings_table(tests), facts or {})
        return Check(self.key, self.title, self.text, verdict, sentence, *parts, is_adjusted_for)


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    kinds = list(zip(Finding._fields, (object, float, float, object), strict=True))
    return pd.DataFrame(np.array([tuple(each) for each in findings], dtype=kinds))


def p_phrase(p_value: float) -> str:
    """`p = 0.03`, or `p < 0.001`."""
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def percent(share: float) -> str:
    """`12%`, with a decimal where rounding would say none or all."""
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.01 else f"{share:.0%}"

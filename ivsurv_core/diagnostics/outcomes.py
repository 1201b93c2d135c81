"""The outcome by instrument and by treatment: curves, medians and numbers at risk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import FEW_VALUES, Sample, Variable
from ivsurv_core.diagnostics import kaplan_meier
from ivsurv_core.diagnostics.curve_intervals import with_robust_intervals
from ivsurv_core.diagnostics.curves import Curve, curves_by, event_free
from ivsurv_core.diagnostics.groups import Role, grouped, level_name, members, spelled_apart
from ivsurv_core.survival.entry import curve_origin
from ivsurv_core.survival.risk_sets import RiskSets


class GroupCurves(NamedTuple):
    role: Role
    summary: pd.DataFrame
    points: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The instrument's curves take `balanced` weights, and censoring weights within `strata`."""

    sample: Sample
    groups: Variable
    risk_sets: RiskSets
    balanced: FloatArray
    strata: IntArray

    @cached_property
    def since(self) -> float | None:
        entry = self.sample.late_entry
        return None if entry is None else curve_origin(self.sample.time, entry)

    @cached_property
    def curves(self) -> list[GroupCurves]:
        return [self._curves(role, groups) for role, groups in self._shown().items()]

    def at_risk(self) -> pd.DataFrame:
        return _at_risk(self.sample, list(self._shown().values()))

    def _shown(self) -> dict[Role, Variable]:
        sample = self.sample
        shown: dict[Role, Variable] = {"instrument": self.groups}
        # Those who start late had to last that long, which would flatter the curve of the treated.
        if not sample.is_timed:
            arms = grouped(sample.treatments[0], sample.weights)
            if len(arms.levels) <= FEW_VALUES:
                shown["treatment"] = arms
        return shown

    def _curves(self, role: Role, groups: Variable) -> GroupCurves:
        sample, drawn, since = self.sample, self.risk_sets, self.since
        weights = self.balanced if role == "instrument" else sample.weights
        curve: Curve = event_free
        is_kaplan_meier = True
        if since is not None:
            drawn = replace(drawn, cause=np.where(sample.time > since, sample.cause, 0))
        elif role == "instrument":
            curve = self._event_free_within_strata
            is_kaplan_meier = len(np.unique(self.strata)) <= len(groups.levels)
        summary = _summary(sample, groups, drawn, weights, curve)
        points = curves_by(groups, drawn, weights, curve, since=since)
        if is_kaplan_meier and kaplan_meier.greenwood_applies(sample, weights):
            points, medians = kaplan_meier.intervals(sample, groups, points, since)
            summary[["Lower 95%", "Upper 95%"]] = medians
        else:
            seen = replace(sample, cause=drawn.cause)
            points = with_robust_intervals(seen, groups, weights, points)
        return GroupCurves(role, summary, points)

    @cached_property
    def _censoring(self) -> Censoring:
        return Censoring(self.sample.time, self.sample.cause, self.strata)

    def _event_free_within_strata(self, risk_sets: RiskSets, weights: FloatArray) -> FloatArray:
        masses = risk_sets.exits(self._censoring.masses(weights) * self.sample.event)
        return np.maximum(1 - np.cumsum(masses) / weights.sum(), 0.0)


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

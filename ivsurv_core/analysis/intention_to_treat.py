"""The effect of the instrument itself, on the scale of a fit's own effect."""

import math
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.data.sample import Sample, Variable, factor
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.diagnostics.check import ERROR_RATE
from ivsurv_core.diagnostics.groups import adjusted_groups
from ivsurv_core.diagnostics.hazard_ratio import hazard_ratios
from ivsurv_core.inference.bootstrap import Bootstrap, batch_size, resampled_stack
from ivsurv_core.inference.draws import Draws
from ivsurv_core.inference.replication import Generators, replicate_batches
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.result import Result
from ivsurv_core.models.switching.answer import SwitchingDetails
from ivsurv_core.models.switching.solution import INTENTION
from ivsurv_core.survival.risk_sets import RiskSets

LEAST_SHARE = 0.05
MOST_REPLICATES = 1000
Interval = tuple[float, float]

_intervals: "WeakKeyDictionary[Sample, dict[Hashable, Interval]]" = WeakKeyDictionary()


@dataclass(frozen=True)
class IntentionToTreat:
    """The instrument's most treated group against its least treated."""

    estimate: float
    scale: str
    unit: str
    instrument: str
    group: str
    reference: str


class _Arms:
    """The two instrument groups that stand for one of a fit's effects."""

    def __init__(self, result: Result, effect: Effect) -> None:
        self.sample, self.cause, self.effect = result.sample, result.cause, effect
        self.adjustment = Adjustment.of(self.sample)
        self.groups, self.weights = adjusted_groups(self.adjustment)
        self.least, self.most = _least_and_most_treated(
            self.sample, self.groups, self.weights, effect
        )

    def contrasts(self, censoring: Censoring, weights: FloatArray) -> FloatArray:
        """Under each of a stack of weights."""
        masses, summaries = censoring.masses(weights), []
        with np.errstate(all="ignore"):
            for rows, events in self._members:
                shares = masses.take(events, axis=1) / (weights @ rows)[:, None]
                summaries.append(_summaries(self.effect, self.sample.time[events], shares))
            low, high = summaries
            return np.asarray(high / low if self.effect.is_ratio else high - low)

    def estimate(self, censoring: Censoring) -> FloatArray:
        return self.contrasts(censoring, self.weights[None])

    def replicates(self, censoring: Censoring, generators: Generators) -> FloatArray:
        weights = resampled_stack(self.sample.weights, self.sample.clusters, generators)
        if self.weights is not self.sample.weights:
            weights = self.adjustment.groups().weights(weights)
        return np.where(weights.any(axis=1), self.contrasts(censoring, weights), np.nan)

    @cached_property
    def _members(self) -> list[tuple[FloatArray, IntArray]]:
        """For both groups: 1 for each of their rows, and the positions of their events."""
        both = (self.groups.codes == code for code in (self.least, self.most))
        return [
            (1.0 * rows, np.flatnonzero(rows & (self.sample.cause == self.cause))) for rows in both
        ]

    def censoring(self) -> Censoring:
        return self.adjustment.censoring(self.groups.codes)


def intention_to_treat(
    result: Result, diagnosis: Diagnosis, effect: Effect | None = None
) -> IntentionToTreat | None:
    """On the effect's own scale if two curves give that, and otherwise as a hazard ratio."""
    effect = effect or result.effect
    if isinstance(details := result.details, SwitchingDetails):
        ratio = details.hazard_ratios.set_index("method").at[INTENTION, "estimate"]
        names = result.sample.instruments[0].name, details.experimental_arm, details.control_arm
        return IntentionToTreat(ratio, effect.scale, "", *names)
    arms = _Arms(result, effect)
    labels = arms.groups.name, arms.groups.levels[arms.most], arms.groups.levels[arms.least]
    if "hazard" in effect.scale:
        table = diagnosis.intention_to_treat.details.hazard_ratios
        if table is None or result.cause != 1:
            return None
        ratios = np.append(1.0, table.iloc[:, 2])
        ratio = ratios[arms.most] / ratios[arms.least]
        return IntentionToTreat(ratio, table.columns[2].lower(), "", *labels)
    estimate = arms.estimate(arms.censoring()).item()
    if not math.isfinite(estimate):
        return None
    return IntentionToTreat(estimate, effect.scale, effect.unit, *labels)


def intention_interval(
    result: Result, effect: Effect, cancel: threading.Event | None = None
) -> Interval:
    """Wald's for a hazard ratio, and otherwise from the bootstrap. Each is worked out once."""
    if isinstance(details := result.details, SwitchingDetails):
        row = details.hazard_ratios.set_index("method").loc[INTENTION]
        return float(row["lower"]), float(row["upper"])
    known = _intervals.setdefault(result.sample, {})
    place = (effect.scale, effect.term, effect.group, effect.time, effect.quantile)
    key = (*place, result.cause, result.bootstrap)
    if key not in known:
        arms = _Arms(result, effect)
        if "hazard" in effect.scale:
            known[key] = _wald_interval(arms, result.level)
        else:
            known[key] = _bootstrap_interval(arms, result.bootstrap, cancel)
    return known[key]


def _wald_interval(arms: _Arms, level: float) -> Interval:
    """The diagnostics' Cox model, with the least treated group as its reference."""
    sample, groups = arms.sample, arms.groups
    order = sorted(range(len(groups.levels)), key=lambda code: code != arms.least)
    labels = [groups.levels[code] for code in order]
    regrouped = factor(groups.name, np.argsort(order)[groups.codes], labels)
    risk_sets = RiskSets.of(sample.time, sample.cause, sample.late_entry)
    table = hazard_ratios(sample, regrouped, risk_sets, arms.weights)
    if table is None or arms.most == arms.least:
        return math.nan, math.nan
    ratio, lower, upper = map(float, table.iloc[order.index(arms.most) - 1, 2:])
    stretch = float(special.ndtri((1 + level) / 2) / special.ndtri(1 - ERROR_RATE / 2))
    return ratio * (lower / ratio) ** stretch, ratio * (upper / ratio) ** stretch


def _bootstrap_interval(
    arms: _Arms, bootstrap: Bootstrap | None, cancel: threading.Event | None
) -> Interval:
    if bootstrap is None:
        return math.nan, math.nan
    censoring = arms.censoring()
    replicates = replicate_batches(
        partial(arms.replicates, censoring),
        min(bootstrap.replicates, MOST_REPLICATES),
        bootstrap.seed,
        workers=bootstrap.workers,
        batch_size=batch_size(len(arms.sample)),
        cancel=cancel,
    )
    point = arms.estimate(censoring)
    lower, upper = Draws(point, np.array(replicates)[:, None], bootstrap.level).interval()
    return float(lower[0]), float(upper[0])


def _least_and_most_treated(
    sample: Sample, groups: Variable, weights: FloatArray, effect: Effect
) -> tuple[int, int]:
    """In the term that the effect is of."""
    treatment = next((each for each in sample.treatments if effect.term in each.terms), None)
    taken: FloatArray | BoolArray = sample.treatments[0].values
    if treatment is not None:
        taken = treatment.columns()[:, treatment.terms.index(effect.term)]
    elif (levelled := sample.treatments[0].as_factor()) and effect.group in levelled.levels:
        taken = levelled.codes == levelled.levels.index(effect.group)
    sizes = np.bincount(groups.codes, weights)
    means = np.bincount(groups.codes, weights * taken) / sizes
    # A handful of rows at an extreme level would make the contrast noise.
    means[sizes < min(LEAST_SHARE * sizes.sum(), np.sort(sizes)[-2])] = np.nan
    return int(np.nanargmin(means)), int(np.nanargmax(means))


def _summaries(effect: Effect, times: FloatArray, masses: FloatArray) -> FloatArray:
    """What the effect contrasts, from a stack of a group's events' shares; NaN if out of reach."""
    if effect.quantile is not None:
        short = (np.cumsum(masses, axis=1) < effect.quantile * (1 - 1e-10)).sum(axis=1)
        return np.asarray(np.append(times, np.nan)[short])
    if effect.scale == "mean difference":
        return masses @ times
    if effect.time is None:
        return np.full(len(masses), np.nan)
    if effect.scale == "risk difference":
        return np.asarray(masses @ (100.0 * (times <= effect.time)))
    return np.asarray(effect.time - masses @ np.maximum(effect.time - times, 0))

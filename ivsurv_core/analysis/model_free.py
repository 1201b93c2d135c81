"""A fit beside the evidence that needs no model: the test of no effect, and intention to treat."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.analysis.refitting import trusted_effect
from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.diagnostics.groups import adjusted_groups
from ivsurv_core.diagnostics.no_effect import no_effect_p_value
from ivsurv_core.models import tidy
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.result import Result
from ivsurv_core.models.switching.answer import SwitchingDetails
from ivsurv_core.models.switching.solution import INTENTION

LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Agreement:
    p_value: float  # of the model-free test of no effect
    test_rejects: bool
    is_unconfirmed: bool  # an interval leaves out no effect, but the test does not reject
    is_missed: bool  # the test rejects, but every interval holds no effect


@dataclass(frozen=True)
class IntentionToTreat:
    """The instrument's most treated group against its least treated."""

    estimate: float
    scale: str
    unit: str
    instrument: str
    group: str
    reference: str


def agreement(result: Result) -> Agreement:
    p_value = no_effect_p_value(result.sample, result.cause)
    rejects = tidy.is_rejected(p_value, result.level)
    effects = [trusted_effect(result), *result.effects[1:]]
    is_claimed = any(each.excludes_null for each in effects)
    if result.fitted.is_weak and result.robust_set is not None:
        is_claimed = bool(result.robust_set.pieces) and result.effect.null not in result.robust_set
    return Agreement(
        p_value,
        rejects,
        is_unconfirmed=is_claimed and not rejects and not math.isnan(p_value),
        is_missed=rejects and not is_claimed and all(each.has_interval for each in effects),
    )


def intention_to_treat(result: Result, diagnosis: Diagnosis) -> IntentionToTreat | None:
    """On the effect's own scale if two curves give that, and otherwise as a hazard ratio."""
    sample, effect = result.sample, result.effect
    groups, weights = adjusted_groups(Adjustment.of(sample))
    least, most = _least_and_most_treated(sample, groups, weights, effect)
    labels = groups.name, groups.levels[most], groups.levels[least]
    if isinstance(details := result.details, SwitchingDetails):
        ratio = details.hazard_ratios.set_index("method").at[INTENTION, "estimate"]
        arms = details.experimental_arm, details.control_arm
        return IntentionToTreat(ratio, effect.scale, "", sample.instruments[0].name, *arms)
    if "hazard" in effect.scale:
        table = diagnosis.intention_to_treat.details.hazard_ratios
        if table is None or result.cause != 1:
            return None
        ratios = np.append(1.0, table.iloc[:, 2])
        return IntentionToTreat(ratios[most] / ratios[least], table.columns[2].lower(), "", *labels)
    censoring = Adjustment.of(sample).censoring(groups.codes)
    masses = censoring.masses(weights) * (sample.cause == result.cause)
    low, high = (
        _summary(effect, sample.time, masses * rows / (weights @ rows))
        for rows in (groups.codes == least, groups.codes == most)
    )
    with np.errstate(all="ignore"):
        estimate = float(np.divide(high, low) if effect.is_ratio else high - low)
    if not math.isfinite(estimate):
        return None
    return IntentionToTreat(estimate, effect.scale, effect.unit, *labels)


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


def _summary(effect: Effect, times: FloatArray, masses: FloatArray) -> float:
    """What the effect contrasts, from each row's share of a group's events; NaN if out of reach."""
    if effect.quantile is not None:
        reached = np.flatnonzero(np.cumsum(masses) >= effect.quantile * (1 - 1e-10))
        return float(times[reached[0]]) if len(reached) else math.nan
    if effect.scale == "mean difference":
        return float(masses @ times)
    if effect.time is None:
        return math.nan
    if effect.scale == "risk difference":
        return 100 * float(masses @ (times <= effect.time))
    return effect.time - float(masses @ np.maximum(effect.time - times, 0))

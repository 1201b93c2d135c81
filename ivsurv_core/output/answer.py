"""Write the answer card of a fit."""

import math
from collections.abc import Sequence

from ivsurv_core.analysis.intention_to_treat import intention_to_treat
from ivsurv_core.analysis.model_free import agreement
from ivsurv_core.data.filters import Filter
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.diagnostics.check import ERROR_RATE, p_phrase
from ivsurv_core.inference.inversion import RobustSet
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.result import Result
from ivsurv_core.notes import Note, counted, listed, number
from ivsurv_core.output import phrases, sentences
from ivsurv_core.output.card import AnswerCard, Figure, Verdict
from ivsurv_core.output.presenters import presenter
from ivsurv_core.survival.outcome import has_events

# An F of so many times the rows explains over 99.9% of the treatment.
ALL_BUT_FIXED = 1000


def answer_card(
    result: Result, diagnosis: Diagnosis | None, filters: Sequence[Filter], notes: Sequence[Note]
) -> AnswerCard:
    """`notes` are all that bear on the fit, the gravest first."""
    figures = [_estimate(result)]
    if result.fitted.is_weak and (robust := _robust(result, diagnosis)):
        figures.insert(0, robust)
    if not math.isnan(result.effect.naive):
        figures.append(Figure("Naive", _value(result.effect, result.effect.naive), "no instrument"))
    if diagnosis is not None and (assigned := intention_to_treat(result, diagnosis)):
        scale = "" if assigned.scale == result.effect.scale else f"{assigned.scale}, "
        figures.append(
            Figure(
                "Intention to treat",
                f"{number(assigned.estimate)} {assigned.unit}".strip(),
                f"{scale}{assigned.instrument} = {assigned.group} against {assigned.reference}",
            )
        )
    return AnswerCard(
        presenter(result).headline(result),
        figures[0],
        tuple(figures[1:]),
        _population(result, filters),
        _evidence(result),
        *_trust(result, diagnosis, notes),
    )


def scale_label(result: Result, effect: Effect) -> str:
    """Such as `Risk difference at 5 years`."""
    label = effect.scale
    if effect.quantile is not None:
        rank = "the median" if effect.quantile == 0.5 else f"quantile {effect.quantile:g}"
        label = f"{label} at {rank}" if effect.is_ratio else f"change in {rank}"
    elif effect.time is not None:
        label += f" {'to' if 'RMST' in label else 'at'} {phrases.when(result, effect.time)}"
    return sentences.capitalised(label)


def effect_label(result: Result, effect: Effect) -> str:
    """The scale, and which contrast it is of if there are several."""
    label = scale_label(result, effect)
    if not effect.group:
        label += " per unit"
    elif len(result.effects) > 1:
        label += f", {result.names.of_level(effect.group) or effect.group}"
    return label


def _value(effect: Effect, value: float) -> str:
    return f"{number(value)} {effect.unit}".strip()


def _estimate(result: Result) -> Figure:
    effect, label = result.effect, effect_label(result, result.effect)
    if not effect.is_identified:
        return Figure(label, "not identified")
    detail = (
        "no interval without the bootstrap" if result.bootstrap is None else "interval withheld"
    )
    if effect.has_interval:
        detail = (
            f"{phrases.level(result)} interval {number(effect.lower)} to {number(effect.upper)}"
        )
        if result.fitted.is_weak:
            detail += ", which may be too narrow"
    return Figure(label, _value(effect, effect.estimate), detail)


def _robust(result: Result, diagnosis: Diagnosis | None) -> Figure | None:
    """The model's own set, or else the Anderson-Rubin set for the effect on the mean."""
    holds = "holds however weak the instrument"
    if (own := result.robust_set) is not None:
        label = f"{effect_label(result, result.effect)}: robust {phrases.level(result)} set"
        return Figure(label, _set_value(own, result.effect.unit), f"{own.method}; {holds}")
    if diagnosis is None or not (sets := diagnosis.robust_effect.details.sets):
        return None
    term = result.effect.term if result.effect.term in sets else next(iter(sets))
    found = RobustSet(sets[term], "Anderson-Rubin", 1 - ERROR_RATE)
    is_dose = any(term in each.terms and not each.is_factor for each in result.sample.treatments)
    return Figure(
        f"Change in {diagnosis.robust_effect.details.outcome}{' per unit' if is_dose else ''}: "
        f"robust {100 * found.level:g}% set",
        _set_value(found, result.sample.time_unit or ""),
        f"{found.method}; {holds}",
    )


def _set_value(found: RobustSet, unit: str) -> str:
    has_numbers = any(math.isfinite(end) for piece in found.pieces for end in piece)
    return f"{found} {unit}".strip() if has_numbers else str(found)


def population(result: Result, filters: Sequence[Filter]) -> str:
    """Completes "The answer is for ..."."""
    whom = result.model.card.population
    return whom.replace("the whole population", "people like those analysed") if filters else whom


def _population(result: Result, filters: Sequence[Filter]) -> str:
    sample, left_out = result.sample, result.fitted.estimator.account.rows_left_out
    whom = population(result, filters)
    size = counted(len(sample), "row")
    if has_events(sample):
        size += f" and {counted(int((sample.cause == result.cause).sum()), 'event')}"
    where = f", where {listed(filters, len(filters))}" if filters else ""
    text = f"For {whom}. From {size}{where}."
    if left_out:
        text += f" It leaves out {counted(left_out, 'row')} with no overlap."
    return text


def _evidence(result: Result) -> str:
    found = agreement(result)
    if math.isnan(found.p_value):
        return "The model-free test of no effect cannot be done: no groups are at risk together."
    given = " given the covariates" if result.sample.covariates else ""
    test = f"log-rank test by instrument{given}, {p_phrase(found.p_value)}"
    if not found.test_rejects:
        disagrees = " That disagrees with the interval." if found.is_unconfirmed else ""
        return f"With no model, there is no clear sign of an effect ({test}).{disagrees}"
    text = f"With no model, the data show an effect ({test})."
    if found.is_missed:
        text += (
            " That disagrees with the interval: the evidence is borderline, or the effect lies "
            "where this one figure misses it."
        )
    elif result.effect.excludes_null and result.curve_p_value > 1 - result.level + 1e-12:
        text += (
            f" The model's test of the whole curve does not ({p_phrase(result.curve_p_value)}): it "
            "allows for looking at many points, where the interval is for one figure."
        )
    return text


def _trust(
    result: Result, diagnosis: Diagnosis | None, notes: Sequence[Note]
) -> tuple[str, Verdict]:
    warnings = [note for note in notes if note.severity == "warning"]
    if warnings:
        gravest, *others = warnings
        more = f", and {counted(len(others), 'lesser concern')}" if others else ""
        if gravest.is_grave:
            return f"Do not rely on this. {gravest.title}{more}.", "problem"
        return f"Read with care. {gravest.title}{more}.", "caution"
    if diagnosis is None:
        return "No concern so far. The instrument is still being checked.", "pending"
    if result.bootstrap is None:
        return "No concern so far, but the model's own checks need the bootstrap.", "pending"
    return (
        f"No concern was found. The instrument {_strength(result)}. No data can show that it acts "
        "only through the treatment.",
        "fine",
    )


def _strength(result: Result) -> str:
    strength = result.fitted.strength
    if math.isinf(strength) or strength > ALL_BUT_FIXED * len(result.sample):
        return "fixes the treatment"
    return f"clearly moves the treatment (F = {number(strength, 2)})"

"""The table of effects: IV beside naive and intention to treat, for one fit or several."""

import math
from collections.abc import Mapping, Sequence

from ivsurv_core.models.effect import Effect
from ivsurv_core.models.fitting import DEFAULT_BOOTSTRAP
from ivsurv_core.models.result import Result
from ivsurv_core.notes import listed, number
from ivsurv_core.output.findings import Findings
from ivsurv_core.output.paper.estimates import Estimate, estimates_of
from ivsurv_core.output.paper.table import Row, TextTable, decimals_for, fixed, p_text
from ivsurv_core.survival.outcome import has_events

Contrasts = dict[str, list[Estimate]]


def effects_table(fits: Sequence[Findings], labels: Mapping[str, str]) -> TextTable:
    return _one_fit(fits[0], labels) if len(fits) == 1 else _side_by_side(fits, labels)


def _one_fit(findings: Findings, labels: Mapping[str, str]) -> TextTable:
    result, contrasts = findings.result, _contrasts(findings, labels)
    decimals, rows = _decimals(result, contrasts), []
    for name, estimates in contrasts.items():
        rows.append(Row((name,), "heading"))
        rows += [Row((each.method, *_cells(each, decimals)), "nested") for each in estimates]
    for position, (label, text) in enumerate(_facts(result).items()):
        rows.append(Row((label, text, "", ""), "plain" if position else "summary"))
    return TextTable(
        f"The effect of the treatment on {result.sample.roles.time}: {result.model.card.title}",
        ("", scale_name(result), f"{_level(result)} CI", "p-value"),
        tuple(rows),
        (False, True, True, True),
        (*_notes(findings, contrasts), *_shared_notes([findings])),
    )


def _side_by_side(fits: Sequence[Findings], labels: Mapping[str, str]) -> TextTable:
    results = [each.result for each in fits]
    contrasts = [_contrasts(each, labels) for each in fits]
    decimals = [_decimals(*pair) for pair in zip(results, contrasts, strict=True)]
    rows = [Row(("Scale", *map(scale_name, results)))]
    for name in dict.fromkeys(name for each in contrasts for name in each):
        rows.append(Row((name,), "heading"))
        columns = [
            {each.method: _cells(each, places) for each in own.get(name, [])}
            for own, places in zip(contrasts, decimals, strict=True)
        ]
        for method in dict.fromkeys(method for column in columns for method in column):
            values, intervals, p_values = zip(
                *(column.get(method, ("", "", "")) for column in columns), strict=True
            )
            rows.append(Row((method, *values)))
            for label, cells in (("CI", intervals), ("p-value", p_values)):
                if any(cells):
                    rows.append(Row((label, *cells), "nested"))
    facts = [_facts(each) for each in results]
    for position, label in enumerate(dict.fromkeys(label for each in facts for label in each)):
        cells = (label, *(each.get(label, "") for each in facts))
        rows.append(Row(cells, "plain" if position else "summary"))
    notes = [
        f"({position}) {' '.join(_notes(*pair))}"
        for position, pair in enumerate(zip(fits, contrasts, strict=True), start=1)
    ]
    return TextTable(
        "The effect of the treatment, by each fit",
        ("", *(f"({n}) {each.model.card.title}" for n, each in enumerate(results, start=1))),
        tuple(rows),
        (False, *[True] * len(fits)),
        (*notes, *_shared_notes(fits)),
    )


def scale_name(result: Result) -> str:
    """Such as `Risk difference at 5 years (percentage points)`."""
    effect, unit = result.effect, result.sample.time_unit or ""
    name = effect.scale[0].upper() + effect.scale[1:]
    if effect.quantile is not None:
        name += " at the median" if effect.quantile == 0.5 else f" at quantile {effect.quantile:g}"
    elif effect.time is not None:
        name += f" {'to' if 'RMST' in name else 'at'} {number(effect.time)} {unit}".rstrip()
    if effect.unit or effect.null == 1:
        return f"{name} ({effect.unit})" if effect.unit else name
    return f"{name} (units of {result.sample.roles.time})"


def _contrasts(findings: Findings, labels: Mapping[str, str]) -> Contrasts:
    return {
        _contrast_name(findings, effect, labels): estimates_of(findings, effect)
        for effect in findings.result.effects
    }


def _contrast_name(findings: Findings, effect: Effect, labels: Mapping[str, str]) -> str:
    if not effect.group:
        return f"Each unit of {effect.term}"
    sample = findings.result.sample
    column = next((each for each in sample.treatments if effect.term in each.terms), None)
    prefix = "" if sample.is_timed else f"{(column or sample.treatments[0]).name} = "
    group, reference = f"{prefix}{effect.group}", f"{prefix}{effect.reference}"
    return f"{labels.get(group, group)} vs {labels.get(reference, effect.reference)}"


def _decimals(result: Result, contrasts: Contrasts) -> int:
    """One number of decimals for all of a fit, enough to tell a ratio from 1."""
    estimates = [each for own in contrasts.values() for each in own]
    values = [each.value for each in estimates]
    if result.effect.null != 1:
        return decimals_for(values)
    spreads = [each.upper - each.lower for each in estimates if each.method == "IV"]
    return max(
        2, decimals_for([*(value - 1 for value in values), *spreads], 2), decimals_for(values, 2)
    )


def _cells(estimate: Estimate, decimals: int) -> tuple[str, str, str]:
    if math.isnan(estimate.value):
        return "not identified", "", ""
    pieces = ((estimate.lower, estimate.upper),) if estimate.pieces is None else estimate.pieces
    interval = " or ".join(
        f"{fixed(lower, decimals)} to {fixed(upper, decimals)}"
        for lower, upper in pieces
        if not math.isnan(lower) and not math.isnan(upper)
    )
    return (
        fixed(estimate.value, decimals),
        interval if pieces else "empty",
        p_text(estimate.p_value),
    )


def _facts(result: Result) -> dict[str, str]:
    sample = result.sample
    facts = {"Rows": f"{len(sample):,}"}
    if sample.clusters is not None:
        facts["Clusters"] = f"{int(sample.clusters.max()) + 1:,}"
    if has_events(sample):
        facts["Events"] = f"{int(sample.event.sum()):,}"
    strength = min(stage.strength for stage in result.model.first_stages(sample))
    return facts | {"First-stage F": fixed(strength, 1)}


def _level(result: Result) -> str:
    return f"{100 * (result.bootstrap or DEFAULT_BOOTSTRAP).level:g}%"


def _notes(findings: Findings, contrasts: Contrasts) -> list[str]:
    result, roles = findings.result, findings.result.sample.roles
    notes = [f"Instrument: {listed(roles.instruments, 12)}."]
    if roles.covariates and getattr(result.model, "balance", True):
        notes.append(f"Adjusted for {listed(roles.covariates, 30)}.")
    if filters := findings.analysis.filters:
        notes.append(f"Rows where {listed(filters, len(filters))}.")
    notes.append(f"The IV estimate is for {result.model.card.population}.")
    if result.fitted.is_unbounded:
        notes.append("The instrument may be unrelated to the treatment, so no interval is bounded.")
    elif result.fitted.is_weak:
        notes.append("The instrument is weak, so the IV interval may be too narrow.")
    if result.bootstrap is None:
        notes.append("The bootstrap was not run.")
    else:
        notes.append(f"{_level(result)} intervals; {result.bootstrap.replicates:,} resamples.")
    remarks = (each.remark for own in contrasts.values() for each in own if each.remark)
    return [*notes, *dict.fromkeys(remarks)]


def _shared_notes(fits: Sequence[Findings]) -> list[str]:
    notes = [
        "The naive estimate compares by the treatment taken, with no instrument. Intention to "
        "treat is the effect of the instrument itself. CI: confidence interval. Each p-value is "
        "two-sided, and is derived from its interval by a normal approximation."
    ]
    if len(fits) > 1:
        notes.append("Columns on different scales cannot be compared in size.")
    return notes

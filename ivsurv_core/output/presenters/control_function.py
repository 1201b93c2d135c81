"""Figures and sentences for `ControlFunction`."""

from functools import partial

import numpy as np
import pandas as pd

from ivsurv_core.data.sample import terms_of
from ivsurv_core.models.control_function import ControlFunction
from ivsurv_core.models.result import Result
from ivsurv_core.notes import listed, number, quoted
from ivsurv_core.output import phrases
from ivsurv_core.output.chart import Axis, Chart

ENDS = ["estimate", "lower", "upper"]
MOST_EFFECTS = 3  # in the headline


def headline(result: Result) -> str:
    rows = _effects(result).set_index(["method", "term"])
    verb, kind, unit = "multiplies", "ratio", ""
    if not _is_cox(result):
        span = (result.sample.time_unit or "").removesuffix("s")
        verb, kind = "changes", "difference"
        unit = f"events per person-{span}" if span else "events per person and unit of time"
    hazard = "the hazard"
    if result.sample.has_competing_causes:
        hazard = f"the cause-specific hazard of {phrases.event(result)}"
    effects, naive = [], []
    for position, (term, contrast) in enumerate(_contrasts(result)[:MOST_EFFECTS]):
        estimate, lower, upper = rows.loc[("iv", term), ENDS]
        figure = phrases.with_interval(result, estimate, lower, upper, "" if position else unit)
        effects.append(f"{contrast} {verb} {'it' if position else hazard} by {figure}")
        naive.append(number(rows.loc[("naive", term), "estimate"]))
    caveat = ""
    has_residual = result.estimates["term"].str.startswith("residual of").any()
    if has_residual and any(each.is_factor for each in result.sample.treatments):
        caveat = "This model can be far off for a treatment in categories, so prefer IV Cox. "
    return (
        f"{caveat}If the effect is the same for everyone, {listed(effects)}. The naive hazard "
        f"{kind}{'s are' if len(naive) > 1 else ' is'} {listed(naive)}."
    )


def _is_cox(result: Result) -> bool:
    assert isinstance(result.model, ControlFunction)
    return result.model.outcome == "cox"


def _contrasts(result: Result) -> list[tuple[str, str]]:
    """Each treatment term, and the change that it stands for in words."""
    contrasts: list[tuple[str, str]] = []
    for variable in result.sample.treatments:
        name = quoted(variable.name)
        words = [
            f"{name} = {each} rather than {variable.levels[0]}" for each in variable.levels[1:]
        ]
        contrasts += zip(variable.terms, words or [f"each unit of {name}"], strict=True)
    return contrasts


def _effects(result: Result) -> pd.DataFrame:
    """The estimates as hazard ratios, or as they are in the additive model."""
    rows = result.estimates.copy()
    if _is_cox(result):
        with np.errstate(over="ignore"):
            rows[ENDS] = np.exp(rows[ENDS])
    return rows


def charts(result: Result) -> list[Chart]:
    sample, profile = result.sample, phrases.profile(result)
    survival = phrases.curve(result, "survival")
    groups = tuple(survival["group"].unique())
    by_time = partial(
        Chart,
        kind="steps" if _is_cox(result) else "lines",
        x=phrases.time_axis(result),
        time_unit=sample.time_unit,
        groups=groups,
        group_title=phrases.group_title(result),
    )
    share = Axis("Share without the event", percent=True)
    everybody = f"The share still without the event if everybody had the same treatment{profile}."
    if sample.has_competing_causes:
        everybody += " It is as if no other cause could occur, and is not one less the incidence."
    scale = Axis("Hazard ratio", log=True) if _is_cox(result) else Axis("Hazard difference", -1)
    forest = partial(
        Chart,
        kind="forest",
        x=Axis(""),
        y=scale,
        time_unit=sample.time_unit,
        reference=float(_is_cox(result)),
    )
    effects = _effects(result).rename(columns={"term": "x"}).assign(group="")
    is_treatment = effects["x"].isin(terms_of(sample.treatments))
    drawn = [
        by_time(
            "survival",
            "Survival",
            everybody,
            data=survival[survival["method"] == "iv"],
            y=share,
            family="Survival",
            variant="IV",
        ),
        by_time(
            "survival_and_naive",
            "Survival",
            f"{everybody} The naive curves ignore who takes which treatment.",
            data=survival[["group", "method", "x", "estimate"]],
            y=share,
            family="Survival",
            variant="IV beside naive",
        ),
        by_time(
            "survival_difference",
            "Difference in survival",
            f"How much each treatment adds to the share without the event, against {groups[0]}"
            f"{profile}. Above 0, it delays the event.",
            data=phrases.curve(result, "survival_difference"),
            y=Axis("Difference in the share without the event", percent=True),
            reference=0.0,
        ),
        forest(
            "effect",
            scale.label,
            "The effect on the hazard, of each unit or against the reference level. The gap "
            "between the IV and the naive answer is the confounding.",
            data=effects[is_treatment],
        ),
    ]
    if not is_treatment.all():
        caption = (
            "The covariates, and the first-stage residual that stands in for what was not "
            "measured. These are adjustments, not causal effects."
        )
        drawn.append(
            forest("adjustments", "Other coefficients", caption, data=effects[~is_treatment])
        )
    return drawn


def methods(result: Result) -> str:
    second = (
        "a Cox model with Efron's rule for ties"
        if _is_cox(result)
        else "Lin and Ying's additive hazards model with constant coefficients"
    )
    covariates = " and covariates" if result.sample.covariates else ""
    return (
        "The effect was estimated by two-stage residual inclusion (Tchetgen Tchetgen et al. 2015). "
        f"The treatment was regressed on the instruments{covariates} by least squares, and the "
        f"residual was entered beside the treatment{covariates} in {second}. Survival curves were "
        "averaged over the residuals. Each bootstrap replicate refitted both stages."
    )

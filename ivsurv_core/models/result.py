"""The one result that every model returns."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic

import numpy as np
import pandas as pd

from ivsurv_core.data.sample import Sample
from ivsurv_core.data.values import key_of
from ivsurv_core.details import DetailsT_co
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.bootstrap import Bootstrap
from ivsurv_core.inference.inversion import RobustSet
from ivsurv_core.models import tidy
from ivsurv_core.models.base import (
    Control,
    Estimator,
    Evidence,
    Model,
    ModelT_co,
    Setting,
    Settings,
)
from ivsurv_core.models.competing import competing_notes
from ivsurv_core.models.crossing import crossing
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.naming import Names
from ivsurv_core.models.profile import extrapolation_notes
from ivsurv_core.models.risks import RiskCurve, risk_table
from ivsurv_core.notes import Note, named, quoted, ranked
from ivsurv_core.regression.first_stage import WEAK_BELOW


@dataclass(frozen=True, eq=False)
class Fitted(Generic[ModelT_co]):
    """What a result is summarised from, kept so that another view needs no refit."""

    sample: Sample
    model: ModelT_co
    estimator: Estimator
    controls: tuple[Control, ...]
    evidence: Evidence
    bootstrap: Bootstrap | None
    notes: tuple[Note, ...]
    strength: float  # the first-stage F of the least moved treatment

    @property
    def is_weak(self) -> bool:
        return self.strength < WEAK_BELOW or self.is_unbounded

    @cached_property
    def robust_set(self) -> RobustSet | None:
        """No view changes it, and it takes some thirty refits, so it is worked out once."""
        summary = self.estimator.summarise(self.evidence, checked_settings(self.controls, {}))
        effect = summary.effects[0]
        return self.estimator.robust_set(effect, self.evidence) if effect.is_identified else None

    @property
    def is_unbounded(self) -> bool:
        """Whether the instrument is too weak for any bounded interval to be honest."""
        return self.evidence.is_withheld


@dataclass(frozen=True, eq=False)
class Result(Generic[ModelT_co]):
    """Tidy tables. A value that is not identified is NaN, and a note says why.

    Attributes:
        estimates: term, method, quantile, estimate, std_error, lower, upper.
        curves: curve, group, method, x, estimate, lower, upper, band_lower, band_upper.
        tests: name, statistic, p_value, conclusion.
        own_notes: Warnings and remarks on the fit and the sample, the gravest first.
        effects: One for each treatment contrast, the leading one first.
        caption: Says what scale the `estimates` are on.
        settings: The view that the curves are drawn at; see `at`.
    """

    estimates: pd.DataFrame
    curves: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame
    own_notes: tuple[Note, ...]
    effects: tuple[Effect, ...]
    caption: str
    settings: Settings
    fitted: Fitted[ModelT_co] = field(repr=False)
    _details: Any = field(repr=False)
    risk_curves: tuple[RiskCurve, ...] = field(repr=False)
    names: Names = field(repr=False)
    curve_p_value: float = field(repr=False)  # for no effect anywhere on the curves, or else NaN

    @property
    def notes(self) -> tuple[Note, ...]:
        """The public result adds those of the diagnostics."""
        return self.own_notes

    @property
    def robust_set(self) -> RobustSet | None:
        return self.fitted.robust_set

    @property
    def level(self) -> float:
        return self.fitted.evidence.level

    @property
    def cause(self) -> int:
        """The code of the cause in view."""
        is_control = any(c.key == "cause" and not c.is_profile for c in self.fitted.controls)
        return 1 + self.sample.cause_labels.index(str(self.settings["cause"])) if is_control else 1

    def risks(self, time: float | None = None) -> pd.DataFrame:
        table = risk_table(self.risk_curves, time)
        return table.assign(lower=np.nan, upper=np.nan) if self.fitted.is_unbounded else table

    @property
    def effect(self) -> Effect:
        """The headline's leading answer as data."""
        return self.effects[0]

    @property
    def details(self: "Result[Model[DetailsT_co]]") -> DetailsT_co:
        """The model's own findings, of the type that the model declares."""
        details: DetailsT_co = self._details
        return details

    @property
    def facts(self) -> Mapping[str, Setting]:
        """Single values that the model found or chose. Code reads `details` instead."""
        facts = {**self.details.facts(), **self.fitted.estimator.account.facts}
        if self.sample.has_competing_causes:
            facts["estimand"] = self.model.estimand
        return facts

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Further tables of the model and of the adjustment, by title."""
        return {**self.details.tables(), **self.fitted.estimator.account.tables}

    @property
    def sample(self) -> Sample:
        return self.fitted.sample

    @property
    def model(self) -> ModelT_co:
        return self.fitted.model

    @property
    def bootstrap(self) -> Bootstrap | None:
        return self.fitted.bootstrap

    def at(self, settings: Settings | None = None, /, **more: Setting) -> "Result[ModelT_co]":
        """The same fit at another covariate profile, start time or cause, with no refit."""
        return summarise(self.fitted, {**self.settings, **(settings or {}), **more}, self.names)


def summarise(
    fitted: Fitted[ModelT_co], settings: Settings, names: Names | None = None
) -> Result[ModelT_co]:
    settings = checked_settings(fitted.controls, settings)
    summary = fitted.estimator.summarise(fitted.evidence, settings)
    account = fitted.estimator.account
    estimates = tidy.stacked(summary.estimates, tidy.ESTIMATE_COLUMNS)
    curves = tidy.stacked(summary.curves, tidy.CURVE_COLUMNS)
    tests = tidy.stacked(summary.tests, tidy.TEST_COLUMNS)
    effects = tuple(summary.effects)
    if fitted.is_unbounded:
        _withhold_inference([estimates, curves, *summary.details.tables().values()], tests)
        effects = tuple(effect.without_interval() for effect in effects)
    notes = [
        *fitted.notes,
        *summary.notes,
        *account.notes,
        *competing_notes(fitted.sample, fitted.model),
        *extrapolation_notes(fitted.controls, settings),
        *fitted.sample.notes,
    ]
    if crossed := crossing(fitted.sample, curves):
        notes.insert(0, crossed.note)
    return Result(
        estimates,
        curves,
        tests,
        ranked(notes),
        effects,
        summary.caption,
        settings,
        fitted,
        summary.details,
        tuple(summary.risks),
        names or Names(),
        float(tests["p_value"].iloc[0]) if summary.tests_no_effect else math.nan,
    )


def _withhold_inference(tables: list[pd.DataFrame], tests: pd.DataFrame) -> None:
    for table in (each for each in tables if "method" in each):
        columns = table.columns.intersection(
            ["std_error", "lower", "upper", "band_lower", "band_upper"]
        )
        table.loc[~table["method"].str.startswith("naive"), columns] = np.nan
    tested = tests["p_value"].notna()
    tests.loc[tested, "p_value"] = np.nan
    tests.loc[tested, "conclusion"] = "Withheld: the instrument is too weak."


def checked_settings(controls: tuple[Control, ...], settings: Settings) -> dict[str, Setting]:
    known = {control.key: control for control in controls}
    if unknown := [key for key in settings if key not in known]:
        offer = f"It can be viewed by {named(known, 12)}." if known else "It has only one view."
        raise ModelError(f"This result has no setting {named(unknown)}. {offer}")
    return {key: _checked(each, settings.get(key, each.default)) for key, each in known.items()}


def _checked(control: Control, value: Setting) -> Setting:
    name = quoted(control.label)
    if control.choices:
        for choice in control.choices:
            if key_of(choice) == key_of(value):
                return choice
        raise ModelError(f"{name} cannot be {quoted(value)}. Choose from {named(control.choices)}.")
    if isinstance(value, numbers.Real) and math.isfinite(value) and float(value) >= control.lowest:
        return float(value)
    least = f", {control.lowest:g} or more" if math.isfinite(control.lowest) else ""
    raise ModelError(f"{name} cannot be {quoted(value)}. Give a finite number{least}.")

"""The options of `ControlFunction`, and when it applies."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model, balance_option
from ivsurv_core.models.control_function.answer import ControlFunctionDetails
from ivsurv_core.models.control_function.estimator import ControlFunctionEstimator, further_terms
from ivsurv_core.models.options import option
from ivsurv_core.notes import named, quoted
from ivsurv_core.regression.first_stage import FirstStage


@dataclass(frozen=True)
class ControlFunction(Model[ControlFunctionDetails]):
    """A hazard regression that also adjusts for the first-stage residuals.

    The part of the treatment that the instruments and covariates leave unexplained carries the
    confounding, so with it held fixed, the treatment varies only with the instruments.
    """

    estimand: ClassVar[str] = (
        "the effect on the cause-specific hazard: the rate of the event among those with no exit "
        "of any kind yet. Its survival curves are as if no other cause could occur"
    )
    card: ClassVar[Card] = Card(
        key="control_function",
        title="Two-stage control function",
        question="How does the treatment, or each unit of a dose, change the hazard?",
        population="the whole population, if the effect is the same for everyone",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "the treatment.",
            "The treatment is linear in the instruments and covariates, and what they leave "
            "unexplained carries all the confounding, linearly. For a treatment in categories "
            "this can hold only approximately.",
            "The effect is the same for everyone and at all times: a constant hazard ratio, or in "
            "the additive model a constant hazard difference.",
            "Censoring is unrelated to the duration, given the treatment, the instruments and the "
            "covariates.",
        ),
        citation=(
            "Tchetgen Tchetgen, E. J., Walter, S., Vansteelandt, S., Martinussen, T. and Glymour, "
            "M. (2015). Instrumental variable estimation in a survival context. Epidemiology "
            "26(3), 402-410."
        ),
    )

    outcome: Literal["cox", "additive"] = option(
        "cox",
        "choice",
        "Hazard model",
        "Cox gives a hazard ratio, and is approximate unless events are rare or the residual "
        "carries all the confounding. Additive gives a hazard difference, under weaker conditions.",
        choices=("cox", "additive"),
    )
    balance: bool = balance_option()

    def obstacle(self, sample: Sample) -> str | None:
        if reason := obstacles.not_one_duration(sample):
            return reason
        for treatment in sample.treatments:
            if self.outcome != "cox" or not treatment.is_factor:
                continue
            events = np.bincount(treatment.codes, sample.event)
            if idle := [treatment.levels[code] for code in np.flatnonzero(events == 0)]:
                return (
                    f"There are 0 events where {quoted(treatment.name)} is {named(idle)}, so a "
                    "hazard ratio would be 0 or infinite. Merge levels, or use the additive model."
                )
        return obstacles.fixed_instrument(Adjustment.of(sample, self.balance))

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        adjustment = Adjustment.of(sample, self.balance)
        return adjustment.first_stages(adjustment.instruments, further_terms(adjustment))

    def prepare(self, sample: Sample) -> Estimator[ControlFunctionDetails]:
        return ControlFunctionEstimator(Adjustment.of(sample, self.balance), self.outcome)

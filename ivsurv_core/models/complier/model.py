"""The options of `ComplierDistributions`, and when it applies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.inference.bootstrap import MOST_REPLICATES
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model, balance_option
from ivsurv_core.models.complier.answer import ComplierDetails
from ivsurv_core.models.complier.estimator import ComplierEstimator
from ivsurv_core.models.options import option
from ivsurv_core.notes import named, quoted
from ivsurv_core.regression.first_stage import FirstStage

MOST_QUANTILES = 200


@dataclass(frozen=True)
class ComplierDistributions(Model[ComplierDetails]):
    """The outcome's distribution among compliers, with and without treatment.

    The CDFs of the compliance classes maximise the binomial likelihood of `1{outcome <= t}`,
    averaged over the outcomes `t`, among all non-decreasing functions into [0, 1].
    """

    estimand: ClassVar[str] = "the compliers' cumulative incidence of the event of interest"
    card: ClassVar[Card] = Card(
        key="complier",
        title="Complier distributions",
        question=(
            "How did the treatment change the whole distribution, for those whom the instrument "
            "moved?"
        ),
        population="compliers, whose treatment follows the instrument",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "the treatment.",
            "No defiers: the instrument moves everybody's treatment the same way, or not at all.",
            "Censoring is unrelated to the duration, given the treatment, instrument and "
            "covariates.",
        ),
        citation=(
            "Lee, K., Bhattacharya, B. B., Qin, J. and Small, D. S. Nonparametric inference for "
            "distributional treatment effects in instrumental variable models. Working paper, "
            "University of Pennsylvania."
        ),
    )

    quantiles: Sequence[float] | None = option(
        None,
        "numbers",
        "Quantiles",
        "By default every twentieth, or a finer grid where censoring hides most of them.",
        between=(0, 1),
    )
    trim: float = option(
        0.01,
        "number",
        "Share trimmed from each tail",
        "The curves and tests leave out this share of the lowest and of the highest outcomes. "
        "Every row still counts.",
        between=(0, 0.5),
    )
    knots: int = option(
        200,
        "whole",
        "Knots",
        "The most outcomes at which the curves are estimated. More give finer steps, more slowly.",
        between=(9, 2001),
    )
    test_replicates: int = option(
        1000,
        "whole",
        "Replicates for the tests",
        "Drawn as if the treatment had no effect, after the ordinary bootstrap. 0 skips the tests.",
        between=(-1, MOST_REPLICATES + 1),
    )
    balance: bool = balance_option()

    def obstacle(self, sample: Sample) -> str | None:
        if self.quantiles is not None and len(self.quantiles) > MOST_QUANTILES:
            return f"{len(self.quantiles):,} quantiles are too many. Use {MOST_QUANTILES} at most."
        return (
            obstacles.timed_treatment(sample)
            or _not_binary(sample.treatments)
            or obstacles.too_small(sample)
            or obstacles.no_overlap(Adjustment.of(sample, self.balance), 2)
        )

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        adjustment = Adjustment.of(sample, self.balance)
        return adjustment.balanced_first_stages(adjustment.groups(2))

    def prepare(self, sample: Sample) -> Estimator[ComplierDetails]:
        adjustment = Adjustment.of(sample, self.balance)
        return ComplierEstimator(
            adjustment, self.quantiles, self.trim, self.knots, self.test_replicates
        )


def _not_binary(variables: Sequence[Variable]) -> str | None:
    need = "Compliers are defined by one treatment with two values"
    if len(variables) > 1:
        names = named(each.name for each in variables)
        return f"{need}, and there are {len(variables)} treatments, {names}. Keep one of them."
    if len(variables[0].levels) != 2:
        values = len(np.unique(variables[0].values))
        return (
            f"{need}, and {quoted(variables[0].name)} has {values:,}. Filter the rows to two of "
            "them, or cut the column in two."
        )
    return None

"""The options of `NonparametricIV`, and when it applies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model, balance_option
from ivsurv_core.models.discrete.cells import cell_obstacle, one_event_time
from ivsurv_core.models.nonparametric.answer import NonparametricDetails
from ivsurv_core.models.nonparametric.estimator import NonparametricEstimator
from ivsurv_core.models.options import option
from ivsurv_core.notes import quoted
from ivsurv_core.regression.first_stage import FirstStage

MOST_CAUSES = 20


@dataclass(frozen=True)
class NonparametricIV(Model[NonparametricDetails]):
    """Each cause's structural cumulative incidence, with no functional form.

    At each rank, the treatment levels' quantiles are the times at which every group of the
    instrument has reached that cumulative incidence.
    """

    estimand: ClassVar[str] = "the cumulative incidence of the cause in view"
    card: ClassVar[Card] = Card(
        key="nonparametric",
        title="Nonparametric IV and competing risks",
        question="How does the treatment shift each cause's incidence, with no functional form?",
        population="the whole population",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "the treatment.",
            "Rank invariance: whoever would be first to have this event untreated would also be "
            "first treated.",
            "Censoring is unrelated to the duration and its cause, given the treatment, "
            "instrument and covariates.",
        ),
        citation=(
            "Beyhum, J., Florens, J.-P. and Van Keilegom, I. (2021). A nonparametric instrumental "
            "approach to endogeneity in competing risks models. Working paper, KU Leuven."
        ),
    )

    quantiles: Sequence[float] | None = option(
        None,
        "numbers",
        "Quantiles",
        "The cumulative incidences at which effects are tabulated. By default, round values that "
        "fill the identified range.",
        between=(0, 1),
    )
    balance: bool = balance_option()

    def obstacle(self, sample: Sample) -> str | None:
        if len(sample.cause_labels) > MOST_CAUSES:
            return (
                f"{quoted(sample.roles.event)} has {len(sample.cause_labels)} causes, and this "
                f"model takes {MOST_CAUSES}. Merge the competing causes that are of no interest."
            )
        return (
            obstacles.negative_outcome(sample)
            or obstacles.timed_treatment(sample)
            or obstacles.too_small(sample)
            or cell_obstacle(sample, self.balance)
            or one_event_time(sample)
        )

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        adjustment = Adjustment.of(sample, self.balance, as_levels=True)
        return adjustment.balanced_first_stages(adjustment.groups())

    def prepare(self, sample: Sample) -> Estimator[NonparametricDetails]:
        adjustment = Adjustment.of(sample, self.balance, as_levels=True)
        return NonparametricEstimator(adjustment, self.quantiles)

"""The options of `QuantileIV`, and when it applies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model, balance_option
from ivsurv_core.models.options import option
from ivsurv_core.models.quantile.answer import QuantileDetails
from ivsurv_core.models.quantile.censoring import cell_obstacle
from ivsurv_core.models.quantile.estimator import QuantileEstimator, weighted_groups
from ivsurv_core.notes import quoted
from ivsurv_core.regression.first_stage import FirstStage


@dataclass(frozen=True)
class QuantileIV(Model[QuantileDetails]):
    """Each quantile `u` of the log duration is linear in the treatments and covariates.

    The coefficients solve `E[event / G(time-) * 1{log time <= regressors . beta} - u | W] = 0`,
    where `W` is the instruments and covariates and `G` the survival function of censoring.
    """

    estimand: ClassVar[str] = (
        "the time at which the cumulative incidence of the event of interest reaches each "
        "quantile, with rank invariance assumed for that cause"
    )
    card: ClassVar[Card] = Card(
        key="quantile",
        title="IV quantile regression",
        question="How much does the treatment lengthen or shorten short, typical and long spells?",
        population="the whole population",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "the treatment.",
            "Rank invariance: whoever would be quick untreated would also be quick treated.",
            "Each quantile of the log duration is linear in the treatment and covariates.",
            "Censoring is unrelated to the duration, given the treatment, instrument and "
            "covariates.",
        ),
        citation=(
            "Beyhum, J., Tedesco, L. and Van Keilegom, I. (2023). Instrumental variable quantile "
            "regression under random right censoring. Working paper, KU Leuven."
        ),
    )

    quantiles: Sequence[float] | None = option(
        None,
        "numbers",
        "Quantiles",
        "By default the deciles, or a finer grid where censoring hides most of them.",
        between=(0, 1),
    )
    moments: Literal["auto", "orthant", "linear"] = option(
        "auto",
        "choice",
        "Moments",
        "Orthant moments are the paper's; linear ones stay precise with many covariates. Auto "
        "takes orthants for up to two instruments and covariates in all.",
        choices=("auto", "orthant", "linear"),
    )
    censoring: Literal["auto", "pooled", "by-group"] = option(
        "auto",
        "choice",
        "Censoring weights",
        "Auto follows whatever the data show follow-up to depend on. Pooled weights are the "
        "paper's; by-group ones are found within the instrument and treatment groups.",
        choices=("auto", "pooled", "by-group"),
    )
    balance: bool = balance_option()

    def obstacle(self, sample: Sample) -> str | None:
        if reason := obstacles.not_one_duration(sample):
            return reason
        event_times = sample.time[sample.event & (sample.time > 0)]
        if not len(event_times) or event_times[0] == event_times[-1]:
            return (
                f"All {int(sample.event.sum()):,} events in {quoted(sample.roles.time)} are at 0 "
                "or at one time, so quantiles cannot differ. Record time more finely."
            )
        if self.censoring == "by-group" and (reason := cell_obstacle(sample)):
            return reason
        return obstacles.fixed_instrument(Adjustment.of(sample, self.balance))

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        adjustment = Adjustment.of(sample, self.balance)
        if (groups := weighted_groups(adjustment)) is not None:
            return adjustment.balanced_first_stages(groups)
        return adjustment.first_stages(adjustment.instruments)

    def prepare(self, sample: Sample) -> Estimator[QuantileDetails]:
        adjustment = Adjustment.of(sample, self.balance)
        return QuantileEstimator(adjustment, self.quantiles, self.moments, self.censoring)

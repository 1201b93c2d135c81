"""The options of `QuantileIV`, and when it applies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model
from ivsurv_core.models.options import option
from ivsurv_core.models.quantile.censoring import cell_obstacle
from ivsurv_core.models.quantile.estimator import QuantileEstimator
from ivsurv_core.notes import quoted


@dataclass(frozen=True)
class QuantileIV(Model):
    """Each quantile `u` of the log duration is linear in the treatments and covariates.

    The coefficients solve `E[event / G(time-) * 1{log time <= regressors . beta} - u | W] = 0`,
    where `W` is the instruments and covariates and `G` the survival function of censoring.
    """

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
            "Censoring is unrelated to the duration, the treatment and the covariates.",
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
    censoring: Literal["pooled", "by-group"] = option(
        "pooled",
        "choice",
        "Censoring weights",
        "Choose by-group if follow-up differs between the instrument or treatment groups.",
        choices=("pooled", "by-group"),
    )

    def obstacle(self, sample: Sample) -> str | None:
        if reason := obstacles.not_one_duration(sample):
            return reason
        event_times = sample.time[sample.event & (sample.time > 0)]
        if not len(event_times) or event_times[0] == event_times[-1]:
            return (
                f"All {int(sample.event.sum()):,} events in {quoted(sample.roles.time)} are at 0 "
                "or at one time, so quantiles cannot differ. Record time more finely."
            )
        return cell_obstacle(sample) if self.censoring == "by-group" else None

    def prepare(self, sample: Sample) -> Estimator:
        return QuantileEstimator(sample, self.quantiles, self.moments, self.censoring == "by-group")

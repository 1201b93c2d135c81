"""The options of `CoxIV`, and when it applies."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model
from ivsurv_core.models.cox.estimator import CoxEstimator
from ivsurv_core.models.cox.windows import window_obstacle
from ivsurv_core.models.discrete.cells import Cells, cell_obstacle, one_event_time
from ivsurv_core.models.options import option
from ivsurv_core.regression.first_stage import FirstStage, first_stages


@dataclass(frozen=True)
class CoxIV(Model):
    """The structural hazard is `baseline(t) * exp(regressors . beta)`.

    Each treatment level's distribution is first estimated with no functional form, given the
    covariates. Cox's partial likelihood is then fitted to proxy durations from those
    distributions, in which treatment is exogenous.
    """

    card: ClassVar[Card] = Card(
        key="cox",
        title="IV Cox regression",
        question="What is the causal hazard ratio?",
        population="the whole population",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "the treatment.",
            "Rank invariance: whoever would be quick untreated would also be quick treated.",
            "The treatment and covariates multiply the hazard by the same factor at all times.",
            "Censoring is unrelated to the duration, given the treatment, instrument and "
            "covariates.",
        ),
        citation=(
            "Tedesco, L., Beyhum, J. and Van Keilegom, I. Instrumental variable estimation of the "
            "proportional hazards model by presmoothing. Working paper, KU Leuven."
        ),
    )

    bandwidth: float | None = option(
        None,
        "number",
        "Bandwidth",
        "How far a window reaches along a numeric covariate, as a share of the rows, rounded to "
        "1/2, 1/3, 1/4 and so on. By default it narrows as rows and events grow.",
        between=(0.001, 1),
    )
    upper_rank: float | None = option(
        None,
        "number",
        "Upper rank",
        "Use only this share of spells, the shortest. By default, all that the data identify.",
        between=(0, 1),
    )
    ties: Literal["efron", "breslow"] = option(
        "efron",
        "choice",
        "Ties in ordinary Cox",
        "The rule for tied times in the naive comparison. Efron's is the more accurate.",
        choices=("efron", "breslow"),
    )
    proxies: Literal["deterministic", "random"] = option(
        "deterministic",
        "choice",
        "Proxies",
        "Deterministic proxies cover every rank. Random ones are the paper's: one draw for each "
        "row, which adds noise.",
        choices=("deterministic", "random"),
    )
    proxy_seed: int = option(
        1, "whole", "Seed of random proxies", "Used only with random proxies.", between=(-1, 2**32)
    )

    def obstacle(self, sample: Sample) -> str | None:
        return (
            obstacles.not_one_duration(sample)
            or obstacles.too_small(sample)
            or cell_obstacle(sample)
            or one_event_time(sample)
            or window_obstacle(sample, Cells.of(sample), self.bandwidth)
        )

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        return first_stages(Cells.of(sample).as_roles_of(sample))

    def prepare(self, sample: Sample) -> Estimator:
        seed = self.proxy_seed if self.proxies == "random" else None
        return CoxEstimator(sample, self.bandwidth, self.upper_rank, self.ties, seed)

"""The options of `TreatmentTiming`, and when it applies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.roles import as_tuple
from ivsurv_core.data.sample import Sample
from ivsurv_core.models import obstacles
from ivsurv_core.models.base import Card, Estimator, Model, balance_option
from ivsurv_core.models.options import option
from ivsurv_core.models.timing.answer import TimingDetails
from ivsurv_core.models.timing.estimator import TimingEstimator
from ivsurv_core.models.timing.families import FAMILIES, family_key
from ivsurv_core.models.timing.hazards import PHASES
from ivsurv_core.models.timing.instrument import timing_stage
from ivsurv_core.models.timing.problem import ends_treated
from ivsurv_core.notes import counted, quoted
from ivsurv_core.regression.first_stage import FirstStage

FEWEST_TIMES = 3  # one more than a hazard has parameters


@dataclass(frozen=True)
class TreatmentTiming(Model[TimingDetails]):
    """The hazard follows one member of a family until treatment starts, and another after.

    A row's residual is its structural cumulative hazard at the exit,
    `H0(start) + H1(time) - H1(start)`. The estimate makes the residuals as nearly unit
    exponential, and as nearly independent of the instrument, as it can.
    """

    card: ClassVar[Card] = Card(
        key="timing",
        title="Treatment timing",
        question="What happens to the hazard when treatment starts, and is earlier better?",
        population="the whole population",
        assumptions=(
            "The instrument is as good as random given the covariates, and acts only through "
            "when treatment starts.",
            "No anticipation: treatment changes nothing before it starts.",
            "Rank invariance: whoever would be quick untreated would be quick under any start.",
            "The hazards before and after treatment belong to the chosen family, and the one "
            "after does not depend on when treatment started. Covariates multiply both alike.",
            "Censoring is unrelated to the duration and the start, given the instrument and "
            "covariates.",
        ),
        citation=(
            "Beyhum, J., Centorrino, S., Florens, J.-P. and Van Keilegom, I. (2022). Instrumental "
            "variable estimation of dynamic treatment effects on a duration outcome. Working paper."
        ),
    )

    family: str = option(
        "weibull",
        "choice",
        "Family",
        "A Weibull hazard only rises or only falls. The other two can rise and then fall.",
        choices=tuple(FAMILIES),
    )
    compare: Sequence[str] = option(
        (),
        "choices",
        "Families to compare",
        "Each is fitted too, without intervals, for an overlay and a table of fit.",
        choices=tuple(FAMILIES),
    )
    balance: bool = balance_option()

    def __post_init__(self) -> None:
        for name in ("family", "compare"):
            given = as_tuple(getattr(self, name))
            if given and all(family_key(str(each)) in FAMILIES for each in given):
                object.__setattr__(self, name, tuple(dict.fromkeys(map(family_key, given))))
        super().__post_init__()

    def obstacle(self, sample: Sample) -> str | None:
        if sample.start is None:
            return (
                "No column says when treatment began. Choose one as the treatment start, or use a "
                "model for a treatment that is fixed from the outset."
            )
        if sample.has_competing_causes:
            return (
                f"{quoted(sample.roles.event)} has competing causes in "
                f"{counted(int((sample.cause > 1).sum()), 'row')}, which this model cannot use. "
                "Count them as events or as censored."
            )
        return (
            obstacles.too_small(sample)
            or _thin_phase(sample)
            or obstacles.fixed_instrument(Adjustment.of(sample, self.balance))
        )

    def first_stages(self, sample: Sample) -> list[FirstStage]:
        return [timing_stage(Adjustment.of(sample, self.balance))]

    def prepare(self, sample: Sample) -> Estimator[TimingDetails]:
        others = [FAMILIES[name] for name in self.compare if name != self.family]
        return TimingEstimator(Adjustment.of(sample, self.balance), FAMILIES[self.family], others)


def _thin_phase(sample: Sample) -> str | None:
    treated = ends_treated(sample)
    for phase, rows in zip(PHASES, (~treated, treated), strict=True):
        times = sample.time[sample.event & rows]
        distinct = len(np.unique(times))
        if len(times) < obstacles.FEWEST_EVENTS or distinct < FEWEST_TIMES:
            return (
                f"Going by {quoted(sample.roles.treatment_time)}, the data have "
                f"{counted(len(times), 'event')} {phase}, at {counted(distinct, 'distinct time')}. "
                f"The hazard {phase} needs at least {obstacles.FEWEST_EVENTS} events at "
                f"{FEWEST_TIMES} times. Check the start times, or use more data."
            )
    return None

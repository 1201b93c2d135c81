"""Which method suits the roles and the diagnostics, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.models.additive import AdditiveIV
from ivsurv_core.models.base import Model
from ivsurv_core.models.catalogue import MODELS
from ivsurv_core.models.complier import ComplierDistributions
from ivsurv_core.models.control_function import ControlFunction
from ivsurv_core.models.cox import CoxIV
from ivsurv_core.models.fitting import obstacle
from ivsurv_core.models.nonparametric import NonparametricIV
from ivsurv_core.models.quantile import QuantileIV
from ivsurv_core.models.quantile.remarks import FEWEST_TIED, HEAVY_TIE
from ivsurv_core.models.switching import TreatmentSwitching
from ivsurv_core.models.timing import TreatmentTiming
from ivsurv_core.survival.outcome import has_events

# Shares of rows with the event below which only the lowest quantiles are in reach.
RARE, FEW = 0.15, 0.3

# An instrument with more terms than this, such as judges, is best reduced to one score.
FEW_INSTRUMENT_TERMS = 4


class Reason(StrEnum):
    SWITCHING = (
        "Two randomised arms are compared, and people change treatment during follow-up. This "
        "method adjusts for that switching, with no immortal time and no model of who switches."
    )
    LATE_STARTS = (
        "Treatment starts at different times, and this method allows for that with any instrument."
    )
    LATE_ENTRY = (
        "Rows enter late, and this method counts each as at risk only from then. It needs no model "
        "of who gets which treatment, and lets the effect change over time."
    )
    LATE_STARTS_AND_MORE = (
        "Treatment starts at different times, and of the methods that allow for that, this one "
        "takes these data as they are, competing causes included."
    )
    COMPETING_CAUSES = (
        "There are competing causes, and this method gives each one's cumulative incidence with "
        "no functional form."
    )
    COMPETING_CAUSES_AND_DOSE = (
        "There are competing causes and the treatment is a dose, so this gives the effect of each "
        "unit on the cause-specific hazard."
    )
    NO_CENSORING = (
        "Nothing is censored, and the instrument and treatment are binary, so whole distributions "
        "can be estimated with no functional form."
    )
    UNEVEN_FOLLOW_UP = (
        "Follow-up is not the same for everyone, and this method uses all of each row's, however "
        "long."
    )
    CONFOUNDED_INSTRUMENT = (
        "The instrument goes with the covariates, and this method adjusts for any number of them."
    )
    MANY_LEVELS = (
        "The instrument has many levels, which this method reduces to one score with no bias from "
        "a row's own treatment."
    )
    RARE_EVENTS = (
        "Events are rare, so incidence curves say more than quantiles, and there are no "
        "covariates to model."
    )
    FEW_EVENTS = "Few rows reach the event, so a hazard ratio says more than quantiles do."
    TIED_TIMES = (
        "Many events share one recorded time, which distorts quantiles more than a hazard ratio."
    )
    HEAVY_WEIGHTS = (
        "It takes these roles as they are, and lets the effect differ between short and long "
        "spells. Its highest quantiles rest on a few heavily weighted events."
    )
    ORDINARY = (
        "It takes these roles as they are, lets the effect differ between short and long spells, "
        "and weights for censoring as the data call for."
    )


@dataclass(frozen=True)
class Advice:
    model: type[Model]
    reason: str


def advise(diagnosis: Diagnosis) -> Advice | None:
    """The first method, in order of preference, that applies; None if none does."""
    others = [(kind, "It is the first method that applies to these roles.") for kind in MODELS]
    for kind, reason in (*_preferences(diagnosis), *others):
        if obstacle(diagnosis.sample, kind()) is None:
            return Advice(kind, " ".join([reason, *_caveats(diagnosis)]))
    return None


def _caveats(diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis.strength.verdict == "problem":
        yield "But the instrument may be unrelated to the treatment, so no method can say much."


def _is_heavily_tied(sample: Sample) -> bool:
    """Whether the quantile model would warn of ties, and send the user to IV Cox."""
    _, share, tied = sample.heaviest_tie()
    events = sample.weights[sample.event].sum() / sample.weights.sum()
    return bool(share > HEAVY_TIE * events and tied >= FEWEST_TIED)


def _preferences(diagnosis: Diagnosis) -> list[tuple[type[Model], str]]:
    sample = diagnosis.sample
    adjustment, events = Adjustment.of(sample), sample.event.mean()
    is_uneven, is_confounded = adjustment.follow_up.is_uneven, adjustment.confounding.is_evident
    instrument_terms = len(terms_of(sample.instruments))
    is_binary = instrument_terms == 1 and sample.instruments[0].is_factor
    # The control function is not consistent for a treatment in categories.
    is_dose = not any(each.is_factor for each in sample.treatments)
    has_many_levels = instrument_terms > FEW_INSTRUMENT_TERMS
    cases: list[tuple[bool, type[Model], Reason]] = [
        (sample.is_timed, TreatmentSwitching, Reason.SWITCHING),
        (sample.is_timed, TreatmentTiming, Reason.LATE_STARTS),
        (sample.late_entry is not None, AdditiveIV, Reason.LATE_ENTRY),
        (sample.is_timed, AdditiveIV, Reason.LATE_STARTS_AND_MORE),
        (sample.has_competing_causes, NonparametricIV, Reason.COMPETING_CAUSES),
        (
            sample.has_competing_causes and is_dose,
            ControlFunction,
            Reason.COMPETING_CAUSES_AND_DOSE,
        ),
        (not sample.is_censored and is_binary, ComplierDistributions, Reason.NO_CENSORING),
        (is_uneven, CoxIV, Reason.UNEVEN_FOLLOW_UP),
        (is_uneven and is_dose, ControlFunction, Reason.UNEVEN_FOLLOW_UP),
        (has_many_levels and has_events(sample), CoxIV, Reason.MANY_LEVELS),
        (is_confounded and has_events(sample), CoxIV, Reason.CONFOUNDED_INSTRUMENT),
        (events < RARE and not sample.covariates, NonparametricIV, Reason.RARE_EVENTS),
        (events < FEW, CoxIV, Reason.FEW_EVENTS),
        (events < FEW and is_dose, ControlFunction, Reason.FEW_EVENTS),
        (has_events(sample) and _is_heavily_tied(sample), CoxIV, Reason.TIED_TIMES),
        (diagnosis.censoring.details.heavy_weights, QuantileIV, Reason.HEAVY_WEIGHTS),
        (True, QuantileIV, Reason.ORDINARY),
    ]
    return [(model, reason) for holds, model, reason in cases if holds]

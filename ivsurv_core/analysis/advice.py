"""Which method suits the roles and the diagnostics, and why."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import terms_of
from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.models.base import Model
from ivsurv_core.models.catalogue import MODELS
from ivsurv_core.models.fitting import obstacle
from ivsurv_core.notes import Note, warning

# Shares of rows with the event below which only the lowest quantiles are in reach.
RARE, FEW = 0.15, 0.3

# An instrument with more terms than this, such as judges, is best reduced to one score.
FEW_INSTRUMENT_TERMS = 4

REASONS = {
    "late starts": "Treatment starts at different times, and only this method allows for that.",
    "competing causes": "There are competing causes, and this method gives each one's cumulative "
    "incidence with no functional form.",
    "competing causes, a dose": "There are competing causes and the treatment is a dose, so this "
    "gives the effect of each unit on the cause-specific hazard.",
    "no censoring": "Nothing is censored, and the instrument and treatment are binary, so whole "
    "distributions can be estimated with no functional form.",
    "uneven follow-up": "Follow-up is not the same for everyone, and this method uses all of each "
    "row's, however long.",
    "confounded instrument": "The instrument goes with the covariates, and this method adjusts for "
    "any number of them.",
    "many levels": "The instrument has many levels, which this method reduces to one score with "
    "no bias from a row's own treatment.",
    "rare events, no covariates": "Events are rare, so incidence curves say more than quantiles, "
    "and there are no covariates to model.",
    "few events": "Few rows reach the event, so a hazard ratio says more than quantiles do.",
    "heavy weights": "It takes these roles as they are, and lets the effect differ between short "
    "and long spells. Its highest quantiles rest on a few heavily weighted events.",
    "ordinary": "It takes these roles as they are, lets the effect differ between short and long "
    "spells, and weights for censoring as the data call for.",
}


@dataclass(frozen=True)
class Advice:
    model: type[Model]
    reason: str


def advise(diagnosis: Diagnosis) -> Advice | None:
    """The first method, in order of preference, that applies; None if none does."""
    sample, by_key = diagnosis.sample, {kind.card.key: kind for kind in MODELS}
    preferred = [(by_key[key], reason) for key, reason in _preferences(diagnosis)]
    others = [(kind, "It is the first method that applies to these roles.") for kind in MODELS]
    for kind, reason in (*preferred, *others):
        if obstacle(sample, kind()) is None:
            return Advice(kind, " ".join([reason, *_caveats(diagnosis)]))
    return None


def _caveats(diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis["strength"].verdict == "problem":
        yield "But the instrument may be unrelated to the treatment, so no method can say much."


def _preferences(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    sample = diagnosis.sample
    adjustment, events = Adjustment.of(sample), sample.event.mean()
    is_uneven, is_confounded = adjustment.follow_up.is_uneven, adjustment.confounding.is_evident
    instrument_terms = len(terms_of(sample.instruments))
    is_binary = instrument_terms == 1 and sample.instruments[0].is_factor
    # The control function is not consistent for a treatment in categories.
    is_dose = not any(each.is_factor for each in sample.treatments)
    cases = [
        (sample.start is not None, "timing", "late starts"),
        (sample.has_competing_causes, "nonparametric", "competing causes"),
        (sample.has_competing_causes and is_dose, "control_function", "competing causes, a dose"),
        (not sample.is_censored and is_binary, "complier", "no censoring"),
        (is_uneven, "cox", "uneven follow-up"),
        (is_uneven and is_dose, "control_function", "uneven follow-up"),
        (
            instrument_terms > FEW_INSTRUMENT_TERMS and bool(sample.roles.event),
            "cox",
            "many levels",
        ),
        (is_confounded and bool(sample.roles.event), "cox", "confounded instrument"),
        (events < RARE and not sample.covariates, "nonparametric", "rare events, no covariates"),
        (events < FEW, "cox", "few events"),
        (events < FEW and is_dose, "control_function", "few events"),
        (diagnosis["censoring"].facts["heavy_weights"], "quantile", "heavy weights"),
        (True, "quantile", "ordinary"),
    ]
    return [(key, REASONS[case]) for holds, key, case in cases if holds]


def carried_warnings(diagnosis: Diagnosis, without: Container[str] = ()) -> list[Note]:
    """The diagnostics' cautions and problems that no model has already put right."""
    return [
        warning(f"Diagnostics, {check.title.lower()}: {check.sentence}")
        for check in diagnosis.checks
        if check.verdict in ("caution", "problem")
        and check.key not in without
        and not check.is_adjusted_for
    ]

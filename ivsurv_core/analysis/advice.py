"""Which method suits the roles and the diagnostics, and why."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from ivsurv_core.diagnostics import Diagnosis
from ivsurv_core.models.base import Model
from ivsurv_core.models.catalogue import MODELS
from ivsurv_core.models.fitting import obstacle
from ivsurv_core.notes import Note, named, warning

# Shares of rows with the event below which only the lowest quantiles are in reach.
RARE, FEW = 0.15, 0.3

REASONS = {
    "late starts": "Treatment starts at different times, and only this method allows for that.",
    "competing causes": "There are competing causes, and only this method keeps them apart.",
    "no censoring": "Nothing is censored, and the instrument and treatment are binary, so whole "
    "distributions can be estimated with no functional form.",
    "uneven follow-up": "The diagnostics find that follow-up is not the same for everyone, which "
    "this method allows for.",
    "uneven follow-up, no better method": "It takes these roles as they are. Follow-up differs "
    "between groups, so consider censoring weights by group in its options.",
    "rare events, no covariates": "Events are rare, so incidence curves say more than quantiles, "
    "and there are no covariates to model.",
    "few events": "Few rows reach the event, so a hazard ratio says more than quantiles do.",
    "heavy weights": "It takes these roles as they are, and lets the effect differ between short "
    "and long spells. Its highest quantiles rest on a few heavily weighted events.",
    "ordinary": "It takes these roles as they are, lets the effect differ between short and long "
    "spells, and no check speaks against its censoring weights.",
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
            return Advice(kind, " ".join([reason, *_caveats(diagnosis, kind)]))
    return None


def _caveats(diagnosis: Diagnosis, kind: type[Model]) -> Iterator[str]:
    if diagnosis["strength"].verdict == "problem":
        yield "But the instrument may be unrelated to the treatment, so no method can say much."
    if (imbalanced := diagnosis["balance"].facts["imbalanced"]) and not kind.takes_covariates:
        yield (
            f"It cannot adjust for {named(imbalanced)}, in which the instrument groups differ, so "
            "filter to rows that are alike in that."
        )


def _preferences(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    sample = diagnosis.sample
    censoring = diagnosis["censoring"].facts
    uneven = censoring.get("depends_on_instrument") or censoring.get("depends_on_treatment")
    by_covariates = censoring.get("depends_on_covariates")
    events = sample.event.mean()
    cases = [
        (sample.start is not None, "timing", "late starts"),
        (sample.has_competing_causes, "nonparametric", "competing causes"),
        (not sample.is_censored, "complier", "no censoring"),
        (uneven or by_covariates, "cox", "uneven follow-up"),
        (uneven, "complier", "uneven follow-up"),
        (uneven or by_covariates, "control_function", "uneven follow-up"),
        (uneven or by_covariates, "quantile", "uneven follow-up, no better method"),
        (events < RARE and not sample.covariates, "nonparametric", "rare events, no covariates"),
        (events < FEW, "cox", "few events"),
        (events < FEW, "control_function", "few events"),
        (diagnosis["censoring"].verdict == "caution", "quantile", "heavy weights"),
        (True, "quantile", "ordinary"),
    ]
    return [(key, REASONS[case]) for holds, key, case in cases if holds]


def carried_warnings(diagnosis: Diagnosis, without: Container[str] = ()) -> list[Note]:
    """The diagnostics' cautions and problems, to stand beside a result."""
    return [
        warning(f"Diagnostics, {check.title.lower()}: {check.sentence}")
        for check in diagnosis.checks
        if check.verdict in ("caution", "problem") and check.key not in without
    ]

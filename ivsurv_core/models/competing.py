"""What the models share when causes compete: the estimand in words, and incidence curves."""

from collections.abc import Sequence

from ivsurv_core.data.sample import Sample
from ivsurv_core.models.base import Model
from ivsurv_core.models.tidy import OPPOSITE, Rows
from ivsurv_core.notes import Note, info, named, quoted

CAUSE_SPECIFIC = (
    "the effect on the cause-specific hazard: the rate of the event among those with no exit of "
    "any kind yet"
)


def competing_notes(sample: Sample, model: Model) -> list[Note]:
    if not sample.has_competing_causes:
        return []
    others = sample.cause_labels[1:]
    return [
        info(
            f"In {quoted(sample.roles.event)}, {named(others)} "
            f"{'competes' if len(others) == 1 else 'compete'} with "
            f"{quoted(sample.cause_labels[0])}. The estimand is {model.estimand}."
        )
    ]


def with_incidence(sample: Sample, curves: Sequence[Rows]) -> list[Rows]:
    """`curves`, and where causes compete also the incidence: one minus each survival curve."""
    incidences = [
        rows | {"curve": "incidence"} | {end: 1 - rows[other] for end, other in OPPOSITE.items()}
        for rows in curves
        if sample.has_competing_causes and rows["curve"] == "survival"
    ]
    return [*curves, *incidences]

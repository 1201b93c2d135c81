"""The effect that `AdditiveIV` leads with, and what else it reports."""

from dataclasses import dataclass

import pandas as pd

from ivsurv_core.data.sample import Sample
from ivsurv_core.details import Details
from ivsurv_core.models.additive.equation import Centred
from ivsurv_core.models.effect import Effect


@dataclass(frozen=True, eq=False, kw_only=True)
class AdditiveDetails(Details):
    first_time: float  # from which the effect is counted
    last_time: float
    centring: Centred
    changes_over_time: bool  # the test of a constant effect rejects


def constant_effect(sample: Sample, estimates: pd.DataFrame, groups: tuple[str, ...]) -> Effect:
    treatment = sample.treatments[0]
    reference, group = groups if treatment.is_factor else ("", "")
    unit = "events per person and unit of time"
    if sample.time_unit:
        unit = f"events per person-{sample.time_unit.removesuffix('s')}"
    return Effect.of(
        estimates,
        "cause-specific hazard difference" if sample.has_competing_causes else "hazard difference",
        unit=unit,
        term=treatment.terms[0],
        group=group,
        reference=reference,
    )

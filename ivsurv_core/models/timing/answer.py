"""The effects that `TreatmentTiming` leads with, and what else it reports."""

from dataclasses import dataclass
from typing import Annotated

import pandas as pd

from ivsurv_core.data.sample import Sample
from ivsurv_core.details import Details, TableTitle
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.timing.hazards import NEVER
from ivsurv_core.models.timing.view import group_name


@dataclass(frozen=True, eq=False, kw_only=True)
class TimingDetails(Details):
    family: str
    highest_rank: float  # up to which the distance is taken
    central_rank: float  # the median, or the highest round rank if that is lower
    follow_up: float  # infinite if nothing is censored
    instrument_blocks: int
    fails_fit_check: bool
    family_fits: Annotated[pd.DataFrame | None, TableTitle("Fit of each family")]
    ranges: Annotated[pd.DataFrame, TableTitle("Range of the fit")]  # group, extrapolated after


def effects(
    sample: Sample, curves: pd.DataFrame, rank: float, start: float, is_identified: bool
) -> list[Effect]:
    """The change in the quantile at `rank` from starting at once, and from starting at `start`."""
    rows = curves[(curves["curve"] == "quantile_effect") & (curves["x"] == rank)]
    if not is_identified:
        rows = rows[rows["method"] != "iv"]
    return [
        Effect.of(
            rows[rows["group"] == group],
            "quantile difference",
            unit=sample.time_unit or "",
            term=sample.treatments[0].terms[0],
            group=group,
            reference=group_name(NEVER),
            quantile=rank,
        )
        for group in dict.fromkeys([group_name(0.0), group_name(start)])
    ]

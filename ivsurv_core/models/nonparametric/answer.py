"""The effects that `NonparametricIV` leads with, and what else it reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.data.sample import Variable
from ivsurv_core.details import Details
from ivsurv_core.models.effect import Effect

MOST_IN_HEADLINE = 3  # levels besides the reference
HEADLINE_SHARE = 0.8  # of the identified times: late, but clear of the ragged end


@dataclass(frozen=True, eq=False, kw_only=True)
class NonparametricDetails(Details):
    identified_rank: float  # the cumulative incidence up to which effects are identified
    ended_by: str  # what ends that range
    last_time: float  # at which every level's incidence is identified
    cushion: float


def effects(treatment: Variable, curves: pd.DataFrame) -> list[Effect]:
    """Each level's change in the cumulative incidence, at one late time."""
    reference, *levels = treatment.levels
    time = _headline_time(treatment, curves)
    rows = curves[(curves["curve"] == "incidence_effect") & (curves["x"] == time)]
    points = rows[["method", "group"]].join(100 * rows[["estimate", "lower", "upper"]])
    return [
        Effect.of(
            points[points["group"] == level],
            "risk difference",
            unit="percentage points",
            term=term,
            group=level,
            reference=reference,
            time=time,
        )
        for term, level in zip(treatment.terms, levels, strict=True)
    ]


def _headline_time(treatment: Variable, curves: pd.DataFrame) -> float | None:
    """A late time at which the headline's levels are all identified, and some event has come."""
    incidence = curves[(curves["curve"] == "incidence") & (curves["method"] == "iv")]
    by_level = incidence.pivot(index="x", columns="group", values="estimate")
    known = by_level[list(treatment.levels[: MOST_IN_HEADLINE + 1])].dropna()
    times = known.index[known.sum(axis=1) > 0].to_numpy()
    if not len(times):
        return None
    later = np.searchsorted(times, HEADLINE_SHARE * times[-1] * (1 + 1e-9))
    return float(times[max(later - 1, 0)])

"""The effects that `QuantileIV` leads with, and what else it reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.details import Details
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.profile import Arms


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileDetails(Details):
    moments: str  # "orthant" or "linear"
    lowest_identified_quantile: float  # NaN if there is none
    highest_identified_quantile: float


def nearest_to_median(ranks: FloatArray) -> float:
    return float(ranks[np.argmin(np.abs(ranks - 0.5).round(9))])


def effects(sample: Sample, arms: Arms, curves: pd.DataFrame) -> list[Effect]:
    """Each arm's time ratio, at the identified quantile that is nearest to the median."""
    ratios = curves[curves["curve"] == "time_ratio"]
    known = ratios.loc[(ratios["method"] == "iv") & ratios["estimate"].notna(), "x"].to_numpy()
    rank = nearest_to_median(known) if len(known) else None
    compared = list(zip(arms.labels[1:], arms.rows[1:], strict=True))
    if len(sample.treatments) == 1 and not sample.treatments[0].is_factor:
        compared = compared[-1:]  # of a dose's quartiles, the widest contrast says the most
    terms = terms_of(sample.treatments)
    return [
        Effect.of(
            ratios[(ratios["x"] == rank) & (ratios["group"] == label)],
            "time ratio",
            null=1.0,
            term=terms[int(np.argmax(row != arms.rows[0]))],
            group=label,
            reference=arms.labels[0],
            quantile=rank,
        )
        for label, row in compared
    ]

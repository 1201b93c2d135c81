"""The IV, naive and intention-to-treat answers to each contrast, on the headline's scale."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ivsurv_core.models import tidy
from ivsurv_core.models.effect import Effect
from ivsurv_core.models.fitting import DEFAULT_BOOTSTRAP
from ivsurv_core.models.result import Result
from ivsurv_core.output.findings import Findings

# The scales that are read from a curve, with the factor from the curve's unit to the effect's.
CURVES = {
    "time ratio": ("time_ratio", 1),
    "risk difference": ("incidence_effect", 100),
    "quantile difference": ("quantile_effect", 1),
}


@dataclass(frozen=True)
class Estimate:
    method: str  # such as "IV"
    value: float
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    pieces: tuple[tuple[float, float], ...] | None = None  # a robust set, in place of an interval
    remark: str = ""  # for the table's notes


def estimates_of(findings: Findings, effect: Effect) -> list[Estimate]:
    result = findings.result
    level = (result.bootstrap or DEFAULT_BOOTSTRAP).level

    def with_p_value(method: str, value: float, lower: float, upper: float) -> Estimate:
        return Estimate(
            method, value, lower, upper, p_value(value, lower, upper, effect.null, level)
        )

    estimates = [with_p_value("IV", effect.estimate, effect.lower, effect.upper)]
    if not math.isnan(effect.naive):
        estimates.append(with_p_value("Naive", effect.naive, *naive_interval(result, effect)))
    return estimates


def p_value(estimate: float, lower: float, upper: float, null: float, level: float) -> float:
    """The two-sided p-value that an interval implies, so that the two never disagree.

    The estimate is taken as normal, on the log scale for a ratio. Its standard error is
    |estimate - limit| / z, with the limit on the side of no effect, which allows for skew.
    """
    values = np.array([estimate, lower, upper])
    with np.errstate(divide="ignore"):
        estimate, lower, upper = np.log(values) if null == 1 else values - null
    if not math.isfinite(estimate):
        return math.nan
    margin = estimate - lower if estimate > 0 else upper - estimate
    if not 0 < margin < math.inf or not lower <= estimate <= upper:
        return math.nan
    z = special.ndtri((1 + level) / 2) * abs(estimate) / margin
    return float(2 * special.ndtr(-z))


def naive_interval(result: Result, effect: Effect) -> tuple[float, float]:
    """From the tidy row that `effect.naive` was taken from. NaN if there is none."""
    rows = _rows_on_scale(result, effect)
    rows = rows[(rows["method"] == "naive") & np.isclose(rows["estimate"], effect.naive, 1e-9, 0)]
    if not len(rows):
        return math.nan, math.nan
    return float(rows["lower"].iloc[0]), float(rows["upper"].iloc[0])


def _rows_on_scale(result: Result, effect: Effect) -> pd.DataFrame:
    if effect.scale in CURVES:
        name, factor = CURVES[effect.scale]
        curves, place = result.curves, effect.time if effect.quantile is None else effect.quantile
        rows = curves[(curves["curve"] == name) & (curves["group"] == effect.group)]
        rows = rows[rows["x"] == place]
        return rows[["method"]].join(factor * rows[["estimate", "lower", "upper"]])
    if effect.null != 1:
        return result.estimates
    ratios = result.tables.get("hazard_ratios", tidy.exponentiated(result.estimates))
    return ratios[ratios["term"] == effect.term]

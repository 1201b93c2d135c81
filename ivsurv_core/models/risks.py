"""The summaries that clinicians quote: risks at a time, and restricted mean survival (RMST)."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.errors import ModelError
from ivsurv_core.inference.draws import Draws
from ivsurv_core.notes import number

RISK_COLUMNS = ("measure", "group", "time", "estimate", "lower", "upper")
NO_RISKS = (
    "This result has no risks: that needs a time to an event, and curves that are identified from "
    "the start. In quantile regression, keep the default quantiles."
)
DEFAULT_SHARE = 0.8  # of the identified times: late, but clear of the ragged end
HIGH_RISK = 0.75


@dataclass(frozen=True, eq=False)
class RiskCurve:
    """One treatment level's chance of having had the event. It is 0 at `origin`."""

    group: str
    times: FloatArray
    risk: Draws  # its point is NaN where it is not identified
    is_step: bool = False  # or else it is straight between `times`
    origin: float = 0.0

    @classmethod
    def of_survival(
        cls, group: str, times: FloatArray, survival: Draws, is_step: bool = False
    ) -> "RiskCurve":
        return cls(group, times, survival.map(lambda stack: 1 - stack), is_step)

    @property
    def end(self) -> float:
        """The last time up to which it is identified throughout."""
        known = np.logical_and.accumulate(np.isfinite(self.risk.point))
        return float(self.times[known].max(initial=self.origin))

    def at(self, time: float) -> tuple[Draws, Draws]:
        """The risk at `time`, and the mean time without the event from `origin` until then."""
        knots = np.append(self.origin, self.times)
        after = int(np.searchsorted(knots, time, side="right"))
        spans = np.diff(np.append(knots[:after], time))

        def risk_and_mean(stack: FloatArray) -> FloatArray:
            risks = np.column_stack([np.zeros(len(stack)), np.clip(stack, 0, 1)])
            # A replicate that left the identified range has no RMST, only a side for its risk.
            before = np.where(np.isinf(stack), np.nan, risks[:, 1:])[:, : after - 1]
            before, last = np.column_stack([risks[:, 0], before]), risks[:, after - 1]
            if self.is_step:
                return np.column_stack([last, (1 - before) @ spans])
            if spans[-1] > 0:
                share = spans[-1] / (knots[after] - knots[after - 1])
                last = last + share * (risks[:, after] - last)
            middles = (before + np.column_stack([before[:, 1:], last])) / 2
            return np.column_stack([last, (1 - middles) @ spans])

        both = self.risk.map(risk_and_mean)
        return both[0], both[1]


def identified_span(curves: Sequence[RiskCurve]) -> tuple[float, float] | None:
    """The times at which the levels can be compared; None if there are none."""
    if len(curves) < 2:
        return None
    origin, end = max(each.origin for each in curves), min(each.end for each in curves)
    return (origin, end) if end > origin else None


def default_time(curves: Sequence[RiskCurve]) -> float:
    """A round time, late in their span, but before nearly everybody has had the event."""
    origin, end = max(each.origin for each in curves), min(each.end for each in curves)
    crowded = [each.times[(each.risk.point > HIGH_RISK) & (each.times > origin)] for each in curves]
    time = min([origin + DEFAULT_SHARE * (end - origin), *np.concatenate(crowded)])
    step = 10.0 ** math.floor(math.log10((time - origin) / 2))
    return float(f"{step * math.floor(time / step):.12g}")


def risk_table(curves: Sequence[RiskCurve], time: float | None) -> pd.DataFrame:
    """Each level's risk and RMST, and the contrasts with the first, which is the reference."""
    span = identified_span(curves)
    if span is None:
        raise ModelError(NO_RISKS)
    time = default_time(curves) if time is None else time
    if not isinstance(time, numbers.Real) or not span[0] < float(time) <= span[1]:
        raise ModelError(
            f"The time is {time!r}. Use one above {number(span[0])} and at most {span[1]:.6g}, "
            "where the curves that the data identify end."
        )
    values = [each.at(float(time)) for each in curves]
    (base_risk, base_mean), rows = values[0], []
    for position, (curve, (risk, mean)) in enumerate(zip(curves, values, strict=True)):
        measures = {"risk": risk, "RMST": mean}
        if position:
            measures["risk difference"] = risk.map(np.subtract, base_risk)
            measures["risk ratio"] = risk.map(np.divide, base_risk)
            measures["RMST difference"] = mean.map(np.subtract, base_mean)
        for measure, draws in measures.items():
            ends = (float(each) for each in (draws.point, *draws.interval()))
            rows.append((measure, curve.group, float(time), *ends))
    order = ["risk", "risk difference", "risk ratio", "RMST", "RMST difference"]
    rows.sort(key=lambda row: order.index(row[0]))
    return pd.DataFrame(rows, columns=list(RISK_COLUMNS))

"""What a Kaplan-Meier chart shows besides its curves: numbers at risk and censoring marks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.groups import members

# Marks closer than this share of the time axis would print as one.
MARK_SPACING = 1 / 150


@dataclass(frozen=True, eq=False)
class AtRisk:
    """Each group's rows, unweighted. Only the counts are ever shown or written."""

    exits: Mapping[str, FloatArray] = field(repr=False)  # ascending
    late_entries: Mapping[str, FloatArray] = field(repr=False)  # ascending; empty if none
    times: tuple[float, ...] = ()  # by default, the ticks of the axis
    scale: float = 1.0  # from the data's unit of time to the chart's

    @classmethod
    def of(cls, sample: Sample, groups: Variable) -> "AtRisk":
        entry = sample.late_entry
        exits, entries = {}, {}
        for label, rows in members(groups):
            exits[label] = sample.time[rows]
            entries[label] = np.empty(0) if entry is None else np.sort(entry[rows])
        return cls(exits, entries)

    def counts(self, times: FloatArray) -> dict[str, list[int]]:
        """The rows that had entered by each time, and had not left before it."""
        # A change of unit must not move an exit at that very time to just before it.
        moments = np.asarray(times, dtype=float) / self.scale
        slack = 1e-12 * np.abs(moments)
        counts = {}
        for group, exits in self.exits.items():
            entries = self.late_entries[group]
            gone = np.searchsorted(exits, moments - slack)
            to_come = len(entries) - np.searchsorted(entries, moments + slack, side="right")
            counts[group] = (len(exits) - gone - to_come).tolist()
        return counts


def censoring_marks(sample: Sample, groups: Variable, curves: pd.DataFrame) -> pd.DataFrame:
    """Columns group, x and estimate: the places on the curves where rows were censored."""
    spacing = MARK_SPACING * (float(np.ptp(curves["x"])) or 1.0)
    marks = []
    for label, rows in members(groups):
        curve = curves[curves["group"] == label]
        times = sample.time[rows & (sample.cause == 0)]
        times = times[np.unique(np.floor(times / spacing), return_index=True)[1]]
        steps = np.maximum(np.searchsorted(curve["x"], times, side="right") - 1, 0)
        heights = curve["estimate"].to_numpy()[steps]
        marks.append(pd.DataFrame({"group": label, "x": times, "estimate": heights}))
    return pd.concat(marks, ignore_index=True)

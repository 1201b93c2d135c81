"""Pointwise intervals for Kaplan-Meier curves and their medians, from lifelines."""

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.check import ERROR_RATE
from ivsurv_core.diagnostics.groups import members
from ivsurv_core.survival.outcome import has_events


def greenwood_applies(sample: Sample, weights: FloatArray) -> bool:
    """Greenwood's variance is for a duration with one cause, in independent, unweighted rows."""
    is_duration = has_events(sample) and sample.time[0] >= 0 and not sample.has_competing_causes
    return bool(is_duration and sample.clusters is None and np.ptp(weights) == 0)


def intervals(
    sample: Sample, groups: Variable, points: pd.DataFrame, since: float | None = None
) -> tuple[pd.DataFrame, FloatArray]:
    """The curves' `points` with `lower` and `upper`, and the interval of each group's median.

    They are Greenwood's intervals on the log-log scale. An end of a median's interval is infinite
    if its curve never falls to one half. With late entry, they are for those with no event by
    `since`.
    """
    # Imported here, so that only those who run the checks wait for it.
    from lifelines import KaplanMeierFitter
    from lifelines.utils import median_survival_times

    curves, medians = [], []
    for label, rows in members(groups):
        entry = None
        if since is not None and sample.late_entry is not None:
            rows = rows & (sample.time > since)
            entry = np.maximum(sample.late_entry[rows], since)
        own = points[points["group"] == label]
        if not rows.any():
            curves.append(own)
            medians.append(np.full(2, np.nan))
            continue
        # lifelines changes NumPy's error settings, and this context puts them back.
        with np.errstate(divide="ignore", invalid="ignore"):
            fitted = KaplanMeierFitter(ERROR_RATE).fit(
                sample.time[rows], sample.event[rows], entry=entry
            )
        limits = fitted.confidence_interval_.reindex(own["x"], method="ffill")
        lower, upper = limits.to_numpy().T
        curves.append(own.assign(lower=lower, upper=upper))
        medians.append(median_survival_times(fitted.confidence_interval_).to_numpy()[0])
    return pd.concat(curves), np.array(medians)

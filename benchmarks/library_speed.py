"""Seconds for one fit by our own code and by the libraries, on simulated durations."""

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, KaplanMeierFitter
from statsmodels.duration.hazard_regression import PHReg

from benchmarks.common import seconds
from ivsurv_core.survival.cox import fit_cox
from ivsurv_core.survival.risk_sets import RiskSets

SIZES = (20_000, 1_000_000)
MOST_FOR_LIBRARY_COX = 20_000


def timings(rows: int) -> dict[str, float]:
    random = np.random.default_rng(0)
    time, weights = np.sort(random.exponential(100, rows)).round(3), np.ones(rows)
    event, offered = random.random(rows) < 0.8, random.integers(2, size=(rows, 1)).astype(float)
    frame = pd.DataFrame({"time": time, "event": event, "offered": offered[:, 0]})
    fits = {
        "Kaplan-Meier, ours": lambda: RiskSets.of(time, event).kaplan_meier(weights),
        "Kaplan-Meier, lifelines": lambda: KaplanMeierFitter().fit(time, event),
        "Cox, ours": lambda: fit_cox(time, event, offered, weights),
    }
    if rows <= MOST_FOR_LIBRARY_COX:
        fits["Cox, lifelines"] = lambda: CoxPHFitter().fit(frame, "time", "event")
        fits["Cox, statsmodels"] = lambda: PHReg(time, offered, event, ties="efron").fit()
    return {name: seconds(fit, repeats=2) for name, fit in fits.items()}


if __name__ == "__main__":
    print(pd.DataFrame({f"{rows:,} rows": timings(rows) for rows in SIZES}).round(4))

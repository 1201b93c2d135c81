"""Seconds for TreatmentSwitching: a fit with its confidence sets, and 500 replicates."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from lifelines.statistics import logrank_test
from scipy import optimize

from benchmarks.common import seconds, show
from ivsurv_core import Bootstrap, Sample, TreatmentSwitching, fit
from ivsurv_core.simulation.switching import SwitchingTrial

DESIGN, MODEL = SwitchingTrial(), TreatmentSwitching()


def baseline(sample: Sample) -> float:
    """Psi alone, by a general minimiser of lifelines' log-rank statistic."""
    time_on, arm = np.maximum(sample.time - sample.start, 0), sample.instruments[0].values > 0

    def statistic(psi: float) -> float:
        time = sample.time + time_on * np.expm1(psi)
        limit = np.where(arm, np.inf, sample.cutoff * min(1, np.exp(psi)))
        time, seen = np.minimum(time, limit), sample.event & (time <= limit)
        return logrank_test(time[arm], time[~arm], seen[arm], seen[~arm]).test_statistic

    return optimize.minimize_scalar(statistic, bounds=(-2, 2)).x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000, 10_000, 100_000])
    table = []
    for rows in parser.parse_args().rows:
        sample = DESIGN.sample(rows, np.random.default_rng(1))
        table.append({"rows": rows, "seconds": seconds(partial(fit, sample, MODEL, None))})
    show("One fit, with and without recensoring, and two sensitivity analyses", pd.DataFrame(table))
    sample = DESIGN.sample(1000, np.random.default_rng(1))
    taken = seconds(partial(fit, sample, MODEL, Bootstrap()), 2)
    show("500 replicates of 1,000 rows", pd.DataFrame({"seconds": [taken]}))


if __name__ == "__main__":
    main()

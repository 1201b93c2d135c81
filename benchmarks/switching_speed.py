"""Seconds for TreatmentSwitching: a fit with its confidence sets, and 500 replicates."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import seconds, show
from ivsurv_core import Bootstrap, TreatmentSwitching, fit
from ivsurv_core.simulation.switching import SwitchingTrial

DESIGN, MODEL = SwitchingTrial(), TreatmentSwitching()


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

"""Seconds for `diagnose`, by the number of rows."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import seconds, show
from ivsurv_core.diagnostics import diagnose
from ivsurv_core.simulation.faults import FaultyTrial

DESIGNS = {
    "two arms": FaultyTrial(),
    "three arms, clusters, weights": FaultyTrial(arms=3, clustered=True, weighted=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000, 10_000, 100_000, 1_000_000])
    table = []
    for rows in parser.parse_args().rows:
        samples = {name: each.sample(rows, np.random.default_rng(1)) for name, each in DESIGNS.items()}
        repeats = 3 if rows <= 100_000 else 1
        times = {name: seconds(partial(diagnose, each), repeats) for name, each in samples.items()}
        table.append({"rows": rows, **times})
    show("Seconds for every check", pd.DataFrame(table))


if __name__ == "__main__":
    main()

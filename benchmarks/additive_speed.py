"""Seconds for a point estimate on a simulated biobank with late entry and 12 covariates.

Each fit has a new sample, so its time includes the adjustment for covariates.
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import ivsurv_core as iv
from benchmarks.common import show
from ivsurv_core.simulation.additive import Biobank

DESIGN = Biobank(covariates=12)
MODELS = {
    "AdditiveIV": iv.AdditiveIV(),
    "ControlFunction, Cox": iv.ControlFunction(),
    "ControlFunction, additive": iv.ControlFunction("additive"),
}


def one_fit(frame: pd.DataFrame, model: iv.AdditiveIV | iv.ControlFunction) -> dict[str, float]:
    sample = iv.make_sample(frame, DESIGN.roles)
    tracemalloc.start()
    began, cpu = time.perf_counter(), time.process_time()
    iv.fit(sample, model, None)
    taken = {"seconds": time.perf_counter() - began, "CPU seconds": time.process_time() - cpu}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {**taken, "peak GB allocated": peak / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 500_000])
    for model in MODELS.values():
        one_fit(DESIGN.draw(2000, np.random.default_rng(1)), model)  # compiles
    for rows in parser.parse_args().rows:
        frame = DESIGN.draw(rows, np.random.default_rng(1))
        table = [{"model": name, **one_fit(frame, model)} for name, model in MODELS.items()]
        show(f"{rows:,} rows", pd.DataFrame(table), 2)


if __name__ == "__main__":
    main()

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
from ivsurv_core.arrays import FloatArray
from ivsurv_core.simulation.additive import Biobank

DESIGN, MODEL = Biobank(covariates=12), iv.AdditiveIV()
MODELS = {
    "AdditiveIV": MODEL,
    "ControlFunction, Cox": iv.ControlFunction(),
    "ControlFunction, additive": iv.ControlFunction("additive"),
}


def baseline(sample: iv.Sample) -> FloatArray:
    """The recursion as it is written, which visits every row at every event time."""
    controls, dose = sample.matrix(sample.covariates, intercept=True), sample.treatments[0].values
    score = sample.instruments[0].values
    residual = score - controls @ np.linalg.lstsq(controls, score)[0]
    cumulative = [0.0]
    for now in np.unique(sample.time[sample.cause > 0]):
        weights = np.exp(cumulative[-1] * dose) * ((sample.late_entry < now) & (now <= sample.time))
        centred = weights * (residual - np.average(residual, weights=weights))
        ended, denominator = (sample.time == now) & (sample.cause > 0), centred @ dose
        step = centred @ ended / denominator if denominator > 1 else 0.0
        cumulative.append(cumulative[-1] + step)
    return np.array(cumulative)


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

"""Monte Carlo studies: fit a model to many samples of a design, and compare with the truth."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ivsurv_core.errors import IvsurvError
from ivsurv_core.inference.bootstrap import Bootstrap
from ivsurv_core.inference.replication import Progress, replicate
from ivsurv_core.models.base import Model
from ivsurv_core.models.fitting import fit
from ivsurv_core.models.result import Result
from ivsurv_core.simulation.design import Design, true_estimates

Measure = Callable[[Design, Result], pd.DataFrame]


def estimates_with_truth(design: Design, result: Result) -> pd.DataFrame:
    return result.estimates.assign(truth=true_estimates(design, result.estimates))


def fit_one(
    design: Design,
    model: Model,
    rows: int,
    bootstrap: Bootstrap | None,
    random: np.random.Generator,
    measure: Measure = estimates_with_truth,
) -> pd.DataFrame | None:
    """The estimates from one sample, with their truth; None if the sample is refused."""
    try:
        sample = design.sample(rows, random)
        if bootstrap is not None:
            bootstrap = replace(bootstrap, seed=int(random.integers(2**31)), workers=1)
        return measure(design, fit(sample, model, bootstrap))
    except IvsurvError:
        return None


def run_study(
    design: Design,
    model: Model,
    rows: int,
    samples: int,
    *,
    seed: int = 1,
    bootstrap: Bootstrap | None = None,
    measure: Measure = estimates_with_truth,
    workers: int = -1,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> pd.DataFrame:
    """`Result.estimates` for each sample, with the columns `sample` and `truth` added.

    `measure` can take other rows from each result. A refused sample has no rows. Sample `s`
    depends on the seed and `s` alone.
    """
    task = partial(fit_one, design, model, rows, bootstrap, measure=measure)
    # A sample holds a whole bootstrap, so a larger batch would keep Cancel waiting for seconds.
    fits = replicate(
        task, samples, seed, workers=workers, batch_size=1, progress=progress, cancel=cancel
    )
    kept = [each.assign(sample=index) for index, each in enumerate(fits) if each is not None]
    if not kept:
        raise IvsurvError(f"All {samples} samples were refused. Use a stronger instrument.")
    return pd.concat(kept, ignore_index=True)


def performance(study: pd.DataFrame) -> pd.DataFrame:
    """Bias, spread and coverage of each estimate, with the counts that they rest on."""
    error = study["estimate"] - study["truth"]
    covered = (study["lower"] <= study["truth"]) & (study["truth"] <= study["upper"])
    columns = study.assign(
        error=error, squared=error**2, covered=covered.astype(float).where(study["lower"].notna())
    )
    table = columns.groupby(["term", "method", "quantile"], dropna=False, sort=False).agg(
        truth=("truth", "first"),
        estimates=("estimate", "count"),
        bias=("error", "mean"),
        sd=("estimate", "std"),
        rmse=("squared", "mean"),
        intervals=("covered", "count"),
        coverage=("covered", "mean"),
    )
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()

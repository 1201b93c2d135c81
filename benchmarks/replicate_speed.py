"""Seconds for a fit with 500 replicates: each demo, and studies that need adjustment."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import ivsurv_core as iv
from benchmarks.common import seconds, show
from ivsurv_core.simulation.gallery import DEMOS
from ivsurv_core.simulation.studies import ProviderPreference

COVARIATES = 20
MODELS = (
    iv.CoxIV,
    iv.QuantileIV,
    iv.ComplierDistributions,
    iv.NonparametricIV,
    iv.ControlFunction,
    iv.AdditiveIV,
)


def demos() -> pd.DataFrame:
    rows = []
    for demo in DEMOS:
        fit = partial(iv.fit, iv.make_sample(demo.draw(), demo.design.roles), demo.model)
        fit(iv.Bootstrap(2))
        times = {
            f"{workers} workers": seconds(partial(fit, iv.Bootstrap(workers=workers)), 1)
            for workers in (1, 2)
        }
        rows.append({"demo": demo.key, "rows": demo.rows, **times})
    return pd.DataFrame(rows)


def adjusted(rows: int) -> pd.DataFrame:
    """Provider preference, with idle covariates added. Each time includes the adjustment."""
    study, random = ProviderPreference(), np.random.default_rng(1)
    roles, frame = study.roles, study.draw(rows, random)
    idle = [f"idle_{index}" for index in range(COVARIATES - len(roles.covariates))]
    frame[idle] = random.normal(size=(rows, len(idle)))
    roles = iv.Roles("years", "event", "treated", roles.instruments, [*roles.covariates, *idle])

    def timed(model: type, bootstrap: iv.Bootstrap | None) -> float:
        return seconds(partial(iv.fit, iv.make_sample(frame, roles), model(), bootstrap), 1)

    found = []
    for model in MODELS:
        iv.fit(iv.make_sample(frame.head(2000), roles), model(), None)
        times = {"estimate": timed(model, None), "500 replicates": timed(model, iv.Bootstrap())}
        found.append({"model": model.__name__, **times})
    return pd.DataFrame(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000)
    rows = parser.parse_args().rows
    show("The demos", demos(), 2)
    show(f"{rows:,} rows and {COVARIATES} covariates", adjusted(rows), 2)


if __name__ == "__main__":
    main()

"""TreatmentSwitching on simulated cancer trials with crossover, against their known truth."""

import numpy as np
import pandas as pd

import ivsurv_core as iv
from benchmarks.common import show, study_flags
from ivsurv_core.simulation.study import performance, run_study
from ivsurv_core.simulation.switching import SwitchingTrial

ROWS = 1000
DESIGNS = {
    "Controls cross over": SwitchingTrial(),
    "Both arms switch": SwitchingTrial(two_way=True),
    "No effect": SwitchingTrial(psi=0.0),
}


def measure(design: SwitchingTrial, result: iv.Result) -> pd.DataFrame:
    ratios = result.tables["hazard_ratios"].assign(
        term="log hazard ratio", quantile=np.nan, truth=np.log(design.hazard_ratio)
    )
    with np.errstate(divide="ignore"):
        ratios[["estimate", "lower", "upper"]] = np.log(ratios[["estimate", "lower", "upper"]])
    return pd.concat([result.estimates.assign(truth=design.psi), ratios, result.tests])


def main() -> None:
    flags = study_flags(__doc__, samples=300, replicates=39).parse_args()
    for name, design in DESIGNS.items():
        study = run_study(
            design,
            iv.TreatmentSwitching(switcher_shares=[1]),
            ROWS,
            flags.samples,
            seed=flags.seed,
            bootstrap=iv.Bootstrap(flags.replicates),
            measure=measure,
            workers=flags.workers,
        )
        table = performance(study.dropna(subset="term"))
        table["bias/sd"] = table["bias"] / table["sd"]
        show(name, table.drop(columns=["quantile", "rmse"]))
        rejected = (study["p_value"] <= 0.05).groupby(study["name"]).mean()
        show("Share rejected at 5%", rejected.reset_index())


if __name__ == "__main__":
    main()

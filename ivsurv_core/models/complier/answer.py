"""The effects that `ComplierDistributions` leads with, and what else it reports."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from ivsurv_core.details import Details
from ivsurv_core.models.complier.findings import Findings
from ivsurv_core.models.effect import Effect


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplierDetails(Details):
    encouraging_level: str  # of the instrument, at which more are treated
    complier_share: float
    end_of_follow_up: float  # infinite if nothing is censored
    highest_identified_quantile: float
    knots: int
    log_likelihood: float
    convergence: Literal["converged", "not converged"]
    test_calibration: Literal["recentred", "parametric"]


def effects(findings: Findings, differences: pd.DataFrame) -> list[Effect]:
    """The local average treatment effect (LATE) on the mean, or on the RMST if it is restricted."""
    treatment, grid = findings.sample.treatments[0], findings.grid
    (term,), (reference, level) = treatment.terms, treatment.levels
    effect = Effect.of(
        differences,
        "mean difference" if grid.is_complete else "RMST difference",
        unit=findings.sample.time_unit or "",
        term=term,
        group=level,
        reference=reference,
        time=None if grid.is_complete else float(grid.horizon),
    )
    return [effect]

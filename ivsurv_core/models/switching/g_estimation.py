"""G-estimation: the psi at which the untreated times are alike in both arms."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ivsurv_core.models.switching.comparing import Contrast
from ivsurv_core.models.switching.inversion import Scan, grid_over, root_near
from ivsurv_core.models.switching.trial import Trial, Variant

# Where recensoring leaves fewer events than these, the test has no power, and the search ends.
FEWEST_EVENTS, LEAST_SHARE = 10, 0.1


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float

    def exp(self, sign: int = 1) -> "Interval":
        with np.errstate(over="ignore"):
            estimate, *ends = map(float, np.exp(sign * np.array(self)))
        return Interval(estimate, *ends[::sign])


class GEstimate:
    """One variant's solution of Z(psi) = 0, where Z compares the arms' untreated times."""

    def __init__(
        self, trial: Trial, contrast: Contrast, variant: Variant, span: tuple[float, float]
    ) -> None:
        self.trial, self.variant = trial, variant
        self.span = self._span_with_events(span)
        jump = 1 / math.sqrt(trial.event.sum()) if variant.is_recensored else 0.0
        self.scan = Scan(partial(self._z, contrast), self.span, jump)
        self.roots = self.scan.crossings(0.0)
        # Just below the root. The side matters to the hazard ratio if an event is recensored there.
        self.psi = self.roots[(len(self.roots) - 1) // 2] if self.roots else math.nan
        self.log_ratio = self._log_ratio(contrast, self.psi)

    def confidence_set(self, level: float) -> list[tuple[float, float]]:
        """The scan remembers each value of Z, so only the first call at a level takes time."""
        return self.scan.accepted(critical_value(level))

    def psi_interval(self, level: float) -> Interval:
        """The hull of the confidence set."""
        pieces = self.confidence_set(level)
        if math.isnan(self.psi) or not pieces:
            return Interval(self.psi, math.nan, math.nan)
        return Interval(self.psi, pieces[0][0], pieces[-1][1])

    def ratio_interval(self, level: float) -> Interval:
        """The hazard ratio, with the interval that keeps the intention-to-treat p-value.

        Its standard error is `|log ratio / Z(0)|` (White et al. 1999).
        """
        z = abs(self.scan.z(0.0))
        margin = critical_value(level) * abs(self.log_ratio) / z if z else math.inf
        return Interval(self.log_ratio, self.log_ratio - margin, self.log_ratio + margin).exp()

    def replicate(self, contrast: Contrast) -> tuple[float, float]:
        """Psi and the log hazard ratio under other weights."""
        if math.isnan(self.psi):
            return math.nan, math.nan
        psi = root_near(partial(self._z, contrast), self.psi, self.span)
        return psi, self._log_ratio(contrast, psi)

    def _z(self, contrast: Contrast, psi: float) -> float:
        return contrast.z(*self.trial.untreated(psi, self.variant))

    def _log_ratio(self, contrast: Contrast, psi: float) -> float:
        if not math.isfinite(psi):
            return psi
        return contrast.cox(*self.trial.unswitched(psi, self.variant)).estimate

    def _span_with_events(self, span: tuple[float, float]) -> tuple[float, float]:
        events = int(self.trial.event.sum())
        needed = min(max(FEWEST_EVENTS, LEAST_SHARE * events), events / 2)
        grid = grid_over(span)
        for end in (0, -1):
            while len(grid) > 2 and self.trial.untreated(grid[end], self.variant)[1].sum() < needed:
                del grid[end]
        return grid[0], grid[-1]


def critical_value(level: float) -> float:
    return float(special.ndtri((1 + level) / 2))

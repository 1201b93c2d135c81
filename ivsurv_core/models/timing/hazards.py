"""The structural model: one hazard until treatment starts, and another from then on."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.models.timing.families import Family
from ivsurv_core.survival import frailty

Numbers = float | FloatArray

BEFORE, AFTER = 0, 1
PHASE_PARAMETERS = 4
NEVER = np.inf
PHASES = ("before treatment", "after treatment")


@dataclass(frozen=True, eq=False)
class Hazards:
    """Curves for parameters of shape (4,), or for a stack of them of shape (draws, 4).

    The parameters are (level, log shape) before treatment and the same after it, with time in
    multiples of `unit`. Arguments and results are in the user's own time, and a start and a time
    broadcast against each other along the last axis.

    With covariates, the hazards are those at their mean, and the parameters go on with a condensed
    distribution of log relative risks. Curves are then averaged over it, for the whole population.
    """

    family: Family
    unit: float
    parameters: FloatArray

    @property
    def mixture(self) -> FloatArray | None:
        rest = self.parameters[..., PHASE_PARAMETERS:]
        return rest.reshape(*rest.shape[:-1], 2, -1) if rest.shape[-1] else None

    @np.errstate(all="ignore")
    def averaged(self, residual: Numbers) -> FloatArray:
        """The population's cumulative hazard, given that at the mean covariates."""
        if self.mixture is None:
            return np.asarray(residual)
        return frailty.averaged(np.atleast_1d(residual), self.mixture)[0]

    def cumulative_hazard(self, start: Numbers, time: Numbers) -> FloatArray:
        return self.averaged(self.residual(start, time))

    @np.errstate(all="ignore")
    def residual(self, start: Numbers, time: Numbers) -> FloatArray:
        """The cumulative hazard at the mean covariates."""
        switch = np.minimum(start, time)
        untreated = self._cumulative(BEFORE, switch)
        if np.all(switch == time):
            return untreated
        treated = self._cumulative(AFTER, time) - self._cumulative(AFTER, switch)
        return untreated + np.where(switch < time, treated, 0.0)

    def survival(self, start: Numbers, time: Numbers) -> FloatArray:
        return np.exp(-self.cumulative_hazard(start, time))

    @np.errstate(all="ignore")
    def hazard(self, start: float, time: FloatArray) -> FloatArray:
        """At positive times."""
        is_treated = time >= start
        level, shape = (
            np.where(is_treated, after, before)
            for before, after in zip(self._line(BEFORE), self._line(AFTER), strict=True)
        )
        index = level + shape * np.log(time / self.unit)
        hazard = np.exp(self.family.log_hazard(index)) * shape / time
        if self.mixture is not None:
            hazard *= frailty.averaged(self.residual(start, time), self.mixture)[1]
        return np.asarray(hazard)

    @np.errstate(all="ignore")
    def duration(self, start: Numbers, residual: Numbers) -> FloatArray:
        """The time at which the cumulative hazard at the mean covariates reaches `residual`."""
        untreated = self._time_at(BEFORE, residual)
        left = residual - self._cumulative(BEFORE, start)
        treated = self._time_at(AFTER, left + self._cumulative(AFTER, start))
        return np.where(untreated <= start, untreated, treated)

    @np.errstate(all="ignore")
    def quantile(self, start: Numbers, rank: Numbers) -> FloatArray:
        residual = -np.log1p(-np.asarray(rank))
        if self.mixture is not None:
            residual = frailty.baseline_at(np.atleast_1d(residual), self.mixture)
        return self.duration(start, residual)

    @np.errstate(all="ignore")
    def reported(self) -> FloatArray:
        """The family's usual parameters in the user's time, in the order of `terms`."""
        lines = (self._line(phase) for phase in (BEFORE, AFTER))
        before, after = (
            self.family.reported(level - shape * np.log(self.unit), shape) for level, shape in lines
        )
        return np.concatenate([before[0], after[0], before[1], after[1]], axis=-1)

    def _line(self, phase: int) -> tuple[FloatArray, FloatArray]:
        level, log_shape = (self.parameters[..., 2 * phase + each, None] for each in (0, 1))
        return level, np.exp(log_shape)

    def _cumulative(self, phase: int, time: Numbers) -> FloatArray:
        level, shape = self._line(phase)
        return self.family.cumulative_hazard(level + shape * np.log(np.divide(time, self.unit)))

    def _time_at(self, phase: int, cumulative: Numbers) -> FloatArray:
        level, shape = self._line(phase)
        return self.unit * np.exp((self.family.index_at(np.asarray(cumulative)) - level) / shape)


def terms(family: Family) -> list[str]:
    return [f"{name} {phase}" for name in family.terms for phase in PHASES]

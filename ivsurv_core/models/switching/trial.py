"""A two-arm trial, and the times that its subjects would have had under another treatment."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, kernel

Times = tuple[FloatArray, BoolArray]  # and whether each ends in the event


@dataclass(frozen=True)
class Variant:
    """One way of running the analysis."""

    is_recensored: bool
    switcher_share: float = 1.0  # of psi, for treatment taken in the control arm


@dataclass(frozen=True, eq=False)
class Trial:
    time: FloatArray
    event: BoolArray
    is_experimental: BoolArray
    time_on: FloatArray  # on treatment
    # When recensoring applies: infinite with no cutoff, and in an arm in which nobody switches.
    cutoff: FloatArray
    # Everybody in the experimental arm starts and stays on treatment, if only after a short wait.
    keeps_to_treatment: bool

    @classmethod
    def of(
        cls,
        time: FloatArray,
        event: BoolArray,
        is_experimental: BoolArray,
        time_on: FloatArray,
        cutoff: FloatArray | None,
        start: FloatArray | None = None,
    ) -> "Trial":
        limit = np.full(len(time), np.inf)
        switched = np.where(is_experimental, time_on < time, time_on > 0)
        for arm in (is_experimental, ~is_experimental):
            if cutoff is not None and switched[arm].any():
                limit[arm] = cutoff[arm]
        kept = ~switched if start is None else np.isfinite(start)
        return cls(time, event, is_experimental, time_on, limit, bool(kept[is_experimental].all()))

    @property
    def time_astray(self) -> FloatArray:
        """Spent on the other arm's treatment."""
        off = 0.0 if self.keeps_to_treatment else self.time - self.time_on
        return np.where(self.is_experimental, off, self.time_on)

    def untreated(self, psi: float, variant: Variant) -> Times:
        """`u = time off + exp(psi) * time on`, recensored at `cutoff * min(1, exp(psi))`."""
        return self._rescaled(self.time_on, psi * variant.switcher_share, psi, variant)

    def unswitched(self, psi: float, variant: Variant) -> Times:
        """Had nobody switched: controls never treated, and the experimental arm always treated."""
        in_experimental = 0.0 if self.keeps_to_treatment else -psi
        in_control = psi * variant.switcher_share
        return self._rescaled(self.time_astray, in_control, in_experimental, variant)

    def _rescaled(
        self, part: FloatArray, in_control: float, in_experimental: float, variant: Variant
    ) -> Times:
        return _rescale(
            self.time,
            self.event,
            part,
            self.is_experimental,
            math.exp(in_control),
            math.exp(in_experimental),
            self.cutoff,
            variant.is_recensored,
        )


@kernel
def _rescale(
    time: FloatArray,
    event: BoolArray,
    part: FloatArray,
    is_experimental: BoolArray,
    in_control: float,
    in_experimental: float,
    cutoff: FloatArray,
    is_recensored: bool,
) -> Times:
    """Multiply `part` of each row's time by its arm's factor."""
    rescaled, seen = np.empty(len(time)), event.copy()
    for row in range(len(time)):
        factor = in_experimental if is_experimental[row] else in_control
        # Written so that rounding neither breaks a tie nor moves an event past its cutoff.
        if part[row] == time[row]:
            rescaled[row] = time[row] * factor
        else:
            rescaled[row] = time[row] + part[row] * (factor - 1)
        limit = cutoff[row] * min(1.0, factor)
        if is_recensored and limit < rescaled[row]:
            rescaled[row], seen[row] = limit, False
    return rescaled, seen

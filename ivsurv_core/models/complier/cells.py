"""The four cells of instrument and treatment, which are all that the likelihood needs of the data.

Cells and classes share one order. Without the encouragement the untreated mix compliers with
never-takers, and with it the treated mix compliers with always-takers. Those who go against the
instrument are never-takers or always-takers for certain.
"""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.survival.risk_sets import RiskSets

UNTREATED, TREATED, NEVER, ALWAYS = range(4)
ARM = np.array([0, 1, 1, 0])  # whether each cell was encouraged
# A share of compliers below this is rounding error.
FEWEST_COMPLIERS = 1e-9


def cell_codes(encouraged: BoolArray, treated: BoolArray) -> IntArray:
    return (treated + 2 * (treated != encouraged)).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Cells:
    masses: FloatArray  # (4,), adding up to 1
    cdfs: FloatArray  # (4, points); 0 in an empty cell

    @property
    def arm_masses(self) -> FloatArray:
        return np.asarray(np.bincount(ARM, self.masses), dtype=float)

    @property
    def within_arm(self) -> FloatArray:
        """Each cell's share of its arm of the instrument."""
        return np.asarray(self.masses / self.arm_masses[ARM])

    @property
    def shares(self) -> FloatArray:
        """The plug-in share of each class. The compliers' comes twice, and may be negative."""
        never, always = self.within_arm[NEVER:]
        compliers = 1 - never - always
        return np.array([compliers, compliers, never, always])

    @property
    def has_compliers(self) -> bool:
        return bool(self.arm_masses.all() and self.shares[UNTREATED] > FEWEST_COMPLIERS)

    def at(self, positions: IntArray) -> "Cells":
        return Cells(self.masses, self.cdfs.take(positions, axis=1))

    def unmix(self, values: FloatArray) -> FloatArray:
        """Abadie's plug-in: the classes' means from the cells', both of shape (4, points)."""
        parts = self.within_arm[:, None] * values
        compliers = (parts[:NEVER] - parts[NEVER:]) / self.shares[UNTREATED]
        return np.concatenate([compliers, values[NEVER:]])

    def mix(self, values: FloatArray) -> FloatArray:
        """The cells' means from the classes', which undoes `unmix`."""
        parts = self.shares[:, None] * values
        mixed = (parts[:NEVER] + parts[NEVER:]) / self.within_arm[:NEVER, None]
        return np.concatenate([mixed, values[NEVER:]])


class GroupCurves:
    """The incidence of the event in each of a few groups, at every distinct time."""

    def __init__(self, risk: RiskSets, groups: IntArray, count: int, censoring: Censoring) -> None:
        self._groups, self._shape, self.censoring = groups, (count, len(risk.times)), censoring
        self._events = np.flatnonzero(risk.cause == 1)
        self._places = (groups * len(risk.times) + risk.slot)[self._events]

    def cdfs(self, weights: FloatArray) -> FloatArray:
        masses = self.censoring.masses(weights)[self._events]
        steps = np.bincount(self._places, masses, math.prod(self._shape)).reshape(self._shape)
        totals = np.bincount(self._groups, weights, self._shape[0])
        cdfs = np.cumsum(steps, axis=1) / np.where(totals > 0, totals, 1.0)[:, None]
        return np.where(cdfs > 1 - 1e-12, 1.0, cdfs)

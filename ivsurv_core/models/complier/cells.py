"""The four cells of instrument and treatment, which are all that the likelihood needs of the data.

Cells and classes share one order. Without the encouragement the untreated mix compliers with
never-takers, and with it the treated mix compliers with always-takers. Those who go against the
instrument are never-takers or always-takers for certain.
"""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel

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


@kernel
def group_cdfs(
    slots: IntArray, events: BoolArray, groups: IntArray, weights: FloatArray, count: int
) -> FloatArray:
    """One minus Kaplan-Meier in each of `count` groups at each distinct time, in one sweep.

    `slots` ascend, and give each row's position among the distinct times.
    """
    times = slots[-1] + 1
    cdfs = np.empty((count, times))
    at_risk, ended = np.zeros(count), np.zeros(count)
    row = len(slots) - 1
    for slot in range(times - 1, -1, -1):
        while row >= 0 and slots[row] == slot:
            at_risk[groups[row]] += weights[row]
            ended[groups[row]] += weights[row] * events[row]
            row -= 1
        for group in range(count):
            cdfs[group, slot] = ended[group] / at_risk[group] if ended[group] > 0 else 0.0
            ended[group] = 0.0
    for group in range(count):
        survival = 1.0
        for slot in range(times):
            survival *= 1 - cdfs[group, slot]
            cdfs[group, slot] = 1 - survival
    return cdfs

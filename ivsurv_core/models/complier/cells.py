"""The four cells of instrument and treatment, which are all that the likelihood needs of the data.

Cells and classes share one order. Without the encouragement the untreated mix compliers with
never-takers, and with it the treated mix compliers with always-takers. Those who go against the
instrument are never-takers or always-takers for certain.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray

UNTREATED, TREATED, NEVER, ALWAYS = range(4)
ARM = np.array([0, 1, 1, 0])  # whether each cell was encouraged
# A share of compliers below this is rounding error.
FEWEST_COMPLIERS = 1e-9


def cell_codes(encouraged: BoolArray, treated: BoolArray) -> IntArray:
    return (treated + 2 * (treated != encouraged)).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Cells:
    """For a stack of replicates, both arrays have a further first axis."""

    masses: FloatArray  # (4,), adding up to 1
    cdfs: FloatArray  # (4, points); 0 in an empty cell

    @cached_property
    def arm_masses(self) -> FloatArray:
        return np.asarray(
            self.masses[..., [UNTREATED, TREATED]] + self.masses[..., [ALWAYS, NEVER]]
        )

    @cached_property
    def within_arm(self) -> FloatArray:
        """Each cell's share of its arm of the instrument."""
        return np.asarray(self.masses / self.arm_masses[..., ARM])

    @property
    def shares(self) -> FloatArray:
        """The plug-in share of each class. The compliers' comes twice, and may be negative."""
        others = self.within_arm[..., NEVER:]
        compliers = 1 - others[..., :1] - others[..., 1:]
        return np.concatenate([compliers, compliers, others], axis=-1)

    @property
    def has_compliers(self) -> BoolArray:
        with np.errstate(invalid="ignore"):  # an empty arm has no shares
            return np.asarray(self.shares[..., UNTREATED] > FEWEST_COMPLIERS)

    def unmix(self, values: FloatArray) -> FloatArray:
        """Abadie's plug-in: the classes' means from the cells', both of shape (4, points)."""
        mixed, pure = np.split(self.within_arm[..., None] * values, 2, axis=-2)
        compliers = (mixed - pure) / self.shares[..., :NEVER, None]
        return np.concatenate([compliers, values[..., NEVER:, :]], axis=-2)

    def mix(self, values: FloatArray) -> FloatArray:
        """The cells' means from the classes', which undoes `unmix`."""
        compliers, others = np.split(self.shares[..., None] * values, 2, axis=-2)
        mixed = (compliers + others) / self.within_arm[..., :NEVER, None]
        return np.concatenate([mixed, values[..., NEVER:, :]], axis=-2)

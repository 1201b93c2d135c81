"""The system where it has no closed form: Gauss-Newton at a grid of ranks, all at once.

The unknown for each level is not a time but its mass: the share of all rows that have that level
and the event by then. In masses the equations are nearly linear and never flat, whatever the ties.
Only the Jacobian is smoothed, so smoothing adds no bias.
"""

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray

NO_LEVEL = -1
RANKS = 100
MOST_STEPS = 30
FRESH_JACOBIANS = 3  # after these steps the estimate is well within the smoothing window
WINDOW = 0.12  # the half-width of a secant, as a share of the level's mass
SETTLED, UNSOLVED = 1e-4, 0.03  # as shares of the top rank


def solve_least_squares(
    table: FloatArray, sizes: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """The distributions, their last rank and the level that ends them. Arms weigh as `sizes`."""
    levels, positions = table.shape[1:]
    pooled = np.tensordot(sizes, table, 1)
    whole = pooled[:, -1]
    if not whole.all():
        empty = np.full(levels, np.argmin(whole))
        return np.full((levels, positions), np.inf), np.zeros(levels), empty
    ranks = np.linspace(0, whole.sum(), RANKS + 1)
    masses, misfit = _gauss_newton(table, pooled, sizes, ranks)
    unsolved = np.flatnonzero(misfit > UNSOLVED * ranks[-1])
    solved = max(unsolved[0], 1) if len(unsolved) else len(ranks)
    rising = np.sort(masses[:, :solved], axis=1)
    cdf = np.array(
        [
            np.interp(pooled[level] * (1 - 1e-10), rising[level], ranks[:solved], right=np.inf)
            for level in range(levels)
        ]
    )
    cdf[pooled == 0] = 0.0
    first = int(np.argmin(cdf[:, -1]))
    if np.isinf(cdf[first, -1]):
        return cdf, np.full(levels, ranks[solved - 1]), np.full(levels, NO_LEVEL)
    return cdf, np.full(levels, cdf[first, -1]), np.full(levels, first)


def _gauss_newton(
    table: FloatArray, pooled: FloatArray, sizes: FloatArray, ranks: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Masses, shape (levels, ranks), and the part of the residual that they could still mend."""
    arms, levels = table.shape[:2]
    whole = pooled[:, -1:]
    chord = table[:, :, -1:] / whole
    # What a cell has beyond its chord is 0 at both ends, so the chord extends it past the data.
    bend = table - chord * pooled

    def bends(masses: FloatArray) -> FloatArray:
        values = np.empty((arms, *masses.shape))
        for arm, level in np.ndindex(arms, levels):
            values[arm, level] = np.interp(masses[level], pooled[level], bend[arm, level])
        return values

    masses = whole * ranks / ranks[-1]
    pace, previous = np.ones(len(ranks)), np.zeros_like(masses)
    for count in range(MOST_STEPS):
        if count < FRESH_JACOBIANS:
            middle = np.clip(masses, WINDOW * whole, (1 - WINDOW) * whole)
            rise = bends(middle + WINDOW * whole) - bends(middle - WINDOW * whole)
            jacobian = (chord + rise / (2 * WINDOW * whole)).transpose(2, 0, 1)
            weighted = jacobian.transpose(0, 2, 1) * sizes
            projection = np.linalg.solve(weighted @ jacobian + 1e-4 * np.eye(levels), weighted)
        residual = chord[:, :, 0] @ masses + bends(masses).sum(axis=1) - ranks
        step = np.einsum("rla,ar->lr", projection, residual)
        length = np.abs(step).max(axis=0)
        if length.max() < SETTLED * ranks[-1]:
            break
        # Sampling noise makes the equations rough, so slow down wherever a step turns back.
        pace = np.where((step * previous).sum(axis=0) < 0, pace / 2, np.minimum(pace * 1.2, 1))
        masses = masses - step * pace / np.maximum(length / (0.1 * ranks[-1]), 1.0)
        previous = step
    return masses, np.sqrt(sizes @ np.einsum("ral,lr->ar", jacobian, step) ** 2)

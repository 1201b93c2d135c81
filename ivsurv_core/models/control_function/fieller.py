"""Fieller's confidence set for the effect of one treatment term.

Given the first-stage residual, the instruments' coefficients in the hazard model are
`theta = effect * pi`, where `pi` are their coefficients in the first stage. Both are close to
normal however small `pi` is, although their ratio is not. The set is the `b` at which a Wald test
accepts `theta - b * pi = 0`, with the bootstrap's covariance of `theta` and `pi`.
"""

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray
from ivsurv_core.inference.draws import Draws
from ivsurv_core.inference.inversion import RobustSet, accepted

# In standard errors from the estimate: dense near it, and out to what counts as infinite.
SCAN = np.concatenate([[-1e9], np.tan(np.linspace(-np.pi / 2, np.pi / 2, 121)[1:-1]), [1e9]])
REPLICATES_A_COEFFICIENT = 4


def fieller_set(reduced_form: Draws, estimate: float) -> RobustSet | None:
    """`reduced_form` has `theta` above `pi`. None if too few replicates gave them."""
    (theta, pi), replicates = reduced_form.point, reduced_form.replicates
    replicates = replicates[np.isfinite(replicates).all(axis=(1, 2))]
    count, terms = len(replicates), len(pi)
    if count < 2 * terms * REPLICATES_A_COEFFICIENT or not np.isfinite(theta).all():
        return None

    def wald_p_value(gap: FloatArray, draws: FloatArray) -> float:
        """Hotelling's rule allows for a variance that rests on `count` replicates."""
        wald = gap @ np.linalg.pinv(np.atleast_2d(np.cov(draws.T)), hermitian=True) @ gap
        freedom = count - len(gap)
        return float(special.fdtrc(len(gap), freedom, wald * freedom / (count - 1) / len(gap)))

    def p_value(effect: float) -> float:
        """As in `ScoreTest`, the instruments must reject jointly and along their first stage."""
        gap, draws = theta - effect * pi, replicates[:, 0] - effect * replicates[:, 1]
        along = pi[:, None]
        return max(wald_p_value(gap, draws), wald_p_value(gap @ along, draws @ along))

    error = np.linalg.norm(replicates[:, 0].std(axis=0)) / np.linalg.norm(pi)
    grid = np.unique([*(estimate + error * SCAN), 0.0])
    return RobustSet(accepted(p_value, grid, reduced_form.level), "Fieller", reduced_form.level)

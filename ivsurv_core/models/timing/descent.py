"""Damped Gauss-Newton descent within a wide box."""

from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.models.timing.objectives import Objective, Quadratic
from ivsurv_core.stacks import solve_positive

# Levels and log shapes beyond these mean a hazard of nothing, or of everything at one instant.
EDGE = np.array([15.0, 5.0, 15.0, 5.0])
COVARIATE_EDGE = 5.0  # for each standard deviation
LONGEST_STEP = 1.0
SETTLED_STEP = 1e-4
MOST_STEPS = 150


class Minimum(NamedTuple):
    parameters: FloatArray
    value: float
    has_converged: bool

    @property
    def has_diverged(self) -> bool:
        """Whether the objective kept falling, so that the parameters mean nothing by themselves."""
        return not self.has_converged or bool(at_edge(self.parameters).any())


def at_edge(parameters: FloatArray) -> BoolArray:
    """For the parameters of the hazards. A rare level with no events may run off harmlessly."""
    return np.asarray(np.abs(parameters[..., : len(EDGE)]) >= EDGE)


def minimise(objective: Objective, start: FloatArray) -> Minimum:
    return minima(objective, start[None])[0]


def minima(objective: Objective, starts: FloatArray) -> list[Minimum]:
    """From each of several starts, or from one under each of the objective's sets of weights.

    This is Levenberg-Marquardt: the damping follows how much of its promise each step kept.
    """
    count, width = max(len(starts), objective.count), starts.shape[1]
    edge = np.append(EDGE, np.full(width - len(EDGE), COVARIATE_EDGE))
    parameters = np.clip(starts, -edge, edge, out=np.empty((count, width)))
    going, has_converged = np.arange(count), np.zeros(count, dtype=bool)
    here, damping = objective.at(parameters, going % objective.count), np.full(count, 1e-5)
    for _ in range(MOST_STEPS):
        near = Quadratic(*(each[going] for each in here))
        steps = _steps(near, parameters[going], edge, damping[going])
        lengths = np.abs(steps).max(axis=1)
        has_converged[going], moves = lengths < SETTLED_STEP, lengths >= SETTLED_STEP
        if not moves.any():
            break
        slopes = near.gradient + (near.curvature @ steps[..., None])[..., 0] / 2
        going, promised = going[moves], -(steps * slopes).sum(axis=1)[moves]
        trials = np.clip(parameters[going] + steps[moves], -edge, edge)
        there = objective.at(trials, going % objective.count)
        gains = here.value[going] - there.value
        is_better, kept = gains > 0, np.clip(gains / promised, 0.0, 1.0)
        eased = damping[going] * np.maximum(0.1, 1 - (2 * kept - 1) ** 3)
        damping[going] = np.where(is_better, eased, np.maximum(8 * damping[going], 1e-4))
        for old, new in zip((parameters, *here), (trials, *there), strict=True):
            old[going[is_better]] = new[is_better]
    return list(map(Minimum, parameters, here.value.tolist(), has_converged.tolist()))


def _steps(
    near: Quadratic, parameters: FloatArray, edge: FloatArray, damping: FloatArray
) -> FloatArray:
    """The damped steps. A parameter at the edge stays there unless it is pulled back in."""
    is_free = (np.abs(parameters) < edge) | (near.gradient * parameters > 0)
    ridge = np.maximum(damping, 1e-12) * np.trace(near.curvature, axis1=1, axis2=2) + 1e-100
    damped = np.where(is_free[:, None] & is_free[..., None], near.curvature, 0.0)
    damped += ridge[:, None, None] * np.eye(len(edge))
    steps = solve_positive(damped, -near.gradient * is_free, 0.0)
    return np.asarray(steps / np.maximum(np.abs(steps).max(axis=1)[:, None] / LONGEST_STEP, 1.0))

"""Damped Gauss-Newton descent within a wide box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, kernel
from ivsurv_core.models.timing.objectives import Quadratic
from ivsurv_core.survival.partial_likelihood import newton_step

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


def minimise(objective: Callable[[FloatArray], Quadratic], start: FloatArray) -> Minimum:
    """Levenberg-Marquardt: the damping follows how much of its promise each step kept."""
    edge = np.append(EDGE, np.full(len(start) - len(EDGE), COVARIATE_EDGE))
    parameters = np.clip(start, -edge, edge)
    here, damping = objective(parameters), 1e-5
    for _ in range(MOST_STEPS):
        step = _step(here.gradient, here.curvature, parameters, edge, damping)
        if not np.isfinite(length := np.abs(step).max()):
            break
        if length < SETTLED_STEP:
            return Minimum(parameters, here.value, True)
        trial = np.minimum(np.maximum(parameters + step, -edge), edge)
        there = objective(trial)
        if there.value < here.value:
            promised = -float(step @ (here.gradient + here.curvature @ step / 2))
            kept = min((here.value - there.value) / promised, 1.0)
            damping *= max(0.1, 1 - (2 * kept - 1) ** 3)
            parameters, here = trial, there
        else:
            damping = max(8 * damping, 1e-4)
    return Minimum(parameters, here.value, False)


@kernel
def _step(
    gradient: FloatArray,
    curvature: FloatArray,
    parameters: FloatArray,
    edge: FloatArray,
    damping: float,
) -> FloatArray:
    """The damped step. A parameter at the edge stays there unless it is pulled back in."""
    count, trace, longest = len(gradient), 0.0, LONGEST_STEP
    is_free, downhill, damped = np.zeros(count), np.zeros(count), np.zeros((count, count))
    for j in range(count):
        trace += curvature[j, j]
        is_free[j] = abs(parameters[j]) < edge[j] or gradient[j] * parameters[j] > 0
    for j in range(count):
        downhill[j] = -gradient[j] * is_free[j]
        for k in range(count):
            damped[j, k] = curvature[j, k] * is_free[j] * is_free[k]
        damped[j, j] += max(damping, 1e-12) * trace + 1e-100
    step = newton_step(damped, downhill, 0.0)
    for j in range(count):
        longest = max(longest, abs(step[j]))
    for j in range(count):
        step[j] *= LONGEST_STEP / longest
    return step

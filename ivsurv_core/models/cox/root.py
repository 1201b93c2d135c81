"""Solve the G-estimating equations: Newton's method, with Broyden's updates in between."""

from typing import NamedTuple

import numpy as np

from ivsurv_core.arrays import FloatArray
from ivsurv_core.models.cox.equations import Equations

# The equations have a small kink wherever two levels' steps pass each other, so slopes in the
# effects and the bends are taken over a wide span.
SPAN = 0.05
LONGEST_STEP = 0.75
MOST_STEPS, FRESH_EVERY = 48, 6
FARTHEST_EFFECT = 6.0  # a log hazard ratio beyond this is running off to infinity


class Root(NamedTuple):
    parameters: FloatArray
    is_found: bool
    runaway: FloatArray  # for each effect, 0 or the infinity that it ran towards


def leading_slopes(equations: Equations, parameters: FloatArray) -> FloatArray:
    """The derivatives in the effects and the bends, shape (equations, those parameters)."""
    shifts = SPAN * np.eye(len(parameters))[: equations.design.first_covariate]
    rises = [equations(parameters + shift) - equations(parameters - shift) for shift in shifts]
    return np.transpose(rises) / (2 * SPAN)


def solve(
    equations: Equations, start: FloatArray, tolerance: float, leading: FloatArray | None = None
) -> Root:
    """`leading` are slopes to begin with, as from the sample when solving a replicate."""
    parameters, effects = start.copy(), equations.design.instruments.shape[1]
    values = equations(parameters)
    for count in range(MOST_STEPS):
        if count % FRESH_EVERY == 0:
            if leading is None or count:
                leading = leading_slopes(equations, parameters)
            inverse = np.linalg.inv(np.hstack([leading, equations.covariate_slopes(parameters)]))
        step = -inverse @ values
        length = np.abs(step).max()
        if length < tolerance:
            return Root(parameters + step, True, np.zeros(effects))
        if not np.isfinite(length) or np.abs(parameters[:effects]).max() > FARTHEST_EFFECT:
            break
        step *= min(1.0, LONGEST_STEP / length)
        parameters += step
        earlier, values = values, equations(parameters)
        implied = inverse @ (values - earlier)
        # An update that would reverse the direction comes from a kink, not from the trend.
        if (along := step @ implied) > 0.1 * (step @ step):
            inverse += np.outer(step - implied, step @ inverse) / along
    is_far = np.abs(parameters[:effects]) > FARTHEST_EFFECT
    return Root(parameters, False, np.where(is_far, np.copysign(np.inf, parameters[:effects]), 0))

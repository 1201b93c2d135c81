"""Cox regression as a function of row weights, quick enough to run once a replicate."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.survival.partial_likelihood import (
    derivatives,
    likelihood,
    newton_step,
    standardised,
)

Ties = Literal["efron", "breslow"]

MOST_STEPS = 60
STEP_TOLERANCE = 1e-8  # in log hazard for each standard deviation of a regressor
LONGEST_STEP = 5.0
LEAST_CURVATURE = 1e-11  # for each event; below it the likelihood is flat in some direction


@dataclass(frozen=True, eq=False)
class CoxFit:
    """Use the numbers only if `converged`.

    It is false when there is no event, when a regressor is constant or collinear among the rows
    with weight, and when a coefficient runs off to infinity.
    """

    coefficients: FloatArray  # log hazard ratios
    information: FloatArray  # minus the Hessian of the log partial likelihood
    converged: bool
    times: FloatArray  # distinct, ascending, those of censored and weightless rows included
    baseline_hazard: FloatArray  # cumulative, at each of `times`, with every regressor at 0


@dataclass(frozen=True, eq=False)
class Competing:
    """Rows that left by another cause, and stay at risk while they would have been followed."""

    rows: BoolArray
    followed: FloatArray  # the chance of follow-up until just before each distinct time


def fit_cox(
    time: FloatArray,
    event: BoolArray,
    regressors: FloatArray,
    weights: FloatArray,
    ties: Ties = "efron",
    start: FloatArray | None = None,
    *,
    ridge: float = 0.0,
    competing: Competing | None = None,
    entry: FloatArray | None = None,
    tolerance: float = STEP_TOLERANCE,
) -> CoxFit:
    """Maximise the partial likelihood of rows sorted by time. Weights may be 0.

    Efron's rule lets the events at one time leave the risk set in equal parts. Here the number
    of parts is their total weight, rounded, or their number of rows if that is more. So
    whole-number weights equal repeated rows, and small weights get the rule of R's `coxph`
    rather than sliding to Breslow's. No rule can also ignore the scale of the weights: as they
    grow, the fit tends to that of infinitely many copies of the sample, at a bounded cost.
    Breslow's rule does ignore their scale.

    `ridge` penalises the square of each standardised coefficient. With `competing` this is Fine
    and Gray's regression of the subdistribution hazard. With `entry`, a row is at risk only after
    that time, which is before its own. The two cannot be combined.

    `baseline_hazard` overflows if 0 is far from the data: centre the regressors first.
    """
    bounds = np.flatnonzero(np.concatenate([[True], time[1:] != time[:-1], [True]]))
    firsts = bounds[:-1]
    event = np.array(event, dtype=bool)
    weights = np.array(weights, dtype=float)
    standard, centre, scale = standardised(np.ascontiguousarray(regressors, dtype=float), weights)
    least_curvature = LEAST_CURVATURE * float(weights @ event)

    followed, lingering = np.zeros(len(firsts)), np.zeros(len(time))
    if competing is not None:
        followed, own = competing.followed, np.repeat(competing.followed, np.diff(bounds))
        np.divide(1.0, own, out=lingering, where=competing.rows & (own > 0))

    # For each row, the first of the distinct times at which it is at risk.
    joins, latest_first = np.zeros(len(time), dtype=np.intp), np.empty(0, dtype=np.intp)
    if entry is not None:
        earliest_first = np.argsort(entry)
        joins[earliest_first] = np.searchsorted(time[firsts], entry[earliest_first], side="right")
        latest_first = earliest_first[::-1].copy()

    def evaluate(slopes: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """The penalised likelihood, Newton's step, the information and the baseline's steps."""
        value, hazard, expected, means = likelihood(
            bounds, event, standard, weights, slopes, followed, lingering, joins, latest_first,
            ties == "efron",
        )  # fmt: skip
        score, information = derivatives(standard, weights, event, expected, means, slopes, ridge)
        step = newton_step(information, score, least_curvature)
        return value - ridge * float(slopes @ slopes) / 2, step, information, hazard

    slopes = np.zeros(len(scale))
    if start is not None:
        slopes = np.where(np.isfinite(start), start * scale, 0.0)
    value, step, information, hazard = evaluate(slopes)
    converged, damping = False, 1.0
    for _ in range(MOST_STEPS):
        length = np.abs(step).max(initial=0.0)
        converged = bool(length < tolerance)
        if converged or not math.isfinite(length):
            break
        moved = slopes + step * (damping * min(1.0, LONGEST_STEP / length))
        trial = evaluate(moved)
        if math.isfinite(trial[0]) and trial[0] >= value - 1e-11 * abs(value):
            slopes, damping = moved, 1.0
            value, step, information, hazard = trial
        else:
            damping /= 2
    if not converged and start is not None:
        return fit_cox(
            time, event, regressors, weights, ties, ridge=ridge, competing=competing, entry=entry
        )

    coefficients = slopes / scale
    with np.errstate(over="ignore", invalid="ignore"):
        baseline = np.cumsum(hazard) * np.exp(-centre @ coefficients)
    information = information * np.outer(scale, scale)
    return CoxFit(coefficients, information, converged, time[firsts], baseline)

"""Cox regression as a function of row weights, quick enough to run once a replicate."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel

Ties = Literal["efron", "breslow"]

MOST_STEPS = 60
STEP_TOLERANCE = 1e-8  # in log hazard for each standard deviation of a regressor
LONGEST_STEP = 5.0
LEAST_CURVATURE = 1e-11  # for each event; below it the likelihood is flat in some direction
MOST_EXITS = 1e9  # more successive exits at one time change no digit that matters
BLOCK_SHARE = 0.01  # the most that the risk set may shrink within one block of Efron's sum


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


def fit_cox(
    time: FloatArray,
    event: BoolArray,
    regressors: FloatArray,
    weights: FloatArray,
    ties: Ties = "efron",
    start: FloatArray | None = None,
) -> CoxFit:
    """Maximise the partial likelihood of rows sorted by time. Weights may be 0.

    Efron's rule lets the events at one time leave the risk set in equal parts. Here the number
    of parts is their total weight, rounded, or their number of rows if that is more. So
    whole-number weights equal repeated rows, and small weights get the rule of R's `coxph`
    rather than sliding to Breslow's. No rule can also ignore the scale of the weights: as they
    grow, the fit tends to that of infinitely many copies of the sample, at a bounded cost.
    Breslow's rule does ignore their scale.

    `baseline_hazard` overflows if 0 is far from the data: centre the regressors first.
    """
    firsts = np.flatnonzero(np.concatenate([[True], time[1:] != time[:-1]]))
    bounds = np.append(firsts, len(time))
    event = np.array(event, dtype=bool)
    weights = np.array(weights, dtype=float)
    shares = weights / (weights.sum() or 1.0)
    centre = shares @ regressors
    centred = regressors - centre
    spread = np.sqrt(shares @ centred**2)
    varies = spread > 1e-12 * np.abs(centre)
    scale = np.where(varies, spread, 1.0)
    standard = np.ascontiguousarray(centred * (varies / scale))
    least_curvature = LEAST_CURVATURE * weights[event].sum()

    def evaluate(slopes: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        return _likelihood(bounds, event, standard, weights, standard @ slopes, ties == "efron")

    slopes = np.zeros(len(scale)) if start is None else np.nan_to_num(start * scale)
    value, score, information, hazard = evaluate(slopes)
    converged, damping = False, 1.0
    for _ in range(MOST_STEPS):
        if not np.isfinite(information).all():
            break
        curvature, axes = np.linalg.eigh(information)
        if not (curvature > least_curvature).all():
            break
        step = axes @ (score @ axes / curvature)
        length = np.abs(step).max(initial=0.0)
        if length < STEP_TOLERANCE:
            converged = True
            break
        moved = slopes + step * damping * min(1.0, LONGEST_STEP / length)
        trial = evaluate(moved)
        if math.isfinite(trial[0]) and trial[0] >= value - 1e-11 * abs(value):
            slopes, damping = moved, 1.0
            value, score, information, hazard = trial
        else:
            damping /= 2
    if not converged and start is not None:
        return fit_cox(time, event, regressors, weights, ties)

    coefficients = slopes / scale
    with np.errstate(over="ignore", invalid="ignore"):
        baseline = np.cumsum(hazard) * np.exp(-centre @ coefficients)
    information = information * np.outer(scale, scale)
    return CoxFit(coefficients, information, converged, time[firsts], baseline)


@kernel
def _likelihood(
    bounds: IntArray,
    event: BoolArray,
    regressors: FloatArray,
    weights: FloatArray,
    log_risk: FloatArray,
    efron: bool,
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The log partial likelihood, its score and information, and the baseline's increments."""
    width = regressors.shape[1]
    value, at_risk = 0.0, 0.0
    score, risk_sum, leaving_sum = np.zeros(width), np.zeros(width), np.zeros(width)
    information = np.zeros((width, width))
    hazard, spared = np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    risk = np.zeros(len(weights))
    for slot in range(len(bounds) - 2, -1, -1):
        events, rows, leaving = 0.0, 0.0, 0.0
        for row in range(bounds[slot], bounds[slot + 1]):
            if weights[row] > 0:
                risk[row] = weights[row] * math.exp(log_risk[row])
                at_risk += risk[row]
                for j in range(width):
                    risk_sum[j] += risk[row] * regressors[row, j]
                if event[row]:
                    events += weights[row]
                    rows += 1
                    leaving += risk[row]
                    value += weights[row] * log_risk[row]
                    for j in range(width):
                        score[j] += weights[row] * regressors[row, j]
                        leaving_sum[j] += risk[row] * regressors[row, j]
        if rows == 0:
            continue

        # Efron's sum over the parts. A run of parts over which the risk set barely shrinks is
        # replaced by its two-point Gauss rule, which is good to ten digits.
        parts = min(max(rows, np.rint(events)), MOST_EXITS) if efron else 1.0
        done, square, cross, leaving_square = 0.0, 0.0, 0.0, 0.0
        while done < parts:
            room = np.floor(BLOCK_SHARE * (at_risk / leaving * parts - done))
            block = min(room, parts - done) if room > 1 else 1.0
            nodes = 2 if block > 1 else 1
            offset = math.sqrt((block * block - 1) / 12)
            mass = events / parts * block / nodes
            for node in range(nodes):
                gone = (done + (block - 1) / 2 + (2 * node - 1) * offset) / parts
                left = at_risk - gone * leaving
                value -= mass * math.log(left)
                hazard[slot] += mass / left
                spared[slot] += mass / left * gone
                square += mass / left / left
                cross += mass / left / left * gone
                leaving_square += mass / left / left * gone * gone
            done += block
        for j in range(width):
            score[j] -= hazard[slot] * risk_sum[j] - spared[slot] * leaving_sum[j]
            with_risk = square * risk_sum[j] - cross * leaving_sum[j]
            with_leaving = leaving_square * leaving_sum[j] - cross * risk_sum[j]
            for k in range(j + 1):
                information[j, k] -= with_risk * risk_sum[k] + with_leaving * leaving_sum[k]
        for j in range(width):
            leaving_sum[j] = 0.0

    cumulative = 0.0
    for slot in range(len(bounds) - 1):
        cumulative += hazard[slot]
        for row in range(bounds[slot], bounds[slot + 1]):
            expected = risk[row] * (cumulative - spared[slot] if event[row] else cumulative)
            for j in range(width):
                for k in range(j + 1):
                    information[j, k] += expected * regressors[row, j] * regressors[row, k]
    for j in range(width):
        for k in range(j):
            information[k, j] = information[j, k]
    return value, score, information, hazard

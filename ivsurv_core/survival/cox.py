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
        value, hazard, expected, means = _likelihood(
            bounds,
            event,
            standard,
            weights,
            standard @ slopes,
            followed,
            lingering,
            joins,
            latest_first,
            ties == "efron",
        )
        with np.errstate(all="ignore"):
            score = (weights * event - expected) @ standard - ridge * slopes
            spread = standard * np.sqrt(expected)[:, None]
            information = spread.T @ spread - means.T @ means + ridge * np.eye(len(slopes))
        return value - ridge * float(slopes @ slopes) / 2, score, information, hazard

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
        if length < tolerance:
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
        return fit_cox(
            time, event, regressors, weights, ties, ridge=ridge, competing=competing, entry=entry
        )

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
    followed: FloatArray,
    lingering: FloatArray,
    joins: IntArray,
    latest_first: IntArray,
    efron: bool,
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The log partial likelihood, the baseline's increments and each row's expected events.

    With them come rows whose outer products add up to those of the risk sets' means, which the
    information leaves out. `lingering` is 1 over a competing row's own `followed`, and else 0.
    """
    width, slots = regressors.shape[1], len(bounds) - 1
    value, staying, departed, count = 0.0, 0.0, 0.0, 0
    staying_sum, departed_sum, leaving_sum = np.zeros(width), np.zeros(width), np.zeros(width)
    hazard, spared, risk = np.zeros(slots), np.zeros(slots), np.zeros(len(weights))
    for row in range(len(weights)):
        if weights[row] > 0:
            risk[row] = weights[row] * math.exp(log_risk[row])
            count += event[row]
            if lingering[row] > 0:
                departed += risk[row] * lingering[row]
                for j in range(width):
                    departed_sum[j] += risk[row] * lingering[row] * regressors[row, j]
    means, count = np.zeros((2 * min(count, slots), width)), 0
    removed = 0
    for slot in range(slots - 1, -1, -1):
        # Going back in time, those who have yet to enter drop out of the risk set.
        while removed < len(latest_first) and joins[latest_first[removed]] > slot:
            row = latest_first[removed]
            removed += 1
            staying -= risk[row]
            for j in range(width):
                staying_sum[j] -= risk[row] * regressors[row, j]
        if removed == len(weights) - bounds[slot + 1]:
            staying = 0.0  # nobody is left, so this is only rounding error
            staying_sum[:] = 0.0
        events, rows, leaving = 0.0, 0.0, 0.0
        for row in range(bounds[slot], bounds[slot + 1]):
            if weights[row] > 0:
                staying += risk[row]
                for j in range(width):
                    staying_sum[j] += risk[row] * regressors[row, j]
                if lingering[row] > 0:
                    departed -= risk[row] * lingering[row]
                    for j in range(width):
                        departed_sum[j] -= risk[row] * lingering[row] * regressors[row, j]
                if event[row]:
                    events += weights[row]
                    rows += 1
                    leaving += risk[row]
                    value += weights[row] * log_risk[row]
                    for j in range(width):
                        leaving_sum[j] += risk[row] * regressors[row, j]
        if rows == 0:
            continue
        at_risk = staying + followed[slot] * departed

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
        # The sum over the parts is a quadratic form in two vectors, written here as two squares.
        gone = cross / square
        rest = math.sqrt(max(leaving_square - cross * gone, 0.0))
        for j in range(width):
            risk_sum = staying_sum[j] + followed[slot] * departed_sum[j]
            means[count, j] = math.sqrt(square) * (risk_sum - gone * leaving_sum[j])
            means[count + 1, j] = rest * leaving_sum[j]
            leaving_sum[j] = 0.0
        count += 2 if rest > 0 else 1

    expected, cumulative, later = np.zeros(len(weights)), np.zeros(slots + 1), 0.0
    for slot in range(slots):
        later += hazard[slot] * followed[slot]
    for slot in range(slots):
        cumulative[slot + 1] = cumulative[slot] + hazard[slot]
        later -= hazard[slot] * followed[slot]
        for row in range(bounds[slot], bounds[slot + 1]):
            own = cumulative[slot + 1] - cumulative[joins[row]]
            if event[row]:
                own -= spared[slot]
            expected[row] = risk[row] * max(own + lingering[row] * later, 0.0)
    return value, hazard, expected, means[:count]

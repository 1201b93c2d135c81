"""The compiled loops of Cox regression: its likelihood, derivatives and Newton's step."""

import math

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel

MOST_EXITS = 1e9  # more successive exits at one time change no digit that matters
BLOCK_SHARE = 0.01  # the most that the risk set may shrink within one block of Efron's sum


@kernel
def standardised(
    regressors: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The regressors with mean 0 and variance 1, their means and their scales. A constant is 0."""
    rows, width = regressors.shape
    centre, scale, factor, total = np.zeros(width), np.zeros(width), np.zeros(width), 1e-300
    for row in range(rows):
        total += weights[row]
        for j in range(width):
            centre[j] += weights[row] * regressors[row, j]
    for j in range(width):
        centre[j] /= total
    for row in range(rows):
        for j in range(width):
            scale[j] += weights[row] * (regressors[row, j] - centre[j]) ** 2
    for j in range(width):
        spread = math.sqrt(scale[j] / total)
        varies = spread > 1e-12 * abs(centre[j])
        scale[j], factor[j] = (spread, 1 / spread) if varies else (1.0, 0.0)
    standard = np.empty((rows, width))
    for row in range(rows):
        for j in range(width):
            standard[row, j] = (regressors[row, j] - centre[j]) * factor[j]
    return standard, centre, scale


@kernel
def likelihood(
    bounds: IntArray,
    event: BoolArray,
    regressors: FloatArray,
    weights: FloatArray,
    slopes: FloatArray,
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
            log_risk = 0.0
            for j in range(width):
                log_risk += regressors[row, j] * slopes[j]
            risk[row] = weights[row] * math.exp(log_risk)
            if event[row]:
                value += weights[row] * log_risk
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
            for j in range(width):
                staying_sum[j] = 0.0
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


@kernel
def derivatives(
    regressors: FloatArray,
    weights: FloatArray,
    event: BoolArray,
    expected: FloatArray,
    means: FloatArray,
    slopes: FloatArray,
    ridge: float,
) -> tuple[FloatArray, FloatArray]:
    """The score and the information, from what `likelihood` returned."""
    rows, width = regressors.shape
    score, spread, count = np.zeros(width), np.empty((rows, width)), 0
    for row in range(rows):
        if weights[row] > 0:
            residual, root = weights[row] * event[row] - expected[row], math.sqrt(expected[row])
            for j in range(width):
                score[j] += residual * regressors[row, j]
                spread[count, j] = root * regressors[row, j]
            count += 1
    information = np.dot(spread[:count].T, spread[:count])
    left_out = np.dot(means.T, means)
    for j in range(width):
        score[j] -= ridge * slopes[j]
        information[j, j] += ridge
        for k in range(width):
            information[j, k] -= left_out[j, k]
    return score, information


@kernel
def newton_step(information: FloatArray, score: FloatArray, least_curvature: float) -> FloatArray:
    """By Cholesky's method. It is NaN if the likelihood is flat in some direction."""
    width = len(score)
    factor, step = np.zeros((width, width)), np.zeros(width)
    for j in range(width):
        for k in range(j + 1):
            total = information[j, k]
            for inner in range(k):
                total -= factor[j, inner] * factor[k, inner]
            if k < j:
                factor[j, k] = total / factor[k, k]
            else:
                factor[j, j] = math.sqrt(total) if total > least_curvature else np.nan
        total = score[j]
        for k in range(j):
            total -= factor[j, k] * step[k]
        step[j] = total / factor[j, j]
    for j in range(width - 1, -1, -1):
        for k in range(j + 1, width):
            step[j] -= factor[k, j] * step[k]
        step[j] /= factor[j, j]
    return step

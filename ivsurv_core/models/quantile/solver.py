"""Minimise the length of the smoothed moments by Gauss-Newton in a trust region.

The indicator `1{log time <= fitted}` becomes an integrated biweight kernel, and the bandwidth
shrinks in stages, each starting where the last one ended. A search on the step function itself
would stay near its start, and bootstrap intervals would come out too narrow.
"""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel
from ivsurv_core.models.quantile.moments import Moments

MOST_STEPS = 60
# In bandwidths: the longest step, and the step below which an early stage has done its job.
LONGEST_STEP = 4.0
ROUGH_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Equations:
    """The moment equations under one set of row weights. Only weighted events are kept."""

    rows: IntArray
    log_time: FloatArray  # minus infinity for a zero duration
    masses: FloatArray
    regressors: FloatArray  # orthonormal, so a step's length is the change in the fitted values
    pattern: IntArray
    basis: FloatArray
    totals: FloatArray  # the moments of the weights; at rank u the target is u times these

    @classmethod
    def of(
        cls,
        log_time: FloatArray,
        regressors: FloatArray,
        moments: Moments,
        weights: FloatArray,
        masses: FloatArray,
    ) -> "Equations":
        rows = np.flatnonzero(masses)
        return cls(
            rows,
            log_time[rows],
            masses[rows],
            regressors[rows],
            moments.pattern[rows],
            moments.basis,
            moments.of(weights / weights.sum()),
        )

    def solve(
        self, rank: float, start: FloatArray, bandwidths: FloatArray, tolerance: float
    ) -> tuple[FloatArray, float]:
        """The coefficients, and the smoothed objective at the last bandwidth."""
        solution = start.copy()
        data = (self.log_time, self.masses, self.regressors, self.pattern, self.basis)
        return solution, descend(*data, rank * self.totals, solution, bandwidths, tolerance)

    def derivatives(self, solution: FloatArray, bandwidth: float) -> FloatArray:
        """Of the smoothed moments, shape (terms, moments)."""
        sums = np.zeros((len(self.basis), len(solution) + 1))
        out = np.zeros((len(solution) + 1, len(self.totals)))
        data = (self.log_time, self.masses, self.regressors, self.pattern, self.basis)
        _linearise(*data, self.totals, solution, bandwidth, sums, out)
        return out[:-1]

    def residuals(self, solution: FloatArray) -> FloatArray:
        return np.asarray(self.log_time - self.regressors @ solution)


@kernel
def _linearise(
    log_time: FloatArray,
    masses: FloatArray,
    regressors: FloatArray,
    pattern: IntArray,
    basis: FloatArray,
    target: FloatArray,
    solution: FloatArray,
    bandwidth: float,
    sums: FloatArray,
    out: FloatArray,
) -> float:
    """Fill `out` with the derivatives of the moments and, in its last row, the moments.

    `sums` is scratch space, one row a pattern, and is all zeros on entry and on return.
    """
    terms, count = len(solution), len(target)
    for row in range(len(log_time)):
        fitted = 0.0
        for term in range(terms):
            fitted += regressors[row, term] * solution[term]
        gap = (fitted - log_time[row]) / bandwidth
        if gap >= 1:
            sums[pattern[row], terms] += masses[row]
        elif gap > -1:
            square = gap * gap
            share = 0.5 + gap * (15 - square * (10 - 3 * square)) / 16
            slope = masses[row] * (1 - square) ** 2 * 15 / 16 / bandwidth
            sums[pattern[row], terms] += masses[row] * share
            for term in range(terms):
                sums[pattern[row], term] += slope * regressors[row, term]
    for moment in range(count):
        for term in range(terms):
            out[term, moment] = 0.0
        out[terms, moment] = -target[moment]
    for cell in range(len(sums)):
        # The first regressor is 1, so its sum is 0 only if no row is inside the window.
        for term in range(0 if sums[cell, 0] != 0 else terms, terms + 1):
            total = sums[cell, term]
            if total != 0:
                sums[cell, term] = 0.0
                for moment in range(count):
                    out[term, moment] += total * basis[cell, moment]
    objective = 0.0
    for moment in range(count):
        objective += out[terms, moment] ** 2
    return objective


@kernel
def _damped_step(linear: FloatArray, radius: float, step: FloatArray) -> float:
    """The Gauss-Newton step, damped until it is no longer than `radius`. Returns its length."""
    terms = len(step)
    normal, factor = np.zeros((terms + 1, terms)), np.zeros((terms + 1, terms))
    trace = 0.0
    for first in range(terms + 1):
        for second in range(min(first + 1, terms)):
            total = 0.0
            for moment in range(linear.shape[1]):
                total += linear[first, moment] * linear[second, moment]
            normal[first, second] = total
            trace += total if first == second else 0.0
    damping = 1e-12 * trace
    while 0 < damping < np.inf:
        # Cholesky; carrying the gradient along as a last row does the forward substitution.
        for first in range(terms + 1):
            for second in range(min(first + 1, terms)):
                total = normal[first, second]
                for inner in range(second):
                    total -= factor[first, inner] * factor[second, inner]
                if first == second:
                    factor[first, first] = np.sqrt(total + damping)
                else:
                    factor[first, second] = total / factor[second, second]
        length = 0.0
        for first in range(terms - 1, -1, -1):
            total = -factor[terms, first]
            for second in range(first + 1, terms):
                total -= factor[second, first] * step[second]
            step[first] = total / factor[first, first]
            length += step[first] ** 2
        if length <= radius * radius:
            return float(np.sqrt(length))
        damping = max(4 * damping, 1e-7 * trace)
    return 0.0


@kernel
def descend(
    log_time: FloatArray,
    masses: FloatArray,
    regressors: FloatArray,
    pattern: IntArray,
    basis: FloatArray,
    target: FloatArray,
    solution: FloatArray,
    bandwidths: FloatArray,
    tolerance: float,
) -> float:
    """Improve `solution` in place."""
    terms = len(solution)
    sums = np.zeros((len(basis), terms + 1))
    current, tried = np.zeros((terms + 1, len(target))), np.zeros((terms + 1, len(target)))
    step, trial = np.zeros(terms), np.zeros(terms)
    objective = np.inf
    for stage in range(len(bandwidths)):
        width = bandwidths[stage]
        shortest = width * (tolerance if stage == len(bandwidths) - 1 else ROUGH_TOLERANCE)
        radius = width
        objective = _linearise(
            log_time, masses, regressors, pattern, basis, target, solution, width, sums, current
        )
        for _ in range(MOST_STEPS):
            length = _damped_step(current, radius, step)
            if length <= shortest:
                break
            for term in range(terms):
                trial[term] = solution[term] + step[term]
            value = _linearise(
                log_time, masses, regressors, pattern, basis, target, trial, width, sums, tried
            )
            if value < objective:
                objective, current, tried = value, tried, current
                radius = min(max(radius, 2 * length), LONGEST_STEP * width)
                for term in range(terms):
                    solution[term] = trial[term]
            else:
                radius = length / 2
    return objective

"""The compiled loops. They read a family from a table, so a new family needs no new kernel.

Parameters are always (level, log shape) before treatment, then the same after it.
"""

from collections.abc import Callable

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, kernel

TABLE_END = 40.0  # tables cover indices from minus this to this
TABLE_STEP = 1 / 64


def tabulated(function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """For each step of the index, the coefficients of a cubic that is good to ten digits."""
    within = np.linspace(0, 1, 4)
    indices = np.arange(-TABLE_END, TABLE_END, TABLE_STEP) + TABLE_STEP * within[:, None]
    cubics = np.linalg.solve(np.vander(within, increasing=True), function(indices))
    return np.ascontiguousarray(cubics.T)


@kernel
def _look_up(table: FloatArray, index: float) -> tuple[float, float]:
    """A tabulated function and its slope. Beyond the table it continues as a straight line."""
    position = (index + TABLE_END) / TABLE_STEP
    inside = min(max(position, 0.0), len(table) - 1e-9)
    row = int(inside)
    part = inside - row
    value = table[row, 0] + part * (table[row, 1] + part * (table[row, 2] + part * table[row, 3]))
    slope = table[row, 1] + part * (2 * table[row, 2] + part * 3 * table[row, 3])
    return value + slope * (position - inside), slope / TABLE_STEP


@kernel
def residuals(
    table: FloatArray, parameters: FloatArray, log_switch: FloatArray, log_exit: FloatArray
) -> FloatArray:
    """Each row's structural cumulative hazard at its exit, then its four derivatives."""
    found = np.empty((len(log_exit), 5))
    shape_before, shape_after = np.exp(parameters[1]), np.exp(parameters[3])
    for row in range(len(log_exit)):
        switch, end = log_switch[row], log_exit[row]
        total, slope = _look_up(table, parameters[0] + shape_before * switch)
        by_level = by_shape = 0.0
        if switch < end:
            at_switch, switch_slope = _look_up(table, parameters[2] + shape_after * switch)
            at_end, end_slope = _look_up(table, parameters[2] + shape_after * end)
            total += at_end - at_switch
            by_level = end_slope - switch_slope
            by_shape = shape_after * (end_slope * end - switch_slope * switch)
        found[row, 0] = total
        found[row, 1] = slope
        found[row, 2] = shape_before * slope * switch
        found[row, 3] = by_level
        found[row, 4] = by_shape
    return found


@kernel
def log_hazards(
    table: FloatArray, parameters: FloatArray, log_switch: FloatArray, log_exit: FloatArray
) -> FloatArray:
    """Each row's log hazard at its exit, per unit of log time, then its four derivatives."""
    found = np.zeros((len(log_exit), 5))
    shapes = np.exp(parameters[1]), np.exp(parameters[3])
    for row in range(len(log_exit)):
        phase = int(log_switch[row] < log_exit[row])
        stretched = shapes[phase] * log_exit[row]
        value, slope = _look_up(table, parameters[2 * phase] + stretched)
        found[row, 0] = value + parameters[2 * phase + 1]
        found[row, 2 * phase + 1] = slope
        found[row, 2 * phase + 2] = slope * stretched + 1
    return found


@kernel
def shares_below(
    residual: FloatArray,
    mass: FloatArray,
    block: IntArray,
    blocks: int,
    grid: FloatArray,
    bandwidth: float,
) -> FloatArray:
    """The mass in each block with a residual up to each point of an even grid.

    The indicator is smoothed by the Epanechnikov kernel. The shape is (blocks, points, 5): the
    mass, then its four derivatives.
    """
    points = len(grid)
    shares = np.zeros((blocks, points, 5))
    passed = np.zeros((blocks, points + 1))  # mass by the first point at which it counts in full
    per_step, per_bandwidth = 1 / (grid[1] - grid[0]), 1 / bandwidth
    for row in range(len(mass)):
        value, own = residual[row, 0], block[row]
        point = int(min(max((value - bandwidth - grid[0]) * per_step + 1, 0.0), points))
        while point < points and grid[point] < value + bandwidth:
            gap = (grid[point] - value) * per_bandwidth
            shares[own, point, 0] += mass[row] * (0.5 + gap * (0.75 - 0.25 * gap * gap))
            density = mass[row] * 0.75 * (1 - gap * gap) * per_bandwidth
            for column in range(1, 5):
                shares[own, point, column] -= density * residual[row, column]
            point += 1
        passed[own, point] += mass[row]
    for own in range(blocks):
        running = 0.0
        for point in range(points):
            running += passed[own, point]
            shares[own, point, 0] += running
    return shares


@kernel
def expected_below(
    table: FloatArray,
    places: FloatArray,
    covariates: FloatArray,
    shares: FloatArray,
    block: IntArray,
    blocks: int,
) -> FloatArray:
    """What `shares_below` expects of rows that lie at these `places` among the rows of `table`.

    The shape is (blocks, 1 + covariates, points): the mass, then its slope along each covariate.
    """
    points = table.shape[1]
    expected, slope = np.zeros((blocks, 1 + covariates.shape[1], points)), np.empty(points)
    for row in range(len(shares)):
        if shares[row] == 0:
            continue
        below, own = int(places[row]), block[row]
        for point in range(points):
            slope[point] = shares[row] * (table[below + 1, point] - table[below, point])
            expected[own, 0, point] += shares[row] * table[below, point]
            expected[own, 0, point] += (places[row] - below) * slope[point]
        for column in range(covariates.shape[1]):
            for point in range(points):
                expected[own, 1 + column, point] += covariates[row, column] * slope[point]
    return expected

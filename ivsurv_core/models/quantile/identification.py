"""Which ranks the data identify.

The paper's check (6.2) is that every row's fitted duration, `exp(regressors . beta(rank))`, ends
within follow-up. Here it allows for sampling error.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.models.quantile.solver import Equations
from ivsurv_core.survival.risk_sets import RiskSets

# A rank is given up when this share of some treatment level is fitted beyond follow-up ...
MOST_BEYOND = 0.25
# ... or when the mass lost there could move the estimate by this many standard errors.
# The naive fit is biased anyway and is shown only for comparison, so it is spared this.
MOST_SHIFT = {"iv": 1.0, "naive": np.inf}
# An event this many bandwidths past the fit no longer holds it in place.
GRIP = 0.8


def default_grid(sample: Sample) -> FloatArray:
    """Nineteen ranks over what follow-up reaches; every second one is reported by default."""
    reached = RiskSets.of(sample.time, sample.cause).aalen_johansen(sample.weights)[-1]
    steps = [step * 10.0**-power for power in range(1, 9) for step in (1, 0.5, 0.2)]
    step = next((step for step in steps if reached >= 5.5 * step), steps[-1])
    count = 19 if step == 0.1 else int(2 * reached / step) + 1
    return (np.arange(1, count + 1, dtype=np.float64) * step / 2).round(12)


def level_codes(variables: tuple[Variable, ...], rows: int) -> IntArray:
    """For each row, its group in: everybody, then the levels of each factor, numbered on."""
    columns, offset = [np.zeros(rows, dtype=np.intp)], 1
    for variable in variables:
        if variable.is_factor:
            columns.append(variable.codes + offset)
            offset += len(variable.levels)
    return np.column_stack(columns)


def stranded(
    equations: Equations, solution: FloatArray, bandwidth: float, groups: IntArray, count: int
) -> FloatArray:
    """For each group, 1 if its fit has run above all its events, -1 if below, and otherwise 0.

    The objective is flat there, so the true value may lie any distance further on.
    """
    sides = np.zeros(count)
    stranded_sides(
        equations.log_time, equations.columns, equations.rows, solution, bandwidth, groups, sides
    )
    return sides


@kernel
def stranded_sides(
    log_time: FloatArray,
    columns: FloatArray,
    rows: IntArray,
    solution: FloatArray,
    bandwidth: float,
    groups: IntArray,
    sides: FloatArray,
) -> None:
    count = len(sides)
    above, below, unsettled = np.zeros(count), np.zeros(count), 2 * count
    for turn in range(len(rows)):
        # From both ends of time inwards, where a group's events above and below are soonest met.
        event = turn // 2 if turn % 2 else len(rows) - 1 - turn // 2
        residual = log_time[event]
        for term in range(len(solution)):
            residual -= columns[term, event] * solution[term]
        for column in range(groups.shape[1]):
            group = groups[rows[event], column]
            if not above[group] and residual > -GRIP * bandwidth:
                above[group], unsettled = 1, unsettled - 1
            if not below[group] and -np.inf < residual < GRIP * bandwidth:
                below[group], unsettled = 1, unsettled - 1
        if not unsettled:
            break
    for group in range(count):
        sides[group] = 1 if not above[group] else -1 if not below[group] else 0


@dataclass(frozen=True, eq=False)
class Reach:
    """How the fit at one rank stands to the end of follow-up."""

    beyond: float  # the share of all rows whose fitted quantile is past it
    beyond_moments: FloatArray  # the moments of being one of those rows
    sensitivity: FloatArray  # turns a shift of the moments into standard errors of the estimate
    is_too_high: bool
    is_too_low: bool  # the fit is below every positive duration of some treatment level


def share_beyond(is_beyond: BoolArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    """For each group of `level_codes`."""
    totals, beyond = (
        sum(np.bincount(column, values, groups.max() + 1) for column in groups.T)
        for values in (weights, weights * is_beyond)
    )
    return np.asarray(beyond / totals)


def sensitivity(derivatives: FloatArray, variance: FloatArray) -> FloatArray:
    """The matrix whose product with a shift of the moments has, as its length, the shift of the
    estimate in standard errors, in the direction where that is greatest."""
    values, vectors = np.linalg.eigh(derivatives @ variance @ derivatives.T)
    kept = values > 1e-12 * values.max()
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ derivatives)


def identified(
    ranks: FloatArray, reaches: Iterable[Reach], on_grid: BoolArray, most_shift: float
) -> BoolArray:
    """Whether each rank is identified. Only ranks `on_grid` bear on the others.

    `reaches` is read no further than the end of the range.

    A row fitted beyond follow-up from rank `v` on hides a mass of `u - v` at rank `u`, so what
    the moments lose is the integral over the ranks of `beyond_moments`.
    """
    usable = np.zeros(len(ranks), dtype=bool)
    last_rank, started = 0.0, False
    last_beyond = last_lost = np.zeros(1)
    for index, (rank, reach) in enumerate(zip(ranks, reaches, strict=True)):
        lost = last_lost + (rank - last_rank) * (reach.beyond_moments + last_beyond) / 2
        is_past = reach.is_too_high or np.linalg.norm(reach.sensitivity @ lost) > most_shift
        usable[index] = not is_past and not reach.is_too_low
        if not on_grid[index]:
            continue
        # The lowest ranks rest on a handful of events, so a stray fit there ends nothing.
        if is_past and started and not reach.is_too_low:
            break
        started |= bool(usable[index]) and index > 0
        last_rank = rank
        if usable[index]:
            last_beyond, last_lost = reach.beyond_moments, lost
    return usable

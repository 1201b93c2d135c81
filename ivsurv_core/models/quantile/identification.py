"""Which ranks the data identify: the paper's check (6.2), allowing for sampling error."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, kernel
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.models.quantile.solver import Equations
from ivsurv_core.survival.risk_sets import RiskSets

# A rank is given up when this share of some treatment level is fitted beyond follow-up ...
MOST_BEYOND = 0.25
# ... or when the mass lost there exceeds this many standard errors of a proportion.
MOST_LOST = 2.0
# An event this many bandwidths past the fit no longer holds it in place.
GRIP = 0.8


def default_grid(sample: Sample) -> FloatArray:
    """Nineteen ranks over what follow-up reaches; every second one is reported by default."""
    reached = 1 - RiskSets.of(sample.time, sample.event).kaplan_meier(sample.weights)[-1]
    steps = [step * 10.0**-power for power in range(1, 9) for step in (1, 0.5, 0.2)]
    step = next((step for step in steps if reached >= 5.5 * step), steps[-1])
    count = 19 if step == 0.1 else int(2 * reached / step) + 1
    return np.round(np.arange(1, count + 1) * step / 2, 12)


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
    return _stranded(equations.residuals(solution) / bandwidth, equations.rows, groups, count)


@kernel
def _stranded(residuals: FloatArray, rows: IntArray, groups: IntArray, count: int) -> FloatArray:
    above, below, sides = np.zeros(count), np.zeros(count), np.zeros(count)
    for event in range(len(rows)):
        for column in range(groups.shape[1]):
            group = groups[rows[event], column]
            above[group] += residuals[event] > -GRIP
            below[group] += -np.inf < residuals[event] < GRIP
    for group in range(count):
        sides[group] = 1 if not above[group] else -1 if not below[group] else 0
    return sides


@dataclass(frozen=True, eq=False)
class Coverage:
    """How the fit at one rank stands to the end of follow-up."""

    beyond: float  # the share of all rows whose fitted quantile is past it
    is_too_high: bool
    is_too_low: bool  # the fit is below every positive duration of some treatment level

    @classmethod
    def of(
        cls, is_beyond: BoolArray, sides: FloatArray, groups: IntArray, weights: FloatArray
    ) -> "Coverage":
        totals, beyond = (
            sum(np.bincount(column, values, len(sides)) for column in groups.T)
            for values in (weights, weights * is_beyond)
        )
        shares = np.asarray(beyond / totals)
        too_high = shares.max() > MOST_BEYOND or sides.max() > 0
        return cls(float(shares[0]), bool(too_high), bool(sides.min() < 0))


def identified(
    ranks: FloatArray, coverages: list[Coverage], on_grid: BoolArray, size: int
) -> BoolArray:
    """Whether each rank is identified. Only ranks `on_grid` bear on the others.

    A row fitted beyond follow-up from rank `v` on hides a mass of `u - v` at rank `u`, so the
    mass lost in all is the integral of the share beyond.
    """
    beyond = np.array([each.beyond for each in coverages])
    too_high = np.array([each.is_too_high for each in coverages])
    too_low = np.array([each.is_too_low for each in coverages])
    usable = np.zeros(len(ranks), dtype=bool)
    last_rank = last_beyond = last_lost = 0.0
    started = False
    for index, rank in enumerate(ranks):
        lost = last_lost + (rank - last_rank) * (beyond[index] + last_beyond) / 2
        is_past = too_high[index] or lost > MOST_LOST * np.sqrt(rank * (1 - rank) / size)
        usable[index] = not is_past and not too_low[index]
        if not on_grid[index]:
            continue
        # The lowest ranks rest on a handful of events, so a stray fit there ends nothing.
        if is_past and started and not too_low[index]:
            break
        started |= bool(usable[index]) and index > 0
        last_rank = rank
        if usable[index]:
            last_beyond, last_lost = beyond[index], lost
    return usable

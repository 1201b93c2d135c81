"""Roots and confidence sets of a test statistic Z(psi) that is a step function.

Z mostly falls as psi rises, but need not be monotone, so it can cross a level many times.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Statistic = Callable[[float], float]

GRID_STEP = 0.25
FINEST_STEP = 0.002  # two crossings that are closer than this can go unseen
CLOSER_LOOK = 16  # times finer, where Z is seen to cross a level more than once
NEARBY = 0.01  # how far from a crossing that look goes
TOLERANCE = 1e-6  # to which a crossing is found
REPLICATE_TOLERANCE = 1e-4
FIRST_STRIDE = 0.1  # of a replicate's search


class Point(NamedTuple):
    psi: float
    z: float


class Scan:
    """Z on a grid, and the search between its points."""

    def __init__(self, statistic: Statistic, span: tuple[float, float], jump: float) -> None:
        """`jump` is about how far Z moves when an event is recensored."""
        self._statistic, self._jump = statistic, jump
        self._known: dict[float, float] = {}
        self.grid = [Point(psi, self.z(psi)) for psi in grid_over(span)]

    def z(self, psi: float) -> float:
        if psi not in self._known:
            self._known[psi] = self._statistic(psi)
        return self._known[psi]

    def crossings(self, level: float) -> list[float]:
        """Just below each psi at which Z crosses `level`, in ascending order."""
        found = self._search(level, [])
        return self._search(level, found) if len(found) > 1 else found

    def accepted(self, critical: float) -> list[tuple[float, float]]:
        """The stretches where |Z| is within `critical`. One that meets the grid's edge is open."""
        ends = sorted([*self.crossings(critical), *self.crossings(-critical)])
        if -critical < self.grid[0].z <= critical:
            ends.insert(0, -math.inf)
        if len(ends) % 2:
            ends.append(math.inf)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _search(self, level: float, seen: list[float]) -> list[float]:
        """It looks more closely around the crossings already `seen`."""
        cells = pairwise(self.grid)
        return [psi for low, high in cells for psi in self._within(low, high, level, seen)]

    def _within(self, low: Point, high: Point, level: float, seen: list[float]) -> Iterator[float]:
        width = high.psi - low.psi
        if (low.z > level) != (high.z > level):
            if width < TOLERANCE:
                yield low.psi
                return
        else:
            # Between two points Z wanders like a random walk, so it may cross and come back.
            gap = min(abs(low.z - level), abs(high.z - level))
            if gap > math.sqrt(width) + self._jump:
                return
            is_nearby = any(abs(psi - low.psi) < NEARBY for psi in seen)
            if width < (FINEST_STEP / CLOSER_LOOK if is_nearby else FINEST_STEP):
                return
        psi = (low.psi + high.psi) / 2
        middle = Point(psi, self.z(psi))
        yield from self._within(low, middle, level, seen)
        yield from self._within(middle, high, level, seen)


def grid_over(span: tuple[float, float]) -> list[float]:
    steps = max(math.ceil((span[1] - span[0]) / GRID_STEP), 4)
    return [float(psi) for psi in np.linspace(*span, steps + 1)]


def root_near(statistic: Statistic, start: float, span: tuple[float, float]) -> float:
    """Walk from `start` towards a change of sign, and bisect. Infinite if `span` has none."""
    is_above = statistic(start) > 0
    edge, stride = (span[1], FIRST_STRIDE) if is_above else (span[0], -FIRST_STRIDE)
    near = start
    while True:
        far = min(max(near + stride, span[0]), span[1])
        if (statistic(far) > 0) != is_above:
            break
        if far == edge:
            return math.copysign(math.inf, stride)
        near, stride = far, 2 * stride
    low, high = sorted((near, far))
    while high - low > REPLICATE_TOLERANCE:
        middle = (low + high) / 2
        if statistic(middle) > 0:
            low = middle
        else:
            high = middle
    return low

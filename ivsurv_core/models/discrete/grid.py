"""The bounded grid of times on which distributions are tabulated."""

import math
from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import Sample

FEWEST_STEPS = 96


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Event times as knots, with equal steps between them if the knots are few.

    Position 0 lies before every event, so that events at time 0 have a stretch of their own, and
    knot `i` is at position `(i + 1) * steps`. A distribution is linear between knots, which
    spreads tied events over the gap before them and makes it invertible.
    """

    knots: FloatArray
    steps: int
    times: FloatArray  # at each position

    @classmethod
    def of(cls, sample: Sample, most: int) -> "TimeGrid":
        knots = np.unique(sample.time[sample.cause > 0])
        if len(knots) > most:
            # Each cause gets its own quantiles; the evenly spaced knots serve a long tail.
            causes = len(sample.cause_labels)
            ranks = np.linspace(0, 1, max(most * 4 // 5 // causes, 8))
            rows = [sample.cause == cause + 1 for cause in range(causes)]
            dense = [weighted_quantile(sample.time[at], sample.weights[at], ranks) for at in rows]
            spaced = np.linspace(knots[0], knots[-1], most // 5)[1:-1] * (1 - 1e-10)
            even = knots[np.searchsorted(knots, spaced)]
            knots = np.unique(np.concatenate([*dense, even, knots[-1:]]))
        steps = math.ceil(FEWEST_STEPS / len(knots))
        origin = max(2 * knots[0] - knots[min(1, len(knots) - 1)], 0.0)
        places = np.arange(len(knots) * steps + 1) / steps
        return cls(knots, steps, np.interp(places, np.arange(len(knots) + 1), [origin, *knots]))

    @property
    def shown(self) -> IntArray:
        """The positions that curves are reported at: the knots, after time 0 if it is not one."""
        return np.arange(int(self.knots[0] == 0), len(self.knots) + 1) * self.steps

    @property
    def shown_times(self) -> FloatArray:
        return np.where(self.shown > 0, self.times[self.shown], 0.0)

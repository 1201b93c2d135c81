"""Where the distributions are estimated: the end of follow-up, the knots and the ranks."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import Sample
from ivsurv_core.errors import ModelError
from ivsurv_core.models.complier.cells import ARM, UNTREATED, Cells
from ivsurv_core.notes import counted, number, quoted
from ivsurv_core.survival.risk_sets import RiskSets

LEAST_FOLLOWED = 0.1  # a cell's follow-up ends once its chance of being followed is below this
# A cell ends follow-up for all only if its survivors could move a complier CDF by more than this.
NEGLIGIBLE = 0.01
FEWEST_RANKS = 8
SLACK = 1e-10  # keeps rounding from deciding a comparison


@dataclass(frozen=True, eq=False)
class Grid:
    times: FloatArray  # the distinct outcomes, up to the end of follow-up
    positions: IntArray  # of the knots in `times`
    weights: FloatArray  # the share of the outcomes that each knot stands for
    is_complete: bool  # every row has the event, so every CDF reaches 1 at the last time

    @property
    def knots(self) -> FloatArray:
        return self.times[self.positions]

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    def means(self, cdfs: FloatArray) -> FloatArray:
        """The means, restricted to the horizon, of CDFs given at every distinct time."""
        return np.asarray(self.horizon - cdfs[:, : len(self.times) - 1] @ np.diff(self.times))

    def quantiles(self, cdf: FloatArray, guide: FloatArray, ranks: FloatArray) -> FloatArray:
        """Invert a CDF given at the knots; infinite where it stops short of the rank.

        Between knots it rises in step with `guide`, the CDF at every distinct time of the cell
        that holds the class. So a quantile is an outcome that was seen, whatever the knots.
        """
        last = len(self.times) - 1
        heights = np.concatenate([[0.0], cdf, [1.0 if self.is_complete else cdf[-1]]])
        edges = np.concatenate([[-1], self.positions, [last]])
        guides = np.concatenate([[0.0], guide[edges[1:]]])
        ranks = ranks * (1 - SLACK)
        upper = np.minimum(np.searchsorted(heights, ranks), len(heights) - 1)
        lower = upper - 1
        way = (ranks - heights[lower]) / np.maximum(heights[upper] - heights[lower], SLACK)
        rise = guides[upper] - guides[lower]
        found = np.searchsorted(guide, guides[lower] + way * rise)
        found = np.where(rise > 0, np.minimum(found, edges[upper]), edges[upper])
        return np.where(ranks <= heights[-1], self.times[found], np.inf)


def end_of_follow_up(
    risk: RiskSets, censoring: Censoring, codes: IntArray, weights: FloatArray, cells: Cells
) -> int:
    """The position of the last time at which every cell that matters is still followed.

    So must each of its strata be, though a small one can bear heavier weights than the whole.
    """
    tolerated = NEGLIGIBLE * cells.shares[UNTREATED] * cells.arm_masses[ARM] * weights.sum()
    by_cell, end = Censoring(risk.times[risk.slot], risk.cause, codes), np.inf
    for strata, least in ((by_cell, LEAST_FOLLOWED), (censoring, 0.0)):
        endings, cell_of = strata.endings(weights, least), strata.of_strata(codes)
        end = min(
            end, *(endings.horizon(most, cell_of == cell) for cell, most in enumerate(tolerated))
        )
    return min(int(np.searchsorted(risk.times, end)), len(risk.times) - 1)


def make_grid(sample: Sample, risk: RiskSets, end: int, trim: float, knots: int) -> Grid:
    """Knots at evenly spaced ranks of the outcomes seen, each weighted by those it stands for."""
    seen = risk.exits(sample.weights * sample.event)[: end + 1]
    if not seen.any():
        raise ModelError(
            f"Follow-up ends at {quoted(sample.roles.time)} = {number(risk.times[end])} in one "
            "group of instrument and treatment, before any of the "
            f"{counted(int(sample.event.sum()), 'event')}. There is no time at which to compare "
            "the groups: check the event column, or use more data."
        )
    # Censoring trims the upper tail by itself.
    is_complete = bool(sample.event.all())
    top = 1 - trim if is_complete else 1.0
    ranks = np.linspace(trim, top, knots + 1)[1:]
    positions = np.unique(weighted_quantile(np.arange(end + 1.0), seen, ranks)).astype(np.intp)
    reached = np.cumsum(seen)[positions] / seen.sum()
    weights = np.diff(np.minimum(reached, top), prepend=trim)
    return Grid(risk.times[: end + 1], positions, weights / weights.sum(), is_complete)


def default_ranks(highest: float) -> FloatArray:
    """Every twentieth, or a finer round step if that would leave few ranks up to `highest`."""
    steps = [digit / 10**power for power in range(2, 7) for digit in (5, 2, 1)]
    step = next((each for each in steps if each * FEWEST_RANKS <= highest + SLACK), steps[0])
    ranks = np.round(step * np.arange(1, 20), 10)
    identified = ranks[ranks <= highest + SLACK]
    return identified if len(identified) else ranks

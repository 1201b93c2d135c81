"""Censoring weights, pooled or within the cells of the discrete instruments and treatments."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.notes import counted, named
from ivsurv_core.survival.risk_sets import RiskSets

FEWEST_IN_CELL = 10


@dataclass(frozen=True, eq=False)
class Censoring:
    cells: tuple[tuple[IntArray, RiskSets], ...]  # the rows of each, and their risk sets
    horizon: FloatArray  # for each row, the last time at which an event like its own is seen

    @classmethod
    def of(cls, sample: Sample, by_group: bool) -> "Censoring":
        codes = _cell_codes(sample) if by_group else np.zeros(len(sample), dtype=np.intp)
        last_event = sample.time[sample.event][-1]
        horizon = np.full(len(sample), np.inf)
        cells = []
        for code in range(codes.max() + 1):
            rows = np.flatnonzero(codes == code)
            cells.append((rows, RiskSets.of(sample.time[rows], sample.event[rows])))
            if not sample.event[rows].all():
                horizon[rows] = min(last_event, sample.time[rows[-1]])
        return cls(tuple(cells), horizon)

    def masses(self, weights: FloatArray) -> FloatArray:
        """Each row's share of the distribution of durations; 0 where censored."""
        masses = weights / weights.sum()
        for rows, risk_sets in self.cells:
            masses[rows] *= risk_sets.censoring_weights(weights[rows])
        return masses


def cell_obstacle(sample: Sample) -> str | None:
    names = named(dict.fromkeys(each.name for each in (*sample.instruments, *sample.treatments)))
    counts = np.bincount(_cell_codes(sample))
    if len(counts) == 1:
        return (
            f"Censoring weights by group need a discrete instrument or treatment, but {names} are "
            "continuous. Cut one into groups, or use pooled weights."
        )
    if thin := int((counts < FEWEST_IN_CELL).sum()):
        return (
            f"Censoring weights by group need {FEWEST_IN_CELL} rows in each combination of "
            f"{names}, and {counted(thin, 'has', 'have')} fewer (the least has {counts.min()}). "
            "Merge levels, or use pooled weights."
        )
    return None


def _cell_codes(sample: Sample) -> IntArray:
    codes = np.zeros(len(sample), dtype=np.intp)
    for variable in (*sample.instruments, *sample.treatments):
        if (discrete := variable.as_factor()) is not None:
            codes = np.unique(codes * len(discrete.levels) + discrete.codes, return_inverse=True)[1]
    return codes

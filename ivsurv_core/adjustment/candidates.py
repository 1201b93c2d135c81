"""Functions of the covariates that a straight line in each would miss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import FEW_VALUES, Variable, factor
from ivsurv_core.data.variables import MOST_LEVELS

BENDS = (0.25, 0.5, 0.75)
STEPS = (0.1, 0.25, 0.5, 0.75, 0.9)
BINS = 20
MOST_PAIRED = 20  # columns, whose products number 190
MOST_LEVELS_PAIRED = 4  # a larger factor is crossed whole


@dataclass(frozen=True, eq=False)
class Column:
    """One number a row. A product keeps its two parts, so that memory does not go by pairs."""

    name: str
    parts: tuple[FloatArray, ...]
    sources: tuple[str, ...] = ()  # the user's columns that it is a function of

    def at(self, rows: slice) -> FloatArray:
        first = self.parts[0][rows]
        return first if len(self.parts) == 1 else first * self.parts[1][rows]

    def as_variable(self) -> Variable:
        return Variable(self.name, self.at(slice(None)), terms=(self.name,))


@dataclass(frozen=True, eq=False)
class Partition:
    """Cells that enter together, with a term for each."""

    name: str
    parts: tuple[IntArray, ...]
    sources: tuple[str, ...] = ()

    def at(self, rows: slice) -> IntArray:
        codes = self.parts[0][rows]
        for part in self.parts[1:]:
            codes = codes * (part.max() + 1) + part[rows]
        return codes

    def as_variable(self) -> Variable:
        cells, codes = np.unique(self.at(slice(None)), return_inverse=True)
        return factor(self.name, codes, [str(cell + 1) for cell in range(len(cells))])


def midranks(values: FloatArray, weights: FloatArray) -> FloatArray:
    """The share of the weight below each value, plus half of that at it."""
    return _midranks_of(np.unique(values, return_inverse=True)[1], weights)


def _midranks_of(codes: IntArray, weights: FloatArray) -> FloatArray:
    shares = np.bincount(codes, weights) / weights.sum()
    return np.asarray((np.cumsum(shares) - shares / 2).round(10)[codes])


def normal_scores(ranks: FloatArray) -> FloatArray:
    """Close to the logarithm of a skewed covariate, and bounded whatever its outliers."""
    return np.asarray(special.ndtri(np.clip(ranks, 0.001, 0.999)))


def shapes_of(name: str, ranks: FloatArray) -> Iterator[Column]:
    """Curves, bends and steps in the rank of a number."""
    scores, centred = normal_scores(ranks), ranks - 0.5
    yield Column(f"rank of {name}", (centred,))
    yield Column(f"squared rank of {name}", (centred, centred))
    yield Column(f"normal score of {name}", (scores,))
    yield Column(f"squared normal score of {name}", (scores, scores))
    for rank in BENDS:
        yield Column(f"bend in {name} at percentile {100 * rank:g}", (np.maximum(ranks - rank, 0),))
    for rank in STEPS:
        yield Column(f"{name} above percentile {100 * rank:g}", ((ranks > rank).astype(float),))


def columns_of(covariates: Sequence[Variable], weights: FloatArray) -> list[Column]:
    """Shapes of each number, and products of pairs among the first covariates."""
    columns: list[Column] = []
    paired: list[tuple[Variable, str, FloatArray]] = []
    for each in covariates:
        if not each.is_factor:
            ranks = _midranks_of(each.distinct[1], weights)
            columns += (
                replace(shape, sources=(each.name,)) for shape in shapes_of(each.name, ranks)
            )
            paired.append((each, each.name, normal_scores(ranks)))
        elif len(each.levels) == 2:
            paired.append((each, each.name, each.values - 0.5))
        elif len(each.levels) <= MOST_LEVELS_PAIRED:
            paired += [
                (each, f"{each.name}={level}", (each.values == code).astype(float))
                for code, level in enumerate(each.levels)
            ]
    for (owner, name, values), (other, other_name, other_values) in combinations(
        paired[:MOST_PAIRED], 2
    ):
        if owner is not other:
            columns.append(
                Column(f"{name} × {other_name}", (values, other_values), (owner.name, other.name))
            )
    return columns


def partitions_of(covariates: Sequence[Variable], weights: FloatArray) -> list[Partition]:
    """Each number's values or bins, and the crossed cells of the discrete covariates."""
    partitions: list[Partition] = []
    discrete: list[tuple[str, IntArray]] = []
    for each in covariates:
        values, codes = each.distinct
        if each.is_factor or len(values) <= FEW_VALUES:
            discrete.append((each.name, codes))
        if each.is_factor:
            continue
        if len(values) <= MOST_LEVELS:
            partitions.append(Partition(f"each value of {each.name}", (codes,), (each.name,)))
        if len(values) > BINS:
            bins = (_midranks_of(codes, weights) * BINS).astype(np.intp)
            partitions.append(Partition(f"{BINS} bins of {each.name}", (bins,), (each.name,)))
    crossings = list(combinations(discrete[:MOST_PAIRED], 2))
    for crossing in [*crossings, *([discrete] if len(discrete) > 2 else [])]:
        names, parts = zip(*crossing, strict=True)
        if 4 < np.prod([part.max() + 1.0 for part in parts]) <= MOST_LEVELS:
            partitions.append(Partition(f"cells of {' × '.join(names)}", parts, names))
    return partitions

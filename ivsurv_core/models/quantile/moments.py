"""The functions of the instruments and covariates that the residuals must be orthogonal to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivsurv_core.arrays import FloatArray, IntArray, weighted_sd
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.stacks import totals_by

MOST_ANCHORS = 128
MOST_ORTHANT_VARIABLES = 2
MOST_ORTHANT_LEVELS = 5


@dataclass(frozen=True, eq=False)
class Moments:
    """Row `i` enters the moments with the vector `basis[pattern[i]]`; equal rows share one."""

    pattern: IntArray  # (rows,)
    basis: FloatArray  # (patterns, moments)

    def of(self, values: FloatArray) -> FloatArray:
        """The moments of one value a row."""
        return np.asarray(totals_by(self.pattern, values, len(self.basis)) @ self.basis)

    def gram(self, shares: FloatArray) -> FloatArray:
        """The mean outer product of the rows' vectors."""
        return np.asarray(self.basis.T * np.bincount(self.pattern, shares) @ self.basis)


def default_moments(sample: Sample) -> str:
    """Orthants empty out as their dimension grows."""
    variables = (*sample.instruments, *sample.covariates)
    few_levels = all(len(variable.levels) <= MOST_ORTHANT_LEVELS for variable in variables)
    return "orthant" if len(variables) <= MOST_ORTHANT_VARIABLES and few_levels else "linear"


def whitened(sample: Sample, variables: Sequence[Variable]) -> tuple[FloatArray, FloatArray]:
    """Orthonormal columns that span an intercept and `variables`, and the map back.

    The first column is all ones. If `fitted = columns @ b`, then `back @ b` are the
    coefficients of the intercept and the original terms.
    """
    matrix, shares = sample.matrix(variables), sample.weights / sample.weights.sum()
    mean = shares @ matrix
    scale = weighted_sd(matrix, shares)
    scaled = (matrix - mean) / scale
    rotation = np.linalg.inv(np.linalg.qr(scaled * np.sqrt(shares)[:, None], mode="r"))
    back = np.eye(1 + len(mean))
    back[1:, 1:] = rotation / scale[:, None]
    back[0, 1:] = -mean @ back[1:, 1:]
    return np.ascontiguousarray(np.column_stack([np.ones(len(sample)), scaled @ rotation])), back


def linear_moments(columns: FloatArray) -> Moments:
    return Moments(np.arange(len(columns)), columns)


def orthant_moments(sample: Sample) -> Moments:
    """Indicators `1{W <= anchor}`, where `W` is the instruments and covariates.

    They are scaled so that the squared length of the moments is the paper's objective (4.2): the
    mean over the anchors of `E[(IPCW * 1{time <= fitted} - rank) * 1{W <= anchor}] ** 2`.
    """
    coordinates = np.column_stack(
        [_ordered(variable, sample) for variable in (*sample.instruments, *sample.covariates)]
    )
    anchors, shares = _anchors(coordinates, sample.weights)
    # Rows between the same anchors in every coordinate are in the same orthants.
    pattern = np.zeros(len(sample), dtype=np.intp)
    for column, cuts in zip(coordinates.T, anchors.T, strict=True):
        place = np.searchsorted(np.unique(cuts), column)
        pattern = pd.factorize(pattern * (MOST_ANCHORS + 1) + place)[0].astype(np.intp)
    examples = coordinates[np.unique(pattern, return_index=True)[1]]
    inside = np.ones((len(examples), len(anchors)), dtype=bool)
    for column, cuts in zip(examples.T, anchors.T, strict=True):
        inside &= column[:, None] <= cuts
    return Moments(pattern, inside * np.sqrt(shares))


def _ordered(variable: Variable, sample: Sample) -> FloatArray:
    """A factor's levels go in order of their mean treatment, so that labels do not matter."""
    if not variable.is_factor:
        return variable.values
    treatment = sample.treatments[0]
    treated = treatment.values
    rank_in_time = np.searchsorted(sample.time, sample.time).astype(float)

    def means(factor: Variable, values: FloatArray) -> FloatArray:
        totals = np.bincount(factor.codes, sample.weights)
        return np.asarray(np.bincount(factor.codes, sample.weights * values) / totals)

    if treatment.is_factor:
        # Any level but the commonest counts as treated, whichever is the reference.
        sizes = np.bincount(treatment.codes, sample.weights / sample.weights.sum())
        commonest = np.lexsort((means(treatment, rank_in_time), sizes.astype(np.float32)))[-1]
        treated = (treatment.codes != commonest).astype(float)
    tie_breaker, mean_treatment = means(variable, rank_in_time), means(variable, treated)
    order = np.lexsort(np.array([tie_breaker, mean_treatment.astype(np.float32)]))
    return np.argsort(order)[variable.codes].astype(float)


def _anchors(coordinates: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Every distinct row with its share of the weight, or an evenly spaced few of them."""
    order = np.lexsort(coordinates.T[::-1])
    ordered = coordinates[order]
    firsts = np.flatnonzero(np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1)))
    shares = np.add.reduceat(weights[order], firsts) / weights.sum()
    if len(firsts) > MOST_ANCHORS:
        marks = (np.arange(MOST_ANCHORS) + 0.5) / MOST_ANCHORS - 1e-10
        chosen, counts = np.unique(np.searchsorted(np.cumsum(shares), marks), return_counts=True)
        firsts, shares = firsts[chosen], counts / MOST_ANCHORS
    return ordered[firsts], shares

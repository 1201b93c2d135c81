"""Kitagawa's inequalities: compliers cannot make up a negative share of any range of outcomes.

Between an instrument group that is treated less and one that is treated more, the share who are
treated with an outcome in a given range can only rise, and the share untreated can only fall.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.diagnostics.groups import spelled_apart
from ivsurv_core.inference.bootstrap import Bootstrap
from ivsurv_core.inference.draws import bootstrap_p_value
from ivsurv_core.regression.least_squares import cluster_sums, partial_out
from ivsurv_core.survival.pseudo_values import common_horizon, pseudo_values

MOST_BINS = 10
EVENTS_A_BIN = 20
ARMS = ("untreated", "treated")

Pair = tuple[int, int]  # the instrument group that is treated less, and the one treated more


@dataclass(frozen=True, eq=False)
class Inequalities:
    statistic: float  # the worst shortfall, in standard errors
    p_value: float
    shares: pd.DataFrame  # pair, arm, outcome, share, std_error: one row a bin
    worst: tuple[Pair, str, str, str]  # the pair, the arm, and the first and last bin


def kitagawa(
    sample: Sample, groups: Variable, treated: BoolArray, pairs: Sequence[Pair], draws: Bootstrap
) -> Inequalities | None:
    """Test every run of neighbouring outcome bins; None if no pair can be compared.

    Censoring may differ by instrument group and treatment. The p-value comes from a Gaussian
    multiplier bootstrap over rows or clusters, drawn from its exact covariance, so that its cost
    does not grow with the sample. Inequalities that clearly hold are left out of the draws.
    """
    cells = 2 * groups.codes + treated
    horizon = common_horizon(sample, cells) if sample.is_censored else np.inf
    bins, labels = _outcome_bins(sample, horizon)
    count = len(labels)
    in_bin = pseudo_values(sample, bins[:, None] == np.arange(count), horizon, cells)
    first, last = np.triu_indices(count)
    in_run = (first[:, None] <= np.arange(count)) & (np.arange(count) <= last[:, None])
    runs = in_run.astype(float)

    blocks, rows, places, t_values = [], [], [], []
    for pair in pairs:
        for arm, sign in ((0, -1.0), (1, 1.0)):
            contrast = _contrast(sample, groups, pair, in_bin, sign * (treated == arm))
            if contrast is None:
                continue
            blocks.append(contrast)
            places.append((pair, ARMS[arm]))
            t_values.append(-(runs @ contrast.shares) / contrast.std_errors(runs))
            errors = contrast.std_errors(np.eye(count))
            rows += [
                (*places[-1], *each) for each in zip(labels, contrast.shares, errors, strict=True)
            ]
    if not blocks:
        return None
    shortfalls = np.array(t_values)
    null = _null_draws(blocks, runs, draws)
    null[:, shortfalls < -np.sqrt(np.log(len(sample)))] = 0.0
    block, run = np.unravel_index(np.argmax(shortfalls), shortfalls.shape)
    statistic = max(float(shortfalls[block, run]), 0.0)
    return Inequalities(
        statistic,
        bootstrap_p_value(statistic, np.maximum(null.max(axis=(1, 2)), 0.0)),
        pd.DataFrame(rows, columns=["pair", "arm", "outcome", "share", "std_error"]),
        (*places[block], labels[first[run]], labels[last[run]]),
    )


def _outcome_bins(sample: Sample, horizon: float) -> tuple[IntArray, list[str]]:
    """Bins of equal numbers of events, then no event by the horizon, then other causes."""
    early = sample.time < horizon
    seen = sample.event & early
    bins, labels = np.zeros(len(sample), dtype=np.intp), []
    if seen.any():
        count = int(np.clip(seen.sum() // EVENTS_A_BIN, 2, MOST_BINS))
        times = sample.time[seen]
        points = np.unique(
            weighted_quantile(times, sample.weights[seen], np.arange(1, count) / count)
        )
        points = points[points < times[-1]]
        ends = spelled_apart(np.append(points, times[-1]))
        labels = [f"up to {ends[0]}", *(f"{low} to {high}" for low, high in pairwise(ends))]
        bins = np.searchsorted(points, sample.time)
    others = (sample.cause > 1) & early
    for rows, label in ((~seen & ~others, "later"), (others, "other causes")):
        if rows.any():
            bins[rows] = len(labels)
            labels.append(label)
    return bins, labels


@dataclass(frozen=True, eq=False)
class _Contrast:
    """The share of all subjects who are compliers in each bin, under one treatment."""

    shares: FloatArray
    units: IntArray  # the rows or clusters that `influence` has a row for
    influence: FloatArray
    robust: FloatArray
    pooled: FloatArray  # the variance if both groups were alike

    def std_errors(self, runs: FloatArray) -> FloatArray:
        """The larger of the two: the robust one collapses where a small group has nobody."""
        variances = [np.sum(runs @ each * runs, axis=1) for each in (self.robust, self.pooled)]
        return np.sqrt(np.maximum(np.maximum(*variances), 1e-18))


def _contrast(
    sample: Sample, groups: Variable, pair: Pair, in_bin: FloatArray, signs: FloatArray
) -> _Contrast | None:
    rows = np.flatnonzero((groups.values == pair[0]) | (groups.values == pair[1]))
    weights = sample.weights[rows] / sample.weights[rows].sum()
    controls = sample.matrix(sample.covariates)[rows]
    controls = controls[:, np.ptp(controls, axis=0) > 0]
    higher = partial_out((groups.values[rows] == pair[1]).astype(float), controls, weights)
    if (spread := float(weights @ higher**2)) < 1e-12 or not signs[rows].any():
        return None
    leverage = weights * higher / spread
    outcomes = partial_out(in_bin[rows] * signs[rows, None], controls, weights)
    shares = leverage @ outcomes
    pooled = (leverage @ leverage) * (outcomes.T * weights) @ outcomes
    outcomes -= np.outer(higher, shares)
    outcomes *= leverage[:, None]
    if sample.clusters is not None:
        rows, positions = np.unique(sample.clusters[rows], return_inverse=True)
        outcomes = cluster_sums(outcomes, positions) * np.sqrt(len(rows) / max(len(rows) - 1, 1))
    return _Contrast(shares, rows, outcomes, outcomes.T @ outcomes, pooled)


def _null_draws(blocks: list[_Contrast], runs: FloatArray, draws: Bootstrap) -> FloatArray:
    """Standardised shortfalls where every inequality binds, shape (draws, blocks, runs)."""
    size = runs.shape[1]
    covariance = np.zeros((len(blocks), size, len(blocks), size))
    for row, one in enumerate(blocks):
        for column, other in enumerate(blocks[:row]):
            own, theirs = np.isin(one.units, other.units), np.isin(other.units, one.units)
            covariance[row, :, column] = one.influence[own].T @ other.influence[theirs]
            covariance[column, :, row] = covariance[row, :, column].T
        covariance[row, :, row] = one.robust
    sizes, directions = np.linalg.eigh(covariance.reshape(len(blocks) * size, -1))
    root = (directions * np.sqrt(np.maximum(sizes, 0.0))) @ directions.T
    noise = np.random.default_rng(draws.seed).standard_normal((draws.replicates, len(root))) @ root
    variances = np.array([np.sum(runs @ each.robust * runs, axis=1) for each in blocks])
    errors = np.sqrt(np.where(variances > 1e-10 * variances.max(), variances, np.inf))
    return np.asarray(noise.reshape(-1, len(blocks), size) @ runs.T / errors)

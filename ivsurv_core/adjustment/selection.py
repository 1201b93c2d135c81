"""Forward selection: add the functions of the covariates that evidently explain a target."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ivsurv_core.adjustment.candidates import Column, Partition
from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.regression.least_squares import cluster_sums

# The chance that a search adds anything to a study that needs nothing.
FALSE_ALARMS = 0.01
MOST_TESTED_ROWS = 100_000  # of a larger sample, rows are taken at even steps
LEAST_NEW = 1e-4  # of a candidate's variance, beyond the terms already in
MOST_CHECKED = 20  # candidates whose robust variance is worked out, at each step
ROWS_A_CELL = 10


class Selection:
    """The terms so far, as orthonormal columns, and the candidates that might join them.

    Columns are multiplied by the root of each row's share of the weight, so that a plain inner
    product is a weighted mean.
    """

    def __init__(
        self,
        sample: Sample,
        weights: FloatArray,
        terms: Sequence[Variable],
        columns: Sequence[Column] = (),
        partitions: Sequence[Partition] = (),
    ) -> None:
        self._rows = rows = slice(None, None, math.ceil(len(sample) / MOST_TESTED_ROWS))
        self._root = np.sqrt(weights[rows] / weights[rows].sum())
        self._size = sample.effective_rows * weights[rows].sum() / sample.weights.sum()
        self._clusters = None if sample.clusters is None else sample.clusters[rows]
        # What turns a row's squared score into its variance, if a weight of 2 is two rows.
        self._per_row = 1 / (self._size * np.where(self._root > 0, self._root**2, np.inf))
        self._columns, self._partitions = list(columns), list(partitions)
        self._candidates = np.empty((len(columns), len(self._root)), dtype=np.float32)
        for place, column in enumerate(columns):
            self._candidates[place] = self._standardised(column.at(rows)[:, None])[:, 0]
        self._unexplained = np.ones(len(columns))
        self._basis = self._root[:, None]
        if terms:
            self._include(np.hstack([each.columns(each.values[rows]) for each in terms]))

    @property
    def width(self) -> int:
        return self._basis.shape[1] - 1

    def p_value(self, targets: FloatArray) -> float:
        """For "the terms so far explain none of the targets", with Bonferroni's correction."""
        if not self.width:
            return 1.0
        basis, least = self._basis[:, 1:], 1.0
        for target in self._standardised(targets[self._rows]).T:
            slopes = target @ basis
            statistic = self._size * slopes @ slopes / self._design_effect(basis, target)
            least = min(least, float(special.chdtrc(self.width, statistic)))
        return min(least * targets.shape[1], 1.0)

    def add(self, targets: FloatArray, most: int) -> list[Variable]:
        """Add candidates, the clearest first, while any is evident and `most` terms allow."""
        added, widest = [], self.width + most
        while term := self.add_one(targets, widest - self.width):
            added.append(term)
        return added

    def add_one(self, targets: FloatArray, room: int) -> Variable | None:
        """The clearest candidate of at most `room` terms, if it is evident among so many."""
        tests = (len(self._columns) + len(self._partitions)) * targets.shape[1]
        if room < 1 or not tests:
            return None
        left = self._standardised(targets[self._rows])
        left -= self._basis @ (self._basis.T @ left)
        left /= np.maximum(np.linalg.norm(left, axis=0), 1e-3)
        threshold = FALSE_ALARMS / tests
        found = self._clearest_column(left, threshold) or self._clearest_partition(
            left, threshold, room
        )
        if found is None:
            return None
        variable = found.as_variable()
        self._include(variable.columns(variable.values[self._rows]))
        return variable

    def _clearest_column(self, left: FloatArray, threshold: float) -> Column | None:
        slopes = self._candidates @ left.astype(np.float32)
        is_open = self._unexplained > LEAST_NEW
        statistics = self._size * slopes**2 / np.maximum(self._unexplained, LEAST_NEW)[:, None]
        # Rounding keeps the order of rows, or a change of scale, from deciding between twins.
        best = np.log1p(statistics.max(axis=1, initial=0.0) * is_open).round(3)
        critical = special.chdtri(1, threshold)
        for place in np.argsort(-best, kind="stable")[:MOST_CHECKED]:
            if best[place] < np.log1p(critical):
                break
            column = self._candidates[place].astype(float)
            column -= self._basis @ (column @ self._basis)
            target = int(statistics[place].argmax())
            inflation = self._design_effect(column[:, None], left[:, target])
            if statistics[place, target] / inflation > critical:
                return self._columns[place]
        return None

    def _clearest_partition(
        self, left: FloatArray, threshold: float, room: int
    ) -> Partition | None:
        clearest, least = None, threshold
        for partition in self._partitions:
            codes = partition.at(self._rows)
            shares = np.bincount(codes, self._root**2).astype(float)
            freedom = int(np.count_nonzero(shares)) - 1
            if not 0 < freedom <= min(room, self._size / ROWS_A_CELL):
                continue
            for target in left.T:
                statistic = self._between_cells(codes, shares, target)
                if (p_value := special.chdtrc(freedom, statistic)) < least:
                    clearest, least = partition, p_value
        if clearest is not None:
            self._partitions.remove(clearest)
        return clearest

    def _between_cells(self, codes: IntArray, shares: FloatArray, target: FloatArray) -> float:
        """Chi-squared for a mean of 0 in every cell, by the larger of two variances."""
        scores = self._root * target
        if self._clusters is None:
            robust = np.bincount(codes, scores**2 * self._per_row)
        else:
            pairs, pair = np.unique(self._clusters * len(shares) + codes, return_inverse=True)
            robust = np.bincount(pairs % len(shares), np.bincount(pair, scores) ** 2)
        variances = np.maximum(shares / self._size, robust)
        return float(np.sum(np.bincount(codes, scores)[shares > 0] ** 2 / variances[shares > 0]))

    def _design_effect(self, columns: FloatArray, target: FloatArray) -> float:
        """How much clusters and uneven spread add to the variance of these slopes; at least 1."""
        sums = cluster_sums(columns * target[:, None], self._clusters)
        squares = np.sum(sums**2, axis=1)
        robust = squares @ self._per_row if self._clusters is None else squares.sum()
        return max(float(robust * self._size / np.sum(columns**2)), 1.0)

    def _standardised(self, columns: FloatArray) -> FloatArray:
        centred = (columns - self._root**2 @ columns) * self._root[:, None]
        lengths = np.linalg.norm(centred, axis=0)
        varies = lengths > 1e-10 * np.abs(columns).max(axis=0)
        return np.asarray(centred * varies / np.where(varies, lengths, 1.0))

    def _include(self, columns: FloatArray) -> None:
        new = self._standardised(columns)
        new -= self._basis @ (self._basis.T @ new)
        sizes, directions = np.linalg.eigh(new.T @ new)
        new = new @ (directions[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9]))
        self._basis = np.hstack([self._basis, new])
        self._unexplained -= np.sum((self._candidates @ new.astype(np.float32)) ** 2, axis=1)

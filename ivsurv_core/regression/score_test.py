"""A robust test that some moments have mean zero, from each row's part in them."""

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray
from ivsurv_core.regression.least_squares import WaldScale, cluster_sums


class ScoreTest:
    def __init__(self, scores: FloatArray, clusters: IntArray | None, parameters: int) -> None:
        """`scores` has a row for each subject. `parameters` others were fitted on the way."""
        sums, (rows, count) = cluster_sums(scores, clusters), scores.shape
        self.moments = sums.sum(axis=0)
        centred = sums - sums.mean(axis=0)
        freedom = max(rows - parameters - count, 1)
        variance = centred.T @ centred * len(sums) / (len(sums) - 1) * rows / freedom
        self.precision = np.linalg.pinv(variance, hermitian=True)
        self._scale = WaldScale.of(count, freedom, clusters)

    def p_value(self, shift: FloatArray | float = 0.0) -> float:
        """With `shift` added to the moments."""
        moments = self.moments + shift
        return float(self._scale.p_value(moments @ self.precision @ moments))

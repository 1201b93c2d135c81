"""The Anderson-Rubin test with a robust variance, and the confidence set that inverts it.

An effect is plausible if `outcome - effect * treatment` is unrelated to the instruments. Write
that difference as a `combination` of the outcome and the treatments. The statistic ignores the
combination's length, so an infinite effect is an ordinary point: one that leaves the outcome out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ivsurv_core.arrays import FloatArray, weighted_sd
from ivsurv_core.data.sample import Sample
from ivsurv_core.regression.least_squares import coefficients, partial_out, score_variance

Pieces = tuple[tuple[float, float], ...]

SCAN = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 121)[1:-1])
FAR = 1e9  # so many standard deviations of the outcome for one of the treatment is infinite
MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The regressions of the outcome (variable 0) and of each treatment on the instruments.

    Everything is net of the covariates, with unit variance, and the instruments are orthonormal.
    """

    slopes: FloatArray  # (variables, instruments)
    variance: FloatArray  # (variables, instruments, variables, instruments)
    correlation: FloatArray  # (variables, variables)
    units: FloatArray  # (treatments,): turns a standardised effect into the user's units
    freedom: int  # of the F distribution's denominator
    shrinkage: float  # Hotelling's, for a variance estimated from few clusters

    @classmethod
    def of(cls, sample: Sample, outcome: FloatArray) -> "ReducedForm":
        weights = sample.weights / sample.weights.sum()
        controls = sample.matrix(sample.covariates)
        variables = np.column_stack([outcome, sample.matrix(sample.treatments)])
        variables = partial_out(variables, controls, weights)
        scale = weighted_sd(variables, weights)
        variables /= scale
        instruments = partial_out(sample.matrix(sample.instruments), controls, weights)
        instruments /= weighted_sd(instruments, weights)
        root = np.linalg.qr(instruments * np.sqrt(weights)[:, None], mode="r")
        instruments = instruments @ np.linalg.inv(root)

        slopes = (variables.T * weights) @ instruments
        residuals = (variables - instruments @ slopes.T) * weights[:, None]
        scores = (residuals[:, :, None] * instruments[:, None, :]).reshape(len(sample), -1)
        count = instruments.shape[1]
        parameters = 1 + controls.shape[1] + count
        variance = score_variance(scores, sample.clusters, parameters)
        # Perfect compliance leaves a treatment no residuals.
        variance += 1e-12 / len(sample) * np.eye(len(variance))
        if sample.clusters is None:
            freedom, shrinkage = len(sample) - parameters, 1.0
        else:
            freedom = int(sample.clusters.max()) + 1 - count
            shrinkage = freedom / (freedom + count - 1)
        return cls(
            slopes=slopes,
            variance=variance.reshape(slopes.shape * 2),
            correlation=(variables.T * weights) @ variables,
            units=scale[0] / scale[1:],
            freedom=freedom,
            shrinkage=shrinkage,
        )

    def two_stage(self) -> tuple[FloatArray, FloatArray]:
        """The two-stage least squares effects and their usual robust standard errors."""
        projection = np.linalg.pinv(self.slopes[1:].T)
        effects = projection @ self.slopes[0]
        combination = np.append(1.0, -effects)
        variance = np.einsum("a,aibj,b->ij", combination, self.variance, combination)
        errors = np.sqrt(np.abs(np.diag(projection @ variance @ projection.T)))
        return effects * self.units, errors * self.units

    def statistic(self, term: int, effects: FloatArray) -> FloatArray:
        """F for each of `effects` of one treatment, at the most favourable effects of the rest."""
        size = len(self.slopes)
        angles = np.arctan(effects / self.units[term])
        spans = np.tile(np.delete(np.eye(size), term + 1, axis=1), (len(effects), 1, 1))
        spans[:, 0, 0], spans[:, term + 1, 0] = np.cos(angles), -np.sin(angles)
        return self._least(spans) * self.shrinkage / self.slopes.shape[1]

    def p_value(self, term: int, effects: FloatArray) -> FloatArray:
        statistic = self.statistic(term, effects)
        return np.asarray(special.fdtrc(self.slopes.shape[1], self.freedom, statistic))

    def overidentification(self) -> tuple[float, float]:
        """Hansen's J, continuously updated, and its p-value: does any effect fit at all?"""
        size, count = self.slopes.shape
        spare = count - (size - 1)
        statistic = float(self._least(np.eye(size)[None])[0])
        return statistic, float(
            special.fdtrc(spare, self.freedom, statistic * self.shrinkage / spare)
        )

    def confidence_set(self, term: int, error_rate: float) -> Pieces:
        """The effects that are not rejected: no interval, one, or several, with infinite ends."""
        effects = self.scan(term)
        kept = self.p_value(term, effects) > error_rate

        def margin(effect: float) -> float:
            return float(self.p_value(term, np.array([effect]))[0] - error_rate)

        crossings = [
            optimize.brentq(
                margin, *effects[at : at + 2], xtol=1e-12 * self.units[term], maxiter=500
            )
            for at in np.flatnonzero(kept[1:] != kept[:-1])
        ]
        ends = [-np.inf] * int(kept[0]) + crossings + [np.inf] * int(kept[-1])
        return tuple(zip(ends[::2], ends[1::2], strict=True))

    def scan(self, term: int) -> FloatArray:
        """Effects along the whole line, dense near the IV estimate and near the naive one."""
        effects, errors = self.two_stage()
        unit = self.units[term]
        naive = coefficients(
            self.correlation[1:, 0], self.correlation[1:, 1:], np.ones(len(errors))
        )
        points = [
            effects[term] + errors[term] * SCAN,
            unit * (naive[term] + SCAN),
            [-np.inf, np.inf],
        ]
        return np.unique(np.clip(np.concatenate(points), -FAR * unit, FAR * unit))

    def _least(self, spans: FloatArray) -> FloatArray:
        """The least Wald statistic over the combinations in each span of columns.

        Gauss-Newton steps start from limited-information maximum likelihood, which is the
        minimum itself when errors are homoskedastic.
        """
        across = spans.transpose(0, 2, 1)
        total = across @ self.correlation @ spans + 1e-12 * np.eye(spans.shape[2])
        spans = spans @ np.linalg.inv(np.linalg.cholesky(total)).transpose(0, 2, 1)
        explained = spans.transpose(0, 2, 1) @ self.slopes
        best = spans @ np.linalg.eigh(explained @ explained.transpose(0, 2, 1))[1][:, :, :1]
        least, step = self._wald(best, spans)
        stride = np.ones(len(spans))
        for _ in range(MOST_STEPS if spans.shape[2] > 1 else 0):
            trial = best - stride[:, None, None] * step
            value, next_step = self._wald(trial, spans)
            moving = np.abs(value - least) > 1e-9 * (1 + least)
            better = moving & (value < least)
            least[better], best[better], step[better] = (
                value[better],
                trial[better],
                next_step[better],
            )
            stride = np.where(better, 1.0, stride * moving / 2)
            if not moving.any():
                break
        return np.maximum(least, 0.0)

    def _wald(self, combinations: FloatArray, spans: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The statistic of each combination, and the step within its span that lowers it."""
        flat = combinations[:, :, 0]
        covariance = np.tensordot(flat, self.variance, axes=1)  # (points, i, variable, j)
        precision = np.linalg.inv(np.einsum("pibj,pb->pij", covariance, flat))
        moments = flat @ self.slopes
        scaled = np.einsum("pij,pj->pi", precision, moments)
        jacobian = spans.transpose(0, 2, 1) @ (
            self.slopes - np.einsum("pibj,pi->pbj", covariance, scaled)
        )
        curvature = jacobian @ precision @ jacobian.transpose(0, 2, 1)
        step = np.linalg.pinv(curvature, 1e-10, hermitian=True) @ jacobian @ scaled[:, :, None]
        return np.sum(moments * scaled, axis=1), spans @ step

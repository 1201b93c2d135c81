"""The columns of both stages, on a scale that keeps the normal equations well conditioned."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.arrays import BoolArray, FloatArray, IntArray, weighted_sd
from ivsurv_core.data.sample import Sample, Variable
from ivsurv_core.regression.least_squares import standardised


@dataclass(frozen=True, eq=False)
class Regressors:
    """The treatments' terms, then the covariates' with a column for every level of a factor.

    Keeping the reference level's column lets a replicate leave out whichever level it lacks.
    """

    columns: FloatArray  # standardised
    centre: FloatArray
    scale: FloatArray
    treatments: int  # how many of the columns are theirs
    covariates: tuple[Variable, ...]
    places: tuple[IntArray, ...]  # each covariate's columns
    exogenous: FloatArray  # of the first stage: 1, the instruments and the covariates

    @classmethod
    def of(cls, sample: Sample) -> "Regressors":
        blocks = [
            sample.matrix(sample.treatments),
            *(_every_level(each, each.values) for each in sample.covariates),
        ]
        raw, ends = np.hstack(blocks), np.cumsum([block.shape[1] for block in blocks])
        centre, scale = np.average(raw, 0, sample.weights), weighted_sd(raw, sample.weights)
        exogenous = sample.matrix((*sample.instruments, *sample.covariates), intercept=True)
        exogenous[:, 1:] = standardised(exogenous[:, 1:], sample.weights)
        places = tuple(np.split(np.arange(ends[-1]), ends[:-1])[1:])
        return cls(
            (raw - centre) / scale,
            centre,
            scale,
            int(ends[0]),
            sample.covariates,
            places,
            exogenous,
        )

    def row(self, treatments: FloatArray, profile: list[float]) -> FloatArray:
        """The columns, before scaling, of one subject."""
        pairs = zip(self.covariates, profile, strict=True)
        parts = [_every_level(variable, np.array([value]))[0] for variable, value in pairs]
        return np.concatenate([treatments, *parts])

    def level_limits(
        self, weights: FloatArray, event: BoolArray | None
    ) -> tuple[FloatArray, BoolArray]:
        """The coefficients that need no fit, and the rows that they take out of it.

        A level with no rows has none (NaN). If `event` is given, as in a Cox model, a level with
        no events has a hazard of 0: a coefficient of minus infinity. All the rest get 0.
        """
        limits, idle = np.zeros(len(self.scale)), np.zeros(len(weights), dtype=bool)
        for variable, places in zip(self.covariates, self.places, strict=True):
            if not variable.is_factor:
                continue
            if event is not None:
                eventless = np.bincount(variable.codes, weights * event) == 0
                limits[places[eventless]] = -np.inf
                idle |= eventless[variable.codes]
            limits[places[np.bincount(variable.codes, weights) == 0]] = np.nan
        return limits, idle

    def reported(self, slopes: FloatArray, limits: FloatArray) -> FloatArray:
        """Stacked coefficients in the user's units, each level against its reference."""
        values = slopes / self.scale + limits
        parts = [values[:, : self.treatments]]
        for variable, places in zip(self.covariates, self.places, strict=True):
            own = values[:, places]
            parts.append(own[:, 1:] - own[:, :1] if variable.is_factor else own)
        return np.hstack(parts)


def _every_level(variable: Variable, values: FloatArray) -> FloatArray:
    if not variable.is_factor:
        return values[:, None]
    return (values[:, None] == np.arange(len(variable.levels))).astype(float)


def independent_columns(columns: FloatArray, weights: FloatArray) -> BoolArray:
    """Which columns, of about unit size, add something to a constant and to those before them."""
    shares = weights / weights.sum()
    means = shares @ columns
    left = (columns.T * shares) @ columns - np.outer(means, means)
    kept = np.zeros(len(left), dtype=bool)
    for position in range(len(left)):
        if left[position, position] > 1e-10:
            kept[position] = True
            left -= np.outer(left[position], left[position] / left[position, position])
    return kept

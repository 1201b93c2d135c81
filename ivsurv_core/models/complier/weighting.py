"""Weights that make the instrument independent of the covariates, and its strength under them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ivsurv_core.arrays import BoolArray, FloatArray
from ivsurv_core.data.sample import Sample, terms_of
from ivsurv_core.errors import ModelError
from ivsurv_core.models.base import ReplicateError
from ivsurv_core.notes import Note, counted, named, number, quoted, warning
from ivsurv_core.regression.first_stage import FirstStage, first_stages
from ivsurv_core.regression.least_squares import score_variance, standardised

MOST_STEPS = 100
LONGEST_STEP = 2.0  # in a standardised coefficient
RIDGE = 1e-12  # for a level that a replicate did not draw
# A row's chance of its less likely arm, relative to that arm's share of the sample.
POOR_OVERLAP, NO_OVERLAP = 0.05, 0.001
MOST_WITHOUT_OVERLAP = 0.01
NOTABLE_IMBALANCE = 0.1  # between the arms' weighted means, in standard deviations


@dataclass(frozen=True, eq=False)
class Propensity:
    """The logistic regression of the instrument on the covariates."""

    regressors: FloatArray  # (terms, rows): an intercept and the standardised covariates
    instrument: BoolArray
    coefficients: FloatArray

    @classmethod
    def of(cls, sample: Sample) -> "Propensity":
        covariates = standardised(sample.matrix(sample.covariates), sample.weights)
        regressors = np.ascontiguousarray(np.vstack([np.ones(len(sample)), covariates.T]))
        start = cls(regressors, sample.instruments[0].codes == 1, np.zeros(len(regressors)))
        try:
            fitted = start.refit(sample.weights)
        except ReplicateError:
            raise _no_overlap(sample, "too many rows") from None
        alone = fitted.overlap(sample.weights) < NO_OVERLAP
        if np.average(alone, weights=sample.weights) > MOST_WITHOUT_OVERLAP:
            raise _no_overlap(sample, counted(int(alone.sum()), "row"))
        return fitted

    def chances(self) -> FloatArray:
        return np.asarray(special.expit(self.coefficients @ self.regressors))

    def information(self, weights: FloatArray, chances: FloatArray) -> FloatArray:
        gram = (self.regressors * (weights * chances * (1 - chances))) @ self.regressors.T
        return np.asarray(gram + RIDGE * weights.sum() * np.eye(len(gram)))

    def refit(self, weights: FloatArray) -> "Propensity":
        """Newton's method, from these coefficients."""
        fitted, weights = self, weights / weights.sum()
        for _ in range(MOST_STEPS):
            chances = fitted.chances()
            score = self.regressors @ (weights * (self.instrument - chances))
            step = np.linalg.solve(self.information(weights, chances), score)
            step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
            fitted = replace(fitted, coefficients=fitted.coefficients + step)
            if score @ step < 1e-9:
                return fitted
        raise ReplicateError

    def balanced(self, weights: FloatArray) -> FloatArray:
        """`weights` over each row's chance of its own arm. Each arm keeps its total weight."""
        chances = self.chances()
        inverse = weights / np.maximum(np.where(self.instrument, chances, 1 - chances), RIDGE)
        before, after = (np.bincount(self.instrument, each, 2) for each in (weights, inverse))
        if not after.all():
            raise ReplicateError
        return np.asarray(inverse * (before / after)[self.instrument.astype(np.intp)])

    def overlap(self, weights: FloatArray) -> FloatArray:
        chances, overall = self.chances(), np.average(self.instrument, weights=weights)
        return np.asarray(np.minimum(chances / overall, (1 - chances) / (1 - overall)))


def _no_overlap(sample: Sample, rows: str) -> ModelError:
    return ModelError(
        f"The covariates {named(sample.roles.covariates)} all but determine "
        f"{quoted(sample.instruments[0].name)} in {rows}, which have nobody like them in the other "
        "arm. Filter those rows out, merge rare categories, or use fewer covariates."
    )


def weighting_notes(sample: Sample, propensity: Propensity) -> list[Note]:
    """Warn where a few rows carry the weight, or where the weights fail to balance the arms."""
    name, arm = quoted(sample.instruments[0].name), sample.instruments[0].codes
    balanced, notes = propensity.balanced(sample.weights), []
    within_arm = balanced / np.bincount(arm, balanced)[arm]
    if poor := int((propensity.overlap(sample.weights) < POOR_OVERLAP).sum()):
        notes.append(
            warning(
                f"Given the covariates, one value of {name} is very unlikely in "
                f"{counted(poor, 'row')}, and the heaviest row carries "
                f"{number(100 * within_arm.max(), 2)}% of its arm's weight. See whether the answer "
                "holds without such rows, or with fewer covariates."
            )
        )
    gaps = np.abs(propensity.regressors[1:] @ ((2 * arm - 1) * within_arm))
    if gaps.max() > NOTABLE_IMBALANCE:
        term = quoted(terms_of(sample.covariates)[int(gaps.argmax())])
        notes.append(
            warning(
                f"After weighting, {term} still differs between the values of {name} by "
                f"{number(gaps.max(), 2)} standard deviations, so the IV estimates may be biased. "
                "The logistic model of the instrument may be too simple: add squares of the "
                "covariates, or cut them into groups."
            )
        )
    return notes


def weighted_first_stage(sample: Sample) -> FirstStage:
    """The gap in take-up between the balanced arms, which is what the estimates divide by.

    A linear first stage weights the covariates differently, and can be strong where this gap is
    nil. The variance allows for the propensity having been estimated.
    """
    propensity = Propensity.of(sample)
    arm, treated = sample.instruments[0].codes, sample.treatments[0].values
    balanced = propensity.balanced(sample.weights)
    totals = np.bincount(arm, balanced)
    take_up = np.bincount(arm, balanced * treated) / totals
    influence = (2 * arm - 1) * balanced / totals[arm] * (treated - take_up[arm])

    chances = propensity.chances()
    scores = propensity.regressors * (arm - chances)
    slopes = np.linalg.solve(propensity.information(sample.weights, chances), scores @ influence)
    influence -= sample.weights * (slopes @ scores)
    parameters = len(slopes) + 1
    variance = float(score_variance(influence[:, None], sample.clusters, parameters)[0, 0])
    gap = float(take_up[1] - take_up[0])
    strength = gap**2 / variance if variance > 0 else np.inf
    freedom = len(sample) - parameters if sample.clusters is None else int(sample.clusters.max())
    return replace(
        first_stages(sample)[0],
        coefficients=np.array([gap]),
        std_errors=np.sqrt([variance]),
        robust_f=strength,
        effective_f=strength,
        strength=strength,
        p_value=float(special.fdtrc(1, freedom, strength)),
    )

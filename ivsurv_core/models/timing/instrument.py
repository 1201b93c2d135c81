"""The instrument as one ordered score: its strength, its blocks and its groups."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import Variable
from ivsurv_core.regression.first_stage import FirstStage
from ivsurv_core.regression.least_squares import partial_out

MOST_BLOCKS = 32
MOST_GROUPS = 3


def further_terms(adjustment: Adjustment) -> tuple[Variable, ...]:
    return adjustment.confounding.terms if adjustment.confounding.is_evident else ()


def timing_stage(adjustment: Adjustment) -> FirstStage:
    """The regression of how promptly treatment starts on the instruments and covariates."""
    return adjustment.first_stages(adjustment.instruments, further_terms(adjustment))[0]


def delay_score(adjustment: Adjustment, covariates: FloatArray) -> FloatArray:
    """The instruments as one number that is low where they bring treatment soonest."""
    sample = adjustment.sample
    # Not a matrix product, whose rounding can tell equal rows apart.
    score = -(sample.matrix(adjustment.instruments) * timing_stage(adjustment).coefficients).sum(
        axis=1
    )
    if not adjustment.confounding.is_evident:
        return np.asarray(score)
    return (partial_out(score, covariates, sample.weights) / score.std()).round(9)


def blocks_of(values: FloatArray, weights: FloatArray, most: int = MOST_BLOCKS) -> IntArray:
    """Ascending blocks of about equal weight, numbered from 0. Equal values share a block."""
    ends = np.unique(values)
    if len(ends) > most:
        cuts = weighted_quantile(values, weights, np.arange(1, most) / most)
        # A heap at the top would otherwise swallow the few values below it.
        ends = np.unique([*np.minimum(cuts, ends[-2]), ends[-1]])
    return np.searchsorted(ends, values)


@dataclass(frozen=True, eq=False)
class Groups:
    """A few instrument groups, within which the residuals are checked."""

    codes: IntArray
    labels: tuple[str, ...]


def groups_of(adjustment: Adjustment, score: FloatArray) -> Groups:
    sample = adjustment.sample
    first = sample.instruments[0]
    is_alone = len(sample.instruments) == 1 and not adjustment.confounding.is_evident
    discrete = first.as_factor() if is_alone else None
    if discrete is not None and len(discrete.levels) <= MOST_GROUPS:
        return Groups(discrete.codes, tuple(f"{first.name} = {each}" for each in discrete.levels))
    if is_alone and not first.is_factor:
        codes = blocks_of(first.values, sample.weights, MOST_GROUPS)
        words = ["low", "middle", "high"]
        labels = [f"{word} {first.name}" for word in words]
    else:
        codes = blocks_of(score, sample.weights, MOST_GROUPS)
        labels = [f"instrument favours {word} starts" for word in ("early", "middling", "late")]
    return Groups(codes, tuple(labels if codes.max() == 2 else labels[::2][: codes.max() + 1]))

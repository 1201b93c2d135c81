"""The instrument as one ordered score: its strength, its blocks and its groups."""

from dataclasses import dataclass, replace

import numpy as np

from ivsurv_core.arrays import FloatArray, IntArray, weighted_quantile
from ivsurv_core.data.sample import Sample
from ivsurv_core.regression.first_stage import FirstStage, first_stages
from ivsurv_core.survival.risk_sets import RiskSets

MOST_BLOCKS = 32
MOST_GROUPS = 3


def promptness(sample: Sample) -> FloatArray:
    """Each row's log-rank score for starting treatment: starts seen less starts expected.

    It tells sooner from later even if everybody starts, and an exit only ends the wait.
    """
    assert sample.start is not None
    started = np.isfinite(sample.start)
    waits = RiskSets.of(np.minimum(sample.start, sample.time), started)
    return np.asarray(started - np.cumsum(waits.hazard(sample.weights))[waits.slot])


def timing_stage(sample: Sample) -> FirstStage:
    """The regression of promptness on the instruments alone, since the model has no covariates."""
    term = str(sample.roles.treatment_time)
    return first_stages(replace(sample, covariates=()), promptness(sample)[:, None], [term])[0]


def delay_score(sample: Sample) -> FloatArray:
    """The instruments as one number that is low where they bring treatment soonest."""
    columns = sample.matrix(sample.instruments)
    slopes = timing_stage(sample).coefficients
    # Not a matrix product, whose rounding can tell equal rows apart.
    return np.asarray(-(columns * slopes).sum(axis=1))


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


def groups_of(sample: Sample, score: FloatArray) -> Groups:
    first, is_alone = sample.instruments[0], len(sample.instruments) == 1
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

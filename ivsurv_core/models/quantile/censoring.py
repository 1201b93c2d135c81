"""The censoring weights of `QuantileIV`: as the data call for, or as the user chose."""

from dataclasses import dataclass

import numpy as np

from ivsurv_core.adjustment import account
from ivsurv_core.adjustment.account import Account
from ivsurv_core.adjustment.censoring import Censoring
from ivsurv_core.adjustment.follow_up import crossed
from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.arrays import BoolArray, FloatArray, IntArray
from ivsurv_core.data.sample import Sample
from ivsurv_core.notes import Topic, counted, named, warning

FEWEST_IN_CELL = 10


@dataclass(frozen=True, eq=False)
class EventMasses:
    censoring: Censoring
    event: BoolArray
    horizon: FloatArray  # for each row, the last time at which an event like its own is seen

    @classmethod
    def of(cls, sample: Sample, strata: IntArray) -> "EventMasses":
        censoring = Censoring(sample.time, sample.cause, strata)
        strata, last_exits = censoring.strata, np.zeros(censoring.count)
        np.maximum.at(last_exits, strata, sample.time)
        ends = np.minimum(last_exits, sample.time[sample.event][-1])
        horizon = np.where(np.bincount(strata, ~sample.event) > 0, ends, np.inf)[strata]
        return cls(censoring, sample.event, horizon)

    def __call__(self, weights: FloatArray) -> FloatArray:
        """Each row's share of the distribution of durations; 0 unless it has the event."""
        return self.censoring.masses(weights / weights.sum(axis=-1, keepdims=True)) * self.event


def censoring_strata(adjustment: Adjustment, choice: str) -> tuple[IntArray, Account]:
    sample, follow_up = adjustment.sample, adjustment.follow_up
    if choice == "auto":
        return adjustment.censoring().strata, account.of_censoring(follow_up)
    strata = _cell_codes(sample) if choice == "by-group" else np.zeros(len(sample), dtype=np.intp)
    if not follow_up.terms and (choice == "by-group" or not follow_up.cells):
        return strata, Account()
    sentence = (
        f"Follow-up depends on {account.follow_up_names(follow_up)}, which {choice} censoring "
        "weights do not allow for, so the estimates may be biased. Set the censoring weights to "
        "auto."
    )
    return strata, Account((warning(sentence, Topic.CENSORING),))


def cell_obstacle(sample: Sample) -> str | None:
    names = named(dict.fromkeys(each.name for each in (*sample.instruments, *sample.treatments)))
    counts = np.bincount(_cell_codes(sample))
    if len(counts) == 1:
        return (
            f"Censoring weights by group need a discrete instrument or treatment, but {names} are "
            "continuous. Cut one into groups, or leave the weights on auto."
        )
    if thin := int((counts < FEWEST_IN_CELL).sum()):
        return (
            f"Censoring weights by group need {FEWEST_IN_CELL} rows in each combination of "
            f"{names}, and {counted(thin, 'has', 'have')} fewer (the least has {counts.min()}). "
            "Merge levels, or leave the weights on auto."
        )
    return None


def _cell_codes(sample: Sample) -> IntArray:
    factors = filter(None, (each.as_factor() for each in (*sample.instruments, *sample.treatments)))
    return crossed(list(factors), len(sample))

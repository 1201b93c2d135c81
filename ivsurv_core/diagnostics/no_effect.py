"""The test of no effect by instrument, which every fit is held against.

If the treatment does nothing, a valid instrument is unrelated to the outcome. So this log-rank test
needs no model of the effect, and holds its size however weak the instrument.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

from ivsurv_core.adjustment.stage import Adjustment
from ivsurv_core.data.sample import Sample
from ivsurv_core.diagnostics.log_rank import log_rank
from ivsurv_core.survival.risk_sets import RiskSets

_p_values: "WeakKeyDictionary[Sample, dict[int, float]]" = WeakKeyDictionary()


def as_regressed(adjustment: Adjustment) -> Sample:
    """With many instruments as their scores, and the covariates in their true shape."""
    sample, confounding = adjustment.sample, adjustment.confounding
    terms = confounding.terms if confounding.is_nonlinear else ()
    return replace(
        sample, instruments=adjustment.instruments, covariates=(*sample.covariates, *terms)
    )


def no_effect_p_value(sample: Sample, cause: int = 1) -> float:
    """Given the covariates. NaN if different groups are never at risk together."""
    known = _p_values.setdefault(sample, {})
    if cause not in known:
        seen = as_regressed(Adjustment.of(sample))
        risk_sets = RiskSets.of(sample.time, sample.cause == cause, sample.late_entry)
        columns = seen.matrix(seen.instruments), seen.matrix(seen.covariates)
        known[cause] = log_rank(risk_sets, *columns, seen)[1]
    return known[cause]

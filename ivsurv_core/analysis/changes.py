"""Tell the owner of an older saved analysis where this release computes it differently."""

from ivsurv_core.models.cox import CoxIV
from ivsurv_core.models.cox.windows import most_windows
from ivsurv_core.models.result import Result
from ivsurv_core.models.timing import TreatmentTiming
from ivsurv_core.notes import Note, Topic, warning


def version_notes(format_version: int, result: Result) -> list[Note]:
    if format_version > 1:
        return []
    sample, model = result.sample, result.model
    changes = list(result.fitted.estimator.account.methods)
    if isinstance(model, TreatmentTiming) and sample.covariates:
        changes.insert(0, "Treatment timing now adjusts for the covariates.")
    if isinstance(model, CoxIV):
        changes = [*_cox_changes(result), *changes]
    if not changes:
        return []
    return [
        warning(
            "This analysis was saved in format 1. This release computes it differently, so its "
            f"numbers may differ from those you had. {' '.join(changes)}",
            Topic.SAVED,
        )
    ]


def _cox_changes(result: Result[CoxIV]) -> list[str]:
    details = result.details
    if details.estimator == "G-estimation":
        return ["IV Cox now uses G-estimation for a study like this, not windows."]
    chose_bandwidth = details.bandwidth is not None and result.model.bandwidth is None
    if chose_bandwidth and details.windows + 1 > most_windows(result.sample):
        return ["The number of windows is now limited by the number of events."]
    return []

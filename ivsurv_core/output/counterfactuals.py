"""Each subject's counterfactual times. They are rows of data, so no report or workbook has them."""

import pandas as pd

from ivsurv_core.errors import ModelError
from ivsurv_core.models.result import Result
from ivsurv_core.models.switching.estimator import SwitchingEstimator


def has_counterfactual_times(result: Result) -> bool:
    return isinstance(result.fitted.estimator, SwitchingEstimator)


def counterfactual_times(result: Result) -> pd.DataFrame:
    estimator = result.fitted.estimator
    if not isinstance(estimator, SwitchingEstimator):
        raise ModelError(
            f"{type(result.model).__name__} gives no times for single subjects. For counterfactual "
            "times, fit TreatmentSwitching."
        )
    return estimator.solution.counterfactual_times()

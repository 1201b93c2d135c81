"""The list of models. The pages, the report and saved analyses know of no other."""

from ivsurv_core.models.additive import AdditiveIV
from ivsurv_core.models.base import Model
from ivsurv_core.models.complier import ComplierDistributions
from ivsurv_core.models.control_function import ControlFunction
from ivsurv_core.models.cox import CoxIV
from ivsurv_core.models.nonparametric import NonparametricIV
from ivsurv_core.models.quantile import QuantileIV
from ivsurv_core.models.switching import TreatmentSwitching
from ivsurv_core.models.timing import TreatmentTiming

MODELS: tuple[type[Model], ...] = (
    QuantileIV,
    CoxIV,
    ComplierDistributions,
    NonparametricIV,
    TreatmentTiming,
    ControlFunction,
    TreatmentSwitching,
    AdditiveIV,
)

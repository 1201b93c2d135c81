"""Each method's figures and sentences, in a module of its own."""

from typing import Protocol, TypeVar

from ivsurv_core.models.additive import AdditiveIV
from ivsurv_core.models.base import Model
from ivsurv_core.models.complier import ComplierDistributions
from ivsurv_core.models.control_function import ControlFunction
from ivsurv_core.models.cox import CoxIV
from ivsurv_core.models.nonparametric import NonparametricIV
from ivsurv_core.models.quantile import QuantileIV
from ivsurv_core.models.result import Result
from ivsurv_core.models.switching import TreatmentSwitching
from ivsurv_core.models.timing import TreatmentTiming
from ivsurv_core.output.chart import Chart
from ivsurv_core.output.presenters import (
    additive,
    complier,
    control_function,
    cox,
    generic,
    nonparametric,
    quantile,
    switching,
    timing,
)

ModelT = TypeVar("ModelT", bound=Model)
ModelT_contra = TypeVar("ModelT_contra", bound=Model, contravariant=True)


class Presenter(Protocol[ModelT_contra]):
    def headline(self, result: Result[ModelT_contra]) -> str:
        """`result.effects` in a sentence or two, with the population and the naive answer."""

    def charts(self, result: Result[ModelT_contra]) -> list[Chart]:
        """The leading chart comes first."""

    def methods(self, result: Result[ModelT_contra]) -> str:
        """The estimator and its settings, for a manuscript. The report adds data and bootstrap."""


def _pair(model: type[ModelT], module: Presenter[ModelT]) -> tuple[type[Model], Presenter]:
    """Going through this function makes mypy check that the module presents that very model."""
    return model, module


PRESENTERS = (
    _pair(QuantileIV, quantile),
    _pair(CoxIV, cox),
    _pair(ComplierDistributions, complier),
    _pair(NonparametricIV, nonparametric),
    _pair(TreatmentTiming, timing),
    _pair(ControlFunction, control_function),
    _pair(TreatmentSwitching, switching),
    _pair(AdditiveIV, additive),
)


def presenter(result: Result) -> Presenter:
    for model, module in PRESENTERS:
        if isinstance(result.model, model):
            return module
    return generic

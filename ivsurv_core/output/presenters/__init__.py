"""Each method's figures and sentences, in the module that its card's key names."""

import importlib
from typing import Protocol, cast

from ivsurv_core.models.result import Result
from ivsurv_core.output.chart import Chart


class Presenter(Protocol):
    def headline(self, result: Result) -> str:
        """The answer in a sentence or two: number, interval, unit, population, and naive answer."""

    def charts(self, result: Result) -> list[Chart]:
        """The leading chart comes first."""

    def methods(self, result: Result) -> str:
        """The estimator and its settings, for a manuscript. The report adds data and bootstrap."""


def presenter(result: Result) -> Presenter:
    return cast(Presenter, importlib.import_module(f"{__name__}.{result.model.card.key}"))

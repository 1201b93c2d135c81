"""The demos on the first screen: simulated ones, and one real data set."""

from collections.abc import Callable
from dataclasses import dataclass

from ivsurv_core.data.roles import Roles
from ivsurv_core.models.base import Model
from ivsurv_core.paths import DEMO_DATASETS
from ivsurv_core.simulation import quantile
from ivsurv_core.simulation.design import Demo, Design

DEMOS: tuple[Demo, ...] = (*quantile.DEMOS,)


@dataclass(frozen=True)
class Example:
    key: str
    title: str
    story: str
    roles: Roles
    model: Model
    read: Callable[[], bytes]  # the data, as CSV
    design: Design | None = None  # None for real data


def _simulated(demo: Demo) -> Example:
    read = (DEMO_DATASETS / f"{demo.key}.csv").read_bytes
    design = demo.design
    return Example(demo.key, demo.title, demo.story, design.roles, demo.model, read, design)


EXAMPLES = (*map(_simulated, DEMOS),)

"""A lesson's settings, to and from the address bar."""

from collections.abc import Mapping
from dataclasses import dataclass

from ivsurv_core.simulation.classroom import Classroom
from ivsurv_core.simulation.lessons import LESSONS

Setting = str | float | int | bool
USUAL = Classroom()


@dataclass(frozen=True)
class Dial:
    label: str
    default: float
    span: tuple[float, float]
    step: float


DIALS = {
    "confounding": Dial("Confounding", USUAL.confounding, (0.0, 0.9), 0.05),
    "strength": Dial("Instrument strength (share moved)", USUAL.strength, (0.05, 0.95), 0.05),
    "censoring": Dial("Share censored", USUAL.censoring, (0.0, 0.7), 0.05),
    "rows": Dial("Sample size", 2000, (200, 10_000), 200),
}
SWITCHES = {
    "direct_effect": "The offer has a direct effect",
    "defiers": "Some defy the offer",
    "informative_censoring": "Dropout depends on the outcome",
}
LARGEST_SEED = 10**9
DEFAULTS: dict[str, Setting] = {
    "lesson": LESSONS[0].key,
    **{name: dial.default for name, dial in DIALS.items()},
    **dict.fromkeys(SWITCHES, False),
    "seed": 1,
}


def to_query(settings: Mapping[str, Setting]) -> dict[str, str]:
    """Defaults are written too, so that a link outlives a change to them."""
    return {
        name: str(int(value)) if isinstance(value, int) else str(value)
        for name, value in settings.items()
    }


def from_query(query: Mapping[str, str]) -> tuple[dict[str, Setting], list[str]]:
    """The settings, and the names of those that made no sense and were left at their defaults."""
    settings, unusable = dict(DEFAULTS), []
    for name in DEFAULTS.keys() & query.keys():
        value = _parsed(name, query[name])
        if value is None:
            unusable.append(name)
        else:
            settings[name] = value
    return settings, sorted(unusable)


def _parsed(name: str, text: str) -> Setting | None:
    if name == "lesson":
        return text if text in {lesson.key for lesson in LESSONS} else None
    if name in SWITCHES:
        return {"0": False, "1": True}.get(text)
    low, high = DIALS[name].span if name in DIALS else (0, LARGEST_SEED)
    try:
        value = int(text) if isinstance(DEFAULTS[name], int) else float(text)
    except ValueError:
        return None
    return value if low <= value <= high else None

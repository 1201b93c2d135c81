"""Model options that describe themselves, so that pages and saved analyses need no list of them."""

import math
import numbers
from dataclasses import Field, dataclass, field
from typing import Any, Literal

from ivsurv_core.data.roles import as_tuple
from ivsurv_core.errors import ModelError
from ivsurv_core.notes import named

Kind = Literal["choice", "choices", "flag", "whole", "number", "numbers"]


@dataclass(frozen=True)
class Option:
    kind: Kind
    label: str
    help: str
    choices: tuple[str, ...]
    between: tuple[float, float]  # both ends are excluded


def option(
    default: Any,
    kind: Kind,
    label: str,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    between: tuple[float, float] = (-math.inf, math.inf),
) -> Any:
    """A dataclass field. A default of None means "chosen from the data"."""
    return field(default=default, metadata={"option": Option(kind, label, help, choices, between)})


def option_of(each: Field[Any]) -> Option:
    described: Option = each.metadata["option"]
    return described


def checked_option(model: str, each: Field[Any], value: Any) -> Any:
    """The value in its one plain spelling, or a `ModelError`."""
    if value is None and each.default is None:
        return None
    spec = option_of(each)
    items = as_tuple(value)
    several = spec.kind in ("choices", "numbers")
    counts = len(items) == 1 or (several and (bool(items) or each.default == ()))
    if not counts or not all(_is_allowed(spec, item) for item in items):
        raise ModelError(
            f"{spec.label} ({each.name} of {model}) is {value!r}. Use {_wanted(spec)}."
        )
    if spec.kind in ("number", "numbers"):
        items = tuple(map(float, items))
    return items if several else items[0]


def _is_allowed(spec: Option, item: Any) -> bool:
    if spec.choices:
        return isinstance(item, str) and item in spec.choices
    if spec.kind == "flag" or isinstance(item, bool):
        return spec.kind == "flag" and isinstance(item, bool)
    is_number = isinstance(item, numbers.Integral if spec.kind == "whole" else numbers.Real)
    return is_number and bool(spec.between[0] < item < spec.between[1])


def _wanted(spec: Option) -> str:
    if spec.choices:
        return f"{'one' if spec.kind == 'choice' else 'any'} of {named(spec.choices, 12)}"
    if spec.kind == "flag":
        return "True or False"
    noun = {"whole": "a whole number", "number": "a number", "numbers": "one or more numbers"}
    ends = zip(("above", "below"), spec.between, strict=True)
    limits = " and ".join(f"{word} {end:g}" for word, end in ends if math.isfinite(end))
    return f"{noun[spec.kind]} {limits}".strip()

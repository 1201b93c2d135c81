"""Model options that describe themselves, so that pages and saved analyses need no list of them."""

import inspect
import math
import numbers
import re
import textwrap
from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal, TypeVar

from ivsurv_core.data.roles import as_tuple
from ivsurv_core.errors import ModelError
from ivsurv_core.notes import named

Kind = Literal["choice", "choices", "flag", "whole", "number", "numbers"]
Documented = TypeVar("Documented", bound=type)

PYTHON_TYPES = {"flag": "bool", "whole": "int", "number": "float", "numbers": "sequence of float"}
SECTION_HEADING = re.compile(r"^\w[\w ]*\n-{3,}$", re.MULTILINE)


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


def documented(model: Documented) -> Documented:
    """Add a Parameters section to a model's docstring, from the declarations of its options.

    Put it above `@dataclass`. The section goes where numpydoc wants it, before any other.
    """
    if not fields(model):
        return model
    text = inspect.cleandoc(model.__doc__ or "")
    heading = SECTION_HEADING.search(text)
    split = heading.start() if heading else len(text)
    parameters = "\n".join(["Parameters", "----------", *map(_parameter, fields(model))])
    parts = [text[:split].strip(), parameters, text[split:]]
    model.__doc__ = "\n\n".join(part for part in parts if part)
    return model


def _parameter(each: Field[Any]) -> str:
    spec = option_of(each)
    if spec.choices:
        kind = "{" + ", ".join(map(repr, spec.choices)) + "}"
        if spec.kind == "choices":
            kind = f"sequence of {kind}"
    else:
        kind = PYTHON_TYPES[spec.kind]
    default = "optional" if each.default is None else f"default {each.default!r}"
    meaning = f"{spec.label}. {spec.help}"
    if any(map(math.isfinite, spec.between)):
        meaning += f" Use {_wanted(spec)}."
    indented = textwrap.fill(meaning, 88, initial_indent="    ", subsequent_indent="    ")
    return f"{each.name} : {kind}, {default}\n{indented}"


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
    if spec.kind == "whole" and math.isfinite(spec.between[0]):
        least, most = spec.between[0] + 1, spec.between[1] - 1
        if math.isfinite(most):
            return f"a whole number from {least:,.0f} to {most:,.0f}"
        return f"a whole number, {least:,.0f} or more"
    noun = {"whole": "a whole number", "number": "a number", "numbers": "one or more numbers"}
    ends = zip(("above", "below"), spec.between, strict=True)
    limits = " and ".join(f"{word} {end:,.12g}" for word, end in ends if math.isfinite(end))
    return f"{noun[spec.kind]} {limits}".strip()

"""Names that carry their parameters, such as ``class-a:overlap=0.1,gaussian_ratio=0.01``."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from jaxrx.common.errors import InputError, unknown_choice


def split_parameters(text: str) -> tuple[str, dict[str, float]]:
    """The name, and the numbers after its colon. A whole number without a point stays an int.

    >>> split_parameters("Class-A: overlap=0.1, gaussian-ratio=1e-2, states=4")
    ('class-a', {'overlap': 0.1, 'gaussian_ratio': 0.01, 'states': 4})
    """
    name, _, rest = text.partition(":")
    parameters: dict[str, float] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = item.partition("=")
        key = key.strip().lower().replace("-", "_")
        if not (key and equals):
            raise InputError(f"in {text}, {item!r} is not of the form KEY=NUMBER")
        if key in parameters:
            raise InputError(f"in {text}, {key} is given twice; keep one")
        parameters[key] = parse_number(value, f"in {text}, {key}")
    return name.strip().lower(), parameters


def parse_number(text: str, what: str) -> float:
    """A finite number; an int if it is written as one."""
    try:
        if math.isfinite(number := float(text)):
            return int(text) if text.strip().lstrip("+-").isdecimal() else number
    except ValueError:
        pass
    raise InputError(f"{what} must be a finite number, not {text.strip()!r}")


def call_with(function: Callable[..., Any], parameters: Mapping[str, Any], what: str) -> Any:
    """Call with keywords, after refusing those that are unknown and naming any that is missing."""
    taken = inspect.signature(function).parameters.values()
    named = [each for each in taken if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    names = [each.name for each in named]
    if not any(each.kind is each.VAR_KEYWORD for each in taken):
        for key in sorted(parameters.keys() - names):
            if not names:
                raise InputError(f"{what} has no parameters, so {key} cannot be set")
            raise unknown_choice(f"parameter of {what}", key, names)
    needed = [each.name for each in named if each.default is each.empty]
    if missing := [name for name in needed if name not in parameters]:
        raise InputError(f"{what} needs a value for {' and '.join(missing)}")
    return function(**parameters)

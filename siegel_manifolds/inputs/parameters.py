"""Check the parameters of a call: an error names the parameter, what is allowed and what came."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np


def require_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return a parameter that is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def require_flag(value: Any, name: str) -> bool:
    """Return a parameter that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def require_count(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """Return a parameter that is an integer from ``low`` to ``high``."""
    allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    message = f"{name} must be an integer {allowed}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def require_number(
    value: Any,
    name: str,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """Return a parameter that is a finite real number within the given limits."""
    limits = {">": above, ">=": at_least, "<": below, "<=": at_most}
    allowed = " and ".join(f"{sign} {x:g}" for sign, x in limits.items() if math.isfinite(x))
    message = f"{name} must be a finite number {allowed}".rstrip() + f"; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    if not (above < number < below and at_least <= number <= at_most):
        raise ValueError(message)
    return number


def require_verbosity(value: Any) -> None:
    """Raise unless ``verbose`` is a flag or, as scikit-learn allows, a level."""
    if not isinstance(value, bool | np.bool_):
        require_count(value, "verbose", 0)

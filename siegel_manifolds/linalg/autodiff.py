"""What lets one formula serve plain arrays and autograd's traced ones."""

from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

Array: TypeAlias = Any
"""A NumPy array, or one that autograd is tracing. Arguments may be any array-like."""


def is_traced(*arrays: Array) -> bool:
    """Tell whether autograd is recording any of these."""
    return any(map(isbox, arrays))


def namespace(*arrays: Array) -> Any:
    """Return autograd's NumPy if it is needed: on one small matrix, it doubles the time."""
    return anp if is_traced(*arrays) else np


def detach(array: Array) -> Array:
    """Return the plain value of an array."""
    if not isbox(array):
        return array
    if isbox(array._value):
        raise NotImplementedError("siegel_manifolds has first derivatives only.")
    return array._value

"""The arrays that pass the door, and what lets one formula serve plain and traced ones."""

import math
from typing import Any, NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
import numpy.typing as npt
from autograd.tracer import isbox

Array: TypeAlias = npt.NDArray[Any]
"""A NumPy array, or autograd's traced stand-in for one."""

EPSILON = float(np.finfo(np.float64).eps)

_CHUNK_ENTRIES = 2**18


class Input(NamedTuple):
    """An argument as an array of numbers, whose values are unchecked."""

    array: Array
    """It is Dask's only if the reader asked for that; see `lazy`."""
    name: str
    precision: float = EPSILON
    """The machine epsilon of the coarsest format that it came in. Integers count as doubles."""
    offset: int = 0
    """The index of its first sample in the user's array, when it is a chunk of that."""
    columns: tuple[str, ...] | None = None
    """The names along axis 1: a table's columns, or a recording's channels."""
    lazy: bool = False
    """Whether the array is Dask's, chunked along its first axis only."""
    atol: float = 0.0
    """Relative asymmetry that the caller allows beyond rounding."""

    @property
    def tolerance(self) -> float:
        """The relative asymmetry that arithmetic in its precision leaves behind."""
        return max(self.atol, min(max(1e-10, 100 * self.precision), 1e-2))

    @property
    def margin(self) -> float:
        """Times n, the relative eigenvalue below which its rounding may have set the sign."""
        # Half precision is rounded to, not computed in, and has no digits to spare.
        return self.precision * (4 if self.precision < 1e-4 else 1)

    def chunk(self, span: slice) -> "Input":
        """Return consecutive samples, which errors number as in the whole."""
        return self._replace(array=self.array[span], offset=self.offset + (span.start or 0))


ArrayLike: TypeAlias = npt.ArrayLike | Input
"""What a user may pass for an array: anything that `read` takes."""


def spans(total: int, entries: int) -> list[slice]:
    """Cut ``total`` samples, of this many entries each, into even chunks."""
    count = math.ceil(total / max(1, _CHUNK_ENTRIES // max(entries, 1)))
    return [slice(k * total // count, (k + 1) * total // count) for k in range(count)]


def is_traced(*arrays: object) -> bool:
    """Tell whether autograd is recording any of these."""
    return any(map(isbox, arrays))


def namespace(*arrays: object) -> Any:
    """Return autograd's NumPy if it is needed: on one small matrix, it doubles the time."""
    return anp if is_traced(*arrays) else np


def detach(array: Any) -> Array:
    """Return the plain value of an array."""
    if not isbox(array):
        return array
    if isbox(array._value):
        raise NotImplementedError("siegel_manifolds has first derivatives only.")
    return array._value

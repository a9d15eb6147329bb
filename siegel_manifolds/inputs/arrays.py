"""The arrays that pass the door, and what lets one formula serve plain and traced ones."""

import math
import sys
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
import numpy.typing as npt
from autograd.extend import Box

Array: TypeAlias = npt.NDArray[Any]
"""A NumPy array, or autograd's traced stand-in for one."""

EPSILON = float(np.finfo(np.float64).eps)

CONVERTED = "np.asarray({})"
"""The code that makes an array of most containers; see `Input.plain`."""

_CHUNK_ENTRIES = 2**18


class Axis(NamedTuple):
    """A frame's index or columns, or a dimension of a labelled array."""

    labels: np.ndarray = np.empty(0)
    title: str = ""
    unit: str = ""
    zone: Any = None
    """The time zone that dates came in. The labels are then in UTC."""

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The labels, if they are text."""
        return tuple(self.labels.tolist()) if are_names(self.labels) else None


def are_names(labels: Collection[Any]) -> bool:
    """Tell whether labels are all text: strings, bytes, or a MultiIndex's tuples of strings."""
    return len(labels) > 0 and all(
        are_names(label) if isinstance(label, tuple) else isinstance(label, str | bytes)
        for label in labels
    )


class Input(NamedTuple):
    """An argument as an array of numbers, whose values are unchecked."""

    array: Array
    """It is Dask's only if the reader asked for that; see `lazy`."""
    name: str
    precision: float = EPSILON
    """The machine epsilon of the coarsest format that it came in. Integers count as doubles."""
    offset: int = 0
    """The index of its first sample in the user's array, when it is a chunk of that."""
    axes: tuple[Axis, ...] = ()
    """The labels of every axis, if the container has any."""
    plain: str = "{}"
    """The code that makes `array` of the argument, for remedies. Empty if none does."""
    lazy: bool = False
    """Whether the array is Dask's, chunked along its first axis only."""
    atol: float = 0.0
    """Relative asymmetry that the caller allows beyond rounding."""

    @property
    def columns(self) -> tuple[Any, ...] | None:
        """The names along axis 1. Those of a square matrix's columns serve for its rows too."""
        square = self.array.ndim == 3 and self.array.shape[1] == self.array.shape[2]
        return next(filter(None, (axis.names for axis in self.axes[1 : 2 + square])), None)

    @property
    def code(self) -> str:
        """The code for the argument as an array."""
        return self.plain.format(self.name)

    @property
    def as_one(self) -> str:
        """The code for a stack whose one sample is the argument."""
        return f"{self.name}[None]" if self.plain == "{}" else f"[{self.name}]"

    @property
    def tolerance(self) -> float:
        """The relative asymmetry that arithmetic in its precision leaves behind."""
        return max(self.atol, min(max(1e-10, 100 * self.precision), 1e-2))

    @property
    def margin(self) -> float:
        """Times n, the relative eigenvalue below which its rounding may have set the sign."""
        # Half precision is rounded to, not computed in, and has no digits to spare.
        return self.precision * (4 if self.precision < 1e-4 else 1)

    def transposed(self, order: tuple[int, ...]) -> "Input":
        """Return a view with labelled axes in this order."""
        if order == tuple(sorted(order)):
            return self
        plain = self.plain + (".T" if len(order) == 2 else f".transpose{order}")
        axes = tuple(self.axes[k] for k in order)
        return self._replace(array=self.array.transpose(order), axes=axes, plain=plain)

    def chunk(self, span: slice) -> "Input":
        """Return consecutive samples, which errors number as in the whole."""
        return self._replace(array=self.array[span], offset=self.offset + (span.start or 0))


ArrayLike: TypeAlias = npt.ArrayLike | Input
"""What a user may pass for an array: anything that `read` takes."""


def is_instance(value: Any, module: str, kind: str) -> bool:
    """Tell whether this is an instance of a class, without importing its module."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def precision_of(dtype: np.dtype) -> float:
    """Return the machine epsilon of a format. Integers count as doubles."""
    return max(EPSILON, float(np.finfo(dtype).eps)) if dtype.kind in "fc" else EPSILON


def spans(total: int, entries: int) -> list[slice]:
    """Cut ``total`` samples, of this many entries each, into even chunks."""
    count = math.ceil(total / max(1, _CHUNK_ENTRIES // max(entries, 1)))
    return [slice(k * total // count, (k + 1) * total // count) for k in range(count)]


def is_traced(*arrays: object) -> bool:
    """Tell whether autograd is recording any of these."""
    for array in arrays:  # noqa: SIM110 (a generator is slow for so frequent a call)
        if isinstance(array, Box):
            return True
    return False


def namespace(*arrays: object) -> Any:
    """Return autograd's NumPy if it is needed: on one small matrix, it doubles the time."""
    return anp if is_traced(*arrays) else np


def detach(array: Any) -> Array:
    """Return the plain value of an array."""
    if not isinstance(array, Box):
        return array
    if isinstance(array._value, Box):
        raise NotImplementedError("siegel_manifolds has first derivatives only.")
    return array._value

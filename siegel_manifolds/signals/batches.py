"""Windows of one length or of many, worked through in batches of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Fault,
    Input,
    RaggedError,
    raise_first,
    read,
    read_item,
    spans,
)
from siegel_manifolds.kernels.runtime.threads import map_in_threads

_Result = TypeVar("_Result")


class Batch(NamedTuple):
    """Some windows of one width, as the user gave them."""

    samples: Array
    rows: Array
    """Their places among all the windows."""
    precision: float

    def require(self, faults: Sequence[Fault]) -> None:
        """Raise for the first window with a fault, under its number in ``X``."""
        failed = np.logical_or.reduce([fault.failed for fault in faults])
        if failed.any():
            first = int(failed.argmax())
            raise_first(faults, "X", int(self.rows[first]) - first)


class Windows:
    """The argument ``X`` of a feature transformer. Its values are unchecked."""

    given: Input
    """All the windows, or the first if their widths differ."""

    def __init__(self, X: ArrayLike) -> None:
        try:
            self.given = read(X, "X")
        except RaggedError:
            self._read_unequal([read_item(item, f"X[{k}]") for k, item in enumerate(X)])  # type: ignore[arg-type]
        else:
            self._read_equal(self.given.array)
        self.n_channels: int = self.given.array.shape[1]

    def _read_equal(self, array: Array) -> None:
        if 0 in array.shape[:1]:
            raise ValueError(f"X has no samples: its shape is {array.shape}. Pass a window.")
        if array.ndim != 3 or not array.size:
            raise ValueError(
                f"X must have shape (n_windows, n_channels, width), but has shape {array.shape}. "
                "Cut a signal with sliding_windows. For one window, pass X[None]; for windows "
                "of one channel, X[:, None]."
            )
        self._windows: Array | list[Array] = array
        self.widths = np.full(len(array), array.shape[2])
        self.is_complex = array.dtype.kind == "c"

    def _read_unequal(self, items: list[Input]) -> None:
        first = items[0].array
        for item in items:
            shape = item.array.shape
            if len(shape) != 2 or not shape[0]:
                raise ValueError(
                    f"{item.name} must have shape (n_channels, width), but has shape {shape}. "
                    "For windows of one channel, pass [window[None] for window in X]."
                ) from None
            if shape[0] != first.shape[0]:
                raise ValueError(
                    f"{item.name} has shape {shape}, and X[0] has {first.shape}. Each window must "
                    "have shape (n_channels, width), with the same channels. If time is on "
                    "their first axis, pass [window.T for window in X]."
                ) from None
        self.given = Input(first[None], "X", max(item.precision for item in items))
        self._windows = [item.array for item in items]
        self.widths = np.array([window.shape[1] for window in self._windows])
        self.is_complex = any(window.dtype.kind == "c" for window in self._windows)

    def __len__(self) -> int:
        return len(self.widths)

    def _batch(self, rows: Array) -> Batch:
        if isinstance(self._windows, list):
            samples = np.stack([self._windows[row] for row in rows])
        else:
            samples = self._windows[rows[0] : rows[-1] + 1]
        return Batch(samples, rows, self.given.precision)

    def map(self, function: Callable[[Batch], _Result]) -> Iterator[_Result]:
        """Yield the function's result for every batch."""
        n, groups = self.n_channels, []
        for width in dict.fromkeys(self.widths.tolist()):
            rows = np.flatnonzero(self.widths == width)
            groups += [rows[span] for span in spans(len(rows), n * max(width, n))]
        return map_in_threads(lambda rows: function(self._batch(rows)), groups)

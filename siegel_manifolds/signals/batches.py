"""Windows of one length or of many, worked through in batches of bounded size."""

import copy
import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from siegel_manifolds._dask import as_task
from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.inputs import Array, ArrayLike, Flaw, Input, raise_first, read, spans
from siegel_manifolds.inputs.arrays import Axis
from siegel_manifolds.inputs.containers import common_axis
from siegel_manifolds.recordings import Rate
from siegel_manifolds.recordings.titles import role_of
from siegel_manifolds.recordings.trials import place_in, read_windows

_Result = TypeVar("_Result")


class Batch(NamedTuple):
    """Some windows of one width, as the user gave them."""

    samples: Array
    rows: Array
    """Their places in ``windows``."""
    windows: "WindowSet"

    def require(self, flaws: Sequence[Flaw]) -> None:
        """Raise for the first window with a flaw, under its number in ``X``."""
        firsts = [int(flaw.failed.argmax()) for flaw in flaws if flaw.failed.any()]
        if firsts:
            first = min(firsts)
            raise_first(flaws, "X", self.windows.given.offset + int(self.rows[first]) - first)


class WindowSet:
    """The argument ``X`` of a feature transformer. Its values are unchecked."""

    given: Input
    """A stack with the precision, the channel names and the ``offset`` of all the windows."""
    code: str | None
    """The code that makes plain windows of ``X``, if one kind of container holds them all."""
    is_oriented: bool
    """Whether labels say which axis is time."""
    rates: dict[str, Rate]
    """The sampling rate of each item that states one, by the item's name."""
    _windows: Any
    """A list of windows, or a stack that gives arrays by slice, or a Dask array."""
    _times: list[Axis]
    """The time axis of the stack, or of each window of the list."""

    def __init__(
        self, X: ArrayLike, fitted: Collection[Any] | None = None, order_matters: bool = True
    ) -> None:
        """Read ``X``. The other arguments are those of `read_windows`."""
        trials = read_windows(X, "X", fitted=fitted, order_matters=order_matters)
        parts = [each.given for each in trials]
        first = parts[0]
        self.n_channels: int = first.array.shape[-2]
        if first.name == "X":
            self._take_stack(first)
        else:
            self._take_list(parts)
        channels = common_axis(parts, -2)
        self.given = Input(
            np.empty((0, self.n_channels, 0)),
            "X",
            max(part.precision for part in parts),
            first.offset,
            axes=(Axis(), channels, Axis()),
            lazy=first.lazy,
        )
        self.is_complex = any(part.array.dtype.kind == "c" for part in parts)
        self.is_oriented = any(map(role_of, first.axes[-2:]))
        self.rates = {each.given.name: each.rate for each in trials if each.rate}

    def _take_stack(self, stack: Input) -> None:
        count, _, width = stack.array.shape
        self._windows = stack.array
        self._times = [_time_axis(stack)]
        self.widths = np.broadcast_to(width, count)
        self.shortest = self.longest = width
        self.code = stack.code

    def _take_list(self, parts: list[Input]) -> None:
        self._windows = []
        self._times = []
        for part in parts:
            windows = list(part.array) if part.array.ndim == 3 else [part.array]
            self._windows += windows
            self._times += [_time_axis(part)] * len(windows)
        if not self._windows:
            raise ValueError("X has no samples: all its stacks are empty. Pass a window.")
        self.widths = np.array([window.shape[1] for window in self._windows])
        self.shortest = int(self.widths.min())
        self.longest = int(self.widths.max())
        self.code = _code_of_list(parts)

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def surest(self) -> str:
        """The name of the item that states its sampling rate most exactly, if any does."""
        return min(self.rates, key=lambda name: self.rates[name].error, default="")

    def channel(self, k: int) -> str:
        """Write a channel for an error: by its name if it has one, or else by its number."""
        names = self.given.columns
        return repr(names[k]) if names else str(k)

    def place(self, row: int, channel: int, column: int) -> str:
        """Write the name and the time of a window's entry for an error, if it has any."""
        time = self._times[row if len(self._times) > 1 else 0]
        return place_in(self.given.axes[1], channel, time, column)

    def batch(self, rows: Array) -> Batch:
        """Return these windows, which have one width. Those of a stack are consecutive."""
        if isinstance(self._windows, list):
            samples = np.stack([self._windows[row] for row in rows])
        else:
            samples = np.asarray(self._windows[rows[0] : rows[-1] + 1])
        return Batch(samples, rows, self)

    def map(self, function: Callable[[Batch], _Result]) -> Iterator[_Result]:
        """Yield the function's result for every batch. For a Dask array, it runs on the workers."""
        if self.given.lazy:
            return self._map_on_workers(function)
        groups = []
        for width, rows in self._rows_by_width():
            groups += [rows[span] for span in self._spans(len(rows), width)]
        if len(groups) == 1:
            return iter([function(self.batch(groups[0]))])
        return map_in_threads(lambda rows: function(self.batch(rows)), groups)

    def collect(self, function: Callable[[Batch], Sequence[Array]]) -> list[Array]:
        """Return, for all the windows in their order, the arrays that a function gives a batch."""
        wholes: list[Array] = []
        for rows, parts in self.map(lambda batch: (batch.rows, function(batch))):
            if not wholes:
                wholes = [np.empty((len(self), *part.shape[1:]), part.dtype) for part in parts]
            for whole, part in zip(wholes, parts, strict=True):
                whole[rows] = part
        return wholes

    def _rows_by_width(self) -> list[tuple[int, Array]]:
        if self.shortest == self.longest:
            return [(self.longest, np.arange(len(self)))]
        widths = dict.fromkeys(self.widths.tolist())
        return [(width, np.flatnonzero(self.widths == width)) for width in widths]

    def _spans(self, count: int, width: int) -> list[slice]:
        return spans(count, self.n_channels * max(width, self.n_channels))

    def _map_on_workers(self, function: Callable[[Batch], _Result]) -> Iterator[_Result]:
        import dask

        array = self._windows.rechunk({1: -1, 2: -1})
        labels_only = copy.copy(self)
        labels_only._windows = labels_only.widths = np.empty(0)
        task = as_task(functools.partial(labels_only._map_block, function))
        starts = itertools.accumulate(array.chunks[0], initial=0)
        blocks = array.to_delayed().ravel()
        results = dask.compute(*map(task, blocks, starts))
        return itertools.chain.from_iterable(results)

    def _map_block(self, function: Callable[[Batch], _Result], block: Array, start: int) -> list:
        rows = np.arange(start, start + len(block))
        samples = read(block, f"X[{start}:]").array  # Only now can masked values be seen.
        return [
            function(Batch(samples[span], rows[span], self))
            for span in self._spans(len(block), self.longest)
        ]


def _time_axis(windows: Input) -> Axis:
    return windows.axes[-1] if windows.axes else Axis()


def _code_of_list(parts: list[Input]) -> str | None:
    """Return the code that makes plain windows of a list, if its items are windows of one kind."""
    plain = parts[0].plain
    if any(part.plain != plain or part.array.ndim != 2 for part in parts):
        return None
    if plain == "{}":
        return "X"
    return f"[{plain.format('item')} for item in X]"

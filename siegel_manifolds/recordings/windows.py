"""Windows that know their channels, their rate and their place in a recording."""

import datetime
import functools
import math
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from siegel_manifolds.inputs.arrays import CONVERTED, Array, Axis, Input, are_names, spans
from siegel_manifolds.recordings.clock import Rate
from siegel_manifolds.recordings.dates import with_zone


def window_view(rows: Array, width: int) -> Array:
    """Return a view of the window that starts at each row: (n_windows, n_channels, width)."""
    return sliding_window_view(rows, width, axis=0)


class Cut(TypedDict):
    """What all the windows of one call of `cut_windows` share, in plain values."""

    values: list[Array]
    """The rows of each recording."""
    times: list[Array] | None
    """Their times, in one format. None unless all have times of one kind."""
    zone: Any
    keys: list[Any]
    channels: tuple[Any, ...]
    precision: float
    width: int
    rate: dict[str, Any] | None
    left_out: dict[str, int]
    left_out_columns: dict[Any, str]
    owners: Array
    """For each stretch, the place of its recording."""
    labels: Array | None
    """For each stretch, its label."""


class Windows:
    """Windows of recordings, with the label, the recording and the times of each.

    `cut_windows` makes them. They stand for an array of shape (n_windows, n_channels, width),
    which ``np.asarray`` builds. They hold only the recordings' rows, so overlap takes no memory.

    A slice, a mask or a list of numbers selects windows, and gives a `Windows` again. Any other
    index gives a plain array. So scikit-learn's splitters and searches keep the channels' names
    and the rate, which the feature transformers check.

    Parameters
    ----------
    cut : dict
        The recordings and their stretches. Call `cut_windows`, and not this class.
    stretches : ndarray of shape (n_windows,)
        The stretch that each window lies in.
    first_rows : ndarray of shape (n_windows,)
        The first row of each window in its recording.
    row_numbers : ndarray of shape (n_windows,), optional
        The numbers that those rows had at first, if a pickle has since dropped other rows.

    Attributes
    ----------
    labels : ndarray of shape (n_windows,) or None
        The label that all the rows of a window have. None if no labels were given.
    groups : ndarray of shape (n_windows,)
        The recording that a window came from: its place in a list, or its key in a dict.
    start, end : ndarray of shape (n_windows,)
        The times of a window's first row and of its last. Dates with a time zone keep it, in a
        pandas index. They are row numbers unless every recording has times, all of one kind.
    channels : tuple or None
        The names of the channels, if they have any.
    rate : float or None
        The sampling rate in hertz, if the recordings state one.
    left_out : dict
        For each cause, the number of rows that are in no window. A selection of windows keeps
        the counts of the whole cut.
    left_out_columns : dict
        The columns that were found to be no signal, such as a row counter, and why.
    shape : tuple
        (n_windows, n_channels, width).
    ndim : int
        Always 3.
    size : int
        The product of ``shape``.
    dtype : numpy.dtype
        The recordings' format of real or complex floats. Integers become float64.

    Examples
    --------
    >>> from siegel_manifolds import cut_windows
    >>> windows = cut_windows({"ann": np.zeros((250, 3)), "bob": np.ones((120, 3))}, 100)
    >>> windows[windows.groups == "ann"].end
    array([ 99, 199])
    >>> np.asarray(windows).shape
    (3, 3, 100)
    """

    ndim = 3

    def __init__(
        self, cut: Cut, stretches: Array, first_rows: Array, row_numbers: Array | None = None
    ) -> None:
        self._cut = cut
        self._stretches = stretches
        self._first_rows = first_rows
        self._row_numbers = row_numbers
        self._rate = None if cut["rate"] is None else Rate(**cut["rate"])
        self.channels = cut["channels"] if are_names(cut["channels"]) else None
        self.rate = None if self._rate is None or self._rate.is_count else self._rate.hertz
        self.left_out = cut["left_out"]
        self.left_out_columns = cut["left_out_columns"]
        self.shape = len(first_rows), len(cut["channels"]), cut["width"]
        self.size = math.prod(self.shape)
        formats = {rows.dtype for rows in cut["values"]}
        self.dtype = np.result_type(*(kind if kind.kind in "fc" else float for kind in formats))

    @functools.cached_property
    def labels(self) -> Array | None:
        """The label of each window."""
        labels = self._cut["labels"]
        return None if labels is None else labels[self._stretches]

    @functools.cached_property
    def groups(self) -> Array:
        """The recording of each window."""
        keys = plain_array(self._cut["keys"])
        return keys[self._cut["owners"][self._stretches]]

    @functools.cached_property
    def start(self) -> Any:
        """The time of each window's first row."""
        return self._stamps(0)

    @functools.cached_property
    def end(self) -> Any:
        """The time of each window's last row."""
        return self._stamps(self.shape[2] - 1)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        for span in spans(len(self), math.prod(self.shape[1:])):
            yield from np.asarray(self[span])

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if isinstance(first, int | np.integer):
            return np.asarray(self[[first]])[(0, *rest)]
        if not isinstance(first, slice):
            if first is None or first is Ellipsis or np.ndim(first) != 1:
                return np.asarray(self)[index]
            first = np.asarray(first) if len(first) else np.empty(0, int)
        numbers = None if self._row_numbers is None else self._row_numbers[first]
        chosen = Windows(self._cut, self._stretches[first], self._first_rows[first], numbers)
        if len(rest) < self.ndim and all(map(_takes_all, rest)):
            return chosen
        renumbered = slice(None) if isinstance(first, slice) else np.arange(len(chosen))
        return np.asarray(chosen)[(renumbered, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Windows holds rows, so its array is always a copy.")
        numbers = np.empty(self.shape, self.dtype if dtype is None else dtype)
        for owner, places in self._by_owner():
            view = window_view(self._cut["values"][owner], self.shape[2])
            for span in spans(len(places), view[0].size):
                numbers[places[span]] = view[self._first_rows[places[span]]]
        return numbers

    def __reduce__(self) -> tuple[Any, ...]:
        return Windows, self._trimmed

    @functools.cached_property
    def _trimmed(self) -> tuple[Cut, Array, Array, Array]:
        """Its arguments without the rows that are in no window, where that halves a recording.

        They are kept because a search pickles them for every task, and joblib writes a file for
        each large array that it has not seen.
        """
        kept: list[Any] = [slice(0)] * len(self._cut["values"])
        first_rows = self._first_rows.copy()
        for owner, places in self._by_owner():
            used = _covered(first_rows[places], self.shape[2], len(self._cut["values"][owner]))
            kept[owner] = slice(None)
            if used.mean() <= 0.5:
                kept[owner] = np.flatnonzero(used)
                first_rows[places] = np.searchsorted(kept[owner], first_rows[places])
        cut = self._cut.copy()
        cut["values"] = [each[rows] for each, rows in zip(cut["values"], kept, strict=True)]
        if cut["times"] is not None:
            cut["times"] = [each[rows] for each, rows in zip(cut["times"], kept, strict=True)]
        numbers = self._first_rows if self._row_numbers is None else self._row_numbers
        return cut, self._stretches, first_rows, numbers

    def __repr__(self) -> str:
        n_windows, n_channels, width = self.shape
        rate = "" if self.rate is None else f" at {self._rate}"
        channels = n_channels if self.channels is None else ", ".join(map(str, self.channels))
        lines = [
            f"Windows: {n_windows:,} of {width:,} rows{rate}",
            f"  channels: {channels}",
            f"  rows left out: {describe_counts(self.left_out)}",
        ]
        if self.left_out_columns:
            columns = (f"{label!r} ({cause})" for label, cause in self.left_out_columns.items())
            lines.append(f"  columns left out: {', '.join(columns)}")
        return "\n".join(lines)

    def _as_stack(self, name: str) -> tuple[Input, Rate | None]:
        """Describe the array, of which only the part that is asked for will be built."""
        channels = Axis(np.fromiter(self._cut["channels"], object), "channel")
        axes = Axis(title="trial"), channels, Axis(title="time")
        numbers: Any = _Numbers(self)
        return Input(numbers, name, self._cut["precision"], axes=axes, plain=CONVERTED), self._rate

    def _by_owner(self) -> Iterator[tuple[int, Array]]:
        """Yield the place of each recording that has windows here, with their places."""
        owners = self._cut["owners"][self._stretches]
        order = np.argsort(owners, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(places):
                yield owners[places[0]], places

    def _stamps(self, row: int) -> Any:
        """Return the time of this row of each window."""
        times = self._cut["times"]
        if times is None:
            return (self._first_rows if self._row_numbers is None else self._row_numbers) + row
        stamps = np.empty(len(self), times[0].dtype)
        for owner, places in self._by_owner():
            stamps[places] = times[owner][self._first_rows[places] + row]
        return with_zone(stamps, self._cut["zone"])


class _Numbers:
    """The array of a `Windows`, of which only the part that is asked for is built."""

    def __init__(self, windows: Windows) -> None:
        self._windows = windows
        self.shape = windows.shape
        self.ndim = windows.ndim
        self.size = windows.size
        self.dtype = windows.dtype

    def __len__(self) -> int:
        return len(self._windows)

    def __getitem__(self, index: Any) -> Array:
        return np.asarray(self._windows[index])


def _covered(first_rows: Array, width: int, n_rows: int) -> Array:
    """Tell for each row whether it lies in a window."""
    ends = np.zeros(n_rows, np.min_scalar_type(n_rows))
    ends[first_rows] = first_rows + width
    return np.maximum.accumulate(ends) > np.arange(n_rows, dtype=ends.dtype)


def common_times(every: list[tuple[Array | None, Any, int]]) -> tuple[list[Array] | None, Any]:
    """Return the times of recordings in one format, and their zone, if they are of one kind.

    Each is given by its times, its time zone and its number of rows.
    """
    filled = [(times, zone) for times, zone, n_rows in every if n_rows]
    formats = [times.dtype for times, _ in filled if times is not None]
    kinds = {kind.kind if kind.kind in "mM" else "f" for kind in formats}
    zones = [zone for _, zone in filled]
    if len(formats) < len(filled) or len(kinds) != 1 or len({zone is None for zone in zones}) > 1:
        return None, None
    common = np.result_type(*set(formats))
    arrays = [np.asarray(times if n_rows else [], common) for times, _, n_rows in every]
    return arrays, zones[0] if all(zone == zones[0] for zone in zones) else datetime.UTC


def _takes_all(index: Any) -> bool:
    return index is Ellipsis or (isinstance(index, slice) and index == slice(None))


def plain_array(items: list[Any]) -> Array:
    """Return keys or labels as an array: of text or of numbers if they all are, else of objects."""
    if all(isinstance(item, str) for item in items):
        return np.array(items, str)
    if all(isinstance(item, int | float | np.number | np.bool_) for item in items):
        return np.array(items)
    return np.fromiter(items, object)


def describe_counts(counts: dict[str, int]) -> str:
    """Write the rows that were left out, with their causes."""
    if not counts:
        return "none"
    return ", ".join(f"{count:,} ({cause})" for cause, count in counts.items())

"""Sums over regularly spaced windows. They are most of the work on a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import sums as kernel
from siegel_manifolds.kernels.runtime import policy
from siegel_manifolds.monitoring.autoregression import ORDERS, Filter

LAGS = 1, 2, 4
CONTEXT = ORDERS[-1] + LAGS[-1]
"""A window's sums depend on up to this many rows before it."""

_HUBER = 2.5
"""Beyond this size an error's square counts only linearly. Heavy tails then hide less."""
_MOST_KERNEL_ENTRIES = 2**12
"""Of one piece. On larger ones NumPy's matrix products are as fast as the kernel."""
_FEW_TERMS = 8


class Pieces(NamedTuple):
    """Runs of ``length`` rows that begin every ``step`` rows, from row ``first``."""

    first: int
    length: int
    step: int
    n_pieces: int

    def of(self, signal: Array) -> Array:
        """Return a view of shape (..., n_pieces, length). The signal's rows are its last axis."""
        if self.length == self.step:  # A reshape takes far less time.
            rows = signal[..., self.first : self.first + self.n_pieces * self.step]
            return rows.reshape(*signal.shape[:-1], self.n_pieces, self.step)
        *outer, row = signal.strides
        shape = *signal.shape[:-1], self.n_pieces, self.length
        strides = *outer, self.step * row, row
        return as_strided(signal[..., self.first :], shape, strides, writeable=False)

    def sums(self, signal: Array) -> Array:
        """Return the sum of each piece."""
        return self.of(signal) @ np.ones(self.length)


class WindowGrid(NamedTuple):
    """Windows of ``width`` rows that begin every ``step`` rows, from row 0 of the last axis."""

    width: int
    step: int

    def n_windows(self, n_rows: int) -> int:
        """Return the number of full windows in this many rows."""
        return max(0, (n_rows - self.width) // self.step + 1)

    @property
    def overlap(self) -> int:
        """How many steps it takes to reach a window that shares no row with this one."""
        return -(-self.width // self.step)

    def for_learning(self) -> "WindowGrid":
        """Return windows that overlap less, if more would add time and memory but no knowledge."""
        return WindowGrid(self.width, max(self.step, self.width // 8))

    def windows(self, signal: Array) -> Array:
        """Return a view of shape (..., n_windows, width)."""
        return Pieces(0, self.width, self.step, self.n_windows(signal.shape[-1])).of(signal)

    def covering(self, marked: Array) -> tuple[slice, slice]:
        """Return the windows from the first marked one to the last, and their rows."""
        first, last = np.flatnonzero(marked)[[0, -1]].tolist()
        return slice(first, last + 1), slice(first * self.step, last * self.step + self.width)

    def pieces(self, n_rows: int) -> list[Pieces]:
        """Return the pieces that the windows are made of: whole steps, and then the rests."""
        n_steps, rest = divmod(self.width, self.step)
        count = self.n_windows(n_rows)
        steps = [Pieces(0, self.step, self.step, count + n_steps - 1)] if n_steps else []
        rests = [Pieces(n_steps * self.step, rest, self.step, count)] if rest else []
        return steps + rests

    def join(self, by_piece: Sequence[Array], combine: np.ufunc = np.add) -> Array:
        """Return a sum or a maximum for each window, from those of its `pieces`."""
        n_steps = self.width // self.step
        if not n_steps:
            return by_piece[0]
        total = _running(by_piece[0], n_steps, combine)
        return total if len(by_piece) == 1 else combine(total, by_piece[1])

    def sums(self, signal: Array) -> Array:
        """Return the sum of each window."""
        return self.join([pieces.sums(signal) for pieces in self.pieces(signal.shape[-1])])


def _running(terms: Array, length: int, combine: np.ufunc) -> Array:
    """Combine every run of so many terms, in a time that does not grow with their number.

    A run is the end of one block and the start of the next (van Herk, 1992). A difference of
    cumulative sums would lose every digit after one huge term.
    """
    *shape, n_terms = terms.shape
    count = n_terms - length + 1
    if length == 1:
        return terms
    if length in (2, 4, 8):
        half = _running(terms, length // 2, combine)
        return combine(half[..., :count], half[..., length // 2 :])
    if length <= _FEW_TERMS:
        return combine(_running(terms[..., :-1], length - 1, combine), terms[..., length - 1 :])
    n_blocks = n_terms // length
    padded = np.zeros((*shape, (n_blocks + 1) * length))
    padded[..., :n_terms] = terms
    blocks = padded.reshape(*shape, n_blocks + 1, length)
    totals = combine.accumulate(blocks[..., :-1, ::-1], axis=-1)[..., ::-1]
    starts = combine.accumulate(blocks[..., 1:, :-1], axis=-1)
    combine(totals[..., 1:], starts, out=totals[..., 1:])
    return totals.reshape(*shape, n_blocks * length)[..., :count]


class Sums(NamedTuple):
    """Sums over the rows that have an error. Windows, or pieces of them, are the last axis."""

    counts: Array
    rows: Array
    """Of the signal itself, with its held columns."""
    squares: Array
    """Of its squares. The fields below are of the noisy columns."""
    peaks: Array
    """The largest size of an error, before Huber's rule."""
    errors: Array
    own_lagged: Array
    """Of each error times its own past, at each of `LAGS`."""
    products: Array
    """Of every error times every other."""
    lagged: Array
    """Of every error times every one of the row before."""


def filter_and_sum(signal: Array, to_errors: Filter, grid: WindowGrid) -> Sums:
    """Return the sums of the windows that begin after the first `CONTEXT` rows."""
    n_columns, n_rows = signal[:, CONTEXT:].shape

    def in_numpy() -> Sums:
        errors = to_errors(signal[:, CONTEXT - LAGS[-1] - to_errors.order :])
        return sums_of_errors(signal[:, CONTEXT:], errors, grid)

    def of_pieces(pieces: Pieces) -> Sums:
        starts = CONTEXT + pieces.first + pieces.step * np.arange(pieces.n_pieces)
        found = kernel.sums_of_pieces(
            signal, to_errors.weights, to_errors.offset, starts, pieces.length, LAGS, _HUBER
        )
        return Sums(*found)

    def in_kernel() -> Sums:
        return _joined([of_pieces(pieces) for pieces in grid.pieces(n_rows)], grid)

    if min(grid) * n_columns > _MOST_KERNEL_ENTRIES:
        return in_numpy()
    work = policy.Work(grid.n_windows(n_rows), n_columns, cost=0.5 + grid.step / 100)
    return policy.choose(work, in_kernel, in_numpy)


def sums_of_errors(signal: Array, errors: Array, grid: WindowGrid) -> Sums:
    """Return the sums of the signal's windows, without the rows whose error is NaN.

    The ``errors`` begin ``LAGS[-1]`` rows before the signal, and are overwritten.
    """
    n_rows = signal.shape[1]
    has_error = ~np.isnan(errors[0])
    if not has_error.all():
        errors[:, ~has_error] = 0
        signal = np.where(has_error[-n_rows:], signal, 0)

    sizes = np.abs(errors)
    large = np.flatnonzero(sizes > _HUBER)
    excess = sizes.flat[large] / _HUBER
    errors.flat[large] *= np.sqrt(2 * excess - 1) / excess

    def of_pieces(pieces: Pieces) -> Sums:
        present = pieces.of(errors[:, -n_rows:])
        past = {lag: pieces.of(errors[:, -n_rows - lag : -lag]) for lag in LAGS}
        return Sums(
            counts=pieces.sums(has_error[-n_rows:]),
            rows=pieces.sums(signal),
            squares=np.vecdot(pieces.of(signal), pieces.of(signal)),
            peaks=pieces.of(sizes[:, -n_rows:]).max(axis=-1),
            errors=pieces.sums(errors[:, -n_rows:]),
            own_lagged=np.stack([np.vecdot(past[lag], present) for lag in LAGS], axis=1),
            # Without the copy, BLAS would take its routine for A Aᵀ, which is slow when small.
            products=_products(present, present.copy()),
            lagged=_products(present, past[1]),
        )

    return _joined([of_pieces(pieces) for pieces in grid.pieces(n_rows)], grid)


def _products(left: Array, right: Array) -> Array:
    """Return the sums of products of all pairs of columns, with the pieces last."""
    return np.moveaxis(left.swapaxes(0, 1) @ right.transpose(1, 2, 0), 0, -1)


def _joined(by_piece: Sequence[Sums], grid: WindowGrid) -> Sums:
    joined = []
    for name in Sums._fields:
        combine = np.maximum if name == "peaks" else np.add
        joined.append(grid.join([getattr(sums, name) for sums in by_piece], combine))
    return Sums(*joined)

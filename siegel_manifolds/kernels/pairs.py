"""Evaluate a function on many pairs of matrices: in chunks, compiled, on all cores."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.inputs import (
    Input,
    explained_by,
)
from siegel_manifolds.kernels.threads import for_each_range, n_threads

MAX_PAIRS = 2**30
"""The most distances that one call returns: 8 GiB."""

Rows = tuple[np.ndarray, np.ndarray]
Operand = tuple[np.ndarray, np.ndarray, float]


class Pairing(NamedTuple):
    """A list of pairs, of which any stretch can be written out as row numbers."""

    size: int
    rows: Callable[[int, int], Rows]


def require_room(shape: tuple[int, ...]) -> None:
    """Refuse an output that would not fit in memory."""
    if math.prod(shape) > MAX_PAIRS:
        raise ValueError(
            f"The result would have shape {shape}, beyond the limit of {MAX_PAIRS:,} "
            "distances (8 GiB) per call. Work in blocks of rows, or use a VantagePointTree."
        )


def broadcast_pairs(batch_a: tuple[int, ...], batch_b: tuple[int, ...]) -> Pairing:
    """Pair two batches by NumPy's rules."""
    shape = np.broadcast_shapes(batch_a, batch_b)
    count = math.prod(shape)

    def rows_of(batch: tuple[int, ...], start: int, stop: int) -> np.ndarray:
        size = math.prod(batch)
        if size == 1:
            return np.zeros(stop - start, np.int64)
        if size == count:
            return np.arange(start, stop)
        return np.broadcast_to(np.arange(size).reshape(batch), shape).flat[start:stop]

    return Pairing(count, lambda *span: (rows_of(batch_a, *span), rows_of(batch_b, *span)))


def distinct_pairs(n_points: int) -> Pairing:
    """Pair each point with those before it."""
    row_starts = np.arange(n_points) * np.arange(-1, n_points - 1) // 2

    def rows(start: int, stop: int) -> Rows:
        positions = np.arange(start, stop)
        later = np.searchsorted(row_starts, positions, side="right") - 1
        return later, positions - row_starts[later]

    return Pairing(n_points * (n_points - 1) // 2, rows)


@dataclass
class PairFunction:
    """A function with a compiled path that may give up, and a careful one that decides."""

    careful: Callable[[Input, Input], np.ndarray]
    """Checks its input, and raises a ValueError if that is bad."""
    fast: Callable[[Operand, Operand], np.ndarray]
    """Returns NaN for the pairs that it leaves to ``careful``."""
    check: Callable[[], None]
    """Raises for the first bad sample of the whole arguments."""
    for_kernel: Callable[[Input], Input] = lambda points: points

    def run(
        self,
        a: Input,
        b: Input,
        pairing: Pairing,
        consume: Callable[[slice, Rows, np.ndarray], None],
    ) -> None:
        """Pass the value of every pair to ``consume``, a stretch at a time."""
        n = a.array.shape[-1]
        use_kernel = kernels.pays_off(pairing.size, n)

        def careful(rows_a: np.ndarray, rows_b: np.ndarray) -> np.ndarray:
            return self.careful(_take(a, rows_a), _take(b, rows_b))

        def task(start: int, stop: int) -> None:
            rows_a, rows_b = rows = pairing.rows(start, stop)
            if use_kernel:
                values = self.fast(_operand(kernel_a, rows_a), _operand(kernel_b, rows_b))
                hard = np.flatnonzero(~np.isfinite(values.reshape(stop - start, -1)[:, 0]))
                if len(hard):
                    values[hard] = careful(rows_a[hard], rows_b[hard])
            else:
                values = careful(rows_a, rows_b)
            consume(slice(start, stop), rows, values)

        # Tasks are long enough to repay a thread, and short enough to share out evenly.
        cost = n * n + 4
        length = min(max(pairing.size // (4 * n_threads()), 2**15 // cost), 2**17 // cost)
        with explained_by(self.check):
            if use_kernel:
                kernel_a = self.for_kernel(a)
                kernel_b = kernel_a if b is a else self.for_kernel(b)
            for_each_range(task, pairing.size, (length // kernels.LANES + 1) * kernels.LANES)

    def broadcast(self, a: Input, b: Input, pairing: Pairing, out: np.ndarray) -> np.ndarray:
        """Fill ``out``, whose first axis runs over the pairs."""
        self.run(a, b, pairing, lambda span, rows, values: out.__setitem__(span, values))
        return out


def _flat(points: Input) -> np.ndarray:
    return points.array.reshape(-1, *points.array.shape[-2:])


def _take(points: Input, rows: np.ndarray) -> Input:
    return points._replace(array=_flat(points)[rows])


def _operand(points: Input, rows: np.ndarray) -> Operand:
    return _flat(points), rows, points.tolerance

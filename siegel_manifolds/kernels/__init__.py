"""Decide when a compiled kernel pays, and run it. Numba is imported on first use."""

import contextlib
import math
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from siegel_manifolds.kernels import cache

LANES = 8
"""Matrices processed at once. A few 8 x 8 operands then fit in a first-level cache."""

_MAX_ORDER = 64
_WORTHWHILE_WORK = 100_000
_forced: ContextVar[bool | None] = ContextVar("forced", default=None)
_per_thread = threading.local()


@contextlib.contextmanager
def forced(use_kernels: bool) -> Iterator[None]:
    """Send every call in this block to the kernels, or none, whatever its size."""
    token = _forced.set(use_kernels)
    try:
        yield
    finally:
        _forced.reset(token)


def pays_off(n_pairs: float, n: int) -> bool:
    """Tell whether NumPy would need more than some tens of milliseconds.

    The answer does not depend on what is already compiled, so neither do results.
    """
    if n > _MAX_ORDER or cache.jit_is_disabled():
        return False
    decided = _forced.get()
    return n_pairs * (n * n + 8) >= _WORTHWHILE_WORK if decided is None else decided


def one_job(n_pairs: float, n: int) -> contextlib.AbstractContextManager[None]:
    """Decide once for all the calls in a block, as for a single call of this size."""
    return forced(pays_off(n_pairs, n))


@dataclass(frozen=True)
class Kernel:
    """A compiled function of pairs of matrices, with the scratch space it needs."""

    module: str
    name: str
    n_slots: int
    slot_order: int = 1
    """The order of the largest complex matrix in a slot, in units of n."""

    def __call__(
        self,
        a: tuple[np.ndarray, np.ndarray, float],
        b: tuple[np.ndarray, np.ndarray, float],
        width: int,
        dtype: type = np.float64,
        *,
        upper: bool = False,
        symmetric: bool = True,
    ) -> np.ndarray:
        """Return a row of ``width`` values per pair.

        Each operand is ``(matrices, rows, symmetry tolerance)``, with C-contiguous
        ``(N, n, n)`` matrices in double precision.
        """
        n_pairs, n = len(a[1]), a[0].shape[-1]
        padded = math.ceil(n_pairs / LANES) * LANES
        # Real outputs are reduced along their short axis next, so it goes outermost.
        out: np.ndarray = np.empty((padded, width), dtype, "F" if dtype is np.float64 else "C")
        scratch = _scratch(self.n_slots, self.slot_order * n)
        cache.run(
            self.module,
            self.name,
            _operand(*a, padded),
            _operand(*b, padded),
            n,
            upper,
            symmetric,
            scratch,
            out,
        )
        return out[:n_pairs]


STEP_SINGULAR_VALUES = Kernel("distance_kernels", "step_singular_values", 5)
CHORD_EIGENVALUES = Kernel("distance_kernels", "chord_eigenvalues", 8, slot_order=3)
LOGARITHM = Kernel("moebius_kernels", "logarithm", 10)
EXPONENTIAL = Kernel("moebius_kernels", "exponential", 13)


def _operand(matrices: np.ndarray, rows: np.ndarray, tolerance: float, padded: int) -> tuple:
    padded_rows = np.empty(padded, np.int64)
    padded_rows[: len(rows)] = rows
    padded_rows[len(rows) :] = rows[-1]
    return matrices.reshape(len(matrices), -1), padded_rows, tolerance


def _scratch(n_slots: int, order: int) -> np.ndarray:
    """Return this thread's scratch space, starting on a cache line."""
    slot_length = 2 * LANES * (order + 1) ** 2
    scratch = getattr(_per_thread, "scratch", None)
    if scratch is None or scratch.shape != (n_slots, slot_length):
        memory = np.zeros(n_slots * slot_length + 8)
        skip = -memory.ctypes.data % 64 // 8
        scratch = memory[skip : skip + n_slots * slot_length].reshape(n_slots, -1)
        _per_thread.scratch = scratch
    return scratch

"""Decide when a compiled kernel pays, and say what it takes. Numba is imported on first use."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from siegel_manifolds.kernels.runtime import cache

LANES = 8
"""Matrices processed at once. A few 8 x 8 operands then fit in a first-level cache."""

UPPER, POSITIVE, DISK, KLEIN = range(4)
"""The kinds of point: of the upper space, positive definite, or of either disk."""

GENERAL, SYMMETRIC, HERMITIAN = range(3)
"""The symmetries of a matrix."""

Model = tuple[int, int, int]
"""The order, the kind and the symmetry of some points."""

Operand = tuple[np.ndarray, np.ndarray, float, float]
"""Flattened matrices, the row to use for each output, and `Input`'s tolerance and margin."""

MAX_ORDER = 128
"""There a thread needs 32 MB for its lanes. Larger matrices go to LAPACK, on all threads."""

_WORTHWHILE_WORK = 100_000
_forced: ContextVar[bool | None] = ContextVar("forced", default=None)


@contextlib.contextmanager
def forced(use_kernels: bool) -> Iterator[None]:
    """Send every call in this block to the kernels, or none, however little work it is."""
    token = _forced.set(use_kernels)
    try:
        yield
    finally:
        _forced.reset(token)


def pays_off(n_pairs: float, n: int, cost: float = 1.0) -> bool:
    """Tell whether NumPy would need more than some tens of milliseconds.

    ``cost`` weighs a pair against one distance. The answer does not depend on what is
    already compiled, so neither do results.
    """
    mostly_empty_lanes = n > 32 and n_pairs < LANES / 2
    if n > MAX_ORDER or mostly_empty_lanes or not n_pairs or cache.jit_is_disabled():
        return False
    decided = _forced.get()
    if decided is not None:
        return decided
    return n_pairs >= LANES and cost * n_pairs * (n * n + 8) >= _WORTHWHILE_WORK


def one_job(n_pairs: float, n: int) -> contextlib.AbstractContextManager[None]:
    """Decide once for all the calls in a block, as for a single call of this size."""
    return forced(pays_off(n_pairs, n))

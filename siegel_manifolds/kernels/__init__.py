"""Kernels, which compute what the NumPy formulas do. Numba is imported on first use."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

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

WIDEST_SPECTRUM = 1e4
"""Up to this ratio of its eigenvalues, a whitened difference gives a logarithm to 1e-12."""

LARGEST_CONDITION = 4e3
"""If no point's condition can pass this, that difference gives a distance to 13 digits."""

LARGEST_BASE_CONDITION = 40.0
"""From a start with a larger condition, few pairs would keep within that limit."""

MAX_ORDER = 128
"""At this order a thread needs 32 MB of scratch. Larger matrices go to LAPACK, on all threads."""

forced_path: ContextVar[bool | None] = ContextVar("forced_path", default=None)
"""True sends every call to the kernels, False to NumPy, and None leaves it to the policy."""


@contextlib.contextmanager
def holding(variable: ContextVar, value: object) -> Iterator[None]:
    """Give a context variable this value for one block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def forced(use_kernels: bool) -> contextlib.AbstractContextManager[None]:
    """Send every call in this block to the kernels, or none, however little work it is."""
    return holding(forced_path, use_kernels)

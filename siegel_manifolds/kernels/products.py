"""Products and factorisations of lane matrices: the stages that kernels share.

Hermitian matrices are read and written in their lower triangle unless noted.
Stages do not raise. A lane that fails carries NaN to the kernel's output.
"""

from typing import Any

from numba.extending import register_jitable

from siegel_manifolds.kernels.lanes import (
    abs2,
    conj,
    pick,
    real,
    spread,
    sqrt,
    zero_like,
)
from siegel_manifolds.linalg.matrices import SINGULARITY_MARGIN

Lanes = Any
"""A number or a matrix of `lanes`; these types exist only inside numba."""

stage = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)

_NAN = float("nan")


@stage
def nan_unless_below(value: Lanes, limit: float) -> Lanes:
    """Return 0 in the lanes where ``value < limit`` and NaN in the others."""
    return pick(spread(0.0), _NAN, value, limit)


@stage
def factor(matrix: Lanes, n: int, relative: bool, inverse: Lanes) -> Lanes:
    """Overwrite ``matrix`` with its Cholesky factor, and invert the factor.

    Returns NaN in every lane that `inverse_cholesky` might call singular.
    """
    condition = spread(0.0)
    for i in range(n):
        # The spare entry that ends each row keeps the scale of that variable.
        inverse[i, n] = real(matrix[i, i]) if relative else spread(1.0)
        pivot = real(matrix[i, i])
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * conj(matrix[j, k])
            matrix[i, j] = total * real(inverse[j, j])
            pivot -= abs2(matrix[i, j])
        matrix[i, i] = sqrt(pivot)
        reciprocal = 1.0 / sqrt(pivot)
        inverse[i, i] = reciprocal
        for j in range(i):
            total = zero_like(matrix[i, j])
            for k in range(j, i):
                total -= matrix[i, k] * inverse[k, j]
            inverse[i, j] = total * reciprocal
        for j in range(i + 1):
            condition += abs2(inverse[i, j]) * real(inverse[j, n])
    return nan_unless_below(condition, 0.1 / (n * SINGULARITY_MARGIN))


@stage
def left_multiply(lower: Lanes, matrix: Lanes, n: int) -> None:
    """Overwrite ``matrix`` with ``lower @ matrix``, for a triangular ``lower``."""
    for i in range(n - 1, -1, -1):
        for j in range(n):
            total = lower[i, 0] * matrix[0, j]
            for k in range(1, i + 1):
                total += lower[i, k] * matrix[k, j]
            matrix[i, j] = total


@stage
def sandwich(left: Lanes, matrix: Lanes, right: Lanes, n: int, half: bool) -> None:
    """Overwrite ``matrix`` with ``left @ matrix @ right^H``, for triangular factors.

    With ``half``, only the lower triangle of the result is formed.
    """
    left_multiply(left, matrix, n)
    for j in range(n - 1, -1, -1):
        for i in range(j if half else 0, n):
            total = matrix[i, 0] * conj(right[j, 0])
            for k in range(1, j + 1):
                total += matrix[i, k] * conj(right[j, k])
            matrix[i, j] = total


@stage
def times_adjoint(a: Lanes, b: Lanes, n: int, hermitian: bool, out: Lanes) -> None:
    """Write ``a @ b^H`` in full; a result known to be ``hermitian`` costs half."""
    for i in range(n):
        for j in range(i + 1 if hermitian else n):
            total = a[i, 0] * conj(b[j, 0])
            for k in range(1, n):
                total += a[i, k] * conj(b[j, k])
            out[i, j] = total
            if hermitian:
                out[j, i] = conj(total)


@stage
def adjoint(matrix: Lanes, n: int, out: Lanes) -> None:
    """Write the conjugate transpose."""
    for i in range(n):
        for j in range(n):
            out[i, j] = conj(matrix[j, i])


@stage
def combine(x: Any, a: Lanes, y: Any, b: Lanes, n: int, out: Lanes) -> None:
    """Write ``x a + y b``, where ``out`` may be ``a`` or ``b``."""
    for i in range(n):
        for j in range(n):
            out[i, j] = x * a[i, j] + y * b[i, j]


@stage
def from_identity(sign: float, matrix: Lanes, n: int) -> None:
    """Overwrite ``matrix`` with ``I + sign * matrix``."""
    for i in range(n):
        for j in range(n):
            matrix[i, j] = sign * matrix[i, j]
        matrix[i, i] += 1.0


@stage
def solve(matrix: Lanes, right_side: Lanes, n: int) -> None:
    """Overwrite ``right_side`` with ``matrix^-1 @ right_side``; ``matrix`` is lost.

    Lanes cannot pivot, so the Hermitian part of ``matrix`` must be positive definite.
    """
    for i in range(n):
        for j in range(n):
            total = matrix[i, j]
            for k in range(min(i, j)):
                total -= matrix[i, k] * matrix[k, j]
            if j < i:
                total = total * matrix[j, j]
            elif j == i:
                total = conj(total) * (1.0 / abs2(total))
            matrix[i, j] = total
        for j in range(n):
            total = right_side[i, j]
            for k in range(i):
                total -= matrix[i, k] * right_side[k, j]
            right_side[i, j] = total
    for i in range(n - 1, -1, -1):
        for j in range(n):
            total = right_side[i, j]
            for k in range(i + 1, n):
                total -= matrix[i, k] * right_side[k, j]
            right_side[i, j] = total * matrix[i, i]

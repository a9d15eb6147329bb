"""Load lane matrices from arrays, and factor them."""

from typing import Any

import numpy as np

from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.lanes import abs2, gather, imag, spread
from siegel_manifolds.kernels.products import (
    Lanes,
    adjoint,
    factor,
    from_identity,
    nan_unless_below,
    stage,
    times_adjoint,
)

Operand = tuple[np.ndarray, np.ndarray, float]
"""Flattened matrices, the row to use for each output, and a symmetry tolerance."""


@stage
def is_new(operand: Any, first: int) -> bool:
    """Tell whether this block of lanes reads other rows than the block before."""
    rows = operand[1]
    new = first == 0
    for position in range(first, first + LANES):
        new = new or rows[position] != rows[position - LANES]
    return new


@stage
def load(operand: Any, first: int, n: int, out: Lanes) -> None:
    """Read one matrix into each lane."""
    for i in range(n):
        for j in range(n):
            out[i, j] = gather(operand[0], operand[1], first, i * n + j)


@stage
def symmetrize(matrix: Lanes, n: int, tolerance: float, upper: bool, base: Lanes) -> Lanes:
    """Average with the transpose; return NaN where the two differ or are not finite.

    With ``upper``, differences are measured against the diagonal of ``Im(base)``.
    """
    asymmetry = spread(0.0)
    for i in range(n):
        for j in range(i + 1):
            gap = abs2(matrix[i, j] - matrix[j, i])
            asymmetry += gap / (imag(base[i, i]) * imag(base[j, j])) if upper else gap
            matrix[i, j] = 0.5 * (matrix[i, j] + matrix[j, i])
            matrix[j, i] = matrix[i, j]
    return nan_unless_below(asymmetry, tolerance * tolerance)


@stage
def load_point(operand: Any, first: int, n: int, upper: bool, symmetric: bool, out: Lanes) -> Lanes:
    """Read matrices and make them symmetric if they should be."""
    load(operand, first, n, out)
    return symmetrize(out, n, operand[2], upper, out) if symmetric else spread(0.0)


@stage
def factor_imaginary_part(point: Lanes, n: int, lower: Lanes, inverse: Lanes) -> Lanes:
    """Write the Cholesky factor of ``Im(point)`` and its inverse."""
    for i in range(n):
        for j in range(i + 1):
            lower[i, j] = imag(point[i, j])
    return factor(lower, n, True, inverse)


@stage
def factor_left_defect(point: Lanes, n: int, lower: Lanes, inverse: Lanes) -> Lanes:
    """Write the Cholesky factor of ``I - point @ point^H`` and its inverse."""
    times_adjoint(point, point, n, True, lower)
    from_identity(-1.0, lower, n)
    return factor(lower, n, False, inverse)


@stage
def factor_right_defect(point: Lanes, n: int, lower: Lanes, inverse: Lanes) -> Lanes:
    """Write the Cholesky factor of ``I - point^H @ point`` and its inverse."""
    adjoint(point, n, inverse)
    return factor_left_defect(inverse, n, lower, inverse)

"""Kernels for the spectra behind distances.

Each loops over blocks of lanes and writes one row of ``out`` per pair. The row is
NaN if the pair is invalid, nearly so, or did not converge.
"""

import numpy as np

from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.lanes import (
    any_positive,
    complex_matrix,
    imag,
    larger,
    pick,
    real,
    real_matrix,
    scatter,
    spread,
    sqrt,
)
from siegel_manifolds.kernels.operands import (
    Operand,
    factor_imaginary_part,
    factor_left_defect,
    factor_right_defect,
    is_new,
    load_point,
)
from siegel_manifolds.kernels.products import (
    Lanes,
    combine,
    factor,
    from_identity,
    sandwich,
    stage,
    times_adjoint,
)
from siegel_manifolds.kernels.spectra import eigenvalues
from siegel_manifolds.linalg.matrices import RELIABLE_SHRINKAGE


def step_singular_values(
    a: Operand,
    b: Operand,
    n: int,
    upper: bool,
    symmetric: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the singular values of ``La^-1 (b - a) Lb^-H``, from its Gram matrix.

    With ``upper`` each L is the Cholesky factor of twice the imaginary part.
    Otherwise they are those of ``I - a a^H`` and ``I - b^H b``.
    """
    start, step = complex_matrix(scratch, 0, n), complex_matrix(scratch, 1, n)
    left, right = complex_matrix(scratch, 2, n), complex_matrix(scratch, 3, n)
    real_left, real_right = real_matrix(scratch, 2, n), real_matrix(scratch, 3, n)
    work, real_work = complex_matrix(scratch, 4, n), real_matrix(scratch, 4, n)
    values = real_right
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(a, first):
            start_status = load_point(a, first, n, upper, symmetric, start)
            if upper:
                start_status += factor_imaginary_part(start, n, real_work, real_left)
            else:
                start_status += factor_left_defect(start, n, work, left)
        status = start_status + load_point(b, first, n, upper, symmetric, step)
        if upper:
            status += factor_imaginary_part(step, n, real_work, real_right)
            combine(0.5, step, -0.5, start, n, step)
            sandwich(real_left, step, real_right, n, False)
        else:
            status += factor_right_defect(step, n, work, right)
            combine(1.0, step, -1.0, start, n, step)
            sandwich(left, step, right, n, False)
        times_adjoint(step, step, n, True, work)
        status += eigenvalues(work, n, step, values)
        for i in range(n):
            scatter(out, first, i, sqrt(larger(0.0, values[0, i])) + status)


def chord_eigenvalues(
    a: Operand,
    b: Operand,
    n: int,
    upper: bool,
    symmetric: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the largest eigenvalue of ``M(a)^-1 (M(b) - M(a))``, and the swapped pair's.

    ``M`` is the identity plus the dilation.
    """
    order = 2 * n if symmetric else 4 * n
    start, end = complex_matrix(scratch, 0, n), complex_matrix(scratch, 1, n)
    difference = complex_matrix(scratch, 2, n)
    start_inverse = real_matrix(scratch, 3, order)
    end_inverse = real_matrix(scratch, 4, order)
    step, work = real_matrix(scratch, 5, order), real_matrix(scratch, 6, order)
    values = real_matrix(scratch, 7, order)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(a, first):
            start_status = load_point(a, first, n, upper, symmetric, start)
            start_status += _factor_dilation(start, n, order, step, start_inverse)
        status = start_status + load_point(b, first, n, upper, symmetric, end)
        status += _factor_dilation(end, n, order, step, end_inverse)

        combine(1.0, end, -1.0, start, n, difference)
        _dilate(difference, n, order, step)
        status += _pencil(start_inverse, step, order, work, values)
        forward, lowest = values[0, 0], values[0, order - 1]
        backward = (0.0 - lowest) / (1.0 + lowest)
        limit = RELIABLE_SHRINKAGE * (1.0 + forward) - 1.0
        if any_positive(limit - lowest):
            _dilate(difference, n, order, step)
            status += _pencil(end_inverse, step, order, work, values)
            backward = pick(0.0 - values[0, order - 1], backward, lowest, limit)
        scatter(out, first, 0, forward + status)
        scatter(out, first, 1, backward + status)


@stage
def _pencil(inverse: Lanes, step: Lanes, n: int, work: Lanes, values: Lanes) -> Lanes:
    sandwich(inverse, step, inverse, n, True)
    return eigenvalues(step, n, work, values)


@stage
def _dilate(matrix: Lanes, n: int, order: int, out: Lanes) -> None:
    """Write `real_dilation`; at order 4n, that of `symmetric_dilation`."""
    half = order // 2
    if half > n:
        for i in range(order):
            for j in range(order):
                out[i, j] = 0.0
    for i in range(n):
        for j in range(n):
            entry = matrix[i, j]
            for row, column in ((i, j + half - n), (j + half - n, i)):
                out[row, column] = real(entry)
                out[row, half + column] = imag(entry)
                out[half + row, column] = imag(entry)
                out[half + row, half + column] = 0.0 - real(entry)


@stage
def _factor_dilation(point: Lanes, n: int, order: int, work: Lanes, inverse: Lanes) -> Lanes:
    _dilate(point, n, order, work)
    from_identity(1.0, work, order)
    return factor(work, order, False, inverse)

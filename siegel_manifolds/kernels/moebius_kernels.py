"""Kernels for a function of singular values between two matrix Moebius maps.

These are the Riemannian exponential and logarithm; `geometry.frames` is their NumPy
twin and explains the formulas. A row of ``out`` is NaN where that twin must decide.
"""

import math

import numpy as np

from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.lanes import (
    abs2,
    asinh,
    complex_matrix,
    conj,
    pick,
    real,
    scatter,
    spread,
    sqrt,
    times_i,
)
from siegel_manifolds.kernels.operands import (
    Operand,
    factor_imaginary_part,
    factor_left_defect,
    factor_right_defect,
    is_new,
    load,
    load_point,
    symmetrize,
)
from siegel_manifolds.kernels.products import (
    Lanes,
    adjoint,
    combine,
    from_identity,
    left_multiply,
    nan_unless_below,
    sandwich,
    solve,
    stage,
    times_adjoint,
)
from siegel_manifolds.kernels.spectra import orthogonalize_columns

# Lambert's fraction for tanh(x)/x, cut at 17 terms, is a ratio of two polynomials of
# degree 8 in x^2: the odd and even parts of a Bessel polynomial. It is exact to
# rounding up to x = 5. The upper space stops sooner, before 1 - tanh(x) loses digits.
_BESSEL = [math.comb(17, k) / math.perm(34, k) * 2**k for k in range(18)]
_DENOMINATOR, _NUMERATOR = tuple(_BESSEL[0::2]), tuple(_BESSEL[1::2])
_DISK_REACH, _UPPER_REACH = 5.0, 3.5


def logarithm(
    base: Operand,
    point: Operand,
    n: int,
    upper: bool,
    symmetric: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the Riemannian logarithm of ``point`` at ``base``."""
    start, end = complex_matrix(scratch, 0, n), complex_matrix(scratch, 1, n)
    left, left_inverse = complex_matrix(scratch, 2, n), complex_matrix(scratch, 3, n)
    right, right_inverse = complex_matrix(scratch, 4, n), complex_matrix(scratch, 5, n)
    sinh, cosh = complex_matrix(scratch, 6, n), complex_matrix(scratch, 7, n)
    end_inverse, work = complex_matrix(scratch, 8, n), complex_matrix(scratch, 9, n)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(base, first):
            start_status = load_point(base, first, n, upper, symmetric, start)
            start_status += _factor_left(start, n, upper, left, left_inverse)
            start_status += _factor_right(start, n, upper, right, right_inverse)
        status = start_status + load_point(point, first, n, upper, symmetric, end)
        status += _factor_right(end, n, upper, work, end_inverse)

        if upper:
            combine(0.5, end, -0.5, start, n, sinh)
            for i in range(n):
                for j in range(n):
                    cosh[i, j] = 0.5 * times_i(conj(start[i, j]) - end[i, j])
        else:
            adjoint(start, n, work)
            adjoint(end, n, sinh)
            times_adjoint(work, sinh, n, False, cosh)
            from_identity(-1.0, cosh, n)
            combine(1.0, end, -1.0, start, n, sinh)
        sandwich(left_inverse, sinh, end_inverse, n, False)
        sandwich(right_inverse, cosh, end_inverse, n, False)

        status += orthogonalize_columns(sinh, cosh, n)
        for j in range(n):
            squared = spread(0.0)
            for i in range(n):
                squared += abs2(sinh[i, j])
            length = sqrt(squared)
            gain = pick(asinh(length) / length, 1.0, 1e-9, length) / sqrt(1.0 + squared)
            status += nan_unless_below(squared, 1e100)
            for i in range(n):
                sinh[i, j] *= gain * (2.0 if upper else 1.0)
        times_adjoint(sinh, cosh, n, False, work)
        _unwhiten(left, work, right, n, symmetric)
        _store(work, n, status, first, out)


def exponential(
    base: Operand,
    vector: Operand,
    n: int,
    upper: bool,
    symmetric: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the Riemannian exponential of ``vector`` at ``base``."""
    start, step = complex_matrix(scratch, 0, n), complex_matrix(scratch, 1, n)
    left, left_inverse = complex_matrix(scratch, 2, n), complex_matrix(scratch, 3, n)
    right, right_inverse = complex_matrix(scratch, 4, n), complex_matrix(scratch, 5, n)
    coupling_adjoint = complex_matrix(scratch, 6, n)
    work, other_work = complex_matrix(scratch, 7, n), complex_matrix(scratch, 8, n)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(base, first):
            start_status = load_point(base, first, n, upper, symmetric, start)
            start_status += _factor_left(start, n, upper, left, left_inverse)
            start_status += _factor_right(start, n, upper, right, right_inverse)
            if not upper:
                _coupling_adjoint(start, left, right_inverse, n, work, coupling_adjoint)
        load(vector, first, n, step)
        status = start_status
        if symmetric:
            status += symmetrize(step, n, vector[2], upper, start)
        sandwich(left_inverse, step, right_inverse, n, False)
        if upper:
            combine(0.5, step, 0.0, step, n, step)

        status += _tanh(step, n, _UPPER_REACH if upper else _DISK_REACH, scratch, 7)

        if upper:
            for i in range(n):
                for j in range(n):
                    work[i, j] = times_i(step[i, j])
        else:
            times_adjoint(step, coupling_adjoint, n, False, work)
        from_identity(1.0, work, n)
        solve(work, step, n)
        _unwhiten(left, step, right, n, symmetric)
        combine(1.0, start, 2.0 if upper else 1.0, step, n, step)
        status += _factor_left(step, n, upper, work, other_work)
        _store(step, n, status, first, out)


@stage
def _factor_left(point: Lanes, n: int, upper: bool, lower: Lanes, inverse: Lanes) -> Lanes:
    if upper:
        return factor_imaginary_part(point, n, lower, inverse)
    return factor_left_defect(point, n, lower, inverse)


@stage
def _factor_right(point: Lanes, n: int, upper: bool, lower: Lanes, inverse: Lanes) -> Lanes:
    if upper:
        return factor_imaginary_part(point, n, lower, inverse)
    return factor_right_defect(point, n, lower, inverse)


@stage
def _coupling_adjoint(
    point: Lanes, left: Lanes, right_inverse: Lanes, n: int, work: Lanes, out: Lanes
) -> None:
    """Write ``left^H @ point @ right_inverse^H``."""
    adjoint(point, n, work)
    left_multiply(right_inverse, work, n)
    for i in range(n):
        for j in range(n):
            total = left[i, i] * work[j, i]
            for k in range(i + 1, n):
                total += left[k, i] * work[j, k]
            out[i, j] = conj(total)


@stage
def _tanh(matrix: Lanes, n: int, reach: float, scratch: np.ndarray, slot: int) -> Lanes:
    """Apply tanh to the singular values; return NaN where they may pass ``reach``."""
    powers = (
        complex_matrix(scratch, slot, n),
        complex_matrix(scratch, slot + 1, n),
        complex_matrix(scratch, slot + 2, n),
        complex_matrix(scratch, slot + 3, n),
    )
    work = complex_matrix(scratch, slot + 4, n)
    polynomial = complex_matrix(scratch, slot + 5, n)
    times_adjoint(matrix, matrix, n, True, powers[0])
    times_adjoint(powers[0], powers[0], n, True, powers[1])
    times_adjoint(powers[1], powers[0], n, True, powers[2])
    times_adjoint(powers[1], powers[1], n, True, powers[3])
    trace = spread(0.0)
    for i in range(n):
        trace += real(powers[3][i, i])
    _polynomial(_NUMERATOR, powers, n, work, polynomial)
    adjoint(matrix, n, work)
    times_adjoint(polynomial, work, n, False, matrix)
    _polynomial(_DENOMINATOR, powers, n, work, polynomial)
    solve(polynomial, matrix, n)
    return nan_unless_below(trace, reach**8)


@stage
def _polynomial(
    coefficients: tuple[float, ...], powers: Lanes, n: int, work: Lanes, out: Lanes
) -> None:
    """Evaluate degree 8 from the first four powers, with one product."""
    c = coefficients
    h1, h2, h3, h4 = powers
    for i in range(n):
        for j in range(n):
            work[i, j] = c[5] * h1[i, j] + c[6] * h2[i, j] + c[7] * h3[i, j] + c[8] * h4[i, j]
    times_adjoint(work, h4, n, True, out)
    for i in range(n):
        for j in range(n):
            out[i, j] += c[1] * h1[i, j] + c[2] * h2[i, j] + c[3] * h3[i, j] + c[4] * h4[i, j]
        out[i, i] += c[0]


@stage
def _unwhiten(left: Lanes, matrix: Lanes, right: Lanes, n: int, symmetric: bool) -> None:
    sandwich(left, matrix, right, n, symmetric)
    if symmetric:
        for i in range(n):
            for j in range(i):
                matrix[j, i] = matrix[i, j]


@stage
def _store(matrix: Lanes, n: int, status: Lanes, first: int, out: np.ndarray) -> None:
    for i in range(n):
        for j in range(n):
            scatter(out, first, i * n + j, matrix[i, j] + status)

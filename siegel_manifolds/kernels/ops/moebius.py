"""Kernels for geodesics: functions of singular values between two matrix Moebius maps.

With ``straight`` they follow the Kobayashi metric's lines, and otherwise the Riemannian
geodesics. `geometry.frames` is their NumPy twin, and explains the formulas.
"""

import math

import numpy as np

from siegel_manifolds.kernels import GENERAL, HERMITIAN, LANES, POSITIVE, Model, Operand
from siegel_manifolds.kernels.simd.frames import (
    BOTH,
    LEFT,
    RIGHT,
    Frame,
    factor_frame,
    load_vector,
    new_frame,
    new_pair,
    overlap,
    read_frame,
    sandwich,
    sinh_block,
    unwhiten,
    whiten,
)
from siegel_manifolds.kernels.simd.lanes import (
    asinh,
    larger,
    pick,
    real,
    sinh,
    size,
    spread,
    sqrt,
    tanh,
)
from siegel_manifolds.kernels.simd.operands import is_new, store, symmetrize
from siegel_manifolds.kernels.simd.products import (
    Lanes,
    combine,
    four_matrices,
    from_identity,
    multiply,
    nan_unless_below,
    scale_row,
    solve,
    stage,
)
from siegel_manifolds.kernels.simd.spectra import decompose, eigenvalues, extreme_values
from siegel_manifolds.kernels.simd.views import adjoint, conjugate, new_matrix, transpose
from siegel_manifolds.linalg.matrices import SINGULARITY_MARGIN

# Lambert's fraction for tanh(x)/x, cut at 17 terms, is a ratio of two polynomials of
# degree 8 in x^2: the odd and even parts of a Bessel polynomial. It is exact to
# rounding up to x = 5. The upper space stops sooner, before 1 - tanh(x) loses digits.
_BESSEL = [math.comb(17, k) / math.perm(34, k) * 2**k for k in range(18)]
_DENOMINATOR, _NUMERATOR = tuple(_BESSEL[0::2]), tuple(_BESSEL[1::2])
_DISK_REACH, _UPPER_REACH = 5.0, 3.5
_STRAIGHT_REACH = 15.0
"""Half a length, short of where tanh is 1 to rounding."""


def logarithm(
    base: Operand,
    point: Operand,
    model: Model,
    straight: bool,
    whitened: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the logarithm of ``point`` at ``base``; with ``whitened``, leave it at the origin."""
    n, like = model[0], base[0]
    start, end = new_pair(scratch, model, like)
    block, work, axes, rows = four_matrices(scratch, 10, n, like)
    values = new_matrix(scratch, 14, n, scratch)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(base, first):
            start_status = read_frame(base, first, start, BOTH)
        status = start_status + read_frame(point, first, end, RIGHT)
        status += sinh_block(start, end, work, block)
        status += decompose(block, 1.0, work, values, axes, rows)

        largest = extreme_values(values)[1]
        stretch = _length_over_sinh(largest) * sqrt(1.0 + largest * largest)
        for i in range(n):
            cosh2 = 1.0 + values[0, i] * values[0, i]
            gain = stretch / cosh2 if straight else _length_over_sinh(values[0, i]) / sqrt(cosh2)
            scale_row(gain, rows, i, rows)
        overlap(start.kind, start.point, end.point, block)
        sandwich(start.right_inverse, block, end.right_inverse, GENERAL, work)
        multiply(rows, adjoint(block), GENERAL, work)
        multiply(adjoint(axes), work, start.symmetry, block)
        if not whitened:
            unwhiten(start, block, work)
        store(block, status, first, 0, out)


@stage
def _length_over_sinh(value: Lanes) -> Lanes:
    return pick(2.0 * asinh(value) / value, 2.0, 1e-9, value)


def exponential(
    base: Operand,
    vector: Operand,
    model: Model,
    straight: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the exponential of ``vector`` at ``base``."""
    n, like = model[0], base[0]
    start, end = new_pair(scratch, model, like)
    coupling, work = new_matrix(scratch, 10, n, like), new_matrix(scratch, 11, n, like)
    other_work, step = new_matrix(scratch, 12, n, like), end.point
    in_disk = start.kind > POSITIVE
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(base, first):
            start_status = read_frame(base, first, start, BOTH)
            if in_disk:
                multiply(start.right_inverse, adjoint(start.point), GENERAL, work)
                multiply(work, start.left, GENERAL, coupling)
        status = start_status + load_vector(vector, first, start, step)
        whiten(start, step, work)
        combine(0.5, step, 0.0, step, step)
        if straight:
            status += _tanh_of_norm(step, work, other_work, new_matrix(scratch, 13, n, scratch))
        else:
            reach = _DISK_REACH if in_disk else _UPPER_REACH
            status += _tanh(step, reach, work, other_work, scratch, like)

        if in_disk:
            multiply(step, coupling, GENERAL, work)
        else:
            combine(-1.0, step, 0.0, step, work)
        from_identity(1.0, work)
        solve(work, step)
        unwhiten(start, step, work)
        combine(1.0, start.point, 2.0, step, step)
        store(step, status + factor_frame(end, LEFT, SINGULARITY_MARGIN), first, 0, out)


@stage
def _tanh_of_norm(matrix: Lanes, gram: Lanes, work: Lanes, values: Lanes) -> Lanes:
    """Scale the matrix, so that tanh is applied to its largest singular value."""
    multiply(matrix, adjoint(matrix), HERMITIAN, gram)
    status = eigenvalues(gram, work, values)
    norm = sqrt(larger(0.0, values[0, 0]))
    gain = pick(tanh(norm) / norm, 1.0, 1e-9, norm)
    for i in range(len(matrix)):
        scale_row(gain, matrix, i, matrix)
    return status + nan_unless_below(norm, _STRAIGHT_REACH)


@stage
def _tanh(
    matrix: Lanes, reach: float, work: Lanes, result: Lanes, scratch: np.ndarray, like: np.ndarray
) -> Lanes:
    """Apply tanh to the singular values; fail where they may pass ``reach``."""
    n = len(matrix)
    h1, h2, h3, h4 = powers = four_matrices(scratch, 13, n, like)
    multiply(matrix, adjoint(matrix), HERMITIAN, h1)
    multiply(h1, h1, HERMITIAN, h2)
    multiply(h2, h1, HERMITIAN, h3)
    multiply(h2, h2, HERMITIAN, h4)
    trace = spread(0.0)
    for i in range(n):
        trace += real(h4[i, i])
    _polynomial(_NUMERATOR, powers, work, result)
    combine(1.0, matrix, 0.0, matrix, work)
    multiply(result, work, GENERAL, matrix)
    _polynomial(_DENOMINATOR, powers, work, result)
    solve(result, matrix)
    return nan_unless_below(trace, reach**8)


@stage
def _polynomial(coefficients: tuple[float, ...], powers: Lanes, work: Lanes, out: Lanes) -> None:
    """Evaluate degree 8 from the first four powers, with one product."""
    c, n = coefficients, len(out)
    h1, h2, h3, h4 = powers
    for i in range(n):
        for j in range(n):
            work[i, j] = c[5] * h1[i, j] + c[6] * h2[i, j] + c[7] * h3[i, j] + c[8] * h4[i, j]
    multiply(work, h4, HERMITIAN, out)
    for i in range(n):
        for j in range(n):
            out[i, j] += c[1] * h1[i, j] + c[2] * h2[i, j] + c[3] * h3[i, j] + c[4] * h4[i, j]
        out[i, i] += c[0]


def cuts(
    a: Operand,
    b: Operand,
    model: Model,
    straight: bool,
    times: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the points of the geodesic from ``a`` to ``b``, side by side in a row of ``out``."""
    n, like = model[0], a[0]
    start, end = new_pair(scratch, model, like)
    block, work, toward, away = four_matrices(scratch, 10, n, like)
    halves, cut = new_matrix(scratch, 14, n, scratch), new_frame(scratch, 15, model, like)
    done, left = new_matrix(scratch, 20, n, like), new_matrix(scratch, 21, n, like)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(a, first):
            start_status = read_frame(a, first, start, LEFT)
        status = start_status + read_frame(b, first, end, RIGHT)
        status += sinh_block(start, end, work, block)
        axes = done
        status += decompose(block, math.inf if straight else 1.0, work, halves, axes, left)
        largest = extreme_values(halves)[1]
        for i in range(n):
            halves[0, i] = larger(asinh(largest if straight else halves[0, i]), 1e-150)
        multiply(start.left, adjoint(axes), GENERAL, toward)
        multiply(adjoint(start.left_inverse), adjoint(axes), GENERAL, work)
        overlap(start.kind, transpose(start.point), transpose(end.point), transpose(block))
        multiply(block, work, GENERAL, away)

        for k in range(len(times)):
            cut_status = status + _share_out(times[k], halves, toward, away, done, left)
            _divide(start, end, done, left, block, work, cut.point)
            symmetrize(cut.point, cut.symmetry, start.point)
            cut_status += factor_frame(cut, LEFT, SINGULARITY_MARGIN)
            store(cut.point, cut_status, first, k * n * n, out)


@stage
def _share_out(
    time: float, halves: Lanes, toward: Lanes, away: Lanes, done: Lanes, left: Lanes
) -> Lanes:
    """Weigh the columns by the shares of each length that are done, and that are left."""
    status = spread(0.0)
    for i in range(len(halves)):
        travelled, whole = time * halves[0, i], sinh(halves[0, i])
        sinh_travelled = sinh(travelled)
        both = sqrt(1.0 + sinh_travelled * sinh_travelled) * whole
        share = sinh_travelled * sqrt(1.0 + whole * whole) / both
        scale_row(share, transpose(toward), i, transpose(done))
        scale_row(sinh(halves[0, i] - travelled) / both, transpose(away), i, transpose(left))
        status += nan_unless_below(0.0 - travelled, _STRAIGHT_REACH) + 0.0 * both
    return status


@stage
def _divide(
    start: Frame, end: Frame, done: Lanes, left: Lanes, system: Lanes, divided: Lanes, out: Lanes
) -> None:
    """Divide the difference of the points in the ratio of two matrices, from the nearer end."""
    n = len(out)
    for i in range(n):
        unit = real(start.point[i, n])  # Pivots must not depend on the channels' units.
        for j in range(n):
            system[i, j] = unit * (done[i, j] + left[i, j])
            divided[i, j] = unit * (end.point[i, j] - start.point[i, j])
    solve(system, divided)
    multiply(done, divided, GENERAL, out)
    multiply(left, divided, GENERAL, system)
    for i in range(n):
        for j in range(n):
            covered, remaining = out[i, j], system[i, j]
            from_start, from_end = start.point[i, j] + covered, end.point[i, j] - remaining
            out[i, j] = pick(from_end, from_start, size(remaining), size(covered))


def transport(
    a: Operand, b: Operand, vector: Operand, model: Model, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Transport ``vector`` in parallel from ``a`` to ``b``."""
    n, like = model[0], a[0]
    start, end = new_pair(scratch, model, like)
    moved, work, axes, rows = four_matrices(scratch, 10, n, like)
    values, right = new_matrix(scratch, 14, n, scratch), new_matrix(scratch, 15, n, like)
    left = new_matrix(scratch, 16, n, like)
    if start.symmetry != GENERAL:
        left = right if start.symmetry == HERMITIAN else conjugate(right)
    start_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(a, first):
            start_status = read_frame(a, first, start, BOTH)
        status = start_status + read_frame(b, first, end, BOTH)
        overlap(start.kind, start.point, end.point, right)
        sandwich(start.right_inverse, right, end.right_inverse, GENERAL, work)
        status += _polar_factor(right, work, values, axes, rows)
        if start.symmetry == GENERAL:
            overlap(start.kind, adjoint(start.point), adjoint(end.point), left)
            sandwich(start.left_inverse, left, end.left_inverse, GENERAL, work)
            status += _polar_factor(left, work, values, axes, rows)

        status += load_vector(vector, first, start, moved)
        whiten(start, moved, work)
        sandwich(adjoint(left), moved, adjoint(right), start.symmetry, work)
        unwhiten(end, moved, work)
        store(moved, status, first, 0, out)


@stage
def _polar_factor(matrix: Lanes, work: Lanes, values: Lanes, axes: Lanes, rows: Lanes) -> Lanes:
    """Overwrite a cosh block with its unitary factor."""
    status = decompose(matrix, 0.0, work, values, axes, rows)
    for i in range(len(matrix)):
        scale_row(1.0 / values[0, i], rows, i, rows)
        status += nan_unless_below(values[0, i], 1e50)
    multiply(adjoint(axes), rows, GENERAL, matrix)
    return status

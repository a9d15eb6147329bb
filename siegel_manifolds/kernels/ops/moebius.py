"""Kernels for geodesics: functions of singular values between two matrix Moebius maps.

With ``straight`` they follow the Kobayashi metric's lines, and otherwise the Riemannian
geodesics. `geometry.frames` has the same formulas in NumPy, and explains them.
"""

import math

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import (
    GENERAL,
    HERMITIAN,
    LANES,
    POSITIVE,
    WIDEST_SPECTRUM,
    Model,
    Operand,
)
from siegel_manifolds.kernels.simd import frames, lanes, positive, products
from siegel_manifolds.kernels.simd.compiler import Lanes, stage
from siegel_manifolds.kernels.simd.operands import is_new, store, symmetrize
from siegel_manifolds.kernels.simd.spectra import (
    decompose,
    eigenvalues,
    eigenvectors,
    extreme_values,
)
from siegel_manifolds.kernels.simd.views import adjoint, conjugate, new_matrix, scatter, transpose
from siegel_manifolds.linalg.matrices import SINGULARITY_MARGIN

# Lambert's fraction for tanh(x)/x, cut at 17 terms, is a ratio of two polynomials of
# degree 8 in x^2: the odd and even parts of a Bessel polynomial. It is exact to
# rounding up to x = 5. The upper space stops sooner, before 1 - tanh(x) loses digits.
_BESSEL = [math.comb(17, k) / math.perm(34, k) * 2**k for k in range(18)]
_DENOMINATOR = tuple(_BESSEL[0::2])
_NUMERATOR = tuple(_BESSEL[1::2])
_DISK_TANH_LIMIT = 5.0
_UPPER_TANH_LIMIT = 3.5
_TANH_SATURATES = 15.0
"""Soon after this argument, tanh is 1 to rounding."""


def logarithm(
    base: Operand,
    point: Operand,
    model: Model,
    straight: bool,
    whitened: bool,
    scratch: Array,
    out_axes: Array,
    out_lengths: Array,
    out: Array,
) -> None:
    """Find the logarithm of ``point`` at ``base``; with ``whitened``, leave it at the origin.

    If ``out_axes`` has columns, it and ``out_lengths`` get the fields of a `geometry.spectra.Axes`.
    """
    n = model[0]
    like = base[0]
    start, end = frames.new_pair(scratch, model, like)
    block, work, axes, rows = products.four_matrices(scratch, 10, n, like)
    values = new_matrix(scratch, 14, n, scratch)
    wants_axes = out_axes.shape[1] > 0
    by_eigenvalues = start.kind == POSITIVE and not straight
    for first in range(0, len(out), LANES):
        status = frames.read_start(base, first, start, frames.BOTH)
        status += frames.load_point(point, first, end)
        outcome = lanes.spread(0.0)
        if by_eigenvalues:  # After one wide spectrum, the other points would mostly try in vain.
            positive.whitened_difference(start, end, work, block)
            outcome = eigenvectors(block, work, values, axes)
            by_eigenvalues = _is_narrow(values)
        needs_factors = not by_eigenvalues
        if by_eigenvalues:  # The factors would only show that the end is a point.
            condition = positive.condition(start)
            needs_factors = positive.may_exceed(condition, values, math.inf, point[3])
        if needs_factors:
            status += frames.factor_frame(end, frames.RIGHT, point[3])
        if by_eigenvalues:
            for i in range(n):
                values[0, i] = 2.0 * lanes.asinh(positive.sinh_of_growth(values[0, i]))
                products.scale_row(values[0, i], axes, i, work)
        else:
            outcome = frames.sinh_block(start, end, work, block)
            outcome += decompose(block, 1.0, work, values, axes, rows)
            _scale_to_lengths(values, straight, rows)
            frames.overlap(start.kind, start.point, end.point, block)
            frames.sandwich(start.right_inverse, block, end.right_inverse, GENERAL, work)
            products.multiply(rows, adjoint(block), GENERAL, work)
        products.multiply(adjoint(axes), work, start.symmetry, block)

        if wants_axes:
            if start.kind != POSITIVE:
                _normalize_rows(work, values)
                store(work, status, first, n * n, out_axes)
            elif not by_eigenvalues:  # Singular vectors mix those of opposite eigenvalues.
                products.combine(1.0, block, 0.0, block, rows)
                outcome += eigenvectors(rows, work, values, axes)
            store(axes, status, first, 0 * n, out_axes)
            for i in range(n):
                scatter(out_lengths, first, i, values[0, i])
        if not whitened:
            frames.unwhiten(start, block, work)
        store(block, status + outcome, first, 0 * n, out)


@stage
def _is_narrow(growths: Lanes) -> bool:
    lowest, highest = extreme_values(growths)
    largest = lanes.larger(highest, 0.0 - lowest)
    return not lanes.any_positive(largest - WIDEST_SPECTRUM * (1.0 + lowest))


@stage
def _normalize_rows(matrix: Lanes, lengths: Lanes) -> None:
    for i in range(len(matrix)):
        square = lanes.spread(0.0)
        for j in range(len(matrix)):
            square += lanes.abs2(matrix[i, j])
        lengths[0, i] = lanes.sqrt(square)
        products.scale_row(1.0 / lanes.larger(lengths[0, i], 1e-100), matrix, i, matrix)


@stage
def _scale_to_lengths(values: Lanes, straight: bool, rows: Lanes) -> None:
    """Turn the sinh block's singular values, which the ``rows`` carry, into ``v / cosh(v / 2)``."""
    largest = extreme_values(values)[1]
    stretch = _length_over_sinh(largest) * lanes.sqrt(1.0 + largest * largest)
    for i in range(len(rows)):
        sinh = values[0, i]
        cosh2 = 1.0 + sinh * sinh
        gain = stretch / cosh2 if straight else _length_over_sinh(sinh) / lanes.sqrt(cosh2)
        products.scale_row(gain, rows, i, rows)


@stage
def _length_over_sinh(value: Lanes) -> Lanes:
    return lanes.pick(2.0 * lanes.asinh(value) / value, 2.0, 1e-9, value)


def exponential(
    base: Operand,
    vector: Operand,
    model: Model,
    straight: bool,
    whitened: bool,
    scratch: Array,
    out: Array,
) -> None:
    """Find the exponential of ``vector`` at ``base``; a ``whitened`` one is at the origin."""
    n = model[0]
    like = base[0]
    start, end = frames.new_pair(scratch, model, like)
    coupling = new_matrix(scratch, 10, n, like)
    work = new_matrix(scratch, 11, n, like)
    other_work = new_matrix(scratch, 12, n, like)
    step = end.point
    in_disk = start.kind > POSITIVE
    start_status = lanes.spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(base, first):
            start_status = frames.read_frame(base, first, start, frames.BOTH)
            if in_disk:
                products.multiply(start.right_inverse, adjoint(start.point), GENERAL, work)
                products.multiply(work, start.left, GENERAL, coupling)
        status = start_status + frames.load_vector(vector, first, start, step)
        if not whitened:
            frames.whiten(start, step, work)
        products.combine(0.5, step, 0.0, step, step)
        if straight:
            status += _tanh_of_norm(step, work, other_work, new_matrix(scratch, 13, n, scratch))
        else:
            limit = _DISK_TANH_LIMIT if in_disk else _UPPER_TANH_LIMIT
            status += _tanh(step, limit, work, other_work, scratch, like)

        if in_disk:
            products.multiply(step, coupling, GENERAL, work)
        else:
            products.combine(-1.0, step, 0.0, step, work)
        products.from_identity(1.0, work)
        products.solve(work, step)
        frames.unwhiten(start, step, work)
        products.combine(1.0, start.point, 2.0, step, step)
        status += frames.factor_frame(end, frames.LEFT, SINGULARITY_MARGIN)
        store(step, status, first, 0, out)


@stage
def _tanh_of_norm(matrix: Lanes, gram: Lanes, work: Lanes, values: Lanes) -> Lanes:
    """Scale the matrix, so that tanh is applied to its largest singular value."""
    products.multiply(matrix, adjoint(matrix), HERMITIAN, gram)
    status = eigenvalues(gram, work, values)
    norm = lanes.sqrt(lanes.larger(0.0, values[0, 0]))
    gain = lanes.pick(lanes.tanh(norm) / norm, 1.0, 1e-9, norm)
    for i in range(len(matrix)):
        products.scale_row(gain, matrix, i, matrix)
    return status + products.nan_unless_below(norm, _TANH_SATURATES)


@stage
def _tanh(
    matrix: Lanes, limit: float, work: Lanes, result: Lanes, scratch: Array, like: Array
) -> Lanes:
    """Apply tanh to the singular values; fail where they may pass ``limit``."""
    n = len(matrix)
    h1, h2, h3, h4 = powers = products.four_matrices(scratch, 13, n, like)
    products.multiply(matrix, adjoint(matrix), HERMITIAN, h1)
    products.multiply(h1, h1, HERMITIAN, h2)
    products.multiply(h2, h1, HERMITIAN, h3)
    products.multiply(h2, h2, HERMITIAN, h4)
    trace = lanes.spread(0.0)
    for i in range(n):
        trace += lanes.real(h4[i, i])
    _polynomial(_NUMERATOR, powers, work, result)
    products.combine(1.0, matrix, 0.0, matrix, work)
    products.multiply(result, work, GENERAL, matrix)
    _polynomial(_DENOMINATOR, powers, work, result)
    products.solve(result, matrix)
    return products.nan_unless_below(trace, limit**8)


@stage
def _polynomial(coefficients: tuple[float, ...], powers: Lanes, work: Lanes, out: Lanes) -> None:
    """Evaluate degree 8 from the first four powers, with one product."""
    c = coefficients
    n = len(out)
    h1, h2, h3, h4 = powers
    for i in range(n):
        for j in range(n):
            work[i, j] = c[5] * h1[i, j] + c[6] * h2[i, j] + c[7] * h3[i, j] + c[8] * h4[i, j]
    products.multiply(work, h4, HERMITIAN, out)
    for i in range(n):
        for j in range(n):
            out[i, j] += c[1] * h1[i, j] + c[2] * h2[i, j] + c[3] * h3[i, j] + c[4] * h4[i, j]
        out[i, i] += c[0]


def cuts(
    a: Operand, b: Operand, model: Model, straight: bool, times: Array, scratch: Array, out: Array
) -> None:
    """Find the points of the geodesic from ``a`` to ``b``, side by side in a row of ``out``."""
    n = model[0]
    like = a[0]
    start, end = frames.new_pair(scratch, model, like)
    block, work, toward, away = products.four_matrices(scratch, 10, n, like)
    halves = new_matrix(scratch, 14, n, scratch)
    cut = frames.new_frame(scratch, 15, model, like)
    done = new_matrix(scratch, 20, n, like)
    left = new_matrix(scratch, 21, n, like)
    for first in range(0, len(out), LANES):
        status = frames.read_pair(a, b, first, start, end, (frames.LEFT, frames.RIGHT))
        status += frames.sinh_block(start, end, work, block)
        axes = done
        status += decompose(block, math.inf if straight else 1.0, work, halves, axes, left)
        largest = extreme_values(halves)[1]
        for i in range(n):
            halves[0, i] = lanes.larger(lanes.asinh(largest if straight else halves[0, i]), 1e-150)
        products.multiply(start.left, adjoint(axes), GENERAL, toward)
        products.multiply(adjoint(start.left_inverse), adjoint(axes), GENERAL, work)
        frames.overlap(start.kind, transpose(start.point), transpose(end.point), transpose(block))
        products.multiply(block, work, GENERAL, away)

        for k in range(len(times)):
            cut_status = status + _share_out(times[k], halves, toward, away, done, left)
            _divide(start, end, done, left, block, work, cut.point)
            symmetrize(cut.point, cut.symmetry, start.point)
            cut_status += frames.factor_frame(cut, frames.LEFT, SINGULARITY_MARGIN)
            store(cut.point, cut_status, first, k * n * n, out)


@stage
def _share_out(
    time: float, halves: Lanes, toward: Lanes, away: Lanes, done: Lanes, left: Lanes
) -> Lanes:
    """Weigh the columns by the shares of each length that are done, and that are left."""
    status = lanes.spread(0.0)
    for i in range(len(halves)):
        travelled = time * halves[0, i]
        whole = lanes.sinh(halves[0, i])
        sinh_travelled = lanes.sinh(travelled)
        both = lanes.sqrt(1.0 + sinh_travelled * sinh_travelled) * whole
        share = sinh_travelled * lanes.sqrt(1.0 + whole * whole) / both
        products.scale_row(share, transpose(toward), i, transpose(done))
        rest = lanes.sinh(halves[0, i] - travelled) / both
        products.scale_row(rest, transpose(away), i, transpose(left))
        status += products.nan_unless_below(0.0 - travelled, _TANH_SATURATES) + 0.0 * both
    return status


@stage
def _divide(
    start: frames.LaneFrame,
    end: frames.LaneFrame,
    done: Lanes,
    left: Lanes,
    system: Lanes,
    divided: Lanes,
    out: Lanes,
) -> None:
    """Divide the difference of the points in the ratio of two matrices, from the nearer end."""
    n = len(out)
    for i in range(n):
        unit = lanes.real(start.point[i, n])  # Pivots must not depend on the channels' units.
        for j in range(n):
            system[i, j] = unit * (done[i, j] + left[i, j])
            divided[i, j] = unit * (end.point[i, j] - start.point[i, j])
    products.solve(system, divided)
    products.multiply(done, divided, GENERAL, out)
    products.multiply(left, divided, GENERAL, system)
    for i in range(n):
        for j in range(n):
            covered = out[i, j]
            remaining = system[i, j]
            from_start = start.point[i, j] + covered
            from_end = end.point[i, j] - remaining
            out[i, j] = lanes.pick(from_end, from_start, lanes.size(remaining), lanes.size(covered))


def transport(
    a: Operand, b: Operand, vector: Operand, model: Model, scratch: Array, out: Array
) -> None:
    """Transport ``vector`` in parallel from ``a`` to ``b``."""
    n = model[0]
    like = a[0]
    start, end = frames.new_pair(scratch, model, like)
    moved, work, axes, rows = products.four_matrices(scratch, 10, n, like)
    values = new_matrix(scratch, 14, n, scratch)
    right = new_matrix(scratch, 15, n, like)
    left = new_matrix(scratch, 16, n, like)
    if start.symmetry != GENERAL:
        left = right if start.symmetry == HERMITIAN else conjugate(right)
    for first in range(0, len(out), LANES):
        status = frames.read_pair(a, b, first, start, end, (frames.BOTH, frames.BOTH))
        frames.overlap(start.kind, start.point, end.point, right)
        frames.sandwich(start.right_inverse, right, end.right_inverse, GENERAL, work)
        status += _polar_factor(right, work, values, axes, rows)
        if start.symmetry == GENERAL:
            frames.overlap(start.kind, adjoint(start.point), adjoint(end.point), left)
            frames.sandwich(start.left_inverse, left, end.left_inverse, GENERAL, work)
            status += _polar_factor(left, work, values, axes, rows)

        status += frames.load_vector(vector, first, start, moved)
        frames.whiten(start, moved, work)
        frames.sandwich(adjoint(left), moved, adjoint(right), start.symmetry, work)
        frames.unwhiten(end, moved, work)
        store(moved, status, first, 0, out)


@stage
def _polar_factor(matrix: Lanes, work: Lanes, values: Lanes, axes: Lanes, rows: Lanes) -> Lanes:
    """Overwrite a cosh block with its unitary factor."""
    status = decompose(matrix, 0.0, work, values, axes, rows)
    for i in range(len(matrix)):
        products.scale_row(1.0 / values[0, i], rows, i, rows)
        status += products.nan_unless_below(values[0, i], 1e50)
    products.multiply(adjoint(axes), rows, GENERAL, matrix)
    return status

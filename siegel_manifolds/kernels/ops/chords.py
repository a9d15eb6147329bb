"""Kernels for the Hilbert distance; `geometry.metrics.hilbert` has the same in NumPy.

M is the identity plus the real dilation of a point: of order 2n, or 4n without symmetry.
The *growths* are the largest eigenvalue of ``M(a)^-1 M(b) - I`` and the swapped pair's.
"""

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import GENERAL, HERMITIAN, LANES, Model, Operand
from siegel_manifolds.kernels.simd import lanes
from siegel_manifolds.kernels.simd.compiler import Lanes, stage
from siegel_manifolds.kernels.simd.frames import LaneFrame, load_point, new_frame, sandwich
from siegel_manifolds.kernels.simd.operands import is_new, store
from siegel_manifolds.kernels.simd.products import combine, factor, four_matrices, from_identity
from siegel_manifolds.kernels.simd.spectra import eigenvalues, eigenvectors, extreme_values
from siegel_manifolds.kernels.simd.views import as_triangle, new_matrix, scatter
from siegel_manifolds.linalg.matrices import RELIABLE_SHRINKAGE


def growths(a: Operand, b: Operand, model: Model, scratch: Array, out: Array) -> None:
    """Find both growths."""
    _, _, difference, start_inverse, end_inverse = layout = _lay_out(scratch, model, a[0])
    order = len(start_inverse)
    step, work, values, _ = four_matrices(scratch, 5, order, scratch)
    for first in range(0, len(out), LANES):
        status = _read_step(a, b, first, layout, work, step)
        status += eigenvalues(step, work, values)
        forward = values[0, 0]
        lowest = values[0, order - 1]
        backward, doubt = _swapped_growth(lowest, forward)
        if lanes.any_positive(doubt):
            _cone_step(difference, end_inverse, work, step)
            status += eigenvalues(step, work, values)
            backward = lanes.pick(0.0 - values[0, order - 1], backward, 0.0, doubt)
        scatter(out, first, 0, forward + status)
        scatter(out, first, 1, backward + status)


def hilbert_gradients(
    a: Operand, b: Operand, model: Model, scratch: Array, at_a: Array, at_b: Array, out: Array
) -> None:
    """Find the distance and its gradient at both ends.

    If x has the growth g, and ``x^T M(a) x = 1``, then ``log(1 + g)`` changes by
    ``x^T (dM(b) / (1 + g) - dM(a)) x``. The same holds for y, with the ends swapped.
    """
    _, _, difference, start_inverse, end_inverse = layout = _lay_out(scratch, model, a[0])
    order = len(start_inverse)
    step, work, values, axes = four_matrices(scratch, 5, order, scratch)
    ends = new_matrix(scratch, 9, order, scratch)
    for first in range(0, len(out), LANES):
        status = _read_step(a, b, first, layout, work, step)
        status += eigenvectors(step, work, values, axes)
        lowest, forward = extreme_values(values)
        _eigenvector(1.0, values, axes, start_inverse, 0, ends)
        _eigenvector(-1.0, values, axes, start_inverse, 1, ends)
        backward, doubt = _swapped_growth(lowest, forward)
        y_weight = 1.0 + backward  # This y has length 1 in M(a), not yet in M(b).
        if lanes.any_positive(doubt):
            _cone_step(difference, end_inverse, work, step)
            status += eigenvectors(step, work, values, axes)
            backward = lanes.pick(0.0 - extreme_values(values)[0], backward, 0.0, doubt)
            y_weight = lanes.pick(lanes.spread(1.0), y_weight, 0.0, doubt)
            _eigenvector(-1.0, values, axes, end_inverse, 2, ends)
            for k in range(order):
                ends[1, k] = lanes.pick(ends[2, k], ends[1, k], 0.0, doubt)

        half = lanes.pick(lanes.spread(0.5), 0.0, 0.0, forward)
        scatter(out, first, 0, half * (lanes.log1p(forward) + lanes.log1p(backward)) + status)
        _contract(0.0 - half, half * y_weight / (1.0 + backward), ends, difference)
        store(difference, status, first, 0, at_a)
        _contract(half / (1.0 + forward), 0.0 - half * y_weight, ends, difference)
        store(difference, status, first, 0, at_b)


@stage
def _lay_out(scratch: Array, model: Model, like: Array) -> tuple[Lanes, ...]:
    """Fill five slots: two frames that are never factored, a difference and two inverses."""
    n, _, symmetry = model
    order = 4 * n if symmetry == GENERAL else 2 * n
    return (
        new_frame(scratch, 0, model, like),
        new_frame(scratch, 1, model, like),
        new_matrix(scratch, 2, n, like),
        as_triangle(new_matrix(scratch, 3, order, scratch)),
        as_triangle(new_matrix(scratch, 4, order, scratch)),
    )


@stage
def _read_step(a: Operand, b: Operand, first: int, layout: Lanes, work: Lanes, out: Lanes) -> Lanes:
    """Read a pair as `read_pair` does, and write ``M(b) - M(a)`` where M(a) is the identity."""
    start, end, difference, start_inverse, end_inverse = layout
    if is_new(a, first):
        difference[0, len(difference)] = _read(a, first, start, work, start_inverse)
    status = lanes.real(difference[0, len(difference)]) + _read(b, first, end, work, end_inverse)
    combine(1.0, end.point, -1.0, start.point, difference)
    _cone_step(difference, start_inverse, work, out)
    return status


@stage
def _read(operand: Operand, first: int, frame: LaneFrame, work: Lanes, inverse: Lanes) -> Lanes:
    """Load a point, and invert the Cholesky factor of its M."""
    status = load_point(operand, first, frame)
    _dilate(frame.point, work)
    from_identity(1.0, work)
    return status + factor(work, False, operand[3], inverse)


@stage
def _dilate(matrix: Lanes, out: Lanes) -> None:
    """Write `real_dilation`; at order 4n, that of `symmetric_dilation`."""
    n = len(matrix)
    half = len(out) // 2
    if half > n:
        for i in range(len(out)):
            for j in range(len(out)):
                out[i, j] = 0.0
    for i in range(n):
        for j in range(n):
            entry = matrix[i, j]
            for row, column in ((i, j + half - n), (j + half - n, i)):
                out[row, column] = lanes.real(entry)
                out[row, half + column] = lanes.imag(entry)
                out[half + row, column] = lanes.imag(entry)
                out[half + row, half + column] = 0.0 - lanes.real(entry)


@stage
def _cone_step(difference: Lanes, inverse: Lanes, work: Lanes, out: Lanes) -> None:
    _dilate(difference, out)
    sandwich(inverse, out, inverse, HERMITIAN, work)


@stage
def _swapped_growth(lowest: Lanes, highest: Lanes) -> tuple[Lanes, Lanes]:
    """Return it from the lowest eigenvalue, and a number that is positive if that loses digits."""
    doubt = RELIABLE_SHRINKAGE * (1.0 + highest) - (1.0 + lowest)
    return (0.0 - lowest) / (1.0 + lowest), doubt


@stage
def _eigenvector(
    sign: float, values: Lanes, axes: Lanes, inverse: Lanes, row: int, out: Lanes
) -> None:
    """Write the pencil's vector for the highest eigenvalue, or with sign -1 for the lowest."""
    n = len(axes)
    best = sign * values[0, 0]
    for k in range(n):
        out[row, k] = axes[0, k]
    for i in range(1, n):
        value = sign * values[0, i]
        for k in range(n):
            out[row, k] = lanes.pick(axes[i, k], out[row, k], best, value)
        best = lanes.pick(value, best, best, value)
    for j in range(n):
        total = lanes.spread(0.0)
        for k in range(j, n):
            total += out[row, k] * inverse[k, j]
        out[row, j] = total


@stage
def _contract(x_weight: Lanes, y_weight: Lanes, ends: Lanes, out: Lanes) -> None:
    """Write the gradient of a weighted sum of ``x^T M x`` and ``y^T M y``: `_dilate`'s adjoint."""
    n = len(out)
    half = len(ends) // 2
    one = lanes.zero_like(out[0, 0]) + 1.0
    unit = lanes.times_i(one)
    copies = half / n
    skip = half - n
    for i in range(n):
        for j in range(0 if skip else i, n):
            total = lanes.zero_like(one)
            for k in range(2):
                row = ends[k, i] + unit * ends[k, half + i]
                column = ends[k, skip + j] + unit * ends[k, half + skip + j]
                total += (y_weight if k else x_weight) * (row * column)
            out[i, j] = copies * total
            if not skip:
                out[j, i] = total

"""Frames in lanes. `geometry.frames` has the same formulas in NumPy, and explains them."""

from typing import NamedTuple

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import GENERAL, HERMITIAN, KLEIN, POSITIVE, UPPER, Model, Operand
from siegel_manifolds.kernels.simd import lanes, products, views
from siegel_manifolds.kernels.simd.compiler import Lanes, stage
from siegel_manifolds.kernels.simd.operands import is_new, load, symmetrize

LEFT, RIGHT, BOTH = 1, 2, 3
"""Which factors are needed. They differ only for matrices without symmetry."""

_SHORTEST_SINH = 1e-40
_LONGEST_SINH = 1e50
"""Between these, no stage underflows or overflows."""

_SHORTEST_KLEIN_SINH = 5e-3
"""Klein points are subtracted after they are mapped, which costs close pairs digits."""


class LaneFrame(NamedTuple):
    """A point with its factors, in five slots."""

    kind: int
    symmetry: int
    point: Lanes
    left: Lanes
    left_inverse: Lanes
    right: Lanes
    right_inverse: Lanes


@stage
def new_frame(scratch: Array, slot: int, model: Model, like: Array) -> LaneFrame:
    """Lay out a frame from this slot on."""
    n, kind, symmetry = model
    left = views.as_triangle(views.new_matrix(scratch, slot + 1, n, like))
    left_inverse = views.as_triangle(views.new_matrix(scratch, slot + 2, n, like))
    if kind == UPPER:
        left = views.as_real(left)
        left_inverse = views.as_real(left_inverse)
    if symmetry == GENERAL:
        right = views.as_triangle(views.new_matrix(scratch, slot + 3, n, like))
        right_inverse = views.as_triangle(views.new_matrix(scratch, slot + 4, n, like))
    elif symmetry == HERMITIAN:
        right, right_inverse = left, left_inverse
    else:
        right = views.conjugate(left)
        right_inverse = views.conjugate(left_inverse)
    point = views.new_matrix(scratch, slot, n, like)
    return LaneFrame(kind, symmetry, point, left, left_inverse, right, right_inverse)


@stage
def new_pair(scratch: Array, model: Model, like: Array) -> tuple[LaneFrame, LaneFrame]:
    """Lay out two frames in the first ten slots."""
    return new_frame(scratch, 0, model, like), new_frame(scratch, 5, model, like)


@stage
def load_point(operand: Operand, first: int, frame: LaneFrame) -> Lanes:
    """Read the frame's point, and remove the asymmetry that rounding may have left."""
    point = frame.point
    n = len(point)
    status = load(operand, first, point)
    for i in range(n):
        height = lanes.imag(point[i, i]) if frame.kind == UPPER else lanes.real(point[i, i])
        point[i, n] = 1.0 / lanes.sqrt(height) if frame.kind <= POSITIVE else lanes.spread(1.0)
    return status + products.nan_unless_below(symmetrize(point, frame.symmetry, point), operand[2])


@stage
def load_vector(operand: Operand, first: int, base: LaneFrame, out: Lanes) -> Lanes:
    """Read a tangent vector as `load_point` reads a point."""
    status = load(operand, first, out)
    gap = symmetrize(out, base.symmetry, base.point)
    return status + products.nan_unless_below(gap, operand[2])


@stage
def factor_frame(frame: LaneFrame, sides: int, margin: float) -> Lanes:
    """Factor the frame's point; fail wherever its chart might refuse it."""
    point = frame.point
    n = len(point)
    lower, inverse = frame.left, frame.left_inverse
    if frame.kind == UPPER:
        heights = views.real_part(lower)
        for i in range(n):
            for j in range(i + 1):
                heights[i, j] = lanes.imag(point[i, j])
        return products.factor(heights, True, margin, views.real_part(inverse))
    # These bound the chart's own measure: that of the dilation, or of the other side.
    margin *= (4 if frame.kind == KLEIN else 1) * (n if frame.symmetry == GENERAL else 1)
    sides = sides if frame.symmetry == GENERAL else LEFT
    status = lanes.spread(0.0)
    for side in range(LEFT, BOTH):
        if sides & side:
            if frame.kind == POSITIVE:
                products.combine(1.0, point, 0.0, point, lower)
            else:
                products.multiply(point, views.adjoint(point), HERMITIAN, lower)
                products.from_identity(-1.0, lower)
            status += products.factor(lower, frame.kind == POSITIVE, margin, inverse)
        point = views.adjoint(point)
        lower = frame.right
        inverse = frame.right_inverse
    return status


@stage
def read_frame(operand: Operand, first: int, frame: LaneFrame, sides: int) -> Lanes:
    """Load a point and factor it, with the margin of the precision that it came in."""
    return load_point(operand, first, frame) + factor_frame(frame, sides, operand[3])


@stage
def read_start(a: Operand, first: int, start: LaneFrame, sides: int) -> Lanes:
    """Read a frame. One that stays from block to block is factored once, and keeps its status."""
    n = len(start.point)
    if is_new(a, first):
        start.left[0, n] = read_frame(a, first, start, sides)
    return lanes.real(start.left[0, n])


@stage
def read_pair(
    a: Operand, b: Operand, first: int, start: LaneFrame, end: LaneFrame, sides: tuple[int, int]
) -> Lanes:
    """Read both frames."""
    return read_start(a, first, start, sides[0]) + read_frame(b, first, end, sides[1])


@stage
def sandwich(left: Lanes, matrix: Lanes, right: Lanes, symmetry: int, work: Lanes) -> None:
    """Overwrite ``matrix`` with ``left @ matrix @ right^H``."""
    products.multiply(left, matrix, GENERAL, work)
    products.multiply(work, views.adjoint(right), symmetry, matrix)


@stage
def rescale(gain: float, turn: bool, matrix: Lanes) -> None:
    """Multiply by ``gain``, and with ``turn`` also by i."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = gain * (lanes.times_i(matrix[i, j]) if turn else matrix[i, j])


@stage
def whiten(frame: LaneFrame, vector: Lanes, work: Lanes) -> None:
    """Carry a tangent vector to the origin, in place."""
    rescale((-1.0, 1.0, 2.0, 2.0)[frame.kind], frame.kind == UPPER, vector)
    sandwich(frame.left_inverse, vector, frame.right_inverse, frame.symmetry, work)


@stage
def unwhiten(frame: LaneFrame, vector: Lanes, work: Lanes) -> None:
    """Undo `whiten`."""
    sandwich(frame.left, vector, frame.right, frame.symmetry, work)
    rescale(1.0 if frame.kind <= POSITIVE else 0.5, frame.kind == UPPER, vector)


@stage
def sinh_block(start: LaneFrame, end: LaneFrame, work: Lanes, out: Lanes) -> Lanes:
    """Write the sinh block of the motion; fail where later stages would lose digits."""
    n = len(out)
    gain = (-0.5, 0.5, 1.0, 1.0)[start.kind]
    for i in range(n):
        for j in range(n):
            step = gain * (end.point[i, j] - start.point[i, j])
            out[i, j] = lanes.times_i(step) if start.kind == UPPER else step
    products.multiply(start.left_inverse, out, GENERAL, work)
    products.multiply(work, views.adjoint(end.right_inverse), GENERAL, out)
    largest = lanes.spread(0.0)
    for i in range(n):
        for j in range(n):
            largest = lanes.larger(largest, lanes.size(out[i, j]))
    status = products.nan_unless_below(largest, _LONGEST_SINH)
    if start.kind == KLEIN:
        return lanes.pick(status, products.NAN, _SHORTEST_KLEIN_SINH, largest)
    unless_equal = lanes.pick(lanes.spread(products.NAN), 0.0, 0.0, largest)
    return lanes.pick(unless_equal, status, largest, _SHORTEST_SINH)


@stage
def overlap(kind: int, start: Lanes, end: Lanes, out: Lanes) -> None:
    """Write the cosh block of the motion between two points, before it is whitened."""
    if kind == UPPER:
        for i in range(len(out)):
            for j in range(len(out)):
                out[i, j] = 0.5 * lanes.times_i(lanes.conj(start[i, j]) - end[i, j])
    elif kind == POSITIVE:
        products.combine(0.5, start, 0.5, end, out)
    else:
        products.multiply(views.adjoint(start), end, GENERAL, out)
        products.from_identity(-1.0, out)

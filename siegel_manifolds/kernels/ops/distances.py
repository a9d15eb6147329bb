"""Kernels for the invariant distances and their gradients.

Like all kernels, each loops over blocks of lanes and writes one row of output per pair.
The row starts with NaN if the pair is invalid, nearly so, or did not converge.
"""

import math

from siegel_manifolds.inputs import Array
from siegel_manifolds.kernels import (
    GENERAL,
    HERMITIAN,
    LANES,
    LARGEST_BASE_CONDITION,
    LARGEST_CONDITION,
    POSITIVE,
    UPPER,
    Model,
    Operand,
)
from siegel_manifolds.kernels.simd import frames, lanes, positive, spectra
from siegel_manifolds.kernels.simd.compiler import Lanes, stage
from siegel_manifolds.kernels.simd.frames import (
    LEFT,
    RIGHT,
    LaneFrame,
    new_pair,
    read_pair,
    sinh_block,
)
from siegel_manifolds.kernels.simd.operands import store, symmetrize
from siegel_manifolds.kernels.simd.products import combine, four_matrices, multiply, scale_row
from siegel_manifolds.kernels.simd.views import adjoint, new_matrix, scatter


def gram_sinh(a: Operand, b: Operand, model: Model, scratch: Array, out: Array) -> None:
    """Find the descending ``sinh(v / 2)`` from the Gram matrix of the sinh block.

    Well-conditioned positive matrices need only their whitened difference, at half the cost.
    """
    n = model[0]
    like = a[0]
    start, end = new_pair(scratch, model, like)
    sinh = new_matrix(scratch, 10, n, like)
    gram = new_matrix(scratch, 11, n, like)
    values = new_matrix(scratch, 12, n, scratch)
    by_difference = start.kind == POSITIVE
    for first in range(0, len(out), LANES):
        status = frames.read_start(a, first, start, LEFT) + frames.load_point(b, first, end)
        outcome = lanes.spread(0.0)
        condition = positive.condition(start) if by_difference else outcome
        by_difference &= not lanes.any_positive(condition - LARGEST_BASE_CONDITION)
        if by_difference:  # After one failure, the other points would mostly try in vain.
            positive.whitened_difference(start, end, sinh, gram)
            outcome = spectra.eigenvalues(gram, sinh, values)
            by_difference = not positive.may_exceed(condition, values, LARGEST_CONDITION, b[3])
        if by_difference:
            for i in range(n):
                values[0, i] = lanes.size(positive.sinh_of_growth(values[0, i]))
            spectra.sort_values(values)
        else:
            outcome = frames.factor_frame(end, RIGHT, b[3])
            outcome += sinh_block(start, end, gram, sinh)
            multiply(sinh, adjoint(sinh), HERMITIAN, gram)
            outcome += spectra.eigenvalues(gram, sinh, values)
            for i in range(n):
                values[0, i] = lanes.sqrt(lanes.larger(0.0, values[0, i]))
        for i in range(n):
            scatter(out, first, i, values[0, i] + (status + outcome))


def exact_sinh(a: Operand, b: Operand, model: Model, scratch: Array, out: Array) -> None:
    """Find the descending ``sinh(v / 2)``, each as accurately as an SVD would."""
    n = model[0]
    like = a[0]
    start, end = new_pair(scratch, model, like)
    sinh, work, axes, rows = four_matrices(scratch, 10, n, like)
    values = new_matrix(scratch, 14, n, scratch)
    for first in range(0, len(out), LANES):
        status = read_pair(a, b, first, start, end, (LEFT, RIGHT))
        status += sinh_block(start, end, work, sinh)
        status += spectra.decompose(sinh, 0.0, work, values, axes, rows)
        spectra.sort_values(values)
        for i in range(n):
            scatter(out, first, i, values[0, i] + status)


def distance_gradients(
    a: Operand,
    b: Operand,
    model: Model,
    weights: Array,
    scratch: Array,
    at_a: Array,
    at_b: Array,
    out: Array,
) -> None:
    """Find ``weights @ v``, or without weights ``‖v‖``, and its gradient at both ends.

    Let the sinh block be ``L^-1 D R^-H`` with singular triples (s, u, v), ``x = L^-H u`` and
    ``y = R^-H v``. Then ``ds = Re x^H dD y - s (x^H d(L L^H) x + y^H d(R R^H) y) / 2``.
    """
    n = model[0]
    like = a[0]
    start, end = new_pair(scratch, model, like)
    sinh, work, axes, rows = four_matrices(scratch, 10, n, like)
    values = new_matrix(scratch, 14, n, scratch)
    # The 2-norm is smooth where lengths vanish, and the largest length ignores the others.
    if len(weights) == 0:
        resolution = 1.0
    elif len(weights) == 1:
        resolution = math.inf
    else:
        resolution = 0.0
    for first in range(0, len(out), LANES):
        status = read_pair(a, b, first, start, end, (LEFT, RIGHT))
        status += sinh_block(start, end, work, sinh)
        status += spectra.decompose(sinh, resolution, work, values, axes, rows)
        scatter(out, first, 0, _gauge_and_slopes(weights, values) + status)

        x = sinh
        y = work
        cross = axes
        multiply(axes, start.left_inverse, GENERAL, x)
        multiply(rows, end.right_inverse, GENERAL, y)
        for i in range(n):
            scale_row(values[2, i], x, i, x)
            scale_row(values[2, i], y, i, y)
        multiply(adjoint(x), y, GENERAL, cross)
        for i in range(n):
            scale_row(values[0, i], x, i, x)
        _gradient(start, start.point, x, -1.0, cross, rows)
        store(x, status, first, 0, at_a)
        # The other end is the same, with every matrix turned.
        _gradient(end, adjoint(end.point), y, 1.0, adjoint(cross), rows)
        store(adjoint(y), status, first, 0, at_b)


@stage
def _gauge_and_slopes(weights: Array, values: Lanes) -> Lanes:
    """Return the distance, from s in row 0. Row 2 gets the roots of its slopes in s, over s."""
    n = len(values)
    squares = lanes.spread(0.0)
    for i in range(n):
        values[1, i] = 2.0 * lanes.asinh(values[0, i])
        squares += values[1, i] * values[1, i]
    norm = lanes.sqrt(squares)
    total = lanes.spread(0.0)
    negligible = 1e-18 * lanes.smaller(spectra.extreme_values(values)[1], 1.0)
    for i in range(n):
        s = values[0, i]
        slope = _weight_of_rank(weights, values, i) if len(weights) else values[1, i] / norm
        total += slope * values[1, i]
        root = lanes.sqrt(2.0 * slope / (s * lanes.sqrt(1.0 + s * s)))
        values[2, i] = lanes.pick(root, 0.0, negligible, s)
    return total if len(weights) else norm


@stage
def _weight_of_rank(weights: Array, values: Lanes, i: int) -> Lanes:
    """Return the weight that one of the values would meet if they were sorted."""
    rank = weight = lanes.spread(0.0)
    for j in range(len(values)):
        if j < i:
            rank += lanes.pick(lanes.spread(0.0), 1.0, values[0, j], values[0, i])
        else:
            rank += lanes.pick(lanes.spread(1.0), 0.0, values[0, i], values[0, j])
    for k in range(len(weights)):
        weight = lanes.pick(lanes.spread(weights[k]), weight, lanes.size(rank - float(k)), 0.5)
    return weight


@stage
def _gradient(
    frame: LaneFrame, point: Lanes, x: Lanes, sign: float, cross: Lanes, work: Lanes
) -> None:
    """Overwrite ``x`` with the sum of the terms from the difference and from the factor."""
    multiply(adjoint(x), x, HERMITIAN, work)
    if frame.kind == UPPER:
        for i in range(len(x)):
            for j in range(len(x)):
                x[i, j] = 0.5 * lanes.times_i(sign * lanes.real(work[i, j]) - cross[i, j])
    elif frame.kind == POSITIVE:
        combine(0.5 * sign, cross, -0.5, work, x)
    else:
        multiply(work, point, GENERAL, x)
        combine(sign, cross, 1.0, x, x)
    symmetrize(x, frame.symmetry, frame.point)

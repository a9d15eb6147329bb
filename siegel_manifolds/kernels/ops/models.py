"""Kernels that check points and carry them between models; see `geometry.transitions`."""

import numpy as np

from siegel_manifolds.kernels import GENERAL, HERMITIAN, KLEIN, LANES, UPPER, Model, Operand
from siegel_manifolds.kernels.simd.frames import (
    LEFT,
    factor_frame,
    load_vector,
    new_frame,
    read_frame,
    rescale,
)
from siegel_manifolds.kernels.simd.lanes import (
    conj,
    larger,
    pick,
    size,
    spread,
    sqrt,
    times_i,
    zero_like,
)
from siegel_manifolds.kernels.simd.operands import is_new, load, store, symmetrize
from siegel_manifolds.kernels.simd.products import (
    NAN,
    Lanes,
    combine,
    four_matrices,
    from_identity,
    multiply,
    scale_row,
    solve,
    stage,
)
from siegel_manifolds.kernels.simd.spectra import eigenvectors
from siegel_manifolds.kernels.simd.views import adjoint, new_matrix, scatter
from siegel_manifolds.linalg.matrices import SINGULARITY_MARGIN


def admission(points: Operand, model: Model, scratch: np.ndarray, out: np.ndarray) -> None:
    """Write 0 for each matrix that is surely a point."""
    frame = new_frame(scratch, 0, model, points[0])
    for first in range(0, len(out), LANES):
        status = read_frame(points, first, frame, LEFT)
        scatter(out, first, 0, status)


def rational_map(
    points: Operand,
    originals: Operand,
    model: Model,
    target: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Carry points of the upper space or of the Poincaré disk to another model.

    An image is made symmetric if its original is, to the original's tolerance.
    """
    n, like = model[0], points[0]
    source = new_frame(scratch, 0, model, like)
    image = new_frame(scratch, 5, (n, target, model[2]), like)
    system = new_matrix(scratch, 10, n, like)
    for first in range(0, len(out), LANES):
        status = read_frame(points, first, source, LEFT)
        if source.kind == UPPER:
            _cayley(source.point, system, image.point)
        else:
            combine(1.0, source.point, 0.0, source.point, image.point)
        if target == UPPER:
            combine(1.0, image.point, 0.0, image.point, system)
            from_identity(-1.0, system)
            from_identity(1.0, image.point)
            solve(system, image.point)
            rescale(1.0, True, image.point)
        elif target == KLEIN:
            multiply(image.point, adjoint(image.point), HERMITIAN, system)
            from_identity(1.0, system)
            solve(system, image.point)
            rescale(2.0, False, image.point)
        if source.symmetry == GENERAL:
            status += load(originals, first, source.point)
            status += _keep_symmetry(source.point, originals[2], image.point)
        symmetrize(image.point, source.symmetry, source.point)
        store(image.point, status + factor_frame(image, LEFT, SINGULARITY_MARGIN), first, 0, out)


@stage
def _cayley(point: Lanes, system: Lanes, out: Lanes) -> None:
    combine(1.0, point, 0.0, point, system)
    combine(1.0, point, 0.0, point, out)
    shift = times_i(zero_like(point[0, 0]) + 1.0)
    for i in range(len(out)):
        system[i, i] += shift
        out[i, i] -= shift
    solve(system, out)


@stage
def _keep_symmetry(point: Lanes, tolerance: float, image: Lanes) -> Lanes:
    """Make the image symmetric where the point is, to ``tolerance``; fail where that is close."""
    gap = spread(0.0)
    for i in range(len(image)):
        for j in range(i):
            gap = larger(gap, size(point[i, j] - point[j, i]))
    for i in range(len(image)):
        for j in range(i):
            mean = 0.5 * (image[i, j] + image[j, i])
            image[i, j] = pick(mean, image[i, j], gap, tolerance)
            image[j, i] = pick(mean, image[j, i], gap, tolerance)
    return pick(spread(0.0), pick(spread(NAN), 0.0, gap, 1.5 * tolerance), gap, tolerance)


def klein_map(
    points: Operand,
    vectors: Operand,
    model: Model,
    direction: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the Poincaré images of Klein points, or carry the vectors that are attached there.

    ``direction`` is 0 for the points, -1 for vectors on their way to the Poincaré disk, and
    1 for the way back. With ``r = (I - K K^H)^½``, all follow from ``K = (I + r) W``.
    """
    n, like = model[0], points[0]
    klein, roots = new_frame(scratch, 0, model, like), new_matrix(scratch, 5, n, scratch)
    axes, image, result, turned = four_matrices(scratch, 6, n, like)
    work = new_matrix(scratch, 10, n, like)
    point_status = spread(0.0)
    for first in range(0, len(out), LANES):
        if is_new(points, first):
            point_status = read_frame(points, first, klein, LEFT)
            multiply(klein.point, adjoint(klein.point), HERMITIAN, image)
            from_identity(-1.0, image)
            point_status += eigenvectors(image, work, roots, axes)
            multiply(axes, klein.point, GENERAL, image)
            for i in range(n):
                roots[0, i] = sqrt(roots[0, i])
                scale_row(1.0 / (1.0 + roots[0, i]), image, i, image)
        status = point_status
        if direction:
            status += load_vector(vectors, first, klein, result)
            multiply(axes, result, GENERAL, turned)
            _differentiate(direction, roots, image, turned, work, result)
        multiply(adjoint(axes), turned if direction else image, GENERAL, result)
        symmetrize(result, klein.symmetry, klein.point)
        store(result, status, first, 0, out)


@stage
def _differentiate(
    direction: int, roots: Lanes, image: Lanes, vector: Lanes, root_step: Lanes, work: Lanes
) -> None:
    """Overwrite either of dK and dW with the other, by ``dK = (I + r) dW + dr W``.

    The rows of ``image`` and of ``vector`` are along the eigenvectors of r.
    """
    n = len(vector)
    multiply(vector, adjoint(image), GENERAL, work)
    for i in range(n):
        for j in range(n):
            row, column = 1.0 + roots[0, i], 1.0 + roots[0, j]
            if direction > 0:
                root_step[i, j] = -0.5 * row * column * (work[i, j] + conj(work[j, i]))
            else:
                shrink = -1.0 / (roots[0, i] + roots[0, j])
                root_step[i, j] = shrink * (column * work[i, j] + row * conj(work[j, i]))
    multiply(root_step, image, GENERAL, work)
    for i in range(n):
        gain = 1.0 + roots[0, i] if direction > 0 else 1.0 / (1.0 + roots[0, i])
        for j in range(n):
            if direction > 0:
                vector[i, j] = gain * vector[i, j] + work[i, j]
            else:
                vector[i, j] = gain * (vector[i, j] - work[i, j])

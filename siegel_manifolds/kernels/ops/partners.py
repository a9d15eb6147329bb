"""Kernels for `partners`. A lane is a node, and its partners come one after another.

A slot of ``columns`` keeps one product of each lane from the first kernel to the second.
Some views here have more rows than columns, and their slots leave room for that.
"""

import numpy as np

from siegel_manifolds.kernels import LANES
from siegel_manifolds.kernels.simd.lanes import (
    abs2,
    add_product,
    any_positive,
    conj,
    copysign,
    larger,
    pick,
    spread,
    sqrt,
    zero_like,
)
from siegel_manifolds.kernels.simd.products import Lanes, solve, stage
from siegel_manifolds.kernels.simd.views import gather, lane_rows, new_matrix, scatter

_MAX_SWEEPS = 30
_LAST_SWEEP = 1e-4
"""Convergence is quadratic: a sweep that meets no larger squared cosine leaves about 1e-8."""


def decompose(
    tables: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    height: int,
    order: int,
    scratch: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Multiply, turn each product by its right singular vectors, and write the values."""
    left, nodes, right, partners = tables
    inner = left.shape[1] // height
    width = right.shape[1] // inner
    count = len(partners) // len(nodes)
    own, other = new_matrix(scratch, 0, inner, left), new_matrix(scratch, 1, order, left)
    for first in range(0, len(nodes), LANES):
        rows = lane_rows(nodes, first)
        for i in range(height):
            for j in range(inner):
                own[i, j] = gather(left, rows, i * inner + j)
        for k in range(count):
            place = k * len(nodes) + first
            rows = lane_rows(partners, place)
            for i in range(inner):
                for j in range(order):
                    other[i, j] = gather(right, rows, (i + 1) * width - order + j)
            product = new_matrix(columns, first // LANES * count + k, order, left)
            for i in range(height):
                for j in range(order):
                    total = own[i, 0] * other[0, j]
                    for m in range(1, inner):
                        total = add_product(total, own[i, m], other[m, j])
                    product[i, j] = total
            _orthogonalize(product, height, order)
            for j in range(order):
                square = spread(0.0)
                for i in range(order):
                    square += abs2(product[i, j])
                scatter(out, place, j, sqrt(square))


@stage
def _orthogonalize(matrix: Lanes, height: int, order: int) -> None:
    """Rotate whole columns until the top square's are orthogonal enough for a descent."""
    # A lane that is done turns no further, so that no node depends on its neighbours here.
    unfinished = spread(1.0)
    for _ in range(_MAX_SWEEPS):
        worst = spread(0.0)
        # Pairs with one sum of indices share no column, so that their rotations overlap in time.
        for total in range(order):
            for p in range(order):
                q = total - p if p <= total else total - p + order
                if p >= q:
                    continue
                norm_p, norm_q = spread(1e-100), spread(1e-100)
                overlap = zero_like(matrix[0, 0])
                for i in range(order):
                    norm_p += abs2(matrix[i, p])
                    norm_q += abs2(matrix[i, q])
                    overlap += conj(matrix[i, p]) * matrix[i, q]
                worst = larger(abs2(overlap) - _LAST_SWEEP * norm_p * norm_q, worst)
                half_gap = 0.5 * (norm_q - norm_p)
                root = sqrt(half_gap * half_gap + abs2(overlap)) + 1e-100
                side = half_gap + copysign(root, half_gap)
                shrink = 1.0 / sqrt(side * side + abs2(overlap))
                cos = pick(side * shrink, 1.0, 0.0, unfinished)
                sin = pick(overlap * shrink, 0.0, 0.0, unfinished)
                for i in range(height):
                    first, second = matrix[i, p], matrix[i, q]
                    matrix[i, p] = cos * first - conj(sin) * second
                    matrix[i, q] = sin * first + cos * second
        unfinished = pick(worst, 0.0, 0.0, unfinished)
        if not any_positive(unfinished):
            break


def combine(
    tables: tuple[np.ndarray, np.ndarray],
    height: int,
    order: int,
    scratch: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum, over a node's partners, the top square times the weights times the bottom's adjoint."""
    weights, nodes = tables
    count = weights.shape[1] // order
    total = new_matrix(scratch, 0, order, out)
    for first in range(0, len(out), LANES):
        rows = lane_rows(nodes, first)
        for i in range(order):
            for j in range(order):
                total[i, j] = 0.0
        for k in range(count):
            product = new_matrix(columns, first // LANES * count + k, order, out)
            for m in range(order):
                weight = gather(weights, rows, m * count + k)
                for i in range(order):
                    weighted = weight * product[i, m]
                    for j in range(order):
                        bottom = conj(product[height - order + j, m])
                        total[i, j] = add_product(total[i, j], weighted, bottom)
        for i in range(order):
            for j in range(order):
                scatter(out, first, i * order + j, total[i, j])


def advance(
    tables: tuple[np.ndarray, np.ndarray, np.ndarray], n: int, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Write ``motion (I + H)(I - H)^-1``, where H is the Hermitian dilation of a step."""
    motions, steps, nodes = tables
    order = 2 * n
    system, solution = (
        new_matrix(scratch, 0, order, motions),
        new_matrix(scratch, 1, order, motions),
    )
    given = new_matrix(scratch, 2, order, motions)
    for first in range(0, len(nodes), LANES):
        rows = lane_rows(nodes, first)
        for i in range(order):
            for j in range(order):
                system[i, j] = 1.0 if i == j else 0.0
                given[i, j] = gather(motions, rows, i * order + j)
                solution[j, i] = conj(given[i, j])
        for i in range(n):
            for j in range(n):
                system[i, n + j] = 0.0 - gather(steps, rows, i * n + j)
                system[n + j, i] = conj(system[i, n + j])
        solve(system, solution)
        for i in range(order):
            for j in range(order):
                scatter(out, first, i * order + j, 2.0 * conj(solution[j, i]) - given[i, j])

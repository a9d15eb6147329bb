"""A ball that leaves out the wildest points. Which ones is a heuristic choice."""

import contextlib
from collections.abc import Callable

import numpy as np

from siegel_manifolds.balls.ball import Ball
from siegel_manifolds.data.measuring import pairwise_distances
from siegel_manifolds.data.points import ArrayPoints, largest
from siegel_manifolds.linalg.simplex import maximize_on_simplex

_N_CANDIDATES = 128
LARGEST_MODEL = 256
"""The start is fitted to this many points at most. For no more, it is near the answer."""
_MAX_ROUNDS = 20
_TRUSTED_MOVE = 0.7
"""The share of the radius over which a tangent space stands in for the curved one."""


def _evenly_spaced(points: ArrayPoints, most: int) -> ArrayPoints:
    count = min(len(points), most)
    return points.subset(np.arange(count) * len(points) // count)


def _medoid(points: ArrayPoints) -> np.ndarray:
    """Return the point of an evenly spaced sample with the least summed distance to it."""
    sample = _evenly_spaced(points, _N_CANDIDATES)
    stack = sample.take(np.arange(len(sample)))
    return stack[pairwise_distances(points.description, stack).sum(axis=1).argmin()]


def _flat_trimming(
    products: np.ndarray, n_kept: int, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Trim vectors with this Gram matrix, from the centre with these weights.

    Return the squared radius, the centre's weights and the points kept.
    """
    squares, kept = products.diagonal(), np.empty(0, int)
    for _ in range(_MAX_ROUNDS):
        nearest = np.sort(largest(2 * products @ weights - squares, n_kept))
        if np.array_equal(nearest, kept):
            break
        start = weights[nearest] / weights[nearest].sum() if weights[nearest].any() else None
        kept, weights = nearest, np.zeros(len(squares))
        weights[kept] = maximize_on_simplex(squares[kept], products[np.ix_(kept, kept)], start)
    return weights @ squares - weights @ products @ weights, weights, kept


def _flat_start(points: ArrayPoints, share: float) -> np.ndarray | None:
    """Trim a sample in a tangent space, where a round costs no pass, if that is near enough."""
    sample = _evenly_spaced(points, LARGEST_MODEL)
    stack, shares = sample.take(np.arange(len(sample))), np.full(len(sample), 1 / len(sample))
    for _ in range(2):  # Wild points can draw the first base far from the others.
        products, move = points.description.logarithms(sample.barycenter(shares), stack)
        squares = products.diagonal()
        spans = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
        medoid = np.eye(1, len(sample), spans.sum(axis=1).argmin())[0]
        square, weights, kept = _flat_trimming(products, round(share * len(sample)), medoid)
        if weights @ products @ weights <= _TRUSTED_MOVE**2 * square:
            return move(weights)
        shares = np.bincount(kept, minlength=len(sample)) / len(kept)
    return None


def trimmed_ball(
    points: ArrayPoints, n_kept: int, solve: Callable[[ArrayPoints, np.ndarray], Ball], tol: float
) -> Ball:
    """From a robust centre, keep the nearest points and enclose them, in turn."""
    center, best, n_iter = None, None, 0
    if points.description.nonpositive_curvature:
        with contextlib.suppress(ValueError):  # A bad sample is met again below.
            center = _flat_start(points, n_kept / len(points))
    center = _medoid(points) if center is None else center
    for _ in range(_MAX_ROUNDS):
        distances = points.distances(center)
        kept = np.sort(largest(-distances, n_kept))
        if best is not None and best.radius <= (1 + tol) * distances[kept].max():
            break
        inside = points.subset(kept)
        ball = solve(inside, center)
        n_iter += ball.n_iter
        if best is not None and ball.radius >= best.radius:
            break
        center, best = ball.center, ball._replace(support=kept[ball.support])
        left_out = np.delete(np.arange(len(points)), kept)
        distances = np.empty(len(points))
        distances[kept] = inside.distances(center)
        distances[left_out] = points.subset(left_out).distances(center)
        points.remember(center, distances)
    assert best is not None
    return best._replace(n_iter=n_iter)

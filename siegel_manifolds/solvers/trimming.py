"""A ball that leaves out the wildest points. Which ones is a heuristic choice."""

from collections.abc import Callable

import numpy as np

from siegel_manifolds.solvers.ball import Ball
from siegel_manifolds.solvers.data_sets import ArrayPoints, largest
from siegel_manifolds.solvers.measuring import pairwise_distances

_N_CANDIDATES = 128
_MAX_ROUNDS = 20


def _medoid(points: ArrayPoints) -> np.ndarray:
    """Return the point of an evenly spaced sample with the least summed distance to it."""
    count = min(len(points), _N_CANDIDATES)
    sample = points.take(np.arange(count) * len(points) // count)
    with points.metric.one_job(len(points)):
        return sample[pairwise_distances(points.metric, sample).sum(axis=1).argmin()]


def trimmed_ball(
    points: ArrayPoints, n_kept: int, solve: Callable[[ArrayPoints, np.ndarray], Ball], tol: float
) -> Ball:
    """From a robust centre, keep the nearest points and enclose them, in turn."""
    center, best, n_iter = _medoid(points), None, 0
    for _ in range(_MAX_ROUNDS):
        distances = points.distances(center)
        kept = np.sort(largest(-distances, n_kept))
        if best is not None and best.radius <= (1 + tol) * distances[kept].max():
            break
        ball = solve(points.subset(kept), center)
        n_iter += ball.n_iter
        if best is not None and ball.radius >= best.radius:
            break
        center, best = ball.center, ball._replace(support=kept[ball.support])
    assert best is not None
    return best._replace(n_iter=n_iter)

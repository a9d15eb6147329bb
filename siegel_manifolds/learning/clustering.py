"""Clustering that keeps the largest radius small."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np

from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike, require_count
from siegel_manifolds.learning.common.clusters import (
    Clusterer,
    require_clusters,
    warn_of_empty_clusters,
)
from siegel_manifolds.learning.common.docstrings import ball_text, estimator_text


@estimator_text
@ball_text
class KCenters(Clusterer):
    r"""Cover the data with k balls: farthest-first seeds, then minimax centres in turn.

    It makes the largest radius, $\max_i \min_k d(c_k, x_i)$, at most twice the best
    possible [1]_. Outliers get balls of their own.

    Parameters
    ----------
    %(space)s
    n_clusters : int
        The number of balls.
    max_iter : int
        The most rounds of moving the centres and assigning the points again.
    %(solver)s
    %(tol)s
    random_state : int, Generator, RandomState or None
        Draws the first seed.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, *point_shape)
        The centres.
    labels_ : ndarray of shape (n_samples,)
        The index of each training point's nearest centre.
    radii_ : ndarray of shape (n_clusters,)
        The radius of each ball.
    radius_ : float
        The largest of them.
    lower_bound_ : float
        No k balls of a smaller radius cover the data.
    n_iter_ : int
        The rounds that were taken.
    %(space_)s
    %(n_features_in_)s

    References
    ----------
    .. [1] T. F. Gonzalez, "Clustering to minimize the maximum intercluster distance",
       Theoretical Computer Science 38, 1985.

    Examples
    --------
    >>> KCenters(n_clusters=2, random_state=1).fit_predict([[[1j]], [[2j]], [[50j]], [[60j]]])
    array([0, 0, 1, 1])
    """

    radii_: np.ndarray
    radius_: float
    lower_bound_: float
    n_iter_: int

    def __init__(
        self,
        space: str | Space = "upper",
        n_clusters: int = 2,
        *,
        max_iter: int = 20,
        solver: Literal["auto", "exact", "bc"] = "auto",
        tol: float = 1e-6,
        random_state: sampling.RandomState = None,
    ) -> None:
        self.space = space
        self.n_clusters = n_clusters
        self.max_iter = max_iter
        self.solver = solver
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Cluster points.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or there are fewer than ``n_clusters``.
        """
        space, description, samples = self._read_training(X)
        solver = BallSolver(description, self.solver, self.tol)
        max_iter = require_count(self.max_iter, "max_iter", 1)
        require_clusters(self.n_clusters, "n_clusters", np.ones(len(samples.array)))
        first = int(sampling.generator(self.random_state).choice(len(samples.array)))
        points = ArrayPoints(description, samples.array)
        with description.measuring(samples):
            centers, distances = _farthest_first(points, first, self.n_clusters)
            bound = _covering_bound(points, centers, distances.min(axis=0))
            n_iter = _refine(points, solver, centers, distances, max_iter)
        labels = distances.argmin(axis=0)
        radii = np.zeros(len(centers))
        np.maximum.at(radii, labels, distances.min(axis=0))
        warn_of_empty_clusters(labels, len(centers))
        self._store(
            space,
            samples,
            cluster_centers_=centers,
            labels_=labels,
            radii_=radii,
            radius_=float(radii.max()),
            lower_bound_=float(bound),
            n_iter_=n_iter,
            _n_features_out=len(centers),
        )
        return self

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """Tell how tightly the centres cover the samples.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s

        Returns
        -------
        float
            Minus the largest distance from a sample to its nearest centre.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return -float(self._distances(X).min(axis=1).max())


def _farthest_first(points: ArrayPoints, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return seeds, each the farthest from those before, and the distances from each."""
    seeds = [first]
    nearest = np.full(len(points), np.inf)
    distances = np.empty((count, len(points)))
    for row in distances:
        row[:] = points.distances(points.take(np.array(seeds[-1:]))[0])
        seeds.append(int(np.minimum(nearest, row, out=nearest).argmax()))
    return points.take(np.array(seeds[:-1])), distances


def _covering_bound(points: ArrayPoints, seeds: np.ndarray, nearest: np.ndarray) -> float:
    """Return half the least distance among the seeds and the next one: two share a ball."""
    apart = nearest.max(keepdims=True)
    spread = np.concatenate([seeds, points.take(nearest.argmax(axis=0, keepdims=True))])
    return 0.5 * min(
        points.description.rounded_down(apart, seed[None], spread[None, k + 1 :])[0]
        for k, seed in enumerate(seeds)
    )


def _refine(
    points: ArrayPoints,
    solver: BallSolver,
    centers: np.ndarray,
    distances: np.ndarray,
    max_iter: int,
) -> int:
    """Move the centres in place until no point changes cluster; return the rounds taken."""
    labels = distances.argmin(axis=0)
    before = np.full(len(points), -1)
    n_iter = 0
    while n_iter < max_iter and (labels != before).any():
        n_iter += 1
        changed = np.union1d(labels[labels != before], before[labels != before])
        moving = np.intersect1d(changed, labels)
        members = [np.flatnonzero(labels == k) for k in moving]
        balls = solver.solve_each(list(map(points.subset, members)), centers[moving])
        solver.warn_if_open(balls, [f"cluster {k}" for k in moving])
        for k, rows, ball in zip(moving, members, balls, strict=True):
            if ball.radius < distances[k, rows].max():
                centers[k] = ball.center
                distances[k] = points.distances(ball.center)
        before = labels
        labels = distances.argmin(axis=0)
    return n_iter

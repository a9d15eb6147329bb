"""Classification by one ball per class."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np

from siegel_manifolds._docstrings import PAPER, shared_text
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike
from siegel_manifolds.inputs.labels import read_labels
from siegel_manifolds.learning.common.docstrings import ball_text, estimator_text
from siegel_manifolds.learning.common.nearest_center import NearestCenter, group_by_class
from siegel_manifolds.learning.common.temperature import learn_temperature


@estimator_text
@ball_text
@shared_text(paper=PAPER)
class MinimaxClassifier(NearestCenter):
    r"""Enclose each class in its smallest ball, and predict the class of the nearest centre.

    Class k has the centre $c_k = \mathrm{argmin}_c \max_{y_i = k} d(c, x_i)$ of its kept points.

    Parameters
    ----------
    %(space)s
    contamination : float in [0, 0.5]
        The largest share of each class to leave out. With 0, a few wild samples decide
        the centres.
    %(solver)s
    %(tol)s
    %(max_iter)s

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    centers_ : ndarray of shape (n_classes, *point_shape)
        The centre of each class's ball.
    radii_ : ndarray of shape (n_classes,)
        The radius of each ball.
    lower_bounds_ : ndarray of shape (n_classes,)
        No ball with a smaller radius holds the class's kept points.
    n_iter_ : ndarray of shape (n_classes,)
        The passes, or the steps of the walk, for each class.
    temperature_ : float
        A centre that is this much farther than another is e times less probable.
    %(space_)s
    %(n_features_in_)s

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> points = [[[1j]], [[2j]], [[20j]], [[40j]]]
    >>> MinimaxClassifier().fit(points, ["low", "low", "up", "up"]).predict([[[3j]]])
    array(['low'], dtype='<U3')
    """

    radii_: np.ndarray
    lower_bounds_: np.ndarray
    n_iter_: np.ndarray

    def __init__(
        self,
        space: str | Space = "upper",
        contamination: float = 0.1,
        *,
        solver: Literal["auto", "exact", "bc"] = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self.space = space
        self.contamination = contamination
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit one ball to the points of each class.

        Parameters
        ----------
        %(X)s
        %(y)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        space, description, samples = self._read_training(X)
        solver = BallSolver(
            description, self.solver, self.tol, self.max_iter, contamination=self.contamination
        )
        labels = read_labels(y, len(samples.array))
        weights = np.ones(len(labels))
        classes, members = group_by_class(labels, weights)
        with description.measuring(samples):
            balls = solver.solve_each(
                [ArrayPoints(description, samples.array, rows) for rows in members]
            )
        solver.warn_if_open(balls, [f"the class {name!r}" for name in classes.tolist()])
        centers = np.stack([ball.center for ball in balls])
        radii = np.array([ball.radius for ball in balls])
        self._store(
            space,
            samples,
            classes_=classes,
            centers_=centers,
            temperature_=learn_temperature(
                description, samples.array, members, weights, centers, radii=radii
            ),
            radii_=radii,
            lower_bounds_=np.array([ball.lower_bound for ball in balls]),
            n_iter_=np.array([ball.n_iter for ball in balls]),
        )
        return self

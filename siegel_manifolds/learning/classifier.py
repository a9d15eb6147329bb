"""Classification by one ball per class."""

from typing import Literal, Self

import numpy as np

from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.measuring import for_each_group
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike
from siegel_manifolds.inputs.labels import read_labels
from siegel_manifolds.learning.common.nearest_center import NearestCenter, group_by_class
from siegel_manifolds.learning.common.temperature import learn_temperature


class MinimaxClassifier(NearestCenter):
    """Enclose each class in its smallest ball, and predict the class of the nearest centre.

    Parameters
    ----------
    space : str or equipped geomstats space
    contamination : float in [0, 0.5]
        The largest share of each class to leave out. With 0, a few wild samples decide
        the centres.
    solver, tol, max_iter
        As in `MinimaxCenter`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
    centers_ : ndarray, shape (n_classes, ...)
    radii_, lower_bounds_, n_iter_ : ndarray, shape (n_classes,)
    temperature_ : float
        A centre that is this much farther than another is e times less probable.
    space_ : equipped geomstats space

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
        """Fit one ball to the points of each label in ``y``."""
        space, description, samples = self._read_training(X)
        solver = BallSolver(
            description, self.solver, self.tol, self.max_iter, contamination=self.contamination
        )
        labels = read_labels(y, len(samples.array))
        weights = np.ones(len(labels))
        classes, members = group_by_class(labels, weights)
        with description.measuring(samples):
            balls = for_each_group(
                description,
                lambda rows: solver.enclose(ArrayPoints(description, samples.array, rows)),
                members,
            )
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

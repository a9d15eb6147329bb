"""Classification by one ball per class."""

from typing import Literal, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    ArrayLike,
    Fault,
    finite_fault,
    raise_first,
)
from siegel_manifolds.learning.base import SpaceEstimator
from siegel_manifolds.solvers.data_sets import ArrayPoints
from siegel_manifolds.solvers.method import Method


class MinimaxClassifier(ClassifierMixin, SpaceEstimator):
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
    space_ : equipped geomstats space

    Examples
    --------
    >>> points = [[[1j]], [[2j]], [[20j]], [[40j]]]
    >>> MinimaxClassifier().fit(points, ["low", "low", "up", "up"]).predict([[[3j]]])
    array(['low'], dtype='<U3')
    """

    classes_: np.ndarray
    centers_: np.ndarray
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
        space, metric, samples = self._read_training(X)
        method = Method.choose(
            metric, self.solver, self.tol, self.max_iter, contamination=self.contamination
        )
        labels = column_or_1d(y, warn=True)
        if len(labels) != len(samples.array):
            raise ValueError(
                f"y must have one label per sample, {len(samples.array)}; got {len(labels)}."
            )
        if labels.dtype.kind == "f":
            raise_first([finite_fault(labels[:, None], 1)], "y")
        elif labels.dtype == object:
            odd = np.array([not isinstance(label, str) for label in labels])
            text = "is {!r}, but labels must be all strings or all integers. Drop or relabel it."
            if odd.all():
                labels = np.array(labels.tolist())
            else:
                raise_first([Fault(odd, lambda at: text.format(labels[at]))], "y")
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        with metric.checking(samples):
            balls = [
                method.enclose(ArrayPoints(metric, samples.array, np.flatnonzero(codes == code)))
                for code in range(len(classes))
            ]
        self._store(
            space,
            samples,
            classes_=classes,
            centers_=np.stack([ball.center for ball in balls]),
            radii_=np.array([ball.radius for ball in balls]),
            lower_bounds_=np.array([ball.lower_bound for ball in balls]),
            n_iter_=np.array([ball.n_iter for ball in balls]),
        )
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return minus the distance to each centre; for two classes, the second's lead."""
        scores = -self._distances_to(X, "centers_")
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the label of the nearest centre."""
        nearest = self._distances_to(X, "centers_").argmin(axis=1)
        return self.classes_[nearest]

"""Classification by one mean per class."""

from typing import Self

import numpy as np

from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike
from siegel_manifolds.inputs.labels import read_labels, read_weights
from siegel_manifolds.learning.common.nearest_center import NearestCenter, group_by_class
from siegel_manifolds.learning.common.temperature import learn_temperature
from siegel_manifolds.means.fitting import find_means, require_riemannian


class NearestMean(NearestCenter):
    """Find each class's Fréchet mean, and predict the class of the nearest one.

    On ``"spd-affine"`` it predicts what pyRiemann's ``MDM`` does.

    Parameters
    ----------
    space : str or equipped geomstats space
        Its metric must be Riemannian.
    tol, max_iter
        As in `TangentFeatures`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
    centers_ : ndarray, shape (n_classes, ...)
        The means.
    temperature_ : float
        A centre that is this much farther than another is e times less probable.
    n_iter_ : int
        The most steps that a mean took.
    space_ : equipped geomstats space

    Examples
    --------
    >>> model = NearestMean().fit([[[1j]], [[4j]], [[20j]], [[80j]]], ["low", "low", "up", "up"])
    >>> model.centers_.imag.round(6).ravel()
    array([ 2., 40.])
    >>> model.predict([[[3j]]])
    array(['low'], dtype='<U3')
    """

    n_iter_: int

    def __init__(
        self, space: str | Space = "upper", *, tol: float = 1e-9, max_iter: int = 300
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Average the points of each label. A weight of k counts as k copies of a sample."""
        space, description, samples = self._read_training(X)
        require_riemannian(description, "MinimaxClassifier")
        labels = read_labels(y, len(samples.array))
        weights = read_weights(sample_weight, len(labels))
        classes, members = group_by_class(labels, weights)
        found = find_means(description, samples, members, weights, self.tol, self.max_iter)
        centers = np.stack([mean.point for mean, _ in found])
        own = [mean.distances for mean, _ in found]
        self._store(
            space,
            samples,
            classes_=classes,
            centers_=centers,
            temperature_=learn_temperature(
                description, samples.array, members, weights, centers, own_distances=own
            ),
            n_iter_=max(n_iter for _, n_iter in found),
        )
        return self

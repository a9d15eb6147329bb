"""What the classifiers with one centre per class share."""

import numpy as np
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from siegel_manifolds.inputs import ArrayLike
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.temperature import log_probabilities, with_nearest_ahead


def group_by_class(labels: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the classes and the rows of each, leaving out samples of weight zero."""
    rows = np.flatnonzero(weights)
    classes, codes = np.unique(labels[rows], return_inverse=True)
    return classes, [rows[codes == code] for code in range(len(classes))]


class NearestCenter(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, SpaceEstimator
):
    """A classifier whose `fit` finds a centre for each class, and a temperature."""

    classes_: np.ndarray
    centers_: np.ndarray
    temperature_: float

    @property
    def _n_features_out(self) -> int:
        return len(self.classes_)

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distances to the centres, shape (n_samples, n_classes)."""
        return self._distances_to(X, "centers_")

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return minus the distance to each centre; for two classes, the second's lead."""
        scores = -self._distances_to(X, "centers_")
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the label of the nearest centre."""
        nearest = self._distances_to(X, "centers_").argmin(axis=1)
        return self.classes_[nearest]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return ``softmax(-distances / temperature_)``, whose largest is the predicted class."""
        distances = self._distances_to(X, "centers_")
        return with_nearest_ahead(
            np.exp(log_probabilities(distances, self.temperature_)), distances
        )

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the logarithms of the probabilities, which are finite even where those are 0."""
        distances = self._distances_to(X, "centers_")
        return with_nearest_ahead(log_probabilities(distances, self.temperature_), distances)

"""What the classifiers with one centre per class share."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from siegel_manifolds.inputs import ArrayLike
from siegel_manifolds.inputs.labels import complete_labels
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.learning.common.temperature import log_probabilities, with_nearest_ahead


def group_by_class(labels: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the classes and the rows of each, leaving out samples of weight zero."""
    rows = np.flatnonzero(weights)
    classes, codes = np.unique(labels[rows], return_inverse=True)
    return classes, [rows[codes == code] for code in range(len(classes))]


@estimator_text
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

    def fit_transform(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> np.ndarray:
        """Fit, and return the training points' distances to the centres.

        Parameters
        ----------
        %(X)s
        %(y)s
        **fit_params : dict
            The other arguments of `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The distances, in the order of `classes_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        with self._undone_on_error():
            return self.fit(X, y, **fit_params).transform(X)

    @maps_over_dask
    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distances to the classes' centres.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The distances, in the order of `classes_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return self._distances(X)

    def _fitted_point(self) -> np.ndarray:
        return self.centers_[0]

    def _distances(self, X: ArrayLike) -> np.ndarray:
        return self._distances_to(X, "centers_")

    def _costs(self, X: ArrayLike) -> np.ndarray:
        """Return the distances, with whatever else makes a class less probable."""
        return self._distances(X)

    @maps_over_dask
    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return a score for each class, which is larger for a more probable one.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) for two classes
            Minus the distances. Priors add `temperature_` times the logarithm of each prior
            over the largest. For two classes, it is the second's score less the first's.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        scores = -self._costs(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    @maps_over_dask
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable class: without priors, that of the nearest centre.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            One of `classes_` for each sample.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        best = self._costs(X).argmin(axis=1)
        return self.classes_[best]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the samples whose class is predicted.

        Parameters
        ----------
        %(X)s
        %(y)s
        %(sample_weight)s

        Returns
        -------
        float
            The accuracy, from 0 to 1.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or its label is missing.
        NotFittedError
            If the estimator has not been fitted.
        """
        return super().score(X, complete_labels(y, "y"), sample_weight)

    @maps_over_dask
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        r"""Return the probability of each class.

        It is $p_k \propto \pi_k \exp(-d_k / T)$, for the distance $d_k$ to the class's centre,
        its prior $\pi_k$ if there is one, and the `temperature_` $T$.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Rows that add up to 1, in the order of `classes_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        costs = self._costs(X)
        return with_nearest_ahead(np.exp(log_probabilities(costs, self.temperature_)), costs)

    @maps_over_dask
    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the logarithms of the probabilities, which are finite where those underflow.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithms, in the order of `classes_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        costs = self._costs(X)
        return with_nearest_ahead(log_probabilities(costs, self.temperature_), costs)

"""What the clusterers with one centre per cluster share."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs import ArrayLike, require_count
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask


def require_clusters(value: Any, name: str, weights: np.ndarray) -> int:
    """Return a number of clusters for which there are enough samples."""
    count = require_count(value, name, 1)
    n_samples = np.count_nonzero(weights)
    if count > n_samples:
        which = "" if n_samples == len(weights) else ", not counting those of weight 0"
        raise ValueError(f"{name}={count} exceeds n_samples={n_samples}{which}.")
    return count


def warn_of_empty_clusters(labels: np.ndarray, n_clusters: int) -> None:
    """Say so if some centres are nearest to no sample."""
    found = len(np.unique(labels))
    if found < n_clusters:
        warn(
            f"Only {found} of n_clusters={n_clusters} clusters have points: X may hold "
            "too few distinct ones.",
            ConvergenceWarning,
        )


@estimator_text
class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, SpaceEstimator):
    """An estimator whose `fit` finds some centres. A sample belongs to the nearest."""

    cluster_centers_: np.ndarray
    labels_: np.ndarray

    def _fitted_point(self) -> np.ndarray:
        return self.cluster_centers_[0]

    @maps_over_dask
    def _distances(self, X: ArrayLike) -> np.ndarray:
        return self._distances_to(X, "cluster_centers_")

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distance to each centre.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            The distances, in the order of `cluster_centers_`.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self._distances(X)

    @maps_over_dask
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each sample's cluster.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The index of the nearest centre.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self._distances(X).argmin(axis=1)

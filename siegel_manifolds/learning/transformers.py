"""Transformers from points to the real arrays that the rest of scikit-learn takes."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.geometry.normal_coordinates import normal_coordinates
from siegel_manifolds.inputs import (
    Array,
    finite_fault,
    raise_first,
    require_count,
    require_number,
)
from siegel_manifolds.kernels import pairs
from siegel_manifolds.learning.base import SpaceEstimator
from siegel_manifolds.solvers.domain import Domain, as_samples
from siegel_manifolds.solvers.mean import frechet_mean
from siegel_manifolds.solvers.points import ArrayPoints


class TangentFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    """Real vectors whose norms are the Riemannian distances to the Fréchet mean.

    They are the logarithms at the mean, in an orthonormal basis. A symmetric Siegel
    point of order n gives n(n + 1) features, and an SPD matrix half as many.

    Parameters
    ----------
    space : str or equipped geomstats space
        Its metric must be Riemannian. For Klein points, pass
        ``SiegelKleinDisk(n).equip_with_metric(SiegelRiemannianMetric)``.
    tol : float
        The mean of the training features is at most this share of their typical norm.
    max_iter : int
        A ``ConvergenceWarning`` tells when this many steps did not find the mean.

    Attributes
    ----------
    mean_ : ndarray
    n_iter_ : int
    space_ : equipped geomstats space

    Examples
    --------
    >>> TangentFeatures().fit_transform([[[1j]], [[4j]]])[:, 0].round(6)
    array([-0.693147,  0.693147])
    """

    mean_: np.ndarray
    n_iter_: int
    _n_features_out: int

    def __init__(self, space: Any = "upper", *, tol: float = 1e-9, max_iter: int = 300) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Array, y: Any = None) -> Self:
        """Find the mean of points, shape (n_samples, ...)."""
        domain, samples = self._read_training(X)
        tol = require_number(self.tol, "tol", above=0)
        max_iter = require_count(self.max_iter, "max_iter", 1)
        metric = getattr(domain.metric, "underlying_metric", domain.metric)
        if domain.checks_itself and not isinstance(metric, SiegelRiemannianMetric):
            raise ValueError(
                f"space must have a Riemannian metric, but {type(metric).__name__} is a Finsler "
                "metric with no inner product. Use 'upper', 'poincare' or 'spd-affine', or "
                "SiegelKleinDisk(n).equip_with_metric(SiegelRiemannianMetric)."
            )
        domain.check(samples)
        mean, n_iter = frechet_mean(ArrayPoints(domain, samples), tol, max_iter)
        if mean.residual > tol:
            warnings.warn(
                f"The mean did not converge in {n_iter} steps: its residual is "
                f"{mean.residual:.2g}, above tol={tol:g}. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        self._store(domain, mean_=mean.point, n_iter_=n_iter, _n_features_out=len(mean.pull))
        return self

    def transform(self, X: Array) -> np.ndarray:
        """Return the features, shape (n_samples, n_features)."""
        domain, samples = self._read(X)
        if np.iscomplexobj(samples) and not np.iscomplexobj(self.mean_):
            raise TypeError("X is complex, but the training points were real. Fit on complex ones.")
        domain.check(samples)
        encode = normal_coordinates(domain.space, self.mean_).encode
        features = np.empty((len(samples), self._n_features_out))
        for span in domain.spans(len(samples)):
            features[span] = encode(domain.clean(samples[span]))
        return features

    def inverse_transform(self, X: Array) -> np.ndarray:
        """Return the points that have these features."""
        check_is_fitted(self)
        features = as_samples(X, "X")
        if features.shape[1:] != (self._n_features_out,) or np.iscomplexobj(features):
            raise ValueError(
                f"X must be real with shape (n_samples, {self._n_features_out}), as transform "
                f"returns it; got {features.dtype} with shape {features.shape}."
            )
        raise_first([finite_fault(features, 1)], "X")
        return normal_coordinates(self.space_, self.mean_).decode(features.astype(float))


class PairwiseDistances(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    """The distances to the training points, for any ``metric="precomputed"`` estimator.

    One call returns at most 2**30 distances.

    Parameters
    ----------
    space : str or equipped geomstats space

    Attributes
    ----------
    points_ : ndarray
        A copy of the training points.
    space_ : equipped geomstats space

    Examples
    --------
    >>> PairwiseDistances().fit([[[1j]], [[2j]]]).transform([[[4j]]]).round(4)
    array([[1.3863, 0.6931]])
    """

    points_: np.ndarray

    def __init__(self, space: Any = "upper") -> None:
        self.space = space

    def _keep(self, domain: Domain, samples: np.ndarray) -> None:
        self._store(domain, points_=np.array(domain.clean(samples)), _n_features_out=len(samples))

    def fit(self, X: Array, y: Any = None) -> Self:
        """Remember points, shape (n_samples, ...)."""
        domain, samples = self._read_training(X)
        domain.check(samples)
        self._keep(domain, samples)
        return self

    def fit_transform(self, X: Array, y: Any = None) -> np.ndarray:
        """Remember points, and return their exactly symmetric matrix of distances."""
        domain, samples = self._read_training(X)
        pairs.require_room((len(samples),) * 2)
        with domain.checking(samples):
            distances = domain.pairwise(samples)
        self._keep(domain, samples)
        return distances

    def transform(self, X: Array) -> np.ndarray:
        """Return the distances, shape (n_samples, n_training_points)."""
        return self._distances_to(X, "points_")

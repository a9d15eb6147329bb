"""Transformers from points to the real arrays that the rest of scikit-learn takes."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.data.dask_blocks import map_blocks
from siegel_manifolds.data.measuring import pairwise_distances
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike, Input, finite_flaw, raise_first, read, require_number
from siegel_manifolds.inputs.labels import read_weights
from siegel_manifolds.learning.common import old_pickles
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.means.fitting import find_means, require_riemannian

_TIGHT = 1e-9
"""A descent's own logarithms err by up to its ``tol``. Above this, features get a pass."""


@estimator_text
class TangentFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    r"""Real vectors whose norms are the Riemannian distances to the Fréchet mean.

    The features of a point $x$ are its logarithm $\log_m x$ in an orthonormal basis, at the mean

    $$m = \mathrm{argmin}_c \sum_i w_i \, d(c, x_i)^2$$

    of the training points. A symmetric Siegel point of order n gives n(n + 1) features, and an
    SPD matrix half as many. The metric must be Riemannian: for Klein points, pass
    ``SiegelKleinDisk(n).equip_with_metric(SiegelRiemannianMetric)``.

    Parameters
    ----------
    %(space)s
    %(mean_descent)s

    Attributes
    ----------
    mean_ : ndarray of shape point_shape
        The Fréchet mean of the training points.
    n_iter_ : int
        The steps that the mean took.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    NearestMean : A classifier with one such mean per class.
    PairwiseDistances : Features for any metric.

    References
    ----------
    A. Barachant, S. Bonnet, M. Congedo and C. Jutten, "Classification of covariance matrices
    using a Riemannian-based kernel for BCI applications", Neurocomputing 112, 172-178, 2013.

    Examples
    --------
    >>> TangentFeatures().fit_transform([[[1j]], [[4j]]])[:, 0].round(6)
    array([-0.693147,  0.693147])
    """

    mean_: np.ndarray
    n_iter_: int
    _n_features_out: int
    _describer: str | None = None
    """The name of what stands in for `describe`, to keep the basis of an older fit."""

    def __init__(
        self, space: str | Space = "upper", *, tol: float = 1e-9, max_iter: int = 300
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the mean of the points.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s
        %(sample_weight)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or the metric is not Riemannian.
        """
        self._fit(X, sample_weight)
        return self

    def fit_transform(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the mean, and return the features of all the samples, whatever their weights.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s
        %(sample_weight)s

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The logarithms at the mean.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or the metric is not Riemannian.
        """
        with self._undone_on_error():
            description, samples, features = self._fit(X, sample_weight, keep_logarithms=True)
            if features is None:
                features = self._encode(description, samples)
        return features

    def _fit(
        self, X: ArrayLike, sample_weight: ArrayLike | None, keep_logarithms: bool = False
    ) -> tuple[Description, Input, np.ndarray | None]:
        """Fit; return what was read, and the features if the last pass left them all."""
        space, description, samples = self._read_training(X)
        require_riemannian(description, "PairwiseDistances")
        weights = read_weights(sample_weight, len(samples.array))
        rows = np.flatnonzero(weights)
        is_tight = require_number(self.tol, "tol", above=0) <= _TIGHT
        keep = keep_logarithms and is_tight and len(rows) == len(weights)
        [mean] = find_means(description, samples, [rows], weights, self.tol, self.max_iter, keep)
        self._store(
            space,
            samples,
            mean_=mean.point,
            n_iter_=mean.n_steps,
            _n_features_out=sum(mean.widths),
            _describer=None,
        )
        return description, samples, mean.logarithms

    def _fitted_point(self) -> np.ndarray:
        return self.mean_

    def _describe(self) -> Description:
        return old_pickles.DESCRIBERS.get(self._describer, describe)(self.space_)

    @maps_over_dask
    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the features of points.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The logarithms at `mean_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        TypeError
            If the points are complex, but the training points were real.
        NotFittedError
            If the estimator has not been fitted.
        """
        description, samples = self._read(X)
        if np.iscomplexobj(samples.array) and not np.iscomplexobj(self.mean_):
            raise TypeError(
                "X is complex, but the training points were real, so there are no features for "
                "imaginary parts. Fit on the training points' .astype(complex)."
            )
        if self._describer:
            description = self._describe()
        with description.measuring(samples):
            return self._encode(description, samples)

    def _encode(self, description: Description, samples: Input) -> np.ndarray:
        encode = description.coordinates(self.mean_).encode
        features = np.empty((len(samples.array), self._n_features_out))
        for span in description.point_format.spans(len(samples.array)):
            points = samples.array[span]
            if not description.checks_input:  # Cleaning would hide flaws from one that does.
                points = description.point_format.clean(points).astype(self.mean_.dtype, copy=False)
            features[span] = encode(points)
        return features

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Number the features; on "multiscale", name them like ``lag4_order1_ch0_ch2``.

        That one links channel 0 to channel 2 as it was 4 × 1 samples before. The channels are
        whitened, so each is mostly, but not only, the recorded channel of that number.

        Parameters
        ----------
        %(input_features)s

        Returns
        -------
        ndarray of str, of shape (n_features,)
            The name of each column of `transform`.
        """
        numbered = super().get_feature_names_out(input_features)
        if isinstance(self.space_, MultiscaleSpace) and self._describe().unscaled.factors:
            return np.array(self.space_._coordinate_names(np.iscomplexobj(self.mean_)), object)
        return numbered

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """Return the points that have these features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Real features, as `transform` returns them.

        Returns
        -------
        ndarray of shape (n_samples, *point_shape)
            Their exponentials at `mean_`.

        Raises
        ------
        ValueError
            If the features have another shape or other column names, are not finite, or are
            so long that float64 cannot hold their point.
        NotFittedError
            If the estimator has not been fitted.
        """
        check_is_fitted(self)
        given = read(X, "X", lazy=True)
        features = given.array
        if features.shape[1:] != (self._n_features_out,) or np.iscomplexobj(features):
            raise ValueError(
                f"X must be real with shape (n_samples, {self._n_features_out}), as transform "
                f"returns it; got {features.dtype} with shape {features.shape}."
            )
        if given.columns is not None:
            names = tuple(self.get_feature_names_out())
            if given.columns != names and not set(names).isdisjoint(given.columns):
                raise ValueError(
                    "The columns of X are not those that transform returns, in that order. "
                    "Select them by get_feature_names_out()."
                )
        if given.lazy:
            like = self._decode(Input(np.zeros((1, self._n_features_out)), "X"))
            return map_blocks(self._snapshot()._decode, given, like)
        return self._decode(given)

    def _decode(self, features: Input) -> np.ndarray:
        raise_first([finite_flaw(features.array, 1)], "X", features.offset)
        return self._describe().coordinates(self.mean_).decode(features.array.astype(float))


@estimator_text
class PairwiseDistances(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    """The distances to the training points, for any ``metric="precomputed"`` estimator.

    Entry $(i, j)$ is $d(x_i, p_j)$, for the sample $x_i$ and the training point $p_j$. One call
    returns at most 2**30 distances.

    Parameters
    ----------
    %(space)s

    Attributes
    ----------
    points_ : ndarray of shape (n_training_points, *point_shape)
        A copy of the training points.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    VantagePointTree : Nearest points without measuring every pair.

    Examples
    --------
    >>> PairwiseDistances().fit([[[1j]], [[2j]]]).transform([[[4j]]]).round(4)
    array([[1.3863, 0.6931]])
    """

    points_: np.ndarray

    def __init__(self, space: str | Space = "upper") -> None:
        self.space = space

    def _fitted_point(self) -> np.ndarray:
        return self.points_[0]

    def _keep(self, space: Space, description: Description, samples: Input) -> None:
        self._store(
            space,
            samples,
            points_=np.array(description.point_format.clean(samples.array)),
            _n_features_out=len(samples.array),
        )

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Check the points and remember them.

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
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        space, description, samples = self._read_training(X)
        description.point_format.check(samples)
        self._keep(space, description, samples)
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None) -> np.ndarray:
        """Remember the points, and return the distances among them.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s

        Returns
        -------
        ndarray of shape (n_samples, n_samples)
            An exactly symmetric matrix with a zero diagonal.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        space, description, samples = self._read_training(X)
        with description.measuring(samples):
            distances = pairwise_distances(description, samples.array)
        self._keep(space, description, samples)
        return distances

    @maps_over_dask
    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the distances to the training points.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_training_points)
            One row for each sample.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return self._distances_to(X, "points_")

"""A mixture of Gaussians, with scikit-learn's interface."""

from __future__ import annotations

import functools
import math
from typing import Any, Literal, Self

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._warnings import warn
from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike, require_count, require_number, require_verbosity
from siegel_manifolds.inputs.labels import read_weights
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.clusters import require_clusters
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.learning.common.progress import progress_bar
from siegel_manifolds.learning.common.temperature import as_counts
from siegel_manifolds.probability.components import Data, component_model, pilot_for
from siegel_manifolds.probability.em import EM
from siegel_manifolds.probability.gaussians import Gaussian, RiemannianGaussian, WrappedGaussian
from siegel_manifolds.probability.tangent import require_field, volumes_at


@estimator_text
class GaussianMixture(DensityMixin, SpaceEstimator):
    r"""A weighted sum of Gaussian laws on the space, fitted by expectation-maximisation.

    $$p(x) = \sum_k \pi_k \, p_k(x)$$

    It is a true density against the space's volume, so likelihoods and `bic` compare across
    numbers of components, and across the two kinds. Each mean is a weighted Fréchet mean. With
    one component it fits a single law.

    Parameters
    ----------
    %(space)s
    n_components : int
        The number of laws.
    kind : {"wrapped", "riemannian"}
        A `WrappedGaussian` has a full covariance, in up to 5,000 dimensions. A
        `RiemannianGaussian` has one scale, and so needs fewer points.
    shrinkage : "auto" or float
        For the wrapped kind, how far each covariance moves toward one variance for each factor
        of the space, from 0 to 1. "auto" chooses by leave-one-out likelihood.
    n_init : int
        The number of restarts. Half begin from k-means, and half around random samples. In the
        likeliest, up to this many components are then split, in place of the least needed one.
    tol : float
        A restart ends when the mean log-likelihood changes by no more than this.
    max_iter : int
        A ``ConvergenceWarning`` tells when the best restart needed more steps.
    %(random_state)s
    %(verbose)s

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
        The components' probabilities.
    means_ : ndarray of shape (n_components, *point_shape)
        Their means.
    covariances_ : ndarray of shape (n_components, dim, dim), or None
        For the wrapped kind, each one's covariance in the coordinates at its mean.
    scales_ : ndarray of shape (n_components,), or None
        For the Riemannian kind, their scales.
    n_parameters_ : int
        The number of free parameters, which `bic` and `aic` charge for.
    lower_bound_ : float
        The mean log-likelihood of the training points, under scikit-learn's name for it.
    converged_ : bool
        Whether the best restart ended within ``max_iter`` steps.
    n_iter_ : int
        The steps that it took.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    KMeans : Clusters without a density, under any metric that has a mean.

    Examples
    --------
    >>> points = [[[1j]], [[1.1j]], [[1.2j]], [[50j]], [[55j]], [[60j]]]
    >>> model = GaussianMixture("upper", 2, kind="riemannian", random_state=0).fit(points)
    >>> np.sort(model.means_.imag.ravel()).round(1)
    array([ 1.1, 54.8])
    """

    weights_: np.ndarray
    means_: np.ndarray
    covariances_: np.ndarray | None
    scales_: np.ndarray | None
    n_parameters_: int
    lower_bound_: float
    converged_: bool
    n_iter_: int

    def __init__(
        self,
        space: str | Space = "upper",
        n_components: int = 1,
        *,
        kind: Literal["wrapped", "riemannian"] = "wrapped",
        shrinkage: Literal["auto"] | float = "auto",
        n_init: int = 4,
        tol: float = 1e-3,
        max_iter: int = 200,
        random_state: sampling.RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.n_components = n_components
        self.kind = kind
        self.shrinkage = shrinkage
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture to points.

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
            If a sample is not a point of the space, there are fewer than ``n_components``, or
            the metric is a Finsler metric or has no known volume.
        """
        space, description, samples = self._read_training(X)
        first = description.point_format.clean(samples.array[:1])[0]
        weights = read_weights(sample_weight, len(samples.array))
        n_components = require_clusters(self.n_components, "n_components", weights)
        n_init = require_count(self.n_init, "n_init", 1)
        tol = require_number(self.tol, "tol", at_least=0)
        max_iter = require_count(self.max_iter, "max_iter", 1)
        require_verbosity(self.verbose)
        rng = sampling.generator(self.random_state)
        with description.job(len(weights)):
            description.point_format.check(samples)
            volumes = volumes_at(description, first)
            fit_spread, n_own = component_model(self.kind, self.shrinkage, volumes)
            data = Data(description, samples.array, as_counts(weights) * (weights > 0))
            pilot = pilot_for(data, volumes, n_components) if self.kind == "wrapped" else None
            with progress_bar(self, None, "step") as advance:
                em = EM(data, fit_spread, tol, max_iter, rng, advance)
                run = em.fit(n_components, n_init, pilot)
        if not run.converged:
            warn(
                f"EM did not converge in max_iter={max_iter} steps. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        is_wrapped = self.kind == "wrapped"
        self._store(
            space,
            samples,
            weights_=run.last.weights,
            means_=run.last.means,
            covariances_=np.stack([s.matrix() for s in run.last.spreads]) if is_wrapped else None,
            scales_=None if is_wrapped else np.array(run.last.spreads),
            n_parameters_=n_components * (n_own + 1) - 1,
            lower_bound_=run.last.log_likelihood,
            converged_=run.converged,
            n_iter_=run.n_iter,
        )
        return self

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """Fit the mixture, and return each training point's most probable component.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s
        %(sample_weight)s

        Returns
        -------
        ndarray of shape (n_samples,)
            What `predict` returns.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        with self._undone_on_error():
            return self.fit(X, y, sample_weight).predict(X)

    @property
    def components_(self) -> list[Gaussian]:
        """The fitted laws, in the order of `weights_`.

        Returns
        -------
        list of WrappedGaussian or of RiemannianGaussian
            Each has its own `logpdf` and `sample`.
        """
        check_is_fitted(self)
        if self.scales_ is not None:
            law = functools.partial(RiemannianGaussian._of_fit, self.space_)
            return [law(mean=m, scale=s) for m, s in zip(self.means_, self.scales_, strict=True)]
        assert self.covariances_ is not None
        pairs = zip(self.means_, self.covariances_, strict=True)
        return [WrappedGaussian._of_fit(self.space_, mean=m, covariance=c) for m, c in pairs]

    def _fitted_point(self) -> np.ndarray:
        return self.means_[0]

    def _log_joint(self, X: ArrayLike) -> np.ndarray:
        """Return the logarithm of each component's weight times its density, as columns."""
        description, samples = self._read(X)
        require_field(samples, self.means_, "Fit on the training points' .astype(complex).")
        with description.job(len(samples.array)):
            description.point_format.check(samples)
            columns = [law._log_density(description, samples.array) for law in self.components_]
        return np.stack(columns, axis=1) + np.log(self.weights_)

    @maps_over_dask
    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return the log density of the mixture, against the space's volume.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            It is low for an unusual sample.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return logsumexp(self._log_joint(X), axis=1)

    @maps_over_dask
    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability that each sample came from each component.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Rows that add up to 1.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return softmax(self._log_joint(X), axis=1)

    @maps_over_dask
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each sample's most probable component.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            An index into `components_`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return self._log_joint(X).argmax(axis=1)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood, which a search maximises on held-out points.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s
        %(sample_weight)s

        Returns
        -------
        float
            The weighted mean of `score_samples`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        return self._mean_and_count(X, sample_weight)[0]

    def _mean_and_count(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[float, float]:
        scores = np.asarray(self.score_samples(X))
        weights = read_weights(sample_weight, len(scores))
        counts = as_counts(weights) * (weights > 0)
        return float(np.average(scores, weights=counts)), float(counts.sum())

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion, which is least for the best model.

        Parameters
        ----------
        %(X)s
        %(sample_weight)s

        Returns
        -------
        float
            `n_parameters_` times the logarithm of the number of samples, less twice their
            log-likelihood.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        mean, count = self._mean_and_count(X, sample_weight)
        return self.n_parameters_ * math.log(count) - 2 * count * mean

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion, which is least for the best model.

        Parameters
        ----------
        %(X)s
        %(sample_weight)s

        Returns
        -------
        float
            Twice `n_parameters_`, less twice the log-likelihood.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        NotFittedError
            If the estimator has not been fitted.
        """
        mean, count = self._mean_and_count(X, sample_weight)
        return 2 * self.n_parameters_ - 2 * count * mean

    def sample(
        self, n_samples: int = 1, random_state: sampling.RandomState = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw independent points from the mixture.

        Parameters
        ----------
        n_samples : int
            The number of points.
        random_state : int, Generator, RandomState or None
            An integer makes the draw repeatable. None takes the estimator's own.

        Returns
        -------
        points : ndarray of shape (n_samples, *point_shape)
            The points, in random order.
        labels : ndarray of shape (n_samples,)
            The component that each came from.

        Raises
        ------
        ValueError
            If a component is so wide that float64 cannot hold one of its points.
        NotFittedError
            If the estimator has not been fitted.
        """
        laws = self.components_
        count = require_count(n_samples, "n_samples", 0)
        rng = sampling.generator(self.random_state if random_state is None else random_state)
        labels = rng.choice(len(laws), count, p=self.weights_)
        points = np.empty((count, *self.means_.shape[1:]), self.means_.dtype)
        for k, size in zip(*np.unique(labels, return_counts=True), strict=True):
            points[labels == k] = laws[k]._draw(size, rng)
        return points, labels

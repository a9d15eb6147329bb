"""Clustering that keeps the sum of squared distances small."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np

from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.descriptions import PointFormat
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    ArrayLike,
    Input,
    read,
    require_choice,
    require_count,
    require_number,
    require_verbosity,
)
from siegel_manifolds.inputs.labels import read_weights
from siegel_manifolds.learning.common.clusters import (
    Clusterer,
    require_clusters,
    warn_of_empty_clusters,
)
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lloyd import Lloyd
from siegel_manifolds.learning.common.progress import progress_bar
from siegel_manifolds.means.fitting import require_riemannian


@estimator_text
class KMeans(Clusterer):
    r"""Clusters around Fréchet means, under any Riemannian metric.

    Lloyd's rounds lower the inertia, $\sum_i w_i \min_k d(c_k, x_i)^2$. The best restart goes on
    until each centre is the mean of the samples that are nearest to it.

    Parameters
    ----------
    %(space)s
    n_clusters : int
        The number of clusters.
    init : "k-means++" or array-like of shape (n_clusters, *point_shape)
        Samples drawn by their squared distance from those before, or the first centres of a
        single run.
    n_init : int
        The number of restarts. That of least inertia is kept.
    tol : float
        A restart is compared with the others once a round lowers its inertia by this share at most.
    max_iter : int
        The most rounds of moving the centres and assigning the samples again.
    %(random_state)s
    %(verbose)s

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, *point_shape)
        The centres.
    labels_ : ndarray of shape (n_samples,)
        The index of each training point's nearest centre.
    inertia_ : float
        The weighted sum of the squared distances to those centres.
    n_iter_ : int
        The rounds that the best restart took.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    GaussianMixture : Clusters with their own sizes and shapes, and a density.
    KCenters : Clusters whose largest radius is small, under any metric.

    Examples
    --------
    >>> model = KMeans("upper", 2, random_state=0).fit([[[1j]], [[4j]], [[100j]], [[400j]]])
    >>> np.sort(model.cluster_centers_.imag.ravel()).round(6)
    array([  2., 200.])
    """

    inertia_: float
    n_iter_: int

    def __init__(
        self,
        space: str | Space = "upper",
        n_clusters: int = 2,
        *,
        init: Literal["k-means++"] | ArrayLike = "k-means++",
        n_init: int = 10,
        tol: float = 1e-4,
        max_iter: int = 300,
        random_state: sampling.RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster points.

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
            If a sample is not a point of the space, there are fewer than ``n_clusters``, or the
            metric is not Riemannian.
        """
        space, description, samples = self._read_training(X)
        require_riemannian(description, "KCenters")
        weights = read_weights(sample_weight, len(samples.array))
        n_clusters = require_clusters(self.n_clusters, "n_clusters", weights)
        n_init = require_count(self.n_init, "n_init", 1)
        tol = require_number(self.tol, "tol", at_least=0)
        max_iter = require_count(self.max_iter, "max_iter", 1)
        require_verbosity(self.verbose)
        rng = sampling.generator(self.random_state)
        given = self._given_seeds(description.point_format, samples)
        with description.job(len(weights)):
            description.point_format.check(samples)
            with progress_bar(self, None, "round") as advance:
                lloyd = Lloyd(description, samples.array, weights, advance)
                seeds = lloyd.seeds(n_clusters, n_init, rng) if given is None else given[None]
                best = min(lloyd.run(seeds, tol, max_iter - 1), key=lambda each: each.variance)
                best = lloyd.settle(best, max_iter)
        warn_of_empty_clusters(best.labels, n_clusters)
        self._store(
            space,
            samples,
            cluster_centers_=best.centers,
            labels_=best.labels,
            inertia_=float(weights @ best.distances**2),
            n_iter_=best.n_iter,
            _n_features_out=n_clusters,
        )
        return self

    def _given_seeds(self, point_format: PointFormat, samples: Input) -> np.ndarray | None:
        """Return ``init`` as clean points with the samples' dtype, unless it is a name."""
        if isinstance(self.init, str):
            require_choice(self.init, "init, unless it is an array of centres,", ["k-means++"])
            return None
        seeds = read(self.init, "init")
        shape = self.n_clusters, *point_format.shape
        if seeds.array.shape != shape:
            raise ValueError(f"init must have shape {shape}, but has shape {seeds.array.shape}.")
        point_format.require_dtype(seeds)
        point_format.check(seeds)
        clean = point_format.clean(seeds.array)
        dtype = point_format.clean(samples.array[:1]).dtype
        if not np.can_cast(clean.dtype, dtype):
            raise TypeError("init is complex, but X is real. Pass real centres, or a complex X.")
        return clean.astype(dtype)

    def score(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Tell how near the samples lie to the centres.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s
        %(sample_weight)s

        Returns
        -------
        float
            Minus the weighted sum of the squared distances to the nearest centres.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        distances = np.asarray(self._distances(X).min(axis=1))
        return -float(read_weights(sample_weight, len(distances)) @ distances**2)

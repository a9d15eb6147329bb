"""The tangent vectors of a metric on a chart: their checks and their lengths."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.metrics.distances import ChartDistances
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
from siegel_manifolds.linalg.matrices import scaled


@geometry_text()
class ChartNorms(ChartDistances):
    """The part of `ChartMetric` that measures tangent vectors."""

    @abc.abstractmethod
    def _norm(self, vector: Array, base: Any) -> Array:
        """Measure a tangent vector."""

    def _read_base(self, base_point: ArrayLike | None, name: str = "base_point") -> Input:
        return self._chart.read(self._chart.origin if base_point is None else base_point, name)

    def _at(
        self, base_point: ArrayLike | None, name: str = "base_point", **vectors: ArrayLike | None
    ) -> list[Any]:
        """Check a base point (the origin if None) and named tangent vectors there."""
        chart = self._chart
        base = self._read_base(base_point, name)
        inputs = [chart.read(value, key) for key, value in vectors.items()]
        batch_shape(*inputs, base)
        frame = chart.frame(base)
        return [frame, *(chart.tangent(vector, frame) for vector in inputs)]

    @takes_tensors
    def inner_product(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Raise, since a Finsler metric has a norm but no inner product.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., n, n)
            Not used.
        base_point : array-like of shape (..., n, n), optional
            Not used.

        Raises
        ------
        NotImplementedError
            Always. geomstats' ``NFoldManifold`` measures through this method. For copies of such
            a space, use ``ProductManifold([space] * n_copies, point_ndim=3)``.
        """
        raise NotImplementedError(
            f"{type(self).__name__} is a Finsler metric: it has a norm but no inner "
            "product. Use norm, or equip the space with a Riemannian metric. geomstats' "
            "NFoldManifold measures by inner products too. In its place, use "
            "ProductManifold([space] * n_copies, point_ndim=3), which takes the same points."
        )

    @takes_tensors
    def norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the lengths of tangent vectors.

        Parameters
        ----------
        vector : array-like of shape (..., n, n)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each vector.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        base, vector = self._at(base_point, vector=vector)
        return self._norm(vector, base)

    @takes_tensors
    def squared_norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the squared lengths of tangent vectors.

        Parameters
        ----------
        vector : array-like of shape (..., n, n)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each vector.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        return self.norm(vector, base_point) ** 2

    @takes_tensors
    def normalize(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Scale tangent vectors to length 1; zero stays zero.

        Parameters
        ----------
        vector : array-like of shape (..., n, n)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (..., n, n)
            The vectors, each divided by its `norm`.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        base, vector = self._at(base_point, vector=vector)
        length = self._norm(vector, base)
        return scaled(1 / (length + (length == 0)), vector)

    @takes_tensors_without_gradient
    def random_unit_tangent_vec(
        self, base_point: ArrayLike | None = None, n_vectors: int = 1
    ) -> Array:
        """Draw tangent vectors of length 1, in isotropic directions.

        Parameters
        ----------
        base_point : array-like of shape (..., n, n), optional
            Points of the space; by default its origin. Each gets one vector.
        n_vectors : int
            The number of vectors at a single base point.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors, from the generator that geomstats' ``random.seed`` sets.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        (base,) = self._at(base_point)
        batch = np.broadcast_shapes(
            base.point.shape[:-2], sampling.sample_shape(n_vectors, "n_vectors")
        )
        noise = sampling.gaussian(sampling.generator(None), batch, self._chart.n)
        whitened = self._chart.clean(noise.real if self._chart.real else noise)
        vectors = self.normalize(base.unwhiten(whitened), base.point)
        return to_backend(vectors) if base_point is None else vectors

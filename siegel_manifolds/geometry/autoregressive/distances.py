"""The distances between autoregressive models."""

from __future__ import annotations

import math
from typing import Any

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_riemannian_metric import ComplexRiemannianMetric

from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.geometry.autoregressive.stacks import FactorStack
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.composite import Product, Scaled
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    batch_shape,
    is_traced,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.inputs.tensors import uses_weights
from siegel_manifolds.linalg.matrices import root


@signal_text
class AutoregressiveDistances(ComplexRiemannianMetric):
    """The part of `AutoregressiveMetric` that measures between points."""

    weights: Any

    @property
    def _stack(self) -> FactorStack:
        return self._space._stack

    def _describe(self) -> Description:
        plain = {space: ByChart(space.metric) for space in set(self._stack.spaces)}
        pairs = zip(self._stack.spaces, self.weights, strict=True)
        factors = [Scaled(plain[space], math.sqrt(weight)) for space, weight in pairs]
        return Product(type(self).__name__, self._stack, factors)

    def _measure(self, method: str, **points: ArrayLike) -> Array:
        """Call one of the product's distances."""
        given = [self._stack.read(x, key) for key, x in points.items()]
        with self._stack.checking(*given):
            if not is_traced(self.weights):
                return getattr(self._describe(), method)(*given)
            factors = zip(self._stack.spaces, *map(self._stack.parts, given), strict=True)
            sides = [getattr(space.metric, method)(*parts) for space, *parts in factors]
            return root(anp.dot(anp.stack(sides, axis=-1) ** 2, self.weights))

    @uses_weights
    @takes_tensors
    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the distances between points.

        Parameters
        ----------
        %(two_points)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each pair.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        a = self._stack.read(point_a, "point_a")
        b = self._stack.read(point_b, "point_b")
        batch_shape(a, b, point_ndim=3)
        return self._measure("dist", point_a=a, point_b=b)

    @uses_weights
    @takes_tensors
    def squared_dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the squared distances between points.

        Parameters
        ----------
        %(two_points)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each pair.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self.dist(point_a, point_b) ** 2

    @uses_weights
    @takes_tensors
    def dist_matrix(self, points_a: ArrayLike, points_b: ArrayLike) -> Array:
        """Return the distance of every pair from two stacks.

        Parameters
        ----------
        points_a : array-like of shape (n_a, *point_shape)
            Points of the space, one for each row.
        points_b : array-like of shape (n_b, *point_shape)
            Points of the space, one for each column.

        Returns
        -------
        ndarray of shape (n_a, n_b)
            The distances.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or there are more than 2**30 pairs.
        """
        return self._measure("dist_matrix", points_a=points_a, points_b=points_b)

    @uses_weights
    @takes_tensors
    def dist_pairwise(self, points: ArrayLike, n_jobs: int = 1, **joblib_kwargs: Any) -> Array:
        """Return the symmetric matrix of distances.

        Parameters
        ----------
        points : array-like of shape (n_points, *point_shape)
            Points of the space.
        n_jobs : int
            Ignored: all cores are used. It is there for geomstats' callers.
        **joblib_kwargs : dict
            Ignored, for the same reason.

        Returns
        -------
        ndarray of shape (n_points, n_points)
            The distances. They are exactly symmetric, with zeros on the diagonal.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or there are more than 32,768 points.
        """
        given = self._stack.read(points, "points")
        if given.array.ndim != 4:
            raise ValueError(f"points must be a stack, but has shape {given.array.shape}.")
        return self._measure("dist_pairwise", points=given)

    @uses_weights
    @takes_tensors_without_gradient
    def diameter(self, points: ArrayLike) -> float:
        """Return the largest distance among points.

        Parameters
        ----------
        points : array-like of shape (n_points, *point_shape)
            At least one point of the space.

        Returns
        -------
        float
            The distance between the two that are farthest apart.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return float(self.dist_pairwise(points).max())

    @uses_weights
    @takes_tensors_without_gradient
    def closest_neighbor_index(self, point: ArrayLike, neighbors: ArrayLike) -> Array:
        """Return the index in ``neighbors`` that is closest to each point.

        Parameters
        ----------
        point : array-like of shape (..., *point_shape)
            The points whose neighbours are sought.
        neighbors : array-like of shape (n_neighbors, *point_shape)
            At least one point to choose from.

        Returns
        -------
        ndarray of int, shape (...)
            Indices into ``neighbors``.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        given = self._stack.read(point, "point"), self._stack.read(neighbors, "neighbors")
        return np.argmin(self.dist_matrix(*given), axis=-1)

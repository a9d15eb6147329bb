"""The lengths of tangent vectors at autoregressive models."""

from __future__ import annotations

from typing import Any

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry.autoregressive.distances import AutoregressiveDistances
from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    as_numbers,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
from siegel_manifolds.inputs.tensors import uses_weights
from siegel_manifolds.linalg.matrices import root

_POINT_ARGUMENTS = ("point", "base_point", "initial_point", "end_point")


def per_sample(values: Array) -> Array:
    """Give one number for each sample the three axes of a point."""
    return anp.reshape(values, (*anp.shape(values), 1, 1, 1))


@signal_text
class AutoregressiveNorms(AutoregressiveDistances):
    """The part of `AutoregressiveMetric` that measures tangent vectors."""

    def _each(self, method: str, **arguments: ArrayLike | None) -> list[Any]:
        """Call a method of every factor's metric, on arguments that broadcast."""
        stack = self._stack
        given = stack.read_all(arguments)
        parts = stack.each(**given)
        points = [
            x for key, x in given.items() if x is not None and key.startswith(_POINT_ARGUMENTS)
        ]
        with stack.checking(*points):
            return [getattr(space.metric, method)(*values) for space, *values in parts]

    def _weighted(self, method: str, **arguments: ArrayLike | None) -> Array:
        return anp.dot(anp.stack(self._each(method, **arguments), axis=-1), self.weights)

    @uses_weights
    @takes_tensors
    def inner_product(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Return the real inner product of tangent vectors.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., *point_shape)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each pair of vectors.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        vectors = {"tangent_vec_a": tangent_vec_a, "tangent_vec_b": tangent_vec_b}
        return self._weighted("inner_product", **vectors, base_point=base_point)

    @uses_weights
    @takes_tensors
    def squared_norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the squared lengths of tangent vectors.

        Parameters
        ----------
        vector : array-like of shape (..., *point_shape)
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
        return self._weighted("squared_norm", vector=vector, base_point=base_point)

    @uses_weights
    @takes_tensors
    def norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the lengths of tangent vectors.

        Parameters
        ----------
        vector : array-like of shape (..., *point_shape)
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
        return root(self.squared_norm(vector, base_point))

    @uses_weights
    @takes_tensors
    def normalize(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Scale tangent vectors to length 1; zero stays zero.

        Parameters
        ----------
        vector : array-like of shape (..., *point_shape)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (..., *point_shape)
            The vectors, each divided by its `norm`.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        length = per_sample(self.norm(vector, base_point))
        return self._stack.read(vector, "vector").array / (length + (length == 0))

    @uses_weights
    @takes_tensors_without_gradient
    def random_unit_tangent_vec(
        self, base_point: ArrayLike | None = None, n_vectors: int = 1
    ) -> Array:
        """Draw tangent vectors of length 1, in isotropic directions.

        Parameters
        ----------
        base_point : array-like of shape (..., *point_shape), optional
            Points of the space; by default its origin. Each gets one vector.
        n_vectors : int
            The number of vectors at a single base point.

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors, from the generator that geomstats' ``random.seed`` sets.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        vectors = as_numbers(self._space.random_tangent_vec(base_point, n_vectors), "vectors")
        units = self.normalize(vectors / np.sqrt(self.weights)[:, None, None], base_point)
        return to_backend(units) if base_point is None else units

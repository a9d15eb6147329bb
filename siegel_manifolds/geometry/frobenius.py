"""Real or complex matrices with the Euclidean distance: the baseline geometry."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_matrices import ComplexMatrices, ComplexMatricesMetric

from siegel_manifolds.geometry import sampling
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    as_numbers,
    in_double,
    read,
    require_finite,
    takes_a_gradient,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
from siegel_manifolds.inputs.tensors import read_gradient
from siegel_manifolds.linalg.matrices import real_inner, root


def _read(value: ArrayLike | None, name: str) -> Array:
    given = read(value, name)
    return require_finite(in_double(given, given.array.dtype.kind != "c"))


def _repeated(vectors: Array, *others: ArrayLike | None) -> Array:
    shapes = [as_numbers(other, "point").shape for other in others if other is not None]
    return vectors * np.ones(np.broadcast_shapes(*shapes))


class FrobeniusMetric(ComplexMatricesMetric):
    """geomstats' flat metric, with a real inner product."""

    has_nonpositive_curvature = True

    @staticmethod
    @takes_tensors
    def inner_product(
        tangent_vec_a: ArrayLike, tangent_vec_b: ArrayLike, base_point: ArrayLike | None = None
    ) -> Array:
        """Return ``Re tr(a b^H)``."""
        a = _read(tangent_vec_a, "tangent_vec_a")
        b = _read(tangent_vec_b, "tangent_vec_b")
        return real_inner(_repeated(a, base_point), b)

    @takes_tensors
    def norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the Frobenius norm."""
        vectors = _repeated(_read(vector, "vector"), base_point)
        return root(real_inner(vectors, vectors))

    @takes_tensors
    def exp(self, tangent_vec: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the sum."""
        return _read(base_point, "base_point") + _read(tangent_vec, "tangent_vec")

    @takes_tensors
    def log(self, point: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the difference."""
        return _read(point, "point") - _read(base_point, "base_point")

    @takes_tensors
    def squared_dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the sum of the squared moduli of the entries' differences."""
        step = _read(point_b, "point_b") - _read(point_a, "point_a")
        return real_inner(step, step)

    @takes_tensors
    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the Frobenius norm of the difference."""
        return root(self.squared_dist(point_a, point_b))

    @takes_tensors
    def geodesic(
        self,
        initial_point: ArrayLike,
        end_point: ArrayLike | None = None,
        initial_tangent_vec: ArrayLike | None = None,
    ) -> Callable[[ArrayLike], Array]:
        """Return a straight line, as a function from times to shape (..., n_times, m, n)."""
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("Give exactly one of end_point and initial_tangent_vec.")
        start = _read(initial_point, "initial_point")
        if end_point is not None:
            initial_tangent_vec = self.log(_read(end_point, "end_point"), start)
        step = _read(initial_tangent_vec, "initial_tangent_vec")
        # Copies, so that the line stays where it is if the caller's arrays change.
        start, step = (_repeated(matrices)[..., None, :, :] for matrices in (start, step))
        return takes_tensors(
            lambda t: self.exp(anp.reshape(as_numbers(t, "t"), (-1, 1, 1)) * step, start)
        )

    @takes_tensors
    def parallel_transport(
        self,
        tangent_vec: ArrayLike,
        base_point: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        end_point: ArrayLike | None = None,
    ) -> Array:
        """Return the vectors as they are, one for each path."""
        return _repeated(_read(tangent_vec, "tangent_vec"), base_point, direction, end_point)

    @takes_a_gradient
    @takes_tensors_without_gradient
    def riemannian_gradient(
        self, gradient: ArrayLike, base_point: ArrayLike, *, convention: str | None = None
    ) -> Array:
        """Return the Euclidean gradient. ``convention`` is as in `SiegelRiemannianMetric`."""
        return _repeated(_read(read_gradient(gradient, convention), "gradient"), base_point)


class FrobeniusMatrices(ComplexMatrices):
    """All m x n matrices. Real points stay real."""

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric."""
        return FrobeniusMetric

    @property
    def origin(self) -> Array:
        """The zero matrix."""
        return to_backend(np.zeros(self.shape, complex))

    @takes_tensors_without_gradient
    def belongs(self, point: ArrayLike, atol: Any = None) -> Array:
        """Tell which samples are finite matrices of the right shape."""
        array = as_numbers(point, "point")
        if array.shape[-2:] != self.shape:
            return np.zeros(array.shape[:-2], bool)
        return np.all(np.isfinite(array), axis=(-2, -1))

    @takes_tensors_without_gradient
    def is_tangent(
        self, vector: ArrayLike, base_point: ArrayLike | None = None, atol: Any = None
    ) -> Array:
        """Tell which vectors are finite matrices of the right shape."""
        bases = () if base_point is None else as_numbers(base_point, "base_point").shape[:-2]
        return self.belongs(read(vector, "vector")) & np.ones(bases, bool)

    @takes_tensors
    def to_tangent(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the vectors as they are, one for each base point."""
        return _repeated(_read(vector, "vector"), base_point)

    @takes_tensors
    def projection(self, point: ArrayLike) -> Array:
        """Return a copy."""
        return _repeated(_read(point, "point"))

    def random_point(
        self, n_samples: int = 1, bound: float = 1.0, *, random_state: sampling.RandomState = None
    ) -> Array:
        """Draw real and imaginary parts uniformly from ``-bound / 2`` to ``bound / 2``."""
        if random_state is None:
            return super().random_point(n_samples, bound)
        size = (2, *sampling.sample_shape(n_samples), *self.shape)
        real, imaginary = bound * sampling.generator(random_state).uniform(-0.5, 0.5, size)
        return to_backend(real + 1j * imaginary)

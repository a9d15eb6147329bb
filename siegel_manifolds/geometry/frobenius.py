"""Real or complex matrices with the Euclidean distance: the baseline geometry."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.complex_matrices import ComplexMatrices, ComplexMatricesMetric

from siegel_manifolds.inputs import (
    Array,
    as_numbers,
    detach,
    finite_fault,
    raise_first,
)
from siegel_manifolds.linalg.matrices import real_inner, root


class FrobeniusMetric(ComplexMatricesMetric):
    """geomstats' flat metric, with a real inner product."""

    has_nonpositive_curvature = True

    @staticmethod
    def inner_product(
        tangent_vec_a: Array, tangent_vec_b: Array, base_point: Array = None
    ) -> Array:
        """Return ``Re tr(a b^H)``."""
        return real_inner(tangent_vec_a, tangent_vec_b)

    def squared_dist(self, point_a: Array, point_b: Array) -> Array:
        """Return the sum of the squared moduli of the entries' differences."""
        for name, point in (("point_a", point_a), ("point_b", point_b)):
            raise_first([finite_fault(as_numbers(detach(point), name))], name)
        step = anp.subtract(anp.multiply(point_b, np.float64(1)), point_a)
        return real_inner(step, step)

    def dist(self, point_a: Array, point_b: Array) -> Array:
        """Return the Frobenius norm of the difference."""
        return root(self.squared_dist(point_a, point_b))


class FrobeniusMatrices(ComplexMatrices):
    """All m x n matrices. Real points stay real."""

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric."""
        return FrobeniusMetric

    def belongs(self, point: Array, atol: Any = None) -> Array:
        """Tell which samples are finite matrices of the right shape."""
        if np.shape(point)[-2:] != self.shape:
            return np.zeros(np.shape(point)[:-2], bool)
        return np.isfinite(point).all(axis=(-2, -1))

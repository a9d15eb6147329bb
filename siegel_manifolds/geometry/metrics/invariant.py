"""Metrics that are a norm of the vector-valued distance."""

import abc
import math
from typing import Any

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.geometry.charts import KleinChart, PoincareChart, UpperChart
from siegel_manifolds.geometry.frames import Frame, Path, length_from_sinh
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    is_traced,
    takes_tensors,
)
from siegel_manifolds.kernels import pairs
from siegel_manifolds.linalg.singular import singular_values

_SHORTEST_SINH = 1e-140
"""Below this, the Gram matrix in a kernel nears underflow."""

_SHORTEST_KLEIN_SINH = 1e-2
"""Kernels subtract Klein points after mapping them, which costs close pairs digits."""


class InvariantMetric(ChartMetric):
    """A metric that every symplectic motion preserves, in any of the models."""

    @abc.abstractmethod
    def _gauge(self, lengths: Array) -> Array:
        """Reduce descending non-negative values, on the last axis, to their norm."""

    @abc.abstractmethod
    def _gauge_of_kernel(self, sinh: np.ndarray) -> np.ndarray:
        """Reduce a kernel's ``sinh(v / 2)``, or return NaN if that would lose digits.

        They come from a Gram matrix: each square is off by eps times the largest.
        """

    @takes_tensors
    def vector_valued_dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the n lengths that classify a pair up to motions, in descending order."""
        start, end = self._frames(point_a=point_a, point_b=point_b)
        return start.lengths_to(end)

    def _dist(self, start: Frame, end: Frame) -> Array:
        return self._gauge(start.lengths_to(end))

    def _for_kernel(self, points: Input) -> Input:
        return self._chart.for_kernel(points)

    def _kernel_dist(self, a: pairs.Operand, b: pairs.Operand) -> np.ndarray:
        chart = self._chart
        if chart.hermitian:
            return np.full(len(a[1]), np.nan)
        sinh = kernels.STEP_SINGULAR_VALUES(
            a, b, chart.n, upper=chart.upper, symmetric=chart.symmetric
        )
        distances = self._gauge_of_kernel(sinh)
        largest = sinh[:, 0]
        if isinstance(chart, KleinChart):
            distances[largest < _SHORTEST_KLEIN_SINH] = np.nan
        else:
            distances[(largest < _SHORTEST_SINH) & (largest > 0)] = np.nan
        return distances

    def _norm(self, vector: Array, base: Frame) -> Array:
        return self._gauge(singular_values(base.whiten(vector)))


class RiemannianGeodesics(InvariantMetric):
    """An invariant metric that follows the geodesics of the Riemannian one."""

    def _exp(self, vector: Array, base: Frame) -> Array:
        return base.exp(base.whiten(vector))

    def _log(self, end: Frame, base: Frame) -> Array:
        return base.unwhiten(base.log(end))

    def _path(self, start: Frame, end: Frame) -> Path:
        return start.path_to(end, straight=False)

    @takes_tensors
    def exp(self, tangent_vec: ArrayLike, base_point: ArrayLike) -> Array:
        """Return where the geodesic with this velocity is at time 1.

        Raises
        ------
        ValueError
            If float64 cannot tell the result from the boundary.
        """
        vector = self._chart.read(tangent_vec, "tangent_vec")
        return self._batched(kernels.EXPONENTIAL, super().exp, vector, base_point)

    @takes_tensors
    def log(self, point: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the velocity of the geodesic that reaches ``point`` at time 1."""
        end = self._chart.read(point, "point")
        return self._batched(kernels.LOGARITHM, super().log, end, base_point)

    def _batched(
        self, kernel: kernels.Kernel, careful: Any, argument: Input, base_point: ArrayLike
    ) -> Array:
        chart = self._chart
        base = self._read_base(base_point)
        shape = batch_shape(argument, base)
        if (
            type(chart) not in (UpperChart, PoincareChart)
            or is_traced(argument.array, base.array)
            or not math.prod(shape)
            or not kernels.pays_off(math.prod(shape), chart.n)
        ):
            return careful(argument, base)

        def fast(a: pairs.Operand, b: pairs.Operand) -> np.ndarray:
            out = kernel(a, b, chart.n**2, complex, upper=chart.upper, symmetric=chart.symmetric)
            return out.reshape(-1, chart.n, chart.n)

        function = pairs.PairFunction(
            lambda a, b: careful(b, a), fast, lambda: careful(argument, base)
        )
        pairing = pairs.broadcast_pairs(base.array.shape[:-2], argument.array.shape[:-2])
        out = np.empty((pairing.size, chart.n, chart.n), complex)
        return function.broadcast(base, argument, pairing, out).reshape(*shape, chart.n, chart.n)


class LargestLength(InvariantMetric):
    """The metric of the largest length, which a Gram matrix gives to full precision."""

    _cone_program = "thompson"

    def _gauge(self, lengths: Array) -> Array:
        return lengths[..., 0][()]

    def _gauge_of_kernel(self, sinh: np.ndarray) -> np.ndarray:
        return length_from_sinh(sinh[:, 0])

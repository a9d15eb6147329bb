"""Metrics that are a norm of the vector-valued distance."""

import abc
from typing import ClassVar

import numpy as np

from siegel_manifolds.geometry.charts import KleinChart
from siegel_manifolds.geometry.frames import Frame, Path, length_from_sinh
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    takes_tensors,
)
from siegel_manifolds.kernels import Operand, calls, pairs
from siegel_manifolds.linalg.singular import singular_values


class InvariantMetric(ChartMetric):
    """A metric that every symplectic motion preserves, in any of the models."""

    _straight: ClassVar[bool] = False
    """Whether its geodesics are straight at the origin, rather than the Riemannian ones."""

    @abc.abstractmethod
    def _gauge_weights(self) -> Array:
        """Return the positive weights of a gauge that is a sum, and none for the 2-norm."""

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
        chart = self._chart

        def fast(a: Operand, b: Operand, out: Array) -> None:
            calls.exact_sinh(chart.model, a, b, out)
            out[:] = length_from_sinh(out)

        return self._batched(
            lambda a, b: chart.frame(a).lengths_to(chart.frame(b)),
            fast,
            chart.read(point_a, "point_a"),
            chart.read(point_b, "point_b"),
            shape=(chart.n,),
            dtype=float,
        )

    def _dist(self, start: Frame, end: Frame) -> Array:
        return self._gauge(start.lengths_to(end))

    def _path(self, start: Frame, end: Frame) -> Path:
        return start.path_to(end, self._straight)

    def _for_kernel(self, points: Input) -> Input:
        if not isinstance(self._chart, KleinChart):
            return points

        def fast(klein: Operand, out: Array) -> None:
            calls.poincare_images(self._chart.model, klein, out)

        # A point that the kernel gives up on stays NaN, and so do its distances.
        images = pairs.batched(lambda hard: np.full(hard.array.shape, np.nan), fast, [points])
        return Input(images, points.name)

    def _kernel_dist(self, a: Operand, b: Operand, out: Array) -> None:
        out[:] = self._gauge_of_kernel(calls.gram_sinh(self._chart.model, a, b))

    def _kernel_gradients(self, a: Operand, b: Operand, *outs: Array) -> None:
        calls.distance_gradients(self._chart.model, self._gauge_weights(), a, b, *outs)

    def _kernel_exp(self, base: Operand, vector: Operand, out: Array) -> None:
        calls.exponential(self._chart.model, self._straight, base, vector, out)

    def _kernel_log(self, base: Operand, end: Operand, out: Array) -> None:
        calls.logarithm(self._chart.model, self._straight, False, base, end, out)

    def _kernel_cuts(self, times: Array, start: Operand, end: Operand, out: Array) -> None:
        calls.cuts(self._chart.model, self._straight, times, start, end, out)

    def _norm(self, vector: Array, base: Frame) -> Array:
        return self._gauge(singular_values(base.whiten(vector)))


class RiemannianGeodesics(InvariantMetric):
    """An invariant metric that follows the geodesics of the Riemannian one."""

    def _exp(self, vector: Array, base: Frame) -> Array:
        return base.exp(base.whiten(vector))

    def _log(self, end: Frame, base: Frame) -> Array:
        return base.unwhiten(base.log(end))


class LargestLength(InvariantMetric):
    """The metric of the largest length, which a Gram matrix gives to full precision."""

    _cone_program = "thompson"

    def _gauge_weights(self) -> Array:
        return np.ones(1)

    def _gauge(self, lengths: Array) -> Array:
        return lengths[..., 0][()]

    def _gauge_of_kernel(self, sinh: np.ndarray) -> np.ndarray:
        return length_from_sinh(sinh[:, 0])

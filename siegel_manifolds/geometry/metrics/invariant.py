"""Metrics that are a norm of the vector-valued distance."""

from __future__ import annotations

import abc
from typing import ClassVar

import numpy as np
from autograd import elementwise_grad

from siegel_manifolds.geometry.charts import KleinChart, Operand
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.frames import Frame, Path, length_from_sinh
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.metrics.cones import InvariantCone
from siegel_manifolds.inputs import Array, ArrayLike, Input, batch_shape, takes_tensors
from siegel_manifolds.linalg.matrices import ratio
from siegel_manifolds.linalg.singular import singular_values

_LARGEST_AMPLIFICATION = 500.0
"""The root of a small eigenvalue may amplify a Gram matrix's rounding this much.

That leaves 13 digits.
"""


@geometry_text()
class InvariantMetric(ChartMetric):
    """A metric that every symplectic motion preserves, in any of the models.

    A subclass needs only `_gauge`. It follows the Riemannian geodesics, which are shortest
    for every such norm. The other hooks make it faster, or its embeddings better.
    """

    _straight: ClassVar[bool] = False
    """Whether its geodesics are straight at the origin, rather than the Riemannian ones."""

    @abc.abstractmethod
    def _gauge(self, lengths: Array) -> Array:
        """Return a symmetric norm of descending lengths, on the last axis, in autograd's NumPy."""

    def _slopes(self, lengths: Array, softness: float) -> Array:
        """Differentiate `_gauge` at lengths in any order.

        A positive ``softness`` asks to round the norm's corners, over that share of its length.
        """
        order = np.argsort(-lengths, axis=-1)
        descending = np.maximum(np.take_along_axis(lengths, order, -1), 1e-30)
        return np.take_along_axis(elementwise_grad(self._gauge)(descending), order.argsort(-1), -1)

    def _fixed_slopes(self) -> Array | None:
        """Return, for the kernel of gradients, the positive slopes of a gauge that is a sum.

        No entries stand for slopes in proportion to the lengths, and None leaves it to autograd.
        """
        return None

    @property
    def _n_lengths(self) -> int:
        """How many of the largest lengths the gauge depends on."""
        slopes = self._fixed_slopes()
        if slopes is None or len(slopes) == 0:
            return self._chart.n
        return len(slopes)

    def _gram_suffices(self, sinh: Array) -> Array | bool:
        """Tell where ``sinh(v / 2)`` may have each square off by eps times the largest."""
        largest = sinh[:, 0]
        smallest = sinh[:, -1]
        room = length_from_sinh(largest) * smallest * np.hypot(1, smallest)
        return largest**2 <= _LARGEST_AMPLIFICATION * room

    @takes_tensors
    def vector_valued_dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        r"""Return the n lengths that classify a pair of points up to motions.

        Every invariant distance is a norm of them. With $\sigma_i$ for singular values,

        $$v_i = 2 \operatorname{arsinh} \sigma_i(Y_1^{-1/2} (Z_2 - Z_1) Y_2^{-1/2} / 2)$$

        in the upper space, where $Z = X + iY$. In the Poincaré disk,

        $$v_i = 2 \operatorname{arsinh} \sigma_i(L_1^{-1} (W_2 - W_1) R_2^{-1}),$$

        where $L = (I - W W^H)^{1/2}$ and $R = (I - W^H W)^{1/2}$. They are the logarithms in
        equation (55) of [1]_, in a form that keeps its digits for close and for far points.

        Parameters
        ----------
        %(two_points)s

        Returns
        -------
        ndarray of shape (..., n)
            The lengths, in descending order.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        chart = self._chart

        def in_numpy(a: Input, b: Input) -> Array:
            return chart.frame(a).lengths_to(chart.frame(b))

        def in_kernel(a: Operand, b: Operand, out: Array) -> None:
            chart.kernels.exact_sinh(a, b, out)
            out[:] = length_from_sinh(out)

        a = chart.read(point_a, "point_a")
        b = chart.read(point_b, "point_b")
        batch_shape(a, b)
        return chart.operation(in_numpy, in_kernel, [(chart.n,)]).evaluate(a, b)

    def _dist(self, start: Frame, end: Frame) -> Array:
        return self._gauge(start.lengths_to(end))

    def _path(self, start: Frame, end: Frame) -> Path:
        return start.path_to(end, self._straight)

    def _for_kernel(self, points: Input) -> Input:
        if not isinstance(self._chart, KleinChart):
            return points
        # A point that the kernel gives up on stays NaN, and so do its distances.
        images = self._chart.operation(None, self._chart.kernels.poincare_images)
        return Input(images.evaluate(points), points.name)

    def _kernel_dist(self, a: Operand, b: Operand, out: Array) -> None:
        sinh = self._chart.kernels.gram_sinh(a, b)[:, : self._n_lengths]
        out[:] = self._gauge(length_from_sinh(sinh))
        out[np.logical_not(self._gram_suffices(sinh))] = np.nan

    def _kernel_gradients(self, a: Operand, b: Operand, *outs: Array) -> None:
        if (slopes := self._fixed_slopes()) is None:
            outs[0][:] = np.nan
        else:
            self._chart.kernels.distance_gradients(slopes, a, b, *outs)

    def _kernel_exp(self, base: Operand, vector: Operand, out: Array) -> None:
        self._chart.kernels.exponential(self._straight, base, vector, out)

    def _kernel_log(self, base: Operand, end: Operand, out: Array) -> None:
        self._chart.kernels.logarithm(self._straight, base, end, out)

    def _kernel_cuts(self, times: Array, start: Operand, end: Operand, out: Array) -> None:
        self._chart.kernels.cuts(self._straight, times, start, end, out)

    def _norm(self, vector: Array, base: Frame) -> Array:
        return self._gauge(singular_values(base.whiten(vector)))

    def _exp(self, vector: Array, base: Frame) -> Array:
        return base.exp(base.whiten(vector))

    def _log(self, end: Frame, base: Frame) -> Array:
        return base.unwhiten(base.log(end))


def slopes_of_maximum(lengths: Array, softness: float) -> Array:
    """Differentiate the largest length, softened to the p-norm with ``p = 1 / softness``."""
    power = 1 / max(softness, 1e-12)
    shares = np.maximum(ratio(lengths, lengths.max(axis=-1, keepdims=True)), 1e-100)
    slopes = np.exp(np.maximum((power - 1) * np.log(shares), -200))
    total = np.maximum((slopes * shares).sum(axis=-1, keepdims=True), 1)
    return slopes * total ** (1 / power - 1)


class LargestLength(InvariantMetric):
    """The metric of the largest length, which a Gram matrix gives to full precision."""

    _cone = InvariantCone
    _slopes = staticmethod(slopes_of_maximum)  # type: ignore[assignment]

    def _gauge(self, lengths: Array) -> Array:
        return lengths[..., 0][()]

    def _fixed_slopes(self) -> Array:
        return np.ones(1)

    def _gram_suffices(self, sinh: Array) -> bool:
        return True

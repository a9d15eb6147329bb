"""The distances of a metric on a chart: input checks, batches, and gradients."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from geomstats.geometry.riemannian_metric import RiemannianMetric

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    broadcast_shapes,
    detach,
    is_traced,
    require_room,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.kernels import Operand, pairs
from siegel_manifolds.kernels.driver import Operation
from siegel_manifolds.kernels.gradients import traced_distances

_GRADIENT_COST = 5.0
"""NumPy's time for both gradients of a distance, relative to the distance."""


@geometry_text()
class ChartDistances(RiemannianMetric):
    """The part of `ChartMetric` that measures between points."""

    def __init__(self, space: Any) -> None:
        self._chart_of(space)
        super().__init__(space)

    @functools.cached_property
    def _chart(self) -> Chart:
        return self._chart_of(self._space)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_chart"}

    def _chart_of(self, space: Any) -> Chart:
        if not isinstance(getattr(space, "_chart", None), Chart):
            raise TypeError(
                f"{type(self).__name__} needs a SiegelUpperSpace, SiegelPoincareDisk or "
                f"SiegelKleinDisk; got {type(space).__name__}."
            )
        return space._chart

    @abc.abstractmethod
    def _dist(self, start: Any, end: Any) -> Array:
        """Measure between frames."""

    @abc.abstractmethod
    def _kernel_dist(self, a: Operand, b: Operand, out: Array) -> None:
        """Measure with a kernel, leaving NaN where `_dist` must."""

    @abc.abstractmethod
    def _kernel_gradients(self, a: Operand, b: Operand, *outs: Array) -> None:
        """Find the distances and the gradients at both ends, or leave NaN."""

    def _for_kernel(self, points: Input) -> Input:
        """Return the points as `_kernel_dist` reads them."""
        return points

    @property
    def _has_kernels(self) -> bool:
        return True

    def _frames(self, **points: ArrayLike) -> list[Any]:
        """Check named points that must broadcast together."""
        inputs = [self._chart.read(value, name) for name, value in points.items()]
        batch_shape(*inputs)
        return [self._chart.frame(argument) for argument in inputs]

    def _check(self, *arguments: Input) -> None:
        for argument in arguments:
            self._chart.check(argument)

    def _numpy_dist(self, a: Input, b: Input) -> Array:
        return self._dist(self._chart.frame(a), self._chart.frame(b))

    def _numpy_gradients(self, a: Input, b: Input) -> tuple[Array, Array, Array]:
        def measure(ends: Array) -> Array:
            return self._numpy_dist(a._replace(array=ends[0]), b._replace(array=ends[1]))

        pullback, distances = make_vjp(measure)(np.array(np.broadcast_arrays(a.array, b.array)))
        gradient_a, gradient_b = pullback(np.ones(len(distances))).conj()
        return distances, gradient_a, gradient_b

    def _distance(self) -> Operation:
        kernel = self._kernel_dist if self._has_kernels else None
        return self._chart.operation(self._numpy_dist, kernel, [()], 1.0, self._for_kernel)

    def _gradients(self) -> Operation:
        kernel = self._kernel_gradients if self._has_kernels else None
        matrix = self._chart.n, self._chart.n
        shapes = [(), matrix, matrix]
        return self._chart.operation(self._numpy_gradients, kernel, shapes, _GRADIENT_COST)

    def _traced_distances(self, a: Input, b: Input, pairing: pairs.Pairing) -> Array:
        ends = [end._replace(array=detach(end.array)) for end in (a, b)]
        check = functools.partial(self._check, *ends)
        measure = functools.partial(self._distance().evaluate, *ends, check=check)
        differentiate = functools.partial(self._gradients().evaluate, *ends, check=check)
        return traced_distances(a.array, b.array, pairing, measure, differentiate)

    def _measure(self, a: Input, b: Input, batch_a: tuple[int, ...]) -> Array:
        """Measure ``a``, seen with the batch shape ``batch_a``, against ``b``."""
        n = self._chart.n
        batch_b = b.array.shape[:-2]
        shape = broadcast_shapes(batch_a, batch_b)
        require_room(shape)
        if is_traced(a.array, b.array) and math.prod(shape):
            return self._traced_distances(a, b, pairs.broadcast_pairs(batch_a, batch_b))[()]
        ends = [a, b]
        if batch_a != a.array.shape[:-2]:
            ends[0] = a._replace(array=a.array.reshape((*batch_a, n, n)))
        if b.array.size == n * n < a.array.size:  # Kernels factor their first operand only once.
            ends.reverse()
        return self._distance().evaluate(*ends, check=functools.partial(self._check, a, b))

    def _measure_among(self, stack: Input, consume: Callable[[pairs.Rows, Array], None]) -> None:
        """Pass the rows and the distances of all distinct pairs on, a few at a time."""
        pairing = pairs.distinct_pairs(len(stack.array))
        check = functools.partial(self._check, stack)
        self._distance().evaluate(stack, stack, pairing=pairing, check=check, consume=consume)

    @takes_tensors
    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the distances between points.

        The formula is in the docstring of the metric's class. For all pairs, use `dist_matrix`.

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

        Examples
        --------
        >>> from siegel_manifolds import SiegelUpperSpace
        >>> SiegelUpperSpace(1).metric.dist([[1j]], [[[2j]], [[4j]]]).round(4)
        array([0.6931, 1.3863])
        """
        a = self._chart.read(point_a, "point_a")
        b = self._chart.read(point_b, "point_b")
        batch_shape(a, b)
        return self._measure(a, b, a.array.shape[:-2])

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

    @takes_tensors
    def dist_matrix(self, points_a: ArrayLike, points_b: ArrayLike) -> Array:
        """Return the distance of every pair from two stacks of points.

        Parameters
        ----------
        points_a : array-like of shape (n_a, n, n)
            Points of the space, one for each row.
        points_b : array-like of shape (n_b, n, n)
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
        a = self._chart.read(points_a, "points_a")
        b = self._chart.read(points_b, "points_b")
        return self._measure(a, b, a.array.shape[:-2] + (1,) * (b.array.ndim - 2))

    def _read_stack(self, points: ArrayLike, name: str, at_least: int = 0) -> Input:
        stack = self._chart.read(points, name)
        if stack.array.ndim != 3 or len(stack.array) < at_least:
            raise ValueError(
                f"{name} must have shape (n_points, n, n) with n_points >= {at_least}, "
                f"but has shape {stack.array.shape}."
            )
        if len(stack.array) == 1:  # It takes part in no distinct pair.
            self._chart.check(stack)
        return stack

    @takes_tensors
    def dist_pairwise(self, points: ArrayLike, n_jobs: int = 1, **joblib_kwargs: Any) -> Array:
        """Return the distance of every pair from one stack of points.

        Parameters
        ----------
        points : array-like of shape (n_points, n, n)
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
        stack = self._read_stack(points, "points")
        count = len(stack.array)
        require_room((count, count))
        if is_traced(stack.array):
            if count < 2:
                return self._measure(stack, stack, (count, 1))
            distances = self._traced_distances(stack, stack, pairs.distinct_pairs(count))
            places = np.zeros((count, count), np.intp)
            places[np.tril_indices(count, -1)] = np.arange(1, len(distances) + 1)
            return anp.concatenate([np.zeros(1), distances])[places + places.T]
        out = np.zeros((count, count))

        def store(rows: pairs.Rows, distances: Array) -> None:
            later, earlier = rows
            out[later, earlier] = distances
            out[earlier, later] = distances

        self._measure_among(stack, store)
        return out

    @takes_tensors_without_gradient
    def diameter(self, points: ArrayLike) -> float:
        """Return the largest distance among points, without holding all the distances.

        Parameters
        ----------
        points : array-like of shape (n_points, n, n)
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
        stack = self._read_stack(points, "points", 1)
        largest = [0.0]
        self._measure_among(stack, lambda rows, distances: largest.append(distances.max()))
        return max(largest)

    @takes_tensors_without_gradient
    def closest_neighbor_index(self, point: ArrayLike, neighbors: ArrayLike) -> Array:
        """Return the index of the neighbour that is closest to each point.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            The points whose neighbours are sought.
        neighbors : array-like of shape (n_neighbors, n, n)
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
        a = self._chart.read(point, "point")
        b = self._read_stack(neighbors, "neighbors", 1)
        return np.argmin(self._measure(a, b, (*a.array.shape[:-2], 1)), axis=-1)

"""Any metric, through geomstats' public methods. They check nothing, so neither does this."""

import contextlib
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Logarithms,
    Motion,
    Mover,
    NormalCoordinates,
)
from siegel_manifolds.geometry.descriptions.point_formats import PointFormat
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.foreign import LogarithmLayout
from siegel_manifolds.geometry.protocols import call, is_library_class
from siegel_manifolds.inputs import Array, spans, to_backend
from siegel_manifolds.linalg.matrices import from_real_vectors, to_real_vectors


def singular_basis(vectors: Array) -> Array:
    """Return orthonormal rows with the same span. Where values repeat, LAPACK chooses them."""
    _, weights, rows = np.linalg.svd(vectors)
    return rows[weights > 1e-10 * weights[0]]


def _ordered_basis(vectors: Array) -> Array:
    """Orthonormalise the axes' projections on that span in turn, alike on every machine."""
    span = singular_basis(vectors)
    found = np.zeros((len(span),) * 2)
    count = 0
    for axis in span.T:
        rest = axis - (found[:count] @ axis) @ found[:count]
        # The squares that are passed over add up to less than one missing direction would.
        if rest @ rest > 1 / (np.e * span.shape[1]):
            found[count] = rest / np.linalg.norm(rest)
            count += 1
    return found @ span


def _beside_sets(stack: Array, count: int) -> Array:
    """Repeat each point for its set. One alone needs no metric that takes many base points."""
    return stack[0] if len(stack) == 1 else np.repeat(stack, count, axis=0)


class ByMethods(Description):
    """A metric of which we know only its methods."""

    def __init__(self, space: Any, metric: Any, point_format: PointFormat) -> None:
        super().__init__(type(metric).__name__, point_format)
        self.space = space
        self.metric = metric
        self._tangent_basis = _ordered_basis

    def use_singular_bases(self) -> None:
        self._tangent_basis = singular_basis

    def dist(self, a: Array, b: Array) -> Array:
        a = self.point_format.clean(a)
        b = self.point_format.clean(b)
        with np.errstate(invalid="ignore"):
            values = np.real(call(self.metric.dist, a, b)).reshape(-1)
        if len(values) != len(b):
            raise TypeError(
                f"{self.name}.dist must return one distance per point of a batch; it "
                f"returned {len(values)} for {len(b)}."
            )
        # Some of geomstats' metrics put a point 1e-8 from itself, or NaN.
        values = np.where((a == b).reshape(len(b), -1).all(axis=1), 0.0, values)
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.name}.dist returned {values[~np.isfinite(values)][0]} for points of "
                "its space. They may be too ill-conditioned for it."
            )
        return values

    def mover(self, start: Array) -> Mover:
        def move(target: Array, share: float) -> Array:
            nonlocal start
            path = self.metric.geodesic(to_backend(start), to_backend(target))
            start = self._on_manifold(call(path, np.array([share])).reshape(self.shape))
            return start

        return move

    def movers(self, starts: Array) -> Mover:
        if len(starts) == 1:
            return super().movers(starts)

        def move(targets: Array, share: float) -> Array:
            nonlocal starts
            path = self.metric.geodesic(to_backend(starts), to_backend(targets))
            starts = self._all_on_manifold(call(path, np.array([share])))
            return starts

        return move

    def displaced(self, point: Array, offset: Array) -> Array:
        # The space may lack these methods, or be unable to project from so far.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
            moved = self._on_manifold(point + offset)
            if call(self.space.belongs, moved).all():
                return moved
        return point

    def _on_manifold(self, point: Array) -> Array:
        """Project a point that has drifted off the space, before the next step adds to that."""
        if self.point_format.real:
            point = point.real  # A matrix logarithm may come back complex.
        # A space need have neither method.
        with contextlib.suppress(AttributeError, NotImplementedError):
            if np.isfinite(point).all() and not call(self.space.belongs, point).all():
                return call(self.space.projection, point).reshape(self.shape)
        return point

    def _all_on_manifold(self, points: Array) -> Array:
        """Return a stack of what `_on_manifold` does, with one call if none has drifted."""
        stack = (points.real if self.point_format.real else points).reshape(-1, *self.shape)
        with contextlib.suppress(AttributeError, NotImplementedError):
            if len(stack) == 1 or not call(self.space.belongs, stack).all():
                return np.stack(list(map(self._on_manifold, stack)))
        return stack

    def _gram(self, vectors: Array, bases: Array) -> Array:
        """Return the inner products of a set of vectors at each base."""
        count = vectors.shape[1]
        products = np.empty((len(bases), count, count))
        rows, columns = np.triu_indices(count)
        if is_library_class(type(self.metric)):
            calls = spans(len(rows), bases.size)
        else:  # A user's metric may take only one vector as its first.
            calls = list(starmap(slice, pairwise(rows.searchsorted(np.arange(count + 1)))))
        for i, j in ((rows[span], columns[span]) for span in calls):
            left, right = (vectors[:, k].reshape(-1, *self.shape) for k in (i, j))
            if len(bases) == 1 and i[0] == i[-1]:
                left = left[0]
            found = call(self.metric.inner_product, left, right, _beside_sets(bases, len(i)))
            products[:, i, j] = products[:, j, i] = np.real(found).reshape(len(bases), -1)
        return products

    def _basis(self, base: Array) -> tuple[Array, Array]:
        """Return the matrices that take a tangent vector's entries to coordinates, and back."""
        size = base.size * (2 if np.iscomplexobj(base) else 1)
        spanning = call(self.space.to_tangent, from_real_vectors(np.eye(size), base), base)
        ambient = self._tangent_basis(to_real_vectors(spanning))
        root = np.linalg.cholesky(self._gram(from_real_vectors(ambient, base)[None], base[None])[0])
        return ambient.T @ root, np.linalg.solve(root, ambient)

    def coordinates(self, base: Array) -> NormalCoordinates:
        metric = self.metric
        forward, backward = self._basis(base)
        return NormalCoordinates(
            lambda points: to_real_vectors(call(metric.log, points, base)) @ forward,
            lambda vectors: call(metric.exp, from_real_vectors(vectors @ backward, base), base),
        )

    def logarithms(self, centers: Array, sets: Array) -> Logarithms:
        points = sets.reshape(-1, *self.shape)
        logs = call(self.metric.log, points, _beside_sets(centers, sets.shape[1]))
        logs = logs.reshape(sets.shape)

        def move(rows: Array, shares: Array) -> Array:
            steps = np.einsum("sk,sk...->s...", shares, logs[rows])
            ends = call(self.metric.exp, _beside_sets(steps, 1), _beside_sets(centers[rows], 1))
            return self._all_on_manifold(ends)

        return Logarithms(self._gram(logs, centers), move)

    def _transported(self, start: Array, end: Array) -> Motion:
        metric = self.metric
        direction = call(metric.log, end, start)

        def move(points: Array) -> Array:
            vectors = call(metric.log, points, start)
            transported = call(metric.parallel_transport, vectors, start, direction)
            return call(metric.exp, transported, end).reshape(points.shape)

        return move

    def require_translations(self, point: Array, stretches: bool) -> None:
        try:
            with np.errstate(all="ignore"):
                self._transported(point, point)(point[None])
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(
                "space must have a metric with exp, log and parallel_transport, but "
                f"{self.name} lacks one of them. Equip the space with a metric that has all three."
            ) from error
        except (ValueError, TypeError, IndexError) as error:
            raise TypeError(
                f"space must have a metric whose parallel_transport works, but that of {self.name} "
                f"fails on points of shape {self.shape}. If the space has a point_type, use "
                "point_type='matrix', and convert the points with matrix_from_rotation_vector."
            ) from error

    def layout(self) -> Layout:
        return LogarithmLayout(self.space, self.metric, self.point_format.real)

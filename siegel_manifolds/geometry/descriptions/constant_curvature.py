"""geomstats' flat, spherical and hyperbolic metrics: their methods, and what we know besides."""

import functools
from typing import Any

import numpy as np
from geomstats.geometry import poincare_ball
from geomstats.geometry.base import VectorSpace

from siegel_manifolds.geometry.descriptions.base import MovingCoordinates, NormalCoordinates, Volume
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods
from siegel_manifolds.geometry.descriptions.conditioning import ROUNDING, UNDERFLOW, arccosh_error
from siegel_manifolds.geometry.descriptions.point_formats import PointFormat
from siegel_manifolds.geometry.layouts import foreign
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.vectors import FlatLayout
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import from_real_vectors, to_real_vectors

_SHORTEST_STEP = 1e-7
"""geomstats' ``exp`` in the ball all but drops a vector whose Euclidean length is below 1e-8."""


class Flat(ByMethods):
    """The length of a difference, in a constant inner product."""

    def __init__(self, space: Any, metric: Any, point_format: PointFormat) -> None:
        super().__init__(space, metric, point_format)
        self.nonpositive_curvature = not metric.signature[1]

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        @functools.cache
        def basis(dtype: np.dtype) -> tuple[Array, Array]:
            return self._basis(np.zeros(self.shape, dtype))

        def encode(bases: Array, points: Array, owners: Array) -> Array:
            return to_real_vectors(points - bases[owners]) @ basis(bases.dtype)[0]

        def decode(bases: Array, vectors: Array) -> Array:
            return bases + from_real_vectors(vectors @ basis(bases.dtype)[1], bases[0])

        return MovingCoordinates(encode, decode)

    def volumes(self, base: Array) -> list[Volume]:
        if self.nonpositive_curvature and isinstance(self.space, VectorSpace):
            return [Volume(self.space.dim)]
        return super().volumes(base)  # A law would spill over the edge of a mere subset.

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return UNDERFLOW  # A difference keeps its digits, however far the points lie.


class Cartesian(Flat):
    """A flat metric in which the entries are orthonormal coordinates."""

    def layout(self) -> Layout:
        if self.space.dim != self.point_format.size:  # The entries are tied, as by symmetry.
            return super().layout()

        def decode(vectors: Array) -> Array:
            return vectors.reshape(-1, *self.shape)

        return FlatLayout(np.zeros(self.shape), to_real_vectors, decode, bounded=False)


class Sphere(ByMethods):
    """The arccos of an inner product."""

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return ROUNDING / np.maximum(np.abs(np.sin(lengths)), np.sqrt(ROUNDING / 2))


class Hyperboloid(ByMethods):
    """The arccosh of Minkowski's product."""

    nonpositive_curvature = True

    def layout(self) -> Layout:
        return foreign.hyperboloid(self.space)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        off_sheet = np.abs(1 + np.vecdot(stacks, stacks) - 2 * stacks[..., 0] ** 2).max(axis=1)
        blurs = ROUNDING * stacks[..., 0].max(axis=1) ** 2
        return arccosh_error(blurs, lengths) + off_sheet * (lengths + off_sheet / lengths)


class PoincareBall(ByMethods):
    """Hyperbolic space in the unit ball."""

    nonpositive_curvature = True

    def layout(self) -> Layout:
        return foreign.poincare_ball(self.space)

    def _conformal_factors(self, stack: Array) -> Array:
        return 2 / (1 - np.vecdot(stack, stack))

    def coordinates(self, base: Array) -> NormalCoordinates:
        """Take a very short step as a share of a longer one, so that a mean can converge."""
        encode, decode = super().coordinates(base)
        shortest = _SHORTEST_STEP * self._conformal_factors(base[None])[0]

        def decode_any(vectors: Array) -> Array:
            lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
            is_short = (lengths > 0) & (lengths < shortest)
            shares = np.where(is_short, lengths / shortest, 1.0)
            points = decode(vectors / shares)
            return np.where(is_short, base + shares * (points - base), points)

        return NormalCoordinates(encode, decode_any)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        stretches = self._conformal_factors(stacks)
        largest = stretches.max(axis=1)
        errors = arccosh_error(ROUNDING * stretches[:, 0] * largest / 4, lengths)
        is_clipped = largest >= 2 / poincare_ball.EPSILON  # geomstats clips such points' norms.
        return np.where(is_clipped, np.inf, errors)


class HalfSpace(PoincareBall):
    """Hyperbolic space above a plane. geomstats measures it in the ball."""

    def layout(self) -> Layout:
        return foreign.half_space(self.space)

    def _conformal_factors(self, stack: Array) -> Array:
        return 1 + (1 + np.vecdot(stack, stack)) / (2 * stack[..., -1])

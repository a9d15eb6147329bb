"""Metrics that are Euclidean in some coordinates."""

import numpy as np

from siegel_manifolds.geometry.descriptions import conditioning
from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Motion,
    Mover,
    MovingCoordinates,
    NormalCoordinates,
    Volume,
)
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.vectors import FlatLayout
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import (
    from_real_vectors,
    pack,
    positive_log,
    real_inner,
    symmetric_exp,
    to_real_vectors,
    unpack,
)


class Frobenius(Description):
    """The Euclidean distance of real or complex matrices."""

    nonpositive_curvature = True

    def flatten(self, points: Array) -> Array:
        """Return the matrices whose Euclidean distances are the metric's."""
        return points

    def unflatten(self, flat: Array) -> Array:
        """Undo `flatten`."""
        return flat

    def dist(self, a: Array, b: Array) -> Array:
        step = self.flatten(self.point_format.clean(b)) - self.flatten(self.point_format.clean(a))
        with np.errstate(over="ignore"):
            distances = np.sqrt(real_inner(step, step))
        if not np.isfinite(distances).all():
            raise ValueError("float64 cannot hold the square of a distance. Rescale the data.")
        return distances

    def mover(self, start: Array) -> Mover:
        here = self.flatten(start)

        def move(target: Array, share: float) -> Array:
            nonlocal here
            here = here + share * (self.flatten(target) - here)
            return self.unflatten(here)

        return move

    def movers(self, starts: Array) -> Mover:
        return self.mover(starts)

    def _vectors(self, steps: Array) -> Array:
        """Return the coordinates of some differences between flattened points."""
        return to_real_vectors(steps)

    def _steps(self, vectors: Array, like: Array) -> Array:
        """Undo `_vectors`."""
        return from_real_vectors(vectors, like)

    def coordinates(self, base: Array) -> NormalCoordinates:
        origin = self.flatten(base)
        return NormalCoordinates(
            lambda points: self._vectors(self.flatten(points) - origin),
            lambda vectors: self.unflatten(origin + self._steps(vectors, origin)),
        )

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        def encode(bases: Array, points: Array, owners: Array) -> Array:
            return self._vectors(self.flatten(points) - self.flatten(bases)[owners])

        def decode(bases: Array, vectors: Array) -> Array:
            return self.unflatten(self.flatten(bases) + self._steps(vectors, bases[0]))

        return MovingCoordinates(encode, decode)

    def volumes(self, base: Array) -> list[Volume]:
        return [Volume(self.coordinates(base).encode(base[None]).shape[1])]

    def translation(self, start: Array, end: Array, stretch: float = 1.0) -> Motion:
        origin = self.flatten(start)
        goal = self.flatten(end)
        return lambda points: self.unflatten(goal + stretch * (self.flatten(points) - origin))

    def layout(self) -> Layout:
        origin = np.zeros(self.shape)
        return FlatLayout(origin, *self.coordinates(origin), bounded=False)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return conditioning.UNDERFLOW  # A difference keeps its digits, however far the points lie.


class LogEuclidean(Frobenius):
    """The Frobenius distance between the logarithms of SPD matrices.

    geomstats takes eigenvalues of the matrices themselves, which loses the small ones
    when channels differ in unit. This works from Cholesky factors.
    """

    logarithmic = True

    def flatten(self, points: Array) -> Array:
        return positive_log(points)

    def unflatten(self, flat: Array) -> Array:
        return symmetric_exp(flat)

    def _vectors(self, steps: Array) -> Array:
        return pack(steps)

    def _steps(self, vectors: Array, like: Array) -> Array:
        return unpack(vectors)

    def layout(self) -> Layout:
        origin = np.eye(self.shape[-1])
        return FlatLayout(origin, *self.coordinates(origin), bounded=True)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return conditioning.logarithm_error(stacks)

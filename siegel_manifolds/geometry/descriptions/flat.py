"""Metrics that are Euclidean in some coordinates."""

import numpy as np
from scipy.linalg import expm

from siegel_manifolds.geometry.descriptions import conditioning
from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Motion,
    Mover,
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
    symmetric_part,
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

    movers = mover

    def coordinates(self, base: Array) -> NormalCoordinates:
        return NormalCoordinates(
            lambda points: to_real_vectors(points - base),
            lambda vectors: base + from_real_vectors(vectors, base),
        )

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
        # Padé's exponential keeps the digits of small channels, and eigenvectors do not.
        return symmetric_part(expm(flat))

    def coordinates(self, base: Array) -> NormalCoordinates:
        origin = self.flatten(base)
        return NormalCoordinates(
            lambda points: pack(self.flatten(points) - origin),
            lambda vectors: self.unflatten(origin + unpack(vectors)),
        )

    def layout(self) -> Layout:
        origin = np.eye(self.shape[-1])
        return FlatLayout(origin, *self.coordinates(origin), bounded=True)

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return conditioning.logarithm_error(stacks)

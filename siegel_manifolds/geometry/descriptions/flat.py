"""Metrics that are Euclidean in some coordinates."""

import numpy as np

from siegel_manifolds.geometry.descriptions.base import Description, Mover, NormalCoordinates
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import (
    from_real_vectors,
    from_spectrum,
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

    def _flatten(self, points: Array) -> Array:
        return points

    def _unflatten(self, flat: Array) -> Array:
        return flat

    def dist(self, a: Array, b: Array) -> Array:
        step = self._flatten(self.points.clean(b)) - self._flatten(self.points.clean(a))
        with np.errstate(over="ignore"):
            distances = np.sqrt(real_inner(step, step))
        if not np.isfinite(distances).all():
            raise ValueError("float64 cannot hold the square of a distance. Rescale the data.")
        return distances

    def mover(self, start: Array) -> Mover:
        here = self._flatten(start)

        def move(target: Array, share: float) -> Array:
            nonlocal here
            here = here + share * (self._flatten(target) - here)
            return self._unflatten(here)

        return move

    def coordinates(self, base: Array) -> NormalCoordinates:
        return NormalCoordinates(
            lambda points: to_real_vectors(points - base),
            lambda vectors: base + from_real_vectors(vectors, base),
        )


class LogEuclidean(Frobenius):
    """The Frobenius distance between the logarithms of SPD matrices.

    geomstats takes eigenvalues of the matrices themselves, which loses the small ones
    when channels differ in unit. This works from Cholesky factors.
    """

    def _flatten(self, points: Array) -> Array:
        return positive_log(points)

    def _unflatten(self, flat: Array) -> Array:
        values, vectors = np.linalg.eigh(flat)
        return symmetric_part(from_spectrum(vectors, np.exp(values)))

    def coordinates(self, base: Array) -> NormalCoordinates:
        origin = self._flatten(base)
        return NormalCoordinates(
            lambda points: pack(self._flatten(points) - origin),
            lambda vectors: self._unflatten(origin + unpack(vectors)),
        )

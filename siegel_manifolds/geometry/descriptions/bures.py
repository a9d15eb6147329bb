"""The Bures-Wasserstein metric, by formulas that keep their digits.

geomstats' distance cancels for close points and when channels differ in unit, so that
a radius errs by percents.
"""

import numpy as np

from siegel_manifolds.geometry.descriptions.base import Description, Mover, NormalCoordinates
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import pack, positive_log, symmetric_part, transpose, unpack


def _factor_and_step(start: Array, end: Array) -> tuple[Array, Array]:
    factor, other = np.linalg.cholesky(start), np.linalg.cholesky(end)
    left, _, right = np.linalg.svd(transpose(other) @ factor)
    return factor, other @ left @ right - factor


class BuresWasserstein(Description):
    """The Frobenius distance between factors, once a rotation has aligned them."""

    def dist(self, a: Array, b: Array) -> Array:
        a, b = self.points.clean(a), self.points.clean(b)
        distances = np.linalg.norm(_factor_and_step(a, b)[1], axis=(-2, -1))
        return np.where((a == b).all(axis=(-2, -1)), 0.0, distances)

    def mover(self, start: Array) -> Mover:
        def move(target: Array, share: float) -> Array:
            nonlocal start
            factor, step = _factor_and_step(start, target)
            moved = factor + share * step
            start = moved @ transpose(moved)
            return start

        return move

    def coordinates(self, base: Array) -> NormalCoordinates:
        logs, axes = np.linalg.eigh(positive_log(base))
        sums = np.add.outer(np.exp(logs), np.exp(logs))
        scales = np.sqrt(2 * sums)

        def encode(points: Array) -> Array:
            factor, step = _factor_and_step(base, points)
            return pack(axes.T @ (2 * symmetric_part(step @ transpose(factor))) @ axes / scales)

        def decode(vectors: Array) -> Array:
            stretch = np.eye(len(base)) + axes @ (unpack(vectors) * scales / sums) @ axes.T
            return symmetric_part(stretch @ base @ stretch)

        return NormalCoordinates(encode, decode)

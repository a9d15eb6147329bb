"""The Bures-Wasserstein metric, by formulas that keep their digits.

geomstats' distance cancels for close points and when channels differ in unit, so that
a radius errs by percents.
"""

from typing import NamedTuple, Self

import numpy as np

from siegel_manifolds.geometry.charts import SPDChart
from siegel_manifolds.geometry.descriptions import conditioning
from siegel_manifolds.geometry.descriptions.base import (
    Description,
    Motion,
    Mover,
    MovingCoordinates,
    NormalCoordinates,
)
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.matrices import BuresLayout
from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.linalg.matrices import (
    graded_svd,
    pack,
    positive_log,
    symmetric_part,
    transpose,
    unpack,
)


def aligned_factors(start: Array, end: Array) -> tuple[Array, Array]:
    """Return the closest F and G with ``F Fᵀ = start`` and ``G Gᵀ = end``.

    With the large channels first, an SVD keeps the digits of the small ones.
    """
    order = np.argsort(-(start.diagonal(0, -2, -1) + end.diagonal(0, -2, -1)))
    shuffle = np.eye(start.shape[-1])[order]
    factor, other = (np.linalg.cholesky(shuffle @ x @ transpose(shuffle)) for x in (start, end))
    left, _, right = graded_svd(transpose(other) @ factor)
    return transpose(shuffle) @ factor, transpose(shuffle) @ other @ left @ right


class _Basis(NamedTuple):
    """The eigenvectors of some base points, in which the metric is diagonal."""

    base: Array
    axes: Array
    sums: Array
    """The sum of each pair of eigenvalues."""

    @classmethod
    def at(cls, base: Array) -> Self:
        logs, axes = np.linalg.eigh(positive_log(base))
        values = np.exp(logs)
        return cls(base, axes, values[..., :, None] + values[..., None, :])

    def encode(self, points: Array) -> Array:
        factor, other = aligned_factors(self.base, points)
        velocity = 2 * symmetric_part((other - factor) @ transpose(factor))
        return pack(transpose(self.axes) @ velocity @ self.axes / np.sqrt(2 * self.sums))

    def decode(self, vectors: Array) -> Array:
        change = unpack(vectors) * np.sqrt(2 * self.sums) / self.sums
        stretch = np.eye(self.base.shape[-1]) + self.axes @ change @ transpose(self.axes)
        return symmetric_part(stretch @ self.base @ stretch)


class BuresWasserstein(Description):
    """The Frobenius distance between factors, once a rotation has aligned them."""

    single_minimum = True  # The squared distance is convex in a matrix's entries.

    def dist(self, a: Array, b: Array) -> Array:
        a = self.point_format.clean(a)
        b = self.point_format.clean(b)
        factor, other = aligned_factors(a, b)
        distances = np.linalg.norm(other - factor, axis=(-2, -1))
        return np.where((a == b).all(axis=(-2, -1)), 0.0, distances)

    def mover(self, start: Array) -> Mover:
        def move(target: Array, share: float) -> Array:
            nonlocal start
            factor, other = aligned_factors(start, target)
            moved = factor + share * (other - factor)
            start = moved @ transpose(moved)
            return start

        return move

    def movers(self, starts: Array) -> Mover:
        return self.mover(starts)

    def coordinates(self, base: Array) -> NormalCoordinates:
        basis = _Basis.at(base)
        return NormalCoordinates(basis.encode, basis.decode)

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        def encode(bases: Array, points: Array, owners: Array) -> Array:
            return _Basis(*(field[owners] for field in _Basis.at(bases))).encode(points)

        return MovingCoordinates(encode, lambda bases, vectors: _Basis.at(bases).decode(vectors))

    def _transported(self, start: Array, end: Array) -> Motion:
        """Return ``S a S → S g S``, where S is the optimal transport map from the start a.

        Bures-Wasserstein space has no isometry from a to the end g, and parallel transport can
        carry a point out of it. This never does, and it takes a set's mean from a to g exactly.
        """
        end_factor = np.linalg.cholesky(end)

        def move(points: Array) -> Array:
            factor, other = aligned_factors(start, points)
            moved = other @ np.linalg.solve(factor, end_factor[None])
            return moved @ transpose(moved)

        return move

    def require_translations(self, point: Array, stretches: bool) -> None:
        if stretches:
            raise ValueError(
                "The Bures-Wasserstein metric cannot rescale: moving a domain already changes "
                "its spread. Use rescale=False, or space='spd-affine' for the same points."
            )

    def layout(self) -> Layout:
        return BuresLayout(SPDChart(self.shape[-1]))

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        # A rotation that mistakes a small axis does no more harm than that axis is long.
        traces = np.einsum("skii->sk", stacks)
        inverse_traces = np.einsum("skii->sk", np.linalg.inv(stacks))
        amplification = np.minimum(traces * np.abs(inverse_traces), 1 / EPSILON)
        return conditioning.ROUNDING * np.sqrt(traces.max(axis=1) * amplification.max(axis=1))

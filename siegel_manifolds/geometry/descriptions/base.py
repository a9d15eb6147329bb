"""The interface between a metric and the methods that work over any metric."""

import abc
import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions.point_sets import PointSet
from siegel_manifolds.geometry.metrics.cones import Cone
from siegel_manifolds.inputs import EPSILON, Array, Input, explained_by
from siegel_manifolds.kernels import forced
from siegel_manifolds.kernels.runtime import policy

Mover = Callable[[Array, float], Array]
"""Moves on from its last result, a share of the way to a clean point."""


class NormalCoordinates(NamedTuple):
    """Maps between a stack of points and real vectors as long as their distances."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]


class Logarithms(NamedTuple):
    """The logarithms of some points at one centre."""

    products: Array
    """Their Gram matrix."""
    move: Callable[[Array], Array]
    """Returns the exponential of their combination with these coefficients."""


class ConeProgram(NamedTuple):
    """Says that the smallest ball is a matrix inequality, and in which cone."""

    cone: type[Cone]
    chart: Chart

    @property
    def order(self) -> int:
        """The order of the real matrices in the inequality."""
        return self.chart.n * (1 if self.chart.real else 2 if self.chart.symmetric else 4)


class Description(abc.ABC):
    """A metric on its space, over NumPy arrays whatever the backend.

    A *stack* has one leading axis. Its values may be unchecked only if `checks_input`.
    """

    checks_input: bool = False
    """Whether `dist` raises for a sample that is not a point."""
    finsler: str | None = None
    """The name of the metric or factor that has no inner product, if there is one."""
    nonpositive_curvature: bool = False
    """Whether logarithms never lengthen a distance, so that tangent balls are proofs."""
    program: ConeProgram | None = None
    scale: float = 1.0
    """Its distances over those of `unscaled`, to which `program` refers."""
    factors: tuple["Description", ...] = ()

    def __init__(self, name: str, points: PointSet) -> None:
        self.name, self.points, self.shape = name, points, points.shape

    @property
    def unscaled(self) -> "Description":
        """The metric that this one is a multiple of."""
        return self

    @abc.abstractmethod
    def dist(self, a: Array, b: Array) -> Array:
        """Return the distances from one point, or from a stack of them, to a stack."""

    def dist_matrix(self, a: Array, b: Array) -> Array:
        """Return the distance of every pair from two stacks."""
        if len(a) > len(b):
            return self.dist_matrix(b, a).T
        out = np.empty((len(a), len(b)))
        for span in self.points.spans(len(b)):
            for row, point in zip(out, a, strict=True):
                row[span] = self.dist(point, b[span])
        return out

    def dist_pairwise(self, points: Array) -> Array:
        """Return the exactly symmetric distances among a stack."""
        out = np.zeros((len(points),) * 2)
        for i in range(1, len(out)):
            out[i, :i] = out[:i, i] = self.dist_matrix(points[i : i + 1], points[:i])[0]
        return out

    @abc.abstractmethod
    def mover(self, start: Array) -> Mover:
        """Return a function that cuts geodesics, beginning at ``start``."""

    @abc.abstractmethod
    def coordinates(self, base: Array) -> NormalCoordinates:
        """Return orthonormal coordinates of the logarithms; ``base`` has the points' dtype."""

    def logarithms(self, center: Array, points: Array) -> Logarithms:
        """Return the logarithms of a few clean points."""
        encode, decode = self.coordinates(center)
        vectors = encode(points)
        return Logarithms(vectors @ vectors.T, lambda shares: decode(shares[None] @ vectors)[0])

    def repeatable_dist(self, a: Array, b: Array) -> Array:
        """Return `dist` with last digits that do not depend on how many are asked for."""
        with forced(False):
            return self.dist(a, b)

    def work(self, n_pairs: float) -> policy.Work:
        """Return the size of this many distances, in pairs of matrices."""
        n = self.shape[-1] if self.shape else 1
        return policy.Work(n_pairs * max(1, self.points.size // n**2), n)

    def job(self, n_samples: int) -> contextlib.AbstractContextManager[None]:
        """Begin an estimator's work on samples that have been checked: all of it is one job."""
        return policy.job(self.work(n_samples)) if self.checks_input else contextlib.nullcontext()

    @contextlib.contextmanager
    def measuring(self, samples: Input) -> Iterator[None]:
        """Begin a `job` on samples as they came, and name the first bad one."""
        with self.job(len(samples.array)):
            # Inside the block, samples become doubles and forget their precision.
            if not self.checks_input or samples.precision > EPSILON:
                self.points.check(samples)
            with explained_by(lambda: self.points.check(samples)):
                yield

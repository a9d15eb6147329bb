"""The interface between a metric and the methods that work over any metric."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import conditioning
from siegel_manifolds.geometry.descriptions.point_formats import PointFormat
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.by_coordinates import CoordinateLayout
from siegel_manifolds.geometry.metrics.cones import Cone
from siegel_manifolds.inputs import EPSILON, Array, Input, explained_by
from siegel_manifolds.kernels import forced
from siegel_manifolds.kernels.runtime import policy

Mover = Callable[[Array, float], Array]
"""Moves on from its last result, a share of the way to a clean point; or a stack to a stack."""
Motion = Callable[[Array], Array]
"""Moves a stack of clean points. Rounding may leave them a little asymmetric."""

_FOLD = 1e-3
"""A stretched point is this share nearer than it should be only if its geodesic turned back."""
_N_NUDGES = 8
"""Rounding moves in steps, so a single nudge of the points often shows no error."""


class NormalCoordinates(NamedTuple):
    """Maps between a stack of points and real vectors as long as their distances."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]


class MovingCoordinates(NamedTuple):
    """Normal coordinates at many bases at once. Both maps take the stack of bases first."""

    encode: Callable[[Array, Array, Array], Array]
    """Also takes a stack of points, and the number of each one's base, in mostly equal runs."""
    decode: Callable[[Array, Array], Array]
    """Also takes one vector for each base."""


class Logarithms(NamedTuple):
    """The logarithms of the points of some sets, each at its own centre."""

    products: Array
    """The Gram matrix of each set."""
    move: Callable[[Array, Array], Array]
    """Takes the numbers of some sets, and coefficients for each. Returns the exponentials."""


class Volume(NamedTuple):
    """How the volume of one symmetric space grows around a point: the multiplicities of its roots.

    The *radii* v of a logarithm are its singular values, or its eigenvalues if there are no
    ``sums``. Each root r stretches the tangent space's volume by ``sinh(r) / r``, that many times.
    """

    rank: int
    """The number of radii. A flat space has one for each coordinate, and no roots."""
    differences: int = 0
    """The multiplicity of ``(v_i - v_j) / 2``, for each pair."""
    sums: int = 0
    """That of ``(v_i + v_j) / 2``: 0, or the same."""
    singles: int = 0
    """That of each ``v_i``."""
    chart: Chart | None = None
    """The chart whose whitened matrices the coordinates stand for, unless the space is flat."""
    scale: float = 1.0
    """The coordinates' length over that of the radii."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        n_pairs = self.rank * (self.rank - 1) // 2
        return self.rank * (1 + self.singles) + n_pairs * (self.differences + self.sums)


class ConeProgram(NamedTuple):
    """Says that the smallest ball is a matrix inequality, and in which cone."""

    cone: type[Cone]
    chart: Chart

    @property
    def order(self) -> int:
        """The order of the real matrices in the inequality."""
        if self.chart.real:
            return self.chart.n
        return self.chart.n * (2 if self.chart.symmetric else 4)


class Description(abc.ABC):
    """A metric on its space, over NumPy arrays whatever the backend.

    A subclass needs `dist`, `mover` and `coordinates`. All else has a default that works from
    those three, and is overridden only for speed or accuracy.

    A *stack* has one leading axis. Its values may be unchecked only if `checks_input`.
    """

    checks_input: bool = False
    """Whether `dist` raises for a sample that is not a point."""
    finsler: str | None = None
    """The name of the metric or factor that has no inner product, if there is one."""
    nonpositive_curvature: bool = False
    """Whether logarithms never lengthen a distance, so that tangent balls are proofs."""
    single_minimum: bool = False
    """Whether a radius is known to have no other local minimum for a walk to stop at."""
    program: ConeProgram | None = None
    scale: float = 1.0
    """Its distances over those of `unscaled`, to which `program` refers."""
    factors: tuple["Description", ...] = ()
    """The factors, if this is a product."""
    metric: Any = None
    """The metric object whose methods it calls, if there is one."""
    chart: Chart | None = None
    """The chart, if `metric` is a `ChartMetric` whose formulas and kernels all apply."""
    logarithmic: bool = False
    """Whether a distance grows as the logarithm of a signal's gain."""

    def __init__(self, name: str, point_format: PointFormat) -> None:
        self.name = name
        self.point_format = point_format
        self.shape = point_format.shape

    @property
    def unscaled(self) -> "Description":
        """The metric that this one is a multiple of."""
        return self

    @abc.abstractmethod
    def dist(self, a: Array, b: Array) -> Array:
        """Return the distances from one point, or from a stack of them, to a stack."""

    def dist_to_sets(self, centers: Array, sets: Array) -> Array:
        """Return the distances from each centre of a stack to the points of its own set."""
        if len(centers) == 1:
            return self.dist(centers[0], sets[0])[None]
        own = np.repeat(centers, sets.shape[1], axis=0)
        return self.dist(own, sets.reshape(own.shape)).reshape(sets.shape[:2])

    def dist_matrix(self, a: Array, b: Array) -> Array:
        """Return the distance of every pair from two stacks."""
        if len(a) > len(b):
            return self.dist_matrix(b, a).T
        out = np.empty((len(a), len(b)))
        for span in self.point_format.spans(len(b)):
            for row, point in zip(out, a, strict=True):
                row[span] = self.dist(point, b[span])
        return out

    def dist_pairwise(self, points: Array) -> Array:
        """Return the exactly symmetric distances among a stack."""
        out = np.zeros((len(points),) * 2)
        for i in range(1, len(out)):
            out[i, :i] = out[:i, i] = self.dist_matrix(points[i : i + 1], points[:i])[0]
        return out

    def measure_copies(self, method: str, *copies: list) -> Iterable[Array]:
        """Call one of the three distances for each copy of this metric in a product.

        Each argument lists the copies' points. The caller may overwrite the results.
        """
        return map(getattr(self, method), *copies)

    @abc.abstractmethod
    def mover(self, start: Array) -> Mover:
        """Return a function that cuts geodesics, beginning at ``start``."""

    def movers(self, starts: Array) -> Mover:
        """Return a `mover` for a stack. The default moves one point at a time."""
        each = list(map(self.mover, starts))

        def move(targets: Array, share: float) -> Array:
            return np.stack([one(target, share) for one, target in zip(each, targets, strict=True)])

        return move

    def displaced(self, point: Array, offset: Array) -> Array:
        """Return a point of the space near ``point + offset``, for a search to start from.

        The default is the point itself, which serves where the start does not matter.
        """
        return point

    @abc.abstractmethod
    def coordinates(self, base: Array) -> NormalCoordinates:
        """Return orthonormal coordinates of the logarithms; ``base`` has the points' dtype."""

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        """Return the `coordinates` at bases that may change with every call, as in a descent.

        The default takes one base at a time, and remembers both ends of the latest step of each
        of the ``n_bases``.
        """

        @functools.lru_cache(maxsize=2 * n_bases)
        def at(entries: bytes, dtype: np.dtype) -> NormalCoordinates:
            return self.coordinates(np.frombuffer(entries, dtype).reshape(self.shape).copy())

        def encode(bases: Array, points: Array, owners: Array) -> Array:
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            runs = zip(bases[owners[starts]], np.split(points, starts[1:]), strict=True)
            return np.vstack([at(base.tobytes(), base.dtype).encode(run) for base, run in runs])

        def decode(bases: Array, vectors: Array) -> Array:
            steps = zip(bases, vectors[:, None], strict=True)
            return np.stack(
                [at(base.tobytes(), base.dtype).decode(step)[0] for base, step in steps]
            )

        return MovingCoordinates(encode, decode)

    def use_singular_bases(self) -> None:
        """Let LAPACK choose any basis of `coordinates` that is free, as early releases did."""
        for factor in self.factors:
            factor.unscaled.use_singular_bases()

    def volumes(self, base: Array) -> list[Volume]:
        """Return the volume of each factor, in the order of the `coordinates` at a clean base."""
        raise NotImplementedError(f"the volume of {self.name} is not known")

    def logarithms(self, centers: Array, sets: Array) -> Logarithms:
        """Return the logarithms of sets of a few clean points, each at its own centre."""
        encode, decode = self.moving_coordinates(len(centers))
        owners = np.repeat(np.arange(len(centers)), sets.shape[1])
        vectors = encode(centers, sets.reshape(-1, *self.shape), owners)
        vectors = vectors.reshape(*sets.shape[:2], -1)

        def move(rows: Array, shares: Array) -> Array:
            return decode(centers[rows], (shares[:, None] @ vectors[rows])[:, 0])

        return Logarithms(vectors @ vectors.mT, move)

    def translation(self, start: Array, end: Array, stretch: float = 1.0) -> Motion:
        """Return the motion that takes ``start`` to ``end``, and stretches distances from there.

        It is ``x → exp_end(stretch · transport(log_start x))``, which in a symmetric space is an
        isometry if ``stretch`` is 1.
        """
        motion = self._transported(start, end)
        if stretch == 1:
            return motion
        return lambda points: self._stretched(end, motion(points), stretch)

    def require_translations(self, point: Array, stretches: bool) -> None:  # noqa: B027
        """Raise if the metric cannot move points, or cannot stretch them. Any point serves."""

    def _transported(self, start: Array, end: Array) -> Motion:
        """Reflect in the midpoint and then in ``end``: the pole ladder.

        That is parallel transport in a symmetric space, and approximates it in any other.
        """
        middle = self.mover(start)(end, 0.5)

        def move(points: Array) -> Array:
            for pole in (middle, end):
                encode, decode = self.coordinates(pole.astype(points.dtype))
                points = self.point_format.clean(decode(-encode(points)))
            return points

        return move

    def _stretched(self, center: Array, points: Array, stretch: float) -> Array:
        """Return the points this many times as far from the centre; NaN where there is no room."""
        encode, decode = self.coordinates(center.astype(points.dtype))
        vectors = stretch * encode(self.point_format.clean(points))
        result = decode(vectors).reshape(points.shape)
        if stretch > 1 and not self.nonpositive_curvature:
            wanted = np.linalg.norm(vectors, axis=1)
            measured = np.linalg.norm(encode(result), axis=1)
            result[wanted - measured > _FOLD * wanted.max(initial=1.0)] = np.nan
        return result

    def layout(self) -> Layout:
        """Return the gradient of the `unscaled` metric and steps along it, for an embedding."""
        if self.finsler:
            raise TypeError(f"{self.name} has no gradient that an embedding could follow.")
        origin = self.point_format.simple_point()
        if origin is None:
            raise TypeError(f"{self.name} has no known point from which an embedding could start.")
        return CoordinateLayout(origin, self.coordinates)

    def rounded_down(self, lengths: Array, bases: Array, sets: Array) -> Array:
        """Return lengths, each from a clean base to a set of a few points, less their errors."""
        trusted = np.zeros(len(lengths))
        rows = np.flatnonzero(lengths > 0)
        if len(rows):
            stacks = np.concatenate([bases[rows, None], sets[rows]], axis=1)
            errors = self.rounding_error(stacks, lengths[rows])
            trusted[rows] = np.fmax(lengths[rows] * (1 - conditioning.RELATIVE) - errors, 0)
        return trusted

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        """Estimate the error of a distance of about each length, from a stack's first to the rest.

        The default sees how much the distances change with the points' last digits.
        """
        distances = []
        for nudge in np.random.default_rng(0).random((_N_NUDGES, *stacks.shape[1:])):
            nudged = (stacks * (1 - conditioning.ROUNDING * nudge)).reshape(-1, *self.shape)
            nudged = self.point_format.clean(nudged).reshape(stacks.shape)
            distances.append(self.dist_to_sets(nudged[:, 0], nudged[:, 1:]))
        return 4 * np.ptp(distances, axis=0).max(axis=1)

    def repeatable_dist(self, a: Array, b: Array) -> Array:
        """Return `dist` with last digits that do not depend on how many are asked for."""
        with forced(False):
            return self.dist(a, b)

    def work(self, n_pairs: float) -> policy.Work:
        """Return the size of this many distances, in pairs of matrices."""
        n = self.shape[-1] if self.shape else 1
        return policy.Work(n_pairs * max(1, self.point_format.size // n**2), n)

    def job(self, n_samples: int) -> contextlib.AbstractContextManager[None]:
        """Begin an estimator's work on samples that have been checked: all of it is one job."""
        if self.checks_input:
            return policy.job(self.work(n_samples))
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def measuring(self, samples: Input) -> Iterator[None]:
        """Begin a `job` on samples as they came, and name the first bad one."""
        with self.job(len(samples.array)):
            # Inside the block, samples become doubles and forget their precision.
            if not self.checks_input or samples.precision > EPSILON:
                self.point_format.check(samples)
            with explained_by(lambda: self.point_format.check(samples)):
                yield

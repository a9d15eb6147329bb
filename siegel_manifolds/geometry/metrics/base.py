"""What all the metrics share: input checks, batching, and geodesics."""

import abc
import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.geometry.scalar_product_metric import register_scaled_method

from siegel_manifolds import kernels
from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import Description, NormalCoordinates
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.frames import Frame, Path
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    as_numbers,
    batch_shape,
    detach,
    explained_by,
    is_traced,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.kernels import pairs
from siegel_manifolds.linalg.matrices import scaled

_LENGTHS = "dist_matrix", "vector_valued_dist", "dist_series", "dist_diagonal", "dist_bounds"
for _name, _rule in (*((name, "sqrt") for name in _LENGTHS), ("riemannian_gradient", "inverse")):
    with contextlib.suppress(ValueError):  # The rule is already known.
        register_scaled_method(_name, _rule)


class ChartMetric(RiemannianMetric):
    """A metric on the points of a chart. Subclasses give formulas between frames.

    Arrays have shape (..., n, n), and their leading axes broadcast.
    """

    _riemannian: ClassVar[bool] = False
    _cone_program: ClassVar[Literal["thompson", "hilbert"] | None] = None

    def __init__(self, space: Any) -> None:
        self._chart_of(space)
        super().__init__(space)

    @functools.cached_property
    def _chart(self) -> Chart:
        return self._chart_of(self._space)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_chart"}

    def _describe(self) -> Description:
        return ByChart(self)

    def _normal_coordinates(self, base: Array) -> NormalCoordinates:
        raise NotImplementedError(f"{type(self).__name__} has no inner product.")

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
    def _kernel_dist(self, a: pairs.Operand, b: pairs.Operand) -> np.ndarray:
        """Measure with a kernel, leaving NaN where `_dist` must."""

    @abc.abstractmethod
    def _norm(self, vector: Array, base: Any) -> Array:
        """Measure a tangent vector."""

    @abc.abstractmethod
    def _exp(self, vector: Array, base: Any) -> Array:
        """Follow a geodesic for unit time."""

    @abc.abstractmethod
    def _log(self, end: Any, base: Any) -> Array:
        """Undo `_exp`."""

    @abc.abstractmethod
    def _path(self, start: Any, end: Any) -> Path:
        """Join two frames, more accurately than `_exp` after `_log` would."""

    def _for_kernel(self, points: Input) -> Input:
        return points

    def _frames(self, **points: ArrayLike) -> list[Any]:
        """Check named points that must broadcast together."""
        inputs = [self._chart.read(value, name) for name, value in points.items()]
        batch_shape(*inputs)
        return [self._chart.frame(argument) for argument in inputs]

    def _read_base(self, base_point: ArrayLike | None, name: str = "base_point") -> Input:
        return self._chart.read(self._chart.origin if base_point is None else base_point, name)

    def _at(
        self, base_point: ArrayLike | None, name: str = "base_point", **vectors: ArrayLike | None
    ) -> list[Any]:
        """Check a base point (the origin if None) and named tangent vectors there."""
        chart = self._chart
        base = self._read_base(base_point, name)
        inputs = [chart.read(value, key) for key, value in vectors.items()]
        batch_shape(*inputs, base)
        frame = chart.frame(base)
        return [frame, *(chart.tangent(vector, frame) for vector in inputs)]

    def _pair_distance(self, *arguments: Input) -> pairs.PairFunction:
        chart = self._chart

        def check() -> None:
            for argument in arguments:
                chart.check(argument)

        return pairs.PairFunction(
            lambda a, b: self._dist(chart.frame(a), chart.frame(b)),
            self._kernel_dist,
            check,
            self._for_kernel,
        )

    def _measure(self, a: Input, b: Input, batch_a: tuple[int, ...]) -> Array:
        """Measure ``a``, seen with the batch shape ``batch_a``, against ``b``."""
        chart, batch_b = self._chart, b.array.shape[:-2]
        shape = np.broadcast_shapes(batch_a, batch_b)
        pairs.require_room(shape)
        size = math.prod(shape)
        small = size * chart.n**2 <= 2**17 and not kernels.pays_off(size, chart.n)
        if is_traced(a.array, b.array) or small or size == 0:
            if batch_a == a.array.shape[:-2]:
                return self._dist(chart.frame(a), chart.frame(b))
            spread = a._replace(array=anp.reshape(a.array, (*batch_a, chart.n, chart.n)))
            with explained_by(lambda: chart.check(a)):
                return self._dist(chart.frame(spread), chart.frame(b))
        function = self._pair_distance(a, b)
        if math.prod(batch_b) == 1:  # Kernels factor their first operand only once.
            a, b, batch_a, batch_b = b, a, batch_b, batch_a
        pairing = pairs.broadcast_pairs(batch_a, batch_b)
        return function.broadcast(a, b, pairing, np.empty(size)).reshape(shape)[()]

    def _dist_and_gradients(
        self, a: Array, b: Array, rows_a: np.ndarray, rows_b: np.ndarray
    ) -> tuple[Array, Array, Array]:
        """Return the distances from ``a[rows_a]`` to ``b[rows_b]``, and each one's gradients.

        They are Euclidean, as PyTorch's are: ``a - step * gradient_a`` descends.
        """
        pull_back, distances = make_vjp(
            lambda ends: self._dist(*self._frames(a=ends[0], b=ends[1]))
        )((a[rows_a], b[rows_b]))
        gradient_a, gradient_b = pull_back(np.ones(len(distances)))
        return distances, gradient_a.conj(), gradient_b.conj()

    @takes_tensors
    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the distances between points.

        Raises
        ------
        ValueError
            If a sample is not a point of the space.
        """
        a, b = self._chart.read(point_a, "point_a"), self._chart.read(point_b, "point_b")
        batch_shape(a, b)
        return self._measure(a, b, a.array.shape[:-2])

    @takes_tensors
    def squared_dist(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return the squared distances between points."""
        return self.dist(point_a, point_b) ** 2

    @takes_tensors
    def dist_matrix(self, points_a: ArrayLike, points_b: ArrayLike) -> Array:
        """Return the distance of every pair, shape (len(points_a), len(points_b)).

        One call returns at most 2**30 distances.
        """
        a, b = self._chart.read(points_a, "points_a"), self._chart.read(points_b, "points_b")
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
        """Return the symmetric matrix of distances among at most 32,768 points.

        The other arguments are geomstats', and are ignored: all cores are used.
        """
        stack = self._read_stack(points, "points")
        if is_traced(stack.array):
            return self._measure(stack, stack, (len(stack.array), 1))
        shape = (len(stack.array),) * 2
        pairs.require_room(shape)
        out = np.zeros(shape)

        def store(span: slice, rows: pairs.Rows, values: np.ndarray) -> None:
            out[rows] = out[rows[::-1]] = values

        self._pair_distance(stack).run(stack, stack, pairs.distinct_pairs(len(out)), store)
        return out

    @takes_tensors_without_gradient
    def diameter(self, points: ArrayLike) -> float:
        """Return the largest distance among points."""
        stack, largest = self._read_stack(points, "points", 1), [0.0]
        self._pair_distance(stack).run(
            stack,
            stack,
            pairs.distinct_pairs(len(stack.array)),
            lambda span, rows, values: largest.append(values.max()),
        )
        return max(largest)

    @takes_tensors_without_gradient
    def closest_neighbor_index(self, point: ArrayLike, neighbors: ArrayLike) -> Array:
        """Return the index in ``neighbors`` that is closest to each point."""
        a, b = self._chart.read(point, "point"), self._read_stack(neighbors, "neighbors", 1)
        return np.argmin(self._measure(a, b, (*a.array.shape[:-2], 1)), axis=-1)

    @takes_tensors
    def inner_product(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Raise: a Finsler metric has no inner product."""
        raise NotImplementedError(
            f"{type(self).__name__} is a Finsler metric: it has a norm but no inner "
            "product. Use norm, or equip the space with a Riemannian metric."
        )

    @takes_tensors
    def norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the lengths of tangent vectors, at the origin by default."""
        base, vector = self._at(base_point, vector=vector)
        return self._norm(vector, base)

    @takes_tensors
    def squared_norm(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Return the squared lengths of tangent vectors."""
        return self.norm(vector, base_point) ** 2

    @takes_tensors
    def normalize(self, vector: ArrayLike, base_point: ArrayLike | None = None) -> Array:
        """Scale tangent vectors to length 1; zero stays zero."""
        base, vector = self._at(base_point, vector=vector)
        length = self._norm(vector, base)
        return scaled(1 / (length + (length == 0)), vector)

    @takes_tensors_without_gradient
    def random_unit_tangent_vec(
        self, base_point: ArrayLike | None = None, n_vectors: int = 1
    ) -> Array:
        """Draw tangent vectors of length 1, in isotropic directions."""
        (base,) = self._at(base_point)
        batch = np.broadcast_shapes(
            base.point.shape[:-2], sampling.sample_shape(n_vectors, "n_vectors")
        )
        noise = sampling.gaussian(sampling.generator(None), batch, self._chart.n)
        whitened = self._chart.clean(noise.real if self._chart.real else noise)
        return self.normalize(base.unwhiten(whitened), base.point)

    @takes_tensors
    def exp(self, tangent_vec: ArrayLike, base_point: ArrayLike) -> Array:
        """Return where the geodesic with this velocity is at time 1.

        Raises
        ------
        ValueError
            If float64 cannot tell the result from the boundary.
        """
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        return self._chart.result(self._exp(vector, base), "the result of exp")

    @takes_tensors
    def log(self, point: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the velocity of the geodesic that reaches ``point`` at time 1."""
        end, base = self._frames(point=point, base_point=self._read_base(base_point))
        return self._chart.clean(self._log(end, base))

    @takes_tensors_without_gradient
    def injectivity_radius(self, base_point: ArrayLike | None = None) -> Array:
        """Return infinity for each base point: `exp` is one-to-one everywhere."""
        (base,) = self._at(base_point)
        return np.full(base.point.shape[:-2], np.inf)[()]

    @takes_tensors
    def geodesic(
        self,
        initial_point: ArrayLike,
        end_point: ArrayLike | None = None,
        initial_tangent_vec: ArrayLike | None = None,
    ) -> Callable[[Array], Array]:
        """Return a geodesic of constant speed, as a function of time.

        Give either ``end_point``, reached at time 1, or ``initial_tangent_vec``. As in
        geomstats the function returns shape (..., n_times, n, n), even for one time.
        """
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("Give exactly one of end_point and initial_tangent_vec.")
        if end_point is None:
            start, other = self._at(
                initial_point, "initial_point", initial_tangent_vec=initial_tangent_vec
            )
        else:
            start, end = self._frames(initial_point=initial_point, end_point=end_point)
            other = end.point
        batch_ndim = max(start.point.ndim, other.ndim) - 2

        @functools.cache
        def curve(traced: bool) -> Path:
            if end_point is None:
                return self._shot(other, start)
            return self._shot(self._log(end, start), start) if traced else self._path(start, end)

        curve(is_traced(start.point, other))

        @takes_tensors
        def path(t: ArrayLike) -> Array:
            times = as_numbers(t, "t")
            if times.ndim > 1 or times.dtype.kind == "c" or not np.isfinite(detach(times)).all():
                raise ValueError(f"t must be a finite real time or a list of them; got {t!r}.")
            follow = curve(is_traced(start.point, other, times))
            points = follow(anp.reshape(times * np.float64(1), (-1, *(1,) * batch_ndim)))
            points = anp.moveaxis(points, 0, batch_ndim) if batch_ndim else points
            return self._chart.result(points, "a point of the geodesic")

        return path

    def _mover(self, start: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
        """Return a function that cuts `geodesic` from its own last result, reusing frames."""
        chart = self._chart
        (here,) = self._frames(start=start)

        @functools.lru_cache(maxsize=64)
        def frame_of(entries: bytes) -> Frame:
            return self._frames(target=np.frombuffer(entries, start.dtype).reshape(start.shape))[0]

        def move(target: np.ndarray, share: float) -> np.ndarray:
            nonlocal here
            cut = self._path(here, frame_of(target.tobytes()))(np.array(share))
            here = chart.result_frame(cut, "a point of the geodesic")
            return here.point

        return move

    def _shot(self, vector: Array, start: Frame) -> Path:
        return lambda times: self._exp(scaled(times, vector), start)

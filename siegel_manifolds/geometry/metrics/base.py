"""The base of all the metrics on a chart. It adds geodesics to distances and norms."""

from __future__ import annotations

import abc
import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np
from geomstats.geometry.scalar_product_metric import register_scaled_method

from siegel_manifolds.geometry.charts import Operand
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.frames import Frame, Path
from siegel_manifolds.geometry.metrics.cones import Cone
from siegel_manifolds.geometry.metrics.norms import ChartNorms
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    as_numbers,
    batch_shape,
    detach,
    is_traced,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
from siegel_manifolds.linalg.matrices import scaled

_LENGTHS = "dist_matrix", "vector_valued_dist", "dist_series", "dist_diagonal", "dist_bounds"
for _name, _rule in (*((name, "sqrt") for name in _LENGTHS), ("riemannian_gradient", "inverse")):
    with contextlib.suppress(ValueError):  # The rule is already known.
        register_scaled_method(_name, _rule)


@geometry_text()
class ChartMetric(ChartNorms):
    """A metric on the points of a chart. Subclasses give formulas between frames.

    Arrays have shape (..., n, n), and their leading axes broadcast.
    """

    _cone: ClassVar[type[Cone] | None] = None
    """The cone in which its balls are matrix inequalities, if there is one."""

    @abc.abstractmethod
    def _exp(self, vector: Array, base: Any) -> Array:
        """Follow a geodesic for unit time."""

    @abc.abstractmethod
    def _log(self, end: Any, base: Any) -> Array:
        """Undo `_exp`."""

    @abc.abstractmethod
    def _path(self, start: Any, end: Any) -> Path:
        """Join two frames, more accurately than `_exp` after `_log` would."""

    _kernel_exp: Callable[[Operand, Operand, Array], None] | None = None
    """Does what `_exp` does, from a base point and a vector, if the metric has such a kernel."""

    @abc.abstractmethod
    def _kernel_log(self, base: Operand, end: Operand, out: Array) -> None:
        """Do what `_log` does, or leave NaN."""

    @abc.abstractmethod
    def _kernel_cuts(self, times: Array, start: Operand, end: Operand, out: Array) -> None:
        """Do what `_path` does, with the times on axis 1, or leave NaN."""

    @takes_tensors
    def exp(self, tangent_vec: ArrayLike, base_point: ArrayLike) -> Array:
        """Return where the geodesic with this velocity is at time 1.

        It undoes `log`. The docstring of the metric's class says which curves its geodesics are.

        Parameters
        ----------
        tangent_vec : array-like of shape (..., n, n)
            The velocities at ``base_point``: finite, and with the symmetry that the points have.
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., n, n)
            The points reached. Each is as far from its base point as its vector's `norm`.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.

        Examples
        --------
        >>> from siegel_manifolds import SiegelKleinDisk
        >>> disk = SiegelKleinDisk(2)
        >>> disk.metric.exp([[1, 0], [0, 0.5]], disk.origin).real.round(4)  # tanh(1) V
        array([[0.7616, 0.    ],
               [0.    , 0.3808]])
        """
        vector = self._chart.read(tangent_vec, "tangent_vec")
        base = self._read_base(base_point)
        batch_shape(vector, base)
        return self._chart.operation(self._numpy_exp, self._kernel_exp).evaluate(base, vector)

    def _numpy_exp(self, base_point: Input, tangent_vec: Input) -> Array:
        base, vector = self._at(base_point, tangent_vec=tangent_vec)
        return self._chart.result(
            self._exp(vector, base), "the result of exp", lambda: self._norm(vector, base)
        )

    @takes_tensors
    def log(self, point: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the velocity of the geodesic that reaches ``point`` at time 1.

        Its `norm` is the distance between the points.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            The points to reach.
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at ``base_point``, which `exp` takes to ``point``.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        Examples
        --------
        >>> from siegel_manifolds import SiegelUpperSpace
        >>> SiegelUpperSpace(1).metric.log([[2j]], base_point=[[1j]]).imag.round(4)
        array([[0.6931]])
        """
        end = self._chart.read(point, "point")
        base = self._read_base(base_point)
        batch_shape(end, base)
        kernel = self._kernel_log if self._has_kernels else None
        return self._chart.operation(self._numpy_log, kernel).evaluate(base, end)

    def _numpy_log(self, base_point: Input, point: Input) -> Array:
        end, base = self._frames(point=point, base_point=base_point)
        return self._chart.clean(self._log(end, base))

    @takes_tensors_without_gradient
    def injectivity_radius(self, base_point: ArrayLike | None = None) -> Array:
        """Return infinity for each base point: `exp` is one-to-one everywhere.

        Parameters
        ----------
        base_point : array-like of shape (..., n, n), optional
            Points of the space; by default its origin.

        Returns
        -------
        ndarray of shape (...)
            Infinities.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        (base,) = self._at(base_point)
        radii = np.full(base.point.shape[:-2], np.inf)[()]
        return to_backend(radii) if base_point is None else radii

    @takes_tensors
    def geodesic(
        self,
        initial_point: ArrayLike,
        end_point: ArrayLike | None = None,
        initial_tangent_vec: ArrayLike | None = None,
    ) -> Callable[[Array], Array]:
        """Return a geodesic of constant speed, as a function of time.

        Parameters
        ----------
        initial_point : array-like of shape (..., n, n)
            The points at time 0. The leading axes of all arguments broadcast.
        end_point : array-like of shape (..., n, n), optional
            The points at time 1.
        initial_tangent_vec : array-like of shape (..., n, n), optional
            The velocities at time 0. Give either this or ``end_point``.

        Returns
        -------
        callable
            Takes one time or a list of them, and returns shape (..., n_times, n, n).
            As in geomstats, one time keeps its axis. Times may lie outside [0, 1].

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.

        Examples
        --------
        >>> from siegel_manifolds import SiegelUpperSpace
        >>> path = SiegelUpperSpace(1).metric.geodesic([[1j]], end_point=[[4j]])
        >>> path([0, 0.5, 1]).imag.ravel().round(9)
        array([1., 2., 4.])
        """
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("Give exactly one of end_point and initial_tangent_vec.")
        follow: Callable[[Array], Array]
        if end_point is None:
            point = self._read_base(initial_point, "initial_point")
            step = self._chart.read(initial_tangent_vec, "initial_tangent_vec")
            # Copies, so that the path stays where it is if the caller's arrays change.
            point, step = (given._replace(array=1 * given.array) for given in (point, step))
            start, vector = self._at(point, initial_tangent_vec=step)
            follow = functools.partial(
                self._points_at, self._shot(vector, start), start.point, vector
            )
        else:
            a = self._chart.read(initial_point, "initial_point")
            b = self._chart.read(end_point, "end_point")
            follow = self._join(a, b)

        @takes_tensors
        def path(t: ArrayLike) -> Array:
            times = as_numbers(t, "t")
            if times.ndim > 1 or times.dtype.kind == "c" or not np.isfinite(detach(times)).all():
                raise ValueError(f"t must be a finite real time or a list of them; got {t!r}.")
            return follow(anp.reshape(times * np.float64(1), -1))

        return path

    def _points_at(self, path: Path, start: Array, other: Array, times: Array) -> Array:
        """Follow a path that two arrays define, and put the times' axis after the batch."""
        batch_ndim = max(start.ndim, other.ndim) - 2
        points = path(anp.reshape(times, (-1, *(1,) * batch_ndim)))
        points = anp.moveaxis(points, 0, batch_ndim) if batch_ndim else points
        return self._chart.result(points, "a point of the geodesic")

    def _numpy_join(self, a: Input, b: Input) -> Callable[[Array], Array]:
        start, end = self._frames(initial_point=a, end_point=b)
        ends = start.point, end.point

        @functools.cache
        def curve(traced: bool) -> Path:
            return self._shot(self._log(end, start), start) if traced else self._path(start, end)

        curve(is_traced(*ends))
        return lambda times: self._points_at(curve(is_traced(*ends, times)), *ends, times)

    def _join(self, a: Input, b: Input) -> Callable[[Array], Array]:
        """Check two ends, and return their geodesic. It keeps copies of them."""
        if is_traced(a.array, b.array):
            return self._numpy_join(a, b)
        ends = [end._replace(array=end.array.copy()) for end in (a, b)]
        n_pairs = math.prod(batch_shape(a, b))
        in_kernel = functools.partial(self._kernel_join, *ends)
        return self._chart.choose(n_pairs, in_kernel, functools.partial(self._numpy_join, *ends))

    def _kernel_join(self, a: Input, b: Input) -> Callable[[Array], Array]:
        """Check two ends now. A kernel keeps no factors, and does all the rest at each time."""
        if self._chart.upper:
            self.dist(a, b)  # Two good points may still be too far apart to join.
        else:
            self._check(a, b)

        def follow(times: Array) -> Array:
            if is_traced(times) or not times.size:
                return self._numpy_join(a, b)(times)
            kernel = functools.partial(self._kernel_cuts, np.array(times, float))
            cuts = self._chart.operation(
                lambda start, end: self._numpy_join(start, end)(times),
                kernel if self._has_kernels else None,
                [(len(times), *a.array.shape[-2:])],
            )
            return cuts.evaluate(a, b)

        return follow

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

"""The smallest enclosing ball, as an outlier detector."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import OutlierMixin

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    require_count,
)
from siegel_manifolds.learning.base import SpaceEstimator
from siegel_manifolds.solvers.ball import Report
from siegel_manifolds.solvers.data_sets import ArrayPoints
from siegel_manifolds.solvers.measuring import BORDERLINE, careful_distances, distances_from
from siegel_manifolds.solvers.method import Method


class MinimaxCenter(OutlierMixin, SpaceEstimator):
    """The smallest ball that encloses the data, with a proof of how small it is.

    Parameters
    ----------
    space : str or equipped geomstats space
        A name from `available_metrics` takes its size from the data.
    solver : {"auto", "exact", "bc"}
        "exact" is the core-set scheme. "bc" is the Bădoiu-Clarkson walk from the first
        point, which needs only the metric's ``dist`` and ``geodesic``. "auto" is exact
        where the metric has such a method and the size makes it practical.
    tol : float
        The exact solver stops at ``radius_ <= (1 + tol) * lower_bound_``, or gives a
        ``ConvergenceWarning``.
    max_iter : int or None
        The steps of the walk (1,000), or the most passes of the exact solver (100).
    step : callable or None
        ``step(l)`` is the share of the way that the walk moves at step l = 1, 2, ...
        The default is ``1 / (l + 1)``. The exact solver ignores it.
    contamination : float in [0, 0.5]
        The largest share of the points to leave out. Their choice is a heuristic, and
        the bound is for the points kept.
    verbose : bool
        Whether to show a progress bar.

    Attributes
    ----------
    center_ : ndarray
        The centre; `estimate_` is the same, under geomstats' name.
    radius_ : float
        The largest distance from the centre to a kept point.
    lower_bound_ : float
        No ball with a smaller radius holds the kept points.
    support_ : ndarray of int
        The indices of the core set, or of the points that the walk moved toward.
    n_iter_ : int
        Passes over the data, or steps of the walk.
    solver_ : {"exact", "bc"}
    offset_ : float
        Minus the radius: ``decision_function = score_samples - offset_``.
    history_ : dict of ndarray
        "seconds", "radius" and "lower_bound" after each iteration.
    space_ : equipped geomstats space

    Examples
    --------
    >>> ball = MinimaxCenter("upper").fit([[[1j]], [[2j]], [[4j]]])
    >>> ball.center_.imag.round(6), round(ball.radius_, 6)
    (array([[2.]]), 0.693147)
    >>> ball.predict([[[3j]], [[5j]]])
    array([ 1, -1])
    """

    center_: np.ndarray
    radius_: float
    lower_bound_: float
    support_: np.ndarray
    n_iter_: int
    solver_: str
    offset_: float
    history_: dict[str, np.ndarray]

    def __init__(
        self,
        space: str | Space = "upper",
        *,
        solver: Literal["auto", "exact", "bc"] = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        step: Callable[[int], float] | None = None,
        contamination: float = 0.0,
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.step = step
        self.contamination = contamination
        self.verbose = verbose

    @property
    def estimate_(self) -> np.ndarray:
        """The centre, under geomstats' name."""
        return self.center_

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Enclose points: an array (n_samples, ...) that may be memory-mapped, or Dask's."""
        space, metric, samples = self._read_training(X, lazy=True)
        method = Method.choose(
            metric, self.solver, self.tol, self.max_iter, self.step, self.contamination
        )
        history: list[tuple[float, float, float]] = []
        with self._progress(method, history) as report:
            if not samples.lazy:
                with metric.checking(samples):
                    ball = method.enclose(ArrayPoints(metric, samples.array), report)
            elif method.contamination:
                raise ValueError(
                    "contamination must be 0 for a Dask array: it ranks every point on the "
                    "client. Pass a memory-mapped array, or a sample of the data."
                )
            else:
                from siegel_manifolds.solvers.dask_data import DaskPoints

                ball = method.enclose(DaskPoints(metric, samples), report)
        history[-1:] = [(history[-1][0] if history else 0.0, ball.radius, ball.lower_bound)]
        self._store(
            space,
            samples,
            center_=np.array(ball.center),
            radius_=float(ball.radius),
            lower_bound_=float(ball.lower_bound),
            support_=ball.support,
            n_iter_=ball.n_iter,
            solver_=method.name,
            offset_=-float(ball.radius),
            history_=dict(
                zip(("seconds", "radius", "lower_bound"), np.array(history).T, strict=True)
            ),
        )
        return self

    @contextlib.contextmanager
    def _progress(self, method: Method, history: list) -> Iterator[Report]:
        start, bar = time.perf_counter(), None
        if not isinstance(self.verbose, bool | np.bool_):
            require_count(self.verbose, "verbose", 0)
        if self.verbose:
            from tqdm import tqdm

            total = None if method.exact or method.contamination else method.max_iter
            bar = tqdm(total=total, desc="MinimaxCenter", unit="pass" if method.exact else "step")

        def report(radius: float, bound: float) -> None:
            history.append((time.perf_counter() - start, radius, bound))
            if bar is not None:
                bar.set_postfix_str(f"radius {radius:.7g}, bound {bound:.7g}", refresh=False)
                bar.update()

        with contextlib.nullcontext() if bar is None else bar:
            yield report

    def score_samples(self, X: ArrayLike) -> Array:
        """Return minus the distance to the centre; lazily for a Dask array."""
        metric, samples = self._read(X, lazy=True)
        score = partial(_scores, metric, self.center_, self.radius_)
        if samples.lazy:
            from siegel_manifolds.solvers.dask_data import map_samples

            return map_samples(score, samples)
        return score(samples)

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the radius minus the distance: negative outside the ball."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> Array:
        """Return +1 inside the ball, as for every kept training point, and -1 outside."""
        return np.where(self.decision_function(X) >= 0, 1, -1)


def _scores(metric: Description, center: np.ndarray, radius: float, samples: Input) -> np.ndarray:
    with metric.checking(samples):
        distances = distances_from(metric, center, samples.array)
        borderline = np.flatnonzero((distances > radius) & (distances <= (1 + BORDERLINE) * radius))
        distances[borderline] = careful_distances(metric, center, samples.array, borderline)
    return np.negative(distances, out=distances)

"""The smallest enclosing ball, as an outlier detector."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.exceptions import NotFittedError

from siegel_manifolds._docstrings import PAPER, shared_text
from siegel_manifolds.balls import calibration
from siegel_manifolds.balls.ball import Ball, Trimming
from siegel_manifolds.balls.probe import Probe
from siegel_manifolds.balls.samples import distances_to_judge, refuse_many_sets
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.balls.stream import StreamingBall, StreamState
from siegel_manifolds.data.recent_points import RecentPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike, Input, read, require_verbosity
from siegel_manifolds.inputs.feature_names import check_feature_names
from siegel_manifolds.learning.common.ball_progress import History, ball_progress
from siegel_manifolds.learning.common.base import SpaceEstimator
from siegel_manifolds.learning.common.docstrings import ball_text, estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask


@estimator_text
@ball_text
@shared_text(paper=PAPER)
class MinimaxCenter(OutlierMixin, SpaceEstimator):
    r"""The smallest ball that encloses the data, with a proof of how small it is.

    Its centre and radius solve $r = \min_c \max_i d(c, x_i)$. The walk is that of [1]_ and [2]_.

    Parameters
    ----------
    %(space)s
    %(solver)s
    %(tol)s
    %(max_iter)s
    step : callable or None
        ``step(l)`` is the share of the way that the walk moves at step l = 1, 2, ...
        The default is ``1 / (l + 1)``. The exact solver ignores it.
    contamination : float in [0, 0.5]
        The largest share of the points to leave out. Their choice is a heuristic, and
        the bound is for the points kept.
    %(verbose)s
    max_samples : int or None
        How many of the latest points `partial_fit` encloses; None is all. `fit` encloses
        all that it is given.
    false_alarm_rate : float in (0, 1) or None
        The share of new healthy points that `predict` should flag; see `p_values`. It takes
        ``1 / false_alarm_rate - 1`` points, and five more fits. With None, `predict` flags
        all that is outside the ball, which in many dimensions is most new points.

    Attributes
    ----------
    center_ : ndarray of shape point_shape
        The centre.
    radius_ : float
        The largest distance from the centre to a kept point.
    lower_bound_ : float
        No ball with a smaller radius holds the kept points. It allows for rounding.
    support_ : ndarray of int
        The indices of the points that the bound rests on, or that the walk moved toward:
        into the X of `fit`, or after `partial_fit` into `points_`.
    n_samples_seen_ : int
        The number of points given to the last `fit`, and to `partial_fit` since.
    n_iter_ : int
        Passes over the data, or steps of the full walks, in the last call; 0 if the ball stood.
        The rounds of a solve for large matrices count too.
    solver_ : {"exact", "bc"}
        The solver that was used.
    offset_ : float
        Minus the threshold: the largest distance that `predict` accepts. That is the radius,
        unless ``false_alarm_rate`` is set.
    history_ : dict of ndarray
        "seconds", "radius" and "lower_bound" after each iteration of the last call.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    minimax_center : The balls of many sets in one call.

    References
    ----------
    %(paper)s
    .. [2] M. Bădoiu and K. L. Clarkson, "Smaller core-sets for balls", SODA, 2003.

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
    n_samples_seen_: int
    # The rest of a `StreamState` is held in plain tuples, so that a pickle names no private class.
    # An older pickle has no probe, so its next `partial_fit` solves anew.
    _n_enclosed: int = 0
    _recent: RecentPoints | None = None
    _solved_for: tuple | None = None
    _trimming: tuple | None = None
    _probe: tuple | None = None
    _calibration: tuple | None = None
    _healthy: np.ndarray | None = None
    """The ascending held-out distances among which `p_values` ranks a new one."""
    _only_for_learning = ("_recent", "_probe", "_calibration")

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
        max_samples: int | None = None,
        false_alarm_rate: float | None = None,
    ) -> None:
        self.space = space
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.step = step
        self.contamination = contamination
        self.verbose = verbose
        self.max_samples = max_samples
        self.false_alarm_rate = false_alarm_rate

    @property
    def estimate_(self) -> np.ndarray:
        """The centre, under geomstats' name."""
        return self.center_

    @property
    def points_(self) -> np.ndarray:
        """A copy of the points that `partial_fit` goes on from, oldest first."""
        if self._recent is None:
            raise AttributeError("points_ is missing: this MinimaxCenter remembers no points.")
        return self._recent.stacked()

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Enclose points, which may be memory-mapped or in a Dask array.

        For `partial_fit` it copies the latest ``max_samples`` points. If that is None, it
        copies only an array that is in memory, and at most 32 MiB large in double precision.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or there are too few for
            ``false_alarm_rate``. An earlier fit then stays as it was.
        """
        space, description, samples = self._read_training(X, lazy=True)
        stream = self._stream(description)
        with ball_progress(self, stream.solver) as (report, history):
            state = stream.fit(samples, report)
        self._store(space, samples, n_samples_seen_=len(samples.array))
        self._store_state(state, stream, history)
        return self

    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Add points, forget all but the latest ``max_samples``, and enclose the rest.

        The ball stands if it holds the new points, or may leave them out, and loses none of
        `support_`. With ``contamination``, it is also solved again as often as keeps the radius
        within about 2% of that of `fit`. If a parameter or the metric has changed, even in
        place, all the points are enclosed anew.

        Parameters
        ----------
        %(X)s
        %(y_ignored)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or there are too few for
            ``false_alarm_rate``. An earlier fit then stays as it was.
        """
        space, description, samples = self._read_batch(X)
        stream = self._stream(description)
        earlier = self._state() if hasattr(self, "center_") else None
        tolerance = samples.tolerance if earlier is None else self._tolerance
        with ball_progress(self, stream.solver) as (report, history):
            state = stream.update(earlier, samples, tolerance, report)
        if earlier is None:
            self._store(space, samples, n_samples_seen_=0)
        self.space_ = copy.copy(space)
        self._tolerance = self._tolerance_with(samples)
        self.n_samples_seen_ += len(samples.array)
        self._store_state(state, stream, history)
        return self

    @maps_over_dask
    def score_samples(self, X: ArrayLike) -> Array:
        """Return minus the distance to the centre.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The lower, the more unusual. It is lazy for a Dask array.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        description, samples = self._read(X)
        distances = distances_to_judge(description, self.center_, -self.offset_, samples)
        return np.negative(distances, out=distances)

    @maps_over_dask
    def decision_function(self, X: ArrayLike) -> Array:
        """Return the threshold minus the distance: ``score_samples(X) - offset_``.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            It is negative where `predict` gives -1.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self.score_samples(X) - self.offset_

    @maps_over_dask
    def predict(self, X: ArrayLike) -> Array:
        """Tell the usual points from the unusual ones.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 outside the ball, or with ``false_alarm_rate`` where the p-value is at most that.
            Elsewhere +1.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return np.where(self.decision_function(X) >= 0, 1, -1)

    @maps_over_dask
    def p_values(self, X: ArrayLike) -> Array:
        r"""Return the chance that a healthy point lies as far from the centre.

        The N training points are cut into five consecutive blocks, and each is measured from
        the centre of the other four. With those distances $h_i$, a new distance $d$ has
        $p = (1 + |\{i : h_i \ge d\}|) / (N + 1)$.

        Parameters
        ----------
        %(X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            From ``1 / (N + 1)`` to 1.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted with a ``false_alarm_rate``.
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        if self._healthy is None:
            raise NotFittedError(
                "p_values needs a MinimaxCenter that was fitted with a false_alarm_rate. "
                "Set one, and call fit."
            )
        return calibration.p_values(self._healthy, -self.score_samples(X))

    def _read_training(self, X: ArrayLike, lazy: bool = False) -> tuple[Space, Description, Input]:
        samples = read(X, "X", lazy=lazy)
        try:
            return super()._read_training(samples)
        except ValueError:
            refuse_many_sets(samples, super()._read_training)
            raise

    def _stream(self, description: Description) -> StreamingBall:
        """Check the parameters."""
        solver = BallSolver(
            description, self.solver, self.tol, self.max_iter, self.step, self.contamination
        )
        require_verbosity(self.verbose)
        return StreamingBall(description, solver, self.max_samples, self.false_alarm_rate)

    def _read_batch(self, X: ArrayLike) -> tuple[Space, Description, Input]:
        """Read points that must go with the remembered ones, in the space now asked for."""
        if not hasattr(self, "center_"):
            space, description, samples = self._read_training(X, lazy=True)
        elif self._recent is None:
            raise ValueError(
                "partial_fit needs the earlier points, but this MinimaxCenter has no copy: they "
                "were memory-mapped, Dask's or over 32 MiB, or an older version fitted them. Set "
                "max_samples and fit again, or give them to the partial_fit of a clone."
            )
        else:
            samples = read(X, "X", lazy=True)
            check_feature_names(self, samples)
            if samples.array.shape[1:] != self.center_.shape:
                self._read(samples, lazy=True)  # It words the error.
            space, description, _ = self._read_training(Input(self.center_[None], "points_"))
            description.point_format.require_stack(samples)
        return space, description, samples._replace(array=np.asarray(samples.array), lazy=False)

    def _state(self) -> StreamState:
        trimming = _unpacked(Trimming, self._trimming)
        ball = Ball(
            self.center_, self.radius_, self.lower_bound_, self.support_, 0, False, trimming
        )
        probe = _unpacked(Probe, self._probe)
        held_out = _unpacked(calibration.HeldOutDistances, self._calibration)
        return StreamState(ball, self._n_enclosed, self._recent, self._solved_for, probe, held_out)

    def _store_state(self, state: StreamState, stream: StreamingBall, history: History) -> None:
        ball = state.ball
        self.center_ = np.array(ball.center)
        self.radius_ = float(ball.radius)
        self.lower_bound_ = float(ball.lower_bound)
        self.support_ = ball.support
        self.n_iter_ = ball.n_iter
        self.solver_ = stream.solver.name
        seconds = history[-1][0] if history else 0.0
        columns = np.array([*history[:-1], (seconds, ball.radius, ball.lower_bound)]).T
        self.history_ = dict(zip(("seconds", "radius", "lower_bound"), columns, strict=True))
        self._healthy, threshold = stream.verdicts(state)
        self.offset_ = -threshold
        self._n_enclosed = state.n_enclosed
        self._recent = state.recent
        self._solved_for = state.settings
        self._trimming = _packed(ball.trimming)
        self._probe = _packed(state.probe)
        self._calibration = _packed(state.calibration)

    def _fitted_point(self) -> np.ndarray:
        return self.center_

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if self._recent is not None:
            state["_recent"] = self._recent.stacked()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.get("_recent") is not None:
            self._recent = RecentPoints(state["_recent"])


def _packed(record: tuple | None) -> tuple | None:
    return None if record is None else tuple(record)


def _unpacked(kind: type, values: tuple | None) -> Any:
    return None if values is None else kind(*values)

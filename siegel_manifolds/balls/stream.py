"""The ball of the latest points of a stream, solved again only when that is needed."""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.balls.ball import Ball, Report
from siegel_manifolds.balls.calibration import HeldOutDistances, calibrate, n_needed, threshold
from siegel_manifolds.balls.probe import Probe, probe
from siegel_manifolds.balls.samples import distances_to_judge, enclose, held_out_distances, latest
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.data.recent_points import RecentPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Input, require_count, require_number
from siegel_manifolds.inputs.storage import is_in_memory

_COPIED_BYTES = 2**25  # A copy for `partial_fit`, which may never be called, must not be felt.


class StreamState(NamedTuple):
    """A ball, and all that it takes to go on from it."""

    ball: Ball
    n_enclosed: int
    """The length of what the ball's support indexes. The remembered points are its last ones."""
    recent: RecentPoints | None
    settings: tuple | None
    """Those of the `StreamingBall` that solved it."""
    probe: Probe | None
    calibration: HeldOutDistances | None


class StreamingBall:
    """A solver, with how many points to remember and the rate to calibrate for."""

    def __init__(
        self, description: Description, solver: BallSolver, max_samples: Any, rate: Any
    ) -> None:
        self.description = description
        self.solver = solver
        self.settings = (description.name, *solver.settings)
        self._limit = sys.maxsize
        if max_samples is not None:
            self._limit = require_count(max_samples, "max_samples", 1)
        self.rate = None
        if rate is not None:
            self.rate = require_number(rate, "false_alarm_rate", above=0, below=1)

    def fit(self, samples: Input, report: Report) -> StreamState:
        """Enclose all the samples. Remember the latest, if they are few or the user asked."""
        n_samples = len(samples.array)
        self._require_enough(n_samples, f"X has {n_samples}", "Pass more")
        ball = enclose(self.description, self.solver, samples, report)
        state = StreamState(ball, n_samples, None, self.settings, None, self._calibrate(samples))
        small = is_in_memory(samples) and n_samples * ball.center.nbytes <= _COPIED_BYTES
        if not small and self._limit == sys.maxsize:
            return state
        points = latest(self.description, samples, self._limit)
        return state._replace(
            recent=RecentPoints(points), probe=probe(self.description, ball, points, n_samples)
        )

    def update(
        self, state: StreamState | None, samples: Input, tolerance: float, report: Report
    ) -> StreamState:
        """Add samples, and forget the oldest. The state's queue changes only if all goes well.

        ``tolerance`` is that with which the remembered points were accepted.
        """
        self._require_enough(self._limit, f"max_samples is {self._limit}", "Raise max_samples")
        if state is None:
            self._require_enough(len(samples.array), f"X has {len(samples.array)}", "Pass more")
            self.description.point_format.check(samples)
            return self._solve(latest(self.description, samples, self._limit), report)
        assert state.recent is not None
        n_new = len(samples.array)
        n_kept = min(len(state.recent) + n_new, self._limit)
        self._require_enough(n_kept, f"with X there would be {n_kept}", "Pass more")
        if not self._is_same_problem(state):
            remembered = Input(state.recent.stacked(), "points_", atol=tolerance)
            self.description.point_format.require_stack(remembered)
            self.description.point_format.check(remembered)
            return self._solve(self._joined(state.recent, samples), report)

        last = state.ball.shifted(state.n_enclosed + n_new - n_kept, n_new)
        distances = distances_to_judge(self.description, last.center, last.radius, samples)
        calibration = None
        if self.rate is not None and state.calibration is not None:
            calibration = state.calibration.continued(distances, n_kept)
        ball = self.solver.keep(last, n_kept, distances)
        new = latest(self.description, samples, self._limit)
        if ball is None:
            points = state.recent.stacked(new)[-n_kept:]
            warm = n_new < n_kept and last.center.dtype == points.dtype
            return self._solve(points, report, last if warm else None, calibration)
        if self.rate is not None and calibration is None:
            calibration = self._calibrate(Input(state.recent.stacked(new)[-n_kept:], "points_"))
        state.recent.advance(new, n_kept)
        return state._replace(ball=ball, n_enclosed=n_kept, calibration=calibration)

    def verdicts(self, state: StreamState) -> tuple[np.ndarray | None, float]:
        """Return the distances that p-values rank among, and the largest one that is no alarm."""
        if self.rate is None or state.calibration is None:
            return None, float(state.ball.radius)
        healthy = state.calibration.healthy(self.rate, self.solver.contamination)
        return healthy, threshold(healthy, self.rate)

    def _is_same_problem(self, state: StreamState) -> bool:
        if state.probe is None or state.settings != self.settings:
            return False
        return state.probe.still_holds(self.description, state.ball.center)

    def _joined(self, recent: RecentPoints, samples: Input) -> np.ndarray:
        self.description.point_format.check(samples)
        return recent.stacked(latest(self.description, samples, self._limit))[-self._limit :]

    def _solve(
        self,
        points: np.ndarray,
        report: Report,
        last: Ball | None = None,
        calibration: HeldOutDistances | None = None,
    ) -> StreamState:
        with self.description.job(len(points)):
            ball = self.solver.enclose(ArrayPoints(self.description, points), report, last=last)
        if calibration is None:
            calibration = self._calibrate(Input(points, "points_"))
        checked = probe(self.description, ball, points, len(points))
        return StreamState(
            ball, len(points), RecentPoints(points), self.settings, checked, calibration
        )

    def _calibrate(self, samples: Input) -> HeldOutDistances | None:
        if self.rate is None:
            return None
        hold_out = partial(held_out_distances, self.description, self.solver, samples)
        return calibrate(hold_out, len(samples.array))

    def _require_enough(self, count: int, found: str, remedy: str) -> None:
        if self.rate is not None and count < n_needed(self.rate):
            raise ValueError(
                f"false_alarm_rate={self.rate:g} needs at least {n_needed(self.rate)} points, but "
                f"{found}. {remedy}{_or_higher_rate(count)}."
            )


def _or_higher_rate(count: int) -> str:
    """Offer the least rate that this many points allow, rounded up, if they allow any."""
    least = np.ceil(1e4 / (count + 1)) / 1e4
    return f", or set false_alarm_rate={least:g}" if count >= n_needed(least) else ""

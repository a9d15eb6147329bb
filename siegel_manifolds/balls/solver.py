"""From an estimator's parameters to a function that encloses points."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.balls.ball import Ball, Balls, CoreSolver, Report, silent
from siegel_manifolds.balls.conic.cone_ball import SMALL_ORDER, cone_balls
from siegel_manifolds.balls.core_set import MIN_ADDED, core_sets
from siegel_manifolds.balls.gaps import OpenGap
from siegel_manifolds.balls.scouts import scouted_walk
from siegel_manifolds.balls.tangent import tangent_balls
from siegel_manifolds.balls.trimming import FEW, Request, standing_ball, trimmed_ball
from siegel_manifolds.balls.walk import harmonic, walk
from siegel_manifolds.data.measuring import runs_side_by_side
from siegel_manifolds.data.point_sets import ListedSets, PointSets
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, require_choice, require_count, require_number

_DEFAULT_PASSES = 100  # Ten times what a core set usually needs.
_DEFAULT_STEPS = 1000  # They bring a Riemannian walk within about 0.1% of the smallest radius.
_SMALL_JOB = 2**15  # With more entries in all, sets make an even number of batches, for threads.
_SHARED_ENTRIES = 2**17  # A larger batch spends its time on numbers, and not on calls.
_LARGE_CORE = 128  # Most points touch a ball of large matrices, so a small core is a wasted solve.


def core_solver(description: Description, max_steps: int = _DEFAULT_PASSES) -> CoreSolver | None:
    """Return the exact method for a few points of a metric, if it has one."""
    if description.program:
        return partial(cone_balls, description, max_steps)
    if description.nonpositive_curvature:
        return partial(tangent_balls, description)
    return None


def _batch_numbers(entries: Array) -> Array:
    """Cut consecutive sets of these sizes into even batches, however many threads there are."""
    total = entries.sum()
    count = 1 if total <= _SMALL_JOB else 2 * math.ceil(total / (2 * _SHARED_ENTRIES))
    return (entries.cumsum() - entries / 2) * count // total


class BallSolver:
    """The parameters of `MinimaxCenter`, checked by name, with the method that they choose."""

    def __init__(
        self,
        description: Description,
        solver: Any,
        tol: Any,
        max_iter: Any = None,
        step: Callable[[int], float] | None = None,
        contamination: Any = 0.0,
    ) -> None:
        require_choice(solver, "solver", ("auto", "exact", "bc"))
        if step is not None and not callable(step):
            raise TypeError(f"step must be None or a function of the step number; got {step!r}.")
        limit = None if max_iter is None else require_count(max_iter, "max_iter", 1)
        self.exact = None
        if solver != "bc":
            self.exact = core_solver(description, _DEFAULT_PASSES if limit is None else limit)
        if self.exact is None and solver == "exact":
            raise ValueError(
                f"solver='exact' has no method for {description.name}. Use solver='bc'; or, if "
                "this is a Riemannian metric of non-positive curvature on a simply connected "
                "space, set has_nonpositive_curvature = True on it. A subclass of ours whose "
                "overrides change no distance may set keeps_distances = True."
            )
        self.name = "exact" if self.exact else "bc"
        self.tol = require_number(tol, "tol", above=0)
        default_limit = _DEFAULT_PASSES if self.exact else _DEFAULT_STEPS
        self.max_iter = default_limit if limit is None else limit
        self.contamination = require_number(contamination, "contamination", at_least=0, at_most=0.5)
        self.scouts = solver == "auto" and not self.exact and not description.single_minimum
        self._shares: list[float] = []
        """The values of the user's ``step``, if the walk follows one."""
        if step is not None and not self.exact:
            self._shares = [
                require_number(step(number), f"step({number})", at_least=0, at_most=1)
                for number in range(1, self.max_iter + 1)
            ]
        self._min_added = MIN_ADDED
        if description.program and description.program.order > SMALL_ORDER:
            self._min_added = _LARGE_CORE

    def _share(self, number: int) -> float:
        return self._shares[number - 1] if self._shares else harmonic(number)

    @property
    def settings(self) -> tuple:
        """All that decides the answer besides the points and the metric, as plain values."""
        return self.name, self.scouts, self.tol, self.max_iter, self.contamination, self._shares

    def keep(self, last: Ball, n_points: int, distances: np.ndarray) -> Ball | None:
        """Return a `Ball.shifted` one if it is still the answer, given the newest distances."""
        if last.support.min() < 0 or (self.contamination and last.trimming is None):
            return None
        outside = np.flatnonzero(distances > last.radius) + n_points - len(distances)
        if last.trimming:
            return standing_ball(last, outside, int(self.contamination * n_points))
        return None if len(outside) else last

    def enclose(self, points: Any, report: Report = silent, last: Ball | None = None) -> Ball:
        """Return the ball of the points, and warn if an exact one is not proved.

        ``last`` is the ball of nearly the same points, to go on from.
        """
        n_kept = self._n_kept(len(points), len(points))
        if n_kept < len(points):
            (ball,) = self._trim([points], [n_kept], report, last)
        elif last is not None:
            (ball,) = self._serve([Request(points, last.center, len(last.support))], report)
        else:
            (ball,) = self.solve_sets(ListedSets([points]), report).each()
        self.warn_if_open([ball])
        return ball

    def solve_each(
        self, members: Sequence[Any], starts: Array | None = None, n_whole: int | None = None
    ) -> list[Ball]:
        """Return the balls of several data sets, without a warning. Small sets share their steps.

        If each is part of ``n_whole`` points, all the wild ones of the whole may be among its own.
        """
        description = members[0].description
        sizes = np.array([len(points) for points in members])
        n_kept = np.array([self._n_kept(size, n_whole or size) for size in sizes])
        trims = n_kept < sizes

        def solve(rows: Array) -> list[Ball]:
            some = [members[row] for row in rows]
            if trims[rows[0]]:
                return self._trim(some, n_kept[rows].tolist(), silent, None)
            own_starts = None if starts is None else starts[rows]
            return self.solve_sets(ListedSets(some), starts=own_starts).each()

        kinds = 2 * _batch_numbers(sizes * description.point_format.size) + trims
        batches = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        is_in_memory = isinstance(members[0], ArrayPoints)
        in_threads = is_in_memory and runs_side_by_side(description, sizes.sum())
        solved = (map_in_threads if in_threads else map)(solve, batches)
        balls = [ball for batch in solved for ball in batch]
        return [balls[place] for place in np.concatenate(batches).argsort()]

    def solve_sets(
        self,
        sets: PointSets,
        report: Report = silent,
        starts: Array | None = None,
        n_support: Array | int = 0,
        near: Array | bool = False,
    ) -> Balls:
        """Return the balls of all the points of each set. Every other method ends here.

        ``n_support`` is the size of a start's support, and ``near`` says that it is a good one.
        """
        if self.exact is None:
            method = scouted_walk if self.scouts else walk
            return method(sets, self.max_iter, self._share, report)
        min_added = np.maximum(self._min_added, n_support * 3 // 2 + 8)
        return core_sets(sets, self.exact, self.tol, self.max_iter, report, starts, min_added, near)

    def widest_gap(
        self, radii: Array, bounds: Array, cut_short: Array, name: Callable[[int], str]
    ) -> OpenGap | None:
        """Return the widest gap that the exact method left open, if it left any."""
        rows = np.flatnonzero(radii > (1 + self.tol) * bounds)
        if not self.exact or not len(rows):
            return None
        row = int(rows[(bounds[rows] / radii[rows]).argmin()])
        return OpenGap(radii[row], bounds[row], cut_short[row], self.tol, name(row), len(rows))

    def warn_if_open(self, balls: Sequence[Ball], names: Sequence[str] = ("",)) -> None:
        """Warn once if exact balls are not proved, and name the one with the widest gap."""
        fields = [(ball.radius, ball.lower_bound, ball.cut_short) for ball in balls]
        radii, bounds, cut_short = np.array(fields).T
        if gap := self.widest_gap(radii, bounds, cut_short, names.__getitem__):
            gap.warn()

    def _n_kept(self, size: int, n_whole: int) -> int:
        return size - min(int(self.contamination * n_whole), size // 2)

    def _serve(self, requests: Sequence[Request], report: Report, near: Any = False) -> list[Ball]:
        members, starts, supports = zip(*requests, strict=True)
        n_support = np.array(supports)
        near = near | (n_support > 0)
        balls = self.solve_sets(ListedSets(members), report, np.stack(starts), n_support, near)
        return balls.each()

    def _trim(
        self, members: Sequence[ArrayPoints], n_kept: list[int], report: Report, last: Ball | None
    ) -> list[Ball]:
        """Let each set choose its points, and solve for the choices of all together."""
        trimmings = [
            trimmed_ball(*pair, self.tol, last) for pair in zip(members, n_kept, strict=True)
        ]
        is_few = np.array([len(points) <= FEW for points in members])
        anchor_is_near = is_few & members[0].description.nonpositive_curvature
        requests = {number: next(trimming) for number, trimming in enumerate(trimmings)}
        balls = {}
        while asking := list(requests):
            served = self._serve(list(requests.values()), report, anchor_is_near[asking])
            for number, ball in zip(asking, served, strict=True):
                try:
                    requests[number] = trimmings[number].send(ball)
                except StopIteration as end:
                    del requests[number]
                    # A walk is too erratic for a stream to go on from its choice of points.
                    balls[number] = end.value if self.exact else end.value._replace(trimming=None)
        return [balls[number] for number in range(len(members))]

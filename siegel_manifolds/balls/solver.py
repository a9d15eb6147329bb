"""From an estimator's parameters to a function that encloses points."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds.balls.ball import Ball, CoreSolver, Report, silent
from siegel_manifolds.balls.conic.cone_ball import SMALL_ORDER, cone_ball
from siegel_manifolds.balls.core_set import MIN_ADDED, core_set
from siegel_manifolds.balls.tangent import tangent_ball
from siegel_manifolds.balls.trimming import FEW, standing_ball, trimmed_ball
from siegel_manifolds.balls.walk import harmonic, walk
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import require_choice, require_count, require_number

_DEFAULT_PASSES = 100  # Ten times what a core set usually needs.
_DEFAULT_STEPS = 1000  # They bring a Riemannian walk within about 0.1% of the smallest radius.
_LARGE_CORE = 128  # Most points touch a ball of large matrices, so a small core is a wasted solve.


def core_solver(description: Description, max_steps: int = _DEFAULT_PASSES) -> CoreSolver | None:
    """Return the exact method for a few points of a metric, if it has one."""
    if description.program:
        return partial(cone_ball, description, max_steps)
    return partial(tangent_ball, description) if description.nonpositive_curvature else None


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
        self.exact = None if solver == "bc" else core_solver(description, limit or _DEFAULT_PASSES)
        if self.exact is None and solver == "exact":
            raise ValueError(
                f"solver='exact' has no method for {description.name}. Use solver='bc'; or, if "
                "this is a Riemannian metric of non-positive curvature on a simply connected "
                "space, set has_nonpositive_curvature = True on it. A subclass of ours whose "
                "overrides change no distance may set keeps_distances = True."
            )
        self.name = "exact" if self.exact else "bc"
        self.tol = require_number(tol, "tol", above=0)
        self.max_iter = limit or (_DEFAULT_PASSES if self.exact else _DEFAULT_STEPS)
        self.contamination = require_number(contamination, "contamination", at_least=0, at_most=0.5)
        large = description.program and description.program.order > SMALL_ORDER
        self._step, self._min_added = step, _LARGE_CORE if large else MIN_ADDED

    @cached_property
    def shares(self) -> list[float]:
        """The values of the user's ``step``, if the walk follows one."""
        if self.exact or self._step is None:
            return []
        return [
            require_number(self._step(number), f"step({number})", at_least=0, at_most=1)
            for number in range(1, self.max_iter + 1)
        ]

    def _share(self, number: int) -> float:
        return self.shares[number - 1] if self.shares else harmonic(number)

    def keep(
        self, last: Ball, n_points: int, find_outside: Callable[[], np.ndarray]
    ) -> Ball | None:
        """Return a `Ball.shifted` one if it is still the answer.

        ``find_outside`` measures the new points, and returns the indices of those outside it.
        """
        if last.support.min() < 0 or (self.contamination and last.trimming is None):
            return None
        if last.trimming:
            return standing_ball(last, find_outside(), int(self.contamination * n_points))
        return None if len(find_outside()) else last

    def enclose(
        self,
        points: Any,
        report: Report = silent,
        start: np.ndarray | None = None,
        last: Ball | None = None,
    ) -> Ball:
        """Return the ball of the points, and warn if an exact one is not proved.

        ``last`` is the ball of nearly the same points, to go on from.
        """
        n_kept = len(points) - int(self.contamination * len(points))
        modelled = points.description.nonpositive_curvature and len(points) <= FEW

        def solve(kept: Any, start: np.ndarray | None, n_support: int) -> Ball:
            if self.exact is None:
                return walk(kept, self.max_iter, self._share, report)
            min_added = max(self._min_added, n_support * 3 // 2 + 8)
            near = n_support > 0 or (modelled and n_kept < len(points))
            return core_set(
                kept, self.exact, self.tol, self.max_iter, report, start, min_added, near
            )

        if n_kept < len(points):
            ball = trimmed_ball(points, n_kept, solve, self.tol, last)
            ball = ball if self.exact else ball._replace(trimming=None)  # A walk is too erratic.
        else:
            ball = (
                solve(points, last.center, len(last.support)) if last else solve(points, start, 0)
            )
        if self.exact and not ball.is_within(self.tol):
            warnings.warn(_open_gap(ball, self.tol), ConvergenceWarning, stacklevel=3)
        return ball


def _open_gap(ball: Ball, tol: float) -> str:
    """Say what was proved, and what would end the warning."""
    text = (
        f"The ball is not proved smallest to tol={tol:g}: its radius is {ball.radius:.10g} and "
        f"the lower bound {ball.lower_bound:.10g}. "
    )
    text += (
        "Raise max_iter to narrow the gap"
        if ball.cut_short
        else "Rounding or ill-conditioning limits the gap"
    )
    if ball.lower_bound > 0:
        # The solvers aim at under half of tol, and would otherwise go on as far as they did.
        enough = 3.5 * max(ball.radius / ball.lower_bound - 1, tol)
        text += f"; tol={enough:.1g} accepts it"
    else:
        text += "; nothing is proved, and solver='bc' finds a ball without a proof"
    return text + "."

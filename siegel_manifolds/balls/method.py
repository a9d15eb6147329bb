"""From an estimator's parameters to a function that encloses points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds.balls.ball import Ball, Report, silent
from siegel_manifolds.balls.core_set import core_set
from siegel_manifolds.balls.selection import DEFAULT_PASSES, Exact, exact_solver
from siegel_manifolds.balls.trimming import LARGEST_MODEL, trimmed_ball
from siegel_manifolds.balls.walk import harmonic, walk
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import require_choice, require_count, require_number

_DEFAULT_STEPS = 1000


@dataclass(frozen=True)
class Method:
    """Checked settings, with the solver that they choose."""

    exact: Exact | None
    tol: float
    max_iter: int
    step: Callable[[int], float]
    contamination: float

    @classmethod
    def choose(
        cls,
        description: Description,
        solver: Any,
        tol: Any,
        max_iter: Any = None,
        step: Any = None,
        contamination: Any = 0.0,
    ) -> "Method":
        """Check the parameters of `MinimaxCenter`, by name."""
        require_choice(solver, "solver", ("auto", "exact", "bc"))
        if step is not None and not callable(step):
            raise TypeError(f"step must be None or a function of the step number; got {step!r}.")
        limit = None if max_iter is None else require_count(max_iter, "max_iter", 1)
        exact = None if solver == "bc" else exact_solver(description, limit or DEFAULT_PASSES)
        if exact is None and solver == "exact":
            raise ValueError(
                f"solver='exact' has no method for {description.name}. Use solver='bc'; or, if "
                "this is a Riemannian metric of non-positive curvature on a simply connected "
                "space, set has_nonpositive_curvature = True on it. A subclass of ours whose "
                "overrides change no distance may set keeps_distances = True."
            )
        return cls(
            exact,
            require_number(tol, "tol", above=0),
            limit or (DEFAULT_PASSES if exact else _DEFAULT_STEPS),
            step or harmonic,
            require_number(contamination, "contamination", at_least=0, at_most=0.5),
        )

    @property
    def name(self) -> str:
        """The solver, as `MinimaxCenter` names it."""
        return "exact" if self.exact else "bc"

    def enclose(
        self,
        points: Any,
        report: Report = silent,
        start: np.ndarray | None = None,
        n_support: int = 0,
    ) -> Ball:
        """Return the ball of the points, and warn if an exact one is not proved.

        With ``n_support``, the start is the centre of nearly the same points, and rested on
        that many.
        """
        n_kept = len(points) - int(self.contamination * len(points))

        def solve(kept: Any, start: np.ndarray | None) -> Ball:
            if self.exact:
                solver, min_added = self.exact
                min_added = max(min_added, n_support * 3 // 2 + 8)
                modelled = kept.description.nonpositive_curvature and len(points) <= LARGEST_MODEL
                near = n_support > 0 or (modelled and n_kept < len(points))
                return core_set(
                    kept, solver, self.tol, self.max_iter, report, start, min_added, near
                )
            return walk(kept, self.max_iter, self._share, report)

        if n_kept < len(points):
            assert isinstance(points, ArrayPoints)
            ball = trimmed_ball(points, n_kept, solve, self.tol)
        else:
            ball = solve(points, start)
        if self.exact and not ball.is_within(self.tol):
            warnings.warn(_open_gap(ball, self.tol), ConvergenceWarning, stacklevel=3)
        return ball

    def _share(self, number: int) -> float:
        return require_number(self.step(number), f"step({number})", at_least=0, at_most=1)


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
    return text + "."

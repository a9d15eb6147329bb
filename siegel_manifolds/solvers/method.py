"""From an estimator's parameters to a function that encloses points."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import (
    require_choice,
    require_count,
    require_number,
)
from siegel_manifolds.solvers.ball import Ball, CoreSolver, Report, silent
from siegel_manifolds.solvers.core_set import core_set
from siegel_manifolds.solvers.data_sets import ArrayPoints
from siegel_manifolds.solvers.selection import exact_solver
from siegel_manifolds.solvers.trimming import trimmed_ball
from siegel_manifolds.solvers.walk import harmonic, walk

_DEFAULT_STEPS = 1000
_DEFAULT_PASSES = 100


@dataclass(frozen=True)
class Method:
    """Checked settings, with the solver that they choose."""

    exact: CoreSolver | None
    tol: float
    max_iter: int
    step: Callable[[int], float]
    contamination: float

    @classmethod
    def choose(
        cls,
        metric: Description,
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
        exact = None if solver == "bc" else _core_solver(metric, required=solver == "exact")
        if max_iter is None:
            max_iter = _DEFAULT_PASSES if exact else _DEFAULT_STEPS
        return cls(
            exact,
            require_number(tol, "tol", above=0),
            require_count(max_iter, "max_iter", 1),
            step or harmonic,
            require_number(contamination, "contamination", at_least=0, at_most=0.5),
        )

    @property
    def name(self) -> str:
        """The solver, as `MinimaxCenter` names it."""
        return "exact" if self.exact else "bc"

    def enclose(
        self, points: Any, report: Report = silent, start: np.ndarray | None = None
    ) -> Ball:
        """Return the ball of the points, and warn if an exact one is not proved."""
        n_kept = len(points) - int(self.contamination * len(points))

        def solve(kept: Any, start: np.ndarray | None) -> Ball:
            if self.exact:
                return core_set(kept, self.exact, self.tol, self.max_iter, report, start)
            with kept.metric.one_job(2 * len(kept)):
                return walk(kept, self.max_iter, self._share, report)

        if n_kept < len(points):
            assert isinstance(points, ArrayPoints)
            ball = trimmed_ball(points, n_kept, solve, self.tol)
        else:
            ball = solve(points, start)
        if self.exact and not ball.is_within(self.tol):
            cause = "raise max_iter" if ball.n_iter >= self.max_iter else "rounding limits the gap"
            warnings.warn(
                f"The ball is not proved smallest to tol={self.tol:g}: its radius is "
                f"{ball.radius:.10g} and the lower bound {ball.lower_bound:.10g}; {cause}.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return ball

    def _share(self, number: int) -> float:
        return require_number(self.step(number), f"step({number})", at_least=0, at_most=1)


def _core_solver(metric: Description, required: bool) -> CoreSolver | None:
    exact = exact_solver(metric)
    n = metric.shape[-1]
    if exact is None and required:
        raise ValueError(
            f"solver='exact' has no method for {metric.name}. Use solver='bc'; or, if this is a "
            "Riemannian metric of non-positive curvature on a simply connected space, set "
            "has_nonpositive_curvature = True on it."
        )
    if exact and required and n > exact.largest_n:
        raise ValueError(
            f"solver='exact' takes n up to {exact.largest_n} for {metric.name}; got n = {n}. "
            "Use solver='bc', a Riemannian metric, or fewer channels."
        )
    return exact.solve if exact and (required or n <= exact.practical_n) else None

"""Which exact solver suits which metric and size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.geometry.cones import cone_order
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.solvers.ball import Ball, CoreSolver, Report, silent
from siegel_manifolds.solvers.cone_ball import SMALL_ORDER, cone_ball
from siegel_manifolds.solvers.core_set import MIN_ADDED
from siegel_manifolds.solvers.tangent import tangent_ball

DEFAULT_PASSES = 100

_LARGE_CORE = 128
"""Most points touch a ball of large matrices, so that a small core is a wasted solve."""


class Exact(NamedTuple):
    """A core solver, and the fewest points that a pass should add to its core."""

    solve: CoreSolver
    min_added: int = MIN_ADDED


def _scaled_cone_ball(
    metric: Description,
    max_steps: int,
    points: np.ndarray,
    center: np.ndarray,
    tol: float,
    report: Report = silent,
) -> Ball:
    factor, solve = metric.scale, partial(cone_ball, metric.unscaled, max_steps)
    with kernels.forced(False):  # Its few distances are never worth the wait for a compilation.
        ball = solve(
            points, center, tol, lambda radius, bound: report(factor * radius, factor * bound)
        )
    return ball._replace(radius=factor * ball.radius, lower_bound=factor * ball.lower_bound)


def exact_solver(metric: Description, max_steps: int = DEFAULT_PASSES) -> Exact | None:
    """Return the exact method for a metric, if it has one."""
    if metric.program:
        solve = partial(_scaled_cone_ball, metric, max_steps)
        return Exact(
            solve, MIN_ADDED if cone_order(metric.program.chart) <= SMALL_ORDER else _LARGE_CORE
        )
    if metric.nonpositive_curvature:
        return Exact(partial(tangent_ball, metric))
    return None

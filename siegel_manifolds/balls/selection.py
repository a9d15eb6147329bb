"""Which exact solver suits which metric and size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds.balls.ball import Ball, CoreSolver, Report, silent
from siegel_manifolds.balls.conic.cone_ball import SMALL_ORDER, cone_ball
from siegel_manifolds.balls.core_set import MIN_ADDED
from siegel_manifolds.balls.tangent import tangent_ball
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.metrics.cones import cone_order

DEFAULT_PASSES = 100

_LARGE_CORE = 128
"""Most points touch a ball of large matrices, so that a small core is a wasted solve."""


class Exact(NamedTuple):
    """A core solver, and the fewest points that a pass should add to its core."""

    solve: CoreSolver
    min_added: int = MIN_ADDED


def _scaled_cone_ball(
    description: Description,
    max_steps: int,
    points: np.ndarray,
    center: np.ndarray,
    tol: float,
    report: Report = silent,
) -> Ball:
    factor, solve = description.scale, partial(cone_ball, description.unscaled, max_steps)
    ball = solve(points, center, tol, lambda radius, bound: report(factor * radius, factor * bound))
    return ball._replace(radius=factor * ball.radius, lower_bound=factor * ball.lower_bound)


def exact_solver(description: Description, max_steps: int = DEFAULT_PASSES) -> Exact | None:
    """Return the exact method for a metric, if it has one."""
    if description.program:
        solve = partial(_scaled_cone_ball, description, max_steps)
        return Exact(
            solve,
            MIN_ADDED if cone_order(description.program.chart) <= SMALL_ORDER else _LARGE_CORE,
        )
    if description.nonpositive_curvature:
        return Exact(partial(tangent_ball, description))
    return None

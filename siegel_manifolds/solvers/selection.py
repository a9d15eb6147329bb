"""Which exact solver suits which metric, and up to what size."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds.geometry.cones import cone_order
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.solvers.ball import Ball, CoreSolver
from siegel_manifolds.solvers.matrix_inequality import hilbert_ball, thompson_ball
from siegel_manifolds.solvers.tangent import tangent_ball

_MATRIX_INEQUALITIES = {"thompson": thompson_ball, "hilbert": hilbert_ball}
# Orders of the real matrices in a program. Time grows as order⁶ and memory as order⁴.
_PRACTICAL_ORDER = 64
_LARGEST_ORDER = 96


class Exact(NamedTuple):
    """A core solver, with the limits on n that go with it."""

    solve: CoreSolver
    practical_n: float = math.inf
    largest_n: float = math.inf


def _scaled(
    solve: CoreSolver, factor: float, points: np.ndarray, center: np.ndarray, tol: float
) -> Ball:
    ball = solve(points, center, tol)
    return ball._replace(radius=factor * ball.radius, lower_bound=factor * ball.lower_bound)


def exact_solver(metric: Description) -> Exact | None:
    """Return the exact method for a metric, if it has one."""
    if metric.program:
        kind, chart = metric.program
        solve = partial(_scaled, partial(_MATRIX_INEQUALITIES[kind], metric.unscaled), metric.scale)
        per_n = cone_order(chart) // chart.n
        return Exact(solve, _PRACTICAL_ORDER // per_n, _LARGEST_ORDER // per_n)
    if metric.nonpositive_curvature:
        return Exact(partial(tangent_ball, metric))
    return None

"""Which exact solver suits which metric, and up to what size."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from geomstats.geometry import euclidean, hyperboloid, matrices, poincare_ball, poincare_half_space
from geomstats.geometry import spd_matrices as spd
from geomstats.geometry.product_manifold import ProductRiemannianMetric

from siegel_manifolds.geometry.cones import cone_order
from siegel_manifolds.geometry.metrics.hilbert import HilbertMetric
from siegel_manifolds.geometry.metrics.kobayashi import KobayashiMetric
from siegel_manifolds.geometry.metrics.stable_spd import stable
from siegel_manifolds.geometry.metrics.thompson import SPDThompsonMetric
from siegel_manifolds.solvers.ball import Ball, CoreSolver
from siegel_manifolds.solvers.matrix_inequality import hilbert_ball, thompson_ball
from siegel_manifolds.solvers.tangent import tangent_ball

# Exact types: a subclass may bend the geometry, as Minkowski's does the Euclidean one.
_NONPOSITIVELY_CURVED = {
    euclidean.CanonicalEuclideanMetric,
    euclidean.EuclideanMetric,
    hyperboloid.HyperboloidMetric,
    matrices.MatricesMetric,
    poincare_ball.PoincareBallMetric,
    poincare_half_space.PoincareHalfSpaceMetric,
    spd.SPDAffineMetric,
    spd.SPDEuclideanMetric,
    spd.SPDLogEuclideanMetric,
}
_MATRIX_INEQUALITIES: dict[type, Callable[..., Ball]] = {
    KobayashiMetric: thompson_ball,
    SPDThompsonMetric: thompson_ball,
    HilbertMetric: hilbert_ball,
}
# Orders of the real matrices in a program. Time grows as order⁶ and memory as order⁴.
_PRACTICAL_ORDER = 64
_LARGEST_ORDER = 96


class Exact(NamedTuple):
    """A core solver, with the limits on n that go with it."""

    solve: CoreSolver
    practical_n: float = math.inf
    largest_n: float = math.inf


def _has_nonpositive_curvature(metric: Any) -> bool:
    if hasattr(metric, "has_nonpositive_curvature"):
        return bool(metric.has_nonpositive_curvature)
    metric = getattr(metric, "underlying_metric", metric)
    if type(metric) is ProductRiemannianMetric:
        return all(map(_has_nonpositive_curvature, metric.factors))
    return type(metric) in _NONPOSITIVELY_CURVED and not metric.signature[1]


def _scaled(
    solve: CoreSolver, factor: float, points: np.ndarray, center: np.ndarray, tol: float
) -> Ball:
    ball = solve(points, center, tol)
    return ball._replace(radius=factor * ball.radius, lower_bound=factor * ball.lower_bound)


def exact_solver(metric: Any) -> Exact | None:
    """Return the exact method for a metric, if it has one."""
    underlying = getattr(metric, "underlying_metric", None)
    if underlying is not None and (exact := exact_solver(stable(underlying))):
        return exact._replace(solve=partial(_scaled, exact.solve, math.sqrt(metric.scale)))
    for kind, solve in _MATRIX_INEQUALITIES.items():
        if isinstance(metric, kind):
            chart = metric._chart  # type: ignore[attr-defined]
            per_n = cone_order(chart) // chart.n
            return Exact(partial(solve, metric), _PRACTICAL_ORDER // per_n, _LARGEST_ORDER // per_n)
    if _has_nonpositive_curvature(metric):
        return Exact(partial(tangent_ball, metric))
    return None

"""The smallest Kobayashi, Thompson or Hilbert ball of a few points.

Each is a semidefinite program around the present centre. Every bound comes from
multipliers that are first made feasible, and is checked here, outside the method
that found them.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from siegel_manifolds.geometry.cones import Cone, InvariantCone, KleinCone
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import EPSILON
from siegel_manifolds.linalg.matrices import hermitian_power, pack, scaled
from siegel_manifolds.solvers.ball import ROUNDED_DOWN, Ball
from siegel_manifolds.solvers.data_sets import ArrayPoints
from siegel_manifolds.solvers.interior_point import Squeeze, products_of, traces_of
from siegel_manifolds.solvers.walk import walk

_WARM_UP_STEPS = 10
_MAX_ROUNDS = 40
_TRUSTED_REACH = 12.0
"""At a distance d from the centre, the multipliers' rounding is multiplied by e^d."""

Round = Callable[[Any, float, float], tuple[np.ndarray, float]]
"""Takes a cone, the radius and a tolerance; returns what locates a centre, and a bound."""


def thompson_ball(metric: Description, points: np.ndarray, center: np.ndarray, tol: float) -> Ball:
    """Solve for the Thompson or the Kobayashi metric: one program is enough."""
    return _recentre(metric, points, center, tol, InvariantCone, _thompson_round)


def hilbert_ball(metric: Description, points: np.ndarray, center: np.ndarray, tol: float) -> Ball:
    """Solve for the Hilbert metric, whose program is only quasi-convex."""
    return _recentre(metric, points, center, tol, KleinCone, _hilbert_round)


def _recentre(
    metric: Description,
    points: np.ndarray,
    center: np.ndarray,
    tol: float,
    cone_type: Callable[..., Cone],
    improve: Round,
) -> Ball:
    assert metric.program is not None
    # Programs are best conditioned near the answer, and a short walk gets near cheaply.
    rough = walk(ArrayPoints(metric, points), _WARM_UP_STEPS)
    distances = metric.dist(center, points)
    if rough.radius < distances.max():
        center, distances = rough.center, metric.dist(rough.center, points)
    best = Ball(center, distances.max(), 0.0, np.arange(len(points)), 0)
    while not best.is_within(tol) and best.n_iter < _MAX_ROUNDS:
        cone = cone_type(metric.program.chart, best.center, points)
        # The spectra and `dist` round differently, which shows how far either is good.
        noise = np.abs(np.abs(cone.logs).max(axis=1) - distances).max()
        solution, bound = improve(cone, best.radius, tol)
        before = best = best._replace(n_iter=best.n_iter + 1)
        best = best._replace(lower_bound=max(best.lower_bound, bound * ROUNDED_DOWN - 2 * noise))
        try:
            center = cone.point(solution)
        except ValueError:  # It is not inside the space, to rounding.
            break
        trial = metric.dist(center, points)
        if trial.max() < best.radius:
            best, distances = best._replace(center=center, radius=trial.max()), trial
        if before.radius - best.radius <= 0.1 * tol * best.radius:
            if bound > 0:
                break
            tol = min(100 * tol, 1.0)  # Rounding forbids this proof: settle for a weaker one.
    return best


def _least_tau(program: Squeeze, below: np.ndarray, above: np.ndarray, size: float) -> float:
    """Return the dual value, less what infeasibility can gain from an X of this trace norm."""
    residual = program.coordinates(pack((below - program.whiten(above)).sum(axis=0)))
    traces = traces_of(below).sum(), traces_of(above).sum()
    defect = np.linalg.norm(program.matrix(residual), 2) + 2 * EPSILON * sum(traces)
    value = np.vdot(below, program.constants[0]) + np.vdot(above, program.constants[1])
    return float(-(value + defect * size) / traces[1])


def _thompson_bound(program: Squeeze, multipliers: np.ndarray, reach: float) -> float:
    """Bound the radius of every centre within ``reach`` of the present one.

    One congruence turns the U so that they sum to what the V do.
    """
    below, above = multipliers
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = hermitian_power(program.whiten(above).sum(axis=0), 0.5)
        turn = turn @ hermitian_power(below.sum(axis=0), -0.5)
    if not np.isfinite(turn).all():
        return 0.0
    size = program.order * math.expm1(reach + min(reach, 1)) / program.unit
    return program.radius(_least_tau(program, turn @ below @ turn.T, above, size))


def _thompson_program(
    logs: np.ndarray, axes: np.ndarray, radius: float, tol: float
) -> tuple[np.ndarray, float]:
    # A better centre is within twice the radius. The radius is convex along geodesics,
    # so a bound for part of that way extends to all of it, with a wider gap.
    reach = min(2 * radius, _TRUSTED_REACH)
    widening = 2 * radius / reach
    program, bound = Squeeze(logs, axes), 0.0
    for iterate in program.iterates():
        bound = max(bound, _thompson_bound(program, iterate.multipliers, reach))
        reached = program.radius(iterate.tau)
        if reached <= (1 + 0.9 * tol / widening) * bound or reached < radius - 0.5 * _TRUSTED_REACH:
            break
    matrix = np.eye(program.order) + program.unit * iterate.matrix
    return matrix, radius - widening * (radius - bound)


def _thompson_round(cone: InvariantCone, radius: float, tol: float) -> tuple[np.ndarray, float]:
    """Average a centre of the matrices with the inverse of a centre of their inverses.

    For a Siegel model that makes the centre symplectic. It also cancels the barrier's
    lean toward large matrices in the directions where the centre is not unique.
    """
    matrix, bound = _thompson_program(cone.logs, cone.axes, radius, tol)
    inverse = cone.mirror(matrix)
    if inverse is None:
        inverse, other_bound = _thompson_program(-cone.logs, cone.axes, radius, tol)
        bound = max(bound, other_bound)
    return np.stack([matrix, inverse]), bound


def _rules_out(program: Squeeze, multipliers: np.ndarray, tau: float) -> bool:
    """Tell whether the multipliers prove that no centre reaches this τ.

    Scaling each V makes them feasible for α. A better centre is within twice the radius
    of this one, which bounds the traceless X.
    """
    below, above = multipliers
    traces = (1 + program.unit * tau) * traces_of(above)
    above = scaled(products_of(below, program.floor) / traces, above)
    size = 2 * program.order * -math.expm1(-4 * program.level) / program.unit
    return _least_tau(program, below, above, size) > tau


def _hilbert_round(cone: KleinCone, radius: float, tol: float) -> tuple[np.ndarray, float]:
    """Shrink the radius until the multipliers rule out one just below it."""
    program = Squeeze(cone.logs, cone.axes, cone.directions(), shortfall=0.8 * tol / (1 + tol))
    move, least, bound = np.zeros((program.order,) * 2), 0.0, 0.0
    for relinearise in (True, False):  # The fast way, and if that fails the sure one.
        for iterate in program.iterates(relinearise):
            if iterate.tau < least:
                move, least = program.unit * iterate.matrix, iterate.tau
            tau = program.tau_short_of(iterate.tau if relinearise else 0.0)
            if _rules_out(program, iterate.multipliers, tau):
                bound = program.radius(tau)
            if bound or program.radius(least) < radius - 0.5 * _TRUSTED_REACH:
                return move, bound
            if not relinearise and iterate.gap < -0.01 * iterate.tau:
                break
    return move, bound

"""The smallest Kobayashi, Thompson or Hilbert ball of a few points.

Each is a semidefinite program around the present centre. Every bound comes from
multipliers that are first made feasible, and is checked here, outside the method
that found them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from siegel_manifolds.geometry.cones import Cone, InvariantCone, KleinCone
from siegel_manifolds.learning.solvers.ball import ROUNDED_DOWN, Ball
from siegel_manifolds.learning.solvers.interior_point import Squeeze
from siegel_manifolds.linalg.matrices import hermitian_power, pack

_MAX_ROUNDS = 40

Round = Callable[[Any, float, float], tuple[Callable[[], np.ndarray], float]]
"""Takes a cone, the radius and a tolerance; returns a way to a centre, and a bound."""


def thompson_ball(metric: Any, points: np.ndarray, center: np.ndarray, tol: float) -> Ball:
    """Solve for the Thompson or the Kobayashi metric: one program is enough."""
    return _recentre(metric, points, center, tol, InvariantCone, _thompson_round)


def hilbert_ball(metric: Any, points: np.ndarray, center: np.ndarray, tol: float) -> Ball:
    """Solve for the Hilbert metric, which is quasi-convex, by Dinkelbach's iteration."""
    return _recentre(metric, points, center, tol, KleinCone, _hilbert_round)


def _recentre(
    metric: Any,
    points: np.ndarray,
    center: np.ndarray,
    tol: float,
    cone_type: Callable[..., Cone],
    improve: Round,
) -> Ball:
    distances = metric.dist(center, points)
    best = Ball(center, distances.max(), 0.0, np.arange(len(points)), 0)
    while not best.is_within(tol) and best.n_iter < _MAX_ROUNDS:
        cone = cone_type(metric._chart, best.center, points)
        # The spectra and `dist` round differently, which shows how far either is good.
        noise = np.abs(np.abs(cone.logs).max(axis=1) - distances).max()
        locate, bound = improve(cone, best.radius, tol)
        before = best = best._replace(n_iter=best.n_iter + 1)
        best = best._replace(lower_bound=max(best.lower_bound, bound * ROUNDED_DOWN - 2 * noise))
        try:
            center = locate()
        except ValueError:  # It is not inside the space, to rounding.
            break
        trial = metric.dist(center, points)
        if trial.max() < best.radius:
            best, distances = best._replace(center=center, radius=trial.max()), trial
        if before.radius - best.radius <= 0.1 * tol * best.radius:
            break
    return best


def _dual_value(program: Squeeze, below: np.ndarray, above: np.ndarray) -> float:
    """Return the least τ that feasible multipliers allow."""
    value = np.vdot(below, program.constants[0]) + np.vdot(above, program.constants[1])
    return float(-value / np.einsum("kii->", above))


def _thompson_radius(program: Squeeze, tau: float) -> float:
    return program.level + 0.5 * np.log1p(max(program.unit * tau, 1e-16 - 1))


def _thompson_bound(program: Squeeze, multipliers: np.ndarray) -> float:
    """Turn the U by one congruence, so that they sum to exactly what the V do."""
    below, above = multipliers
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = hermitian_power(program.whiten(above).sum(axis=0), 0.5)
        turn = turn @ hermitian_power(below.sum(axis=0), -0.5)
    if not np.isfinite(turn).all():
        return 0.0
    return _thompson_radius(program, _dual_value(program, turn @ below @ turn.T, above))


def _thompson_program(
    logs: np.ndarray, axes: np.ndarray, radius: float, tol: float
) -> tuple[np.ndarray, float]:
    program = Squeeze(logs, axes, radius)
    bound = 0.0
    for iterate in program.iterates():
        bound = max(bound, _thompson_bound(program, iterate.multipliers))
        if _thompson_radius(program, iterate.tau) <= (1 + 0.9 * tol) * bound:
            break
    return np.eye(program.order) + program.unit * iterate.matrix, bound


def _thompson_round(
    cone: InvariantCone, radius: float, tol: float
) -> tuple[Callable[[], np.ndarray], float]:
    """Average a centre of the matrices with the inverse of a centre of their inverses.

    For a Siegel model that makes the centre symplectic. It also cancels the barrier's
    lean toward large matrices in the directions where the centre is not unique.
    """
    matrix, bound = _thompson_program(cone.logs, cone.axes, radius, tol)
    inverse = cone.mirror(matrix)
    if inverse is None:
        inverse, other_bound = _thompson_program(-cone.logs, cone.axes, radius, tol)
        bound = max(bound, other_bound)
    return lambda: cone.point(matrix, inverse), bound


def _rules_out(program: Squeeze, multipliers: np.ndarray, radius: float) -> bool:
    """Tell whether the multipliers prove that no centre reaches the program's level.

    Scaling each V frees the dual value of α. What is left of X is charged at its
    worst: a better centre is within ``2 * radius`` of this one, and X is traceless.
    """
    below, above = multipliers
    scales = np.einsum("kij,kij->k", below, program.floor) / np.einsum("kii->k", above)
    above = above * scales[:, None, None]
    residual = program.coordinates(pack((below - program.whiten(above)).sum(axis=0)))
    size_of_move = program.order * -np.expm1(-4 * radius) / program.unit
    worst = np.linalg.eigvalsh(program.matrix(residual))[-1] * size_of_move
    return _dual_value(program, below, above) > worst / np.einsum("kii->", above)


def _hilbert_round(
    cone: KleinCone, radius: float, tol: float
) -> tuple[Callable[[], np.ndarray], float]:
    """Ask for a radius just below the present one: find it, or prove that none exists."""
    program = Squeeze(cone.logs, cone.axes, radius / (1 + 0.8 * tol), cone.directions())
    bound = 0.0
    for iterate in program.iterates():
        if iterate.tau > 0 and _rules_out(program, iterate.multipliers, radius):
            bound = program.level
            break
        if iterate.gap < -0.01 * iterate.tau:
            break
    return lambda: cone.point(program.unit * iterate.matrix), bound

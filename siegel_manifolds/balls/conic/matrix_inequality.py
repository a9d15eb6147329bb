"""The smallest Kobayashi, Thompson or Hilbert ball of a few points.

Each is a semidefinite program around the present centre. Every bound comes from
multipliers that are first made feasible, and is checked here, outside the method
that found them.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from siegel_manifolds.balls.ball import ROUNDED_DOWN, Ball
from siegel_manifolds.balls.conic.certificates import TRUSTED_REACH, Multipliers, lower_bound
from siegel_manifolds.balls.conic.interior_point import Squeeze, products_of, scaled, traces_of
from siegel_manifolds.balls.walk import walk
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.metrics.cones import Cone, InvariantCone, KleinCone
from siegel_manifolds.inputs import EPSILON
from siegel_manifolds.linalg.matrices import hermitian_power, transpose

_WARM_UP_STEPS = 10
_NARROW = 3.0
"""In a wider ball, a short walk gets nearer to the centre than the mean of the entries."""
_MAX_ROUNDS = 40

Round = Callable[[Any, float, float], tuple[np.ndarray, float]]
"""Takes a cone, the radius and a tolerance; returns what locates a centre, and a bound."""


class Search:
    """The best ball so far, and the checks on what a program offers to improve it."""

    def __init__(self, description: Description, points: np.ndarray, center: np.ndarray) -> None:
        assert description.program is not None
        self._description, self._points, self._program = description, points, description.program
        self._distances, self._noise = description.dist(center, points), 0.0
        self.best = Ball(center, self._distances.max(), 0.0, np.arange(len(points)), 0)
        # Programs are best conditioned near the answer. Every chart is convex.
        self._offer_center((points / len(points)).sum(axis=0))
        if self.best.radius > _NARROW:
            rough = walk(ArrayPoints(description, points), _WARM_UP_STEPS)
            self._offer_center(rough.center)
            self.offer_bound(rough.lower_bound)

    @cached_property
    def cone(self) -> Cone:
        """The points' matrices around the best centre."""
        cone = self._program.cone(self._program.chart, self.best.center, self._points)
        # The spectra and `dist` round differently, which shows how far either is good.
        self._noise = np.abs(cone.distances(cone.logs) - self._distances).max()
        return cone

    def offer_bound(self, bound: float) -> None:
        """Take a bound, less the rounding of `cone`."""
        bound = bound * ROUNDED_DOWN - 2 * self._noise
        self.best = self.best._replace(lower_bound=max(self.best.lower_bound, bound))

    def offer_solution(self, solution: np.ndarray) -> bool:
        """Take a better centre. Tell whether the solution is inside the space, to rounding."""
        try:
            center = self.cone.point(solution)
        except ValueError:
            return False
        self._offer_center(center)
        return True

    def _offer_center(self, center: np.ndarray) -> None:
        distances = self._description.dist(center, self._points)
        if distances.max() < self.best.radius:
            self.best = self.best._replace(center=center, radius=distances.max())
            self._distances = distances
            vars(self).pop("cone", None)


def solve_programs(search: Search, tol: float) -> None:
    """Solve programs around ever better centres. One is enough, as a rule."""
    for _ in range(_MAX_ROUNDS):
        if search.best.is_within(tol):
            break
        cone, radius = search.cone, search.best.radius
        improve: Round = _hilbert_round if cone.projective else _thompson_round
        solution, bound = improve(cone, radius, tol)
        search.offer_bound(bound)
        if not search.offer_solution(solution):
            break
        if radius - search.best.radius <= 0.1 * tol * search.best.radius:
            if bound > 0:
                break
            tol = min(100 * tol, 1.0)  # Rounding forbids this proof: settle for a weaker one.


def _least_tau(program: Squeeze, below: np.ndarray, above: np.ndarray, size: float) -> float:
    """Return the dual value, less what infeasibility can gain from an X of this trace norm."""
    residual = program.coordinates((below - program.whiten(above)).sum(axis=0))
    traces = traces_of(below).sum(), traces_of(above).sum()
    defect = np.abs(np.linalg.eigvalsh(program.matrix(residual))).max() + 2 * EPSILON * sum(traces)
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
    return program.radius(_least_tau(program, turn @ below @ transpose(turn), above, size))


def _thompson_program(
    logs: np.ndarray, axes: np.ndarray, radius: float, tol: float
) -> tuple[np.ndarray, float]:
    # A better centre is within twice the radius. The radius is convex along geodesics,
    # so a bound for part of that way extends to all of it, with a wider gap.
    reach = min(2 * radius, TRUSTED_REACH)
    widening = 2 * radius / reach
    program, bound = Squeeze(logs[:, None], axes[:, None]), 0.0
    for iterate in program.iterates():
        bound = max(bound, _thompson_bound(program, iterate.multipliers, reach))
        reached = program.radius(iterate.tau)
        if reached <= (1 + 0.9 * tol / widening) * bound or reached < radius - 0.5 * TRUSTED_REACH:
            break
    matrix = np.eye(program.order) + program.unit * iterate.matrix[0]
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


def _factored(program: Squeeze, multipliers: np.ndarray) -> Multipliers:
    """Write each U and V as a sum of squares, in the cone's frame."""
    values, axes = np.linalg.eigh(np.stack([multipliers[0], program.whiten(multipliers[1])], 1))
    owners, sides, blocks, places = np.nonzero(values > 0)
    vectors = np.zeros((len(owners), *program.identity.shape[:2]))
    vectors[np.arange(len(owners)), blocks] = axes[owners, sides, blocks, :, places]
    roots = np.sqrt(values[values > 0])
    return Multipliers(vectors.reshape(len(roots), -1) * roots[:, None], owners, sides == 0)


def _hilbert_round(cone: KleinCone, radius: float, tol: float) -> tuple[np.ndarray, float]:
    """Shrink the radius until the multipliers rule out one just below it."""
    program = Squeeze(*cone.blocks, cone.directions(), shortfall=0.8 * tol / (1 + tol))
    move, least, bound = np.zeros_like(program.identity), 0.0, 0.0
    for relinearise in (True, False):  # The fast way, and if that fails the sure one.
        for iterate in program.iterates(relinearise):
            if iterate.tau < least:
                move, least = program.unit * iterate.matrix, iterate.tau
            tau = program.tau_short_of(iterate.tau if relinearise else 0.0)
            gap = program.unit * iterate.gap / (tol * radius)
            if gap < 100 and _rules_out(program, iterate.multipliers, tau):
                return block_diag(*move), max(bound, program.radius(tau))
            # Where the centre is far from unique, only repaired multipliers give a proof.
            if gap < 0.05:
                bound = max(bound, lower_bound(cone, _factored(program, iterate.multipliers)))
            reached = program.radius(least)
            if reached <= (1 + 0.9 * tol) * bound or reached < radius - 0.5 * TRUSTED_REACH:
                return block_diag(*move), bound
            # Converged, yet rounding denies the proof. Around the new centre it has less to undo.
            if relinearise and gap < 1e-3 and reached < (1 - 100 * tol) * radius:
                return block_diag(*move), bound
            if not relinearise and iterate.gap < -0.01 * iterate.tau:
                break
    return block_diag(*move), bound

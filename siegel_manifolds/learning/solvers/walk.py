"""The Bădoiu-Clarkson walk: move a shrinking share of the way to the farthest point."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from siegel_manifolds.learning.points import Points, largest
from siegel_manifolds.learning.solvers.ball import ROUNDED_DOWN, Ball, Report, silent

_N_LEADERS = 15
_N_WITNESSES = 48
_ROUNDING = 1e-7
"""The relative slack in a triangle inequality; arccos-like distances are no better."""


class _FarthestFinder:
    """Follows a moving centre. A move of length δ raises no distance by more than δ."""

    def __init__(self, points: Points, center: np.ndarray) -> None:
        self._points = points
        self._restart(center)

    def _restart(self, center: np.ndarray) -> None:
        self._list = self._points.shortlist(center)
        self._center = self._anchor = center
        self._travelled = 0.0
        # Each point's last known distance, less the way travelled when it was measured.
        self._reach = self._list.distances
        self._lead(np.arange(len(self._reach)), self._reach)

    def _lead(self, positions: np.ndarray, distances: np.ndarray) -> None:
        order = largest(distances, _N_LEADERS)
        self._leaders = self._list.points.take(positions[order])
        self._positions = positions[order]
        self.point, self.distance = self._leaders[0], float(distances[order[0]])
        self.index = int(self._list.indices[self._positions[0]])

    def move(self, center: np.ndarray) -> None:
        """Find the point farthest from a new centre."""
        probes = np.concatenate([[self._center, self._anchor], self._leaders])
        measured = self._points.domain.measure(center, probes)
        (stride, drift), known = measured[:2], measured[2:]
        self._center, self._travelled = center, self._travelled + stride
        self._reach[self._positions] = -np.inf
        to_beat = known.max() * (1 - _ROUNDING)
        rivals = np.flatnonzero(self._reach >= to_beat - self._travelled * (1 + _ROUNDING))
        positions = np.concatenate([self._positions, rivals])
        distances = np.concatenate([known, self._list.points.distances(center, rivals)])
        self._reach[positions] = distances - self._travelled
        if self._list.others + drift >= distances.max() * (1 - _ROUNDING):
            self._restart(center)
        else:
            order = np.argsort(positions, kind="stable")
            self._lead(positions[order], distances[order])


def harmonic(number: int) -> float:
    """Return the share of the way that Bădoiu and Clarkson move at this step."""
    return 1 / (number + 1)


def walk(
    points: Points, n_steps: int, step: Callable[[int], float] = harmonic, report: Report = silent
) -> Ball:
    """Walk from the first point, and return the best centre seen.

    The bound is half the largest distance among the points visited most.
    """
    domain = points.domain
    center = points.first()
    finder = _FarthestFinder(points, center)
    best_center, best_radius, bound = center, finder.distance, 0.5 * finder.distance
    visits, visited = Counter({0: 1}), {0: center}
    n_iter = 0
    while n_iter < n_steps and finder.distance > 0:
        n_iter += 1
        visits[finder.index] += 1
        visited.setdefault(finder.index, finder.point.copy())
        path = domain.metric.geodesic(center, finder.point)
        center = np.reshape(path(np.array([step(n_iter)])), domain.shape)
        finder.move(center)
        if finder.distance < best_radius:
            best_center, best_radius = center, finder.distance
        report(best_radius, bound)
    witnesses = np.stack([visited[index] for index, _ in visits.most_common(_N_WITNESSES)])
    bound = max(bound, 0.5 * domain.pairwise(witnesses).max()) * ROUNDED_DOWN
    radius = points.farthest(best_center, 1).radius
    return Ball(best_center, radius, min(bound, radius), np.array(sorted(visits)), n_iter)

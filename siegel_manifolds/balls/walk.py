"""The Bădoiu-Clarkson walk: move a shrinking share of the way to the farthest point.

All the sets of a batch take each step together.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds.balls.ball import Balls, Report, reconciled, silent
from siegel_manifolds.balls.batches import picked
from siegel_manifolds.data.measuring import TRIANGLE_SLACK, distances_from
from siegel_manifolds.data.point_sets import ListedSets, PointSets, StackedSets
from siegel_manifolds.data.points import Points
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array

_N_WITNESSES = 48  # Their pairs cost about as many distances as the walk has steps.


class _FarthestFinder:
    """Follows the moving centre of one set, measuring few points.

    A pass at an *anchor* lists the farthest points in order. At a centre δ from the
    anchor no distance is more than δ larger, so only the head of the list can win.
    """

    def __init__(self, points: Points, center: np.ndarray) -> None:
        self._points = points
        self._anchor_at(center)

    def _anchor_at(self, center: np.ndarray) -> None:
        far = self._points.farthest(center, self._points.shortlist_size)
        self._indices = far.indices
        self._nearness = -far.distances
        self._stack = np.concatenate([center[None], far.points])
        self._budget = len(self._points)
        self._n_rivals = 0
        self._choose(far.distances)

    def _choose(self, distances: np.ndarray) -> None:
        self.distance = float(distances.max())
        ties = np.flatnonzero(distances == self.distance)
        place = ties[self._indices[ties].argmin()]
        self.index = int(self._indices[place])
        self.point = self._stack[1 + place]

    def move(self, center: np.ndarray) -> None:
        """Find the point farthest from a new centre."""
        measure = partial(distances_from, self._points.description)
        # One call serves if there are about as many rivals as at the step before.
        measured = measure(center, self._stack[: self._n_rivals * 5 // 4 // 8 * 8 + 16])
        drift = measured[0]
        distances = measured[1:]
        to_beat = (distances.max() - drift) - TRIANGLE_SLACK * (distances.max() + drift)
        count = int(np.searchsorted(self._nearness, -to_beat, side="right"))
        self._budget -= count
        if count == len(self._indices) < len(self._points) or self._budget < 0:
            self._anchor_at(center)
            return
        if count > len(distances):
            rest = measure(center, self._stack[len(measured) : 1 + count])
            distances = np.concatenate([distances, rest])
        self._n_rivals = count
        self._choose(distances)


class _Visits(NamedTuple):
    """The points that each walk moved toward, most often first. Short rows repeat one."""

    indices: Array
    witnesses: Array
    """The first few of the points themselves."""


class _ListedTargets:
    """The farthest points of sets that may be large, and the visits to them."""

    def __init__(self, sets: ListedSets, centers: Array) -> None:
        self._finders = list(map(_FarthestFinder, sets.members, centers))
        self._counts: list[Counter[int]] = [Counter() for _ in centers]
        self._visited: list[dict[int, Array]] = [{} for _ in centers]
        self.distances = np.array([finder.distance for finder in self._finders])

    def move(self, centers: Array) -> None:
        """Find the points farthest from new centres."""
        for finder, center in zip(self._finders, centers, strict=True):
            finder.move(center)
        self.distances = np.array([finder.distance for finder in self._finders])

    def visit_firsts(self, firsts: Array) -> None:
        """Count a visit to each set's first point."""
        for counts, visited, first in zip(self._counts, self._visited, firsts, strict=True):
            counts[0] += 1
            visited[0] = first

    def visit(self) -> Array:
        """Count a visit to each set's farthest point, and return those."""
        for counts, visited, finder in zip(self._counts, self._visited, self._finders, strict=True):
            counts[finder.index] += 1
            visited.setdefault(finder.index, finder.point.copy())
        return np.array([finder.point for finder in self._finders])

    def visits(self) -> _Visits:
        """Return the points that were visited."""
        width = max(map(len, self._counts))
        ranked = [[index for index, _ in counts.most_common()] for counts in self._counts]
        indices = np.array([row + row[:1] * (width - len(row)) for row in ranked])
        rows = zip(self._visited, indices[:, :_N_WITNESSES], strict=True)
        return _Visits(indices, np.array([[visited[k] for k in row] for visited, row in rows]))


class _StackedTargets:
    """The same for small sets, where one call for all the distances costs less than a choice."""

    def __init__(self, sets: StackedSets, centers: Array) -> None:
        self._sets = sets
        self._rows = np.arange(len(centers))
        self._counts = np.zeros(sets.points.shape[:2], int)
        self.move(centers)

    def move(self, centers: Array) -> None:
        """Find the points farthest from new centres."""
        distances = self._sets.description.dist_to_sets(centers, self._sets.points)
        self._farthest = self._rows, distances.argmax(axis=1)
        self.distances = distances[self._farthest]

    def visit_firsts(self, firsts: Array) -> None:
        """Count a visit to each set's first point."""
        self._counts[:, 0] += 1

    def visit(self) -> Array:
        """Count a visit to each set's farthest point, and return those."""
        self._counts[self._farthest] += 1
        return self._sets.points[self._farthest]

    def visits(self) -> _Visits:
        """Return the points that were visited."""
        width = np.count_nonzero(self._counts, axis=1).max()
        ranked = np.argsort(-self._counts, axis=1, kind="stable")[:, :width]
        indices = np.where(picked(self._counts, ranked) > 0, ranked, ranked[:, :1])
        return _Visits(indices, picked(self._sets.points, indices[:, :_N_WITNESSES]))


def _targets(sets: PointSets, centers: Array) -> _ListedTargets | _StackedTargets:
    if isinstance(sets, ListedSets):
        return _ListedTargets(sets, centers)
    assert isinstance(sets, StackedSets)
    return _StackedTargets(sets, centers)


def harmonic(number: int) -> float:
    """Return the share of the way that Bădoiu and Clarkson move at this step."""
    return 1 / (number + 1)


def walk(
    sets: PointSets,
    n_steps: int,
    step: Callable[[int], float] = harmonic,
    report: Report = silent,
    starts: Array | None = None,
) -> Balls:
    """Walk from each set's first point, or from ``starts``. Return the best centres seen.

    A bound is half the largest distance among the points visited most.
    """
    description = sets.description
    best_centers = sets.firsts() if starts is None else starts
    targets = _targets(sets, best_centers)
    radii = targets.distances
    is_still = radii == 0
    if is_still.any() and not is_still.all():  # A metric may have no geodesic of length 0.
        parts = []
        for rows in (np.flatnonzero(is_still), np.flatnonzero(~is_still)):
            own_starts = None if starts is None else starts[rows]
            parts.append((rows, walk(sets.take(rows), n_steps, step, starts=own_starts)))
        return Balls.merged(parts)
    n_iter = np.where(is_still, 0, n_steps)
    bounds = np.zeros(len(radii))
    move = description.movers(best_centers)
    if starts is None:  # Any other start is not one of the points, so it proves nothing.
        targets.visit_firsts(best_centers)
    points = targets.visit()
    if starts is None:
        bounds = 0.5 * description.rounded_down(radii, best_centers, points[:, None])
    each_point = (slice(None), *(None,) * len(description.shape))
    for number in range(1, n_iter.max() + 1):
        centers = move(points if number == 1 else targets.visit(), step(number))
        targets.move(centers)
        best_centers = np.where((targets.distances < radii)[each_point], centers, best_centers)
        radii = np.minimum(radii, targets.distances)
        report(radii[0], bounds[0])
    visits = targets.visits()
    bounds = np.maximum(bounds, 0.5 * _diameters(description, visits.witnesses))
    radii = sets.farthest(best_centers, 1).radius
    balls = Balls.uncounted(best_centers, radii, reconciled(bounds, radii), visits.indices)
    return balls._replace(n_iter=n_iter)


def _diameters(description: Description, sets: Array) -> Array:
    """Return the largest distance among the few points of each set, less its rounding."""
    count, size = sets.shape[:2]
    spans = np.zeros((count, size, size))
    if count < size:
        spans[:] = list(map(description.dist_pairwise, sets))
    else:
        for k in range(1, size):
            spans[:, k, :k] = description.dist_to_sets(sets[:, k], sets[:, :k])
    rows = np.arange(count)
    a, b = np.divmod(spans.reshape(count, -1).argmax(axis=1), size)
    return description.rounded_down(spans[rows, a, b], sets[rows, a], sets[rows, b, None])

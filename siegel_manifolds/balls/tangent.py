"""The smallest balls of sets of a few points, under non-positive curvature.

There `log` never lengthens a distance. So with u the logarithms at any centre, and
any weights w in the simplex, ``r*² >= Σ w ‖u‖² - ‖Σ w u‖²``: the certificate.

A step minimises the largest linearised squared distance plus a *damping* times its own
squared length. The dual of that gives the weights of the step and of the certificate.
The damping is the second derivative met on the step before: 1 in a flat space, and up to
about the radius in a curved one.
"""

import numpy as np

from siegel_manifolds.balls.ball import Balls, Report, silent
from siegel_manifolds.balls.batches import assigned, attempts, marked_first, picked
from siegel_manifolds.geometry.descriptions import Description, Logarithms
from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.linalg.simplex import maximize_on_simplex

_MAX_STEPS = 1000  # Only a guard: the steps converge linearly, in some tens for a wide ball.
_PATIENCE = 30  # The radius may rise for a few steps; after so many, only rounding is at work.
_RIM = 0.99  # Near the answer, the squared distances of its support are within this share.
_EASING = 2.0  # A step along a geodesic meets no curvature, but the next one may meet it all.
_MEMORY = 5  # The radius may rise, as the right points become active, to that of so many steps ago.


class _TangentSearch:
    """Each set's best centre and bound, and its last step. ``rows`` are the numbers of sets."""

    def __init__(self, description: Description, points: Array, centers: Array) -> None:
        count, size = points.shape[:2]
        self._description = description
        self._points = points
        self.best_center = centers.copy()
        self.radius = np.full(count, np.inf)
        self.bound = np.zeros(count)
        self.support = np.zeros((count, size), bool)
        self.idle = np.zeros(count, int)
        """The steps since the radius or the bound improved."""
        self._base = centers.copy()
        self._base_radius = np.zeros(count)
        self._center = centers.copy()
        self._trial = centers.copy()
        self._recent = np.zeros((count, _MEMORY))
        self._weights = np.zeros((count, size))
        self._damping = np.ones(count)
        self._mean_square = np.zeros(count)
        self._squared_slope = np.zeros(count)
        """That of the step to the trial centre. It is 0 where that is the centre itself."""

    def measure(self, rows: Array) -> Logarithms:
        """Return the logarithms at the trial centres."""
        return self._description.logarithms(self._trial[rows], self._points[rows])

    def begin(self, products: Array, sizes: Array) -> None:
        """Weigh the points at the rim: the active-set method takes a solve for each one missed."""
        squares = products.diagonal(0, 1, 2) * (np.arange(products.shape[1]) < sizes[:, None])
        third = picked(np.sort(squares), -np.minimum(sizes, 3)[:, None])
        on_rim = squares >= _RIM * third
        self._weights = on_rim / on_rim.sum(axis=1, keepdims=True)
        self._recent[:, 0] = squares.max(axis=1)

    def retreat(self, rows: Array, factor: float) -> None:
        """Give the trial centres up, and shorten the next steps."""
        self._trial = assigned(self._trial, rows, self._center[rows])
        self._damping[rows] *= factor
        self._squared_slope[rows] = 0

    def advance(self, rows: Array, logarithms: Logarithms, tols: Array) -> None:
        """Judge the trial centres, and find the next ones for the sets that are not proved."""
        products, move = logarithms
        squares = products.diagonal(0, 1, 2)
        places = np.flatnonzero(self._accept(rows, squares))
        if len(places) < len(rows):
            rows, products, squares = rows[places], products[places], squares[places]
            if not len(rows):
                return
        damping = self._damping[rows, None]
        weights = maximize_on_simplex(squares, products / damping[:, None], self._weights[rows])
        self._weights[rows] = weights
        self._mean_square[rows] = np.vecdot(weights, squares)
        self._squared_slope[rows] = np.vecdot(weights, (products @ weights[..., None])[..., 0])
        self._record(rows, np.sqrt(squares.max(axis=1)))
        shares = weights / damping
        moving = np.flatnonzero(self.is_open(rows, tols))
        for some, trials in attempts(lambda k: move(places[k], shares[k]), moving):
            if isinstance(trials, ValueError):  # The step left the range of float64.
                self.retreat(rows[some], 4)
            else:
                self._trial = assigned(self._trial, rows[some], trials)

    def is_open(self, rows: Array, tols: Array) -> Array:
        """Tell which sets have a gap that more steps may close."""
        has_gap = self.radius[rows] > (1 + tols[rows]) * self.bound[rows]
        return has_gap & (self.idle[rows] <= _PATIENCE)

    def _accept(self, rows: Array, squares: Array) -> Array:
        """Learn the damping from the last step, and tell which sets take that step."""
        slope = self._squared_slope[rows]
        damping = self._damping[rows]
        recent = self._recent[rows]
        change = np.vecdot(self._weights[rows], squares) - self._mean_square[rows]
        # This is half the second derivative along the step, unless rounding hides it.
        is_clear = slope > 1e-12 * recent[:, 0] * damping**2
        bend = (change + 2 * slope / damping) * damping**2
        measured = np.divide(bend, slope, out=damping.copy(), where=is_clear)
        measured = np.maximum(measured, np.maximum(damping / _EASING, 1))
        largest = squares.max(axis=1)
        accepted = (largest <= recent.max(axis=1)) | (slope == 0)
        self._damping[rows] = np.where(accepted, measured, np.maximum(measured, 2 * damping))
        if not accepted.all():
            self.retreat(rows[~accepted], 1)
        taken = rows[accepted]
        self._center = assigned(self._center, taken, self._trial[taken])
        self._recent[taken, 1:] = recent[accepted, :-1]
        self._recent[taken, 0] = largest[accepted]
        return accepted

    def _record(self, rows: Array, radius: Array) -> None:
        # The two terms cancel at a centre that is far from all the points.
        square = (1 - 64 * EPSILON) * self._mean_square[rows] - self._squared_slope[rows]
        bound = np.sqrt(np.maximum(square, 0))
        is_smaller = radius < self.radius[rows]
        is_higher = bound > self.bound[rows]
        smaller = rows[is_smaller]
        higher = rows[is_higher]
        self.radius[smaller] = radius[is_smaller]
        self.best_center = assigned(self.best_center, smaller, self._center[smaller])
        self.bound[higher] = bound[is_higher]
        self.support[higher] = self._weights[higher] > 0
        self._base = assigned(self._base, higher, self._center[higher])
        self._base_radius[higher] = radius[is_higher]
        self.idle[rows[is_smaller | is_higher]] = 0

    def balls(self) -> Balls:
        """Return the best balls. Each bound gives up the rounding at the centre that gave it."""
        support = marked_first(self.support)
        rim = picked(self._points, support)
        trusted = self._description.rounded_down(self._base_radius, self._base, rim)
        bound = np.maximum(self.bound - (self._base_radius - trusted), 0)
        return Balls.uncounted(self.best_center, self.radius, bound, support)


def tangent_balls(
    description: Description,
    points: Array,
    sizes: Array,
    centers: Array,
    tols: Array,
    report: Report = silent,
) -> Balls:
    """Step toward the centre of the logarithms' Euclidean ball. A proved set drops out."""
    search = _TangentSearch(description, points, centers)
    live = np.arange(len(points))
    logarithms = search.measure(live)
    search.begin(logarithms.products, sizes)
    search.advance(live, logarithms, tols)
    for _ in range(_MAX_STEPS):
        live = live[search.is_open(live, tols)]
        if not len(live):
            break
        search.idle[live] += 1
        for rows, found in attempts(search.measure, live):
            if isinstance(found, ValueError):
                search.retreat(rows, 4)
            else:
                search.advance(rows, found, tols)
    return search.balls()

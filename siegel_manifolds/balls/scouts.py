"""Under positive curvature a radius may have several local minima. Short walks look for them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from siegel_manifolds.balls.ball import Balls, Report, reconciled
from siegel_manifolds.balls.batches import assigned, attempts, picked
from siegel_manifolds.balls.walk import walk
from siegel_manifolds.data.point_sets import PointSets
from siegel_manifolds.inputs import Array

_N_SCOUTS = 8  # They add a quarter to the default walk. As many more follow if one finds a rival.
_SCOUT_STEPS = 30  # They come within a few percent of the local minimum that they lead to.
_RIDGE = 1e-3  # A midpoint whose radius is larger by this share is not so by rounding.
_DISPLACEMENT = 0.5  # As a share of the points' spread. From much nearer, a scout is slow to leave.


def scouted_walk(
    sets: PointSets, n_steps: int, step: Callable[[int], float], report: Report
) -> Balls:
    """Walk, and then look for a better local minimum by short walks from other starts.

    The most promising of the short walks that lead to another is then taken at full length.
    """
    balls = walk(sets, n_steps, step, report)
    scout = partial(walk, n_steps=min(n_steps, _SCOUT_STEPS), step=step)
    rows, starts = _best_rivals(sets, balls, scout)
    if not len(rows):
        return balls

    def report_best(radius: float, bound: float) -> None:
        report(min(radius, balls.radius[0]), max(bound, balls.lower_bound[0]))

    first = balls.take(rows)
    second = walk(sets.take(rows), n_steps, step, report_best, starts)
    wins = np.flatnonzero(second.radius < first.radius)
    radius = np.minimum(first.radius, second.radius)
    best = first._replace(
        center=assigned(first.center, wins, second.center[wins]),
        radius=radius,
        lower_bound=reconciled(np.maximum(first.lower_bound, second.lower_bound), radius),
        support=np.hstack([first.support, second.support]),
        n_iter=first.n_iter + second.n_iter,
    )
    others = np.delete(np.arange(len(balls.radius)), rows)
    return Balls.merged([(rows, best), (others, balls.take(others))])


def _best_rivals(sets: PointSets, balls: Balls, scout: Callable[..., Balls]) -> tuple[Array, Array]:
    """Return the sets in which a scout led to another minimum, and the start of the best one."""
    least = np.full(len(balls.radius), np.inf)
    best_starts = balls.center.copy()
    rows = np.flatnonzero(~balls.is_within(_RIDGE))
    if not len(rows):
        return rows, best_starts[rows]
    points, offsets = _origins(sets, balls.center)

    def rival_radii(number: int, some: Array) -> tuple[Array, Array]:
        pairs = zip(points[some, number], offsets[some, number], strict=True)
        starts = np.stack([sets.description.displaced(point, offset) for point, offset in pairs])
        own = sets.take(some)
        found = scout(own, starts=starts)
        return np.where(_are_rivals(own, balls.take(some), found), found.radius, np.inf), starts

    for number in range(2 * _N_SCOUTS):
        if number == _N_SCOUTS:
            rows = np.flatnonzero(least < np.inf)
        for some, outcome in attempts(partial(rival_radii, number), rows):
            if isinstance(outcome, ValueError):  # There may be no geodesic between two opposites.
                continue
            radii, starts = outcome
            better = radii < least[some]
            least[some[better]] = radii[better]
            best_starts = assigned(best_starts, some[better], starts[better])
    rows = np.flatnonzero(least < np.inf)
    return rows, best_starts[rows]


def _origins(sets: PointSets, centers: Array) -> tuple[Array, Array]:
    """Return points of all ranks of distance from each centre, and the same offsets at every call.

    A walk from the points themselves could never leave a great circle that holds them all.
    Nor could it set out toward a point that is exactly opposite.
    """
    far = sets.farthest(centers, sets.shortlist_size)
    lasts = np.isfinite(far.distances).sum(axis=1) - 1
    ranks = np.linspace(0, lasts, 2 * _N_SCOUTS, axis=1).round().astype(int)
    chosen = picked(far.points, np.hstack([ranks[:, ::2], ranks[:, 1::2]]))
    spreads = np.linalg.norm((chosen - centers[:, None]).reshape(*ranks.shape, -1), axis=2)
    is_complex = np.iscomplexobj(chosen)
    noise = np.random.default_rng(0).normal(size=(2 * _N_SCOUTS, 1 + is_complex, centers[0].size))
    directions = noise[:, 0] + 1j * noise[:, 1] if is_complex else noise[:, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = _DISPLACEMENT * spreads.max(axis=1)[:, None, None] * directions
    return chosen, offsets.reshape(chosen.shape)


def _are_rivals(sets: PointSets, balls: Balls, scouts: Balls) -> Array:
    """Tell where a scout does better, or lies beyond a ridge, as it cannot if balls are convex."""
    rivals = scouts.radius < balls.radius
    worse = np.flatnonzero(~rivals)
    if len(worse):
        middles = sets.description.movers(balls.center[worse])(scouts.center[worse], 0.5)
        midway = sets.take(worse).farthest(middles, 1).radius
        rivals[worse] = midway > (1 + _RIDGE) * scouts.radius[worse]
    return rivals

"""The core-set scheme: solve for a few points, add the farthest of the rest, repeat.

All the sets take each round together, and each drops out when its own gap has closed.
"""

import numpy as np

from siegel_manifolds.balls.ball import Balls, CoreSolver, Report, reconciled, silent
from siegel_manifolds.balls.batches import assigned, marked_first, picked, widened
from siegel_manifolds.data.point_sets import PointSets, Shortlists
from siegel_manifolds.inputs import Array

MIN_ADDED = 32  # A solve for so few points costs little more than its calls do.
_LOOSEST = 1e-2  # From a rougher centre, a pass would pick the wrong points.


class _Record:
    """Each set's best centre and best bound so far. They may come from different solves."""

    def __init__(self, centers: Array, report: Report) -> None:
        count = len(centers)
        self.center = centers.copy()
        self.radius = np.full(count, np.inf)
        self.bound = np.zeros(count)
        self.support = np.zeros((count, 1), int)
        self.n_iter = np.zeros(count, int)
        self.cut_short = np.zeros(count, bool)
        self.core_is_whole = np.zeros(count, bool)
        self._report = report

    def note_pass(self, rows: Array, centers: Array, radii: Array) -> None:
        """Count a pass, which has measured all the points of these sets from their centres."""
        smaller = radii < self.radius[rows]
        self.center = assigned(self.center, rows[smaller], centers[smaller])
        self.radius[rows[smaller]] = radii[smaller]
        self.n_iter[rows] += 1
        self._report(self.radius[0], reconciled(self.bound[0], self.radius[0]))

    def note_round(self, core_radius: float, bound: float) -> None:
        """Count a round of a lone set's slow solve. Its radius is for the core only."""
        self.n_iter[0] += 1
        radius = min(self.radius[0], core_radius) if self.core_is_whole[0] else self.radius[0]
        self._report(radius, reconciled(max(self.bound[0], bound), radius))

    def note_solve(self, rows: Array, solved: Balls, indices: Array) -> None:
        """Keep the bounds for the points with these indices, since they hold for all."""
        higher = solved.lower_bound > self.bound[rows]
        self.bound[rows[higher]] = solved.lower_bound[higher]
        width = max(self.support.shape[1], solved.support.shape[1])
        self.support = widened(self.support, width)
        self.support[rows[higher]] = widened(picked(indices, solved.support), width)[higher]

    def is_within(self, rows: Array, tol: float) -> Array:
        """Tell which of these sets are proved."""
        radius = self.radius[rows]
        return radius <= (1 + tol) * reconciled(self.bound[rows], radius)

    def balls(self) -> Balls:
        """Return the best balls."""
        bound = reconciled(self.bound, self.radius)
        return Balls(self.center, self.radius, bound, self.support, self.n_iter, self.cut_short)


class _Cores:
    """The core of each set that is still open. Short ones end with copies of their first point."""

    def __init__(self, firsts: Array, hold_firsts: bool) -> None:
        self.points = firsts[:, None]
        self.indices = np.full((len(firsts), 1), 0 if hold_firsts else -1)
        self.sizes = np.full(len(firsts), int(hold_firsts))

    def lack(self, indices: Array) -> Array:
        """Tell which of each set's indices are not in its core."""
        return (indices[..., None] != self.indices[:, None]).all(axis=2)

    def grow(self, kept: Array, far: Shortlists, added: Array) -> None:
        """Keep some of the sets, and add these points of their shortlists."""
        held = np.arange(self.indices.shape[1]) < self.sizes[:, None]
        marks = np.hstack([held, added])[kept]
        places = np.flatnonzero(kept)[:, None], marked_first(marks)
        self.points = np.concatenate([self.points, far.points], axis=1)[places]
        self.indices = np.hstack([self.indices, far.indices])[places]
        self.sizes = marks.sum(axis=1)


def core_sets(
    sets: PointSets,
    solve: CoreSolver,
    tol: float,
    max_passes: int,
    report: Report,
    starts: Array | None = None,
    min_added: Array | int = MIN_ADDED,
    near: Array | bool = False,
) -> Balls:
    """Return the best balls found. `Balls.is_within` tells whose gap closed.

    Where the start is known to be ``near`` the answer, no solve is a rough one.
    """
    centers = sets.firsts() if starts is None else starts
    cores = _Cores(centers, hold_firsts=starts is None)
    record = _Record(centers, report)
    live = np.arange(len(centers))
    min_added, near = (np.broadcast_to(each, len(live)) for each in (min_added, near))
    solved = Balls.of_points(centers)
    core_tols = np.full(len(live), np.inf)
    for n_passes in range(1, max_passes + 1):
        counts = np.maximum(min_added[live], cores.sizes // 2)
        far = sets.farthest(solved.center, int(counts.max()))
        record.note_pass(live, solved.center, far.radius)
        is_open = ~record.is_within(live, tol)
        if not is_open.any():
            break
        outside = (far.distances > solved.radius[:, None]) & cores.lack(far.indices)
        outside &= np.arange(outside.shape[1]) < counts[:, None]
        grows = np.count_nonzero(outside, axis=1) > 0
        is_final = ~grows & (core_tols <= min(0.5 * tol, _LOOSEST))
        # Another solve that is cut short would at best halve the gap.
        halves = far.radius - solved.radius <= solved.radius - record.bound[live]
        is_spent = (solved.cut_short & halves) | (n_passes == max_passes)
        record.cut_short[live] = is_open & np.where(is_final, solved.cut_short, is_spent)
        kept = is_open & ~is_final & ~is_spent
        if not kept.any():
            break

        cores.grow(kept, far, outside)
        if not kept.all():
            sets = sets.take(np.flatnonzero(kept))
            live = live[kept]
        record.core_is_whole[live] = cores.sizes == sets.sizes
        excess = 1 - solved.radius[kept] / far.radius[kept]
        is_rough = ~near[live] & ~record.core_is_whole[live]
        core_tols = _core_tols(tol, grows[kept], is_rough * excess)
        solved = _solve_cores(solve, cores, solved.center[kept], core_tols, record)
        record.note_solve(live, solved, cores.indices)
    return record.balls()


def _core_tols(tol: float, grows: Array, excess: Array) -> Array:
    """Return how finely to solve, given the share by which points lay outside.

    While they are far outside, a rough solution finds them as well. If none is, rounding has
    taken a share of a loose tol.
    """
    rough = np.maximum(0.5 * tol, np.minimum(_LOOSEST, excess**2 / 10))
    return np.where(grows, rough, min(0.5 * tol, _LOOSEST))


def _solve_cores(
    solve: CoreSolver, cores: _Cores, centers: Array, tols: Array, record: _Record
) -> Balls:
    """Solve, but not where all the points are one: a solver would only come within rounding."""
    points = cores.points
    report = record.note_round if len(record.radius) == 1 else silent
    differ = (points != points[:, :1]).reshape(len(points), -1).any(axis=1)
    if differ.all():
        return solve(points, cores.sizes, centers, tols, report)
    parts = [(np.flatnonzero(~differ), Balls.of_points(points[~differ, 0]))]
    if differ.any():
        solved = solve(points[differ], cores.sizes[differ], centers[differ], tols[differ], report)
        parts.append((np.flatnonzero(differ), solved))
    return Balls.merged(parts)

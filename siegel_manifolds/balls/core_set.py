"""The core-set scheme: solve for a few points, add the farthest of the rest, repeat."""

import numpy as np

from siegel_manifolds.balls.ball import Ball, CoreSolver, Report, reconciled
from siegel_manifolds.data.points import Points

MIN_ADDED = 32  # A solve for so few points costs little more than its calls do.
_LOOSEST = 1e-2  # From a rougher centre, a pass would pick the wrong points.


def core_set(
    points: Points,
    solve: CoreSolver,
    tol: float,
    max_passes: int,
    report: Report,
    start: np.ndarray | None = None,
    min_added: int = MIN_ADDED,
    near: bool = False,
) -> Ball:
    """Return the best ball found. `Ball.is_within` tells whether the gap closed.

    A bound for any subset holds for all the points, so the best one is kept. If the start
    is known to be ``near`` the answer, no solve is a rough one.
    """
    center = points.first() if start is None else start
    core = {0: center} if start is None else {}
    best = Ball(center, np.inf, 0.0, np.zeros(1, int), 0)
    solved, bound, core_tol = best._replace(radius=0.0), 0.0, np.inf

    def note(radius: float, proved: float) -> None:
        """Count an iteration. The radius of a core says nothing of the other points."""
        nonlocal best
        best = best._replace(n_iter=best.n_iter + 1)
        radius = min(best.radius, radius if len(core) == len(points) else np.inf)
        report(radius, reconciled(max(bound, proved), radius))

    for n_passes in range(1, max_passes + 1):
        far = points.farthest(center, max(min_added, len(core) // 2))
        if far.radius < best.radius:
            best = best._replace(center=center, radius=far.radius)
        best = best._replace(lower_bound=reconciled(bound, best.radius))
        note(best.radius, bound)
        outside = {
            int(index): point
            for index, distance, point in zip(far.indices, far.distances, far.points, strict=True)
            if distance > solved.radius and index not in core
        }
        if best.is_within(tol):
            break
        # Another solve that is cut short would at best halve the gap.
        exhausted = solved.cut_short and far.radius - solved.radius <= solved.radius - bound
        if exhausted or (not outside and core_tol <= min(0.5 * tol, _LOOSEST)):
            return best._replace(cut_short=solved.cut_short)
        if n_passes == max_passes:
            return best._replace(cut_short=True)
        core.update(outside)
        # While points are still far outside, a rough solution finds them as well.
        rough = outside and not near and len(core) < len(points)
        excess = 1 - solved.radius / far.radius if rough else 0.0
        core_tol = max(0.5 * tol, min(_LOOSEST, excess**2 / 10))
        if not outside:  # Rounding has taken a share of a loose tol.
            core_tol = min(core_tol, _LOOSEST)
        solved = solve(np.stack(list(core.values())), center, core_tol, note)
        center = solved.center
        if solved.lower_bound > bound:
            bound = solved.lower_bound
            best = best._replace(support=np.sort(np.array(list(core))[solved.support]))
    return best

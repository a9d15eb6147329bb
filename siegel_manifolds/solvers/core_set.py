"""The core-set scheme: solve for a few points, add the farthest of the rest, repeat."""

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.solvers.ball import Ball, CoreSolver, Report, reconciled
from siegel_manifolds.solvers.data_sets import Points

_MIN_ADDED = 32
_LOOSEST = 1e-2


def core_set(
    points: Points,
    solve: CoreSolver,
    tol: float,
    max_passes: int,
    report: Report,
    start: np.ndarray | None = None,
) -> Ball:
    """Return the best ball found. `Ball.is_within` tells whether the gap closed.

    A bound for any subset holds for all the points, so the best one is kept.
    """
    center = points.first() if start is None else start
    core = {0: center} if start is None else {}
    best = Ball(center, np.inf, 0.0, np.zeros(1, int), 0)
    bound, core_radius, core_tol = 0.0, 0.0, np.inf
    for n_passes in range(1, max_passes + 1):
        far = points.farthest(center, max(_MIN_ADDED, len(core) // 2))
        if far.radius < best.radius:
            best = best._replace(center=center, radius=far.radius)
        best = best._replace(lower_bound=reconciled(bound, best.radius), n_iter=n_passes)
        report(best.radius, best.lower_bound)
        outside = {
            int(index): point
            for index, distance, point in zip(far.indices, far.distances, far.points, strict=True)
            if distance > core_radius and index not in core
        }
        stalled = not outside and core_tol <= 0.5 * tol
        if best.is_within(tol) or stalled or n_passes == max_passes:
            break
        # While points are still far outside, a rough solution finds them as well.
        excess = 1 - core_radius / far.radius if outside else 0.0
        core_tol = max(0.5 * tol, min(_LOOSEST, excess**2 / 10))
        core.update(outside)
        with kernels.forced(False):  # A core is never worth the wait for a compilation.
            ball = solve(np.stack(list(core.values())), center, core_tol)
        center, core_radius = ball.center, ball.radius
        if ball.lower_bound > bound:
            bound = ball.lower_bound
            best = best._replace(support=np.sort(np.array(list(core))[ball.support]))
    return best

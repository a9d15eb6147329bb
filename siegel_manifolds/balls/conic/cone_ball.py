"""The smallest Kobayashi, Thompson or Hilbert ball of some points, by the method that suits.

The interior-point method takes some tens of steps on any data, but a step's time grows as
order⁶ and its memory as order⁴. The augmented-Lagrangian method is far cheaper until it
slows down, which it does only on some data.
"""

import numpy as np

from siegel_manifolds.balls.ball import Ball, Report, silent
from siegel_manifolds.balls.conic.certificates import TRUSTED_REACH
from siegel_manifolds.balls.conic.lagrangian import rounds
from siegel_manifolds.balls.conic.matrix_inequality import Search, solve_programs
from siegel_manifolds.geometry.descriptions import Description

SMALL_ORDER = 20
_SMALL_BLOCKS = 32
"""Only the interior-point method gains from two blocks, and so it pays for longer."""
_LARGEST_INTERIOR_ORDER = 96
_STEPS_BEFORE_FINISH = 60
_NEAR = 0.03
"""Above this gap, slow rounds say little of those to come."""
_PATIENCE = 8


def _is_slow(gaps: list[float]) -> bool:
    return len(gaps) > 2 and _NEAR > gaps[-1] > 0.3 * gaps[-3]


def _is_stuck(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and gaps[-1] >= 0.99 * gaps[-1 - _PATIENCE]


def _descend(search: Search, tol: float, max_steps: int, impatient: bool, report: Report) -> int:
    """Run the augmented-Lagrangian method while it pays; return the steps that are left."""
    cone, view, radius, gaps = search.cone, None, search.best.radius, []
    for progress in rounds(cone, max_steps):
        max_steps -= progress.n_steps
        search.offer_bound(progress.bound)
        if progress.radius < radius:
            view, radius = progress.view, progress.radius
        report(radius, search.best.lower_bound)
        gaps.append(1 - search.best.lower_bound / radius)
        if gaps[-1] <= 0.9 * tol / (1 + tol) or _is_stuck(gaps) or (impatient and _is_slow(gaps)):
            break
    if view is not None:
        search.offer_solution(view.solution())
    return max_steps


def cone_ball(
    description: Description,
    max_steps: int,
    points: np.ndarray,
    center: np.ndarray,
    tol: float,
    report: Report = silent,
) -> Ball:
    """Solve. ``max_steps`` limits the augmented-Lagrangian method where it is the only one."""
    search = Search(description, points, center)
    if search.best.is_within(tol):
        return search.best
    order, block_order = search.cone.logs.shape[1], search.cone.block_order
    finishes = block_order <= _LARGEST_INTERIOR_ORDER
    steps_left = _STEPS_BEFORE_FINISH if finishes else max_steps
    if block_order > (SMALL_ORDER if block_order == order else _SMALL_BLOCKS):
        # A wide ball is proved only in a cone whose centre is already near the answer.
        for _ in range(2 if 2 * search.best.radius > TRUSTED_REACH else 1):
            if steps_left and not search.best.is_within(tol):
                steps_left = _descend(search, tol, steps_left, finishes, report)
    if finishes:
        solve_programs(search, tol)
    return search.best._replace(
        cut_short=not (finishes or steps_left or search.best.is_within(tol))
    )

"""The smallest Kobayashi, Thompson or Hilbert balls of sets of points, by the method that suits.

The interior-point method takes some tens of steps on any data, but a step's time grows as
order⁶ and its memory as order⁴. The augmented-Lagrangian method is far cheaper until it
slows down, which it does only on some data. Sets of small matrices take their steps together.
"""

import numpy as np

from siegel_manifolds._threads import newton_systems
from siegel_manifolds.balls.ball import Balls, Report, silent
from siegel_manifolds.balls.conic.certificates import TRUSTED_DISTANCE
from siegel_manifolds.balls.conic.lagrangian import rounds
from siegel_manifolds.balls.conic.matrix_inequality import BestBalls, solve_programs
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array

SMALL_ORDER = 20  # Up to it, an interior-point step costs about as little as a Lagrangian one.
_SMALL_BLOCKS = 32  # Only the interior-point method gains from two blocks, so it pays for longer.
_LARGEST_INTERIOR_ORDER = 96  # There each copy of the Newton matrix takes 170 MB.
_STEPS_BEFORE_FINISH = 60  # Data that converge linearly need some tens of Newton steps.
_NEAR = 0.03  # Above this gap, slow rounds say little of those to come.
_PATIENCE = 8  # The bound does not rise in every round, so one bad round ends nothing.
_BATCH_ENTRIES = 2**17  # In a batch's largest array. It outweighs the calls, and stays in a cache.


def _is_slow(gaps: list[float]) -> bool:
    return len(gaps) > 2 and _NEAR > gaps[-1] > 0.3 * gaps[-3]


def _is_stuck(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and gaps[-1] >= 0.99 * gaps[-1 - _PATIENCE]


def _descend(best: BestBalls, tol: float, max_steps: int, impatient: bool, report: Report) -> int:
    """Run the augmented-Lagrangian method on one set while it pays; return the steps left."""
    rows = np.arange(1)
    trial = None
    radius = best.radius[0]
    gaps = []
    for progress in rounds(best.cone(rows), max_steps):
        max_steps -= progress.n_steps
        best.offer_proof(rows, progress.proof)
        if progress.radius < radius:
            trial = progress.trial
            radius = progress.radius
        report(radius, best.proof.bound[0])
        gaps.append(1 - best.proof.bound[0] / radius)
        if gaps[-1] <= 0.9 * tol / (1 + tol) or _is_stuck(gaps) or (impatient and _is_slow(gaps)):
            break
    if trial is not None:
        best.offer_solutions(rows, trial.solution()[None])
    return max_steps


def _solve_large(best: BestBalls, tols: Array, max_steps: int, report: Report) -> Balls:
    """Solve for one set of large matrices."""
    if not best.is_open(tols):
        return best.balls()
    cone = best.cone(np.arange(1))
    block_order = cone.block_order
    is_one_block = block_order == cone.logs.shape[-1]
    del cone  # A better centre gets another.
    finishes = block_order <= _LARGEST_INTERIOR_ORDER
    steps_left = _STEPS_BEFORE_FINISH if finishes else max_steps
    if block_order > (SMALL_ORDER if is_one_block else _SMALL_BLOCKS):
        # A wide ball is proved only in a cone whose centre is already near the answer.
        for _ in range(2 if 2 * best.radius[0] > TRUSTED_DISTANCE else 1):
            if steps_left and best.is_open(tols):
                steps_left = _descend(best, tols[0], steps_left, finishes, report)
    if finishes:
        with newton_systems(block_order):
            solve_programs(best, tols)
        return best.balls()
    return best.balls()._replace(cut_short=best.is_open(tols) & (not steps_left))


def _batches(order: int, points: Array, sizes: Array, centers: Array) -> list[Array]:
    """Return the numbers of sets that are alike, so that each gets the program it would alone.

    Real points have a smaller one, and so have purely imaginary ones.
    """
    entries = np.concatenate([centers[:, None], points], axis=1).reshape(len(points), -1)
    kinds = 4 * sizes + 2 * entries.real.any(axis=1) + entries.imag.any(axis=1)
    batches = []
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        size = int(sizes[rows[0]])
        largest = max(2 * size * order**2, (order * (order + 1) // 2 + size) ** 2)
        most = max(1, _BATCH_ENTRIES // largest) if order <= SMALL_ORDER else 1
        batches += np.array_split(rows, -(-len(rows) // most))
    return batches


def cone_balls(
    description: Description,
    max_steps: int,
    points: Array,
    sizes: Array,
    centers: Array,
    tols: Array,
    report: Report = silent,
) -> Balls:
    """Solve. ``max_steps`` limits the augmented-Lagrangian method where it is the only one."""
    assert description.program is not None
    order = description.program.order
    scale = description.scale

    def solve(rows: Array) -> Balls:
        best = BestBalls(description.unscaled, points[rows, : sizes[rows[0]]], centers[rows])
        if order > SMALL_ORDER:
            return _solve_large(
                best, tols[rows], max_steps, lambda r, b: report(scale * r, scale * b)
            )
        solve_programs(best, tols[rows])
        return best.balls()

    # Threads would gain nothing: LAPACK's calls on small matrices wait for one another.
    balls = Balls.merged([(rows, solve(rows)) for rows in _batches(order, points, sizes, centers)])
    return balls._replace(radius=scale * balls.radius, lower_bound=scale * balls.lower_bound)

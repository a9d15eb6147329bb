"""The smallest ball of each of many sets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from siegel_manifolds._docstrings import PAPER, shared_text
from siegel_manifolds.balls.ball import Balls
from siegel_manifolds.balls.batches import attempts
from siegel_manifolds.balls.gaps import OpenGap
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.centers.sets import SetBlock, map_sets, read_sets
from siegel_manifolds.data.point_sets import ListedSets, PointSets, StackedSets
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike
from siegel_manifolds.inputs.tensors import takes_tensors_for_a_proof
from siegel_manifolds.learning.common.docstrings import ball_text

_WALKED_WHOLE = 2**12  # Up to this many entries, a set's distances cost less than a call for it.
_IMAGINARY_ROUNDINGS = 1e6  # What a thousand steps of a walk may leave in a real centre.


class MinimaxBalls(NamedTuple):
    """What `minimax_center` returns."""

    center: Array
    radius: Array
    lower_bound: Array


@takes_tensors_for_a_proof
@ball_text
@shared_text(paper=PAPER)
def minimax_center(
    space: str | Space,
    points: ArrayLike,
    *,
    solver: Literal["auto", "exact", "bc"] = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    step: Callable[[int], float] | None = None,
) -> MinimaxBalls:
    r"""Return the smallest ball of each set of points, with a proof of how small it is.

    For each set, the centre and the radius solve $r = \min_c \max_i d(c, x_i)$, as in
    `MinimaxCenter`. All the sets take their steps together, and each stops at its own proof.
    The walk is that of [1]_.

    Parameters
    ----------
    space : str or equipped geomstats space
        A name from `available_metrics` takes its size from the last axes of the points.
    points : array-like of shape (..., n_points, *point_shape)
        The axis before a point's own runs over a set, and those before it over sets. It may
        be memory-mapped, or a view of overlapping windows: only blocks of it are copied. To give
        sets one size, repeat a point. Each set of a Dask array must fit in a worker's memory.
    %(solver)s
    %(tol)s
    %(max_iter)s
    step : callable or None
        ``step(l)`` is the share of the way that the walk moves at step l = 1, 2, ...
        The default is ``1 / (l + 1)``. The exact solver ignores it.

    Returns
    -------
    center : ndarray of shape (..., *point_shape)
        The centre of each set.
    radius : ndarray of shape (...)
        The largest distance from the centre to a point of its set.
    lower_bound : ndarray of shape (...)
        No ball with a smaller radius holds the set. It allows for rounding. The three come as
        a named tuple, in double precision whatever the points have, and are lazy for a Dask array.

    Raises
    ------
    ValueError
        If the shape does not fit the space, or a set has something that is not a point. The
        message names the set and the point. For a Dask array, values are checked when computed.

    Warns
    -----
    ConvergenceWarning
        If the exact solver leaves gaps open. It names the widest. Those balls still hold their
        sets, and their bounds are true.

    See Also
    --------
    MinimaxCenter : One set of any size, with outliers left out, as a detector.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> sets = 1j * np.array([[1, 2, 4], [1, 9, 9]]).reshape(2, 3, 1, 1)
    >>> balls = minimax_center("upper", sets)
    >>> balls.center.imag.ravel().round(4), balls.radius.round(4)
    (array([2., 3.]), array([0.6931, 1.0986]))
    """
    sets = read_sets(space, points)
    ball_solver = BallSolver(sets.description, solver, tol, max_iter, step)
    gaps: list[OpenGap] = []
    # A Dask task has to warn for itself.
    note = OpenGap.warn if sets.lazy else gaps.append
    balls = MinimaxBalls(*map_sets(partial(_solve_block, ball_solver, note), sets, n_numbers=2))
    if gaps:
        widest = max(gaps, key=lambda gap: (gap.width, gap.name))
        widest._replace(n_open=sum(gap.n_open for gap in gaps)).warn()
    return balls


def _point_sets(solver: BallSolver, block: SetBlock) -> PointSets:
    """Stack the sets, unless one alone may be too large to copy, or a walk can skip most points."""
    description, points = block.description, block.points
    if len(points) == 1 or (not solver.exact and points[0].size > _WALKED_WHOLE):
        return ListedSets([ArrayPoints(description, each) for each in points])
    clean = description.point_format.clean(points.reshape(-1, *description.shape))
    return StackedSets(description, clean.reshape(points.shape))


def _solve_block(
    solver: BallSolver, note: Callable[[OpenGap], None], block: SetBlock
) -> tuple[Array, Array, Array]:
    sets = _point_sets(solver, block)
    parts = []
    numbers = np.arange(len(block.points))
    for rows, found in attempts(lambda some: solver.solve_sets(sets.take(some)), numbers):
        if isinstance(found, ValueError):
            name = block.name(rows[0])
            raise ValueError(f"The ball of {name} cannot be found: {found}") from found
        parts.append((rows, found))
    center, radius, lower_bound, _, _, cut_short = Balls.merged(parts)
    if gap := solver.widest_gap(radius, lower_bound, cut_short, block.name):
        note(gap)
    if not np.iscomplexobj(sets.firsts()):  # A complex space's methods may change their type.
        center = np.real_if_close(center, _IMAGINARY_ROUNDINGS)
    return center, radius, lower_bound

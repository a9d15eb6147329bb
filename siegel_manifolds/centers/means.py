"""The Fréchet mean and the geometric median of each of many sets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.centers.gradients import differentiates_means
from siegel_manifolds.centers.sets import SetBlock, map_sets, read_sets
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    require_count,
    require_number,
    takes_tensors_without_gradient,
)
from siegel_manifolds.means.batches import NO_ROW
from siegel_manifolds.means.descent import Centers
from siegel_manifolds.means.fitting import report_residual, require_riemannian
from siegel_manifolds.means.frechet import GroupRows, means_of_table, medians_of_table

_Solver = Callable[..., Centers]


class _Ending(NamedTuple):
    """Where a descent ran out of steps. The greatest is the worst."""

    residual: float
    n_steps: int
    subject: str


@differentiates_means
def frechet_mean(
    space: str | Space,
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
) -> Any:
    r"""Return the Fréchet mean of each set of points.

    For the points $x_i$ of a set, with weights $w_i$, it is

    $$\mathrm{argmin}_c \sum_i w_i \, d(c, x_i)^2.$$

    Parameters
    ----------
    space : str or equipped space
        A space with a Riemannian metric, or a registered name of one.
    points : array-like of shape (..., n_points, *point_shape)
        The axis before a point's own runs over a set, and any before it over sets. A large array
        is read a block at a time, and a Dask array lazily.
    weights : array-like of shape (..., n_points), optional
        Numbers of at least 0, of which only the ratios within a set matter. Their leading axes
        broadcast with those of the sets.
    tol : float
        A set is done once the mean of its logarithms is this small, relative to their typical
        length. Where the curvature is not positive, the mean errs by no more than that, beyond
        the rounding of ill-conditioned points.
    max_iter : int
        The most steps for a set.

    Returns
    -------
    ndarray of shape (..., *point_shape)
        The means. They are a Dask array, or a tensor, if an argument is one.

    Raises
    ------
    ValueError
        If a point or a weight is bad, which it names with its set, or if the metric is not
        Riemannian.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` steps leave a residual above ``tol``. It names the worst set, with that
        residual. On Dask, each block of sets warns for itself.

    See Also
    --------
    geometric_median : A centre that outliers hardly move.
    minimax_center : The centre of the smallest ball, for any metric.

    Notes
    -----
    Under autograd and PyTorch, it has a gradient in the points and the weights, by implicit
    differentiation. That holds for the Siegel, affine-invariant, log-Euclidean and Frobenius
    metrics, and their multiples and products. For any other, a backward pass raises.

    Under positive curvature, as on a sphere, a widely spread set may have several local minima.
    The result is the one that a descent from its first point reaches.

    Examples
    --------
    >>> frechet_mean("upper", [[[[1j]], [[4j]]], [[[2j]], [[50j]]]]).imag.round(6).ravel()
    array([ 2., 10.])
    """
    return _centers(means_of_table, "mean", space, points, weights, tol, max_iter)


@takes_tensors_without_gradient
def geometric_median(
    space: str | Space,
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = 300,
) -> Any:
    r"""Return the geometric median of each set of points.

    For the points $x_i$ of a set, with weights $w_i$, it is

    $$\mathrm{argmin}_c \sum_i w_i \, d(c, x_i).$$

    Points with less than half of the weight cannot drag it away, however far they lie.

    Parameters
    ----------
    space : str or equipped space
        A space with a Riemannian metric, or a registered name of one.
    points : array-like of shape (..., n_points, *point_shape)
        The axis before a point's own runs over a set, and any before it over sets. A large array
        is read a block at a time, and a Dask array lazily.
    weights : array-like of shape (..., n_points), optional
        Numbers of at least 0, of which only the ratios within a set matter. Their leading axes
        broadcast with those of the sets.
    tol : float
        A set is done once the weighted mean of the unit vectors toward its points is this short,
        beyond the weight of any points at the median itself.
    max_iter : int
        The most steps for a set.

    Returns
    -------
    ndarray of shape (..., *point_shape)
        The medians. They are a Dask array, or a tensor without a gradient, if an argument is one.

    Raises
    ------
    ValueError
        If a point or a weight is bad, which it names with its set, or if the metric is not
        Riemannian.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` steps leave a residual above ``tol``. It names the worst set, with that
        residual. On Dask, each block of sets warns for itself.

    See Also
    --------
    frechet_mean : The centre of least squared distances.
    minimax_center : The centre of the smallest ball, for any metric.

    Notes
    -----
    The median is often one of the points, and then that very point is returned. Points on one
    geodesic may have a stretch of medians. The result is then one near their mean, and for
    two points of equal weight it is the midpoint.

    Examples
    --------
    >>> geometric_median("upper", [[[1j]], [[3j]], [[1e6j]]])
    array([[0.+3.j]])
    """
    return _centers(medians_of_table, "median", space, points, weights, tol, max_iter)


def _centers(
    solver: _Solver,
    kind: str,
    space: str | Space,
    points: ArrayLike,
    weights: ArrayLike | None,
    tol: float,
    max_iter: int,
) -> Any:
    tol = require_number(tol, "tol", above=0)
    max_iter = require_count(max_iter, "max_iter", 1)
    sets = read_sets(space, points, weights)
    require_riemannian(sets.description, "minimax_center")
    endings: list[_Ending] = []
    # A Dask task has to warn for itself.
    note = partial(_report, tol) if sets.lazy else endings.append
    [centers] = map_sets(partial(_solve_block, solver, kind, tol, max_iter, note), sets)
    if endings:
        _report(tol, max(endings))
    return centers


def _report(tol: float, ending: _Ending) -> None:
    report_residual(ending.subject, ending.residual, ending.n_steps, tol)


def _solve_block(
    solver: _Solver,
    kind: str,
    tol: float,
    max_iter: int,
    note: Callable[[_Ending], None],
    block: SetBlock,
) -> list[Array]:
    shape = block.points.shape[:2]
    stack = block.points.reshape(-1, *block.description.shape)
    shares = np.full(shape, 1 / shape[1]) if block.weights is None else block.weights
    table = GroupRows(
        stack, np.where(shares > 0, np.arange(len(stack)).reshape(shape), NO_ROW), shares
    )

    solve = partial(solver, block.description, tol=tol, max_iter=max_iter)
    try:
        found = solve(table)
    except ValueError as error:
        culprit = block.name(_first_to_fail(solve, table))
        raise ValueError(f"The {kind} of {culprit} failed: {error}") from None
    worst = int(found.residuals.argmax())
    if not found.residuals[worst] <= tol:
        subject = f"The {kind} of {block.name(worst)}"
        note(_Ending(found.residuals[worst], found.n_steps[worst], subject))
    return [found.points]


def _first_to_fail(solve: Callable[[GroupRows], Centers], table: GroupRows) -> int:
    """Find by halving the first set for which a solve raises."""
    start = 0
    stop = len(table.rows)
    while stop - start > 1:
        middle = (start + stop) // 2
        try:
            solve(table.part(slice(start, middle)))
            start = middle
        except ValueError:
            stop = middle
    return start

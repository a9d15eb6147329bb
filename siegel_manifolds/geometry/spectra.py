"""Logarithms with their axes, which the Hessian of a squared distance needs.

Between positive matrices P and Q, both come from the eigenvalues of one *whitened difference*,
``L^-1 (Q - P) L^-H``, where ``P = L L^H``. These *growths* are ``exp(v) - 1``. That costs about
half of the way through two frames, but loses digits if they spread widely.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds._threads import for_each_range
from siegel_manifolds.geometry import normal_coordinates as normal
from siegel_manifolds.geometry.charts import Chart, Operand
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.kernels import (
    LARGEST_BASE_CONDITION,
    LARGEST_CONDITION,
    POSITIVE,
    WIDEST_SPECTRUM,
)
from siegel_manifolds.kernels.pairs import listed_pairs
from siegel_manifolds.linalg.matrices import adjoint, from_spectrum

_EIGENVALUES_PER_TASK = 1024
"""They repay a thread. For 500 or fewer, NumPy would not even release the GIL."""


class Axes(NamedTuple):
    """Whitened logarithms, as ``U diag(lengths) V^H``."""

    rows: Array
    """``U^H`` and ``V^H``, on the third axis from the end. A row of V^H of length 0 is void.

    Between positive matrices V is U, and is left out.
    """
    lengths: Array
    """Between positive matrices they have signs."""

    def of(self, chosen: Array) -> "Axes":
        """Select along the first axis."""
        return Axes(self.rows[chosen], self.lengths[chosen])


def is_positive(chart: Chart) -> bool:
    """Tell whether the chart's points are positive-definite matrices."""
    return chart.kind == POSITIVE


def decompose(
    chart: Chart,
    bases: Array,
    points: Array,
    owners: Array,
    consume: Callable[[Array, Array, Axes], None],
) -> None:
    """Take the logarithms of points at the bases that ``owners`` name.

    ``consume`` gets the places of some points, their normal coordinates and their axes. It may
    be called from several threads at once.
    """
    centers = chart.read(bases, "base_point")
    stack = chart.read(points, "point")
    is_complex = "c" in (stack.array.dtype.kind, centers.array.dtype.kind)
    shapes = [
        normal.coordinate_places(chart, is_complex)[0].shape,
        (1 if is_positive(chart) else 2, chart.n, chart.n),
        (chart.n,),
    ]
    in_numpy = _decompose_positive if is_positive(chart) else _decompose_by_frames
    operation = chart.operation(partial(in_numpy, chart), partial(_in_kernel, chart), shapes)
    operation.evaluate(
        centers,
        stack,
        pairing=listed_pairs(owners, np.arange(len(owners))),
        check=lambda: chart.check(stack),
        consume=lambda rows, vectors, *axes: consume(rows[1], vectors, Axes(*axes)),
    )


def _in_kernel(chart: Chart, bases: Operand, points: Operand, out: Array, *axes: Array) -> None:
    whitened = np.empty((len(out), chart.n, chart.n), points[0].dtype)
    chart.kernels.whitened_logarithm(bases, points, whitened, *axes)
    normal.flatten(chart, whitened, out)


def _decompose_by_frames(chart: Chart, bases: Input, points: Input) -> tuple[Array, ...]:
    left, rows = chart.frame(bases).log_factors(chart.frame(points))
    lengths = np.sqrt(np.vecdot(rows, rows).real)
    right = rows / np.maximum(lengths, 1e-100)[..., None]
    return normal.to_coordinates(chart, left @ rows), np.stack([adjoint(left), right], 1), lengths


def _decompose_positive(chart: Chart, bases: Input, points: Input) -> tuple[Array, ...]:
    differences, conditions = _whitened_differences(chart, bases, points)
    growths, axes = np.linalg.eigh(differences)
    if not (_condition_bounds(conditions, growths) < _room(chart, points)).all():
        chart.check(points)
    narrow = np.abs(growths).max(axis=-1) < WIDEST_SPECTRUM * (1 + growths[:, 0])
    lengths = np.log1p(growths, where=narrow[:, None], out=growths)
    if not narrow.all():
        start, end = _frames_of(chart, bases, points, ~narrow)
        lengths[~narrow], axes[~narrow] = np.linalg.eigh(chart.clean(start.log(end)))
    vectors = normal.to_coordinates(chart, from_spectrum(axes, lengths))
    return vectors, adjoint(axes)[:, None], lengths


def positive_lengths(chart: Chart, a: Input, b: Input) -> Array:
    """Return the vector-valued distances of positive matrices, with signs and in no order."""
    differences, conditions = _whitened_differences(chart, a, b)
    promising = np.broadcast_to(conditions <= LARGEST_BASE_CONDITION, differences.shape[:-2])
    growths = np.full(differences.shape[:-1], -1.0)
    growths[promising] = _eigenvalues(differences[promising])
    sure = _condition_bounds(conditions, growths) < min(LARGEST_CONDITION, _room(chart, b))
    if not sure.any():
        return chart.frame(a).lengths_to(chart.frame(b))
    lengths = np.log1p(growths, where=sure[..., None], out=growths)
    if not sure.all():
        start, end = _frames_of(chart, a, b, ~sure)
        lengths[~sure] = start.lengths_to(end)
    return lengths


def _eigenvalues(stack: Array) -> Array:
    """Share out a stack that was too short for the driver's tasks, but not for threads."""
    values = np.empty(stack.shape[:2])

    def task(start: int, stop: int) -> None:
        values[start:stop] = np.linalg.eigvalsh(stack[start:stop])

    for_each_range(task, len(stack), math.ceil(_EIGENVALUES_PER_TASK / stack.shape[1]))
    return values


def _whitened_differences(chart: Chart, bases: Input, points: Input) -> tuple[Array, Array]:
    """Return them with the bases' conditions. Whether the points are positive stays open."""
    runs: Array | slice = slice(None)
    stack = bases.array
    if stack.ndim == 3 and len(stack) > 1:  # A base that serves a run of pairs is factored once.
        is_new = np.r_[True, (stack[1:] != stack[:-1]).any(axis=(1, 2))]
        bases = bases._replace(array=stack[is_new])
        runs = np.cumsum(is_new) - 1
    start = chart.frame(bases)
    flaws, ends = chart.screen(points)
    if any(flaw.failed.any() for flaw in flaws):
        chart.frame(points)
    inverse = start.left_inverse
    with np.errstate(all="ignore"):
        columns = np.vecdot(inverse.mT, inverse.mT).real * start.point.diagonal(0, -2, -1).real
        inverse = inverse[runs]
        differences = inverse @ (ends - start.point[runs]) @ adjoint(inverse)
    overflowed = ~np.isfinite(differences).all(axis=(-2, -1))
    differences[overflowed] = -np.eye(chart.n)  # No test accepts its growths.
    return differences, columns.max(axis=-1, keepdims=True)[runs][..., 0]


def _condition_bounds(base_conditions: Array, growths: Array) -> Array:
    """Bound the ends' conditions, as `inverse_cholesky` measures them, from ascending growths."""
    with np.errstate(all="ignore"):
        spreads = np.maximum(1 + growths[..., -1], 1) / np.maximum(1 + growths[..., 0], 0)
        return np.asarray(base_conditions * spreads)


def _room(chart: Chart, points: Input) -> float:
    """Return a condition up to which the chart surely takes a matrix for a point."""
    return 0.25 / (chart.n * points.margin)


def _frames_of(chart: Chart, a: Input, b: Input, chosen: Array) -> list:
    """Return the frames at both ends of some pairs."""
    shape = *chosen.shape, chart.n, chart.n
    ends = (end._replace(array=np.broadcast_to(end.array, shape)[chosen]) for end in (a, b))
    return list(map(chart.frame, ends))

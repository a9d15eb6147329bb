"""Orthonormal coordinates of the Riemannian logarithms at one point of a chart."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import NormalCoordinates
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.kernels import Operand, calls
from siegel_manifolds.linalg.matrices import from_real_vectors, packing, unpack

if TYPE_CHECKING:
    from siegel_manifolds.geometry.metrics.base import ChartMetric


@functools.cache
def _layout(chart: Chart, is_complex: bool) -> tuple[Array, Array]:
    """Return the weight of each coordinate, and its place among a matrix's doubles.

    The real parts come first. Symmetry leaves the upper triangle, row by row.
    """
    n = chart.n
    places, weights = np.arange(n * n), np.ones(n * n)
    if chart.symmetric:
        rows, columns, weights = packing(n)
        places = rows * n + columns
    if not is_complex:
        return weights, places
    free = (places // n != places % n) | (not chart.hermitian)
    return np.r_[weights, weights[free]], np.r_[2 * places, 2 * places[free] + 1]


def _flatten(chart: Chart, clean: Array, out: Array | None = None) -> Array:
    weights, places = _layout(chart, np.iscomplexobj(clean))
    doubles = np.ascontiguousarray(clean).reshape(len(clean), chart.n**2).view(float)
    return np.multiply(doubles.take(places, axis=1), weights, out=out)


def to_coordinates(chart: Chart, whitened: Array) -> Array:
    """Flatten a stack of whitened vectors to real ones of the same length."""
    return _flatten(chart, chart.clean(np.asarray(whitened, np.result_type(whitened, float))))


def from_coordinates(chart: Chart, vectors: Array, like: Array) -> Array:
    """Undo `to_coordinates`, for points with the dtype of ``like``."""
    if not chart.symmetric:
        return from_real_vectors(vectors, like)
    size = chart.n * (chart.n + 1) // 2
    if not (chart.hermitian and np.iscomplexobj(like)):
        return unpack(from_real_vectors(vectors, np.empty(size, like.dtype)))
    skew = np.zeros((len(vectors), chart.n, chart.n))
    skew[:, *np.triu_indices(chart.n, 1)] = vectors[:, size:] / math.sqrt(2)
    return unpack(vectors[:, :size]) + 1j * (skew - skew.swapaxes(1, 2))


def whitened_coordinates(metric: "ChartMetric", base: Array) -> NormalCoordinates:
    """Return the coordinates of the whitened logarithms at ``base``."""
    chart = metric._chart
    center = chart.read(base, "base_point")
    frame = chart.frame(center._replace(array=center.array.copy()))
    center = Input(frame.point, center.name)

    def careful(same_center: Input, points: Input) -> Array:
        return to_coordinates(chart, frame.log(chart.frame(points)))

    def fast(same_center: Operand, points: Operand, out: Array) -> None:
        whitened = np.empty((len(out), chart.n, chart.n), points[0].dtype)
        calls.logarithm(chart.model, False, True, same_center, points, whitened)
        _flatten(chart, whitened, out)

    def encode(points: Array) -> Array:
        stack = chart.read(points, "point")
        width = len(_layout(chart, np.iscomplexobj(stack.array) or np.iscomplexobj(frame.point))[0])
        return metric._batched(careful, fast, center, stack, shape=(width,), dtype=float)

    def decode(vectors: Array) -> Array:
        whitened = from_coordinates(chart, vectors, frame.point)
        return chart.result(frame.exp(whitened), "the result of exp")

    return NormalCoordinates(encode, decode)

"""Orthonormal coordinates of the Riemannian logarithms at one point of a chart."""

import math
from typing import TYPE_CHECKING

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import NormalCoordinates
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import from_real_vectors, pack, to_real_vectors, unpack

if TYPE_CHECKING:
    from siegel_manifolds.geometry.metrics.base import ChartMetric


def to_coordinates(chart: Chart, whitened: Array) -> Array:
    """Flatten a stack of whitened vectors to real ones of the same length."""
    if not chart.symmetric:
        return to_real_vectors(whitened)
    packed = pack(chart.clean(whitened))
    if chart.hermitian and np.iscomplexobj(packed):
        rows, columns = np.triu_indices(chart.n)
        return np.hstack([packed.real, packed.imag[:, rows < columns]])
    return to_real_vectors(packed)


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
    frame = chart.frame(chart.read(base, "base_point"))

    def encode(points: Array) -> Array:
        if kernels.pays_off(len(points), chart.n):
            whitened = frame.whiten(metric.log(points, base))
        else:
            whitened = frame.log(chart.frame(chart.read(points, "point")))
        return to_coordinates(chart, whitened)

    def decode(vectors: Array) -> Array:
        whitened = from_coordinates(chart, vectors, frame.point)
        return chart.result(frame.exp(whitened), "the result of exp")

    return NormalCoordinates(encode, decode)

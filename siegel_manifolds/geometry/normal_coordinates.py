"""Orthonormal coordinates of a Riemannian metric's logarithms at one base point."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.frobenius import FrobeniusMetric
from siegel_manifolds.geometry.metrics import stable_spd
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.linalg.matrices import pack, positive_log, unpack


class NormalCoordinates(NamedTuple):
    """Maps between a stack of points and real vectors as long as their distances."""

    encode: Callable[[np.ndarray], np.ndarray]
    decode: Callable[[np.ndarray], np.ndarray]


def closed_form(metric: Any, base: np.ndarray) -> NormalCoordinates | None:
    """Return the coordinates, for a metric that has a formula for them."""
    build = _CLOSED_FORMS.get(type(metric))
    return build(metric, base) if build else None


def normal_coordinates(space: Any, base: np.ndarray) -> NormalCoordinates:
    """Return the coordinates for any Riemannian metric; ``base`` has the points' dtype."""
    metric = stable_spd.stable(space.metric)
    known = closed_form(metric, base)
    if known:
        return known
    size = base.size * (2 if np.iscomplexobj(base) else 1)
    spanning = space.to_tangent(_from_real(np.eye(size), base), base)
    _, weights, ambient = np.linalg.svd(_to_real(_flat(spanning)))
    ambient = ambient[weights > 1e-10 * weights[0]]
    root = np.linalg.cholesky(gram(metric, _from_real(ambient, base), base))
    forward, backward = ambient.T @ root, np.linalg.solve(root, ambient)
    return NormalCoordinates(
        lambda points: _to_real(_flat(metric.log(points, base))) @ forward,
        lambda vectors: metric.exp(_from_real(vectors @ backward, base), base),
    )


def gram(metric: Any, vectors: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Return the inner products of all pairs of tangent vectors."""
    products = np.empty((len(vectors),) * 2)
    for i, vector in enumerate(vectors):
        row = metric.inner_product(vector, vectors[i:], base)
        products[i, i:] = products[i:, i] = np.real(row)
    return products


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _to_real(vectors: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(vectors):
        return np.concatenate([vectors.real, vectors.imag], axis=-1)
    return vectors


def _to_complex(vectors: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(vectors, 2, axis=-1)
    return real + 1j * imaginary


def _from_real(vectors: np.ndarray, like: np.ndarray) -> np.ndarray:
    flat = _to_complex(vectors) if np.iscomplexobj(like) else vectors
    return flat.reshape(len(vectors), *like.shape)


def _whitened(metric: Any, base: np.ndarray) -> NormalCoordinates:
    chart: Chart = metric._chart
    frame = chart.frame(chart.read(base, "base_point"))

    def encode(points: np.ndarray) -> np.ndarray:
        if kernels.pays_off(len(points), chart.n):
            whitened = frame.whiten(metric.log(points, base))
        else:
            whitened = frame.log(chart.frame(chart.read(points, "point")))
        return _to_real(pack(chart.clean(whitened)) if chart.symmetric else _flat(whitened))

    def decode(vectors: np.ndarray) -> np.ndarray:
        flat = vectors if chart.real else _to_complex(vectors)
        whitened = unpack(flat) if chart.symmetric else flat.reshape(len(flat), *base.shape)
        return chart.result(frame.exp(whitened), "the result of exp")

    return NormalCoordinates(encode, decode)


def _log_euclidean(metric: Any, base: np.ndarray) -> NormalCoordinates:
    origin = metric.diffeo(base)
    return NormalCoordinates(
        lambda points: pack(metric.diffeo(points) - origin),
        lambda vectors: metric.diffeo.inverse(origin + unpack(vectors)),
    )


def _bures_wasserstein(metric: Any, base: np.ndarray) -> NormalCoordinates:
    logs, axes = np.linalg.eigh(positive_log(base))
    values = np.exp(logs)
    scales = np.sqrt(2 * (values[:, None] + values))
    return NormalCoordinates(
        lambda points: pack(axes.T @ metric.log(points, base) @ axes / scales),
        lambda vectors: metric.exp(axes @ (unpack(vectors) * scales) @ axes.T, base),
    )


def _frobenius(metric: Any, base: np.ndarray) -> NormalCoordinates:
    return NormalCoordinates(
        lambda points: _to_real(_flat(points - base)),
        lambda vectors: base + _from_real(vectors, base),
    )


_CLOSED_FORMS: dict[type, Callable[[Any, np.ndarray], NormalCoordinates]] = {
    SiegelRiemannianMetric: _whitened,
    stable_spd.StableAffine: _whitened,
    stable_spd.StableLogEuclidean: _log_euclidean,
    stable_spd.StableBuresWasserstein: _bures_wasserstein,
    FrobeniusMetric: _frobenius,
}

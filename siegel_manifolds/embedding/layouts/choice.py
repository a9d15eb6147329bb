"""The layout that goes with a metric."""

import functools

import numpy as np
from geomstats.geometry import euclidean, hyperboloid, matrices, poincare_ball, poincare_half_space

from siegel_manifolds.embedding.layouts import foreign
from siegel_manifolds.embedding.layouts.base import Layout, ProductLayout
from siegel_manifolds.embedding.layouts.matrices import BuresLayout, HilbertLayout, InvariantLayout
from siegel_manifolds.embedding.layouts.vectors import FlatLayout
from siegel_manifolds.geometry.charts import SPDChart
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.descriptions.bures import BuresWasserstein
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods
from siegel_manifolds.geometry.descriptions.composite import Product
from siegel_manifolds.geometry.descriptions.flat import Frobenius, LogEuclidean
from siegel_manifolds.geometry.metrics.hilbert import HilbertMetric
from siegel_manifolds.geometry.metrics.invariant import InvariantMetric

_OF_GEOMSTATS = {
    euclidean.CanonicalEuclideanMetric: foreign.flat,
    hyperboloid.HyperboloidMetric: foreign.hyperboloid,
    matrices.MatricesMetric: foreign.flat,
    poincare_ball.PoincareBallMetric: foreign.poincare_ball,
    poincare_half_space.PoincareHalfSpaceMetric: foreign.half_space,
}


@functools.singledispatch
def layout_of(description: Description) -> Layout:
    """Return the gradient of the `unscaled` metric, and steps along it; or raise a TypeError."""
    match description.unscaled:
        case ByChart(metric=InvariantMetric() as metric, chart=chart):
            return InvariantLayout(chart, metric._slopes)
        case ByChart(metric=HilbertMetric(), chart=chart):
            return HilbertLayout(chart)
        case BuresWasserstein(shape=shape):
            return BuresLayout(SPDChart(shape[-1]))
        case Frobenius(shape=shape) as flat:
            logarithmic = isinstance(flat, LogEuclidean)
            origin = np.eye(shape[-1]) if logarithmic else np.zeros(shape)
            return FlatLayout(origin, *flat.coordinates(origin), bounded=logarithmic)
        case Product(factors=factors, points=points):
            layouts, scales = list(map(layout_of, factors)), [factor.scale for factor in factors]
            return ProductLayout(layouts, scales, points.split, points.join)
        case ByMethods(space=space, metric=metric) if type(metric) in _OF_GEOMSTATS:
            return _OF_GEOMSTATS[type(metric)](space)
        case ByMethods(space=space, metric=metric, points=points):
            return foreign.LogarithmLayout(space, metric, points.real)
    raise TypeError(f"{description.name} has no gradient that an embedding could follow.")

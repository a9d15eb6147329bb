"""Work out the description of any equipped space. All we know of geomstats' types is here."""

import math
from typing import Any

from geomstats.geometry import euclidean, hyperboloid, matrices, poincare_ball, poincare_half_space
from geomstats.geometry import hpd_matrices as hpd
from geomstats.geometry import spd_matrices as spd
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.nfold_manifold import NFoldMetric
from geomstats.geometry.product_manifold import ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from siegel_manifolds.geometry.charts import HPDChart, SPDChart
from siegel_manifolds.geometry.descriptions import Description, PointSet
from siegel_manifolds.geometry.descriptions.bures import BuresWasserstein
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods
from siegel_manifolds.geometry.descriptions.composite import Product, Scaled
from siegel_manifolds.geometry.descriptions.flat import LogEuclidean
from siegel_manifolds.geometry.descriptions.point_sets import ChartPoints, ForeignPoints
from siegel_manifolds.geometry.layouts import foreign
from siegel_manifolds.geometry.metrics.affine import HermitianAffineMetric, RealAffineMetric
from siegel_manifolds.geometry.protocols import Space

# Exact types: a subclass may bend the geometry, as Minkowski's does the Euclidean one.
_NONPOSITIVELY_CURVED = {
    euclidean.CanonicalEuclideanMetric,
    euclidean.EuclideanMetric,
    hyperboloid.HyperboloidMetric,
    matrices.MatricesMetric,
    poincare_ball.PoincareBallMetric,
    poincare_half_space.PoincareHalfSpaceMetric,
    spd.SPDEuclideanMetric,
}
_LAYOUTS = {
    euclidean.CanonicalEuclideanMetric: foreign.flat,
    hyperboloid.HyperboloidMetric: foreign.hyperboloid,
    matrices.MatricesMetric: foreign.flat,
    poincare_ball.PoincareBallMetric: foreign.poincare_ball,
    poincare_half_space.PoincareHalfSpaceMetric: foreign.half_space,
}
_MEASURING_METHODS = "dist", "squared_dist", "geodesic", "exp", "log", "inner_product"


def describe(space: Space) -> Description:
    """Return what solvers need to know of a space and its metric."""
    return _describe(space, space.metric)


def describe_by_methods(space: Space) -> Description:
    """Return a description that uses the metric's public methods, and nothing we know."""
    return ByMethods(space, space.metric, _points(space))


def _describe(space: Any, metric: Any) -> Description:
    description = _recognise(space, metric)
    if description is None:
        description = ByMethods(space, metric, _points(space), _LAYOUTS.get(type(metric)))
        known = type(metric) in _NONPOSITIVELY_CURVED
        description.nonpositive_curvature = known and not metric.signature[1]
        if hasattr(metric, "_describe"):  # A user's subclass of ours.
            ours = metric._describe()
            description.finsler, description.program = ours.finsler, ours.program
    if hasattr(metric, "has_nonpositive_curvature"):
        description.nonpositive_curvature = bool(metric.has_nonpositive_curvature)
    return description


def _recognise(space: Any, metric: Any) -> Description | None:
    kind, name = type(metric), type(metric).__name__
    if hasattr(metric, "_describe"):
        return None if _overrides_ours(kind) else metric._describe()
    if isinstance(metric, ScalarProductMetric):
        return Scaled(_describe(space, metric.underlying_metric), math.sqrt(metric.scale))
    if kind is ProductRiemannianMetric:
        return Product(name, space.shape, list(map(_describe, space.factors, metric.factors)))
    if kind is NFoldMetric:
        copy = describe(space.base_manifold)
        scales = [1] * space.n_copies if metric.scales is None else metric.scales
        return Product(name, space.shape, [Scaled(copy, math.sqrt(scale)) for scale in scales])
    if isinstance(space, hpd.HPDMatrices) and kind is hpd.HPDAffineMetric:
        return HermitianAffineMetric(space)._describe()
    if isinstance(space, spd.SPDMatrices):
        if kind is spd.SPDAffineMetric:
            return RealAffineMetric(space)._describe()
        if kind is spd.SPDBuresWassersteinMetric:
            return BuresWasserstein(name, _points(space))
        flat_image = kind is spd.SPDLogEuclideanMetric
        if flat_image and type(metric.image_space.metric) is matrices.MatricesMetric:
            return LogEuclidean(name, _points(space))
    return None


def _overrides_ours(kind: type) -> bool:
    users = [
        c for c in kind.__mro__ if not c.__module__.startswith(("siegel_manifolds", "geomstats"))
    ]
    return any(method in vars(c) for c in users for method in _MEASURING_METHODS)


def _points(space: Any) -> PointSet:
    if hasattr(space, "_points"):
        return space._points()
    if isinstance(space, spd.SPDMatrices):
        return ChartPoints(SPDChart(space.n))
    if isinstance(space, hpd.HPDMatrices):
        return ChartPoints(HPDChart(space.n))
    return ForeignPoints(space, real=not _is_complex(space))


def _is_complex(space: Any) -> bool:
    parts = [*getattr(space, "factors", ()), *filter(None, [getattr(space, "base_manifold", None)])]
    return isinstance(space, ComplexManifold) or any(map(_is_complex, parts))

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
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods
from siegel_manifolds.geometry.descriptions.composite import Product, Scaled
from siegel_manifolds.geometry.descriptions.flat import Frobenius, LogEuclidean
from siegel_manifolds.geometry.descriptions.point_sets import ChartPoints, ForeignPoints
from siegel_manifolds.geometry.frobenius import FrobeniusMetric
from siegel_manifolds.geometry.metrics.affine import HermitianAffineMetric, RealAffineMetric
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.protocols import Space, is_library_class
from siegel_manifolds.geometry.spaces import SiegelSpace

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
_MEASURING = {"dist", "squared_dist", "geodesic", "exp", "log", "inner_product", "norm"}


def describe(space: Space) -> Description:
    """Return what solvers need to know of a space and its metric."""
    return _describe(space, space.metric)


def describe_by_methods(space: Space) -> Description:
    """Return a description that uses the metric's public methods, and nothing we know."""
    return ByMethods(space, space.metric, _points(space))


def _describe(space: Any, metric: Any) -> Description:
    if isinstance(metric, ScalarProductMetric):
        inner = metric.underlying_metric
        description: Description = Scaled(_describe(space, inner), math.sqrt(metric.scale))
        # It copies the attributes of the metric inside, so only another value is its own.
        flag = getattr(metric, "has_nonpositive_curvature", None)
        if flag is not getattr(inner, "has_nonpositive_curvature", None):
            description.nonpositive_curvature = bool(flag)
        return description
    flag, overridden, changed = _declarations(metric)
    known = _recognise(space, metric)
    description = known if known and not overridden else ByMethods(space, metric, _points(space))
    if known:
        description.finsler, description.program = known.finsler, known.program
    elif type(metric) in _NONPOSITIVELY_CURVED:
        description.nonpositive_curvature = not metric.signature[1]
    if changed:
        description.nonpositive_curvature, description.program = False, None
    if flag is not None:
        description.nonpositive_curvature = flag
    return description


def _declarations(metric: Any) -> tuple[bool | None, bool, bool]:
    """Read the instance and its classes, from the most derived.

    Return the ``has_nonpositive_curvature`` that holds, if any; whether the user overrides a
    method that measures; and whether that, or a norm of their own, may have changed a distance.
    A certificate that was declared before such a change is one of another metric.
    """
    flag, overridden, changed = None, False, False
    for owner in (metric, *type(metric).__mro__):
        members = getattr(owner, "__dict__", {})
        if flag is None and not changed and "has_nonpositive_curvature" in members:
            flag = bool(metric.has_nonpositive_curvature)
        if owner is metric or not is_library_class(owner):
            measures = not _MEASURING.isdisjoint(members)
            overridden |= measures
            changed |= (measures or "_gauge" in members) and not members.get("keeps_distances")
    return flag, overridden, changed


def _recognise(space: Any, metric: Any) -> Description | None:
    kind, name = type(metric), type(metric).__name__
    if isinstance(metric, ChartMetric):
        return ByChart(metric)
    if isinstance(metric, FrobeniusMetric):
        return Frobenius(name, ForeignPoints(space, real=False))
    if hasattr(metric, "_describe"):
        return metric._describe()
    if kind is ProductRiemannianMetric:
        return Product(name, space.shape, list(map(_describe, space.factors, metric.factors)))
    if kind is NFoldMetric:
        copy = describe(space.base_manifold)
        scales = [1] * space.n_copies if metric.scales is None else metric.scales
        return Product(name, space.shape, [Scaled(copy, math.sqrt(scale)) for scale in scales])
    if isinstance(space, hpd.HPDMatrices) and kind is hpd.HPDAffineMetric:
        return ByChart(HermitianAffineMetric(space))
    if isinstance(space, spd.SPDMatrices):
        if kind is spd.SPDAffineMetric:
            return ByChart(RealAffineMetric(space))
        if kind is spd.SPDBuresWassersteinMetric:
            return BuresWasserstein(name, _points(space))
        flat_image = kind is spd.SPDLogEuclideanMetric
        if flat_image and type(metric.image_space.metric) is matrices.MatricesMetric:
            return LogEuclidean(name, _points(space))
    return None


def _points(space: Any) -> PointSet:
    if isinstance(space, SiegelSpace):
        return ChartPoints(space._chart)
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

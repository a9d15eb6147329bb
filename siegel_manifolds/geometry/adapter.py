"""Work out the description of any equipped space. All we know of geomstats' types is here."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from geomstats.geometry import euclidean, hyperboloid, matrices, poincare_ball, poincare_half_space
from geomstats.geometry import hpd_matrices as hpd
from geomstats.geometry import spd_matrices as spd
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.hypersphere import HypersphereMetric
from geomstats.geometry.nfold_manifold import NFoldMetric
from geomstats.geometry.product_manifold import ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from siegel_manifolds.geometry.charts import HPDChart, SPDChart
from siegel_manifolds.geometry.descriptions import Description, PointFormat, constant_curvature
from siegel_manifolds.geometry.descriptions.bures import BuresWasserstein
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods
from siegel_manifolds.geometry.descriptions.composite import Product, Scaled
from siegel_manifolds.geometry.descriptions.flat import Frobenius, LogEuclidean
from siegel_manifolds.geometry.descriptions.point_formats import ChartFormat, ForeignFormat
from siegel_manifolds.geometry.factor_spaces import riemannian_space_of
from siegel_manifolds.geometry.frobenius import FrobeniusMetric
from siegel_manifolds.geometry.metrics.affine import HermitianAffineMetric, RealAffineMetric
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.protocols import Space, is_library_class
from siegel_manifolds.geometry.spaces import SiegelSpace
from siegel_manifolds.inputs.tensors import all_learnt_weights, with_present_weights

_MEASURING = {"dist", "squared_dist", "geodesic", "exp", "log", "inner_product", "norm"}


def describe(space: Space) -> Description:
    """Return what solvers need to know of a space and its metric."""
    return _describe(space, space.metric)


def describe_by_methods(space: Space) -> Description:
    """Return a description that uses the metric's public methods, and nothing we know."""
    return ByMethods(space, space.metric, _point_format(space))


def riemannian_counterpart(description: Description) -> Description:
    """Return the description itself, or for a Finsler metric the Riemannian one of its points."""
    if not description.finsler:
        return description
    if description.point_format.chart is not None:
        return ByChart(riemannian_space_of(description.point_format.chart).metric)
    if not description.unscaled.factors:
        raise ValueError(
            f"{description.name} is a Finsler metric, and no Riemannian metric of its points is "
            "known. Equip the space with one."
        )
    factors = list(map(riemannian_counterpart, description.unscaled.factors))
    return Product(description.name, description.shape, factors)


def with_fixed_weights(space: Space) -> Space:
    """Return the space, or if weights in it are being learnt, a copy with their present values."""
    return _fixed(space, space.metric) if all_learnt_weights(space.metric) else space


def _fixed(space: Any, metric: Any) -> Any:
    if isinstance(metric, ScalarProductMetric):  # Its methods are bound to the metric inside.
        twin = _fixed(space, metric.underlying_metric)
        twin.metric = ScalarProductMetric(twin, metric.scale)
        if hasattr(metric, "has_nonpositive_curvature"):
            twin.metric.has_nonpositive_curvature = metric.has_nonpositive_curvature
        return twin
    twin = copy.copy(space)
    twin.metric = copy.copy(with_present_weights(metric))
    twin.metric._space = twin
    if isinstance(metric, ProductRiemannianMetric):
        twin.factors = tuple(map(_fixed, space.factors, metric.factors))
        twin.metric.factors = [factor.metric for factor in twin.factors]
    elif isinstance(metric, NFoldMetric):
        twin.base_manifold = with_fixed_weights(space.base_manifold)
    return twin


def _describe(space: Any, metric: Any) -> Description:
    if isinstance(metric, ScalarProductMetric):
        inner = metric.underlying_metric
        description: Description = Scaled(_describe(space, inner), math.sqrt(metric.scale))
        # It copies the attributes of the metric inside, so only another value is its own.
        flag = getattr(metric, "has_nonpositive_curvature", None)
        if flag is not getattr(inner, "has_nonpositive_curvature", None):
            description.nonpositive_curvature = bool(flag)
        return description
    metric = with_present_weights(metric)
    declared = _declarations(metric)
    known = _recognise(space, metric)
    if known and not declared.overrides:
        description = known
    else:
        description = ByMethods(space, metric, _point_format(space))
        if known:
            description.finsler = known.finsler
            description.program = known.program
            description.nonpositive_curvature = known.nonpositive_curvature
    if declared.changes_distances:
        description.nonpositive_curvature = False
        description.program = None
    if declared.nonpositive_curvature is not None:
        description.nonpositive_curvature = declared.nonpositive_curvature
    return description


class _Declarations(NamedTuple):
    """What a user's metric says of itself."""

    nonpositive_curvature: bool | None
    """The ``has_nonpositive_curvature`` that holds, if any."""
    overrides: bool
    """Whether the user overrides a method that measures."""
    changes_distances: bool
    """Whether that, or a norm of their own, may have changed a distance."""


def _declarations(metric: Any) -> _Declarations:
    """Read the instance and its classes, from the most derived.

    A curvature that was declared before the distance changed is that of another metric.
    """
    flag = None
    overrides = changed = False
    for owner in (metric, *type(metric).__mro__):
        members = getattr(owner, "__dict__", {})
        if flag is None and not changed and "has_nonpositive_curvature" in members:
            flag = bool(metric.has_nonpositive_curvature)
        if owner is metric or not is_library_class(owner):
            measures = not _MEASURING.isdisjoint(members)
            overrides |= measures
            changed |= (measures or "_gauge" in members) and not members.get("keeps_distances")
    return _Declarations(flag, overrides, changed)


def _recognise(space: Any, metric: Any) -> Description | None:
    if isinstance(metric, ChartMetric):
        return ByChart(metric)
    if isinstance(metric, FrobeniusMetric):
        return Frobenius(type(metric).__name__, ForeignFormat(space, real=False))
    if hasattr(metric, "_describe"):
        return metric._describe()
    if build := _OF_GEOMSTATS.get(type(metric)):
        return build(space, metric, _point_format(space))
    return None


def _product(space: Any, metric: Any, point_format: PointFormat) -> Description:
    factors = list(map(_describe, space.factors, metric.factors))
    return Product(type(metric).__name__, space.shape, factors)


def _copies(space: Any, metric: Any, point_format: PointFormat) -> Description:
    base = describe(space.base_manifold)
    weights = [1] * space.n_copies if metric.scales is None else metric.scales
    factors = [Scaled(base, math.sqrt(weight)) for weight in weights]
    return Product(type(metric).__name__, space.shape, factors)


def _hermitian_affine(space: Any, metric: Any, point_format: PointFormat) -> Description | None:
    if not isinstance(space, hpd.HPDMatrices):
        return None
    return ByChart(HermitianAffineMetric(space))


def _real_affine(space: Any, metric: Any, point_format: PointFormat) -> Description | None:
    if not isinstance(space, spd.SPDMatrices):
        return None
    return ByChart(RealAffineMetric(space))


def _bures(space: Any, metric: Any, point_format: PointFormat) -> Description | None:
    if not isinstance(space, spd.SPDMatrices):
        return None
    return BuresWasserstein(type(metric).__name__, point_format)


def _log_euclidean(space: Any, metric: Any, point_format: PointFormat) -> Description | None:
    has_flat_image = type(metric.image_space.metric) is matrices.MatricesMetric
    if not (isinstance(space, spd.SPDMatrices) and has_flat_image):
        return None
    return LogEuclidean(type(metric).__name__, point_format)


_OF_GEOMSTATS: dict[type, Callable[[Any, Any, PointFormat], Description | None]] = {
    euclidean.CanonicalEuclideanMetric: constant_curvature.Cartesian,
    euclidean.EuclideanMetric: constant_curvature.Flat,
    hpd.HPDAffineMetric: _hermitian_affine,
    hyperboloid.HyperboloidMetric: constant_curvature.Hyperboloid,
    HypersphereMetric: constant_curvature.Sphere,
    matrices.MatricesMetric: constant_curvature.Cartesian,
    NFoldMetric: _copies,
    poincare_ball.PoincareBallMetric: constant_curvature.PoincareBall,
    poincare_half_space.PoincareHalfSpaceMetric: constant_curvature.HalfSpace,
    ProductRiemannianMetric: _product,
    spd.SPDAffineMetric: _real_affine,
    spd.SPDBuresWassersteinMetric: _bures,
    spd.SPDEuclideanMetric: constant_curvature.Flat,
    spd.SPDLogEuclideanMetric: _log_euclidean,
}
"""Types must match exactly: a subclass may bend the geometry, as Minkowski's does Euclid's."""


def _point_format(space: Any) -> PointFormat:
    if isinstance(space, SiegelSpace):
        return ChartFormat(space._chart)
    if hasattr(space, "_point_format"):
        return space._point_format()
    if isinstance(space, spd.SPDMatrices):
        return ChartFormat(SPDChart(space.n))
    if isinstance(space, hpd.HPDMatrices):
        return ChartFormat(HPDChart(space.n))
    return ForeignFormat(space, real=not _is_complex(space))


def _is_complex(space: Any) -> bool:
    parts = list(getattr(space, "factors", ()))
    if hasattr(space, "base_manifold"):
        parts.append(space.base_manifold)
    return isinstance(space, ComplexManifold) or any(map(_is_complex, parts))

"""How each kind of Gaussian fits its spread about a mean, as one component of a mixture."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.data.measuring import distances_from
from siegel_manifolds.geometry.descriptions import Description, Volume
from siegel_manifolds.inputs import Array, require_choice, require_number
from siegel_manifolds.probability import normaliser
from siegel_manifolds.probability.gaussians import isotropic_log_density
from siegel_manifolds.probability.shrinkage import shrunk_covariance
from siegel_manifolds.probability.tangent import Tangent

_MAX_DIM = 5000
"""A covariance with this many rows takes 200 MB."""
_POINTS_PER_DIM = 2
"""With fewer in a component, its shrinkage decides its likelihood."""


class Data(NamedTuple):
    """Points that have been checked, and how many times each counts."""

    description: Description
    points: Array
    counts: Array

    def counts_with_repeats(self) -> Array:
        """Return how many times each point counts, together with the samples that equal it."""
        keys = [hash(point.tobytes()) for point in self.points]
        groups = np.unique(keys, return_inverse=True)[1]
        return np.bincount(groups, self.counts)[groups]

    def extent(self) -> float:
        """Return the largest distance from the first point that counts to any other."""
        rows = np.flatnonzero(self.counts)
        first = self.description.point_format.clean(self.points[rows[:1]])[0]
        return float(distances_from(self.description, first, self.points)[rows].max())


class Members(NamedTuple):
    """The samples of one component."""

    shares: Array
    """The weight of every point. They add up to 1."""
    with_repeats: Array
    """The same, together with the samples that equal it. A repeat says nothing new of a spread."""
    floor: float
    """The least variance of a coordinate."""


SpreadFit = Callable[[Data, Array, Members], tuple[Any, Array]]
"""Takes a mean. Returns a component's scale or covariance, and its log density at every point."""


def fit_scale(data: Data, mean: Array, members: Members) -> tuple[Any, Array]:
    """Be the `SpreadFit` of a Riemannian Gaussian."""
    volumes = data.description.volumes(mean)
    distances = distances_from(data.description, mean, data.points)
    variance = members.shares @ distances**2
    least = members.floor * sum(volume.dim for volume in volumes)
    scale, log_normaliser = normaliser.likeliest_scale(volumes, max(variance, least))
    return scale, isotropic_log_density(distances, scale, log_normaliser)


def fit_covariance(
    data: Data, mean: Array, members: Members, shrinkage: float | None
) -> tuple[Any, Array]:
    """Be the `SpreadFit` of a wrapped Gaussian, once ``shrinkage`` is given."""
    tangent = Tangent(data.description, mean)
    vectors = tangent.encode(data.points)
    rows = np.flatnonzero(members.shares)
    own = vectors[rows], members.shares[rows], members.with_repeats[rows]
    widths = [volume.dim for volume in tangent.volumes]
    covariance = shrunk_covariance(*own, widths, shrinkage, members.floor)
    return covariance, covariance.log_density(vectors) - tangent.log_stretch(vectors)


def pilot_for(data: Data, volumes: list[Volume], n_components: int) -> SpreadFit | None:
    """Return the spread with which to search, if the points are too few for full covariances.

    The likeliest run would then be one that gives nearly all of them to one component, since
    that is shrunk least. One variance for each factor leaves the runs comparable.
    """
    n_distinct = data.counts.sum() ** 2 / (data.counts @ data.counts_with_repeats())
    needed = _POINTS_PER_DIM * n_components * sum(volume.dim for volume in volumes)
    if n_components == 1 or n_distinct >= needed:
        return None
    return functools.partial(fit_covariance, shrinkage=1.0)


def component_model(
    kind: str, shrinkage: str | float, volumes: list[Volume]
) -> tuple[SpreadFit, int]:
    """Return what fits a component's spread, and the number of a component's parameters."""
    dim = sum(volume.dim for volume in volumes)
    fixed = None
    if isinstance(shrinkage, str):
        require_choice(shrinkage, "shrinkage, unless it is a number,", ["auto"])
    else:
        fixed = require_number(shrinkage, "shrinkage", at_least=0, at_most=1)
    if require_choice(kind, "kind", ["wrapped", "riemannian"]) == "riemannian":
        normaliser.require_order(volumes)
        return fit_scale, dim + 1
    if dim > _MAX_DIM:
        raise ValueError(
            f"A full covariance is fitted in up to {_MAX_DIM:,} dimensions, but the space has "
            f"{dim:,}. Use KMeans, or for matrices of order {normaliser.MAX_ORDER} at most, "
            "kind='riemannian'."
        )
    n_entries = len(volumes) if fixed == 1 else dim * (dim + 1) // 2
    return functools.partial(fit_covariance, shrinkage=fixed), dim + n_entries

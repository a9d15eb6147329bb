"""The roots of a symmetric space, and how much they stretch its tangent space's volume."""

import functools
import math

import numpy as np

from siegel_manifolds.geometry.descriptions import Volume
from siegel_manifolds.inputs import Array, spans


def log_sinh_ratio(x: Array) -> Array:
    """Return ``log(sinh(x) / x)``, also where x is 0 or its sinh overflows."""
    doubled = np.maximum(2 * np.abs(x), 1e-300)
    return doubled / 2 + np.log(-np.expm1(-doubled) / doubled)


def is_flat(volume: Volume) -> bool:
    """Tell whether the space has no roots."""
    return volume.dim == volume.rank


@functools.lru_cache(maxsize=16)
def roots_of(volume: Volume) -> tuple[Array, Array]:
    """Return the roots as rows, which are positive on ascending radii, and their multiplicities."""
    axes = np.eye(volume.rank)
    lower, upper = np.triu_indices(volume.rank, 1)
    halves = [(axes[upper] - axes[lower]) / 2, (axes[upper] + axes[lower]) / 2]
    counts = [len(lower), len(lower), volume.rank]
    multiplicities = np.repeat([volume.differences, volume.sums, volume.singles], counts)
    present = multiplicities > 0
    return np.vstack([*halves, axes])[present], multiplicities[present].astype(float)


def drift_of(volume: Volume) -> Array:
    """Return the sum of the roots. A wide Gaussian's radii lie near this times its variance."""
    roots, multiplicities = roots_of(volume)
    return multiplicities @ roots


def flat_reach(volume: Volume) -> float:
    """Return about the largest radius of a standard normal vector."""
    return math.sqrt(2 * (volume.differences + volume.sums) * volume.rank)


def log_stretch(volume: Volume, radii: Array) -> Array:
    """Return the logarithm of the exponential map's Jacobian, for each row of radii."""
    roots, multiplicities = roots_of(volume)
    out = np.empty(len(radii))
    for span in spans(len(radii), len(roots)):
        out[span] = log_sinh_ratio(radii[span] @ roots.T) @ multiplicities
    return out

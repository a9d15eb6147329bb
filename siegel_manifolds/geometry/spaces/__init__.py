"""The three models of Siegel's space, as geomstats manifolds."""

from siegel_manifolds.geometry.spaces.base import SiegelSpace
from siegel_manifolds.geometry.spaces.models import (
    SiegelKleinDisk,
    SiegelPoincareDisk,
    SiegelUpperSpace,
    raise_eigenvalues,
)

__all__ = [
    "SiegelKleinDisk",
    "SiegelPoincareDisk",
    "SiegelSpace",
    "SiegelUpperSpace",
    "raise_eigenvalues",
]

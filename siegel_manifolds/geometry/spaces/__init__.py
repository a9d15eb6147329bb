"""The three models of Siegel's space, as geomstats manifolds."""

from geomstats.geometry.complex_matrices import ComplexMatrices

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

_AmbientMatrices = ComplexMatrices  # Pickles of formats 1 to 4 name it.

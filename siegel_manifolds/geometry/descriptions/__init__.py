"""One description of a metric: all that solvers and estimators know of it."""

from siegel_manifolds.geometry.descriptions.base import (
    ConeProgram,
    Description,
    Logarithms,
    Mover,
    NormalCoordinates,
)
from siegel_manifolds.geometry.descriptions.point_sets import PointSet

__all__ = ["ConeProgram", "Description", "Logarithms", "Mover", "NormalCoordinates", "PointSet"]

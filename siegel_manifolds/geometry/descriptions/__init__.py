"""One description of a metric: all that solvers and estimators know of it."""

from siegel_manifolds.geometry.descriptions.base import (
    ConeProgram,
    Description,
    Logarithms,
    Motion,
    Mover,
    NormalCoordinates,
    Volume,
)
from siegel_manifolds.geometry.descriptions.point_formats import PointFormat

__all__ = [
    "ConeProgram",
    "Description",
    "Logarithms",
    "Motion",
    "Mover",
    "NormalCoordinates",
    "PointFormat",
    "Volume",
]

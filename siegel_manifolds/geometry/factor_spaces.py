"""The spaces of the charts that are no model of their own, with Siegel's metric."""

from typing import Any, ClassVar

from siegel_manifolds.geometry.charts import Chart, ContractionChart, HPDChart, SPDChart
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.geometry.spaces import (
    SiegelKleinDisk,
    SiegelPoincareDisk,
    SiegelSpace,
    SiegelUpperSpace,
    raise_eigenvalues,
)
from siegel_manifolds.inputs import Array


class HermitianCovariances(SiegelUpperSpace):
    """Hermitian positive-definite matrices."""

    _kind: ClassVar[type[Any]] = HPDChart

    def _move_inside(self, matrix: Array, margin: float) -> Array:
        return raise_eigenvalues(matrix, margin, matrix)


class RealCovariances(HermitianCovariances):
    """Real positive-definite matrices."""

    _kind = SPDChart


class Contractions(SiegelPoincareDisk):
    """Real or complex matrices of operator norm below 1."""

    _kind = ContractionChart

    def __init__(self, n: int) -> None:
        super().__init__(n, symmetric=False)


def riemannian_space_of(chart: Chart) -> SiegelSpace:
    """Return the space of a chart's points, with the Riemannian metric."""
    for disk in (SiegelPoincareDisk, SiegelKleinDisk):
        if type(chart) is disk._kind:
            return disk(chart.n, chart.symmetric).equip_with_metric(SiegelRiemannianMetric)
    others = SiegelUpperSpace, HermitianCovariances, RealCovariances, Contractions
    return next(space for space in others if type(chart) is space._kind)(chart.n)

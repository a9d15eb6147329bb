"""Our own metrics, which check their input and have batched forms."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from siegel_manifolds.geometry.descriptions.base import (
    ConeProgram,
    Description,
    Mover,
    NormalCoordinates,
)
from siegel_manifolds.geometry.descriptions.point_sets import ChartPoints
from siegel_manifolds.geometry.layouts import gauges
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.matrices import HilbertLayout, InvariantLayout
from siegel_manifolds.geometry.variance_hessian import variance_hessian
from siegel_manifolds.inputs import Array

if TYPE_CHECKING:
    from siegel_manifolds.geometry.metrics.base import ChartMetric

_LEAST_ORDER_FOR_HESSIAN = 32


class ByChart(Description):
    """A `ChartMetric`, which states its own facts."""

    checks_input = True

    def __init__(self, metric: "ChartMetric") -> None:
        super().__init__(type(metric).__name__, ChartPoints(metric._chart))
        self._metric = metric
        self.nonpositive_curvature = metric._riemannian
        self.finsler = None if metric._riemannian else self.name
        if metric._cone_program:
            self.program = ConeProgram(metric._cone_program, metric._chart)

    def dist(self, a: Array, b: Array) -> Array:
        return self._metric.dist(a, b)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self._metric.dist_matrix(a, b)

    def dist_pairwise(self, points: Array) -> Array:
        return self._metric.dist_pairwise(points)

    def mover(self, start: Array) -> Mover:
        return self._metric._mover(start)

    def coordinates(self, base: Array) -> NormalCoordinates:
        return self._metric._normal_coordinates(base)

    def hessian(
        self, base: Array, vectors: Array, shares: Array
    ) -> Callable[[Array], Array] | None:
        if self.finsler or self.shape[-1] < _LEAST_ORDER_FOR_HESSIAN:
            return None
        return variance_hessian(self._metric._chart, base, vectors, shares)

    def layout(self) -> Layout:
        metric = self._metric
        if metric._cone_program == "hilbert":
            return HilbertLayout(metric._chart)
        if metric._cone_program == "thompson":
            return InvariantLayout(metric._chart, gauges.largest)
        gauge = gauges.euclidean if metric._riemannian else gauges.weighted(metric.weights)
        return InvariantLayout(metric._chart, gauge)

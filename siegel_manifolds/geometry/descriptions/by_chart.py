"""Our own metrics, which check their input and have batched forms."""

import numpy as np

from siegel_manifolds.geometry import normal_coordinates as normal
from siegel_manifolds.geometry.descriptions.base import (
    ConeProgram,
    Description,
    Mover,
    NormalCoordinates,
)
from siegel_manifolds.geometry.descriptions.point_sets import ChartPoints
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.kernels import Operand, calls


class ByChart(Description):
    """A `ChartMetric`, which supplies its own norm and cone."""

    checks_input = True

    def __init__(self, metric: ChartMetric) -> None:
        super().__init__(type(metric).__name__, ChartPoints(metric._chart))
        self.metric, self.chart = metric, metric._chart
        self.nonpositive_curvature = isinstance(metric, SiegelRiemannianMetric)
        self.finsler = None if self.nonpositive_curvature else self.name
        self.program = ConeProgram(metric._cone, self.chart) if metric._cone else None

    def dist(self, a: Array, b: Array) -> Array:
        return self.metric.dist(a, b)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self.metric.dist_matrix(a, b)

    def dist_pairwise(self, points: Array) -> Array:
        return self.metric.dist_pairwise(points)

    def mover(self, start: Array) -> Mover:
        return self.metric._mover(start)

    def coordinates(self, base: Array) -> NormalCoordinates:
        if self.finsler:
            raise NotImplementedError(f"{self.name} has no inner product.")
        chart, center = self.chart, self.chart.read(base, "base_point")
        frame = chart.frame(center._replace(array=center.array.copy()))
        center = Input(frame.point, center.name)

        def careful(same_center: Input, points: Input) -> Array:
            return normal.to_coordinates(chart, frame.log(chart.frame(points)))

        def fast(same_center: Operand, points: Operand, out: Array) -> None:
            whitened = np.empty((len(out), chart.n, chart.n), points[0].dtype)
            calls.logarithm(chart.model, False, True, same_center, points, whitened)
            normal.flatten(chart, whitened, out)

        def encode(points: Array) -> Array:
            stack = chart.read(points, "point")
            is_complex = np.iscomplexobj(stack.array) or np.iscomplexobj(frame.point)
            shape = normal.coordinate_places(chart, is_complex)[0].shape
            return self.metric._batched(careful, fast, center, stack, shape=shape, dtype=float)

        def decode(vectors: Array) -> Array:
            whitened = normal.from_coordinates(chart, vectors, frame.point)
            return chart.result(frame.exp(whitened), "the result of exp")

        return NormalCoordinates(encode, decode)

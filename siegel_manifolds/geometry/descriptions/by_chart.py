"""Our own metrics, which check their input and have batched forms."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from siegel_manifolds.geometry import normal_coordinates as normal
from siegel_manifolds.geometry.charts import Chart, Operand
from siegel_manifolds.geometry.descriptions import conditioning
from siegel_manifolds.geometry.descriptions.base import (
    ConeProgram,
    Description,
    Motion,
    Mover,
    MovingCoordinates,
    NormalCoordinates,
    Volume,
)
from siegel_manifolds.geometry.descriptions.moebius import moebius_translation
from siegel_manifolds.geometry.descriptions.point_formats import FEW, ChartFormat
from siegel_manifolds.geometry.layouts.base import Layout
from siegel_manifolds.geometry.layouts.matrices import HilbertLayout, InvariantLayout
from siegel_manifolds.geometry.metrics.base import ChartMetric
from siegel_manifolds.geometry.metrics.hilbert import HilbertMetric
from siegel_manifolds.geometry.metrics.invariant import InvariantMetric
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.kernels.pairs import listed_pairs


class ByChart(Description):
    """A `ChartMetric`, which supplies its own norm and cone."""

    checks_input = True
    logarithmic = True
    single_minimum = True  # Its balls are convex.
    metric: ChartMetric
    chart: Chart

    def __init__(self, metric: ChartMetric) -> None:
        super().__init__(type(metric).__name__, ChartFormat(metric._chart))
        self.metric = metric
        self.chart = metric._chart
        self.nonpositive_curvature = isinstance(metric, SiegelRiemannianMetric)
        self.finsler = None if self.nonpositive_curvature else self.name
        self.program = ConeProgram(metric._cone, self.chart) if metric._cone else None

    def dist(self, a: Array, b: Array) -> Array:
        return self.metric.dist(a, b)

    def dist_to_sets(self, centers: Array, sets: Array) -> Array:
        return self.metric.dist(centers[:, None], sets)

    def dist_matrix(self, a: Array, b: Array) -> Array:
        return self.metric.dist_matrix(a, b)

    def dist_pairwise(self, points: Array) -> Array:
        return self.metric.dist_pairwise(points)

    def measure_copies(self, method: str, *copies: list) -> Iterable[Array]:
        """Give the copies an axis of their own, if calls would cost more than the distances."""
        firsts = [points[0] for points in copies]
        if method == "dist_pairwise" or not self._are_few(*firsts):
            return super().measure_copies(method, *copies)
        a, b = (np.stack(points, axis=-3) for points in copies)
        if method == "dist_matrix":
            a = a[:, None]
        return np.moveaxis(self.dist(a, b), -1, 0)

    def _are_few(self, a: Array, b: Array) -> bool:
        are_arrays = type(a) is type(b) is np.ndarray  # Those that autograd traces are not.
        return are_arrays and a.size * b.size <= FEW * self.point_format.size**2

    def _transported(self, start: Array, end: Array) -> Motion:
        return moebius_translation(self.chart, start, end)

    def layout(self) -> Layout:
        if isinstance(self.metric, InvariantMetric):
            return InvariantLayout(self.chart, self.metric._slopes)
        if isinstance(self.metric, HilbertMetric):
            return HilbertLayout(self.chart)
        return super().layout()

    def rounding_error(self, stacks: Array, lengths: Array) -> Array | float:
        return conditioning.chart_error(self.chart, stacks, lengths)

    def mover(self, start: Array) -> Mover:
        return self.metric._mover(start)

    def movers(self, starts: Array) -> Mover:
        if len(starts) == 1:  # It keeps the factors of the points, which a kernel does not.
            return super().movers(starts)

        def move(targets: Array, share: float) -> Array:
            nonlocal starts
            starts = self.metric.geodesic(starts, targets)(np.array([share]))[:, 0]
            return starts

        return move

    def coordinates(self, base: Array) -> NormalCoordinates:
        self._require_inner_product()
        center = self.chart.read(np.array(base), "base_point")
        return NormalCoordinates(partial(self._encode, center), partial(self._decode, center))

    def moving_coordinates(self, n_bases: int = 1) -> MovingCoordinates:
        self._require_inner_product()
        return MovingCoordinates(self._encode, self._decode)

    def volumes(self, base: Array) -> list[Volume]:
        if self.finsler or not self.nonpositive_curvature:
            return super().volumes(base)
        chart = self.chart
        field = 2 if np.iscomplexobj(base) else 1
        if chart.real or chart.hermitian:
            return [Volume(chart.n, differences=field, chart=chart)]
        pairs = 1 if chart.symmetric else field
        return [Volume(chart.n, differences=pairs, sums=pairs, singles=field - 1, chart=chart)]

    def _require_inner_product(self) -> None:
        if self.finsler:
            raise NotImplementedError(f"{self.name} has no inner product.")

    def _encode(self, bases: Array | Input, points: Array, owners: Array | None = None) -> Array:
        """Return the coordinates of points at the bases that ``owners`` name, or else at one."""
        chart = self.chart
        centers = chart.read(bases, "base_point")
        stack = chart.read(points, "point")
        pairing = None
        if owners is not None and len(centers.array) > 1:
            pairing = listed_pairs(owners, np.arange(len(owners)))
        is_complex = "c" in (stack.array.dtype.kind, centers.array.dtype.kind)
        shape = normal.coordinate_places(chart, is_complex)[0].shape
        operation = chart.operation(self._encode_in_numpy, self._encode_in_kernel, [shape])
        return operation.evaluate(centers, stack, pairing=pairing, check=lambda: chart.check(stack))

    def _encode_in_numpy(self, bases: Input, points: Input) -> Array:
        whitened = self.chart.frame(bases).log(self.chart.frame(points))
        return normal.to_coordinates(self.chart, whitened)

    def _encode_in_kernel(self, bases: Operand, points: Operand, out: Array) -> None:
        whitened = np.empty((len(out), *self.shape), points[0].dtype)
        self.chart.kernels.whitened_logarithm(bases, points, whitened)
        normal.flatten(self.chart, whitened, out)

    def _decode(self, bases: Array | Input, vectors: Array) -> Array:
        centers = self.chart.read(bases, "base_point")
        operation = self.chart.operation(
            self._exp_in_numpy, self.chart.kernels.whitened_exponential
        )
        return operation.evaluate(centers, self._whitened(centers, vectors))

    def _whitened(self, bases: Input, vectors: Array) -> Input:
        matrices = normal.from_coordinates(self.chart, vectors, bases.array)
        return Input(matrices, "tangent_vec")

    def _exp_in_numpy(self, bases: Input, whitened: Input) -> Array:
        return self.chart.result(self.chart.frame(bases).exp(whitened.array), "the result of exp")

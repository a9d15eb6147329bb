"""The affine-invariant metric of positive-definite matrices: Siegel's, on the imaginary axis.

geomstats takes eigenvalues of the matrices themselves, which loses the small ones when
channels differ in unit. These work from Cholesky factors, and have kernels.
"""

from typing import Any

from siegel_manifolds.geometry.charts import Chart, HPDChart, SPDChart
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.geometry.spectra import positive_lengths
from siegel_manifolds.inputs import Array, Input, is_traced


class AffineMetric(SiegelRiemannianMetric):
    """Siegel's metric on positive matrices, where a pair mostly needs only one factor."""

    def _numpy_dist(self, a: Input, b: Input) -> Array:
        if is_traced(a.array, b.array):
            return super()._numpy_dist(a, b)
        return self._gauge(positive_lengths(self._chart, a, b))


class RealAffineMetric(AffineMetric):
    """The distance ``‖log λ(P^-1 Q)‖`` on geomstats' ``SPDMatrices``."""

    def _chart_of(self, space: Any) -> Chart:
        return SPDChart(space.n)


class HermitianAffineMetric(AffineMetric):
    """The same distance on geomstats' ``HPDMatrices``. Real points stay real."""

    def _chart_of(self, space: Any) -> Chart:
        return HPDChart(space.n)

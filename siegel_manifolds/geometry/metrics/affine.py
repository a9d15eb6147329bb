"""The affine-invariant metric of positive-definite matrices: Siegel's, on the imaginary axis.

geomstats takes eigenvalues of the matrices themselves, which loses the small ones when
channels differ in unit. These work from Cholesky factors, and have kernels.
"""

from typing import Any

from siegel_manifolds.geometry.charts import Chart, HPDChart, SPDChart
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric


class RealAffineMetric(SiegelRiemannianMetric):
    """The distance ``‖log λ(P^-1 Q)‖`` on geomstats' ``SPDMatrices``."""

    def _chart_of(self, space: Any) -> Chart:
        return SPDChart(space.n)


class HermitianAffineMetric(SiegelRiemannianMetric):
    """The same distance on geomstats' ``HPDMatrices``. Real points stay real."""

    def _chart_of(self, space: Any) -> Chart:
        return HPDChart(space.n)

"""The Thompson metric of positive-definite matrices."""

from typing import Any

from geomstats.geometry.spd_matrices import SPDMatrices

from siegel_manifolds.geometry.charts import Chart, SPDChart
from siegel_manifolds.geometry.metrics.invariant import LargestLength


class SPDThompsonMetric(LargestLength):
    """The distance ``max |log λ(P^-1 Q)|`` on geomstats' ``SPDMatrices``.

    It is the Kobayashi distance between iP and iQ. Its geodesics are those of the
    affine-invariant metric.

    Parameters
    ----------
    space : SPDMatrices

    Examples
    --------
    >>> space = SPDMatrices(2).equip_with_metric(SPDThompsonMetric)
    >>> print(space.metric.dist([[1, 0], [0, 1]], [[2, 0], [0, 0.135335]]).round(5))
    2.0
    """

    def _chart_of(self, space: Any) -> Chart:
        if not isinstance(space, SPDMatrices):
            raise TypeError(
                f"SPDThompsonMetric needs geomstats' SPDMatrices; got {type(space).__name__}. "
                "Its counterpart on the Siegel spaces is KobayashiMetric."
            )
        return SPDChart(space.n)

"""Three of geomstats' SPD metrics, by formulas that keep their digits.

geomstats takes eigenvalues of the matrices themselves, which loses the small ones when
channels differ in unit, and its Bures-Wasserstein distance cancels for close points.
A radius then errs by percents. These work from Cholesky factors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from geomstats.geometry import spd_matrices as spd
from geomstats.geometry.matrices import MatricesMetric

from siegel_manifolds.geometry.charts import Chart, SPDChart
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.linalg.matrices import (
    from_spectrum,
    positive_log,
    scaled,
    symmetric_part,
    transpose,
)


class StableAffine(SiegelRiemannianMetric):
    """The affine-invariant metric: Siegel's, on the imaginary axis."""

    def _chart_of(self, space: Any) -> Chart:
        return SPDChart(space.n)


class _MatrixLog(spd.SymMatrixLog):
    def __call__(self, base_point: np.ndarray) -> np.ndarray:
        return positive_log(base_point)

    def inverse(self, image_point: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(image_point)
        return symmetric_part(from_spectrum(vectors, np.exp(values)))


class StableLogEuclidean(spd.SPDLogEuclideanMetric):
    """The Frobenius distance between matrix logarithms."""

    has_nonpositive_curvature = True

    def __init__(self, space: Any) -> None:
        super().__init__(space)
        self.diffeo = _MatrixLog()


class StableBuresWasserstein(spd.SPDBuresWassersteinMetric):
    """The Frobenius distance between factors, once a rotation has aligned them."""

    def _factor_and_step(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor, other = np.linalg.cholesky(start), np.linalg.cholesky(end)
        left, _, right = np.linalg.svd(transpose(other) @ factor)
        return factor, other @ left @ right - factor

    def squared_dist(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        """Return the squared distances between points."""
        return np.sum(self._factor_and_step(point_a, point_b)[1] ** 2, axis=(-2, -1))

    def log(self, point: np.ndarray, base_point: np.ndarray) -> np.ndarray:
        """Return the velocity of the geodesic that reaches ``point`` at time 1."""
        factor, step = self._factor_and_step(base_point, point)
        return 2 * symmetric_part(step @ transpose(factor))

    def geodesic(
        self, initial_point: np.ndarray, end_point: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the geodesic between two single points."""
        factor, step = self._factor_and_step(initial_point, end_point)

        def path(t: np.ndarray) -> np.ndarray:
            moved = factor + scaled(t, step)
            return moved @ transpose(moved)

        return path


_STAND_INS = {
    spd.SPDAffineMetric: StableAffine,
    spd.SPDLogEuclideanMetric: StableLogEuclidean,
    spd.SPDBuresWassersteinMetric: StableBuresWasserstein,
}


def stable(metric: Any) -> Any:
    """Return the stand-in for one of these three metrics, and any other metric as it is."""
    stand_in = _STAND_INS.get(type(metric))
    if stand_in is None or not isinstance(metric._space, spd.SPDMatrices):
        return metric
    if hasattr(metric, "image_space") and type(metric.image_space.metric) is not MatricesMetric:
        return metric
    return stand_in(metric._space)

"""The Fréchet mean of a Riemannian metric."""

from typing import NamedTuple

import numpy as np

from siegel_manifolds.geometry.descriptions import NormalCoordinates
from siegel_manifolds.inputs import EPSILON
from siegel_manifolds.solvers.damping import measured_damping
from siegel_manifolds.solvers.data_sets import ArrayPoints


class Mean(NamedTuple):
    """A candidate, and the data's logarithms there in brief."""

    point: np.ndarray
    coordinates: NormalCoordinates
    pull: np.ndarray
    """The mean logarithm, which is zero at the mean."""
    variance: float
    resolution: float
    """The length of a move in the last digits of the point."""

    @property
    def residual(self) -> float:
        """The length of the pull, over that of a typical logarithm."""
        excess = max(float(np.linalg.norm(self.pull)) - self.resolution, 0.0)
        return excess / (self.variance or 1.0) ** 0.5


def _evaluate(points: ArrayPoints, point: np.ndarray, shares: np.ndarray) -> Mean:
    coordinates = points.metric.coordinates(point)
    total, squares = np.zeros(1), 0.0
    for span in points.metric.points.spans(len(points)):
        vectors = coordinates.encode(points.take(np.arange(span.start, span.stop)))
        total, squares = (
            total + shares[span] @ vectors,
            squares + shares[span] @ (vectors**2).sum(1),
        )
    resolution = float(np.linalg.norm(coordinates.encode(point[None] * (1 - 16 * EPSILON))))
    return Mean(point, coordinates, total, float(squares), resolution)


def frechet_mean(
    points: ArrayPoints, tol: float, max_iter: int, weights: np.ndarray | None = None
) -> tuple[Mean, int]:
    """Descend the weighted variance; return the last iterate and the number of steps.

    The plain unit step diverges on spread-out data under negative curvature, so each
    is divided by the second derivative met on the one before.
    """
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    mean, damping = _evaluate(points, points.first(), shares), 1.0
    for n_steps in range(max_iter):
        if mean.residual <= tol:
            return mean, n_steps
        try:
            trial = _evaluate(points, mean.coordinates.decode(mean.pull[None] / damping)[0], shares)
        except ValueError:  # The step left the range of float64.
            damping *= 4
            continue
        pull = mean.pull @ mean.pull
        if pull > 1e-10 * mean.variance * damping**2:
            improved = trial.variance < mean.variance
            damping = measured_damping(trial.variance - mean.variance, pull, damping)
        else:  # The variance no longer changes above its rounding.
            improved = trial.residual < mean.residual
            damping *= 1 if improved else 1.5
        if improved:
            mean = trial
    return mean, max_iter

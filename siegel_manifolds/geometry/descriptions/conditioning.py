"""How far float64 may misplace points, as seen from a base: what a lower bound must give up.

These are first-order estimates with a margin, not interval arithmetic. They cover the
distances, and the logarithms at the base.
"""

import math

import numpy as np
from geomstats.geometry import euclidean, hyperboloid, matrices, poincare_ball, poincare_half_space
from geomstats.geometry.hypersphere import HypersphereMetric
from geomstats.geometry.spd_matrices import SPDEuclideanMetric

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions.base import Description
from siegel_manifolds.geometry.descriptions.bures import BuresWasserstein
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.flat import Frobenius, LogEuclidean
from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.linalg.matrices import adjoint, positive_log, unit_diagonal

_ROUNDING = 4 * EPSILON  # Estimates made with it are about twice the worst errors met, or more.
_RELATIVE = 2e-13  # What the kernels' Gram matrices, and long sums, leave of any distance.
_UNDERFLOW = 1e-154  # The square of a shorter distance loses digits.
_NEAR = 16.0  # Within it no sinh passes 1,500, so that their ratio is not worth measuring.
_GRADED = 1e3  # Beyond this ratio of the channels' units, an SVD may lose the small eigenvalues.
_N_NUDGES = 8  # Rounding moves in steps, so that a single nudge often shows nothing.
_SUBTRACTING = (
    euclidean.CanonicalEuclideanMetric,
    euclidean.EuclideanMetric,
    matrices.MatricesMetric,
    SPDEuclideanMetric,
)


def rounded_down(description: Description, length: float, base: Array, points: Array) -> float:
    """Return a length that was measured from a clean base to a few points, less its error."""
    if length <= 0:
        return 0.0
    error = _error(description, np.concatenate([base[None], points]), length)
    return max(0.0, length * (1 - _RELATIVE) - error)


def _error(description: Description, stack: Array, length: float) -> float:
    """Estimate the error of a distance of about this length, from ``stack[0]`` to the others."""
    if description.unscaled is not description:
        return description.scale * _error(description.unscaled, stack, length / description.scale)
    if description.factors:
        parts = zip(description.factors, description.points.split(stack), strict=True)
        return math.hypot(*(_error(factor, part, length) for factor, part in parts))
    if isinstance(description, ByChart):
        return _chart_error(description.chart, stack, length)
    if isinstance(description, LogEuclidean):
        return _logarithm_error(stack)
    if isinstance(description, BuresWasserstein):
        # A rotation that mistakes a small axis does no more harm than that axis is long.
        traces, inverses = (np.einsum("kii->k", x) for x in (stack, np.linalg.inv(stack)))
        amplification = np.minimum(traces * np.abs(inverses), 1 / EPSILON)
        return _ROUNDING * math.sqrt(traces.max() * amplification.max())
    kind = type(getattr(description, "metric", None))
    if isinstance(description, Frobenius) or kind in _SUBTRACTING:
        return _UNDERFLOW  # A difference keeps its digits, however far off the points lie.
    if kind is HypersphereMetric:  # An arccos.
        return _ROUNDING / max(abs(math.sin(length)), math.sqrt(_ROUNDING / 2))
    if kind is hyperboloid.HyperboloidMetric:
        off_sheet = np.abs(1 + np.vecdot(stack, stack) - 2 * stack[:, 0] ** 2).max()
        blur = _ROUNDING * stack[:, 0].max() ** 2
        return _arccosh_error(blur, length) + off_sheet * (length + off_sheet / length)
    if kind is poincare_ball.PoincareBallMetric:
        return _ball_error(2 / (1 - np.vecdot(stack, stack)), length)
    if kind is poincare_half_space.PoincareHalfSpaceMetric:  # geomstats maps it to the ball.
        return _ball_error(1 + (1 + np.vecdot(stack, stack)) / (2 * stack[:, -1]), length)
    return _measured_error(description, stack)


def _condition(positive: Array) -> float:
    """Return the largest trace of an inverse."""
    return float(np.abs(np.einsum("kii->k", np.linalg.inv(positive))).max())


def _chart_error(chart: Chart, stack: Array, length: float) -> float:
    """Charge for the points' factors, which err relatively, whatever the channels' units."""
    if not chart.upper:
        return _ROUNDING * _condition(np.eye(chart.n) - stack @ adjoint(stack)) * min(length, 1)
    heights = stack if chart.real or chart.hermitian else stack.imag
    condition, spread = _condition(unit_diagonal(heights)[0]), 0.0
    if length > _NEAR:  # A small singular value errs by the rounding of the largest.
        base, others = (chart.frame(chart.read(x, "points")) for x in (stack[0], stack[1:]))
        sinh = np.linalg.svd(base.sinh_to(others), compute_uv=False)
        spread = (sinh[:, 0] / np.hypot(1, sinh[:, -1])).max()
    return _ROUNDING * (condition * length + math.sqrt(condition) * spread)


def _logarithm_error(stack: Array) -> float:
    """Charge for each logarithm whole: close points gain nothing from their difference."""
    correlations, deviations = unit_diagonal(stack)
    logs, lost = 2 * np.log(deviations), 0.0
    if deviations.max() > _GRADED * deviations.min():  # The determinant shows what was lost.
        traces = np.einsum("kii->k", positive_log(stack)) - logs.sum(axis=1)
        lost = 4 * np.abs(traces - np.linalg.slogdet(correlations).logabsdet).max()
    return lost + _ROUNDING * (_condition(correlations) + np.abs(logs).sum(axis=1).max())


def _arccosh_error(blur: float, length: float) -> float:
    """Return the error of a distance whose cosh has this relative error."""
    return 4 * blur / math.tanh(length) if blur < 0.01 else math.inf


def _ball_error(stretches: Array, length: float) -> float:
    """Take the conformal factors. geomstats clips the norms of points nearer the boundary."""
    if stretches.max() >= 2 / poincare_ball.EPSILON:
        return math.inf
    return _arccosh_error(_ROUNDING * stretches[0] * stretches.max() / 4, length)


def _measured_error(description: Description, stack: Array) -> float:
    """See how much an unknown metric's distances change with the points' last digits."""
    nudges = np.random.default_rng(0).random((_N_NUDGES, *stack.shape))
    nudged = [description.points.clean(stack * (1 - _ROUNDING * nudge)) for nudge in nudges]
    return 4 * float(np.ptp([description.dist(x[0], x[1:]) for x in nudged], axis=0).max())

"""How far float64 may misplace points, as seen from a base: what a lower bound must give up.

These are first-order estimates with a margin, not interval arithmetic. They cover the
distances, and the logarithms at the base. Each is for many stacks, whose first point is the base.
"""

import numpy as np

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.inputs import EPSILON, Array
from siegel_manifolds.linalg.matrices import adjoint, positive_log, unit_diagonal

ROUNDING = 4 * EPSILON
"""The error charged for one entry. Estimates made with it are at least about twice those met."""
RELATIVE = 2e-13  # Gram matrices and long sums leave this relative error in any distance.
UNDERFLOW = 1e-154  # The square of a shorter distance loses digits.
_NEAR = 16.0
"""Within this distance no sinh passes 1,500, so the ratio of two is not worth measuring."""
_GRADED = 1e3  # Beyond this ratio of the channels' units, an SVD may lose the small eigenvalues.


def _condition(positive: Array) -> Array:
    """Return the largest trace of an inverse in each stack."""
    return np.abs(np.einsum("skii->sk", np.linalg.inv(positive))).max(axis=1)


def chart_error(chart: Chart, stacks: Array, lengths: Array) -> Array:
    """Charge for the points' factors, which err relatively, whatever the channels' units."""
    if not chart.upper:
        condition = _condition(np.eye(chart.n) - stacks @ adjoint(stacks))
        return ROUNDING * condition * np.minimum(lengths, 1)
    heights = stacks if chart.real or chart.hermitian else stacks.imag
    condition = _condition(unit_diagonal(heights)[0])
    spread = np.zeros(len(stacks))
    far = lengths > _NEAR
    if far.any():  # A small singular value errs by the rounding of the largest.
        ends = stacks[far, :1], stacks[far, 1:]
        base, others = (chart.frame(chart.read(x, "points")) for x in ends)
        sinh = np.linalg.svd(base.sinh_to(others), compute_uv=False)
        spread[far] = (sinh[..., 0] / np.hypot(1, sinh[..., -1])).max(axis=1)
    return ROUNDING * (condition * lengths + np.sqrt(condition) * spread)


def logarithm_error(stacks: Array) -> Array:
    """Charge for each logarithm whole: close points gain nothing from their difference."""
    correlations, deviations = unit_diagonal(stacks)
    logs = 2 * np.log(deviations)
    lost = np.zeros(len(stacks))
    graded = deviations.max(axis=(1, 2)) > _GRADED * deviations.min(axis=(1, 2))
    if graded.any():  # The determinant shows what was lost.
        traces = np.einsum("skii->sk", positive_log(stacks[graded])) - logs[graded].sum(axis=2)
        determinants = np.linalg.slogdet(correlations[graded]).logabsdet
        lost[graded] = 4 * np.abs(traces - determinants).max(axis=1)
    return lost + ROUNDING * (_condition(correlations) + np.abs(logs).sum(axis=2).max(axis=1))


def arccosh_error(blurs: Array, lengths: Array) -> Array:
    """Return the errors of distances whose cosh has these relative errors."""
    return np.where(blurs < 0.01, 4 * blurs / np.tanh(lengths), np.inf)

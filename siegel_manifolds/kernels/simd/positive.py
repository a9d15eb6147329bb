"""The spectrum of one positive matrix against another. `geometry.spectra` explains it."""

from siegel_manifolds.kernels.simd import lanes, products
from siegel_manifolds.kernels.simd.compiler import Lanes, stage
from siegel_manifolds.kernels.simd.frames import LaneFrame, sandwich
from siegel_manifolds.kernels.simd.spectra import extreme_values
from siegel_manifolds.linalg.matrices import SINGULARITY_MARGIN


@stage
def whitened_difference(start: LaneFrame, end: LaneFrame, work: Lanes, out: Lanes) -> None:
    """Write D, for which the end is ``I + D`` where the start is I. The end needs no factors."""
    products.combine(1.0, end.point, -1.0, start.point, out)
    sandwich(start.left_inverse, out, start.right_inverse, start.symmetry, work)


@stage
def condition(frame: LaneFrame) -> Lanes:
    """Return the largest diagonal entry of the inverse of the point's correlations."""
    n = len(frame.point)
    largest = lanes.spread(0.0)
    for j in range(n):
        column = lanes.spread(0.0)
        for i in range(j, n):
            column += lanes.abs2(frame.left_inverse[i, j])
        largest = lanes.larger(largest, column * lanes.real(frame.point[j, j]))
    return largest


@stage
def may_exceed(start_condition: Lanes, growths: Lanes, limit: float, margin: float) -> bool:
    """Tell whether an end's `condition` may pass a ``limit``, or what its ``margin`` allows.

    Row 0 of ``growths`` has the eigenvalues of the `whitened_difference`.
    """
    lowest, highest = extreme_values(growths)
    limit = min(limit, 0.5 / (len(growths) * (margin + SINGULARITY_MARGIN)))
    widest = start_condition * lanes.larger(1.0 + highest, 1.0)
    return lanes.any_positive(widest - limit * (1.0 + lowest))


@stage
def sinh_of_growth(growth: Lanes) -> Lanes:
    """Return ``sinh(v / 2)`` with its sign, for ``v = log(1 + growth)``."""
    return 0.5 * growth / lanes.sqrt(1.0 + growth)

"""Lower bounds on a radius, from multipliers of low rank that need not be feasible.

If ``a[i] P[i] ⪯ Q ⪯ t a[i] P[i]``, then for any positive semi-definite U and V::

    Σ a[i] (⟨U[i], P[i]⟩ - t ⟨V[i], P[i]⟩)  ≤  ⟨Σ U[i] - V[i], Q⟩

The multipliers are kept as sums of ``x xᵀ``, so they stay semi-definite. The vectors x are
moved as little as will make the right side vanish. What rounding leaves of it is
measured afterwards and charged to the bound, which so owes nothing to their origin.
"""

import math
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from siegel_manifolds.geometry.metrics.cones import Cone, KleinCone, mirrored, quarter_turn
from siegel_manifolds.inputs import EPSILON

TRUSTED_REACH = 12.0  # At a distance d from the centre, the multipliers' rounding grows by e^d.
_BALANCING_SWEEPS = 12  # Each evens the ratios out further, and all cost less than a Newton step.


class Multipliers(NamedTuple):
    """The vectors of U and V as rows, in a cone's own frame."""

    vectors: np.ndarray
    owners: np.ndarray
    """The point of each vector, in ascending order."""
    below: np.ndarray
    """Whether it is part of U, rather than V."""

    def tilted(self, logs: np.ndarray | float) -> "Multipliers":
        """Raise V against U, by the factor with this logarithm, for all or for each vector."""
        factors = np.exp(np.where(self.below, -0.25, 0.25) * logs)
        return self._replace(vectors=self.vectors * factors[:, None])


def _values(cone: Cone, multipliers: Multipliers) -> np.ndarray:
    """Return ``⟨U, P⟩`` and ``⟨V, P⟩`` for each point that owns a vector."""
    vectors, owners, below = multipliers
    points, starts = np.unique(owners, return_index=True)
    forms = np.concatenate(
        [
            (rows @ cone.axes[point]) ** 2 @ np.exp(cone.logs[point])
            for point, rows in zip(points, np.split(vectors, starts[1:]), strict=True)
        ]
    )
    return np.add.reduceat(forms * [below, ~below], starts, axis=1)


def _imbalance(multipliers: Multipliers) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Σ U - V``, and the size of the rounding in each entry."""
    vectors, _, below = multipliers
    sizes = np.abs(vectors)
    return (vectors.T * np.where(below, 1, -1)) @ vectors, 4 * EPSILON * sizes.T @ sizes


def _trace_norm(matrix: np.ndarray, rounding: np.ndarray) -> float:
    """Bound ``⟨matrix, Q⟩`` over ``0 ⪯ Q ⪯ I``."""
    return np.abs(np.linalg.eigvalsh(matrix)).sum() + len(matrix) ** 0.5 * np.linalg.norm(rounding)


@singledispatch
def _bound(cone: Cone, multipliers: Multipliers, enough: float) -> float:
    """Bound a Thompson or Kobayashi ball, where every a is 1."""
    vectors, below = multipliers.vectors.copy(), multipliers.below
    # Two sets of vectors have one sum of squares if a rotation takes one to the other.
    (lower, lower_root), (upper, upper_root) = map(np.linalg.qr, (vectors[below], vectors[~below]))
    left, _, right = np.linalg.svd(lower_root @ upper_root.T, full_matrices=False)
    shared = 0.5 * (left.T @ lower_root + right @ upper_root)
    vectors[below], vectors[~below] = lower @ (left @ shared), upper @ (right.T @ shared)
    multipliers = multipliers._replace(vectors=vectors)

    u, v = _values(cone, multipliers).sum(axis=1)
    defect, radius = _trace_norm(*_imbalance(multipliers)), float(np.abs(cone.logs).max())

    def within(reach: float) -> float:
        """Solve ``u / s - v s = defect e^reach`` for the radius ``log s``."""
        charge = defect * math.exp(reach)
        least = math.log(2 * u / (charge + math.hypot(charge, 2 * math.sqrt(u * v))))
        # A better centre is within twice the radius. The radius is convex along geodesics,
        # so a bound for part of that way extends to all of it, with a wider gap.
        return radius - 2 * radius / reach * (radius - least)

    reaches = min(2 * radius, TRUSTED_REACH), min(2 * radius, 3 * TRUSTED_REACH)
    return max(0.0, *map(within, reaches)) if u > 0 and v > 0 else 0.0


def _without_dilation(cone: KleinCone, multipliers: Multipliers) -> tuple[Multipliers, float]:
    """Make ``Σ U - V`` orthogonal to every dilation, then tilt it to be so to the identity.

    The first holds if ``Σ U + J V Jᵀ`` commutes with J: that is, if J acts on its vectors as
    some rotation among them does. Return the tilt too, which brings a little dilation back.
    """
    below, roots = multipliers.below[:, None], np.sqrt(cone.diagonal)
    unscaled = multipliers.vectors / roots
    basis, root = np.linalg.qr(np.where(below, unscaled, quarter_turn(unscaled)))
    turned = quarter_turn(root)
    # The eigenvalues of this Hermitian matrix come in opposite pairs.
    axes = np.linalg.eigh(1j * turned @ root.T)[1][:, : len(root) // 2]
    planes = np.linalg.qr(np.stack([axes.real, axes.imag], axis=-1).reshape(len(root), -1))
    frame = planes.Q * np.where(planes.R.diagonal() < 0, -1, 1)
    first, second = frame[:, 1::2], frame[:, 0::2]
    shared = 0.5 * (first.T @ root + quarter_turn(second.T @ root))
    repaired = basis @ (first @ shared - second @ quarter_turn(shared))
    unscaled = np.where(below, repaired, -quarter_turn(repaired))
    squares = unscaled**2
    tilt = math.log(np.sum(squares, where=below) / np.sum(squares, where=~below))
    return multipliers._replace(vectors=unscaled * roots).tilted(tilt), tilt


def _hilbert_ratio(cone: KleinCone, multipliers: Multipliers, values: np.ndarray) -> float:
    """Return the least t, given the `_values` of repaired multipliers."""
    scales = np.sqrt(np.outer(cone.diagonal, cone.diagonal))
    imbalance, rounding = (matrix / scales for matrix in _imbalance(multipliers))
    identity = np.eye(len(scales)) / len(scales)
    felt = 0.5 * (imbalance - mirrored(imbalance)) + imbalance.trace() * identity
    rounding = rounding + np.abs(mirrored(rounding)) + rounding.trace() * identity
    # Q ⪯ t a P bounds each a from below, by the largest eigenvalues of both.
    weight = values[0] @ np.exp(-cone.logs[np.unique(multipliers.owners), -1])
    ratio = (values[0] / values[1]).min()
    return ratio / (1 + ratio * _trace_norm(felt * scales, rounding * scales) / weight)


@_bound.register
def _hilbert_bound(cone: KleinCone, multipliers: Multipliers, enough: float) -> float:
    """Bound a Hilbert ball. The worst point's ratio decides, so the ratios are evened out."""
    best, places = 0.0, np.unique(multipliers.owners, return_inverse=True)[1]
    for _ in range(_BALANCING_SWEEPS):
        multipliers, tilt = _without_dilation(cone, multipliers)
        values = _values(cone, multipliers)
        if not (values > 0).all():
            break
        missing = enough - best
        best = max(best, 0.5 * math.log(_hilbert_ratio(cone, multipliers, values)))
        if best >= enough or (best > 0 and enough - best > 0.7 * missing):
            break
        logs = np.log(values[0] / values[1])
        if 0.5 * logs.min() < enough:
            multipliers = multipliers.tilted(logs[places] - np.log(np.divide(*values.sum(axis=1))))
        else:  # Only the defect is left. The tilts to come are a geometric series: sum it.
            multipliers, second = _without_dilation(cone, multipliers)
            if abs(second) < abs(tilt):
                multipliers = multipliers.tilted(second**2 / (tilt - second))
    return best


def lower_bound(cone: Cone, multipliers: Multipliers, enough: float = math.inf) -> float:
    """Return a radius that no ball of the cone's points is below.

    A caller that names ``enough`` can bring better multipliers, so slow repairs are given up.
    """
    one_sided = multipliers.below.all() or not multipliers.below.any()
    return 0.0 if one_sided else _bound(cone, multipliers, enough)

"""Lower bounds on a radius, from multipliers of low rank that need not be feasible.

If ``a[i] P[i] ⪯ Q ⪯ t a[i] P[i]``, then for any positive semi-definite U and V::

    Σ a[i] (⟨U[i], P[i]⟩ - t ⟨V[i], P[i]⟩)  ≤  ⟨Σ U[i] - V[i], Q⟩

The multipliers are kept as sums of ``x xᵀ``, so they stay semi-definite. The vectors x are
moved as little as will make the right side vanish. What rounding leaves of it is
measured afterwards and charged to the bound, which so owes nothing to their origin.
"""

import math
from typing import NamedTuple

import numpy as np

from siegel_manifolds.geometry.metrics.cones import Cone, KleinCone, mirrored, quarter_turn
from siegel_manifolds.inputs import EPSILON

TRUSTED_REACH = 12.0
"""At a distance d from the centre, the multipliers' rounding is multiplied by e^d."""

_BALANCING_SWEEPS = 12


class Multipliers(NamedTuple):
    """The vectors of U and V as rows, in a cone's own frame."""

    vectors: np.ndarray
    owners: np.ndarray
    """The point of each vector, in ascending order."""
    below: np.ndarray
    """Whether it is part of U, rather than V."""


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


def _thompson_bound(cone: Cone, multipliers: Multipliers) -> float:
    """Return a radius that no Thompson or Kobayashi ball of the cone's points is below."""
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


def _without_dilation(cone: KleinCone, multipliers: Multipliers) -> Multipliers:
    """Make ``Σ U - V`` orthogonal to the identity and to every dilation, unscaled.

    The latter holds if ``Σ U + J V Jᵀ`` commutes with J: that is, if J acts on its
    vectors as some rotation among them does.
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
    ratio = np.sum(squares, where=below) / np.sum(squares, where=~below)
    return multipliers._replace(vectors=unscaled * np.where(below, 1, ratio**0.5) * roots)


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


def _hilbert_bound(cone: KleinCone, multipliers: Multipliers) -> float:
    """Return a radius that no Hilbert ball of the cone's points is below.

    The worst point's ratio decides, so the ratios are evened out between repairs.
    """
    best, places = 1.0, np.unique(multipliers.owners, return_inverse=True)[1]
    for _ in range(_BALANCING_SWEEPS):
        multipliers = _without_dilation(cone, multipliers)
        values = _values(cone, multipliers)
        if not (values > 0).all():
            break
        best = max(best, _hilbert_ratio(cone, multipliers, values))
        excess = (values[0] / values[1] * values[1].sum() / values[0].sum())[places] ** 0.25
        factors = np.where(multipliers.below, 1 / excess, excess)
        multipliers = multipliers._replace(vectors=multipliers.vectors * factors[:, None])
    return 0.5 * math.log(best)


def lower_bound(cone: Cone, multipliers: Multipliers) -> float:
    """Return a radius that no ball of the cone's points is below."""
    if multipliers.below.all() or not multipliers.below.any():
        return 0.0
    if isinstance(cone, KleinCone):
        return _hilbert_bound(cone, multipliers)
    return _thompson_bound(cone, multipliers)

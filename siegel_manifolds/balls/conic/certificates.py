"""Lower bounds on a radius, from multipliers of low rank that need not be feasible.

If ``a[i] P[i] ⪯ Q ⪯ t a[i] P[i]``, then for any positive semi-definite U and V::

    Σ a[i] (⟨U[i], P[i]⟩ - t ⟨V[i], P[i]⟩)  ≤  ⟨Σ U[i] - V[i], Q⟩

The multipliers are kept as sums of ``x xᵀ``, so they stay semi-definite. The vectors x are
moved as little as will make the right side vanish. What rounding leaves of it is
measured afterwards and charged to the bound, which so owes nothing to their origin.

Every array's first axis runs over the sets of a cone, and each set has its own proof.
"""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from siegel_manifolds.balls.batches import picked
from siegel_manifolds.geometry.metrics.cones import Cone, KleinCone, quarter_turn
from siegel_manifolds.inputs import EPSILON

TRUSTED_DISTANCE = 12.0  # At a distance d from the centre, the multipliers lose e^d roundings.
_BALANCING_SWEEPS = 12  # Each evens the ratios out further, and all cost less than a Newton step.
_EVEN = 0.1  # Sweeps that could close no more than this share of the gap are not worth their time.
_SLOW = 0.7  # A sweep that leaves more than this share of the unevenness is slow.
_SECANT_STEPS = 8  # Only a guard: three or four reach rounding.
_PROBING_TILT = 1e-6  # A smaller first tilt would measure its own effect with too few digits.


class Multipliers(NamedTuple):
    """The vectors of U and V as rows, in a cone's own frame.

    All the sets lay them out alike, in *slots* of one point each. A set that needs fewer slots
    than others has zeros in its last ones.
    """

    vectors: np.ndarray
    """Of shape (n_sets, n_vectors, order)."""
    points: np.ndarray
    """The point in each slot, shape (n_sets, n_slots)."""
    slots: np.ndarray
    """The slot of each vector. They ascend, and none is left out."""
    below: np.ndarray
    """Whether a vector is part of U, rather than V."""

    @classmethod
    def of_one_set(
        cls, vectors: np.ndarray, owners: np.ndarray, below: np.ndarray
    ) -> "Multipliers":
        """Lay out vectors whose points, the ``owners``, ascend."""
        points, slots = np.unique(owners, return_inverse=True)
        return cls(vectors[None], points[None], slots, below)

    def take(self, rows: np.ndarray) -> "Multipliers":
        """Return those of some of the sets."""
        return self._replace(vectors=self.vectors[rows], points=self.points[rows])

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        """Add up a number for each vector."""
        starts = self.slots.searchsorted(np.arange(self.points.shape[1]))
        return np.add.reduceat(values, starts, axis=-1)

    def tilted(self, logs: np.ndarray) -> "Multipliers":
        """Raise V against U, by the factor with this logarithm, for each set or each vector."""
        factors = np.exp(np.where(self.below, -0.25, 0.25) * logs)
        return self._replace(vectors=self.vectors * factors[..., None])


class Proof(NamedTuple):
    """For each set, a radius that no ball is below, and the points that it takes to show that."""

    bound: np.ndarray
    support: np.ndarray
    """A mask of shape (n_sets, n_points)."""

    @classmethod
    def of_nothing(cls, n_sets: int, n_points: int) -> "Proof":
        """Return the bound 0."""
        return cls(np.zeros(n_sets), np.zeros((n_sets, n_points), bool))

    def improve(self, rows: np.ndarray, other: "Proof") -> np.ndarray:
        """Take over another proof of these sets where it is better, and tell where that is."""
        better = other.bound > self.bound[rows]
        self.bound[rows[better]] = other.bound[better]
        self.support[rows[better]] = other.support[better]
        return better


def _values(cone: Cone, multipliers: Multipliers) -> np.ndarray:
    """Return ``⟨U, P⟩`` and ``⟨V, P⟩`` for each slot of each set."""
    vectors, points, slots, below = multipliers
    ranks = np.arange(len(slots)) - slots.searchsorted(slots)
    slotted = np.zeros((*points.shape, ranks.max() + 1, vectors.shape[-1]))
    slotted[:, slots, ranks] = vectors
    squares = (slotted @ picked(cone.axes, points)) ** 2
    forms = np.vecdot(squares, np.exp(picked(cone.logs, points))[:, :, None])[:, slots, ranks]
    return multipliers.by_slot(np.array([forms * below, forms * ~below]))


def _imbalance(multipliers: Multipliers) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Σ U - V``, and the size of the rounding in each entry."""
    vectors = multipliers.vectors
    sizes = np.abs(vectors)
    signs = np.where(multipliers.below, 1, -1)
    return (vectors.mT * signs) @ vectors, 4 * EPSILON * sizes.mT @ sizes


def _trace_norm(matrices: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Bound ``⟨matrix, Q⟩`` over ``-I ⪯ Q ⪯ I``."""
    blur = matrices.shape[-1] ** 0.5 * np.linalg.norm(rounding, axis=(1, 2))
    return np.abs(np.linalg.eigvalsh(matrices)).sum(axis=1) + blur


def _matched(multipliers: Multipliers) -> Multipliers:
    """Move the vectors of U as little as will make ``Σ U = Σ V``.

    V stays. Its vectors lie along their points' smallest eigenvalues, so turning one by θ
    would cost ``θ² e^(2 radius)``. Turning one of U costs ``θ²``.
    """
    vectors, points, slots, below = multipliers
    count, _, order = vectors.shape
    # U needs as many vectors as Σ V has dimensions. The new ones begin at zero.
    n_new = max(0, min(np.sum(~below), order) - np.sum(below))
    vectors = np.concatenate([vectors, np.zeros((count, n_new, order))], axis=1)
    slots = np.concatenate([slots, np.full(n_new, slots[-1])])
    below = np.concatenate([below, np.ones(n_new, bool)])
    # Two sets of vectors have one sum of squares if a rotation takes one to the other.
    root = np.asarray(np.linalg.qr(vectors[:, ~below], mode="r"))
    left, _, right = np.linalg.svd(vectors[:, below] @ root.mT, full_matrices=False)
    vectors[:, below] = left @ (right @ root)
    return Multipliers(vectors, points, slots, below)


@singledispatch
def _bound(cone: Cone, multipliers: Multipliers, enough: np.ndarray) -> np.ndarray:
    """Bound a Thompson or Kobayashi ball, where every a is 1."""
    multipliers = _matched(multipliers)
    u, v = _values(cone, multipliers).sum(axis=2)
    defect = _trace_norm(*_imbalance(multipliers))
    radius = np.abs(cone.logs).max(axis=(1, 2))
    # Solve u / s - v s = defect e^distance for the radius log s, over centres within a distance.
    distance = np.minimum(2 * radius, [[TRUSTED_DISTANCE], [3 * TRUSTED_DISTANCE]])
    charge = defect * np.exp(distance)
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.log(2 * u / (charge + np.hypot(charge, 2 * np.sqrt(u * v))))
    # A better centre is within twice the radius. The radius is convex along geodesics,
    # so a bound for part of that way extends to all of it, with a wider gap.
    bounds = radius - 2 * radius / distance * (radius - least)
    return np.where((u > 0) & (v > 0), bounds.max(axis=0, initial=0.0), 0.0)


def _without_dilation(roots: np.ndarray, multipliers: Multipliers) -> np.ndarray:
    """Return vectors whose ``Σ U - V`` is orthogonal to every dilation.

    That holds if ``Σ U + J V Jᵀ`` commutes with J: that is, if J acts on its vectors as some
    rotation among them does. ``roots`` are those of the cone's diagonal.
    """
    vectors = multipliers.vectors / roots
    below = multipliers.below[:, None]
    basis, root = np.linalg.qr(np.where(below, vectors, quarter_turn(vectors)))
    count, rank, _ = root.shape
    # The eigenvalues of this Hermitian matrix come in opposite pairs.
    axes = np.linalg.eigh(1j * (quarter_turn(root) @ root.mT))[1][..., : rank // 2]
    planes = np.linalg.qr(np.stack([axes.real, axes.imag], axis=-1).reshape(count, rank, -1))
    frame = planes.Q * np.where(planes.R.diagonal(0, 1, 2) < 0, -1, 1)[:, None]
    first = frame[..., 1::2]
    second = frame[..., 0::2]
    shared = 0.5 * (first.mT @ root + quarter_turn(second.mT @ root))
    repaired = basis @ (first @ shared - second @ quarter_turn(shared))
    return np.where(below, repaired, -quarter_turn(repaired)) * roots


def _trace_excess(vectors: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return ``log(trace Σ U / trace Σ V)``."""
    squares = np.vecdot(vectors, vectors)
    return np.log(squares.sum(axis=1, where=below) / squares.sum(axis=1, where=~below))


def _feasible(cone: KleinCone, multipliers: Multipliers) -> Multipliers:
    """Make ``Σ U - V`` orthogonal to every dilation and to the identity, down to rounding.

    A tilt evens the traces, but brings a dilation back, whose removal undoes most of the tilt.
    Taken in turn the two hardly converge, and the bound pays ``e^(2 radius)`` times what they
    leave. So the secant method finds the tilt that is right after the removal.
    """
    roots = np.sqrt(cone.diagonal)[:, None]
    best = multipliers._replace(vectors=_without_dilation(roots, multipliers))
    excess = _trace_excess(best.vectors, best.below)
    rows = np.flatnonzero(np.abs(excess) > 2 * EPSILON)
    excess = excess[rows]
    tilt = np.copysign(np.maximum(np.abs(excess), _PROBING_TILT), excess)
    for step in range(_SECANT_STEPS):
        if not len(rows):
            break
        trial = _without_dilation(roots[rows], best.take(rows).tilted(tilt[:, None]))
        trial_excess = _trace_excess(trial, best.below)
        slope = (excess - trial_excess) / tilt
        gains = np.abs(trial_excess) < np.abs(excess)
        best.vectors[rows[gains]] = trial[gains]
        excess = np.where(gains, trial_excess, excess)
        # Only the probe may overshoot. After it, that is rounding.
        goes_on = (gains | (step == 0)) & (np.abs(excess) > 2 * EPSILON) & (np.abs(excess) < slope)
        rows, excess = rows[goes_on], excess[goes_on]
        tilt = excess / slope[goes_on]
    return best


def _hilbert_ratio(
    cone: KleinCone, multipliers: Multipliers, values: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    """Return the least t, given the `_values` of repaired multipliers and their least ratio."""
    imbalance, rounding = _imbalance(multipliers)
    # A centre Q ⪯ I is a multiple of I, at most 1, plus a move whose norm is at most 1.
    defect = np.abs(imbalance.trace(0, 1, 2)) + rounding.trace(0, 1, 2)
    defect += _trace_norm(cone.project(imbalance), rounding)
    # Q ⪯ t a P bounds each a from below, by the largest eigenvalues of both.
    weight = np.vecdot(values[0], np.exp(-picked(cone.logs[..., -1], multipliers.points)))
    return ratio / (1 + ratio * defect / weight)


@_bound.register
def _hilbert_bound(cone: KleinCone, multipliers: Multipliers, enough: np.ndarray) -> np.ndarray:
    """Bound a Hilbert ball. The worst point's ratio decides, so the ratios are evened out."""
    used = multipliers.by_slot(np.abs(multipliers.vectors).sum(axis=2)) > 0
    goal = np.minimum(enough, cone.distances(cone.logs).max(axis=1))
    best = np.zeros(len(used))
    rows = np.arange(len(used))
    last_unevenness = np.full(len(used), np.inf)
    for _ in range(_BALANCING_SWEEPS):
        multipliers = _feasible(cone, multipliers)
        multipliers.vectors[~used[:, multipliers.slots]] = 0
        values = _values(cone, multipliers)
        is_sound = (values > 0).all(axis=(0, 2), where=used)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = values[0] / values[1]
            least = ratios.min(axis=1, where=used, initial=np.inf)
            bound = 0.5 * np.log(_hilbert_ratio(cone, multipliers, values, least))
            # Evening out brings the worst point's radius to about that of all the points together.
            pooled = 0.5 * np.log(values[0].sum(axis=1) / values[1].sum(axis=1))
            unevenness = pooled - 0.5 * np.log(least)
            tilts = np.where(used, np.log(ratios) - 2 * pooled[:, None], 0)
        best[rows] = np.maximum(best[rows], np.where(is_sound, bound, 0))
        may_gain = is_sound & (best[rows] < np.minimum(enough[rows], pooled))
        is_uneven = unevenness > _EVEN * np.abs(goal[rows] - pooled)
        is_slow = (enough[rows] < np.inf) & (unevenness > _SLOW * last_unevenness)
        kept = np.flatnonzero(may_gain & is_uneven & ~is_slow)
        if not len(kept):
            break
        rows, used, last_unevenness = rows[kept], used[kept], unevenness[kept]
        cone = cone.take(kept)
        multipliers = multipliers.take(kept).tilted(tilts[kept][:, multipliers.slots])
    return best


def prove(cone: Cone, multipliers: Multipliers, enough: np.ndarray | None = None) -> Proof:
    """Return for each set a radius that no ball of the multipliers' points is below.

    A caller that names ``enough`` can bring better multipliers, so slow repairs are given up.
    """
    proof = Proof.of_nothing(*cone.logs.shape[:2])
    np.put_along_axis(proof.support, multipliers.points, True, axis=1)
    if multipliers.below.all() or not multipliers.below.any():
        return proof
    if enough is None:
        enough = np.full(len(cone.logs), np.inf)
    return proof._replace(bound=_bound(cone, multipliers, enough))

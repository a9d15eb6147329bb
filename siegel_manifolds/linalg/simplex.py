"""Concave quadratic programs over the probability simplex, many at once.

SciPy has no solver for them but the general SLSQP. On a ball of 64 points that takes
40 times as long from a cold start, and leaves a gap of 1e-7.
"""

import numpy as np

from siegel_manifolds.inputs import EPSILON

_RIDGE = 1e-13  # On a flat face it gives a long step, which the first zero weight ends.
_BOLD_SOLVES = 12  # In so many, several weights may come or go at once. That could cycle for ever.
_SMALL_FACE = 4  # A face gains one weight at a time for each so many that it has.


def maximize_on_simplex(
    linear: np.ndarray, quadratic: np.ndarray, start: np.ndarray | None = None, bold: bool = True
) -> np.ndarray:
    """Return weights that maximise ``w @ linear - w @ quadratic @ w``, by active sets.

    The programs lie along the first axis. ``quadratic`` may be singular. A ``start`` near the
    answer takes one or two solves. Unless ``bold``, weights come and go one at a time.
    """
    count, size = linear.shape
    scale = np.abs(linear).max(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    linear = linear / scale
    hessian = quadratic * (2 / scale[:, None])
    if start is None:
        start = np.arange(size) == linear.argmax(axis=1, keepdims=True)
    answer = start.astype(float)
    weights = answer.copy()
    active = weights > 0
    slopes = linear - np.matmul(hessian, weights[..., None])[..., 0]
    unsolved = np.arange(count)
    for n_solves in range(10 * size + 20):
        is_bold = bold and n_solves < _BOLD_SOLVES
        is_free = _step_on_faces(hessian, slopes, weights, active, is_bold)
        slopes = linear - np.matmul(hessian, weights[..., None])[..., 0]
        level = slopes.max(axis=1, where=active, initial=-np.inf) + 16 * EPSILON
        grows = is_free & (slopes.max(axis=1) > level)
        if grows.any():
            rows = np.flatnonzero(grows)
            n_entering = 1 + is_bold * (active[rows].sum(axis=1) // _SMALL_FACE)
            least = np.sort(slopes[rows])[np.arange(len(rows)), -n_entering, None]
            active[rows] |= (slopes[rows] >= least) & (slopes[rows] > level[rows, None])
        answer[unsolved] = weights
        goes_on = grows | ~is_free
        if not goes_on.any():
            break
        if not goes_on.all():
            state = unsolved, linear, hessian, slopes, weights, active
            unsolved, linear, hessian, slopes, weights, active = (x[goes_on] for x in state)
    return answer / answer.sum(axis=1, keepdims=True)


def _step_on_faces(
    hessian: np.ndarray, slopes: np.ndarray, weights: np.ndarray, active: np.ndarray, is_bold: bool
) -> np.ndarray:
    """Move the weights toward the best of their face, in place. Tell where they got there.

    Elsewhere weights have fallen to zero, and are no longer active. Small faces are filled up to
    the largest with weights that stay zero.
    """
    size = active.sum(axis=1).max()
    rows = np.arange(len(active))[:, None]
    face = np.argsort(~active, axis=1, kind="stable")[:, :size]
    counts = active[rows, face]
    system = np.zeros((len(rows), size + 1, size + 1))
    width = active.shape[1]
    entries = hessian.take(((rows * width + face) * width)[..., None] + face[:, None])
    np.multiply(entries, counts[..., None] & counts[:, None], out=system[:, :-1, :-1])
    system[:, :-1, -1] = system[:, -1, :-1] = counts
    system.reshape(len(rows), -1)[:, : -1 : size + 2] += _RIDGE
    right_side = np.zeros((len(rows), size + 1, 1))
    own = slopes[rows, face]
    right_side[:, :-1, 0] = (own - own[:, :1]) * counts
    step = np.linalg.solve(system, right_side)[:, :-1, 0]
    before = weights[rows, face]
    after = before + step
    leaves = after < 0
    is_free = ~leaves.any(axis=1)
    if not is_free.all():
        # A short step is cut back onto the simplex. A long one ends at its first zero weight.
        shares = np.divide(before, -step, out=np.ones(step.shape), where=leaves)
        share = shares.min(axis=1, keepdims=True)
        if is_bold:
            share[step.min(axis=1) > -1] = 1
        leaves &= shares <= share
        after = np.maximum(before + share * step, 0) * ~leaves
        after /= after.sum(axis=1, keepdims=True)
        active[rows, face] = counts & ~leaves
    weights[rows, face] = after
    return is_free

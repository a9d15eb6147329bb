"""Concave quadratic programs over the probability simplex, many at once.

SciPy has no solver for them but the general SLSQP. On a ball of 64 points that takes
40 times as long from a cold start, and leaves a gap of 1e-7.
"""

import numpy as np

from siegel_manifolds.inputs import EPSILON

_RIDGE = 1e-13  # On a flat face it gives a long step, which the first zero weight ends.


def maximize_on_simplex(
    linear: np.ndarray, quadratic: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """Return weights that maximise ``w @ linear - w @ quadratic @ w``, by active sets.

    The programs lie along the first axis. ``quadratic`` may be singular. A ``start`` near the
    answer takes one or two solves.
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
    for _ in range(10 * size + 20):
        is_free = _step_on_faces(hessian, slopes, weights, active)
        slopes = linear - np.matmul(hessian, weights[..., None])[..., 0]
        level = slopes.max(axis=1, where=active, initial=-np.inf)
        grows = is_free & (slopes.max(axis=1) > level + 16 * EPSILON)
        active[grows, slopes[grows].argmax(axis=1)] = True
        answer[unsolved] = weights
        goes_on = grows | ~is_free
        if not goes_on.any():
            break
        if not goes_on.all():
            state = unsolved, linear, hessian, slopes, weights, active
            unsolved, linear, hessian, slopes, weights, active = (x[goes_on] for x in state)
    return answer / answer.sum(axis=1, keepdims=True)


def _step_on_faces(
    hessian: np.ndarray, slopes: np.ndarray, weights: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """Move the weights toward the best of their face, in place. Tell where they got there.

    Elsewhere a weight has fallen to zero, and is no longer active. Small faces are filled up to
    the largest with weights that stay zero.
    """
    size = active.sum(axis=1).max()
    rows = np.arange(len(active))[:, None]
    face = np.argsort(~active, axis=1, kind="stable")[:, :size]
    counts = active[rows, face]
    system = np.zeros((len(rows), size + 1, size + 1))
    system[:, :-1, :-1] = hessian[rows[..., None], face[..., None], face[:, None]]
    system[:, :-1, :-1] *= counts[..., None] & counts[:, None]
    system[:, :-1, -1] = system[:, -1, :-1] = counts
    system.reshape(len(rows), -1)[:, : -1 : size + 2] += _RIDGE
    right_side = np.zeros((len(rows), size + 1, 1))
    own = slopes[rows, face]
    right_side[:, :-1, 0] = (own - own[:, :1]) * counts
    step = np.linalg.solve(system, right_side)[:, :-1, 0]
    before = weights[rows, face]
    shares = np.divide(before, -step, out=np.ones(step.shape), where=before + step < 0)
    share = shares.min(axis=1)
    weights[rows, face] = np.maximum(before + share[:, None] * step, 0)
    blocked = np.flatnonzero(share < 1)
    leaving = blocked, face[blocked, shares[blocked].argmin(axis=1)]
    weights[leaving] = 0
    active[leaving] = False
    return share == 1

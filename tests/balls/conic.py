"""Smallest radii from a general conic solver, written from the definitions."""

import cvxpy as cp
import numpy as np


def _solve(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status in ("optimal", "optimal_inaccurate")
    return problem.value


def _dilation(real, imaginary, block=np.block):
    return block([[real, imaginary], [imaginary, -real]])


def euclidean(vectors):
    center = cp.Variable(vectors.shape[1])
    return _solve(cp.max(cp.norm(vectors - center[None], axis=1)), [])


def thompson(matrices):
    center, ratio = cp.Variable(matrices[0].shape, symmetric=True), cp.Variable()
    constraints = [c for p in matrices for c in (center >> p, center << ratio * p)]
    return np.log(_solve(ratio, constraints)) / 2


def kobayashi(poincare):
    identity = np.eye(2 * poincare.shape[-1])
    dilations = _dilation(poincare.real, poincare.imag)
    matrices = (identity + dilations) @ np.linalg.inv(identity - dilations)
    return thompson((matrices + matrices.mT) / 2)


def hilbert_shortfall(klein, radius):
    """Return a number that is negative if some centre reaches this radius, else positive."""
    n, ratio = klein.shape[-1], np.exp(2 * radius)
    identity = np.eye(2 * n)
    parts = (cp.Variable((n, n), symmetric=True) for _ in range(2))
    center, scales = identity + _dilation(*parts, cp.bmat), cp.Variable(len(klein))
    shortfall, constraints = cp.Variable(), []
    for k, matrix in enumerate(identity + _dilation(klein.real, klein.imag)):
        constraints += [center >> scales[k] * matrix]
        constraints += [center << (ratio * scales[k] + shortfall) * matrix]
    return _solve(shortfall, constraints)

"""Positive-definite matrices of many sets, where rounding may break those of any one."""

import copy
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from siegel_manifolds.balls.batches import attempts, picked

_ROUGHLY_CHECKED = 12  # The predictor only sets the centring, and need not stay feasible.
_LOOPED_ORDER = 7  # From it on, a call of dtrtri for each matrix takes less than `inv` of all.


def cholesky_factors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor the lower triangles, and tell for which sets that worked. Others get identities."""
    sound = np.ones(len(matrices), bool)
    try:
        return np.linalg.cholesky(matrices), sound
    except np.linalg.LinAlgError:
        factors = np.empty(matrices.shape)
    for rows, found in attempts(lambda k: np.linalg.cholesky(matrices[k]), np.arange(len(sound))):
        sound[rows] = not isinstance(found, ValueError)
        factors[rows] = np.eye(matrices.shape[-1]) if isinstance(found, ValueError) else found
    return factors, sound


class PositiveMatrices:
    """Matrices with the inverses of their Cholesky factors. The first axis runs over sets."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices = matrices
        factors, self.sound = cholesky_factors(matrices)
        order = matrices.shape[-1]
        if order < _LOOPED_ORDER:  # Inverting the transpose is plain back substitution.
            self._transposed = np.linalg.inv(factors.mT)
            self._root = self._transposed.mT.copy()
            return
        for lower in factors.reshape(-1, order, order):
            lower[:] = dtrtri(lower.T)[0].T
        self._root = factors
        self._transposed = factors.mT.copy()

    def take(self, rows: np.ndarray) -> "PositiveMatrices":
        """Return those of some of the sets."""
        some = copy.copy(self)
        vars(some).update({name: array[rows] for name, array in vars(self).items()})
        return some

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse of each matrix."""
        return self._transposed @ self._root

    def step_limit(self, step: np.ndarray, rough: bool) -> np.ndarray:
        """Return each set's multiple of ``step``, up to 2, at which a matrix becomes singular.

        A ``rough`` answer looks only at the likeliest matrices.
        """
        order = step.shape[-1]
        whitened = (self._root @ step @ self._transposed).reshape(len(step), -1, order, order)
        # The mean and the spread of its eigenvalues clear most matrices.
        mean = np.einsum("skii->sk", whitened) / order
        variance = np.maximum(np.einsum("skij,skij->sk", whitened, whitened) / order - mean**2, 0)
        floors = mean - np.sqrt(variance * (order - 1))
        ranked = floors.argsort(axis=1)
        count = min(_ROUGHLY_CHECKED, -(-floors.shape[1] // 6)) if rough else 3
        values = np.linalg.eigvalsh(picked(whitened, ranked[:, :count]))
        lowest = values[..., 0].min(axis=1, initial=-0.5)
        if not rough:
            rows, ranks = np.nonzero(picked(floors, ranked[:, count:]) < lowest[:, None])
            if len(rows):
                values = np.linalg.eigvalsh(whitened[rows, ranked[rows, count + ranks]])
                np.minimum.at(lowest, rows, values[:, 0])
        return -1 / lowest

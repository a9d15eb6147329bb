"""The Takagi factorisation of complex symmetric matrices."""

import numpy as np

from siegel_manifolds.inputs import (
    ArrayLike,
    as_matrices,
    require_symmetric,
    takes_tensors_without_gradient,
)
from siegel_manifolds.linalg.matrices import real_dilation


@takes_tensors_without_gradient
def takagi(matrix: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Factor complex symmetric matrices as ``U @ diag(values) @ U.T``, with U unitary.

    Repeated and zero singular values are handled.

    Parameters
    ----------
    matrix : array-like, shape (..., n, n)

    Returns
    -------
    values : ndarray, shape (..., n)
        The singular values, in descending order.
    unitary : ndarray, shape (..., n, n)

    Examples
    --------
    >>> values, unitary = takagi([[0, 2j], [2j, 0]])
    >>> values
    array([2., 2.])
    """
    matrix = require_symmetric(as_matrices(matrix, "matrix"))
    n = matrix.shape[-1]
    values, vectors = np.linalg.eigh(real_dilation(matrix))
    values, vectors = values[..., : n - 1 : -1], vectors[..., : n - 1 : -1]
    # In the null space, u and iu are distinct real eigenvectors but one complex
    # direction. QR replaces such columns and keeps the others, up to a sign.
    unitary, _ = np.linalg.qr(vectors[..., :n, :] + 1j * vectors[..., n:, :])
    return np.abs(values), unitary

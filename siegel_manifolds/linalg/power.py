"""The power method and deflation of the paper's appendix."""

from __future__ import annotations

from typing import Literal

import numpy as np

from siegel_manifolds._docstrings import PAPER, shared_text
from siegel_manifolds.inputs import (
    EPSILON,
    ArrayLike,
    as_matrices,
    require_choice,
    require_count,
    require_finite,
    require_number,
    require_symmetric,
    takes_tensors_without_gradient,
)
from siegel_manifolds.linalg.matrices import adjoint, from_spectrum

Seed = int | np.random.Generator | None

_power_text = shared_text(
    iteration="""
    tol : float
        The residual at which to stop, relative to the largest entry.
    max_iter : int
        The most steps to take for one value. If they do not reach ``tol``, as when two leading
        values are close, an SVD of that matrix finds the value.
    random_state : int, Generator or None
        Draws the starting vector.
    """,
    paper=PAPER,
)


@_power_text
@takes_tensors_without_gradient
def power_method(
    matrix: ArrayLike, *, tol: float = 1e-10, max_iter: int = 10_000, random_state: Seed = 0
) -> tuple[np.ndarray, np.ndarray]:
    r"""Find an eigenvalue of largest modulus of Hermitian matrices, and its vector.

    It is the iteration of the appendix of [1]_, two steps at a time:

    $$x \leftarrow M^2 x / \| M^2 x \|, \quad \lambda = x^H M x.$$

    Parameters
    ----------
    matrix : array-like of shape (..., n, n)
        Hermitian matrices.
    %(iteration)s

    Returns
    -------
    value : ndarray of shape (...)
        The eigenvalue, with its sign.
    vector : ndarray of shape (..., n)
        A complex eigenvector of length 1.

    Raises
    ------
    ValueError
        If a sample is not finite, or is not Hermitian.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> print(power_method([[1, 0], [0, -3]])[0].round(9))
    -3.0
    """
    values, vectors = deflation(matrix, 1, tol=tol, max_iter=max_iter, random_state=random_state)
    return values[..., 0][()], vectors[..., 0]


@_power_text
@takes_tensors_without_gradient
def deflation(
    matrix: ArrayLike,
    n_values: int | None = None,
    *,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    random_state: Seed = 0,
) -> tuple[np.ndarray, np.ndarray]:
    r"""Find eigenpairs of Hermitian matrices one by one, by decreasing modulus.

    As in the appendix of [1]_, each is what `power_method` finds in the remainder

    $$M - \sum_i \lambda_i x_i x_i^H$$

    of the pairs before it.

    Parameters
    ----------
    matrix : array-like of shape (..., n, n)
        Hermitian matrices.
    n_values : int, optional
        How many pairs to find; by default all n.
    %(iteration)s

    Returns
    -------
    values : ndarray of shape (..., n_values)
        The eigenvalues, with their signs.
    vectors : ndarray of shape (..., n, n_values)
        Orthonormal eigenvectors, as columns.

    Raises
    ------
    ValueError
        If a sample is not finite, or is not Hermitian.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> deflation([[1, 0], [0, -3]])[0].round(9)
    array([-3.,  1.])
    """
    matrix = require_symmetric(as_matrices(matrix, "matrix"), hermitian=True)
    n = matrix.shape[-1]
    n_values = n if n_values is None else require_count(n_values, "n_values", 1, n)
    require_number(tol, "tol", above=0)
    require_count(max_iter, "max_iter", 1)
    scale = _largest_entry(matrix)
    rng = np.random.default_rng(random_state)
    values = np.zeros((*matrix.shape[:-2], 0))
    vectors = np.zeros((*matrix.shape[:-1], 0), complex)
    for _ in range(n_values):
        rest = matrix / scale - from_spectrum(vectors, values)
        vector = _dominant_vector(rest, vectors, rng, tol, max_iter)
        value = (adjoint(vector) @ rest @ vector)[..., 0].real
        values = np.concatenate([values, value], axis=-1)
        vectors = np.concatenate([vectors, vector], axis=-1)
    return values * scale[..., 0], vectors


@_power_text
@takes_tensors_without_gradient
def operator_norm(
    matrix: ArrayLike,
    method: Literal["svd", "power"] = "svd",
    *,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    random_state: Seed = 0,
) -> np.ndarray:
    r"""Return the largest singular value of square matrices.

    $$\| M \| = \max_{x \neq 0} \| M x \| / \| x \|$$

    is equation (5) of [1]_.

    Parameters
    ----------
    matrix : array-like of shape (..., n, n)
        Real or complex matrices.
    method : {"svd", "power"}
        The power method costs O(n²) a step, which suits large matrices with a clear leading
        value. It never overestimates and may underestimate, so no guaranteed bound in this
        library uses it. Only it uses the other parameters.
    %(iteration)s

    Returns
    -------
    ndarray of shape (...)
        The norms.

    Raises
    ------
    ValueError
        If a sample is not finite, or is not square.

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> print(operator_norm([[0.4, 0.4j], [0.4j, -0.4]], method="power").round(9))
    0.8
    """
    require_choice(method, "method", ("svd", "power"))
    matrix = require_finite(as_matrices(matrix, "matrix"))
    if method == "svd":
        return np.linalg.norm(matrix, 2, axis=(-2, -1))
    require_number(tol, "tol", above=0)
    require_count(max_iter, "max_iter", 1)
    scale = _largest_entry(matrix)
    matrix = matrix / scale
    start = _random_vector(matrix, np.random.default_rng(random_state))
    vector = _iterate(matrix, start, tol, max_iter)
    return (_length(matrix @ vector) * scale)[..., 0, 0][()]


def _largest_entry(matrix: np.ndarray) -> np.ndarray:
    largest = np.abs(matrix).max(axis=(-2, -1), keepdims=True)
    return np.where(largest > 0, largest, 1.0)


def _length(vector: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vector, axis=-2, keepdims=True)


def _random_vector(matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    real, imaginary = rng.standard_normal((2, *matrix.shape[:-1], 1))
    return real + 1j * imaginary


def _iterate(matrix: np.ndarray, vector: np.ndarray, tol: float, max_iter: int) -> np.ndarray:
    """Run the power method on ``matrix^H matrix``, without forming it."""
    transposed = adjoint(matrix)
    vector = vector / _length(vector)
    for _ in range(max_iter):
        image = matrix @ vector
        gain = _length(image)
        image = transposed @ image
        moving = _length(image - gain**2 * vector) > max(tol, 100 * EPSILON) * gain
        if not moving.any():
            return vector
        vector = np.where(moving, image / np.where(moving, _length(image), 1.0), vector)
    # Leading values that are 1e-6 apart would take millions of steps.
    unfinished = moving[..., 0, 0]
    vector[unfinished] = adjoint(np.linalg.svd(matrix[unfinished]).Vh[..., :1, :])
    return vector


def _dominant_vector(
    matrix: np.ndarray, found: np.ndarray, rng: np.random.Generator, tol: float, max_iter: int
) -> np.ndarray:
    def new_part(vector: np.ndarray) -> np.ndarray:
        return vector - found @ (adjoint(found) @ vector)

    vector = _iterate(matrix, new_part(_random_vector(matrix, rng)), tol, max_iter)
    # Eigenvalues λ and -λ tie, and leave a mixture of their vectors: keep the larger part.
    image = matrix @ vector
    gain = _length(image)
    sign = np.where((adjoint(vector) @ image).real < 0, -1.0, 1.0)
    vector = new_part(vector + sign * image / np.where(gain > tol, gain, np.inf))
    return vector / _length(vector)

"""Differentiable building blocks on stacks of matrices.

Autograd's cotangent of a complex input is the conjugate of the gradient, hence the
conjugations around each derivative rule.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.special
from autograd.extend import defvjp, primitive

from siegel_manifolds.inputs import EPSILON, Array, detach, is_traced, namespace

_LARGEST_QR = 25
"""Above this order NumPy's SVD divides and conquers, which loses the small singular vectors."""
_GRADED = 1e-6
"""At this ratio of the extreme singular values, that SVD has lost six digits of the vectors."""

Pullback = Callable[[Array], Array]
"""Takes the cotangent of a result, and returns that of an argument."""

SINGULARITY_MARGIN = 4 * EPSILON
"""Times n, the relative eigenvalue below which rounding may have set its sign."""

RELIABLE_SHRINKAGE = 1e-3
"""A ratio of extreme eigenvalues below which the small one has lost three digits."""


def transpose(matrix: Array) -> Array:
    """Swap the last two axes."""
    return matrix.swapaxes(-1, -2)


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose."""
    swapped = transpose(matrix)
    return namespace(matrix).conj(swapped) if matrix.dtype.kind == "c" else swapped


def symmetric_part(matrix: Array) -> Array:
    """Average with the transpose."""
    return 0.5 * (matrix + transpose(matrix))


def hermitian_part(matrix: Array) -> Array:
    """Average with the conjugate transpose."""
    return 0.5 * (matrix + adjoint(matrix))


def identity_like(matrix: Array) -> np.ndarray:
    """Return one identity matrix of the same order."""
    return np.eye(matrix.shape[-1])


def scaled(scalars: Any, matrix: Array) -> Array:
    """Multiply each matrix by its own scalar."""
    return (scalars if is_traced(scalars) else np.asarray(scalars))[..., None, None] * matrix


def ratio(top: Array, bottom: Array) -> Array:
    """Divide by a length, with 0 where it vanishes: the subgradient of a norm there."""
    return top / np.where(bottom > 1e-100, bottom, np.inf)


def real_inner(a: Array, b: Array) -> Array:
    """Return ``Re tr(a b^H)``."""
    return anp.sum(anp.real(a * anp.conj(b)), axis=(-2, -1))


def blocks(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Assemble ``[[a, b], [c, d]]`` from blocks of one shape."""
    join = namespace(a, b, c, d).concatenate
    return join([join([a, b], axis=-1), join([c, d], axis=-1)], axis=-2)


def quarters(matrix: Array) -> tuple[Array, Array, Array, Array]:
    """Undo `blocks`."""
    n = matrix.shape[-1] // 2
    top = matrix[..., :n, :]
    bottom = matrix[..., n:, :]
    return top[..., :n], top[..., n:], bottom[..., :n], bottom[..., n:]


def real_dilation(matrix: Array) -> Array:
    """Return ``[[A, B], [B, -A]]`` for symmetric ``A + iB``; its eigenvalues are ±σ."""
    xp = namespace(matrix)
    real = xp.real(matrix)
    imaginary = xp.imag(matrix)
    return blocks(real, imaginary, imaginary, -real)


def from_real_dilation(matrix: Array) -> Array:
    """Undo `real_dilation`, projecting onto its image."""
    a, b, c, d = quarters(matrix)
    return symmetric_part(0.5 * (a - d) + 0.5j * (b + c))


def hermitian_dilation(matrix: Array) -> Array:
    """Return ``[[0, K], [K^H, 0]]``; its eigenvalues are ±σ."""
    zero = np.zeros(matrix.shape, complex)
    return blocks(zero, matrix, adjoint(matrix), zero)


def symmetric_dilation(matrix: Array) -> Array:
    """Return ``[[0, K], [K^T, 0]]``, which has each singular value of K twice."""
    zero = np.zeros(matrix.shape, complex)
    return blocks(zero, matrix, transpose(matrix), zero)


def from_spectrum(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the Hermitian matrix with these eigenvectors and eigenvalues."""
    return (vectors * values[..., None, :]) @ adjoint(vectors)


@functools.cache
def packing(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and weights of the entries that `pack` keeps."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


@functools.cache
def packed_places(order: int) -> np.ndarray:
    """Return, for each entry of a symmetric matrix, its position after `pack`."""
    rows, columns, _ = packing(order)
    places = np.empty((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def pack(matrix: np.ndarray) -> np.ndarray:
    """Flatten the upper triangle of symmetric matrices, keeping the Frobenius norm."""
    rows, columns, weights = packing(matrix.shape[-1])
    return matrix[..., rows, columns] * weights


def unpack(vector: np.ndarray) -> np.ndarray:
    """Undo `pack`."""
    order = math.isqrt(2 * vector.shape[-1])
    _, _, weights = packing(order)
    precision = np.result_type(vector.real.dtype, np.float32)  # Single precision stays single.
    return (vector / weights.astype(precision)).take(packed_places(order), axis=-1)


def to_real_vectors(stack: Array) -> Array:
    """Flatten each sample: its real parts, then any imaginary ones."""
    flat = stack.reshape(len(stack), math.prod(stack.shape[1:]))
    return np.hstack([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat


def from_real_vectors(vectors: Array, like: Array) -> Array:
    """Undo `to_real_vectors`, for samples with the shape and the dtype of ``like``."""
    if np.iscomplexobj(like):
        vectors = vectors[:, : like.size] + 1j * vectors[:, like.size :]
    return vectors.reshape(len(vectors), *like.shape)


def hermitian_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Raise a positive-definite matrix to a real power."""
    values, vectors = np.linalg.eigh(matrix)
    return from_spectrum(vectors, values**exponent)


def graded_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return SVDs that keep the small values and vectors of matrices whose large rows are first."""
    left, values, right = np.linalg.svd(matrix)
    if matrix.shape[-1] > _LARGEST_QR:
        for index in map(tuple, np.argwhere(values[..., -1] < _GRADED * values[..., 0])):
            by_qr = scipy.linalg.svd(matrix[index], lapack_driver="gesvd")
            left[index], values[index], right[index] = by_qr
    return left, values, right


@primitive
def positive_log(matrix: np.ndarray) -> np.ndarray:
    """Return the logarithm of real positive-definite matrices, whatever their rows' units.

    With the large rows first, an SVD of the Cholesky factor keeps the small eigenvalues.
    """
    order = np.argsort(-matrix.diagonal(0, -2, -1), axis=-1)
    shuffle = np.eye(matrix.shape[-1])[order]
    axes, roots, _ = graded_svd(np.linalg.cholesky(shuffle @ matrix @ transpose(shuffle)))
    return from_spectrum(transpose(shuffle) @ axes, 2 * np.log(roots))


@primitive
def symmetric_exp(matrix: np.ndarray) -> np.ndarray:
    """Undo `positive_log`. Padé's formula keeps small channels' digits; eigenvectors do not."""
    return symmetric_part(scipy.linalg.expm(matrix))


def _through_exp(logarithm: np.ndarray, power: int) -> Pullback:
    """Return the derivative of `symmetric_exp`, or for power -1 its inverse. Both are symmetric."""
    values, axes = np.linalg.eigh(logarithm)
    rows = values[..., :, None]
    columns = values[..., None, :]
    slopes = np.exp(columns) * scipy.special.exprel(rows - columns)

    def vjp(cotangent: np.ndarray) -> np.ndarray:
        turned = transpose(axes) @ symmetric_part(cotangent) @ axes
        return axes @ (slopes**power * turned) @ transpose(axes)

    return vjp


defvjp(positive_log, lambda logarithm, _: _through_exp(logarithm, -1))
defvjp(symmetric_exp, lambda _, logarithm: _through_exp(logarithm, 1))


def unit_diagonal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a covariance into correlations and standard deviations."""
    deviations = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    deviations = np.where(deviations > 0, deviations, 1.0)
    return matrix / deviations[..., :, None] / deviations[..., None, :], deviations


@primitive
def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor; autograd's own rule is for real matrices."""
    return np.linalg.cholesky(matrix)


def _cholesky_vjp(lower: np.ndarray, matrix: np.ndarray) -> Pullback:
    inverse = np.linalg.inv(lower)

    def vjp(cotangent: np.ndarray) -> np.ndarray:
        half = np.tril(adjoint(lower) @ np.conj(cotangent))
        half = half - 0.5 * half * identity_like(half)
        gradient = adjoint(inverse) @ half @ inverse
        return np.conj(0.5 * (gradient + adjoint(gradient)))

    return vjp


defvjp(cholesky, _cholesky_vjp)


def inverse_cholesky(
    matrix: Array, relative: bool, margin: float = SINGULARITY_MARGIN
) -> tuple[Array, Array, np.ndarray]:
    """Return the Cholesky factor, its inverse, and where the matrix is safely positive.

    Positivity is judged against the matrix's own diagonal if ``relative``, which
    makes it free of units, and against 1 otherwise, with the ``margin`` of the data's
    precision. Where it fails, the factors mean nothing.
    """
    n = matrix.shape[-1]
    detached = detach(matrix)
    positive: Array | bool = True
    try:
        lower = cholesky(matrix)
    except np.linalg.LinAlgError:
        balanced = unit_diagonal(detached)[0] if relative else detached
        positive = np.linalg.eigvalsh(balanced)[..., 0] > n * SINGULARITY_MARGIN
        lower = np.linalg.cholesky(np.where(positive[..., None, None], detached, np.eye(n)))
    # Inverting the transpose is plain back substitution: LAPACK finds nothing to pivot.
    inverse = transpose(namespace(lower).linalg.inv(transpose(lower)))
    columns = np.abs(detach(inverse))
    if relative:
        columns *= np.sqrt(np.abs(detached.diagonal(0, -2, -1)))[..., None, :]
    with np.errstate(over="ignore"):
        condition = (columns * columns).sum(axis=-2).max(axis=-1)
    return lower, inverse, positive & (condition < 1 / (n * margin))


@primitive
def eigenvalue_range(matrix: Array) -> Array:
    """Return the lowest and the highest eigenvalue of a Hermitian matrix."""
    return np.linalg.eigvalsh(matrix)[..., [0, -1]]


def _eigenvalue_range_vjp(ends: np.ndarray, matrix: np.ndarray) -> Pullback:
    vectors = np.linalg.eigh(matrix)[1][..., [0, -1]]
    return lambda cotangent: np.conj(from_spectrum(vectors, cotangent * (ends != 0)))


defvjp(eigenvalue_range, _eigenvalue_range_vjp)


@primitive
def root(square: Array) -> Array:
    """Return the square root, with slope 0 at 0: the subgradient of a norm there."""
    return np.sqrt(square)


defvjp(root, lambda ans, _: lambda g: g * 0.5 / np.where(ans > 0, ans, np.inf))

"""Odd functions applied to singular values, and their derivatives.

Derivatives use divided differences (Daleckii and Krein), so repeated and zero
singular values are no special case, as they are when differentiating an SVD.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive

from siegel_manifolds.inputs import Array, is_traced
from siegel_manifolds.linalg.matrices import Pullback, adjoint

Decomposition = tuple[np.ndarray, np.ndarray, np.ndarray]
"""``(U, σ, V^H)``, as NumPy's `svd` returns it."""

_LARGEST_GRAM = 50.0
"""Up to this norm, a Gram matrix costs a smooth function of its root about one digit."""


class OddFunction(NamedTuple):
    """A scalar function, and its slope ``(f(a) - f(b)) / (a - b)`` between two points."""

    value: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @classmethod
    def from_derivative(cls, value: Callable, derivative: Callable) -> "OddFunction":
        """Take slopes by subtraction, or from the derivative: good to about 1e-10."""

        def slope(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            close = np.abs(a - b) <= 1e-5 * np.abs(a)
            secant = (value(a) - value(b)) / np.where(close, 1.0, a - b)
            return np.where(close, derivative(0.5 * (a + b)), secant)

        return cls(value, slope)


def recompose(decomposition: Decomposition, values: np.ndarray) -> np.ndarray:
    """Return the matrix with the same singular vectors and other singular values."""
    left, _, right = decomposition
    return (left * values[..., None, :]) @ right


@primitive
def singular_values(matrix: Array) -> Array:
    """Return the singular values in descending order."""
    return np.linalg.svd(matrix, compute_uv=False)


def _singular_values_vjp(values: np.ndarray, matrix: np.ndarray) -> Pullback:
    decomposition = np.linalg.svd(matrix)
    return lambda cotangent: np.conj(recompose(decomposition, cotangent * (values > 0)))


defvjp(singular_values, _singular_values_vjp)


def difference(function: OddFunction, a: Decomposition, b: Decomposition, step: Array) -> Array:
    """Return ``f(B) - f(A)`` from ``step = B - A``, with no cancellation.

    With ``a`` equal to ``b``, this is the derivative of ``f`` along ``step``.
    """
    left_a, values_a, right_a = a
    left_b, values_b, right_b = b
    direct = adjoint(left_a) @ step @ adjoint(right_b)
    mirrored = right_a @ adjoint(step) @ left_b
    rows = values_a[..., :, None]
    columns = values_b[..., None, :]
    even = function.slope(rows, columns) * (direct + mirrored)
    odd = function.slope(rows, -columns) * (direct - mirrored)
    return left_a @ (0.5 * (even + odd)) @ right_b


@primitive
def apply(matrix: Array, function: OddFunction, at: Decomposition | None = None) -> Array:
    """Return ``U f(σ) V^H``. ``at`` is the matrix's decomposition, if that is known."""
    if at is None:
        at = np.linalg.svd(matrix)
    return recompose(at, function.value(at[1]))


def _apply_vjp(
    result: np.ndarray, matrix: np.ndarray, function: OddFunction, at: Decomposition | None = None
) -> Pullback:
    if at is None:
        at = np.linalg.svd(matrix)
    return lambda cotangent: np.conj(difference(function, at, at, np.conj(cotangent)))


defvjp(apply, _apply_vjp)


def smooth_factors(matrix: np.ndarray, function: OddFunction) -> tuple[np.ndarray, np.ndarray]:
    """Return U and ``f(σ) V^H``, for a function that bends no faster than tanh.

    A matrix of moderate size then needs only the eigenvectors of ``M M^H``, at half the cost.
    """
    with np.errstate(all="ignore"):
        gram = matrix @ adjoint(matrix)
        moderate = np.linalg.matrix_norm(gram) <= _LARGEST_GRAM
    left = np.empty_like(gram)
    rows = np.empty_like(gram)
    squares, axes = np.linalg.eigh(gram[moderate])
    values = np.sqrt(np.maximum(squares, 1e-100))
    left[moderate] = axes
    gains = function.value(values) / values
    rows[moderate] = gains[..., None] * (adjoint(axes) @ matrix[moderate])
    if not moderate.all():
        left[~moderate], values, right = np.linalg.svd(matrix[~moderate])
        rows[~moderate] = function.value(values)[..., None] * right
    return left, rows


def apply_smooth(matrix: Array, function: OddFunction) -> Array:
    """Do what `apply` does, through the `smooth_factors` unless a derivative is wanted."""
    if is_traced(matrix):
        return apply(matrix, function)
    left, rows = smooth_factors(matrix, function)
    return left @ rows


SIGN = OddFunction.from_derivative(np.sign, np.zeros_like)
"""Gives the unitary polar factor of an invertible matrix."""

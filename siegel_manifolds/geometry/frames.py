"""How each model carries a base point to the origin of the Poincaré disk.

Invariant geometry is written once, at that origin, where the Riemannian metric is
the Frobenius one on *whitened* tangent vectors. A frame is a stack of base points
with their factors. The motion between two frames is a block matrix: its *sinh* block
has singular values ``sinh(v / 2)``, where v is the vector-valued distance, and
``sinh @ inv(cosh)`` is where the second point lands. The sinh block is a multiple of
the points' difference, so it neither cancels for close points nor saturates for far.
"""

import abc
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry import transitions
from siegel_manifolds.inputs import Array, detach, is_traced
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import (
    SINGULARITY_MARGIN,
    adjoint,
    from_spectrum,
    hermitian_dilation,
    identity_like,
    inverse_cholesky,
    real_dilation,
    transpose,
)

Path = Callable[[np.ndarray], Array]
"""Takes times on a leading axis that broadcasts against the batch."""

_LONGEST_RATIONAL_STEP = 7.0
"""A step this long comes within 2e-3 of the disk's boundary, which costs it three digits."""
_LARGEST_EXPONENT = 700.0
"""The exponential of this number is just within float64."""


def disk_radius(length: Array) -> Array:
    """Return ``tanh(length / 2)``, or NaN where that is 1 to rounding."""
    return anp.tanh(0.5 * length) + np.where(anp.abs(length) < 35, 0.0, np.nan)


def length_from_sinh(sinh: Array) -> Array:
    """Return v from ``sinh(v / 2)``."""
    return 2 * anp.arcsinh(sinh)


def _length_over_cosh(sinh: np.ndarray) -> np.ndarray:
    return length_from_sinh(sinh) / np.hypot(1, sinh)


_DISK_RADIUS = singular.OddFunction.from_derivative(
    disk_radius, lambda length: 0.5 / np.cosh(0.5 * length) ** 2
)
_LENGTH_OVER_COSH = singular.OddFunction.from_derivative(
    _length_over_cosh, lambda sinh: (2 - sinh * _length_over_cosh(sinh)) / (1 + sinh**2)
)


class Frame(abc.ABC):
    """Base points with their factors. Results that float64 cannot hold are NaN."""

    point: Array
    inside: np.ndarray
    """Where the point is safely inside its space. Elsewhere the frame is void."""

    @abc.abstractmethod
    def whiten(self, vector: Array) -> Array:
        """Carry a tangent vector to the origin."""

    @abc.abstractmethod
    def unwhiten(self, whitened: Array) -> Array:
        """Undo `whiten`."""

    @abc.abstractmethod
    def sinh_to(self, other: Self) -> Array:
        """Return the sinh block of the motion to another frame."""

    @abc.abstractmethod
    def cosh_to(self, other: Self) -> Array:
        """Return the cosh block that shares its right factor with the sinh block."""

    def left_cosh_to(self, other: Self) -> Array:
        """Return the cosh block that shares its left factor with the sinh block."""
        return anp.conj(self.cosh_to(other))

    @abc.abstractmethod
    def from_disk(self, centred: Array) -> Array:
        """Return the point that this frame carries to ``centred``."""

    @abc.abstractmethod
    def path_to(self, other: Self, straight: bool) -> Path:
        """Return the Riemannian geodesic, or the line that is ``straight`` at 0."""

    def exp(self, whitened: Array) -> Array:
        """Follow the Riemannian geodesic with this whitened velocity for unit time."""
        return self.from_disk(singular.apply(whitened, _DISK_RADIUS))

    def log(self, other: Self) -> Array:
        """Undo `exp`. The cosh block undoes the other frame's rotation."""
        direction = singular.apply_smooth(self.sinh_to(other), _LENGTH_OVER_COSH)
        return direction @ adjoint(self.cosh_to(other))

    def log_factors(self, other: Self) -> tuple[np.ndarray, np.ndarray]:
        """Return U and ``diag(v) V^H``, whose product is `log`."""
        left, rows = singular.smooth_factors(self.sinh_to(other), _LENGTH_OVER_COSH)
        return left, rows @ adjoint(self.cosh_to(other))

    def lengths_to(self, other: Self) -> Array:
        """Return the vector-valued distance."""
        return length_from_sinh(singular.singular_values(self.sinh_to(other)))

    def transport(self, whitened: Array, other: Self) -> Array:
        """Transport a whitened vector to another frame, in parallel."""
        left = singular.apply(self.left_cosh_to(other), singular.SIGN)
        right = singular.apply(self.cosh_to(other), singular.SIGN)
        return adjoint(left) @ whitened @ right


def _path(
    start: "UpperFrame | PoincareFrame", end: Any, overlap: np.ndarray, straight: bool
) -> Path:
    """Join two frames, from the numerator ``overlap`` of their left cosh block.

    In the start's frame, a point of the path is the end with each singular value
    shrunk by a share g. Mapped back, it divides the plain difference of the points in
    the ratio of two matrices, which carry g and 1 - g. Unlike ``exp(t log)``, this
    never forms a direction, whose rounding would grow exponentially on the way.
    """
    axes, sinh, _ = np.linalg.svd(start.sinh_to(end))
    halves = np.maximum(np.arcsinh(sinh[..., None, :1] if straight else sinh[..., None, :]), 1e-150)
    toward = start.left @ axes
    away = overlap @ adjoint(start.left_inverse) @ axes
    difference = end.point - start.point

    def follow(times: np.ndarray) -> np.ndarray:
        travelled = times[..., None, None] * halves
        with np.errstate(all="ignore"):
            share = np.where(travelled > 0, np.tanh(travelled), disk_radius(2 * travelled))
            rest = np.sinh(halves - travelled) / np.cosh(travelled) / np.sinh(halves)
        done = toward * (share / np.tanh(halves))
        left = away * rest
        divided = _solve_or_nan(done + left, difference)
        covered = done @ divided
        remaining = left @ divided
        near_start = np.abs(covered) <= np.abs(remaining)
        return np.where(near_start, start.point + covered, end.point - remaining)

    return follow


def _solve_or_nan(matrix: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right_side)
    except np.linalg.LinAlgError:
        singular_ = np.linalg.slogdet(matrix).sign[..., None, None] == 0
        return np.linalg.solve(np.where(singular_, np.nan, matrix), right_side)


class UpperFrame(Frame):
    """The affine map ``Z -> L^-1 (Z - X) L^-T`` to iI, then the Cayley transform."""

    _axis: complex = 1j

    def __init__(self, point: Array, margin: float = SINGULARITY_MARGIN) -> None:
        self.point = point
        self.left, self.left_inverse, self.inside = inverse_cholesky(self._height(), True, margin)

    def _height(self) -> Array:
        return anp.imag(self.point)

    def _between(self, matrix: Array, other: Self) -> Array:
        return self.left_inverse @ matrix @ adjoint(other.left_inverse)

    def whiten(self, vector: Array) -> Array:
        return self._between(vector / self._axis, self)

    def unwhiten(self, whitened: Array) -> Array:
        return self._axis * (self.left @ whitened @ adjoint(self.left))

    def sinh_to(self, other: Self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            sinh = self._between((other.point - self.point) * (0.5 / self._axis), other)
        if not np.isfinite(detach(sinh)).all():
            raise ValueError(
                "float64 cannot hold the motion between two of the points: they are over "
                "1,400 apart. Check that their real and imaginary parts have the same unit."
            )
        return sinh

    def _overlap(self, other: Self) -> Array:
        return 0.5 * (other.point / self._axis + anp.conj(self.point / self._axis))

    def cosh_to(self, other: Self) -> Array:
        return self._between(self._overlap(other), other)

    def path_to(self, other: Self, straight: bool) -> Path:
        return _path(self, other, self._overlap(other), straight)

    def from_disk(self, centred: Array) -> Array:
        resolvent = anp.linalg.inv(identity_like(centred) - centred)
        return self.point + self.unwhiten(2 * resolvent @ centred)

    def exp(self, whitened: Array) -> Array:
        if is_traced(whitened, self.point):
            return super().exp(whitened)
        far = np.linalg.norm(whitened, axis=(-2, -1), keepdims=True) > _LONGEST_RATIONAL_STEP
        if not far.any():
            return super().exp(whitened)
        near = super().exp(np.where(far, 0, whitened))
        return np.where(far, self._far_exp(whitened), near)

    def _far_exp(self, whitened: np.ndarray) -> np.ndarray:
        """Avoid the disk, whose boundary is only 35 units away in float64.

        The exponential of the dilation has ``Y^-1`` and ``-Y^-1 X`` in its last
        block row. A QR factorisation of its square root gives both.
        """
        n = whitened.shape[-1]
        exponents, vectors = np.linalg.eigh(real_dilation(whitened))
        exponents = np.where(np.abs(exponents) < _LARGEST_EXPONENT, exponents, np.nan)
        rows = transpose(vectors * np.exp(0.5 * exponents)[..., None, :])[..., ::-1, :]
        triangle = np.asarray(np.linalg.qr(np.roll(rows, n, axis=-1), mode="r"))[..., :n, :]
        pivots = triangle.diagonal(0, -2, -1)[..., None]
        triangle = np.where(pivots == 0, np.nan, triangle)
        height_root = self.left @ np.linalg.inv(triangle[..., :n])
        shift = height_root @ triangle[..., n:] @ transpose(self.left)
        return self.point.real - shift + 1j * (height_root @ transpose(height_root))


class PositiveFrame(UpperFrame):
    """A positive-definite matrix P, seen as the point iP of the upper space.

    The same formulas serve Hermitian matrices, with their complex factors.
    """

    _axis = 1.0

    def _height(self) -> Array:
        return self.point

    def _overlap(self, other: Self) -> Array:
        return 0.5 * (other.point + self.point)

    def left_cosh_to(self, other: Self) -> Array:
        return self.cosh_to(other)

    def _far_exp(self, whitened: np.ndarray) -> np.ndarray:
        exponents, vectors = np.linalg.eigh(whitened)
        exponents = np.where(np.abs(exponents) < _LARGEST_EXPONENT, exponents, np.nan)
        return from_spectrum(self.left @ vectors, np.exp(exponents))


class PoincareFrame(Frame):
    """The translation ``W -> L^-1 (W - A)(I - A^H W)^-1 R``.

    L and R are the Cholesky factors of ``I - A A^H`` and ``I - A^H A``.
    """

    def __init__(self, point: Array, symmetric: bool, margin: float = SINGULARITY_MARGIN) -> None:
        self.point = point
        identity = identity_like(point)
        self.left, self.left_inverse, self.inside = inverse_cholesky(
            identity - point @ adjoint(point), relative=False, margin=margin
        )
        if symmetric:
            self.right = anp.conj(self.left)
            self.right_inverse = anp.conj(self.left_inverse)
        else:
            self.right, self.right_inverse, inside = inverse_cholesky(
                identity - adjoint(point) @ point, relative=False, margin=margin
            )
            self.inside = self.inside & inside

    def whiten(self, vector: Array) -> Array:
        return 2 * self.sinh_along(vector, self)

    def unwhiten(self, whitened: Array) -> Array:
        return 0.5 * self.left @ whitened @ adjoint(self.right)

    def sinh_along(self, difference: Array, other: "PoincareFrame") -> Array:
        """Return the sinh block from the difference of the points."""
        return self.left_inverse @ difference @ adjoint(other.right_inverse)

    def sinh_to(self, other: Self) -> Array:
        return self.sinh_along(other.point - self.point, other)

    def cosh_to(self, other: Self) -> Array:
        defect = identity_like(self.point) - adjoint(self.point) @ other.point
        return self.right_inverse @ defect @ adjoint(other.right_inverse)

    def _overlap(self, other: Self) -> Array:
        return identity_like(self.point) - other.point @ adjoint(self.point)

    def left_cosh_to(self, other: Self) -> Array:
        return self.left_inverse @ other._overlap(self) @ adjoint(other.left_inverse)

    def path_to(self, other: Self, straight: bool) -> Path:
        return _path(self, other, self._overlap(other), straight)

    def from_disk(self, centred: Array) -> Array:
        coupling = self.right_inverse @ adjoint(self.point) @ self.left
        resolvent = anp.linalg.inv(identity_like(centred) + centred @ coupling)
        return self.point + self.unwhiten(2 * resolvent @ centred)


class KleinFrame(Frame):
    """The spectral map to the Poincaré disk, then that disk's frame.

    It also holds the factor of ``M = I + dilation(K)``, for the Hilbert metric.
    """

    def __init__(self, point: Array, symmetric: bool, margin: float = SINGULARITY_MARGIN) -> None:
        self.point = point
        self._symmetric = symmetric
        # A Hermitian matrix with eigenvalues ±σ, which is real where it can be.
        self.dilate = real_dilation if symmetric else hermitian_dilation
        dilation = self.dilate(point)
        self.lower, self.inverse, self.inside = inverse_cholesky(
            identity_like(dilation) + dilation, relative=False, margin=margin
        )

    def cone_step(self, vector: Array) -> Array:
        """Return the change of M along ``vector``, where M itself is the identity."""
        return self.inverse @ self.dilate(vector) @ adjoint(self.inverse)

    @cached_property
    def _decomposition(self) -> singular.Decomposition:
        return np.linalg.svd(detach(self.point))

    @cached_property
    def _poincare(self) -> PoincareFrame:
        image = transitions.inverse_spectral(self.point, self._decomposition)
        return PoincareFrame(image, self._symmetric)

    def whiten(self, vector: Array) -> Array:
        image = transitions.inverse_spectral_tangent(vector, self.point, self._decomposition)
        return self._poincare.whiten(image)

    def unwhiten(self, whitened: Array) -> Array:
        poincare = self._poincare
        return transitions.spectral_tangent(poincare.unwhiten(whitened), poincare.point)

    def sinh_to(self, other: Self) -> Array:
        difference = singular.difference(
            transitions.POINCARE_RADIUS,
            self._decomposition,
            other._decomposition,
            detach(other.point) - detach(self.point),
        )
        if is_traced(self.point, other.point):
            # The images' own difference cancels for close points, but has the derivative.
            rough = other._poincare.point - self._poincare.point
            difference = difference + (rough - detach(rough))
        return self._poincare.sinh_along(difference, other._poincare)

    def cosh_to(self, other: Self) -> Array:
        return self._poincare.cosh_to(other._poincare)

    def left_cosh_to(self, other: Self) -> Array:
        return self._poincare.left_cosh_to(other._poincare)

    def from_disk(self, centred: Array) -> Array:
        return transitions.spectral(self._poincare.from_disk(centred))

    def path_to(self, other: Self, straight: bool) -> Path:
        path = self._poincare.path_to(other._poincare, straight)
        return lambda times: transitions.spectral(path(times))

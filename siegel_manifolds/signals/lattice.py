"""Reflection coefficients of windows, by the normalised lattice.

The forward errors f and the backward errors b start as the whitened window. With
``white(u) = cov(u)^-½ u`` and Hermitian roots, each stage is

    f, b = white(f without its first `lag` samples), white(b without its last)
    Ω    = mean of f bᴴ
    f, b = (I - Ω Ωᴴ)^-½ (f - Ω b),  (I - Ωᴴ Ω)^-½ (b - Ωᴴ f)

Every stage costs the same, and runs on the samples: lagged products would square the
condition number of band-passed data.
"""

from collections.abc import Sequence

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import adjoint, scaled
from siegel_manifolds.signals.covariances import Shrinkage, diagonal, oas_intensity, shrink

_MAX_STEPS = 22
"""Steps of `_inverse_root` that reach eigenvalues down to about 1e-10."""
_LAST_RESIDUAL = 1e-5
"""One more step cubes a residual, and leaves a third of that: from here, rounding."""
_MAX_NOISE = 1e-6
"""Of the signal's power. It is far above rounding, and too weak to move a coefficient."""
_SAFE_SHARE = 1e-8
"""A coefficient that has shrunk by this much is inside the disk, and needs no check."""


def reflection_coefficients(
    windows: Array, covariances: Array, order: int, lags: Sequence[int], shrinkage: Shrinkage
) -> list[Array]:
    """Return the coefficients of centred windows at each lag, shape (n_windows, order, n, n).

    ``covariances`` are theirs, and positive definite. A coefficient that is on the boundary
    of the disk, to rounding, is NaN, and so are those after it.
    """
    white = _whitener(covariances) @ windows
    return [_lattice(white, order, lag, shrinkage) for lag in lags]


@np.errstate(all="ignore")
def _lattice(white: Array, order: int, lag: int, shrinkage: Shrinkage) -> Array:
    count, n, _ = white.shape
    errors = np.concatenate([white[..., lag:], white[..., :-lag]], axis=1)
    spare = np.empty_like(errors)
    # Each stage magnifies what is left of a tone or of a dependent channel, so rounding would
    # fill the later ones. A trace of white noise, magnified with it, keeps their Ω at 0.
    trace = _MAX_NOISE if shrinkage == "auto" else min(shrinkage**2, _MAX_NOISE)
    noise = np.broadcast_to(trace * np.eye(n), (2, count, n, n))
    coefficients = np.empty((count, order, n, n), errors.dtype)
    for k in range(order):
        # A leading axis of length 2 holds what belongs to f, then what belongs to b.
        width, last = errors.shape[-1], k + 1 == order
        joint = _mean_products(errors)
        shares = _shares(joint, width, shrinkage)
        own = shrink(np.stack([joint[:, :n, :n], joint[:, n:, n:]]) + noise, shares)
        whiteners = _inverse_root(own)
        omega = scaled(1 - shares, whiteners[0] @ joint[:, :n, n:] @ whiteners[1])
        coefficients[:, k] = omega
        if last and shares.min() > _SAFE_SHARE:
            break

        omegas = np.stack([omega, adjoint(omega)])
        gains = _inverse_root(np.eye(n) - omegas @ omegas[::-1], least_scale=0.5)
        coefficients[~np.isfinite(gains).all(axis=(0, 2, 3)), k] = np.nan
        if last:
            break
        same, other = gains @ whiteners, -gains @ omegas @ whiteners[::-1]
        noise = same @ noise @ adjoint(same) + other @ noise[::-1] @ adjoint(other)
        errors, previous = spare[..., : width - lag], errors
        np.matmul(np.concatenate([same[0], other[0]], -1), previous[..., lag:], out=errors[:, :n])
        np.matmul(np.concatenate([other[1], same[1]], -1), previous[..., :-lag], out=errors[:, n:])
        spare = previous
    return coefficients


def _mean_products(errors: Array) -> Array:
    """Return the covariance of f and b together."""
    count, rows, width = errors.shape
    if rows > 32:
        return errors @ adjoint(errors) / width
    # NumPy gives a matrix times its own transpose to BLAS's routine for that, which is slow at
    # these sizes. So only the smallest block goes there.
    n, joint = rows // 2, np.empty((count, rows, rows), errors.dtype)
    transposed = adjoint(errors)
    np.matmul(errors[:, :n], transposed, out=joint[:, :n])
    np.matmul(errors[:, n:], transposed[..., n:], out=joint[:, n:, n:])
    joint[:, n:, :n] = adjoint(joint[:, :n, n:])
    return joint / width


def _shares(joint: Array, width: int, shrinkage: Shrinkage) -> Array:
    """Return one stage's shrinkage, from the covariance of f and b together.

    As their 2n rows near the number of samples, chance alone correlates them fully. Any
    shrinkage then rises to ½. From 10 samples a channel up, that floor is below 1e-3.
    """
    if shrinkage == "auto":
        return oas_intensity(joint, width)
    floor = 0.5 * min(1.0, joint.shape[-1] / width) ** 4
    return np.full(len(joint), max(shrinkage, floor) if shrinkage else 0.0)


def _whitener(covariances: Array) -> Array:
    """Return inverse Hermitian roots that whiten to rounding, whatever the channels' units."""
    lower = np.linalg.cholesky(covariances)
    left, _, right = np.linalg.svd(lower)
    return left @ right @ adjoint(np.linalg.inv(adjoint(lower)))


def _inverse_root(matrices: Array, least_scale: float = 0.0) -> Array:
    """Return ``matrices^-½``; NaN where they are singular, beside their size or ``least_scale``.

    The lattice's matrices are small and mostly near I. There the coupled Newton-Schulz
    iteration of third order takes a third of the time of ``eigh``.
    """
    n, flat = matrices.shape[-1], matrices.reshape(*matrices.shape[:-2], -1)
    mean = diagonal(matrices) @ np.full(n, 1 / n)
    largest = mean + np.sqrt(np.abs(np.vecdot(flat, flat).real - n * mean**2))
    # It converges for eigenvalues below 7/3, and fastest for those around 1.
    scales = np.maximum(np.maximum(mean, largest / 2), least_scale)
    inverse = identity = np.eye(n)
    root = product = scaled(1 / scales, matrices)
    for _ in range(_MAX_STEPS):
        residual = identity - product
        step = residual @ (0.875 * identity - 0.375 * product)
        step += identity  # The series of (I - R)^-½, up to R².
        inverse = step if inverse is identity else step @ inverse
        unsettled = np.abs(residual) > _LAST_RESIDUAL
        if not unsettled.any():
            break
        root = root @ step
        product = inverse @ root
    else:
        inverse[unsettled.any(axis=(-2, -1))] = np.nan
    return scaled(scales**-0.5, inverse)

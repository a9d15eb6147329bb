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
from siegel_manifolds.signals.covariances import Shrinkage, oas_intensity, shrink
from siegel_manifolds.signals.roots import inverse_root

_MAX_NOISE = 1e-6
"""Of the signal's power. It is far above rounding, and too weak to move a coefficient."""
_SAFE_SHARE = 1e-8
"""A coefficient that has shrunk by this much is inside the disk, and needs no check."""
_AT_ONCE = 32
"""Fewer windows are mostly the overhead of calls, so their lags run side by side."""


def reflection_coefficients(
    windows: Array, covariances: Array, order: int, lags: Sequence[int], shrinkage: Shrinkage
) -> list[Array]:
    """Return the coefficients of centred windows at each lag, shape (n_windows, order, n, n).

    ``covariances`` are theirs, and positive definite. A coefficient that is on the boundary
    of the disk, to rounding, is NaN, and so are those after it.
    """
    white = _whitener(covariances) @ windows
    together = max(1, min(len(lags), _AT_ONCE // len(white)))
    room = np.empty((2, together, len(white), 2 * white.shape[1], white.shape[2]), white.dtype)
    groups = (lags[k : k + together] for k in range(0, len(lags), together))
    return [each for some in groups for each in _lattice(white, order, some, shrinkage, room)]


@np.errstate(all="ignore")
def _lattice(
    white: Array, order: int, lags: Sequence[int], shrinkage: Shrinkage, room: Array
) -> list[Array]:
    """Run the stages for some lags. The errors of each go to the two halves of ``room`` in turn."""
    n, count = white.shape[1], len(lags) * len(white)
    errors = [
        np.concatenate([white[..., lag:], white[..., :-lag]], axis=1, out=out[..., :-lag])
        for lag, out in zip(lags, room[0], strict=False)
    ]
    # Each stage magnifies what is left of a tone or of a dependent channel, so rounding would
    # fill the later ones. A trace of white noise, magnified with it, keeps their Ω at 0.
    trace = _MAX_NOISE if shrinkage == "auto" else min(shrinkage**2, _MAX_NOISE)
    noise = np.broadcast_to(trace * np.eye(n), (2, count, n, n))
    coefficients = np.empty((count, order, n, n), white.dtype)
    for k in range(order):
        # A leading axis of length 2 holds what belongs to f, then what belongs to b.
        last, joints = k + 1 == order, list(map(_mean_products, errors))
        joint = np.concatenate(joints)
        shares = np.concatenate(
            [
                _shares(each, rows.shape[-1], shrinkage)
                for each, rows in zip(joints, errors, strict=True)
            ]
        )
        own = shrink(np.stack([joint[:, :n, :n], joint[:, n:, n:]]) + noise, shares)
        whiteners = inverse_root(own)
        omega = scaled(1 - shares, whiteners[0] @ joint[:, :n, n:] @ whiteners[1])
        coefficients[:, k] = omega
        if last and shares.min() > _SAFE_SHARE:
            break

        omegas = np.stack([omega, adjoint(omega)])
        gains = inverse_root(np.eye(n) - omegas @ omegas[::-1], least_scale=0.5)
        coefficients[~np.isfinite(gains).all(axis=(0, 2, 3)), k] = np.nan
        if last:
            break
        same, other = gains @ whiteners, -gains @ omegas @ whiteners[::-1]
        noise = same @ noise @ adjoint(same) + other @ noise[::-1] @ adjoint(other)
        forward, backward = (
            np.concatenate(taps, -1).reshape(len(lags), -1, n, 2 * n)
            for taps in ([same[0], other[0]], [other[1], same[1]])
        )
        for j, (lag, previous) in enumerate(zip(lags, errors, strict=True)):
            errors[j] = room[(k + 1) % 2, j, ..., : previous.shape[-1] - lag]
            np.matmul(forward[j], previous[..., lag:], out=errors[j][:, :n])
            np.matmul(backward[j], previous[..., :-lag], out=errors[j][:, n:])
    return np.split(coefficients, len(lags))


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

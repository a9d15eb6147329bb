"""Random matrices at the origin, from which spaces and groups draw their samples."""

from typing import Any

import numpy as np

from siegel_manifolds.inputs import global_generator, require_count, require_number
from siegel_manifolds.linalg.matrices import from_spectrum, transpose

RandomState = int | np.random.Generator | np.random.RandomState | None


def generator(random_state: RandomState) -> Any:
    """Return a source of draws. None means the backend's global one, as in geomstats."""
    if random_state is None:
        return global_generator()
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return random_state
    return np.random.default_rng(require_count(random_state, "random_state", 0))


def sample_shape(n_samples: int, name: str = "n_samples") -> tuple[int, ...]:
    """Return the batch shape of a draw: as in geomstats, one sample has no axis."""
    return () if require_count(n_samples, name, 0) == 1 else (int(n_samples),)


def gaussian(rng: Any, batch: tuple[int, ...], n: int) -> np.ndarray:
    """Draw matrices with standard normal real and imaginary parts."""
    real, imaginary = rng.standard_normal((2, *batch, n, n))
    return real + 1j * imaginary


def haar_unitary(rng: Any, batch: tuple[int, ...], n: int) -> np.ndarray:
    """Draw uniformly from the unitary group."""
    unitary, triangle = np.linalg.qr(gaussian(rng, batch, n))
    return unitary * np.sign(triangle.diagonal(0, -2, -1).real)[..., None, :]


def displacement(
    rng: Any,
    batch: tuple[int, ...],
    n: int,
    bound: float,
    symmetric: bool = True,
    hermitian: bool = False,
) -> np.ndarray:
    """Draw whitened vectors whose largest singular value is uniform up to ``3 * bound``.

    Drawing singular values rather than entries keeps the spread the same at any n.
    """
    require_number(bound, "bound", at_least=0)
    fractions = rng.uniform(size=(*batch, 1, n))
    lengths = fractions / fractions.max(axis=-1, keepdims=True)
    lengths *= 3 * bound * rng.uniform(size=(*batch, 1, 1))
    left = haar_unitary(rng, batch, n)
    if hermitian:
        return from_spectrum(left, lengths[..., 0, :] * rng.choice([-1, 1], (*batch, n)))
    return (left * lengths) @ (transpose(left) if symmetric else haar_unitary(rng, batch, n))

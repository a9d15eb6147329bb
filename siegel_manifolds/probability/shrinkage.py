"""The covariance of a wrapped Gaussian, from weighted vectors that may be fewer than its rows.

It is shrunk toward one variance for each factor of the space, which no choice of axes changes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from siegel_manifolds.inputs import Array, spans

_CANDIDATES = np.append(np.geomspace(1e-9, 0.06, 36), np.linspace(0.08, 1, 47))
"""The shrinkages that are tried. The least is so small that thin directions stay thin."""
_LEAST_SHARE = 1e-12
"""Of the largest variance. A thinner direction could fail a Cholesky factorisation."""


class Covariance(NamedTuple):
    """A covariance by its principal axes, which are few if the samples are."""

    units: Array
    """The deviation of each coordinate's factor. All else is in these units."""
    axes: Array
    """Orthonormal columns."""
    variances: Array
    rest: float
    """The variance across the axes, if they are not a whole basis."""

    def log_density(self, vectors: Array) -> Array:
        """Return that of the normal law with mean zero."""
        dim, rank = self.axes.shape
        squares, across = _squares_on(self.axes, vectors / self.units)
        log_det = np.log(self.variances).sum() + (dim - rank) * math.log(self.rest)
        log_det += 2 * np.log(self.units).sum()
        lengths = squares @ (1 / self.variances) + across / self.rest
        return -(lengths + log_det + dim * math.log(2 * math.pi)) / 2

    def matrix(self) -> Array:
        """Return it in the vectors' own coordinates."""
        root = self.units[:, None] * self.axes * np.sqrt(self.variances - self.rest)
        return root @ root.T + np.diag(self.rest * self.units**2)


def _squares_on(axes: Array, vectors: Array) -> tuple[Array, Array]:
    """Return the squared coordinates along the axes, and the squared lengths across them."""
    dim, rank = axes.shape
    along = vectors @ axes
    if rank == dim:
        return along**2, np.zeros(len(vectors))
    across = vectors - along @ axes.T
    return along**2, np.vecdot(across, across)


def _principal(rows: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of ``rows.T @ rows``, but none beyond its rank."""
    if len(rows) < rows.shape[1]:
        _, deviations, axes = np.linalg.svd(rows, full_matrices=False)
        return deviations**2, axes.T
    variances, axes = np.linalg.eigh(rows.T @ rows)
    return np.maximum(variances, 0), axes


def _best_shrinkage(
    vectors: Array, shares: Array, left_out: Array, variances: Array, axes: Array
) -> float:
    """Return the shrinkage under which each vector is likeliest, when the others are the data.

    Leaving one out changes the covariance by a matrix of rank one, so there is a closed form. The
    others' shares are scaled up as for a typical vector, which is exact if all are equal.
    """
    typical = shares @ left_out
    if typical > 0.5:  # There are hardly two samples.
        return 1.0
    dim, rank = axes.shape
    growths = 1 / (1 - left_out[:, None])  # The mean moves away from the vector that is left out.
    kept = 1 - _CANDIDATES
    spectra = variances[:, None] * kept / (1 - typical) + _CANDIDATES
    losses = np.log(spectra).sum(axis=0) + (dim - rank) * np.log(_CANDIDATES)
    for span in spans(len(vectors), max(dim, len(_CANDIDATES))):
        squares, across = _squares_on(axes, vectors[span])
        lengths = growths[span] * (squares @ (1 / spectra) + across[:, None] / _CANDIDATES)
        lost = left_out[span, None] * kept / (1 - typical) * lengths
        remaining = np.maximum(1 - lost, _LEAST_SHARE)
        losses += shares[span] @ (np.log(remaining) + growths[span] * lengths / remaining)
    return float(_CANDIDATES[losses.argmin()])


def shrunk_covariance(
    vectors: Array,
    shares: Array,
    left_out: Array,
    widths: Sequence[int],
    shrinkage: float | None,
    floor: float,
) -> Covariance:
    """Estimate the covariance about zero. No ``shrinkage`` means the best by cross-validation.

    The ``shares`` add up to 1, and ``left_out`` is that of each vector with all its repeats. The
    factors have these ``widths``, and ``floor`` is the least variance.
    """
    by_factor = np.add.reduceat(shares @ vectors**2, np.cumsum([0, *widths[:-1]])) / widths
    units = np.sqrt(np.repeat(np.maximum(by_factor, floor), widths))
    standard = vectors / units
    variances, axes = _principal(np.sqrt(shares)[:, None] * standard)
    if shrinkage is None:
        shrinkage = _best_shrinkage(standard, shares, left_out, variances, axes)
    rest = max(shrinkage, floor / np.mean(units**2), _LEAST_SHARE * variances.max())
    return Covariance(units, axes, np.maximum((1 - shrinkage) * variances + shrinkage, rest), rest)

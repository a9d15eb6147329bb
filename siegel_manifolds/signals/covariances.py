"""Shrinkage of covariances, free of the channels' units."""

from __future__ import annotations

from typing import Literal

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    Index,
    as_matrices,
    detach,
    entry_scales,
    raise_first,
    read,
    require_finite,
    require_number,
    symmetry_flaw,
    takes_tensors,
)
from siegel_manifolds.linalg.matrices import hermitian_part, scaled, unit_diagonal

Shrinkage = float | Literal["auto"]


def diagonal(matrices: Array) -> Array:
    """Return the real diagonals, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices.real)


def oas_intensity(covariances: Array, n_samples: int) -> Array:
    """Return the Oracle Approximating Shrinkage toward a multiple of the identity.

    It is equation 23 of Chen, Wiesel, Eldar and Hero (arXiv:0907.4698) in scikit-learn's
    form, without the terms in 2 / n.
    """
    n = covariances.shape[-1]
    traces = diagonal(covariances).sum(axis=-1)
    shares = scaled(1 / np.where(traces > 0, traces, 1), covariances).reshape(*traces.shape, -1)
    squares = np.vecdot(shares, shares).real
    return (squares + 1) / np.maximum((n_samples + 1) * (squares - 1 / n), squares + 1)


def intensity(covariances: Array, shrinkage: Shrinkage, target: Array, n_samples: int) -> Array:
    """Return each covariance's shrinkage toward the variances ``target``."""
    if shrinkage != "auto":
        return np.full(covariances.shape[:-2], float(shrinkage))
    deviations = np.sqrt(target)
    return oas_intensity(covariances / deviations / deviations[:, None], n_samples)


def power(covariances: Array, target: Array | float = 1.0) -> Array:
    """Return the mean ratio of each covariance's variances to the target's."""
    return (diagonal(covariances) / target).sum(axis=-1) / covariances.shape[-1]


def shrink(covariances: Array, shares: Array, target: Array | float = 1.0) -> Array:
    """Return ``(1 - share) Σ + share * power(Σ) * diag(target)``, which has the same power."""
    shrunk = scaled(1 - shares, covariances)
    diagonal(shrunk)[...] += (shares * power(covariances, target))[..., None] * target
    return shrunk


def fill_flat(variances: Array) -> Array:
    """Give each variance of 0 the geometric mean of the others in its row.

    A change of any unit then only scales it by a constant, which no affine distance sees.
    """
    live = variances > 0
    logarithms = anp.sum(anp.log(anp.where(live, variances, 1)), axis=-1, keepdims=True)
    mean = anp.exp(logarithms / np.maximum(live.sum(axis=-1, keepdims=True), 1))
    return anp.where(live, variances, mean * np.ones(live.shape))


@takes_tensors
def shrink_covariances(
    covariances: ArrayLike, shrinkage: float = 0.01, *, variances: ArrayLike | None = None
) -> Array:
    r"""Make singular covariances positive definite, whatever the units of their channels.

    With $s$ the shrinkage, each $\Sigma$ becomes $(1 - s) \Sigma + s \, \mathrm{diag}(\Sigma)$.
    Its variances stay and its correlations shrink. Nothing is learnt, so training and test data
    are treated alike.

    Parameters
    ----------
    covariances : array-like of shape (..., n, n)
        Positive semi-definite, and real symmetric or Hermitian.
    shrinkage : float in (0, 1]
        No eigenvalue of the correlations is then below it.
    variances : array-like of shape (n,), optional
        The channels' usual variances, which matter only where a channel is flat: its
        variance becomes ``shrinkage`` times the usual one. The default is the mean over
        ``covariances``; pass that of the training data to treat every batch alike. A
        channel with a usual variance of 0 takes the geometric mean of its matrix's others.

    Returns
    -------
    ndarray of shape (..., n, n)
        Positive-definite matrices. Tensors give a tensor, with its gradient.

    Raises
    ------
    ValueError
        If a matrix is not finite, is not a covariance, or needs more shrinkage.

    References
    ----------
    J. Schäfer and K. Strimmer, "A shrinkage approach to large-scale covariance matrix estimation
    and implications for functional genomics", Statistical Applications in Genetics and Molecular
    Biology 4, 2005.

    Examples
    --------
    >>> shrink_covariances([[1, 10], [10, 100]], 0.1)
    array([[  1.,   9.],
           [  9., 100.]])
    """
    share = require_number(shrinkage, "shrinkage", above=0, at_most=1)
    given = as_matrices(covariances, "covariances", real=None)
    matrices = require_finite(given)
    allowed = given.tolerance * entry_scales(detach(matrices))
    raise_first([symmetry_flaw(detach(matrices), allowed, hermitian=True)], "covariances")
    matrices = hermitian_part(matrices)
    raise_first([_indefinite_flaw(detach(matrices), share, given.tolerance)], "covariances")

    n = matrices.shape[-1]
    own = anp.real(matrices[..., np.arange(n), np.arange(n)])
    rows = own.reshape(-1, n)
    usual = rows.sum(axis=0) / max(len(rows), 1)
    if variances is not None:
        usual = _usual(variances, own)
    flat = own == 0
    target = own + flat * usual
    text = "is zero, and no usual variance is known. Pass the training data's, as variances=."
    raise_first([Flaw(detach(target).max(axis=-1) == 0, lambda index: text)], "covariances")
    filled = own + flat * share * fill_flat(target)
    return (1 - share) * (1 - np.eye(n)) * matrices + filled[..., None] * np.eye(n)


def _usual(variances: ArrayLike, own: Array) -> Array:
    usual = read(variances, "variances").array
    good = usual.shape == own.shape[-1:] and usual.dtype.kind != "c"
    if not good or not np.all((usual >= 0) & (usual < np.inf)):
        raise ValueError(
            f"variances must be {own.shape[-1]} finite real numbers >= 0, one for each "
            f"channel; got {detach(usual)!r}."
        )
    return usual * np.float64(1)


def _indefinite_flaw(matrices: Array, share: float, rounding: float) -> Flaw:
    """Find the matrices with a negative eigenvalue that shrinkage would hide, or leave."""
    own = diagonal(matrices)
    smallest = np.linalg.eigvalsh(unit_diagonal(matrices)[0])[..., 0]
    impossible = np.asarray(((own <= 0) & matrices.any(axis=-1)).any(axis=-1))
    # Covariances that were stored in single precision may have come as doubles.
    allowed = max(rounding, 1e-5) * matrices.shape[-1]

    def explain(index: Index) -> str:
        if impossible[index]:
            return "is not a covariance: a channel has a variance of 0 or less, but is not flat."
        found = f"the smallest eigenvalue of its correlations is {smallest[index]:.3g}."
        if smallest[index] < -allowed:
            return f"is not a covariance: {found}"
        return f"needs more shrinkage: {found} Use shrinkage={-4 * smallest[index]:.1g} or more."

    return Flaw(impossible | (smallest < -min(allowed, share / 2)), explain)

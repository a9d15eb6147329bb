"""The level of a window, which is its mean, and how it joins the covariance."""

from typing import NamedTuple, Self

import numpy as np

from siegel_manifolds.inputs import Array, Flaw
from siegel_manifolds.linalg.matrices import adjoint, hermitian_part
from siegel_manifolds.signals import moments
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import diagonal
from siegel_manifolds.signals.diagnosis import require_finite_moments
from siegel_manifolds.signals.survey import Survey

_LEAST_VARIANCE = 1e-11
"""Beside a squared level, float64 keeps five digits of a variance that is this share of it."""

_LOST_VARIANCE = (
    "has a level so far from the usual one, beside its variance, that float64 cannot hold "
    "both. Use shrinkage=0.001 or more, which makes it a far point."
)


class Levels(NamedTuple):
    """What the training windows say of each channel's level."""

    usual: Array
    """The median, since one spike would carry the mean away, and the digits with it."""
    units: Array
    """The shift of a held channel that counts as one deviation; 0 if it never shifted."""
    held: Array
    """Whether the channel is constant or stepped; see `signals.survey`."""
    tolerances: Array
    """The largest shift of a constant channel that may be rounding."""

    @classmethod
    def learn(cls, windows: WindowSet, survey: Survey | None) -> Self:
        """Measure windows that are known to be finite. Without a survey, no channel is held."""
        dtype = complex if windows.is_complex else float  # A list may mix both.
        [means] = windows.collect(lambda batch: [moments.means(batch.samples).astype(dtype)])
        usual = np.median(means, axis=0)
        if survey is None:
            zeros = np.zeros(len(usual))
            return cls(usual, zeros, zeros.astype(bool), zeros)
        return cls(usual, survey.ranges, survey.held, survey.tolerances)

    def whitened(self, samples: Array, whitening: Array, deviations: Array | float) -> Array:
        """Return how far each window's level is from the usual one, in the whitened channels.

        A held channel has no variance to be whitened by. It is measured in its unit or, if it
        never shifted, by the very change that it shows now. That counts as its entry of
        ``deviations``, which are the usual ones after ``whitening``.
        """
        shifts = moments.means(samples, self.usual)
        if not self.held.any():
            return shifts @ whitening.T
        changes = np.sign(shifts) * (np.abs(shifts) > self.tolerances)
        in_units = np.divide(shifts, self.units, out=changes, where=self.units > 0)
        live = np.where(self.held, 0, shifts) @ whitening.T
        return np.where(self.held, in_units * deviations, live)


def with_levels(batch: Batch, covariances: Array, levels: Array, shrunk: bool) -> Array:
    """Return ``[[Σ + μ μᴴ, μ], [μᴴ, 1]]`` (Calvo and Oller 1990).

    If ``shrunk``, a window whose variances would be lost beside its level gets the least that
    are not, and stays a far point.
    """
    columns = np.concatenate([levels, np.ones((len(levels), 1))], axis=1)[..., None]
    joint = columns @ adjoint(columns)
    require_finite_moments(batch, joint)
    floors = _LEAST_VARIANCE * diagonal(joint)[:, :-1]
    lost = np.vecdot(floors, diagonal(np.linalg.inv(covariances))) > 1
    if not shrunk:
        batch.require([Flaw(lost, lambda index: _LOST_VARIANCE)])
    diagonal(joint)[lost, :-1] += floors[lost]
    joint[:, :-1, :-1] += covariances
    return hermitian_part(joint)

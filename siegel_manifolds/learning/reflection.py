"""From windows of a signal to autoregressive points."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.inputs import Array, ArrayLike, require_count
from siegel_manifolds.learning.common.window_transformer import Channels, WindowTransformer
from siegel_manifolds.linalg.matrices import adjoint, hermitian_part
from siegel_manifolds.signals import moments
from siegel_manifolds.signals.batches import Batch, Windows
from siegel_manifolds.signals.covariances import Shrinkage, diagonal
from siegel_manifolds.signals.diagnosis import overflow_faults, predictable_fault
from siegel_manifolds.signals.lattice import reflection_coefficients


class ReflectionCoefficients(WindowTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each window into its covariance and ``order`` matrix reflection coefficients.

    These are the points of the space "autoregressive". They hold the spectrum of every
    channel, and the delays between channels. Windows are real or complex, and have shape
    (n_windows, n_channels, width) or are a list whose widths differ. Each loses its mean.

    Parameters
    ----------
    order : int
        The number of coefficients. The time taken is linear in it. With 0, a point is the
        covariance alone.
    lag : int
        The samples from one coefficient to the next, so that a point sees ``order * lag``
        samples back. Raise it for a signal sampled far above its highest frequency.
    shrinkage : float in [0, 1] or "auto"
        The covariance shrinks by this share toward the training mean, scaled to the
        window's power, and each coefficient toward 0. Pure tones, flat or dependent
        channels and short windows need some, and with fewer than 10 samples a channel
        the coefficients get more, up to ½. "auto" takes the Oracle Approximating Shrinkage
        of each matrix. With any, a window that is flat in every channel becomes a far point.
    whiten : bool
        Whether to change channels so that the mean covariance of the training windows is
        about I. No channel's unit then matters. Without it, a point describes the channels
        as they came, and a numeric ``shrinkage`` is toward a multiple of I.

    Attributes
    ----------
    whitening_ : ndarray, shape (n_channels, n_channels)
        The matrix applied to the channels; the identity without ``whiten``.
    feature_names_in_ : ndarray of str
        The channels' names, if the windows had any. Later ones must have the same.

    Examples
    --------
    >>> tone = np.cos(np.pi / 3 * np.arange(600))
    >>> points = ReflectionCoefficients(order=2).fit_transform([[tone]])
    >>> points.shape, points.ravel().round(1)
    ((1, 3, 1, 1), array([ 1. ,  0.5, -1. ]))
    """

    def __init__(
        self, order: int = 4, lag: int = 1, shrinkage: Shrinkage = 1e-3, whiten: bool = True
    ) -> None:
        self.order = order
        self.lag = lag
        self.shrinkage = shrinkage
        self.whiten = whiten

    def _read(self, X: ArrayLike) -> Windows:
        order, lag = require_count(self.order, "order", 0), require_count(self.lag, "lag", 1)
        windows = super()._read(X)
        n = windows.n_channels
        # The last stage relates two sets of n errors, which need as many samples to differ.
        unshrunk = (2 * n if order else n) + 1
        highest = (windows.widths.min() - (2 if self.shrinkage else unshrunk)) // lag
        remedy = f", or order={highest}" if highest > 0 else ""
        self._require_width(windows, order * lag + 2, order * lag + unshrunk, remedy)
        return windows

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the whitening from windows."""
        windows = self._read(X)
        self._store(windows, self._learn(windows, self._covariances, robust=True))
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None) -> Array:
        """Learn the whitening and return the points."""
        windows = self._read(X)
        channels = self._learn(windows, self._covariances, robust=True)
        points = self._points(windows, channels)
        self._store(windows, channels)
        return points

    def transform(self, X: ArrayLike) -> Array:
        """Return one point per window, shape (n_windows, order + 1, n_channels, n_channels).

        They are real if these windows and the training ones are.
        """
        return self._points(*self._read_new(X))

    def _covariances(self, batch: Batch, variances: Array | None) -> Array:
        return self._checked(batch, moments.covariances(batch.samples, unbiased=False), variances)

    def _points(self, windows: Windows, channels: Channels) -> Array:
        dtype = complex if windows.is_complex else channels.whitening.dtype
        points = np.empty((len(windows), self.order + 1, *channels.whitening.shape), dtype)

        def fill(batch: Batch) -> None:
            signal, covariances = self._whitened(batch, channels)
            coefficients = reflection_coefficients(
                signal, covariances, self.order, self.lag, self.shrinkage
            )
            points[batch.rows, 0], points[batch.rows, 1:] = covariances, coefficients
            batch.require([predictable_fault(coefficients)])

        list(windows.map(fill))
        return points

    def _whitened(self, batch: Batch, channels: Channels) -> tuple[Array, Array]:
        """Return centred windows in the new channels, and positive-definite covariances."""
        if not self.shrinkage:
            self._covariances(batch, None)  # The cause of a fault is in the user's channels.
        with np.errstate(over="ignore", invalid="ignore"):
            signal = channels.whitening @ moments.centred(batch.samples)
            covariances = signal @ adjoint(signal) / signal.shape[-1]
        if self.shrinkage:  # The training mean is now I, if the channels are whitened.
            variances = None if self.whiten else channels.variances
            covariances = self._checked(batch, covariances, variances)
        else:
            batch.require(overflow_faults(batch, covariances))
        covariances[~diagonal(covariances).any(axis=1)] = self._dropout(channels)
        return signal, hermitian_part(covariances)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the matrices of a point, which are the next step's input features."""
        check_is_fitted(self)
        names = [f"reflection{k + 1}" for k in range(self.order)]
        return np.array(["covariance", *names], object)

"""From windows of a signal to a covariance and reflection coefficients, at one lag or several."""

import abc
import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace, read_lags
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace, SignalSpace
from siegel_manifolds.inputs import Array, ArrayLike, require_count, require_number
from siegel_manifolds.learning.common.window_transformer import (
    Channels,
    WindowTransformer,
    window_text,
)
from siegel_manifolds.linalg.matrices import adjoint, hermitian_part
from siegel_manifolds.signals import moments
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import Shrinkage, diagonal
from siegel_manifolds.signals.diagnosis import predictable_flaw, require_finite_moments
from siegel_manifolds.signals.lattice import reflection_coefficients
from siegel_manifolds.signals.levels import Levels, with_levels
from siegel_manifolds.signals.requirements import require_width

_lattice_text = shared_text(
    shrinkage="""
    shrinkage : float in [0, 1] or "auto"
        The covariance shrinks by this share toward the training mean, scaled to the
        window's power, and each coefficient toward 0. Pure tones, flat or dependent
        channels and short windows need some, and with fewer than 10 samples a channel
        the coefficients get more, up to ½. "auto" takes the Oracle Approximating Shrinkage
        of each matrix. With any, a window that is flat in every channel becomes a far point,
        and a flag or a set point is measured by the size of its steps.
    """,
    whiten="""
    whiten : bool
        Whether to change channels so that the mean covariance of the training windows is
        about I. No channel's unit then matters. Without it, a point describes the channels
        as they came, and a numeric ``shrinkage`` is toward a multiple of I.
    """,
    lattice_references="""
    M. Morf, A. Vieira, D. Lee and T. Kailath, "Recursive multichannel maximum entropy spectral
    estimation", IEEE Transactions on Geoscience Electronics 16, 1978.

    B. Jeuris and R. Vandebril, "The Kähler mean of block-Toeplitz matrices with Toeplitz
    structured blocks", SIAM Journal on Matrix Analysis and Applications 37, 2016.
    """,
)


@functools.lru_cache
def _shared_space(kind: Callable[..., SignalSpace], *sizes: Any) -> SignalSpace:
    """Return a space that no user gets to see. Making one for every window would be slow."""
    return kind(*sizes)


class _LatticeFeatures(WindowTransformer):
    """Whitens each window once, and runs the lattice on it at every lag."""

    order: int
    _levels: tuple[Array, ...] | None = None
    """The fields of `Levels`, if the fit weighed the mean."""

    @abc.abstractmethod
    def _lags(self) -> tuple[int, ...]:
        """Check and return the lags."""

    @abc.abstractmethod
    def _space(self, n: int) -> SignalSpace:
        """Return the space of the points."""

    def _mean_weight(self) -> float:
        return 0.0

    def _depends_on_rate(self) -> bool:
        return self.order != 0

    def _read(self, X: ArrayLike, fitted: Collection[Any] | None = None) -> WindowSet:
        order = require_count(self.order, "order", 0)
        lags = self._lags()
        windows = super()._read(X, fitted)
        look_back = order * max(lags)
        # The last stage relates two sets of n errors, which need as many samples to differ.
        unshrunk = (2 if order else 1) * windows.n_channels + 1
        room = windows.shortest - (2 if self.shrinkage else unshrunk)
        remedy = _shorter_settings(order, lags, room) if room < look_back else ""
        require_width(windows, look_back + 2, look_back + unshrunk, bool(self.shrinkage), remedy)
        return windows

    def _fit(self, windows: WindowSet, with_points: bool) -> Array | None:
        weighs_mean = self._mean_weight() > 0
        channels, survey = self._learn(
            windows, self._covariances, robust=True, with_levels=weighs_mean
        )
        levels = Levels.learn(windows, survey) if weighs_mean else None
        points = self._points(windows, channels, levels) if with_points else None
        self._store(windows, channels)
        self._levels = None if levels is None else tuple(levels)
        return points

    def _fitted_levels(self) -> Levels | None:
        if not self._mean_weight():
            return None
        if self._levels is None:
            raise ValueError(
                "This estimator was fitted with mean_weight=0. Fit again after changing that."
            )
        return Levels(*self._levels)

    def _transform(self, windows: WindowSet, channels: Channels) -> Array:
        return self._points(windows, channels, self._fitted_levels())

    def _empty_points(self, windows: WindowSet) -> Array:
        space = self._space(windows.n_channels)
        return _room(windows, space, self.whitening_, self._fitted_levels())

    def _covariances(self, batch: Batch, channels: Channels) -> Array:
        covariances = moments.covariances(batch.samples, unbiased=False)
        return self._regularised(batch, covariances, channels)

    def _points(self, windows: WindowSet, channels: Channels, levels: Levels | None) -> Array:
        space = self._space(windows.n_channels)
        lags = self._lags()
        order = int(self.order)
        points = _room(windows, space, channels.whitening, levels)
        white_channels = self._after_whitening(channels)

        def fill(batch: Batch) -> None:
            signal, covariances = self._whitened(batch, channels, white_channels)
            coefficients = reflection_coefficients(
                signal, covariances, order, lags, self.shrinkage, white_channels.dither
            )
            if not np.isfinite(coefficients).all():
                batch.require([predictable_flaw(coefficients, order)])
            if levels is not None:
                covariances = self._with_levels(batch, covariances, channels, levels)
            points[batch.rows] = space._stack.join([covariances, *coefficients.swapaxes(0, 1)])

        list(windows.map(fill))
        return points

    def _after_whitening(self, channels: Channels) -> Channels:
        """Describe the whitened channels, whose training mean is I."""
        if not self.whiten:
            return channels
        whitening = channels.whitening
        if channels.dither is None:
            return Channels(whitening, None, None)
        return Channels(whitening, None, whitening @ channels.dither @ adjoint(whitening))

    def _whitened(
        self, batch: Batch, channels: Channels, white_channels: Channels
    ) -> tuple[Array, Array]:
        """Return centred windows in the new channels, and positive-definite covariances."""
        if not self.shrinkage:
            self._covariances(batch, channels)  # The cause of a flaw is in the user's channels.
        with np.errstate(over="ignore", invalid="ignore"):
            signal = channels.whitening @ moments.centred(batch.samples)
            covariances = signal @ adjoint(signal) / signal.shape[-1]
        if self.shrinkage:
            covariances = self._regularised(batch, covariances, white_channels)
        else:
            require_finite_moments(batch, covariances)
        dropouts = ~diagonal(covariances).any(axis=1)
        if dropouts.any():
            covariances[dropouts] = self._dropout(channels)
        return signal, hermitian_part(covariances)

    @np.errstate(over="ignore", invalid="ignore")
    def _with_levels(
        self, batch: Batch, covariances: Array, channels: Channels, levels: Levels
    ) -> Array:
        deviations = 1.0 if self.whiten or channels.variances is None else channels.variances**0.5
        means = levels.whitened(batch.samples, channels.whitening, deviations)
        return with_levels(batch, covariances, self._mean_weight() * means, bool(self.shrinkage))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the matrices of a point, which are the next step's input features.

        Parameters
        ----------
        input_features : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        ndarray of str, shape (n_matrices,)
            The name of the covariance, and then of each coefficient.
        """
        check_is_fitted(self)
        return np.array(self._space(self.n_features_in_)._factor_names(), object)


def _room(windows: WindowSet, space: SignalSpace, whitening: Array, levels: tuple | None) -> Array:
    """Return room for points. They are real if these windows and the training ones are."""
    learnt = [whitening] if levels is None else [whitening, *levels]
    dtype = complex if windows.is_complex else np.result_type(*learnt)
    return np.empty((len(windows), *space.shape), dtype)


def _shorter_settings(order: int, lags: tuple[int, ...], room: int) -> str:
    """Suggest the lags, or the order, with which a point looks at most ``room`` samples back."""
    fitting = tuple(lag for lag in lags if order * lag <= room)
    highest = room // max(lags)
    remedy = f", or lags={fitting}" if fitting else ""
    if highest > 0:
        remedy += f", or order={highest}"
    elif not fitting and room >= min(lags):
        remedy += f", or order={room // min(lags)} with lags={(min(lags),)}"
    return remedy


@window_text
@_lattice_text
class ReflectionCoefficients(_LatticeFeatures):
    r"""Turn each window into its covariance and ``order`` matrix reflection coefficients.

    These are the points of the space "autoregressive". They hold the spectrum of every
    channel, and the delays between channels. Windows are real or complex, and have shape
    (n_windows, n_channels, width) or are a list whose widths differ. Each loses its mean.
    The points have shape (n_windows, order + 1, n_channels, n_channels). They are real if
    these windows and the training ones are.

    The coefficients come from the normalised lattice. The forward errors $f$ and the backward
    errors $b$ start as the whitened window. Each stage delays $b$ by ``lag``, whitens both, and
    sets

    $$\Omega = \mathrm{mean}(f b^H),$$
    $$f, b \leftarrow (I - \Omega \Omega^H)^{-1/2} (f - \Omega b),\;
    (I - \Omega^H \Omega)^{-1/2} (b - \Omega^H f).$$

    Each $\Omega$ has a norm below 1, so it is a point of the Siegel disk without symmetry.

    Parameters
    ----------
    order : int
        The number of coefficients. The time taken is linear in it. With 0, a point is the
        covariance alone.
    lag : int
        The samples from one coefficient to the next, so that a point sees ``order * lag``
        samples back. Raise it for a signal sampled far above its highest frequency.
    %(shrinkage)s
    %(whiten)s

    Attributes
    ----------
    %(window_attributes)s

    References
    ----------
    %(lattice_references)s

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

    def _lags(self) -> tuple[int, ...]:
        return (require_count(self.lag, "lag", 1),)

    def _space(self, n: int) -> SignalSpace:
        return _shared_space(AutoregressiveSpace, n, int(self.order))


@window_text
@_lattice_text
class MultiscaleFeatures(_LatticeFeatures):
    r"""Turn each window into its covariance, level, and reflection coefficients at several lags.

    These are the points of the space "multiscale", laid out as `MultiscaleSpace` says. Short
    lags see fast rhythms, and long lags slow ones. It takes the windows that
    `ReflectionCoefficients` takes, and with one lag and no mean gives the same distances.

    Let $\mu$ be the window's mean less the usual one, whitened and times ``mean_weight``.
    With a weight, it joins the covariance $\Sigma$ in the positive-definite matrix

    $$\begin{pmatrix} \Sigma + \mu \mu^H & \mu \\ \mu^H & 1 \end{pmatrix}.$$

    Parameters
    ----------
    order : int
        The number of coefficients at each lag.
    lags : sequence of int
        For each, the samples from one coefficient to the next. A point sees
        ``order * max(lags)`` samples back, and a window needs 2 more than that.
    mean_weight : float
        What a window's mean counts for. At 0 it is dropped, as suits EEG and EMG, whose offsets
        drift. At 1, a small shift by a share of the window's deviation is √2 times that share
        long. Weigh it for motion and process sensors. No channel's offset matters either way.
    %(shrinkage)s
    %(whiten)s

    Attributes
    ----------
    %(window_attributes)s

    References
    ----------
    %(lattice_references)s

    M. Calvo and J. Oller, "A distance between multivariate normal distributions based in an
    embedding into the Siegel group", Journal of Multivariate Analysis 35, 1990.

    Examples
    --------
    >>> slow = np.cos(np.pi / 24 * np.arange(4800))
    >>> points = MultiscaleFeatures(order=1, lags=(1, 8, 24)).fit_transform([[slow]])
    >>> points[0, 1:, 0, 0].round(1)
    array([ 1. ,  0.5, -1. ])
    """

    def __init__(
        self,
        order: int = 3,
        lags: Sequence[int] = (1, 2, 4, 8),
        mean_weight: float = 0.0,
        shrinkage: Shrinkage = 1e-3,
        whiten: bool = True,
    ) -> None:
        self.order = order
        self.lags = lags
        self.mean_weight = mean_weight
        self.shrinkage = shrinkage
        self.whiten = whiten

    def _lags(self) -> tuple[int, ...]:
        return read_lags(self.lags)

    def _mean_weight(self) -> float:
        return require_number(self.mean_weight, "mean_weight", at_least=0)

    def _space(self, n: int) -> SignalSpace:
        level = self._mean_weight() > 0
        return _shared_space(MultiscaleSpace, n, int(self.order), self._lags(), level)

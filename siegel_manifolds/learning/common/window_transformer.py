"""What the transformers from windows to points share."""

from __future__ import annotations

import abc
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Self, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.data.dask_blocks import is_dask
from siegel_manifolds.inputs import Array, ArrayLike, Input, read, require_flag, require_number
from siegel_manifolds.inputs.arrays import is_instance
from siegel_manifolds.inputs.feature_names import check_feature_names, store_feature_names
from siegel_manifolds.kernels.runtime.policy import Work, job
from siegel_manifolds.learning.common.base import PointTransformer
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import LazyMethods, maps_over_dask
from siegel_manifolds.learning.common.pickling import Estimator
from siegel_manifolds.linalg.matrices import hermitian_power, unit_diagonal
from siegel_manifolds.recordings import Rate
from siegel_manifolds.recordings.trials import read_windows
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import Shrinkage, diagonal, intensity, shrink
from siegel_manifolds.signals.diagnosis import overflow_flaws, singular_flaw
from siegel_manifolds.signals.requirements import refuse_matrices, require_rate
from siegel_manifolds.signals.survey import Survey, survey_channels

DROPOUT_POWER = 1e-10
"""The power given to a window that is flat in every channel, over that of the training mean."""

SILENT_POWER = 1e-3
"""Below this share of the training mean's power, a window is an outlier wherever it lands."""

window_text = shared_text(
    windows="""
    X : Windows or array-like of shape (n_windows, n_channels, width)
        Windows of a signal. A list may hold windows of unequal widths. MNE's ``Epochs``,
        a ``DataArray`` and a Dask array serve too.
    """,
    points="""
    ndarray of shape (n_windows, *point_shape)
        One point for each window, as the class describes it. For a Dask array, a lazy one.
    """,
    window_attributes="""
    whitening_ : ndarray of shape (n_channels, n_channels)
        The matrix applied to the channels; the identity without ``whiten``.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of str
        The channels' names, if the windows had any. Later ones must have the same.
    """,
)


class Channels(NamedTuple):
    """What a fit learns."""

    whitening: Array
    variances: Array | None
    """The usual variances, all positive. None if they are not known."""
    dither: Array | None
    """The covariance added to every window, if a channel is stepped; see `signals.survey`."""


@estimator_text
@window_text
class WindowTransformer(PointTransformer, LazyMethods, Estimator, abc.ABC):
    """A transformer with ``shrinkage`` and ``whiten``. A failed fit leaves an earlier one whole."""

    shrinkage: Shrinkage
    whiten: bool
    whitening_: Array
    n_features_in_: int
    _variances: Array | None
    _dither: Array | None
    _rate: tuple[Any, ...] | None = None
    """The fields of the training windows' `Rate`, if they stated one."""

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the whitening, and what else is usual of each channel.

        Parameters
        ----------
        %(windows)s
        %(y_ignored)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a window is not finite, is too short, or has a singular covariance and there is no
            shrinkage. The message names the window, the cause and a remedy.
        """
        self._fit(self._read(_lazy_stack(X) if is_dask(X) else X), with_points=False)
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None) -> Array:
        """Do `fit`, then `transform`.

        Parameters
        ----------
        %(windows)s
        %(y_ignored)s

        Returns
        -------
        %(points)s

        Raises
        ------
        ValueError
            If a window is not finite, is too short, or has a singular covariance and there is no
            shrinkage. The message names the window, the cause and a remedy.
        """
        if is_dask(X):
            return self.fit(X).transform(X)
        return self._fit(self._read(X), with_points=True)

    @maps_over_dask
    def transform(self, X: ArrayLike) -> Array:
        """Turn each window into a point, by itself.

        Parameters
        ----------
        %(windows)s

        Returns
        -------
        %(points)s

        Raises
        ------
        ValueError
            If a window is not finite, is too short, or has a singular covariance and there is no
            shrinkage. The message names the window, the cause and a remedy.
        ValueError
            If the channels, their names or the sampling rate are not those of the fit.
        NotFittedError
            If the estimator has not been fitted.
        """
        windows = self._read_new(X)
        return self._transform(windows, Channels(self.whitening_, self._variances, self._dither))

    @abc.abstractmethod
    def _fit(self, windows: WindowSet, with_points: bool) -> Any:
        """Learn from the windows, and return their points if asked."""

    @abc.abstractmethod
    def _transform(self, windows: WindowSet, channels: Channels) -> Array:
        """Return the points of new windows."""

    @abc.abstractmethod
    def _empty_points(self, windows: WindowSet) -> Array:
        """Return room for the points of new windows."""

    @abc.abstractmethod
    def _depends_on_rate(self) -> bool:
        """Tell whether the same signal, sampled at another rate, has other points."""

    def _read(self, X: ArrayLike, fitted: Collection[Any] | None = None) -> WindowSet:
        """Check the parameters, and all about the windows that needs no arithmetic.

        After a fit, ``fitted`` holds the names of its channels.
        """
        if not isinstance(self.shrinkage, str):
            require_number(self.shrinkage, "shrinkage", at_least=0, at_most=1)
        elif self.shrinkage != "auto":
            raise ValueError(
                f"shrinkage must be 'auto' or a number from 0 to 1; got {self.shrinkage!r}."
            )
        require_flag(self.whiten, "whiten")
        depends_on_rate = self._depends_on_rate()
        windows = WindowSet(X, fitted, order_matters=depends_on_rate)
        refuse_matrices(windows, type(self).__name__)
        if windows.rates and depends_on_rate:
            surest = windows.surest
            require_rate(windows, windows.rates[surest], f"{surest} is", "Give all one rate")
        return windows

    def _read_new(self, X: ArrayLike) -> WindowSet:
        if not hasattr(self, "whitening_"):  # scikit-learn's check is slow beside one window.
            check_is_fitted(self)
        windows = self._read(X, getattr(self, "feature_names_in_", ()))
        check_feature_names(self, windows.given)
        name = type(self).__name__
        if windows.n_channels != self.n_features_in_:
            raise ValueError(
                f"X has {windows.n_channels} channels, but {name} was fitted on "
                f"{self.n_features_in_}. Pass the same channels, in shape (n_windows, "
                "n_channels, width)."
            )
        if self._rate and self._depends_on_rate():
            remedy = "Fit again, or resample X"
            require_rate(windows, Rate(*self._rate), f"{name} was fitted", remedy)
        return windows

    def _read_lazily(self, X: Any) -> Input:
        return _lazy_stack(X)

    def _preview(self, method: Callable[..., Array], samples: Input, *labels: Array) -> Array:
        """Make every check that needs no values on a blank window."""
        blank = np.zeros((1, *samples.array.shape[1:]), samples.array.dtype)
        return self._empty_points(self._read_new(samples._replace(array=blank, lazy=False)))

    def _regularised(self, batch: Batch, covariances: Array, channels: Channels) -> Array:
        """Return dithered and shrunk covariances, each positive definite or, for a dropout, 0."""
        if self.shrinkage:
            _, n, width = batch.samples.shape
            target = np.ones(n)
            if channels.variances is not None and (self.whiten or self.shrinkage == "auto"):
                target = channels.variances
            with np.errstate(over="ignore", invalid="ignore"):
                if channels.dither is not None:
                    covariances = covariances + channels.dither
                shares = intensity(covariances, self.shrinkage, target, width)
                covariances = shrink(covariances, shares, target)
        flaws = overflow_flaws(batch, covariances)
        batch.require([*flaws, singular_flaw(batch, covariances, bool(self.shrinkage))])
        return covariances

    def _learn(
        self,
        windows: WindowSet,
        covariances: Callable[[Batch, Channels], Array],
        robust: bool = False,
        with_levels: bool = False,
    ) -> tuple[Channels, Survey | None]:
        """Find the mean of the regularised covariances; if ``robust``, spikes count for less.

        Without shrinkage there is no survey, since a flat channel is then refused.
        """
        channels = Channels(np.eye(windows.n_channels), None, None)
        weights = np.full(len(windows), 1 / len(windows))
        survey = None

        def weighted_sum(batch: Batch) -> Array:
            return np.tensordot(weights[batch.rows], covariances(batch, channels), 1)

        with job(Work(len(windows), windows.n_channels)):
            if self.shrinkage:
                survey = survey_channels(windows, with_levels)
                dither = np.diag(survey.dither) if survey.dither.any() else None
                channels = channels._replace(variances=survey.variances, dither=dither)
                if robust:
                    weights = survey.weights
            mean = np.asarray(sum(windows.map(weighted_sum)))
            if survey is None:
                channels = channels._replace(variances=diagonal(mean).copy())
            if self.whiten:
                # Going through correlations makes the result free of each channel's unit.
                correlation, deviations = unit_diagonal(mean)
                whitening = hermitian_power(correlation, -0.5) / deviations
                channels = channels._replace(whitening=whitening)
        return channels, survey

    def _dropout(self, channels: Channels, least: float = 0.0) -> Array:
        """Return the covariance that stands for a window which is flat in every channel."""
        if self.whiten:
            return max(DROPOUT_POWER, least) * np.eye(len(channels.whitening))
        if channels.variances is None:
            raise ValueError(
                "X has a window that is flat in every channel, and this fit does not know the "
                "usual variances. Drop the window, or fit again."
            )
        if (least > SILENT_POWER * channels.variances).all():
            raise ValueError(
                "X has a window that is flat or nearly silent, and in these units the disk has no "
                "point far enough below the usual windows. Use whiten=True."
            )
        return np.diag(np.maximum(DROPOUT_POWER * channels.variances, least))

    def _store(self, windows: WindowSet, channels: Channels) -> None:
        self.whitening_ = channels.whitening
        self._variances = channels.variances
        self._dither = channels.dither
        self.n_features_in_ = windows.n_channels
        self._rate = None
        if windows.rates:  # A plain tuple ties no pickle to a private class.
            self._rate = windows.rates[windows.surest][:]
        store_feature_names(self, windows.given)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def _lazy_stack(X: Any) -> Input:
    """Read a Dask array of windows, with time as its last axis."""
    if X.dtype == object:
        raise TypeError("X is a Dask array of objects. If they are numbers, pass X.astype(float).")
    # Reading joins the blocks of every axis but the first, which may not be that of the windows.
    as_chunked = X.data if is_instance(X, "xarray", "DataArray") else X
    given = read(X, "X", lazy=True)._replace(array=as_chunked)
    [(stack, _)] = read_windows(given, "X", fitted=(), order_matters=False)
    return stack._replace(array=cast(Any, stack.array).rechunk({1: -1, 2: -1}))

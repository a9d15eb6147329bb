"""From windows of a signal to points of a Siegel model."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.geometry.charts import CHARTS
from siegel_manifolds.geometry.maps import convert_input
from siegel_manifolds.inputs import (
    ArrayLike,
    Fault,
    Index,
    as_matrices,
    finite_fault,
    first_index,
    raise_first,
    require_choice,
    require_flag,
    require_number,
    spans,
)
from siegel_manifolds.linalg.matrices import (
    hermitian_power,
    scaled,
    symmetric_part,
    transpose,
    unit_diagonal,
)
from siegel_manifolds.signals.windows import as_real_signal

_SINGULAR_CORRELATION = 1e-10
"""Single precision leaves eigenvalues nearly this large in dependent channels."""


class SiegelFeatures(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each window into ``scale * S + iΣ``: its covariance Σ, and its dynamics S.

    Windows have shape (n_windows, n_channels, width), as `sliding_windows` returns
    them. Each is used alone, so cross-validation may shuffle those that do not overlap.

    Parameters
    ----------
    model : {"upper", "poincare", "klein", "spd"}
        The model of the points returned; "spd" returns Σ alone.
    real_part : {"derivative", "lag"}
        S is half the covariance of the window's late half minus that of its early
        half, or the symmetrised lag-1 autocovariance.
    scale : float
        The weight of S. With 0, Riemannian distances are the SPD affine ones.
    shrinkage : float in [0, 1]
        Σ becomes ``(1 - shrinkage) Σ + shrinkage * mean(diag(Σ)) I``. Flat or dependent
        channels need some, and so do windows shorter than the channel count.
    whiten : bool
        Whether to change channels so that the mean Σ of the training windows is I. No
        invariant distance changes. The disks need it, to keep points off their boundary.

    Attributes
    ----------
    whitening_ : ndarray, shape (n_channels, n_channels)
        The matrix applied to the channels; the identity without ``whiten``.

    Examples
    --------
    >>> windows = np.random.default_rng(0).normal(size=(20, 3, 50))
    >>> points = SiegelFeatures().fit_transform(windows)
    >>> points.shape, np.allclose(points.imag.mean(axis=0), np.eye(3))
    ((20, 3, 3), True)
    """

    whitening_: np.ndarray
    n_features_in_: int

    def __init__(
        self,
        model: Literal["upper", "poincare", "klein", "spd"] = "upper",
        real_part: Literal["derivative", "lag"] = "derivative",
        scale: float = 1.0,
        shrinkage: float = 0.0,
        whiten: bool = True,
    ) -> None:
        self.model = model
        self.real_part = real_part
        self.scale = scale
        self.shrinkage = shrinkage
        self.whiten = whiten

    def _read(self, X: ArrayLike) -> np.ndarray:
        require_choice(self.model, "model", (*CHARTS, "spd"))
        require_choice(self.real_part, "real_part", tuple(_DYNAMICS))
        require_number(self.scale, "scale")
        require_number(self.shrinkage, "shrinkage", at_least=0, at_most=1)
        require_flag(self.whiten, "whiten")
        windows = as_real_signal(X, "X")
        if 0 in windows.shape[:1]:
            raise ValueError(f"X has no samples: its shape is {windows.shape}. Pass a window.")
        shortest = 4 if self.model != "spd" and self.real_part == "derivative" else 2
        if windows.ndim != 3 or not windows.size or windows.shape[2] < shortest:
            raise ValueError(
                f"X must have shape (n_windows, n_channels, width) with width >= {shortest}, "
                f"but has shape {windows.shape}. Cut a signal with sliding_windows; or, if the "
                "last two axes are swapped, pass X.swapaxes(1, 2)."
            )
        _, n_channels, width = windows.shape
        if width <= n_channels and not self.shrinkage:
            raise ValueError(
                f"X has windows of {width} samples, too short for the covariance of its "
                f"{n_channels} channels. Use wider windows or shrinkage=0.01; or, if its last "
                "two axes are swapped, pass X.swapaxes(1, 2)."
            )
        return windows

    def _covariances(self, windows: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield chunks of centred windows, with their checked covariances."""
        identity = np.eye(windows.shape[1])
        for span in spans(len(windows), max(windows[0].size, identity.size)):
            chunk = np.asarray(windows[span], float, order="C")
            finite = finite_fault(chunk)
            centred = _centre(np.where(finite.failed[:, None, None], 0, chunk))
            with np.errstate(over="ignore", invalid="ignore"):
                covariance = _covariance(centred)
            overflow = Fault(
                finite_fault(covariance).failed,
                lambda index: "is too large for float64 to hold its covariance. Rescale it.",
            )
            covariance[overflow.failed] = 0
            target = scaled(covariance.diagonal(0, 1, 2).mean(axis=1), identity)
            covariance = (1 - self.shrinkage) * covariance + self.shrinkage * target
            raise_first([finite, overflow, _singular_fault(covariance)], "X", span.start)
            yield span, centred, covariance

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the whitening from windows."""
        windows = self._read(X)
        total = sum(covariance.sum(axis=0) for *_, covariance in self._covariances(windows))
        whitening = np.eye(windows.shape[1])
        if self.whiten:
            # Going through correlations makes the result free of each channel's unit.
            correlation, deviations = unit_diagonal(np.divide(total, len(windows)))
            whitening = hermitian_power(correlation, -0.5) / deviations
        self.__dict__.update(whitening_=whitening, n_features_in_=len(whitening))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return one point per window, shape (n_windows, n_channels, n_channels)."""
        check_is_fitted(self)
        windows, n = self._read(X), self.n_features_in_
        if windows.shape[1] != n:
            raise ValueError(
                f"X has {windows.shape[1]} channels, but SiegelFeatures was fitted on {n}. "
                "Pass the same channels, in shape (n_windows, n_channels, width)."
            )
        points = np.empty((len(windows), n, n), float if self.model == "spd" else complex)
        for span, centred, covariance in self._covariances(windows):
            point = covariance
            if self.model != "spd":
                point = self.scale * _DYNAMICS[self.real_part](centred) + 1j * covariance
            points[span] = symmetric_part(self.whitening_ @ point @ self.whitening_.T)
        if self.model in ("upper", "spd"):
            return points
        return convert_input(as_matrices(points, "X"), "upper", self.model, "spectral")

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the rows of a point, which are the next step's input features."""
        check_is_fitted(self)
        return np.array([f"row{k}" for k in range(self.n_features_in_)], object)

    def set_output(self, *, transform: Any = None) -> Self:
        """Keep returning arrays: points fit no table, but a pipeline's later steps may."""
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.transformer_tags.preserves_dtype = []
        return tags


def _centre(windows: np.ndarray) -> np.ndarray:
    # Taking off the first sample makes a flat channel exactly zero.
    shifted = windows - windows[..., :1]
    return shifted - shifted.mean(axis=-1, keepdims=True)


def _covariance(centred: np.ndarray) -> np.ndarray:
    return centred @ transpose(centred) / (centred.shape[-1] - 1)


def _derivative(centred: np.ndarray) -> np.ndarray:
    half = centred.shape[-1] // 2
    early, late = _centre(centred[..., :half]), _centre(centred[..., -half:])
    return 0.5 * (_covariance(late) - _covariance(early))


def _lag(centred: np.ndarray) -> np.ndarray:
    return symmetric_part(centred[..., 1:] @ transpose(centred[..., :-1])) / (centred.shape[-1] - 1)


_DYNAMICS = {"derivative": _derivative, "lag": _lag}


def _singular_fault(covariance: np.ndarray) -> Fault:
    correlation, _ = unit_diagonal(covariance)
    smallest = np.linalg.eigvalsh(correlation)[:, 0]

    def explain(index: Index) -> str:
        variances = covariance[index].diagonal()
        if not variances.any():
            return "is flat in every channel, so it has no covariance. Drop this window."
        pairs = np.abs(np.triu(correlation[index], 1)) > 1 - 2 * _SINGULAR_CORRELATION
        if not variances.all():
            cause = f"channel {variances.argmin()} is flat"
        elif pairs.any():
            cause = "channels {} and {} are duplicated".format(*first_index(pairs))
        elif (
            abs(covariance[index].sum()) < len(variances) * _SINGULAR_CORRELATION * variances.sum()
        ):
            cause = "the channels sum to zero, as in average-referenced data"
        else:
            cause = "the channels are linearly dependent"
        return (
            f"has a singular covariance: {cause} (smallest eigenvalue of the correlations: "
            f"{smallest[index]:.2g}). Use shrinkage=0.01 or more, or drop a channel."
        )

    return Fault(smallest < _SINGULAR_CORRELATION, explain)

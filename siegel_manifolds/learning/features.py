"""From windows of a signal to points of a Siegel model."""

import contextlib
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.charts import CHARTS, SPDChart
from siegel_manifolds.geometry.maps import convert_input
from siegel_manifolds.geometry.protocols import Space, is_equipped
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    Input,
    finite_flaw,
    raise_first,
    require_choice,
    require_number,
    spans,
)
from siegel_manifolds.learning import registry
from siegel_manifolds.learning.common.window_transformer import (
    SILENT_POWER,
    Channels,
    WindowTransformer,
    window_text,
)
from siegel_manifolds.linalg.matrices import symmetric_part
from siegel_manifolds.signals import moments
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import Shrinkage, power
from siegel_manifolds.signals.diagnosis import too_large
from siegel_manifolds.signals.requirements import require_width

_QUIETEST = {"poincare": 1e-12, "klein": 1e-6}
"""The least multiple of I that each disk holds with digits to spare."""


@window_text
class SiegelFeatures(WindowTransformer):
    r"""Turn each window into a Siegel point, made of its covariance and its dynamics.

    With $\Sigma$ the covariance and $S$ the dynamics, the point of the upper space is

    $$Z = \mathrm{scale} \cdot S + i \Sigma.$$

    The paper takes $S = d\Sigma/dt$ between two windows. Here each window is used alone, so
    cross-validation may shuffle those that do not overlap. Windows are real, and the points have
    shape (n_windows, n_channels, n_channels).

    Parameters
    ----------
    model : {"upper", "poincare", "klein", "spd"}, or the next step's ``space``
        The model of the points returned; "spd" returns Σ alone. A space, by name or
        equipped, stands for the model that it takes.
    real_part : {"derivative", "lag"}
        S is half the covariance of the window's late half minus that of its early
        half, or the symmetrised lag-1 autocovariance.
    scale : float
        The weight of S. With 0, Riemannian distances are the SPD affine ones.
    shrinkage : float in [0, 1] or "auto"
        Σ becomes ``(1 - shrinkage) Σ + shrinkage * mean(diag(Σ) / D) diag(D)``, where D are
        the training variances. "auto" takes each window's Oracle Approximating Shrinkage.
        With a number and ``whiten=False``, D is 1, and the channels' units matter. Flat or
        dependent channels need some, and so do windows shorter than the channel count. With
        it, a flag or a set point is measured by the size of its steps, and a window that is flat
        in every channel becomes a far point. So does, with or without it, a window too nearly
        silent for a disk to hold.
    whiten : bool
        Whether to change channels so that the mean Σ of the training windows is I. No
        invariant distance changes. The disks need it, to keep points off their boundary.

    Attributes
    ----------
    %(window_attributes)s

    References
    ----------
    F. Nielsen, "The Siegel-Klein disk: Hilbert geometry of the Siegel disk domain",
    Entropy 22, 2020, doi:10.3390/e22091019, where it motivates the smallest enclosing ball.

    Y. Chen, A. Wiesel, Y. Eldar and A. Hero, "Shrinkage algorithms for MMSE covariance
    estimation", IEEE Transactions on Signal Processing 58, 2010.

    Examples
    --------
    >>> windows = np.random.default_rng(0).normal(size=(20, 3, 50))
    >>> points = SiegelFeatures().fit_transform(windows)
    >>> points.shape, np.allclose(points.imag.mean(axis=0), np.eye(3))
    ((20, 3, 3), True)
    """

    _space_parameter = "model"

    def __init__(
        self,
        model: str | Space = "upper",
        real_part: moments.Dynamics = "derivative",
        scale: float = 1.0,
        shrinkage: Shrinkage = 0.0,
        whiten: bool = True,
    ) -> None:
        self.model = model
        self.real_part = real_part
        self.scale = scale
        self.shrinkage = shrinkage
        self.whiten = whiten

    def _read(self, X: ArrayLike, fitted: Collection[Any] | None = None) -> WindowSet:
        require_choice(self.real_part, "real_part", ("derivative", "lag"))
        require_number(self.scale, "scale")
        windows = super()._read(X, fitted)
        if windows.is_complex:
            raise TypeError(
                "X must be real, but is complex. Use ReflectionCoefficients, or give the real "
                "and the imaginary part of each channel as two channels."
            )
        return windows

    def _depends_on_rate(self) -> bool:
        return self.scale != 0 and _model_of(self.model, None, self._registered_metrics) != "spd"

    def _model(self, windows: WindowSet) -> str:
        """Return the model of the points, once the windows are wide enough for it."""
        model = _model_of(self.model, windows.n_channels, self._registered_metrics)
        least = 4 if model != "spd" and self.real_part == "derivative" else 2
        require_width(windows, least, max(least, windows.n_channels + 1), bool(self.shrinkage))
        return model

    def _fit(self, windows: WindowSet, with_points: bool) -> Array | None:
        """Form each covariance once, for both the whitening and the points."""
        model = self._model(windows)
        points = _room(windows, model) if with_points else None
        channels, _ = self._learn(windows, partial(self._measure, model, points))
        if points is not None:
            points = self._finish(points, model, channels, 0)
        self._store(windows, channels)
        return points

    def _transform(self, windows: WindowSet, channels: Channels) -> Array:
        model = self._model(windows)
        points = _room(windows, model)
        for _ in windows.map(partial(self._measure, model, points, channels=channels)):
            pass  # The covariances are dropped as they come.
        return self._finish(points, model, channels, windows.given.offset)

    def _empty_points(self, windows: WindowSet) -> Array:
        return _room(windows, self._model(windows))

    def _measure(self, model: str, out: Array | None, batch: Batch, channels: Channels) -> Array:
        """Return a batch's regularised covariances, and write its unwhitened points to ``out``."""
        if model == "spd":
            covariances = self._regularised(batch, moments.covariances(batch.samples), channels)
            if out is not None:
                out[batch.rows] = covariances
            return covariances
        covariances, dynamics = moments.covariances_and_dynamics(batch.samples, self.real_part)
        covariances = self._regularised(batch, covariances, channels)
        if out is not None:
            out.real[batch.rows] = self.scale * dynamics
            out.imag[batch.rows] = covariances
        return covariances

    def _finish(self, points: Array, model: str, channels: Channels, offset: int) -> Array:
        """Whiten the points in place, give dropouts theirs, and carry all to the model.

        Errors number the first point as ``offset``.
        """
        parts = [points] if model == "spd" else [points.real, points.imag]
        covariances = parts[-1]
        dropouts = covariances[:, 0, 0] == 0
        _whiten_in_place(parts, channels.whitening, offset)
        if dropouts.any():
            covariances[dropouts] = self._dropout(channels, _QUIETEST.get(model, 0.0))
        if model in ("upper", "spd"):
            return points
        with contextlib.suppress(ValueError):
            return _to_disk(points, model)
        usual = 1.0 if self.whiten else channels.variances
        for row in _beyond_the_disk(points, model, range(len(points))):
            if usual is None or power(covariances[row], usual) > SILENT_POWER:
                cause = self._explain_boundary(covariances[row], model)
                raise ValueError(f"X[{offset + row}] {cause}")
            points[row] = 1j * self._dropout(channels, _QUIETEST[model])
        return _to_disk(points, model)

    def _explain_boundary(self, covariance: Array, model: str) -> str:
        """Say why the disk cannot hold a point, and what would bring it inside."""
        text = f"lands on the boundary of the {model!r} disk, to float64's rounding"
        upper = "model='upper' with an estimator on that space, which reaches much farther."
        own_power = power(covariance)
        if 1e3 * _QUIETEST[model] < own_power < 1e-3 / _QUIETEST[model]:
            return (
                f"{text}: its covariance is nearly singular, as band-passed data often are. Use "
                f"shrinkage=0.01 or more, or {upper}"
            )
        if self.whiten:
            return f"{text}: its power is {own_power:.2g} times the training mean's. Use {upper}"
        return f"{text}: its mean variance is {own_power:.2g}. Use whiten=True, or {upper}"

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the rows of a point, which are the next step's input features.

        Parameters
        ----------
        input_features : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        ndarray of str, shape (n_channels,)
            The names "row0", "row1", and so on.
        """
        check_is_fitted(self)
        return np.array([f"row{k}" for k in range(self.n_features_in_)], object)


def _room(windows: WindowSet, model: str) -> Array:
    n = windows.n_channels
    return np.empty((len(windows), n, n), float if model == "spd" else complex)


def _whiten_in_place(stacks: list[Array], whitening: Array, offset: int) -> None:
    if np.array_equal(whitening, np.eye(len(whitening))):
        return
    transposed = whitening.T.copy()  # Products of small matrices are faster in C order.

    def whiten(span: slice) -> None:
        for stack in stacks:
            matrices = np.ascontiguousarray(stack[span])
            with np.errstate(over="ignore", invalid="ignore"):
                matrices = symmetric_part(whitening @ matrices @ transposed)
            stack[span] = matrices
            overflow = Flaw(finite_flaw(matrices).failed, too_large)
            raise_first([overflow], "X", offset + span.start)

    list(map_in_threads(whiten, spans(len(stacks[0]), 8 * whitening.size)))


def _to_disk(points: Array, model: str) -> Array:
    return convert_input(Input(points, "X"), "upper", model, "spectral")


def _beyond_the_disk(points: Array, model: str, rows: range) -> Iterator[int]:
    """Yield the rows whose points the disk cannot hold, by bisection."""
    with contextlib.suppress(ValueError):
        _to_disk(points[rows.start : rows.stop], model)
        return
    half = len(rows) // 2
    if half:
        yield from _beyond_the_disk(points, model, rows[:half])
        yield from _beyond_the_disk(points, model, rows[half:])
    else:
        yield rows.start


def _model_of(space: str | Space, n: int | None, carried: registry.Carried) -> str:
    """Return the model whose points a space takes, for ``n`` channels or any number."""
    given = space
    if isinstance(space, str):
        if space in (*CHARTS, "spd"):
            return space
        if space == "frobenius":  # It takes any matrices.
            return "upper"
        with contextlib.suppress(ValueError):
            space = registry.named_space(space, 2 if n is None else n, carried)
    points = describe(space).point_format if is_equipped(space) else None
    if points is not None and points.chart is not None:
        if n and points.shape != (n, n):
            raise ValueError(
                f"model must be a space of {n} x {n} matrices, as X has {n} channels; its "
                f"points have shape {points.shape}."
            )
        models = {chart: name for name, chart in CHARTS.items()} | {SPDChart: "spd"}
        return next(models[kind] for kind in type(points.chart).__mro__ if kind in models)
    raise ValueError(
        "model must be 'upper', 'poincare', 'klein' or 'spd', or an estimator's space that takes "
        f"such points, like 'kobayashi' or 'spd-affine'; got {given!r}. The points of "
        "'autoregressive' come from ReflectionCoefficients."
    )

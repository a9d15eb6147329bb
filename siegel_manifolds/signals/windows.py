"""From multichannel signals to windows, and from covariances to Siegel points."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from siegel_manifolds.geometry.charts import SPDChart
from siegel_manifolds.inputs import (
    ArrayLike,
    as_matrices,
    finite_fault,
    raise_first,
    require_count,
    require_number,
)
from siegel_manifolds.inputs.recordings import clock_of, read_signal


def sliding_windows(
    signal: ArrayLike,
    width: int,
    step: int | None = None,
    *,
    channels: Sequence[Hashable] | None = None,
) -> np.ndarray:
    """Cut a signal into windows, in the layout of MNE and pyRiemann.

    Parameters
    ----------
    signal : array-like, data frame or MNE Raw, shape (n_times, n_channels)
        Real or complex. Where labels say that the channels come first, they are followed.
    width : int
        The samples in a window.
    step : int or None
        The samples from one window's start to the next. The default is ``width``.
        Samples after the last whole window are not used.
    channels : list of names or None
        The columns or channels to take, in this order. The windows carry no names and no
        sampling rate, so give the same list, and rate, for training and for new data.

    Returns
    -------
    ndarray, shape (n_windows, n_channels, width)
        A read-only view in double precision, so overlapping windows take no more memory.

    Examples
    --------
    >>> sliding_windows(np.zeros((1000, 8)), width=100, step=50).shape
    (19, 8, 100)
    """
    given = read_signal(signal, "signal", channels)
    array = given.array
    width = require_count(width, "width", 1)
    step = width if step is None else require_count(step, "step", 1)
    if array.ndim != 2 or not array.size:
        raise ValueError(
            f"signal must have shape (n_times, n_channels), but has shape {array.shape}. "
            f"For one channel, pass {given.code}[:, None]; epochs go straight to the transformer."
        )
    pairs = zip(given.axes, given.axes[::-1], strict=True)
    labelled = any(axis.role or axis.names_channels(other) for axis, other in pairs)
    if array.shape[1] > array.shape[0] and not labelled:
        raise ValueError(
            f"signal must have shape (n_times, n_channels), but its shape {array.shape} has "
            f"more channels than times. Its axes look swapped: transpose it, as {given.code}.T."
        )
    if width > len(array):
        raise ValueError(f"width must be at most the signal's {len(array)} times; got {width}.")
    raise_first([finite_fault(array, 1)], "signal")
    if channels is None and given.axes and (k := clock_of(array.T, given.axes[1])) is not None:
        names = given.axes[1].labels.tolist()
        warnings.warn(
            f"Column {names.pop(k)!r} of signal seems to hold the times, but is read as a channel. "
            f"To leave it out, pass channels={names}; to keep it, name it there too.",
            stacklevel=2,
        )
    doubles = np.asarray(array, complex if array.dtype.kind == "c" else float)
    return sliding_window_view(doubles, width, axis=0)[::step]


def covariance_dynamics(covariances: ArrayLike, dt: float = 1.0) -> np.ndarray:
    """Return the paper's upper-space points ``dΣ/dt + iΣ`` for a series of covariances.

    The derivative is the forward difference, and the backward one at the last time.
    Neighbours thus share data: split such points by time, never at random.

    Parameters
    ----------
    covariances : array-like, shape (n_times, n, n)
        At least two positive-definite matrices.
    dt : float
        The time between them.

    Examples
    --------
    >>> covariance_dynamics([[[1]], [[2]], [[5]]]).ravel()
    array([1.+1.j, 3.+2.j, 3.+5.j])
    """
    dt = require_number(dt, "dt", above=0)
    series = as_matrices(covariances, "covariances", real=True)
    shape = series.array.shape
    if len(shape) != 3 or shape[0] < 2:
        raise ValueError(
            f"covariances must have shape (n_times, n, n) with n_times >= 2, but has {shape}."
        )
    chart = SPDChart(shape[-1])
    chart.check(series)
    clean = chart.clean(series.array)
    slopes = np.diff(clean, axis=0) / dt
    return np.concatenate([slopes, slopes[-1:]]) + 1j * clean

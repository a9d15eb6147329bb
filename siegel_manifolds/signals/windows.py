"""From multichannel signals to windows, and from covariances to Siegel points."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from siegel_manifolds._docstrings import PAPER, shared_text
from siegel_manifolds.geometry.charts import SPDChart
from siegel_manifolds.inputs import ArrayLike, Axis, as_matrices, first_index, require_number, spans
from siegel_manifolds.inputs.tensors import refuses_gradients
from siegel_manifolds.recordings import Recording, as_rows, read_recording, read_recordings
from siegel_manifolds.recordings.cutting import cut
from siegel_manifolds.recordings.trials import gap_problem, place_in, report_left_out
from siegel_manifolds.recordings.windows import Windows, window_view

_reader_text = shared_text(
    reader="""
    channels : list of names, optional
        The columns to take, in this order. The default is all that hold signals: not the times,
        the labels, a row counter or an empty column. Of an MNE object, it is the data channels
        that are not marked bad.
    time : name or False, optional
        The column, index or coordinate that holds the times. The default is an index of dates,
        the one column of dates, or numbers that are plainly titled "time", "time_ms" or the
        like. With False, no times are read, and the rows count as evenly spaced.
    rate : float, optional
        The sampling rate in hertz, where no times give it. Times that have a unit must agree.
    """
)


@_reader_text
@refuses_gradients
def cut_windows(
    recordings: Any,
    width: int | str | datetime.timedelta,
    step: int | str | datetime.timedelta | None = None,
    *,
    channels: Sequence[Hashable] | None = None,
    time: Hashable = None,
    rate: float | None = None,
    labels: Any = None,
) -> Windows:
    """Cut recordings into windows that keep their labels, times, channel names and rate.

    No window spans two recordings, two labels, a gap in time or a missing value. Cutting starts
    afresh after each. A step of over 5.5 sampling periods is a gap, so a few lost rows are none.

    Parameters
    ----------
    recordings : recording, or list or dict of them
        A recording is an array of shape (n_times, n_channels) or (n_times,), a data frame, an
        xarray object or an MNE ``Raw``. It is real or complex. All must have the same channels
        and rate. An array is not copied, and a later change of it shows in the windows. So
        does that of a frame before pandas 3.
    width : int, str or timedelta
        The rows in a window, or its duration, such as "2s" or "1h30min", if the rate is known.
    step : int, str or timedelta, optional
        The distance from one window's start to the next. The default is ``width``.
    %(reader)s
    labels : str, array-like or mne.Annotations, optional
        The name of a column, a label for each row, or "annotations" for those of a ``Raw``.
        For several recordings, it may be a list or a dict with an entry for each: one label,
        or a label for each of its rows. Rows whose label is None or NaN are left out.

    Returns
    -------
    Windows of shape (n_windows, n_channels, width)
        The windows in the order of the recordings and of time, with their ``labels``,
        ``groups``, ``start`` and ``end``. ``left_out`` counts the unused rows by cause,
        and ``left_out_columns`` names the columns that are no signal.

    Raises
    ------
    TypeError
        If a channel does not hold numbers.
    ValueError
        If a table can be read in two ways, time runs backwards, rows are doubled, the rate
        changes, a channel holds a running total or the labels, or no window fits.

    Warns
    -----
    UserWarning
        If gaps and missing values cost most of the rows.

    See Also
    --------
    sliding_windows : The windows of one unbroken signal, as a plain array.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(size=(500, 3))
    >>> windows = cut_windows(signal, 100, labels=["rest"] * 230 + ["walk"] * 270)
    >>> windows.labels.tolist(), windows.start.tolist()
    (['rest', 'rest', 'walk', 'walk'], [0, 100, 230, 330])
    >>> windows.left_out
    {'too few before the end': 70, 'too few before a change of label': 30}
    """
    read = read_recordings(recordings, "recordings", channels, time=time, rate=rate, labels=labels)
    return cut(read, width, step)


@_reader_text
@refuses_gradients
def sliding_windows(
    signal: ArrayLike,
    width: int | str | datetime.timedelta,
    step: int | str | datetime.timedelta | None = None,
    *,
    channels: Sequence[Hashable] | None = None,
    time: Hashable = None,
    rate: float | None = None,
) -> np.ndarray:
    """Cut one unbroken signal into a plain array of windows, in the layout of MNE and pyRiemann.

    The signal is read as `cut_windows` reads it. The windows carry no names and no sampling
    rate, so give the same channels, at the same rate, for training and for new data.

    Parameters
    ----------
    signal : array-like, data frame or MNE Raw of shape (n_times, n_channels)
        Real or complex. Where labels say that the channels come first, they are followed.
    width : int, str or timedelta
        The rows in a window, or its duration if the rate is known.
    step : int, str or timedelta, optional
        The distance from one window's start to the next. The default is ``width``.
        Rows after the last whole window are not used.
    %(reader)s

    Returns
    -------
    ndarray of shape (n_windows, n_channels, width)
        A read-only view in double precision, so overlapping windows take no more memory.

    Raises
    ------
    TypeError
        If a channel does not hold numbers.
    ValueError
        If `cut_windows` would refuse the signal, or it is shorter than a window, is not finite,
        or has a gap within a window.

    Warns
    -----
    UserWarning
        If a table's column is left out, since the array cannot say so.

    See Also
    --------
    cut_windows : Windows that avoid gaps, and keep labels, names and the rate.

    Examples
    --------
    >>> sliding_windows(np.zeros((1000, 8)), width=100, step=50).shape
    (19, 8, 100)
    """
    recording = read_recording(signal, "signal", channels, time=time, rate=rate)
    array = recording.values
    width = as_rows(width, "width", recording.rate)
    step = width if step is None else as_rows(step, "step", recording.rate)
    if width > len(array):
        raise ValueError(f"width must be at most the signal's {len(array)} times; got {width}.")
    _require_finite(recording)
    last_start = (len(array) - width) // step * step
    starts_before = np.minimum((recording.gaps - 1) // step * step, last_start)
    if len(spanned := recording.gaps[recording.gaps < starts_before + width]):
        raise ValueError(gap_problem(recording, spanned[0]))
    report_left_out([recording], "signal")
    doubles = np.asarray(array, complex if array.dtype.kind == "c" else float)
    return window_view(doubles, width)[::step]


def _require_finite(signal: Recording) -> None:
    for span in spans(*signal.values.shape):
        rows = signal.values[span]
        if np.isfinite(rows).all():
            continue
        row, channel = first_index(~np.isfinite(rows))
        kind = "NaN" if np.isnan(rows[row, channel]) else "inf"
        row += span.start
        if any(start <= row < stop for start, stop in signal.bad_spans):
            kind = "a value marked bad"
        names = Axis(np.fromiter(signal.channels, object))
        time = Axis() if signal.times is None else Axis(signal.times, "time", zone=signal.zone)
        raise ValueError(
            f"{signal.name}[{row}] is not finite: it holds {kind} at [{channel}]"
            f"{place_in(names, channel, time, row)}. Fill in its values, or use cut_windows, "
            "which leaves such rows out."
        )


@shared_text(paper=PAPER)
@refuses_gradients
def covariance_dynamics(covariances: ArrayLike, dt: float = 1.0) -> np.ndarray:
    r"""Return the paper's upper-space points for a series of covariances.

    Section 6 of [1]_ proposes the pair of a covariance and its derivative.
    The point at time $t$ is $Z_t = (\Sigma_{t+1} - \Sigma_t) / dt + i \Sigma_t$.
    The last time has no successor, and takes the backward difference.
    Neighbours thus share data: split such points by time, never at random.

    Parameters
    ----------
    covariances : array-like of shape (n_times, n, n)
        At least two positive-definite matrices.
    dt : float, default=1.0
        The time between them.

    Returns
    -------
    ndarray of shape (n_times, n, n)
        Complex points of `SiegelUpperSpace`.

    Raises
    ------
    ValueError
        If there are fewer than two matrices, or one is not symmetric positive definite.

    References
    ----------
    %(paper)s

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

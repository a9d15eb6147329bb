"""A recording, its score and its alarms, in lanes above one axis of time."""

from __future__ import annotations

import datetime
from typing import Any, cast

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from siegel_manifolds.inputs import Array
from siegel_manifolds.learning.monitor import Monitor
from siegel_manifolds.monitoring.episodes import Alarm
from siegel_manifolds.monitoring.listener import the_only
from siegel_manifolds.recordings import Recording
from siegel_manifolds.visualization.docstrings import plot_text

_MOST_BINS = 2000
"""A longer recording is drawn by the least and the largest value of each bin of rows."""
_WORD_POINTS = 36
_LANE_POINTS = 22
"""A lane needs this height for its curve, and for a word above it."""
_LEAST_LANES = 8
_MOST_LANES = 48
_HEIGHT = 0.7
"""The share of its lane that a curve fills."""
_LEAST_SHARE = 1e-4
"""Less is noise. An outage gives more to each of the most channels that a monitor takes."""
_RED = "C3"


@plot_text
def plot_alarms(monitor: Monitor, X: Any, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a recording, the score of each row, and the alarms with their causes.

    Each channel has a lane, and is scaled to fill it. Where a row rings, the lane is red in
    proportion to the channel's share. A bar marks each alarm, above the channel that it names.
    A drift is orange. The lowest lane has the p-value: it rises to the dashed line at the
    false-alarm rate. If the axes are too low for all the channels, those with the longest alarms
    are drawn, and the label says how many are not. A new figure is made high enough for 48.

    Parameters
    ----------
    monitor : fitted Monitor
        It judges the recording.
    X : recording of shape (n_rows, n_channels)
        What ``monitor.alarms`` takes.
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    NotFittedError
        If the monitor has not been fitted.
    ValueError
        If the channels are not those of the fit, or the recording has no rows.
    """
    if not isinstance(monitor, Monitor):
        raise TypeError(f"monitor must be a Monitor; got {monitor!r}. For a ball, use plot_scores.")
    recording = the_only(monitor._read(X))
    if not len(recording.values):
        raise ValueError("X has no rows to draw.")
    kept = slice(None) if recording.kept_rows is None else recording.kept_rows
    # This score is 0 for a p-value of 1, and above 1 where a row rings.
    scores = np.asarray(monitor.score_samples(X))[kept] / monitor.offset_
    shares = monitor.channel_shares(X)[kept]
    shares[scores <= 1] = 0
    alarms = cast(list[Alarm], monitor.alarms(X))
    alarms = next(iter(alarms.values())) if isinstance(alarms, dict) else alarms
    labels = list(recording.channels)

    if ax is None and not plt.get_fignums():
        height = max(4, (min(len(labels), _MOST_LANES) + 5) * _LANE_POINTS / 72)
        plt.figure(figsize=(10, height), layout="constrained")
    ax = ax or plt.gca()
    room = int(ax.bbox.height * 72 / ax.figure.dpi / _LANE_POINTS * 1.3) - 1
    shown = _most_blamed(labels, alarms, shares, max(room, _LEAST_LANES))
    style = {"color": "0.25", "linewidth": 0.6} | normalize_kwargs(style, Line2D)
    bins = _Bins(recording)
    lanes = len(shown) - np.arange(len(shown))
    for channel, lane in zip(shown, lanes, strict=True):
        values = np.asarray(recording.values[:, channel])
        bins.draw(ax, lane + _HEIGHT * _from_0_to_1(values), style)
    bins.shade(ax, shares[:, shown[::-1]])
    bins.draw(ax, _HEIGHT * scores / (1 + scores), style | {"color": "C0", "linewidth": 1})
    ax.axhline(_HEIGHT / 2, color=_RED, linestyle="--", linewidth=0.8)

    names = [*(str(labels[k]) for k in shown), f"p = {monitor.false_alarm_rate:g}"]
    ax.set_yticks(np.append(lanes, 0) + _HEIGHT / 2, names, parse_math=False)
    ax.set_ylim(-0.1, len(shown) + 1.3)
    ax.margins(x=0)
    if len(shown) < len(labels):
        ax.set_ylabel(f"{len(shown)} of {len(labels)} channels")
    # An outage of the logger is marked above the p-value.
    _mark(ax, alarms, {None: 0} | {labels[k]: lane for k, lane in zip(shown, lanes, strict=True)})
    _name_the_time(ax, recording)
    return ax


def _most_blamed(labels: list[Any], alarms: list[Alarm], shares: Array, count: int) -> Array:
    """Return the numbers of so many channels, in their order. Those with an alarm come first."""
    named = {alarm.channel for alarm in alarms}
    ranked = np.lexsort([-shares.sum(axis=0), [label not in named for label in labels]])
    return np.sort(ranked[:count])


class _Bins:
    """Runs of rows, none of which spans a gap in time."""

    def __init__(self, recording: Recording) -> None:
        n_rows = len(recording.values)
        length = -(-n_rows // _MOST_BINS)
        after_gaps = np.r_[0, recording.gaps]
        self._starts = np.union1d(np.arange(0, n_rows, length), after_gaps)
        self._after_gaps = np.searchsorted(self._starts, after_gaps[1:])
        lasts = np.append(self._starts[1:], n_rows) - 1
        rows = np.column_stack([self._starts, lasts]).ravel()
        self._places = _places(recording.stamps(rows))

    def draw(self, ax: Axes, values: Array, style: dict[str, Any]) -> None:
        """Draw a curve through each bin's extremes, and break it at each gap."""
        lowest = np.fmin.reduceat(values, self._starts)
        highest = np.fmax.reduceat(values, self._starts)
        heights = np.column_stack([lowest, highest]).ravel()
        breaks = 2 * self._after_gaps
        places = np.insert(self._places, breaks, self._places[breaks])
        ax.plot(places, np.insert(heights, breaks, np.nan), **style)

    def shade(self, ax: Axes, shares: Array) -> None:
        """Colour the lanes from 1 upward by each bin's largest share."""
        colours = np.repeat(np.maximum.reduceat(shares, self._starts), 2, axis=0)[:-1]
        colours[2 * self._after_gaps - 1] = 0
        edges = np.arange(1, shares.shape[1] + 2) - 0.1
        shown = np.ma.masked_less(colours.T, _LEAST_SHARE)
        ax.pcolormesh(self._places, edges, shown, cmap="Reds", vmin=0, vmax=3.5, rasterized=True)


def _from_0_to_1(values: Array) -> Array:
    """Scale a channel to its range. A complex one shows its size."""
    values = np.abs(values) if np.iscomplexobj(values) else values.astype(float)
    values[~np.isfinite(values)] = np.nan
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    if not highest > lowest:
        return 0 * values + 0.5
    return (values - lowest) / (highest - lowest)


def _mark(ax: Axes, alarms: list[Alarm], lanes: dict[Any, int]) -> None:
    """Draw a bar for each alarm. Write its change above it, unless a stronger one's is there."""
    alarms = sorted((x for x in alarms if x.channel in lanes), key=lambda alarm: alarm.p_value)
    if not alarms:
        return
    heights = [lanes[alarm.channel] + _HEIGHT + 0.05 for alarm in alarms]
    starts = _places([alarm.start for alarm in alarms])
    ends = _places([alarm.end for alarm in alarms])
    colours = ["C1" if alarm.change == "drift" else _RED for alarm in alarms]
    ax.hlines(heights, starts, ends, colors=colours, linewidth=2, capstyle="projecting")
    word = np.ptp(ax.get_xlim()) * _WORD_POINTS / (ax.bbox.width * 72 / ax.figure.dpi)
    worded: list[tuple[float, float]] = []
    for alarm, start, height in zip(alarms, starts, heights, strict=True):
        if not any(height == lane and abs(start - place) < word for place, lane in worded):
            ax.text(start, height, alarm.change, fontsize="x-small", va="bottom")
            worded.append((start, height))


def _places(stamps: Any) -> Array:
    """Return time stamps as numbers on the horizontal axis. Durations become seconds."""
    stamps = np.asarray(stamps)
    if stamps.dtype.kind == "m":
        return stamps / np.timedelta64(1, "s")
    if stamps.dtype.kind in "MO":
        return mdates.date2num(stamps)
    return stamps.astype(float)


def _name_the_time(ax: Axes, recording: Recording) -> None:
    if recording.times is None:
        ax.set_xlabel("row")
    elif recording.times.dtype.kind == "M":
        zone = recording.zone or datetime.UTC
        ax.xaxis_date(zone)
        locator = mdates.AutoDateLocator(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, zone))
    else:
        ax.set_xlabel("seconds" if recording.times.dtype.kind == "m" else "time")

"""Join the windows that ring into alarms, which open and close for each channel."""

import dataclasses
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.monitoring.blame import CHANGES, Causes, explain, measure
from siegel_manifolds.monitoring.normal import Normal, Scored
from siegel_manifolds.monitoring.ranges import LEAST_P_VALUE
from siegel_manifolds.monitoring.sums import CONTEXT
from siegel_manifolds.monitoring.watch import ORDINARY, Verdicts

LOGGER = -1
"""Stands for all channels at once."""

_DRIFTED = 1e-3
_DRIFT_WINDOWS = 10
"""A drift is so many quiet windows that the fitted normal gives less than `_DRIFTED`."""
_MOST_MEASURES = 256


class Alarm(NamedTuple):
    """One episode in which a `Monitor` rang for one channel.

    ``pandas.DataFrame(alarms, columns=Alarm._fields)`` makes a table of them.

    Parameters
    ----------
    start : time stamp or int
        The first row that rang: its time, or its number if the recording has no times.
    end : time stamp or int
        The last row that rang.
    channel : name, int or None
        It is a number if the channels have no names, and None if the whole logger failed.
    change : {"level", "power", "coupling", "rhythm", "missing", "stuck", "drift"}
        What changed in that channel.
    p_value : float
        The smallest p-value of a window in the episode.
    expected : float
        In the channel's own unit: its healthy mean for a level or a stuck sensor, and its healthy
        deviation for a power. A drift has whichever of the two moved. Otherwise it is NaN.
    observed : float
        The same in the alarm's windows. Of a long alarm, the latest count.
    """

    start: Any
    end: Any
    channel: Hashable
    change: str
    p_value: float
    expected: Any = math.nan
    observed: Any = math.nan


@dataclasses.dataclass(frozen=True, eq=False)
class Episode:
    """Windows that ring for one channel. Rows are counted without the absent ones."""

    kind: str
    """"change", "missing", "stuck" or "drift"."""
    channel: int
    first_row: int
    last_row: int
    p_value: float = LEAST_P_VALUE
    is_sure: bool = True
    votes: Array = dataclasses.field(default_factory=lambda: np.zeros(len(CHANGES), int))
    """The number of windows that name each change."""
    apart: frozenset[int] = frozenset()
    """It also rang without these channels."""
    measures: Array = dataclasses.field(default_factory=lambda: np.empty((4, 0)))
    """`measure` of some of its windows."""
    n_calm: int = 0
    """The calm windows since it last rang."""
    is_ringing: bool = False
    start: Any = None
    """The stamp of its first row, in a live recording."""

    def joined(self, other: "Episode") -> "Episode":
        """Add the windows of another episode. What they show counts if it is of the same kind."""
        earlier = min(self, other, key=lambda each: each.first_row)
        merged = dataclasses.replace(
            self,
            first_row=earlier.first_row,
            start=earlier.start,
            last_row=max(self.last_row, other.last_row),
            p_value=min(self.p_value, other.p_value),
            is_ringing=self.is_ringing or other.is_ringing,
        )
        if (other.kind, other.channel) != (self.kind, self.channel):
            return merged
        measures = np.hstack([self.measures, other.measures])
        if measures.shape[1] > _MOST_MEASURES:
            measures = measures[:, -_MOST_MEASURES:]
        return dataclasses.replace(
            merged,
            is_sure=self.is_sure or other.is_sure,
            votes=self.votes + other.votes,
            apart=self.apart | other.apart,
            measures=measures,
        )

    def alarm(self, start: Any, end: Any, channel: Hashable) -> Alarm:
        """Return what the table says of it."""
        shown = CHANGES[self.votes.argmax()]
        alarm = Alarm(
            start, end, channel, shown if self.kind == "change" else self.kind, self.p_value
        )
        if not self.measures.size or shown not in CHANGES[:2]:
            return alarm
        measures = self.measures[:, -_DRIFT_WINDOWS:] if self.kind == "drift" else self.measures
        pair = measures[:2] if shown == "level" else measures[2:].real
        medians = np.median(pair.real, axis=1)
        if np.iscomplexobj(pair):
            medians = medians + 1j * np.median(pair.imag, axis=1)
        expected, observed = medians.tolist()
        return alarm._replace(expected=expected, observed=observed)


class _Track(NamedTuple):
    """For each channel and window: whether it rings, and whether it is calm."""

    kind: str
    rings: Array
    calm: Array
    patience: int
    """So many calm windows close an episode."""
    describe: Callable[[int, Array], dict[str, Any]]
    """Gives the fields of an episode, for a channel and its windows that ring."""


@dataclasses.dataclass(eq=False)
class AlarmBook:
    """The episodes of one recording. Its fields are replaced, never changed."""

    open: list[Episode] = dataclasses.field(default_factory=list)
    closed: list[Episode] = dataclasses.field(default_factory=list)

    def add(self, verdicts: Verdicts, rows: Array, rate: float) -> None:
        """Take in windows. Each one's verdict holds from its entry of ``rows`` on."""
        windows = np.flatnonzero(~verdicts.empty)
        if not len(windows):
            return
        rows = rows[windows]
        self.extend(rows[0] - 1)
        tracks = []
        if self.open or verdicts.p_values.min() < rate:
            tracks += [*_failures(verdicts, windows), _changes(verdicts, windows, rate)]
        if verdicts.fitted is not None:
            tracks.append(_drifts(verdicts, verdicts.fitted, windows, rate))
        episodes = {(each.kind, each.channel): each for each in self.open}
        closed: list[Episode] = []
        for track in tracks:
            channels = {channel for kind, channel in episodes if kind == track.kind}
            ringing = np.flatnonzero(track.rings.any(axis=1))
            channels.update(np.where(ringing == verdicts.n_channels, LOGGER, ringing).tolist())
            for channel in sorted(channels):
                earlier = episodes.pop((track.kind, channel), None)
                *ended, latest = _continued(earlier, track, channel, rows)
                closed += ended
                if latest.n_calm >= track.patience:
                    closed.append(latest)
                else:
                    episodes[track.kind, channel] = latest
        self.open = list(episodes.values())
        if closed:
            self.closed = self.closed + closed

    def extend(self, last_row: int) -> None:
        """Say that the latest verdict has held up to this row."""
        self.open = [
            dataclasses.replace(each, last_row=max(int(last_row), each.first_row))
            if each.is_ringing or (each.kind == "drift" and not each.n_calm)
            else each
            for each in self.open
        ]

    def episodes(self, normal: Normal) -> list[Episode]:
        """Return the episodes in the order of time, without those that only echo another."""
        plan, habits = normal.plan, normal.healthy.habits
        groups = normal.groups.reshape(-1, plan.n_parts).max(axis=1)
        margin = plan.width + plan.step
        # A sensor is flat, and so unusual, for a while before it counts as stuck.
        delays = (habits.stuck_rows[-1] * habits.noisy).reshape(-1, plan.n_parts).max(axis=1)
        delays = np.append(delays, delays.max()) + plan.step

        def echoes(weak: Episode, strong: Episode) -> bool:
            delay = delays[strong.channel] if strong.kind == "stuck" else margin
            is_near = weak.last_row >= strong.first_row - margin
            is_within = weak.first_row >= strong.first_row - delay
            is_within &= weak.last_row <= strong.last_row + margin
            if weak.kind != "change":
                is_same = weak.channel == strong.channel and weak.kind == "missing" and is_near
                return weak.kind == strong.kind and (
                    is_same or (strong.channel == LOGGER and is_within)
                )
            if strong.kind == "stuck" and strong.channel in (weak.channel, LOGGER):
                return is_within
            if weak.is_sure or strong.kind not in ("change", "stuck") or not is_near:
                return False
            return (
                groups[weak.channel] == groups[strong.channel] and strong.channel not in weak.apart
            )

        found = [*self.closed, *self.open]
        found = [x for x in found if x.kind != "drift" or x.votes.sum() >= _DRIFT_WINDOWS]
        found.sort(
            key=lambda x: (x.kind == "change", x.channel != LOGGER, not x.is_sure, -x.votes.sum())
        )
        kept: list[Episode] = []
        rows = np.empty((len(found), 2))
        for episode in found:
            firsts, lasts = rows[: len(kept)].T
            near = (firsts - margin - delays[-1] <= episode.last_row) & (
                lasts + margin >= episode.first_row
            )
            place = next((k for k in np.flatnonzero(near) if echoes(episode, kept[k])), len(kept))
            if place == len(kept):
                kept.append(episode)
            else:
                kept[place] = kept[place].joined(episode)
            rows[place] = kept[place].first_row, kept[place].last_row
        return sorted(kept, key=lambda each: (each.first_row, each.channel))


def shares_of_blame(verdicts: Verdicts, rate: float) -> Array:
    """Return each channel's share of each window's blame: shape (n_channels, n_windows)."""
    windows = np.arange(len(verdicts.ends))
    shares = _causes(verdicts.normal, verdicts.scored, windows, rate).shares
    shares = np.maximum(shares, verdicts.normal.plan.by_channel(verdicts.missing | verdicts.stuck))
    return shares / np.maximum(shares.sum(axis=0), 1e-300)


def _continued(earlier: Episode | None, track: _Track, channel: int, rows: Array) -> list[Episode]:
    """Return a channel's episodes in these windows, of which the first may go on from before."""
    rings = track.rings[channel]
    n_calm = np.cumsum(track.calm[channel] & ~rings)
    windows = np.flatnonzero(rings)
    episodes = []
    if earlier is not None:
        calm_since = earlier.n_calm + int(n_calm[windows[0] if len(windows) else -1])
        episodes.append(dataclasses.replace(earlier, n_calm=calm_since, is_ringing=False))
    breaks = np.flatnonzero(np.diff(n_calm[windows]) >= track.patience) + 1
    for run in np.split(windows, breaks) if len(windows) else ():
        last = run[-1]
        is_ringing = bool(last == len(rows) - 1)
        first_row = int(rows[run[0]])
        last_row = max(int(rows[last] if is_ringing else rows[last + 1] - 1), first_row)
        episode = Episode(track.kind, channel, first_row, last_row, **track.describe(channel, run))
        if run[0] == windows[0] and episodes and episodes[0].n_calm < track.patience:
            episode = episodes.pop().joined(episode)
        calm_since = int(n_calm[-1] - n_calm[last])
        episodes.append(dataclasses.replace(episode, n_calm=calm_since, is_ringing=is_ringing))
    return episodes


def _measures(
    verdicts: Verdicts, normal: Normal, scored: Scored, channel: int, run: Array
) -> Array:
    first = normal.plan.context
    rows = verdicts.readings[:, first:], verdicts.rows.clock[first:]
    return measure(normal, scored, *rows, channel, run[-_MOST_MEASURES:])


def _failures(verdicts: Verdicts, windows: Array) -> list[_Track]:
    """Return the tracks of missing and stuck sensors. Their last channel is the logger."""
    plan = verdicts.normal.plan
    missing = plan.by_channel(verdicts.missing)[:, windows]
    stuck = plan.by_channel(verdicts.stuck)[:, windows]
    watched = ~plan.by_channel(plan.inputs)
    is_down = missing[watched].all(axis=0) & (watched.sum() > 1)
    is_frozen = verdicts.frozen[windows] & (
        plan.by_channel(verdicts.normal.healthy.noisy).sum() > 1
    )

    def track(kind: str, failed: Array, is_logger: Array, describe: Any) -> _Track:
        rings = np.vstack([failed & ~is_logger, is_logger])
        calm = np.vstack([~failed & ~is_down, ~is_logger])
        return _Track(kind, rings, calm, plan.grid.overlap, describe)

    def stuck_value(channel: int, run: Array) -> dict[str, Any]:
        if channel == LOGGER:
            return {}
        ends = plan.context + plan.width - 1 + plan.step * windows[run[:1]]
        columns = slice(channel * plan.n_parts, (channel + 1) * plan.n_parts)
        values = verdicts.rows.values[columns, ends[0]]
        measures = _measures(verdicts, verdicts.normal, verdicts.scored, channel, windows[run[:1]])
        measures[1] = complex(*values) if plan.is_complex else values[0]
        is_onset = not np.isnan(verdicts.readings[columns, ends[0] - plan.width + 1]).any()
        return {"measures": measures} if is_onset and not np.isnan(values).any() else {}

    return [
        track("missing", missing, is_down, lambda *_: {}),
        track("stuck", stuck, is_frozen, stuck_value),
    ]


def _causes(
    normal: Normal, scored: Scored, windows: Array, rate: float, far: bool = False
) -> Causes:
    """Return `explain` of these windows. Of those that overlap much, a few stand for all."""
    plan = normal.plan
    stride = max(plan.grid.overlap // 8, 1)
    p_values = scored.p_values[windows]
    is_first = np.diff(windows // stride, prepend=-1) > 0
    is_first[1:] |= (p_values[1:] < rate) != (p_values[:-1] < rate)
    chosen = windows[is_first]
    entries = len(plan.inputs) * (CONTEXT + plan.width)
    parts = [
        explain(normal, scored, chosen[some], rate, far) for some in spans(len(chosen), entries)
    ]
    places = np.cumsum(is_first) - 1
    return Causes(*(np.hstack(each)[:, places] for each in zip(*parts, strict=True)))


def _named(
    kind: str,
    verdicts: Verdicts,
    normal: Normal,
    scored: Scored,
    windows: Array,
    some: Array,
    rate: float,
) -> tuple[Array, Array, Callable[[int, Array], dict[str, Any]]]:
    """Explain ``windows[some]``. Return what rings, what is calm, and how to describe it."""
    rings = np.zeros((verdicts.n_channels, len(windows)), bool)
    calm = rings.copy()
    if not some.any():
        return rings, calm, lambda *_: {}
    causes = _causes(normal, scored, windows[some], rate, far=kind == "drift")
    rings[:, some] = causes.p_values < 1
    calm[:, some] = ~rings[:, some] if kind == "drift" else causes.is_calm
    places = np.cumsum(some) - 1
    # No cause is surer than its window, and the only one is as sure.
    joint = scored.p_values[windows[some]]
    p_values = np.where(rings[:, some].sum(axis=0) == 1, joint, np.maximum(causes.p_values, joint))
    has_strayed = normal.plan.by_channel(scored.strayed)[:, windows[some]]
    p_values = np.where(has_strayed | (kind == "drift"), causes.p_values, p_values)

    def describe(channel: int, run: Array) -> dict[str, Any]:
        own = channel, places[run]
        # The windows that ring are the more extreme ones, so those beside them count too.
        beside = np.arange(normal.plan.grid.overlap if kind == "change" else 1)
        measured = np.unique(np.minimum(run[-_MOST_MEASURES:, None] + beside, run[-1]))
        return {
            "p_value": float(p_values[own].min()),
            "is_sure": bool(causes.is_sure[own].any()),
            "votes": np.bincount(causes.changes[own], minlength=len(CHANGES)),
            "apart": frozenset(np.flatnonzero(causes.apart[:, own[1]].any(axis=1)).tolist()),
            "measures": _measures(verdicts, normal, scored, channel, windows[measured]),
        }

    return rings, calm, describe


def _changes(verdicts: Verdicts, windows: Array, rate: float) -> _Track:
    normal, scored = verdicts.normal, verdicts.scored
    p_values = scored.p_values[windows]
    some = (p_values < rate) | scored.strayed[:, windows].any(axis=0)
    rings, calm, describe = _named("change", verdicts, normal, scored, windows, some, rate)
    calm |= p_values > ORDINARY
    calm &= ~normal.plan.by_channel(scored.left_out)[:, windows]
    return _Track("change", rings, calm, normal.plan.grid.overlap, describe)


def _drifts(verdicts: Verdicts, fitted: Normal, windows: Array, rate: float) -> _Track:
    """Judge by the fitted normal the quiet windows that share no row."""
    plan, scored = fitted.plan, verdicts.scored
    some = verdicts.ends[windows] // plan.step % plan.grid.overlap == 0
    some &= scored.p_values[windows] >= min(rate, 0.01)
    if some.any():
        n_rows = plan.context + plan.width + (len(verdicts.ends) - 1) * plan.step
        rows = verdicts.readings[:, :n_rows], verdicts.rows.clock[:n_rows]
        scored = fitted.score(*rows, scored.left_out & ~scored.strayed)
    rings, calm, describe = _named("drift", verdicts, fitted, scored, windows, some, _DRIFTED)
    rings &= ~plan.by_channel(verdicts.scored.strayed)[:, windows]
    return _Track("drift", rings, calm, _DRIFT_WINDOWS, describe)

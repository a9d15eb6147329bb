"""The one rule for a rate, and the one rule for a gap.

Rows that come less than half a period apart share a stamp, and form a *packet*. Most logs have
packets of one row. A step of over 5.5 periods, and over 2.5 packets, is a *gap*. The period is
the time that a row takes, on average over the packets beside which nothing was lost.
"""

import math
from typing import NamedTuple

import numpy as np

from siegel_manifolds.inputs import Array

_GAP_IN_ROWS = 5.5
"""Loggers often lose a few rows in a run."""
_GAP_IN_PACKETS = 2.5
_LOST = 1.75
"""A packet that takes this many times the usual has lost rows."""
_SHORT = 0.7
"""Times the usual step, a shorter one is jitter: neither lost rows nor gaps make one."""
_SPAN = 64
"""Jitter averages out over this many stamps."""
_DRIFT = 0.01
"""Clocks differ from their nominal rate by less, and usual rates by more: 250 Hz and 256."""
JUDGED_ROWS = 4096
"""What a column holds is judged by this many of its first rows."""
_MEASURED_ROWS = 2**17
"""The first rows tell the rate well enough, and take bounded memory."""


class Rate(NamedTuple):
    """A sampling rate."""

    hertz: float
    error: float = 0.0
    """How far, relatively, jitter, rounding and lost rows may have moved it."""
    has_unit: bool = True
    """If not, the times were taken for seconds, but may be milliseconds or less."""
    is_count: bool = False
    """Whether the times are whole numbers without a unit, which may count anything."""

    def agrees(self, other: "Rate") -> bool:
        """Tell whether the two may be the same rate."""
        if self.is_count != other.is_count:
            return True
        log_ratio = math.log(self.hertz / other.hertz)
        if not (self.has_unit and other.has_unit):
            log_ratio = math.remainder(log_ratio, math.log(1000))
        return abs(log_ratio) <= max(_DRIFT, self.error + other.error)

    def __str__(self) -> str:
        if self.is_count:
            return f"steps of {1 / self.hertz:.6g}"
        return f"{self.hertz:.6g} Hz" + ("" if self.has_unit else " (if times are in seconds)")


class Clock(NamedTuple):
    """How times follow each other, in their own unit. That of dates is the second."""

    period: float
    error: float
    """How far, relatively, jitter, rounding and lost rows may have moved the period."""
    longest_step: float
    """A longer step is a gap."""
    is_even: bool
    """Whether hardly any step is too short."""


def steps_of(times: Array) -> Array:
    """Return the signed steps between times as floats: in seconds, for dates and durations."""
    if times.dtype.kind in "mM":
        return np.diff(times) / np.timedelta64(1, "s")
    exact = np.int64 if times.dtype.kind in "iu" else float
    return np.diff(times.astype(exact, copy=False)).astype(float, copy=False)


def runs_one_way(values: Array, share: float) -> bool:
    """Tell whether this share of the first moves of some numbers goes the same way."""
    if values.dtype.kind not in "fiu":
        return False
    head = values[:JUDGED_ROWS]
    steps = steps_of(head[np.isfinite(head)])
    n_moves = np.count_nonzero(steps)
    return bool(max((steps > 0).sum(), (steps < 0).sum()) >= share * n_moves > 0)


def measure(times: Array, period: float | None = None) -> Clock | None:
    """Return the clock of times that run forward, if they show one near this period."""
    steps = steps_of(times[:_MEASURED_ROWS])
    firsts = np.flatnonzero(steps > 0)
    if not len(firsts):
        return None
    paces = steps[firsts] / np.diff(firsts, prepend=-1)
    is_even = _quantile(paces, 0.02) >= _SHORT * _quantile(paces, 0.7)
    if period is None:
        period = rough_period(steps, 1 if is_even else _SPAN)
    durations, sizes = _packets(steps, period)
    if not len(sizes):
        return None
    longest_step = period * max(_GAP_IN_ROWS, _GAP_IN_PACKETS * _quantile(sizes, 0.75))
    whole = durations <= longest_step
    if not whole.any():
        return None
    period, error = _period(durations[whole], sizes[whole])
    return Clock(period, error, max(longest_step, _GAP_IN_ROWS * period), is_even)


def rough_period(steps: Array, span: int = _SPAN) -> float:
    """Return the median time of a row over runs of ``span`` stamps, if they make four runs."""
    firsts = np.flatnonzero(steps > 0)
    if len(firsts) == 1:
        return float(steps[firsts[0]] / len(steps))
    span = max(1, min(span, len(firsts) // 4))
    elapsed = np.cumsum(steps[firsts])
    return _quantile((elapsed[span:] - elapsed[:-span]) / (firsts[span:] - firsts[:-span]), 0.5)


def _packets(steps: Array, period: float) -> tuple[Array, Array]:
    """Return the time from each packet's first row to the next one's, and its number of rows."""
    firsts = 1 + np.flatnonzero(steps >= period / 2)
    if len(firsts) == len(steps):
        return steps, np.ones(len(steps), int)
    # The first packet and the last may be parts.
    elapsed = np.cumsum(steps)[firsts - 1]
    return np.diff(elapsed), np.diff(firsts)


def _period(durations: Array, sizes: Array) -> tuple[float, float]:
    """Return the time that a row takes, and its relative error, from packets without a gap."""
    average = durations.sum() / sizes.sum()
    usual = _quantile(durations, 0.5)
    # Jitter makes packets late as often as early, and lost rows only late.
    paces = durations / sizes
    earliness = 1 - _quantile(paces, 0.02) / _quantile(paces, 0.5)
    complete = durations < usual * max(_LOST, 1 + 2 * earliness)
    nominal = durations[complete].sum() / sizes[complete].sum()
    # Stamps that are rounded to about a period look like lost rows, so either may be right.
    readings = [average, nominal]
    if _LOST * (short := _quantile(durations, 0.25)) < usual:
        readings.append(short / sizes.mean())
    doubt = math.log(max(readings) / min(readings))
    # Rounding may hide a whole step, and jitter may add up like a random walk.
    jitter = np.std(durations - sizes * average) * math.sqrt(len(sizes)) / durations.sum()
    period = nominal if complete.mean() > 0.75 else average
    return float(period), float(doubt + 1 / len(sizes) + 4 * jitter)


def _quantile(values: Array, share: float) -> float:
    """Return a quantile that is one of the values."""
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])

"""One continuous recording, with all that its container said of it."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.inputs.arrays import EPSILON, Array, are_names
from siegel_manifolds.recordings.clock import Clock, Rate, steps_of
from siegel_manifolds.recordings.dates import with_zone


class Source(NamedTuple):
    """Where a recording's times came from, and how they were written."""

    label: Any = None
    """That of their column or index. False if the user wants none read."""
    zone: Any = None
    """The time zone of its dates."""
    seconds: float | None = None
    """The seconds in one unit of its times, if it states the unit. That of dates is the second."""
    day_first: bool | None = None
    has_other_unit: bool = False
    """Whether it states a unit that is no length of time, such as months or samples."""


class Recording(NamedTuple):
    """Rows of numbers in the order of time."""

    values: Array
    """Shape (n_rows, n_channels), of any numeric dtype. A missing or bad value is NaN."""
    name: str
    """The code that selects it, for errors."""
    channels: tuple[Any, ...]
    """The labels of its channels. Those of a plain array are their numbers."""
    has_header: bool = True
    precision: float = EPSILON
    """The machine epsilon of the coarsest format that the values came in."""
    key: Any = 0
    """Its place in the user's list, or its key in their dict."""
    times: Array | None = None
    """Each row's date, duration or number. Dates with a time zone are in UTC."""
    source: Source = Source()
    clock: Clock | None = None
    rate: Rate | None = None
    gaps: Array = np.empty(0, np.intp)
    """The rows that do not continue the one before, in order."""
    bad_spans: tuple[tuple[int, int], ...] = ()
    """The (start, stop) of rows that MNE's annotations call bad."""
    labels: Array | None = None
    """One for each row. That of a row in `unlabelled` means nothing."""
    unlabelled: Array | None = None
    left_out: Mapping[Any, str] = MappingProxyType({})
    """The columns that are neither channels, times nor labels, and why."""
    kept_rows: Array | None = None
    """Which of the rows as given are here, if a table had empty ones."""
    wall_zone: Any = None
    """The time zone of its wall clock, if that is not `zone`."""

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The labels of the channels, if they are text."""
        return self.channels if are_names(self.channels) else None

    @property
    def zone(self) -> Any:
        """The time zone that its dates came in, or None."""
        return self.source.zone

    @property
    def time_kind(self) -> str | None:
        """What its times are. Only those of one kind can be compared."""
        if self.times is None:
            return None
        if self.times.dtype.kind == "M":
            return "dates" if self.zone is None else "zoned dates"
        return "durations" if self.times.dtype.kind == "m" else "numbers"

    @property
    def period(self) -> float:
        """The time from one row to the next, in the unit of `steps_before`, or NaN."""
        return math.nan if self.clock is None else self.clock.period

    @property
    def longest_step(self) -> float:
        """A longer step is a gap."""
        return math.inf if self.clock is None else self.clock.longest_step

    def stamps(self, rows: Any) -> Any:
        """Return the times of these rows as they came, or their numbers if it has no times."""
        rows = np.asarray(rows, np.intp)
        return rows if self.times is None else with_zone(self.times[rows], self.zone)

    def steps_before(self, rows: Any, previous: Any = None) -> Array:
        """Return the time to each of these rows from the one before: seconds, or the numbers' own.

        ``previous`` is the time before row 0. Where there are no times, the step is NaN.
        """
        rows = np.asarray(rows, np.intp)
        if self.times is None:
            return np.full(rows.shape, np.nan)
        earlier = self.times[np.maximum(rows - 1, 0)]
        if previous is not None:
            earlier = np.where(rows == 0, previous, earlier)
        steps = steps_of(np.stack([earlier, self.times[rows]], axis=-1))[..., 0]
        return steps if previous is not None else np.where(rows == 0, np.nan, steps)

    def wall_seconds(self, rows: Any = slice(None)) -> Array | None:
        """Return the seconds that a local clock showed since 1970, or since the times' own zero."""
        if self.times is None or self.source.seconds is None:
            return None
        times = self.times[rows]
        if times.dtype.kind not in "mM":
            return times * self.source.seconds
        if self.zone is not None:
            times = with_zone(times, self.wall_zone or self.zone).tz_localize(None).to_numpy()
        return (times - np.zeros((), times.dtype)) / np.timedelta64(1, "s")

    def per_given_row(self, answers: Array, fill: Any) -> Array:
        """Put an answer for each row in its place among the rows as given."""
        if self.kept_rows is None:
            return answers
        spread = np.full((len(self.kept_rows), *answers.shape[1:]), fill, answers.dtype)
        spread[self.kept_rows] = answers
        return spread

"""Find a sheet's times, and hold them to running forward at one rate."""

import itertools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.inputs.arrays import Axis
from siegel_manifolds.inputs.tables import numbers_in
from siegel_manifolds.recordings.clock import (
    JUDGED_ROWS,
    Clock,
    Rate,
    measure,
    runs_one_way,
    steps_of,
)
from siegel_manifolds.recordings.dates import holds_dates, read_dates, written
from siegel_manifolds.recordings.recording import Recording, Source
from siegel_manifolds.recordings.sheet import Field, Sheet
from siegel_manifolds.recordings.titles import (
    plainly_titles_time,
    refuse_doubtful_time,
    role_of,
    seconds_per_unit,
)

ROWS_FOR_A_RATE = 32
"""Among fewer rows, a few that were lost can pass for another rate."""
_PARTS = 32
_WANDERING = 0.1
"""Within a recording, the rate may wander by this share to either side."""
_FEWEST_STALLS = 16
_ROWS_PER_STALL = 256
_WITHOUT_TIMES = "pass time=False, and rate= for the rate"


def time_fields(sheet: Sheet, taken: Collection[int]) -> list[Field]:
    """Return all that holds times, the surest first. The columns at ``taken`` have another use."""
    index = [field for field in reversed(sheet.indexes) if labels_times(field)]
    columns = [field for field in sheet.columns if field.place not in taken]
    numeric = [
        field
        for field in columns
        if plainly_titles_time(field.label) and runs_one_way(field.values, 0.75)
    ]
    numeric.sort(key=lambda field: seconds_per_unit(field.label) is None)
    return [
        *(field for field in (*index, *columns) if holds_dates(field.values)),
        *numeric,
        *(field for field in index if not holds_dates(field.values)),
    ]


def labels_times(index: Field) -> bool:
    """Tell whether an index holds times. Whole numbers without a title only count the rows."""
    values = index.values
    if values.dtype.kind not in "iu" or not len(values):
        return values.dtype.kind == "f" or holds_dates(values)
    if seconds_per_unit(index.label, index.unit):
        return True
    is_default = values[0] == 0 and values[-1] == len(values) - 1
    return role_of(Axis(title=str(index.label))) == "time" and not is_default


def choose_time(
    sheet: Sheet, found: list[Field], time: Any, taken: Collection[int]
) -> Field | None:
    """Return the field that ``time`` names, or else the first of those found that moves."""
    if time is False:
        return None
    if time is not None:
        return _named_field(sheet, time)
    # One date throughout, such as the day of the session, tells less than any times that move.
    moving = [field for field in found if pd.Series(field.values[:JUDGED_ROWS]).nunique() > 1]
    dated = [field for field in moving if holds_dates(field.values)]
    if len(dated) > 1 and dated[0].place is not None:
        labels = [field.label for field in dated]
        raise ValueError(
            f"{sheet.name} has several columns of times: {labels}. Choose one, as by "
            f"time={labels[0]!r}. If they are a date and a time of day, join them into one."
        )
    if not dated and not any(field.place is not None for field in moving):
        for field in sheet.columns:
            if field.place not in taken and not plainly_titles_time(field.label):
                refuse_doubtful_time(field.label, field.values, sheet.name)
    return next(iter(moving or found), None)


def _named_field(sheet: Sheet, time: Any) -> Field:
    fields = [*sheet.columns, *sheet.indexes]
    is_label = isinstance(time, Hashable) and time is not True
    named = [field for field in fields if is_label and field.label == time]
    if not named:
        labels = [field.label for field in fields if field.label is not None]
        raise ValueError(
            f"time must be False, or name a column or an index of {sheet.name}, which has "
            f"{labels or 'none'}; got {time!r:.80}."
        )
    return named[0]


def read_times(field: Field, day_first: bool | None = None) -> tuple[Array, Source]:
    """Return a field as dates, durations or numbers. A missing one is NaT or NaN."""
    if field.values.dtype.kind in "mM":
        return field.values, Source(field.label, field.zone, 1.0)
    if holds_dates(field.values):
        times, zone, day_first = read_dates(field.values, field.code, day_first)
        return times, Source(field.label, zone, 1.0, day_first)
    numbers = numbers_in(field.values)
    if numbers is None or numbers.dtype.kind not in "fiu":
        raise TypeError(
            f"{field.code} must hold times, but begins with {field.values[0]!r}. Convert it, as "
            f"by pd.to_datetime({field.code}, format=...)."
        )
    seconds = seconds_per_unit(field.label, field.unit)
    return numbers, Source(field.label, None, seconds, None, bool(field.unit) and not seconds)


def with_clock(recording: Recording, hertz: float | None = None) -> Recording:
    """Add the clock, the rate and the gaps that a recording's times show."""
    times = np.asarray(recording.times)
    clock = _clock_of(times, recording.source, recording.name, hertz)
    recording = recording._replace(clock=clock, rate=rate_of(times, recording.source, clock))
    return recording._replace(gaps=find_gaps(times, recording.longest_step))


def _clock_of(times: Array, source: Source, name: str, hertz: float | None) -> Clock | None:
    """Return the clock of times, or raise unless they run forward at one rate."""
    forward = times if (times[1:] >= times[:-1]).all() else np.maximum.accumulate(times)
    clock = measure(forward)
    if hertz is not None and source.seconds is not None and clock is not None:
        clock = _told_clock(forward, source, name, hertz, clock)
    require_forward(times, clock, name)
    if clock is not None:
        _require_one_rate(forward, source, clock, name)
        if hertz is None:
            _refuse_stalls(forward, clock, name)
    return clock


def rate_of(times: Array, source: Source, clock: Clock | None) -> Rate | None:
    """Return the rate of a clock."""
    if clock is None:
        return None
    # Adding up the steps spoils the last digits, and 50 Hz should be 50.
    hertz = float(f"{1 / (clock.period * (source.seconds or 1)):.12g}")
    if source.seconds is not None:
        return Rate(hertz, clock.error)
    head = times[:JUDGED_ROWS]
    is_count = source.has_other_unit or bool((head == head.round()).all())
    return Rate(hertz, clock.error, has_unit=False, is_count=is_count)


def _told_clock(times: Array, source: Source, name: str, hertz: float, found: Clock) -> Clock:
    told = measure(times, 1 / (hertz * (source.seconds or 1)))
    for clock in told, found:
        if clock and (rate := rate_of(times, source, clock)) and rate.agrees(Rate(hertz)):
            return clock
    raise ValueError(
        f"rate is {hertz:g} Hz, but the times of {name} give {rate_of(times, source, found)}. "
        "Leave rate out; or, if the times are wrong, pass time=False."
    )


def require_forward(times: Array, clock: Clock | None, name: str) -> None:
    """Raise if a time lies before the one above it, by more than rows that share a stamp may."""
    rows = 1 + np.flatnonzero(times[1:] < times[:-1])
    if not len(rows):
        return
    if len(times) > 2 and not (times[1:] > times[:-1]).any():
        raise ValueError(
            f"Time runs backwards in {name}: it has its newest row first. Reverse its rows, as "
            f"{name}[::-1] does for a data frame."
        )
    latest = np.maximum.accumulate(times)
    lags = steps_of(np.stack([times[rows], latest[rows]], axis=1))[:, 0]
    rows = rows[lags >= (clock.period / 2 if clock else 0)]
    if len(rows):
        raise ValueError(
            f"Time runs backwards in {name}: row {rows[0]} is at {written(times[rows[0]])}, and "
            f"the row before it at {written(times[rows[0] - 1])}. If rows are out of order, sort "
            "them by time. If recordings were joined, or the clock was set back, pass the parts "
            f"separately. If only the stamps are wrong, {_WITHOUT_TIMES}."
        )


def _require_one_rate(times: Array, source: Source, clock: Clock, name: str) -> None:
    rows_in_a_gap = clock.longest_step / clock.period
    length = min(max(len(times) // _PARTS, round(12 * rows_in_a_gap)), len(times) // 2)
    if length < max(ROWS_FOR_A_RATE, 4 * rows_in_a_gap):
        return
    rates = {}
    for row in np.linspace(0, len(times) - length, len(times) // length, dtype=int):
        part = times[row : row + min(length, max(JUDGED_ROWS, length // 8))]
        if rate := rate_of(part, source, measure(part)):
            rates[row] = rate._replace(error=rate.error + _WANDERING, has_unit=True)
    for (row, rate), (later_row, later) in itertools.combinations(rates.items(), 2):
        if not rate.agrees(later):
            raise ValueError(
                f"The sampling rate of {name} changes: it is {rate} from row {row}, and {later} "
                f"from row {later_row}. Resample it to one rate, or keep the rows of one."
            )


def _refuse_stalls(times: Array, clock: Clock, name: str) -> None:
    """Raise if uneven stamps have routine gaps, which may be waits that lost no rows."""
    if clock.is_even:
        return
    count = len(find_gaps(times, clock.longest_step))
    if count >= max(_FEWEST_STALLS, len(times) / _ROWS_PER_STALL):
        raise ValueError(
            f"The times of {name} are uneven, and have {count:,} long steps. If rows were lost "
            f"there, pass rate= in hertz. If they only came late, {_WITHOUT_TIMES}."
        )


def find_gaps(times: Array, longest_step: float) -> Array:
    """Return the rows that follow a gap."""
    found = [
        span.start + 1 + np.flatnonzero(steps_of(times[span.start : span.stop + 1]) > longest_step)
        for span in spans(max(len(times) - 1, 0), 1)
    ]
    return np.concatenate([np.empty(0, np.intp), *found])


def find_seams(numbers: Array) -> Array:
    """Return the rows at which row numbers turn back or have a gap, as after concat or a filter."""
    steps = np.nan_to_num(steps_of(numbers))
    if np.sign(steps).sum() < 0:
        steps = -steps
    clock = measure(np.cumsum(np.abs(steps)))
    return 1 + np.flatnonzero((steps < 0) | (steps > (clock.longest_step if clock else np.inf)))


def refuse_copies(times: Array, values: Array, field: Field, name: str) -> None:
    """Raise for rows that were logged twice. Unlike a packet's, they repeat their values too."""
    shared = 1 + np.flatnonzero(times[1:] == times[:-1])
    if not len(shared):
        return
    pieces = spans(len(shared), values.shape[1])
    is_copy = np.concatenate([_repeats(values, shared[span]) for span in pieces])
    changes = ~_repeats(values, 1 + np.flatnonzero(steps_of(times[:JUDGED_ROWS])))
    # A coarse sensor repeats itself by chance, but then at new stamps too.
    usual = changes.mean() - 3 * changes.std() / len(changes) ** 0.5 if len(changes) else 0
    if 1 - is_copy.mean() >= 2 / 3 * usual:
        return
    row = shared[is_copy.argmax()]
    remedy = f"{name}[~{field.code}.duplicated()]"
    raise ValueError(
        f"{name} has doubled rows: {is_copy.sum():,} repeat both the stamp and the values of the "
        f"row before, first row {row} at {written(times[row])}. Drop the copies. To keep one row "
        f"for each stamp, in pandas, pass {remedy}."
    )


def _repeats(values: Array, rows: Array) -> Array:
    """Tell which of these rows equal the row before, missing values included."""
    later, earlier = np.asarray(values[rows]), np.asarray(values[rows - 1])
    return ((later == earlier) | (np.isnan(later) & np.isnan(earlier))).all(axis=1)

"""Dates and durations, as pandas parses them."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array, require_count
from siegel_manifolds.inputs.tables import is_missing
from siegel_manifolds.recordings.clock import Rate

MOST_ROWS = 10**12
"""No width or step is longer."""

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_LAST = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_SHORT_YEAR = re.compile(rf"(\d\d?[-/](\d\d?|{_MONTH})[-/]|\d\d\.\d\d\.)\d\d(?!\d)")
_DATE = re.compile(
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?(?![\d.])|\d{{8}}T\d\d|{_YEAR_LAST.pattern}|{_SHORT_YEAR.pattern}"
    rf"|(\w+,? )?(\d\d?[- ]{_MONTH}|{_MONTH} +\d\d?).*[- ]\d{{4}}"
)
_DURATION = re.compile(r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?$")
_OFFSET = re.compile(r":[\d.,]+ ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
_DATES = datetime.date, np.datetime64
_DURATIONS = datetime.timedelta, np.timedelta64, datetime.time


def holds_dates(values: Array) -> bool:
    """Tell whether the first cell that is not missing is a date or a duration, even as text."""
    if values.dtype.kind not in "OUT":
        return values.dtype.kind in "mM"
    first = _first_cell(values)
    if isinstance(first, str):
        return bool(_DATE.match(first) or _DURATION.match(first))
    return isinstance(first, (*_DATES, *_DURATIONS))


def read_dates(values: Array, code: str, day_first: bool | None) -> tuple[Array, Any, bool | None]:
    """Convert objects or text that `holds_dates` accepts. ``code`` selects them, for errors.

    Return NumPy's dates or durations, the time zone that they came in, and whether the day
    stands before the month. ``day_first`` is None unless earlier rows have shown that.
    """
    first = _first_cell(values)
    cells = pd.Series(values, dtype=object)
    if isinstance(first, str | datetime.time):
        cells = cells.astype("string").str.strip().replace("", None)
    if isinstance(first, str) and _SHORT_YEAR.match(first):
        raise ValueError(
            f"{code} holds dates such as {first!r}, which read in several ways. Convert them by "
            f"pd.to_datetime({code}, format=...), or pass time=False to do without them."
        )
    if isinstance(first, str) and _YEAR_LAST.match(first):
        if day_first is None:
            day_first = _has_day_first(cells, code)
        cells = cells.str.replace(_YEAR_LAST, r"\3-\2-\1" if day_first else r"\3-\1-\2", regex=True)
    try:
        if isinstance(first, _DURATIONS) or (isinstance(first, str) and _DURATION.match(first)):
            return pd.to_timedelta(cells).to_numpy(), None, day_first
        zone = _zone_of(cells.dropna())
        dates = pd.to_datetime(cells, format="mixed", utc=True)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{code} begins with the time {str(first)!r}, but pandas cannot read all its cells: "
            f"{error} Mend those, or convert it by pd.to_datetime({code}, format=...)."
        ) from None
    return dates.dt.tz_convert(None).to_numpy(), zone, day_first


def _first_cell(values: Array) -> Any:
    cells = (cell.strip() or None if isinstance(cell, str) else cell for cell in values)
    return next((cell for cell in cells if not is_missing(cell)), None)


def _has_day_first(text: pd.Series, code: str) -> bool:
    """Tell it from a number above 12, or raise."""
    largest = text.str.extract(_YEAR_LAST).astype(float).max()
    if (largest[0] > 12) == (largest[1] > 12):
        raise ValueError(
            f"{code} holds dates such as {text.dropna().iloc[0]!r}, whose order is ambiguous. "
            f"Convert them first: by pd.to_datetime({code}, dayfirst=True) if the day comes "
            "before the month, and else with dayfirst=False."
        )
    return bool(largest[0] > 12)


def _zone_of(cells: pd.Series) -> Any:
    """Return the cells' one time zone, or UTC for several, as summer time makes of offsets."""
    if cells.dtype == object:
        zones = cells.map(lambda cell: getattr(cell, "tzinfo", None))
    else:
        zones = cells.str.extract(_OFFSET, expand=False)
    if zones.isna().all():
        return None
    if zones.isna().any():
        raise ValueError(f"row {zones.isna().idxmax()} has no time zone, and others have one.")
    return pd.Timestamp(cells.iloc[0]).tz if (zones == zones.iloc[0]).all() else datetime.UTC


def with_zone(times: Array, zone: Any) -> Any:
    """Return times as they came: dates in UTC become a pandas index in their time zone."""
    return times if zone is None else pd.DatetimeIndex(times, tz="UTC").tz_convert(zone)


def written(time: Any) -> str:
    """Write a time for a message, as pandas does. NumPy would count nanoseconds."""
    return str(pd.Index([time])[0])


def as_rows(value: Any, name: str, rate: Rate | None, low: int = 1, high: int = MOST_ROWS) -> int:
    """Return a parameter that is a number of rows, or a duration such as "2s", in rows."""
    if not isinstance(value, str | datetime.timedelta | np.timedelta64):
        return require_count(value, name, low, high)
    seconds = _seconds(value, name)
    # Without a unit, steps below 1 are taken for seconds. Longer ones may well be milliseconds.
    if rate is None or rate.is_count or (not rate.has_unit and rate.hertz <= 1):
        raise ValueError(
            f"{name} is the duration {value!r}, but the recording states no sampling rate. Pass "
            f"rate= in hertz, or give {name} in rows."
        )
    rows = round(seconds * rate.hertz)
    if not low <= rows <= high:
        raise ValueError(
            f"{name} must be from {low} to {high:,} in rows, but {value!r} is {rows:,} rows at "
            f"{rate}."
        )
    return rows


def _seconds(duration: Any, name: str) -> float:
    problem = ValueError(
        f"{name} must be a number of rows, or a duration such as '500ms', '2s', '1h30min' or "
        f"'1W'; got {duration!r}."
    )
    # pandas reads "100" as nanoseconds, and "1,5s" as 15 seconds.
    if isinstance(duration, str) and (duration.strip().isdigit() or "," in duration):
        raise problem
    try:
        length = pd.Timedelta(duration)
    except (ValueError, OverflowError):
        raise problem from None
    if length is pd.NaT:
        raise problem
    return length / pd.Timedelta(seconds=1)

"""What a fit decided about its recordings, to which later rows are held."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from siegel_manifolds.inputs.arrays import are_names, is_instance
from siegel_manifolds.inputs.tables import places_of, table_of_columns
from siegel_manifolds.recordings import mne_objects, times
from siegel_manifolds.recordings.clock import Clock, Rate, measure
from siegel_manifolds.recordings.dates import holds_dates
from siegel_manifolds.recordings.reading import Parts, assemble, surest
from siegel_manifolds.recordings.recording import Recording
from siegel_manifolds.recordings.sheet import Field, Sheet, frame_sheet, open_sheet, table_sheet


class Schema(NamedTuple):
    """The channels, the times and the rate of the training recordings, in plain values."""

    channels: tuple[Any, ...]
    has_header: bool
    left_out: dict[Any, str]
    time: Any
    """The label of the times, or False if the user wants none read."""
    time_kind: str | None
    zone: Any
    day_first: bool | None
    rate_fields: dict[str, Any] | None
    clock_fields: dict[str, Any] | None
    seconds: float | None
    """The seconds in the unit of the clock, if that is known."""

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> Self:
        """Return the schema of what `read_recordings` gave."""
        model = surest(recordings)
        timed = next((each for each in (model, *recordings) if each.clock is not None), model)
        return cls(
            channels=model.channels,
            has_header=model.has_header,
            left_out={key: why for each in recordings for key, why in each.left_out.items()},
            time=timed.source.label,
            time_kind=timed.time_kind,
            zone=timed.zone,
            day_first=timed.source.day_first,
            rate_fields=None if model.rate is None else model.rate._asdict(),
            clock_fields=None if timed.clock is None else timed.clock._asdict(),
            seconds=timed.source.seconds,
        )

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The labels of the channels, if they are text."""
        return self.channels if are_names(self.channels) else None

    @property
    def rate(self) -> Rate | None:
        """The sampling rate."""
        return None if self.rate_fields is None else Rate(**self.rate_fields)

    def read_all(self, value: Any, name: str) -> list[Recording]:
        """Read one later recording, or a list or a dict of them."""
        if isinstance(value, Mapping) and not self._holds_channels(value):
            items = dict(value)
        elif isinstance(value, list | tuple) and value and self._is_recording(value[0]):
            items = dict(enumerate(value))
        else:
            return [self.read(value, name)]
        if not items:
            raise ValueError(f"{name} is empty. Pass a recording.")
        return [self.read(x, f"{name}[{key!r}]")._replace(key=key) for key, x in items.items()]

    def _holds_channels(self, value: Mapping[Any, Any]) -> bool:
        """Tell a dict of columns from one of recordings, whose keys may be those of channels."""
        found = [value[label] for label in self.channels if label in value]
        return bool(found) and not (mne_objects.is_continuous(found[0]) or _is_table(found[0]))

    def _is_recording(self, item: Any) -> bool:
        """Tell whether the first item of a list is more than a row."""
        if mne_objects.is_continuous(item) or hasattr(item, "columns"):
            return True
        if isinstance(item, Mapping | list | tuple) and len(self.channels) == 1:
            return len(item) > 1 and not isinstance(item, Mapping)
        return np.ndim(item) >= min(len(self.channels), 2)

    def read(self, value: Any, name: str, check_rate: bool = True) -> Recording:
        """Read any number of later rows. Nothing is decided by their values."""
        sheet = self._open(value, name)
        parts = Parts(sheet, [])
        if (field := self._time_field(sheet)) is not None:
            stamps, source = times.read_times(field, self.day_first)
            parts = parts._replace(time=field, times=stamps, source=source)
        recording = assemble(parts._replace(places=self._places(sheet, field)))
        recording = recording._replace(channels=self.channels, has_header=self.has_header)
        if sheet.mne_object is not None:
            recording = self._without_bad_channels(recording, sheet.mne_object)
        if recording.times is not None and len(recording.times):
            recording = self._timed(recording)
        if check_rate:
            self.require_rate(recording)
        return recording._replace(rate=self.rate)

    def _open(self, value: Any, name: str) -> Sheet:
        """Open a sheet, or one row in any of its usual forms."""
        n_channels = len(self.channels)
        if is_instance(value, "xarray", "DataArray") and value.ndim == 1 and n_channels > 1:
            value = value.to_series()
        if isinstance(value, pd.Series):
            is_row = n_channels > 1 or (self.names is not None and self.names[0] in value.index)
            if is_row:
                return _row_sheet(value, name, self.time)
        elif isinstance(value, pd.DataFrame):
            if self._finds_channels(value.columns):
                return frame_sheet(value, name)
        elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
            value = {key: [row.get(key) for row in value] for key in value[0]}
        elif _is_flat(value) and len(value) in (0, n_channels):
            value = np.asanyarray(value).reshape(-1, n_channels)
        return open_sheet(value, name, lazy=True, time=self.time or False)

    def _finds_channels(self, labels: Any) -> bool:
        return self.has_header and set(self.channels) <= set(labels)

    def _time_field(self, sheet: Sheet) -> Field | None:
        """Return the times under the fit's label, or else in an index or a column of dates."""
        if self.time is False:
            return None
        fields = [*sheet.columns, *sheet.indexes]
        found = [field for field in fields if self.time is not None and field.label == self.time]
        found += filter(times.labels_times, reversed(sheet.indexes))
        found += [field for field in sheet.columns if holds_dates(field.values)]
        return next(iter(found), None)

    def _places(self, sheet: Sheet, time: Field | None) -> list[int]:
        """Match the channels by name if both sides have names, and else by position."""
        has_names = self.names is not None and any(are_names([label]) for label in sheet.labels)
        if sheet.has_header and (has_names or self._finds_channels(sheet.labels)):
            return _places_by_name(sheet.labels, self.channels, sheet.name)
        unused = mne_objects.unused_channels(sheet.mne_object) if sheet.mne_object else ()
        places = [
            place
            for place, label in enumerate(sheet.labels)
            if label not in unused and (time is None or place != time.place)
        ]
        if len(places) != len(self.channels):
            raise ValueError(
                f"{sheet.name} has {len(places)} channels, but the fit had {len(self.channels)}. "
                "Pass the same channels, in shape (n_times, n_channels)."
            )
        return places

    def _without_bad_channels(self, recording: Recording, source: Any) -> Recording:
        """Make the channels that MNE now calls bad missing."""
        is_bad = [label in source.info["bads"] for label in self.channels]
        if not any(is_bad):
            return recording
        return recording._replace(values=np.where(is_bad, np.nan, recording.values))

    def _timed(self, recording: Recording) -> Recording:
        """Add the fit's clock, and the gaps that it finds."""
        stamps = np.asarray(recording.times)
        seconds = recording.source.seconds
        kinds = [(recording.time_kind, seconds is None), (self.time_kind, self.seconds is None)]
        if self.time_kind is not None and kinds[0] != kinds[1]:
            found, fitted = (f"{kind}{' without a unit' * lacks}" for kind, lacks in kinds)
            raise ValueError(
                f"The times of {recording.name} are {found}, but those of the fit were {fitted}. "
                "Give them as the fit had them. Dates get a time zone by tz_localize."
            )
        clock = None
        if self.clock_fields is not None:
            clock = Clock(**self.clock_fields)
            scale = (self.seconds or 1) / (seconds or 1)
            clock = clock._replace(
                period=scale * clock.period, longest_step=scale * clock.longest_step
            )
        elif self.rate is not None and seconds is not None:
            clock = measure(np.arange(3) / (self.rate.hertz * seconds))
        times.require_forward(stamps, clock, recording.name)
        recording = recording._replace(clock=clock)
        # The plant has not moved, whatever zone its stamps are now written in.
        return recording._replace(
            gaps=times.find_gaps(stamps, recording.longest_step),
            wall_zone=self.zone,
        )

    def require_rate(self, recording: Recording) -> None:
        """Raise if these rows state another rate than the fit's, or their times show one."""
        rate, fitted = recording.rate, self.rate
        stamps, clock, source = recording.times, recording.clock, recording.source
        if stamps is not None and clock is not None:
            if len(stamps) < max(times.ROWS_FOR_A_RATE, 2 * clock.longest_step / clock.period):
                return  # The rows of a packet or two tell no rate.
            forward = np.maximum.accumulate(stamps)
            fitted = times.rate_of(forward, source, clock)
            rate = times.rate_of(forward, source, measure(forward, clock.period))
            if not (rate and fitted and rate.agrees(fitted)):
                rate = times.rate_of(forward, source, measure(forward))
        if rate is not None and fitted is not None and not rate.agrees(fitted):
            raise ValueError(
                f"{recording.name} is sampled at {rate}, but the fit was at {fitted}. "
                f"Resample {recording.name}, or fit again."
            )


def _is_table(value: Any) -> bool:
    """Tell whether this has several columns, or named ones."""
    return hasattr(value, "columns") or math.prod(getattr(value, "shape", ())[1:]) > 1


def _is_flat(value: Any) -> bool:
    """Tell whether this is a plain vector."""
    if isinstance(value, list | tuple):
        return not value or np.ndim(value[0]) == 0
    is_array = isinstance(value, np.ndarray) or is_instance(value, "torch", "Tensor")
    return is_array and value.ndim == 1 and not getattr(value.dtype, "names", None)


def _row_sheet(row: pd.Series, name: str, time: Any) -> Sheet:
    """Open one row of a frame. pandas keeps its stamp as its name."""
    table = table_of_columns(dict(enumerate(row.tolist())), name)
    sheet = table_sheet(table._replace(labels=row.index.tolist()), name)
    stamp = np.fromiter([row.name], object)
    if isinstance(row.name, numbers.Real):
        stamp = np.array([row.name])
    return sheet._replace(indexes=[Field(time or None, f"{name}.name", stamp)])


def _places_by_name(labels: list[Any], channels: Sequence[Any], name: str) -> list[int]:
    """Return the place of each channel. Those that share a name go by their order."""
    wanted = set(channels)
    in_order = [place for place, label in enumerate(labels) if label in wanted]
    if [labels[place] for place in in_order] == list(channels):
        return in_order
    return places_of(labels, channels, name)

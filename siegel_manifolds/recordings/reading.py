"""Read one recording, or a list or a dict of them, from any container."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array, require_number
from siegel_manifolds.inputs.arrays import is_instance
from siegel_manifolds.inputs.containers import items_of
from siegel_manifolds.inputs.tables import places_of
from siegel_manifolds.recordings import columns, mne_objects, row_labels, times
from siegel_manifolds.recordings.clock import Rate
from siegel_manifolds.recordings.long_tables import refuse_long_table
from siegel_manifolds.recordings.recording import Recording, Source
from siegel_manifolds.recordings.sheet import Field, Sheet, open_sheet, require_times_first


class Parts(NamedTuple):
    """A sheet whose columns have been given their uses."""

    sheet: Sheet
    places: list[int]
    """Those of the channels."""
    time: Field | None = None
    times: Array | None = None
    source: Source = Source()
    labels: Array | None = None
    unlabelled: Array | None = None
    annotations: Any = None
    """Those that were given as labels."""

    @property
    def channels(self) -> list[Field]:
        """The channels, if they are a table's."""
        return [self.sheet.columns[place] for place in self.places] if self.sheet.columns else []


def read_recordings(
    value: Any,
    name: str,
    channels: Sequence[Any] | None = None,
    *,
    time: Any = None,
    rate: float | None = None,
    labels: Any = None,
    lazy: bool = False,
) -> list[Recording]:
    """Return the recordings in ``value``, with the same channels in one order, at one rate."""
    items = several_in(value, name)
    if items is None:
        return [
            read_recording(value, name, channels, time=time, rate=rate, labels=labels, lazy=lazy)
        ]
    each = row_labels.labels_of_each(labels, value, name)
    parts = [
        _open(item, f"{name}[{key!r}]", channels, time, own, lazy)
        for (key, item), own in zip(items.items(), each, strict=True)
    ]
    recordings = _with_the_same_channels(read_parts(parts, channels, rate, time))
    _require_one_rate(recordings)
    row_labels.refuse_leak(recordings, _listed(channels))
    return [_at(rate, each)._replace(key=key) for key, each in zip(items, recordings, strict=True)]


def read_recording(
    value: Any,
    name: str,
    channels: Sequence[Any] | None = None,
    *,
    time: Any = None,
    rate: float | None = None,
    labels: Any = None,
    lazy: bool = False,
) -> Recording:
    """Read what can only be one recording."""
    [recording] = read_parts(
        [_open(value, name, channels, time, labels, lazy)], channels, rate, time
    )
    row_labels.refuse_leak([recording], _listed(channels))
    return _at(rate, recording)


def several_in(value: Any, name: str) -> dict[Any, Any] | None:
    """Return the recordings in a dict or a list, by key. A list of rows of numbers is one."""
    if isinstance(value, Mapping) and not is_instance(value, "xarray", "Dataset"):
        items = dict(value)
    elif isinstance(value, list | tuple):
        if value and (np.isscalar(value[0]) or _is_row(value[0])):
            return None
        items = dict(enumerate(value))
    elif not (items := dict(enumerate(items_of(value)))):
        return None
    if not items:
        raise ValueError(f"{name} is empty. Pass a recording.")
    shapes = {(len(x),) if _is_row(x) else getattr(x, "shape", ()) for x in items.values()}
    if len(items) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1:
        raise ValueError(
            f"{name} holds {len(items)} vectors of one length. If they are the columns or the rows "
            "of one recording, join them in a data frame or an array. If each is a recording, "
            "give it the shape (n_times, 1)."
        )
    return items


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple) and all(x is None or np.isscalar(x) for x in item)


def _listed(channels: Collection[Any] | None) -> list[Any]:
    return [] if channels is None else list(channels)


def _open(value: Any, name: str, channels: Any, time: Any, labels: Any, lazy: bool) -> Parts:
    sheet = open_sheet(value, name, lazy, time)
    require_times_first(value, sheet)
    if isinstance(value, pd.DataFrame | pd.Series):
        row_labels.require_same_order(labels, value.index, f"{name}.index")
    if channels is None:
        return divide(sheet, None, (), time, labels)
    if not sheet.has_header:
        code = name if isinstance(value, np.ndarray) else f"np.asarray({name})"
        raise ValueError(
            f"channels selects by name, but {name} has no names. Pass a data frame, or select by "
            f"position first, as in {code}[:, [0, 2]]."
        )
    places = places_of(sheet.labels, channels, name)
    return divide(sheet, places, places, time, labels)


def divide(
    sheet: Sheet, places: list[int] | None, named: Collection[int], time: Any, labels: Any = None
) -> Parts:
    """Find a sheet's times and labels. Without ``places``, its other columns are channels.

    The columns at ``named`` are channels whatever they hold.
    """
    parts = Parts(sheet, [], annotations=labels if row_labels.is_annotations(labels) else None)
    label_places: list[int] = []
    if labels is not None:
        values, missing, label_places = row_labels.read_row_labels(labels, sheet)
        parts = parts._replace(labels=values, unlabelled=missing)
    taken = {*named, *label_places}
    found = times.time_fields(sheet, taken)
    if (field := times.choose_time(sheet, found, time, taken)) is not None:
        stamps, source = times.read_times(field)
        parts = parts._replace(time=field, times=stamps, source=source)
        found.append(field)
    others = {*label_places, *(field.place for field in found)}
    if places is None:
        places = [place for place in range(len(sheet.labels)) if place not in others]
    parts = parts._replace(places=places)
    keys = [field for field in sheet.columns if field.place not in others | taken]
    keys += [
        field for field in sheet.indexes[len(sheet.indexes) == 1 :] if not times.labels_times(field)
    ]
    if keys and sheet.n_rows:
        refuse_long_table(keys, parts.channels, parts.time, parts.times, sheet.name)
    return parts


def read_parts(
    every: Sequence[Parts], named: Collection[Any] | None, rate: float | None, time: Any
) -> list[Recording]:
    """Read sheets, without the columns that are no signal in any of them and are not named."""
    if rate is not None:
        rate = require_number(rate, "rate", above=0)
    named = _listed(named)
    are_timed = time is False or all(parts.time is not None for parts in every)
    causes = columns.find_non_signals([parts.channels for parts in every], named, are_timed)
    recordings = []
    for parts in every:
        left_out = _left_out(parts, causes, named)
        parts = parts._replace(places=[k for k in parts.places if k not in left_out])
        by_label = {parts.sheet.labels[place]: cause for place, cause in left_out.items()}
        if not parts.places:
            remedy = f"Name some of these in channels=[...]: {by_label}" if by_label else ""
            raise ValueError(
                f"{parts.sheet.name} has no channels. {remedy or 'Give it a column of numbers'}."
            )
        recording = _without_empty_end(assemble(parts), parts)
        recording = recording._replace(left_out=by_label)
        if time is False:
            recordings.append(recording._replace(source=Source(label=False)))
        else:
            recordings.append(_timed(recording, parts, rate))
    return recordings


def _left_out(parts: Parts, causes: Mapping[Any, str], named: Collection[Any]) -> dict[int, str]:
    """Return the places of the columns that are no signal, and why."""
    sheet = parts.sheet
    if sheet.mne_object is not None:
        unused = mne_objects.unused_channels(sheet.mne_object)
        chosen = ((place, sheet.labels[place]) for place in parts.places)
        return {k: unused[label] for k, label in chosen if label in unused and label not in named}
    keys = columns.keys_of(parts.channels)
    return {
        place: causes[key] for place, key in zip(parts.places, keys, strict=False) if key in causes
    }


def assemble(parts: Parts) -> Recording:
    """Join a sheet's numbers to its times. A row without either is no row."""
    sheet = parts.sheet
    columns.require_numbers(parts.channels, sheet.name)
    given = sheet.take(parts.places)
    recording = Recording(
        given.array,
        sheet.name,
        tuple(sheet.labels[place] for place in parts.places),
        sheet.has_header,
        given.precision,
        times=parts.times,
        source=parts.source,
        labels=parts.labels,
        unlabelled=parts.unlabelled,
    )
    if sheet.mne_object is not None:
        return _annotated(recording, sheet.mne_object, parts.annotations)
    if parts.times is None or (is_timed := np.isfinite(parts.times)).all():
        return recording
    untimed = np.flatnonzero(~is_timed)
    if (has_values := ~np.isnan(np.asarray(given.array[untimed])).all(axis=1)).any():
        raise ValueError(
            f"Row {untimed[has_values.argmax()]} of {sheet.name} has no time. Drop the rows "
            "without one, or fill in their times."
        )
    return _with_rows(recording, is_timed)


def _annotated(recording: Recording, source: Any, annotations: Any) -> Recording:
    """Add the rate of an MNE object, and its bad spans."""
    spans = []
    for each in getattr(source, "annotations", None), annotations:
        if each is not None:
            spans += mne_objects.bad_spans(source, each, recording.name)
    bad = tuple((start, stop) for start, stop in spans if stop > start)
    values = recording.values.copy() if bad else recording.values
    for start, stop in bad:
        values[start:stop] = np.nan
    seams = [start for start, stop in spans if 0 < start == stop < len(values)]
    return recording._replace(
        values=values,
        rate=Rate(float(source.info["sfreq"])),
        gaps=np.unique(seams).astype(np.intp),
        bad_spans=bad,
    )


def _with_rows(recording: Recording, kept: Array) -> Recording:
    """Return these rows of a recording, as a view if they are its first."""
    count = np.count_nonzero(kept)
    rows = slice(count) if kept[:count].all() else kept
    given = kept
    if recording.kept_rows is not None:
        given = recording.per_given_row(kept, False)
    fields = {key: getattr(recording, key) for key in ("values", "times", "labels", "unlabelled")}
    chosen = {key: array[rows] for key, array in fields.items() if array is not None}
    return recording._replace(**chosen, kept_rows=given)


def _without_empty_end(recording: Recording, parts: Parts) -> Recording:
    """Drop the empty rows at the end of a table, unless it has no other."""
    values = recording.values
    if not parts.sheet.columns or not np.isnan(values[-1:]).all():
        return recording
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    return _with_rows(recording, np.arange(len(values)) <= filled[-1]) if len(filled) else recording


def _timed(recording: Recording, parts: Parts, hertz: float | None) -> Recording:
    """Add the clock, the rate and the gaps that a recording's times or row numbers show."""
    if recording.times is not None and parts.time is not None:
        times.refuse_copies(recording.times, recording.values, parts.time, recording.name)
        return times.with_clock(recording, hertz)
    fields = [field for field in parts.sheet.indexes[-1:] if field.values.dtype.kind in "iu"]
    for field in *fields, *filter(columns.is_saved_index, parts.sheet.columns):
        numbers = field.values[: len(recording.values)]
        times.refuse_copies(numbers, recording.values, field, recording.name)
        recording = recording._replace(gaps=np.union1d(recording.gaps, times.find_seams(numbers)))
    return recording


def _at(hertz: float | None, recording: Recording) -> Recording:
    """Give a recording the rate that the user has stated."""
    if hertz is None:
        return recording
    own = recording.rate
    if recording.times is None and own is not None and not own.agrees(Rate(hertz)):
        raise ValueError(
            f"rate is {hertz:g} Hz, but {recording.name} states {own}. Leave rate out."
        )
    return recording._replace(rate=Rate(float(hertz)))


def _with_the_same_channels(recordings: list[Recording]) -> list[Recording]:
    """Give all the channels of the first that has names, in its order."""
    model = next((recording for recording in recordings if recording.names), recordings[0])
    aligned = []
    for recording in recordings:
        if recording.names and model.names and recording.names != model.names:
            if sorted(map(repr, recording.names)) != sorted(map(repr, model.names)):
                raise ValueError(
                    f"{recording.name} has the channels {list(recording.names)}, and {model.name} "
                    f"has {list(model.names)}. Choose those that all have, with channels=[...]."
                )
            places = places_of(list(recording.names), model.names, recording.name)
            recording = recording._replace(values=recording.values[:, places])
        if recording.values.shape[1] != model.values.shape[1]:
            raise ValueError(
                f"{recording.name} has shape {recording.values.shape}, and {model.name} has "
                f"{model.values.shape}. Each recording must have shape (n_times, n_channels), "
                "with the same channels."
            )
        aligned.append(recording._replace(channels=model.channels, has_header=model.has_header))
    return aligned


def surest(recordings: Sequence[Recording]) -> Recording:
    """Return the recording that states its rate most exactly, or the longest if none does."""

    def doubt(recording: Recording) -> tuple[float, ...]:
        rate = recording.rate
        if rate is None:
            return 3, 0, -len(recording.values)
        return (not rate.has_unit) + rate.is_count, rate.error, -len(recording.values)

    return min(recordings, key=doubt)


def _require_one_rate(recordings: list[Recording]) -> None:
    model = surest(recordings)
    for recording in recordings:
        if recording.rate and model.rate and not recording.rate.agrees(model.rate):
            raise ValueError(
                f"{recording.name} is sampled at {recording.rate}, but {model.name} at "
                f"{model.rate}. Resample them to one rate."
            )

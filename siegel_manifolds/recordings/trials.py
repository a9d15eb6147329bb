"""Read windows that the user has cut: one stack of them, or a list."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs.arrays import CONVERTED, Axis, Input
from siegel_manifolds.inputs.containers import axes_of, items_of, read, read_item
from siegel_manifolds.inputs.tables import as_table
from siegel_manifolds.recordings import mne_objects, times
from siegel_manifolds.recordings.clock import Rate
from siegel_manifolds.recordings.dates import with_zone, written
from siegel_manifolds.recordings.reading import divide, read_parts
from siegel_manifolds.recordings.recording import Recording
from siegel_manifolds.recordings.sheet import Sheet, field_of, frame_sheet, open_sheet, table_sheet
from siegel_manifolds.recordings.titles import names_channels, order_of, role_of
from siegel_manifolds.recordings.windows import Windows

_ROLES = "trial", "channel", "time"
_WITHIN_A_WINDOW = "window", "lag", "sample"
"""Usual titles for the axis that xarray's ``rolling(...).construct`` adds."""


class Trials(NamedTuple):
    """One window, or a stack of them. Time is the last axis."""

    given: Input
    rate: Rate | None = None


class _Opened(NamedTuple):
    """A window that is a recording, with the code that makes an array of its channels first."""

    sheet: Sheet
    plain: str


def read_windows(
    value: Any, name: str, *, fitted: Collection[Any] | None = None, order_matters: bool = True
) -> list[Trials]:
    """Return one stack of windows, or a list's windows and stacks.

    After a fit, ``fitted`` holds the names of its channels, which are channels whatever they
    hold. Times are read only if ``order_matters``.
    """
    named = list(() if fitted is None else fitted)
    if not (items := items_of(value)):
        stack = _read_stack(value, name, named, order_matters)
        _require_stack(stack.given)
        return [stack]
    opened = [
        _open(item, f"{name}[{k}]", name, named, order_matters) for k, item in enumerate(items)
    ]
    sheets = [each for each in opened if isinstance(each, _Opened)]
    recordings = _read_sheets([each.sheet for each in sheets], named, order_matters)
    if fitted is None:
        report_left_out(recordings, name)
    windows = map(_as_window, recordings, sheets)
    parts = [next(windows) if isinstance(each, _Opened) else each for each in opened]
    _require_equal_channels([part.given for part in parts], name)
    return parts


def report_left_out(recordings: list[Recording], name: str) -> None:
    """Name the columns of tables that were left out, for a result that cannot hold their names."""
    tables = [each for each in recordings if each.rate is None or each.times is not None]
    left_out = {key: why for each in tables for key, why in each.left_out.items()}
    if left_out:
        warn(f"These columns of {name} are no signals, and are left out: {left_out}.")


def place_in(channels: Axis, channel: int, time: Axis, row: int) -> str:
    """Write the name and the time of an entry in brackets, for an error, if it has any."""
    told = []
    if channels.names:
        told.append(f"channel {channels.names[channel]!r}")
    if len(time.labels) and (role_of(time) == "time" or time.labels.dtype.kind == "f"):
        told.append(f"time {written(with_zone(time.labels[[row]], time.zone)[0])}")
    return f" ({', '.join(told)})" if told else ""


def _open(
    item: Any, name: str, list_name: str, named: list[Any], order_matters: bool
) -> Trials | _Opened:
    """Read an item of a list, or open it if its rows are times and its columns have labels."""
    if mne_objects.is_continuous(item):
        _refuse_bad_channels(item, name, named)
        return _Opened(open_sheet(item, name), "{}.get_data()")
    axes = axes_of(item)
    is_stack = len(axes) == 3 and any(role_of(axis) == "trial" for axis in axes)
    if is_stack or isinstance(item, Windows) or mne_objects.is_epochs(item):
        computed = item.compute() if is_stack else item
        stack = _read_stack(computed, name, named, order_matters)
        return stack._replace(given=stack.given._replace(array=stack.given.array[:]))
    if (table := None if axes else as_table(item)) is not None:
        axes = Axis(np.arange(table.n_rows)), Axis(np.fromiter(table.labels, object))
    if len(axes) != 2:
        given = read_item(item, name)
        _require_window(given, list_name)
        return Trials(given)
    is_dated = isinstance(item, pd.DataFrame) and any(kind.kind in "mM" for kind in item.dtypes)
    is_turned = is_dated or order_of(axes, _ROLES[1:], name) == (1, 0)
    plain = CONVERTED + ".T" * is_turned
    if isinstance(item, pd.DataFrame):
        return _Opened(frame_sheet(item if is_turned else item.T, name), plain)
    if table is not None and is_turned:
        return _Opened(table_sheet(table, name), plain)
    given = read_item(item, name).transposed((1, 0) if is_turned else (0, 1))
    return Trials(given, _rate_of_axis(given, order_matters))


def _read_sheets(sheets: list[Sheet], named: list[Any], order_matters: bool) -> list[Recording]:
    time = None if order_matters else False
    try:
        every = [
            divide(sheet, None, [k for k, key in enumerate(sheet.labels) if key in named], time)
            for sheet in sheets
        ]
        recordings = read_parts(every, named, None, time)
    except (TypeError, ValueError) as error:
        raise _for_a_transformer(error) from None
    for recording in recordings:
        if recording.bad_spans:
            raise ValueError(
                f"{recording.name} is marked bad from row {recording.bad_spans[0][0]}. Drop it, or "
                "use cut_windows, which leaves such rows out."
            )
        if len(recording.gaps) and order_matters:
            raise ValueError(gap_problem(recording, recording.gaps[0]))
    return recordings


def _for_a_transformer(error: Exception) -> Exception:
    """Add a remedy to an error that offers the arguments of `cut_windows`."""
    if not any(argument in str(error) for argument in ("channels=", "time=", "rate=")):
        return error
    return type(error)(
        f"{error} A transformer takes no such argument: cut the windows with cut_windows, or pass "
        "each as an array of shape (n_channels, width)."
    )


def gap_problem(recording: Recording, row: int) -> str:
    """Explain that a window spans the gap before this row."""
    where = f"at row {row}"
    if recording.times is not None:
        before, after = map(written, recording.stamps([row - 1, row]))
        where = f"in time, from {before} to {after} {where}"
    return (
        f"{recording.name} has a gap {where}, and a window joins its two sides. Use cut_windows, "
        "which starts afresh after a gap; or, if there is none, pass the numbers as an array."
    )


def _as_window(recording: Recording, opened: _Opened) -> Trials:
    plain = opened.plain
    if others := [
        k for k, label in enumerate(opened.sheet.labels) if label not in recording.channels
    ]:
        plain = f"np.delete({plain}, {others}, 0).astype({recording.values.dtype.name!r})"
    channels = Axis(np.fromiter(recording.channels, object))
    is_oriented = opened.sheet.mne_object is not None or recording.times is not None
    time = Axis(np.empty(0) if recording.times is None else recording.times, zone=recording.zone)
    index_titles = [Axis(title=str(field.label)) for field in opened.sheet.indexes]
    if is_oriented or "time" in map(role_of, index_titles):
        time = time._replace(title="time")
    given = Input(
        recording.values.T, recording.name, recording.precision, 0, (channels, time), plain
    )
    return Trials(given, recording.rate)


def _read_stack(value: Any, name: str, named: list[Any], order_matters: bool) -> Trials:
    if isinstance(value, Windows):
        return Trials(*value._as_stack(name))
    if mne_objects.is_epochs(value):
        return _read_epochs(value, name, named)
    if mne_objects.is_continuous(value):
        raise ValueError(
            f"{name} is one recording. Cut it with cut_windows. For one window, pass [{name}]."
        )
    given = read(value, name)
    if len(given.axes) != 3:
        return Trials(given)
    axes = _with_trials_titled(given)
    given = given._replace(axes=axes).transposed(order_of(axes, _ROLES, name))
    return Trials(given, _rate_of_axis(given, order_matters))


def _read_epochs(epochs: Any, name: str, named: list[Any]) -> Trials:
    _refuse_bad_channels(epochs, name, named)
    unused = mne_objects.unused_channels(epochs)
    names = [label for label in epochs.ch_names if label in named or label not in unused]
    if not names:
        raise ValueError(f"{name} has no channel of data: {unused}.")
    picks = None if names == epochs.ch_names else names
    given = read(epochs.get_data(picks, copy=False), name)._replace(
        axes=(Axis(title="trial"), Axis(np.array(names), "channel"), Axis(title="time")),
        plain=f"{{}}.get_data({picks or ''})",
    )
    return Trials(given, Rate(float(epochs.info["sfreq"])))


def _refuse_bad_channels(value: Any, name: str, named: list[Any]) -> None:
    if bad := [label for label in value.info["bads"] if label in named]:
        raise ValueError(
            f"The fit used the channels {bad}, which {name} marks as bad. Mend them, as by "
            f"{name}.interpolate_bads(), or fit again without them."
        )


def _rate_of_axis(given: Input, order_matters: bool) -> Rate | None:
    """Return the rate of the times on the last axis, which must have no gap."""
    if not (order_matters and given.axes):
        return None
    field = field_of(given.axes[-1], f"{given.name}[{given.axes[-1].title!r}]")
    if not len(field.values) or not times.labels_times(field):
        return None
    try:
        stamps, source = times.read_times(field)
        timed = times.with_clock(
            Recording(given.array, given.name, (), times=stamps, source=source)
        )
    except ValueError as error:
        raise _for_a_transformer(error) from None
    if len(timed.gaps):
        raise ValueError(gap_problem(timed, timed.gaps[0]))
    return timed.rate


def _with_trials_titled(stack: Input) -> tuple[Axis, ...]:
    """Retitle an axis of times as one of trials, if the other titles show that windows lie there.

    xarray's ``rolling(...).construct`` keeps the axis of times, and adds the windows' own last.
    """
    axes = list(stack.axes)
    roles = list(map(role_of, axes))
    if "trial" in roles or "time" not in roles[:2]:
        return stack.axes
    outer = roles.index("time")
    if outer == 0:
        has_inner_axis = "time" in roles[1:] or any(a.title in _WITHIN_A_WINDOW for a in axes[1:])
        counts_windows = has_inner_axis or role_of(Axis(title=axes[0].title)) is None
    else:
        counts_windows = roles[0] == "channel" and roles[2] == "time"
    if counts_windows:
        axes[outer] = Axis(title="trial")
    elif roles[2] is None and not names_channels(axes[2], axes[outer]):
        time, last = axes[outer].title, axes[2].title
        renamed = {time: "trial", last: "time"}
        raise ValueError(
            f"The windows of {stack.name} may lie along {time!r}, as after rolling(...).construct"
            f"({last!r}). If so, pass {stack.name}.rename({renamed}). If not, call the axis of "
            "windows 'trial'."
        )
    return tuple(axes)


def _require_equal_channels(parts: list[Input], name: str) -> None:
    first = parts[0].array.shape
    for part in parts:
        shape = part.array.shape
        if shape[-2] == first[-2]:
            continue
        advice = ""
        if shape[-1] == first[-1]:
            turned = f"[{part.plain.format('window')}.T for window in {name}]"
            advice = f" If time is on their first axis, pass {turned}."
        raise ValueError(
            f"{part.name} has shape {shape}, and {name}[0] has {first}. Each window must have "
            f"shape (n_channels, width), with the same channels.{advice}"
        )


def _require_stack(given: Input) -> None:
    name = given.name
    shape = given.array.shape
    code = given.code
    if 0 in shape[:1]:
        raise ValueError(f"{name} has no samples: its shape is {shape}. Pass a window.")
    if len(shape) == 3 and given.array.size:
        return
    remedy = (
        f"Cut a signal with cut_windows. For one window, pass {given.as_one}; for windows of "
        f"one channel, {code}[:, None]."
    )
    if len(shape) == 4:
        layouts = [
            f"(n_windows, n_bands, n_channels, width), pass np.hstack({code}.swapaxes(0, 1))",
            f"(n_windows, n_channels, width, n_bands), pass np.hstack(np.moveaxis({code}, 3, 0))",
        ]
        likelier_first = layouts[::-1] if shape[2] > shape[3] else layouts
        remedy = f"Make each band of a filter bank a channel: for {'; for '.join(likelier_first)}."
    raise ValueError(
        f"{name} must have shape (n_windows, n_channels, width), but has shape {shape}. {remedy}"
    )


def _require_window(item: Input, name: str) -> None:
    shape = item.array.shape
    window = item.plain.format("window")
    if len(shape) == 2 and shape[0]:
        return
    remedy = f"For windows of one channel, pass [{window}[None] for window in {name}]."
    if len(shape) == 3:
        remedy = (
            f"If each item is a stack of windows, pass [w for stack in {name} for w in stack]; "
            f"if it is one window in several bands, [np.vstack({window}) for window in {name}]."
        )
    raise ValueError(
        f"{item.name} must have shape (n_channels, width), but has shape {shape}. {remedy}"
    )

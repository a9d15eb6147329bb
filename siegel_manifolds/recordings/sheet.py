"""Open any container as a sheet: rows in time, with nothing yet decided about its columns."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array, Input, read
from siegel_manifolds.inputs.arrays import Axis, is_instance
from siegel_manifolds.inputs.containers import axes_of, items_of
from siegel_manifolds.inputs.tables import Table, as_table, index_axis, table_of_columns
from siegel_manifolds.recordings import mne_objects
from siegel_manifolds.recordings.titles import (
    names_channels,
    order_of,
    plainly_titles_time,
    refuse_doubtful_time,
    role_of,
)

MOST_COLUMNS = 10_000
"""A wider table is refused before any column is looked at."""


class Field(NamedTuple):
    """A column of a table, or what labels its rows: an index, a level or a coordinate."""

    label: Any
    code: str
    """The code that selects it, for errors."""
    values: Array
    zone: Any = None
    """The time zone of its dates, whose values are then in UTC."""
    unit: str = ""
    place: int | None = None
    """Its place among the columns, if it is one."""
    is_categorical: bool = False


class Sheet(NamedTuple):
    """One recording as its container holds it."""

    name: str
    n_rows: int
    labels: list[Any]
    """Those of the columns. A plain array's are their numbers."""
    take: Callable[[list[int]], Input]
    """Return the columns at these places as numbers, without a copy where that is possible."""
    has_header: bool = True
    columns: Sequence[Field] = ()
    """Those of a table, which may be other things than channels. Other containers have none."""
    indexes: Sequence[Field] = ()
    """What labels its rows: the levels of an index, or a coordinate."""
    mne_object: Any = None


def open_sheet(value: Any, name: str, lazy: bool = False, time: Any = None) -> Sheet:
    """Open one recording. A Dask array passes only if ``lazy``. ``time`` may name a coordinate."""
    _refuse_sources(value, name, lazy)
    if mne_objects.is_continuous(value):
        return _mne_sheet(value, name)
    if is_instance(value, "xarray", "DataArray") or is_instance(value, "xarray", "Dataset"):
        return _xarray_sheet(_along_its_times(value, name, time), name)
    if any(is_instance(value, "dask.dataframe", kind) for kind in ("DataFrame", "Series")):
        value = value.compute()
    if isinstance(value, pd.Series) and not items_of(value):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        corner = value.iloc[:MOST_COLUMNS, :MOST_COLUMNS]
        return frame_sheet(value.T if _is_turned(axes_of(corner), name) else value, name)
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: _unmasked(value[key]) for key in value.dtype.names}
    if isinstance(value, Mapping):
        return table_sheet(table_of_columns(value, name), name)
    if (table := as_table(value)) is not None:
        return table_sheet(table, name)
    return _array_sheet(value, name)


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    """Return the sheet of a pandas frame whose rows are times."""
    index = []
    is_default = isinstance(frame.index, pd.RangeIndex) and frame.index.equals(
        pd.RangeIndex(len(frame))
    )
    if not is_default or frame.index.name is not None:
        for level, label in enumerate(frame.index.names):
            axis = index_axis(frame.index.get_level_values(level))
            index.append(
                field_of(axis, f"{name}.index")._replace(label=label, unit="rows" * is_default)
            )
    return table_sheet(as_table(frame), name)._replace(indexes=index)


def table_sheet(table: Any, name: str) -> Sheet:
    """Return the sheet of a table, without an index."""
    if len(table.labels) > MOST_COLUMNS:
        raise ValueError(
            f"{name} has {len(table.labels):,} columns, and the limit is {MOST_COLUMNS:,}. If each "
            "column is a time, transpose it, so that it has one row per time."
        )
    columns = [_column_field(table, place, name) for place in range(len(table.labels))]
    return Sheet(
        name, table.n_rows, table.labels, lambda places: table.view(places, name), True, columns
    )


def field_of(axis: Axis, code: str) -> Field:
    """Return the labels of an axis as a field."""
    return Field(axis.title or None, code, axis.labels, axis.zone, axis.unit)


def require_times_first(value: Any, sheet: Sheet) -> None:
    """Raise if a sheet has more columns than rows, and no label says that this is so."""
    if not len(sheet.labels) > sheet.n_rows > 0 or sheet.mne_object is not None:
        return
    axes = axes_of(value)
    if len(axes) != 2:
        axes = Axis(np.arange(sheet.n_rows)), Axis(np.fromiter(sheet.labels, object))
    if not any(role_of(a) or names_channels(a, b) for a, b in (axes, axes[::-1])):
        code = sheet.name if isinstance(value, np.ndarray) else f"np.asarray({sheet.name})"
        raise ValueError(
            f"{sheet.name} must have shape (n_times, n_channels), but its shape "
            f"{(sheet.n_rows, len(sheet.labels))} has more channels than times. Its axes look "
            f"swapped: transpose it, as {code}.T."
        )


def _column_field(table: Table, place: int, name: str) -> Field:
    label = table.labels[place]
    cells = table.column(place)
    code = f"{name}[{label!r}]"
    return Field(label, code, cells.values, cells.zone, "", place, cells.is_categorical)


def _is_turned(axes: Sequence[Axis], name: str) -> bool:
    """Tell whether a signal's labels say that its channels come first."""
    return len(axes) == 2 and order_of(axes, ("time", "channel"), name) == (1, 0)


def _refuse_sources(value: Any, name: str, lazy: bool) -> None:
    """Raise for what recordings come from, and say how to get them."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, str | os.PathLike):
        raise TypeError(
            f"{name} holds the text {str(first)!r}. If that names a file, read it first, as by "
            "pd.read_csv."
        )
    if type(value).__name__.endswith("GroupBy"):
        raise TypeError(f"{name} is a grouped table. For its groups, pass dict(iter({name})).")
    if isinstance(value, Iterator | ValuesView):
        raise TypeError(f"{name} is no list or dict of recordings. Pass list({name}).")
    if mne_objects.is_epochs(value):
        raise TypeError(f"{name} holds windows already. They go straight to a transformer.")
    if _is_dask(value.data if is_instance(value, "xarray", "DataArray") else value) and not lazy:
        raise TypeError(
            f"{name} is a Dask array, and its rows are needed in memory. Pass {name}.compute(), "
            "or compute one stretch of its times."
        )


def _is_dask(value: Any) -> bool:
    return is_instance(value, "dask.array", "Array")


def _array_sheet(value: Any, name: str) -> Sheet:
    given = read(_unmasked(value), name, lazy=True)
    array = given.array[:, None] if given.array.ndim == 1 else given.array
    if array.ndim != 2:
        raise ValueError(
            f"{name} must have shape (n_times, n_channels), but has shape {array.shape}. "
            "Pass several recordings as a list. Windows go straight to a transformer."
        )
    every = list(range(array.shape[1]))

    def take(places: list[int]) -> Input:
        return given._replace(array=array if places == every else array[:, places])

    return Sheet(name, len(array), every, take, has_header=False)


def _unmasked(value: Any) -> Any:
    """Make masked values missing ones. Only the blocks of a Dask array show if it has any."""
    if _is_dask(value):
        floats = value if value.dtype.kind in "fc" else value.astype(float)
        return floats.map_blocks(np.ma.filled, np.nan, meta=np.empty(0, floats.dtype))
    if isinstance(value, list | tuple) and any(map(np.ma.is_masked, value)):
        value = np.ma.stack(value)
    if not np.ma.is_masked(value):
        return value
    return (value if value.dtype.kind in "fc" else value.astype(float)).filled(np.nan)


def _mne_sheet(value: Any, name: str) -> Sheet:
    def take(places: list[int]) -> Input:
        return read(value.get_data(picks=places).T, name)

    return Sheet(name, len(value.times), list(value.ch_names), take, mne_object=value)


def _xarray_sheet(labelled: Any, name: str) -> Sheet:
    """Open a ``DataArray``, or a ``Dataset``. The coordinates along its rows are its index."""
    if is_instance(labelled, "xarray", "Dataset"):
        if len(labelled.dims) != 1:
            raise TypeError(f"{name} has several dimensions. Pass one variable of the Dataset.")
        [rows] = labelled.dims
        variables = {key: variable.to_numpy() for key, variable in labelled.items()}
        sheet = table_sheet(table_of_columns(variables, name), name)
        units = [str(variable.attrs.get("units", "")) for variable in labelled.values()]
        fields = zip(sheet.columns, units, strict=True)
        sheet = sheet._replace(columns=[field._replace(unit=unit) for field, unit in fields])
    else:
        if _is_turned(axes_of(labelled), name):
            labelled = labelled.T
        sheet = _array_sheet(labelled.data, name)
        rows = labelled.dims[0]
        if labelled.ndim == 2 and labelled.dims[1] in labelled.coords:
            header = labelled[labelled.dims[1]].to_index()
            sheet = sheet._replace(labels=header.tolist(), has_header=True)
            if not _is_dask(labelled.data):
                numbers = sheet.take(list(range(len(header)))).array
                sheet = frame_sheet(pd.DataFrame(numbers, columns=header, copy=False), name)
    if rows not in labelled.coords:
        return sheet
    [axis] = axes_of(labelled[rows])
    return sheet._replace(indexes=[field_of(axis, f"{name}[{rows!r}]")])


def _along_its_times(labelled: Any, name: str, time: Any) -> Any:
    """Index an xarray object by a coordinate of times that lies along a dimension of no title."""
    for title, coordinate in labelled.coords.items():
        if coordinate.ndim != 1 or title in labelled.dims:
            continue
        [dimension] = coordinate.dims
        [axis] = axes_of(labelled[dimension])
        other_sizes = [
            size
            for other, size in labelled.sizes.items()
            if role_of(axes_of(labelled[other])[0]) != "channel"
        ]
        may_be_rows = role_of(axis) != "channel" and coordinate.size == max(other_sizes)
        is_unlabelled = np.array_equal(axis.labels, np.arange(coordinate.size))
        holds_times = plainly_titles_time(title) or coordinate.dtype.kind in "mM"
        if title == time or (holds_times and may_be_rows and is_unlabelled):
            return labelled.swap_dims({dimension: title})
        if time is None and may_be_rows and is_unlabelled:
            refuse_doubtful_time(title, coordinate.to_numpy(), name)
    return labelled

"""The data frames of every library, as columns of NumPy arrays."""

import numbers
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.inputs.arrays import CONVERTED, Array, Axis, Input, is_instance, precision_of


class Column(NamedTuple):
    """The cells of one column: numbers, dates, durations or objects."""

    values: Array
    zone: Any = None
    """The time zone of its dates, whose values are then in UTC."""
    is_categorical: bool = False


class _Borrowed:
    """The numbers of a pandas frame, which stays alive as long as an array of them does.

    pandas copies on write only while a second frame shares them. Without this one, a later
    change of the user's frame would change the array.
    """

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._array = frame.to_numpy()
        self.__array_interface__ = self._array.__array_interface__


class Table(NamedTuple):
    """A data frame whose columns are converted when they are asked for."""

    labels: list[Any]
    n_rows: int
    column: Callable[[int], Column]
    """Return the column at this place."""
    frame: Any = None
    """The frame itself if it is pandas', which alone has an index."""

    def read(self, name: str) -> Input:
        """Return a copy of the columns as numbers, with the labels of both axes."""
        if self.frame is None:
            axes = Axis(np.arange(self.n_rows)), Axis(np.fromiter(self.labels, object))
        else:
            axes = index_axis(self.frame.index), index_axis(self.frame.columns)
        return self._stacked(range(len(self.labels)), name)._replace(axes=axes)

    def view(self, places: Sequence[int], name: str) -> Input:
        """Return these columns as numbers, without a copy if pandas holds them in one array."""
        block = self._block(places)
        if block is None:
            return self._stacked(places, name)
        return Input(block, name, precision_of(block.dtype))

    def _stacked(self, places: Sequence[int], name: str) -> Input:
        columns = [self._numbers(place, name) for place in places]
        if not columns:
            return Input(np.empty((self.n_rows, 0)), name, plain=CONVERTED)
        formats = [
            column.dtype if column.dtype.kind in "fc" else np.dtype(float) for column in columns
        ]
        array = np.stack(columns, dtype=np.result_type(*formats)).T
        return Input(array, name, max(map(precision_of, formats)), plain=CONVERTED)

    def _block(self, places: Sequence[int]) -> Array | None:
        """Return pandas' own array of these columns, if they have one format of floats."""
        if self.frame is None:
            return None
        dtypes = set(self.frame.dtypes.to_numpy()[list(places)])
        if len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype) and dtype.kind in "fc":
            run = range(places[0], places[-1] + 1)  # Before version 3, only a slice is a view.
            chosen = slice(run.start, run.stop) if list(places) == list(run) else list(places)
            return np.asarray(_Borrowed(self.frame.iloc[:, chosen]))
        return None

    def _numbers(self, place: int, name: str) -> Array:
        column = self.column(place)
        values = None if column.is_categorical else numbers_in(column.values)
        if values is not None:
            return values
        subject = f"Column {self.labels[place]!r} of {name}"
        if self.n_rows and np.ndim(column.values[0]) == 1:
            raise TypeError(
                f"{subject} holds a series in each cell, as sktime's nested frames "
                f"do. For one window per row, pass [np.stack(row) for row in np.asarray({name})]."
            )
        raise TypeError(f"{subject} does not hold numbers. Leave it out, or convert it.")


def as_table(value: Any) -> Table | None:
    """Return any library's data frame as a `Table`, or None if the value is no frame."""
    if is_instance(value, "dask.dataframe", "DataFrame"):
        value = value.compute()  # narwhals would drop its index.
    if is_instance(value, "pandas", "DataFrame"):
        return Table(
            value.columns.tolist(), len(value), lambda k: _pandas_column(value.iloc[:, k]), value
        )
    if not hasattr(type(value), "columns") and not hasattr(type(value), "column_names"):
        return None
    import narwhals.stable.v2 as nw

    if is_instance(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    frame = nw.from_native(value, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    labels = frame.columns
    return Table(labels, len(frame), lambda k: _column(frame.get_column(labels[k])))


def table_of_columns(columns: Mapping[Any, Any], name: str) -> Table:
    """Return a mapping from names to columns, or to the cells of one row, as a `Table`."""
    arrays = [np.atleast_1d(cells) for cells in columns.values()]
    shapes = {array.shape for array in arrays}
    if len(shapes) != 1 or arrays[0].ndim != 1:
        raise ValueError(
            f"{name} must map each name to one value, or to columns of one length; its values "
            f"have the shapes {sorted(shapes)}."
        )
    return Table(list(columns), len(arrays[0]), lambda k: Column(arrays[k]))


def index_axis(index: Any) -> Axis:
    """Return a pandas index as an axis."""
    title = str(index.name or "")
    if is_instance(index, "pandas", "PeriodIndex"):
        index = index.to_timestamp()
    if index.dtype.kind in "mM" and not isinstance(index.dtype, np.dtype):
        column = _pandas_column(sys.modules["pandas"].Series(index, copy=False))
        return Axis(column.values, title, zone=column.zone)
    return Axis(np.asarray(index), title)


def places_of(known: list[Any], wanted: Sequence[Any], name: str) -> list[int]:
    """Return the place of each wanted name among the known ones."""
    if isinstance(wanted, str) or not np.iterable(wanted) or not len(wanted):
        raise TypeError(f"channels must be a non-empty list of names; got {wanted!r}.")
    counts = Counter(known)
    for key in wanted:
        if counts[key] != 1:
            problem = "several channels" if counts[key] else "no channel"
            raise ValueError(f"{name} has {problem} named {key!r}. Its channels are {known}.")
    places = {key: place for place, key in enumerate(known)}
    return [places[key] for key in wanted]


def numbers_in(values: Array) -> Array | None:
    """Return an array of numbers, or of objects that are numbers or missing, as numbers."""
    if values.dtype.kind in "biufc":
        return values
    if values.dtype.kind in "OU" and not values.size:
        return np.empty(values.shape)
    if values.dtype != object:
        return None
    cells: list[Any] = []
    for cell in values.flat:
        if isinstance(cell, numbers.Number | np.bool_):
            cells.append(cell)
        elif is_missing(cell):
            cells.append(np.nan)
        else:
            return None
    is_complex = any(isinstance(cell, complex | np.complexfloating) for cell in cells)
    return np.array(cells, complex if is_complex else float).reshape(values.shape)


def is_missing(cell: Any) -> bool:
    """Tell whether a cell is None, NaN, or pandas' NA or NaT."""
    if isinstance(cell, float):
        return cell != cell
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _pandas_column(series: Any) -> Column:
    if isinstance(series.dtype, np.dtype):
        return Column(series.to_numpy())
    if is_instance(series.dtype, "pandas", "DatetimeTZDtype"):
        return Column(series.array.tz_convert(None).to_numpy(), series.dtype.tz)
    if is_instance(series.dtype, "pandas", "PeriodDtype"):
        return Column(series.dt.to_timestamp().to_numpy())
    import narwhals.stable.v2 as nw

    return _column(nw.from_native(series, series_only=True))


def _column(series: Any) -> Column:
    """Convert a series of narwhals. Integers stay exact unless some are missing."""
    import narwhals.stable.v2 as nw

    kind = series.dtype
    if kind == nw.Datetime and kind.time_zone:
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return Column(in_utc.to_numpy(), kind.time_zone)
    is_whole = kind.is_integer() or kind == nw.Boolean
    if kind == nw.Decimal or (is_whole and series.null_count()):
        series = series.cast(nw.Float64)
    if kind in (nw.Categorical, nw.Enum):
        # Arrow's to_numpy gives the last category for a null.
        return Column(np.fromiter(series.to_list(), object, len(series)), is_categorical=True)
    return Column(series.to_numpy())

"""The one door: every container that users bring becomes an array here.

No container's library is imported: a value can be theirs only if they are loaded already.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import EPSILON, Array, Input, is_traced
from siegel_manifolds.inputs.faults import first_index, label


class RaggedError(ValueError):
    """The samples differ in shape. `read_item` still reads each alone."""


def read(
    value: Any, name: str, *, lazy: bool = False, columns: Sequence[Any] | None = None
) -> Input:
    """Return the numbers in a container, without copying an array that holds them.

    A continuous MNE recording is read as a table, with one row per time. A Dask array
    passes only if ``lazy``. ``columns`` selects and orders axis 1 by name.
    """
    if isinstance(value, Input):
        return value
    if columns is None and (type(value) is np.ndarray or is_traced(value)):
        return _numbers(value, name)
    if (table := _as_table(value)) is not None:
        return _read_table(*table, name, columns)
    found = _read_whole(value, name, lazy)
    if columns is None:
        return found
    places = _places(found.columns, columns, name)
    return found._replace(array=found.array[:, places], columns=tuple(columns))


def as_numbers(value: Any, name: str) -> Array:
    """Return the array that `read` finds."""
    return read(value, name).array


def is_instance(value: Any, module: str, kind: str) -> bool:
    """Tell whether this is an instance of a class, without importing its module."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _read_whole(value: Any, name: str, lazy: bool) -> Input:
    if is_instance(value, "torch", "Tensor"):
        return _read_tensor(value, name)
    if is_instance(value, "xarray", "DataArray"):
        labels = value.coords.get(value.dims[1]) if value.ndim > 1 else None
        names = None if labels is None else _names(labels.values.tolist())
        return read(value.data, name, lazy=lazy)._replace(columns=names)
    if is_instance(value, "xarray", "Dataset"):
        raise TypeError(f"{name} is an xarray Dataset. Pass one of its variables.")
    if is_instance(value, "dask.array", "Array"):
        return _read_dask(value, name, lazy)
    if _is_epochs(value):
        return _numbers(value.get_data(), name)._replace(columns=tuple(value.ch_names))
    if _is_recording(value):
        return _numbers(value.get_data().T, name)._replace(columns=tuple(value.ch_names))
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    if np.ma.is_masked(value):
        entry = label(name, first_index(np.ma.getmaskarray(value)))
        raise ValueError(f"{entry} is masked. Drop or fill the masked values first.")
    if isinstance(value, list | tuple):
        return _read_items(value, name)
    return _numbers(np.asarray(value), name, type(value))


def _is_epochs(value: Any) -> bool:
    return is_instance(value, "mne.epochs", "BaseEpochs")


def _is_recording(value: Any) -> bool:
    return is_instance(value, "mne.io", "BaseRaw") or is_instance(value, "mne.evoked", "Evoked")


def _precision(dtype: np.dtype) -> float:
    return max(EPSILON, float(np.finfo(dtype).eps)) if dtype.kind in "fc" else EPSILON


def _numbers(array: Array, name: str, container: type = np.ndarray) -> Input:
    if array.dtype.kind in "biufc":
        return Input(array, name, _precision(array.dtype))
    if array.dtype == object and array.ndim == 1 and all(np.ndim(item) for item in array):
        return _read_items(list(array), name)
    raise TypeError(
        f"{name} must hold numbers, but has dtype {array.dtype} "
        f"(from {container.__name__}). Convert it to a numeric array."
    )


def _read_tensor(tensor: Any, name: str) -> Input:
    torch = sys.modules["torch"]
    if tensor.layout != torch.strided:
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.to_dense().")
    if tensor.dtype == torch.bfloat16:  # NumPy has no such format.
        return Input(tensor.float().numpy(force=True), name, torch.finfo(tensor.dtype).eps)
    return _numbers(tensor.numpy(force=True), name)


def _read_dask(array: Any, name: str, lazy: bool) -> Input:
    if not lazy:
        raise TypeError(
            f"{name} is a Dask array, which only MinimaxCenter takes. If it fits in "
            f"memory, pass {name}.compute()."
        )
    if any(map(math.isnan, array.shape)):
        raise ValueError(f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes().")
    whole_samples = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    return _numbers(np.empty(0, array.dtype), name)._replace(array=whole_samples, lazy=True)


def _is_literal(value: Any) -> bool:
    """Tell whether nested lists start with a plain number, so that NumPy can read them."""
    while isinstance(value, list | tuple) and value:
        if any(hasattr(item, "shape") and item.shape != () for item in value):
            return False
        value = value[0]
    return isinstance(value, int | float | complex | str | np.generic | list | tuple | None)


def _read_items(items: Sequence[Any], name: str) -> Input:
    """Stack samples that may be containers themselves."""
    if _is_literal(items):
        try:
            array = np.asarray(items)
        except ValueError:
            pass
        else:
            return _numbers(array, name, type(items))
    if any(map(np.ma.is_masked, items)):
        return read(np.ma.stack(items), name)
    parts = [read_item(item, f"{name}[{k}]") for k, item in enumerate(items)]
    # Cross-validation cuts MNE's Epochs into a list of them, with one epoch in each.
    joined = all(map(_is_epochs, items))
    for part in parts:
        if part.columns != parts[0].columns and part.columns and parts[0].columns:
            raise ValueError(
                f"{part.name} has the channels {list(part.columns)}, and {name}[0] has "
                f"{list(parts[0].columns)}. Give all samples the same ones, in one order."
            )
    shapes = [part.array.shape[joined:] for part in parts]
    for part, shape in zip(parts, shapes, strict=True):
        if shape != shapes[0]:
            raise RaggedError(
                f"{name} is ragged: {part.name} has shape {shape} and {name}[0] has "
                f"{shapes[0]}. Give all samples one shape."
            )
    array = (np.concatenate if joined else np.stack)([part.array for part in parts])
    columns = parts[0].columns if joined or _is_recording(items[0]) else None
    return Input(array, name, max(part.precision for part in parts), columns=columns)


def read_item(item: Any, name: str) -> Input:
    """Read one sample of a list. There an MNE recording is a window, with its channels first."""
    if is_traced(item) or getattr(item, "requires_grad", False):
        raise TypeError(
            f"{name} carries a gradient, which a list would lose. Stack the samples first."
        )
    found = read(item.compute() if is_instance(item, "dask.array", "Array") else item, name)
    return found._replace(array=found.array.T) if _is_recording(item) else found


def _as_table(value: Any) -> tuple[Any, list[Any]] | None:
    """Return any library's data frame as narwhals', and its column labels."""
    if not hasattr(type(value), "columns") and not hasattr(type(value), "column_names"):
        return None
    import narwhals.stable.v2 as nw

    labels = None
    if is_instance(value, "pandas", "DataFrame"):  # Its labels may repeat, or not be strings.
        labels = list(value.columns)
        value = value.set_axis(map(str, range(len(labels))), axis=1)
    elif is_instance(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    table = nw.from_native(value, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    return (table, labels or table.columns) if isinstance(table, nw.DataFrame) else None


def _read_table(table: Any, labels: list[Any], name: str, wanted: Sequence[Any] | None) -> Input:
    places = range(len(labels)) if wanted is None else _places(labels, wanted, name)
    keys = table.columns
    arrays = [_read_column(table.get_column(keys[k]), labels[k], name) for k in places]
    array = np.stack(arrays).T if arrays else np.empty((len(table), 0))
    precision = max((_precision(column.dtype) for column in arrays), default=EPSILON)
    return Input(array, name, precision, columns=_names([labels[k] for k in places]))


def _read_column(column: Any, key: Any, name: str) -> Array:
    import narwhals.stable.v2 as nw

    kind = column.dtype
    if kind.is_numeric() or kind in (nw.Boolean, nw.Unknown):  # Complex columns are unknown.
        if kind != nw.Unknown and not kind.is_float():
            column = column.cast(nw.Float64)
        array = column.to_numpy()
        if array.dtype.kind in "biufc":
            return array
    raise TypeError(
        f"Column {key!r} of {name} has dtype {kind}, and is not a channel of numbers. "
        "Leave it out; sliding_windows selects by name with channels=[...]."
    )


def _names(labels: Sequence[Any]) -> tuple[str, ...] | None:
    """Return labels as names if they are all strings, as scikit-learn does."""
    return tuple(labels) if all(isinstance(key, str) for key in labels) else None


def _places(labels: Sequence[Any] | None, wanted: Sequence[Any], name: str) -> list[int]:
    if isinstance(wanted, str) or not np.iterable(wanted) or not len(wanted):
        raise TypeError(f"channels must be a non-empty list of names; got {wanted!r}.")
    if labels is None:
        raise ValueError(
            f"channels selects by name, but {name} has no names. Pass a data frame, or "
            f"select by position first, as in {name}[:, [0, 2]]."
        )
    known = list(labels)
    for key in wanted:
        if known.count(key) != 1:
            problem = "several channels" if key in known else "no channel"
            raise ValueError(f"{name} has {problem} named {key!r}. Its channels are {known}.")
    return [known.index(key) for key in wanted]

"""The one door: every container that users bring becomes an array here.

No container's library is imported: a value can be theirs only if they are loaded already.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import (
    CONVERTED,
    Array,
    Axis,
    Input,
    is_instance,
    is_traced,
    precision_of,
)
from siegel_manifolds.inputs.flaws import first_index, label
from siegel_manifolds.inputs.tables import as_table, index_axis, numbers_in


def read(value: Any, name: str, *, lazy: bool = False) -> Input:
    """Return the numbers in a container, without copying an array that holds them.

    A Dask array passes only if ``lazy``.
    """
    if isinstance(value, Input):
        return value
    if type(value) is np.ndarray or is_traced(value):
        return _numbers(value, name)
    if (table := as_table(value)) is not None:
        return table.read(name)
    return _read_whole(value, name, lazy)


def as_numbers(value: Any, name: str) -> Array:
    """Return the array that `read` finds."""
    return read(value, name).array


def axes_of(value: Any) -> tuple[Axis, ...]:
    """Return the axes of an xarray or pandas object, without reading its numbers."""
    if is_instance(value, "xarray", "DataArray"):
        return tuple(_dimension_axis(value, dimension) for dimension in value.dims)
    if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
        return tuple(map(index_axis, value.axes))
    return ()


def _dimension_axis(array: Any, dimension: Any) -> Axis:
    title = str(dimension)
    if dimension not in array.coords:
        return Axis(np.arange(array.sizes[dimension]), title, "rows")
    unit = str(array[dimension].attrs.get("units", ""))
    return index_axis(array[dimension].to_index())._replace(title=title, unit=unit)


def items_of(value: Any) -> Sequence[Any]:
    """Return the items of a list, tuple, or array or series of objects, if they are containers."""
    if getattr(value, "dtype", None) == np.dtype(object) and getattr(value, "ndim", None) == 1:
        value = list(value)
    listed = isinstance(value, list | tuple)
    return value if listed and not any(np.isscalar(v) or v is None for v in value) else ()


def _read_whole(value: Any, name: str, lazy: bool) -> Input:
    if is_instance(value, "torch", "Tensor"):
        return _read_tensor(value, name)
    if is_instance(value, "xarray", "DataArray"):
        found = read(value.data, name, lazy=lazy)
        if found.array.ndim != value.ndim:  # Its items are containers, with their own labels.
            return found
        return found._replace(axes=axes_of(value), plain=CONVERTED)
    if is_instance(value, "xarray", "Dataset"):
        raise TypeError(f"{name} is an xarray Dataset. Pass one of its variables.")
    if is_instance(value, "dask.array", "Array"):
        return _read_dask(value, name, lazy)
    if type(value).__module__.startswith("mne."):
        raise TypeError(
            f"{name} holds signals. Turn them into points first, as SiegelFeatures does, or pass "
            f"{name}.get_data()."
        )
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    if np.ma.is_masked(value):
        entry = label(name, first_index(np.ma.getmaskarray(value)))
        raise ValueError(f"{entry} is masked. Drop or fill the masked values first.")
    if isinstance(value, list | tuple):
        return _read_items(value, name)._replace(plain=CONVERTED)
    found = _numbers(np.asarray(value), name, type(value))
    axes = axes_of(value) if found.array.ndim == 1 else found.axes
    return found._replace(axes=axes, plain="{}" if isinstance(value, np.ndarray) else CONVERTED)


def _numbers(array: Array, name: str, container: type = np.ndarray) -> Input:
    if array.dtype.kind in "biufc":
        return Input(array, name, precision_of(array.dtype))
    if items := items_of(array):
        return _read_items(items, name)
    if array.ndim and (converted := numbers_in(array)) is not None:
        return Input(converted, name)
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
            f"{name} is a Dask array. Of the estimators on points, only MinimaxCenter takes one to "
            f"fit, and the others once they are fitted. If it fits in memory, pass "
            f"{name}.compute(); if not, a part of it, such as {name}[::100].compute()."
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
    shapes = [part.array.shape for part in parts]
    for part, shape in zip(parts, shapes, strict=True):
        if shape != shapes[0]:
            raise ValueError(
                f"{name} is ragged: {part.name} has shape {shape} and {name}[0] has "
                f"{shapes[0]}. Give all samples one shape."
            )
    array = np.stack([part.array for part in parts])
    axes = Axis(), *(common_axis(parts, k) for k in range(1 - array.ndim, 0))
    return Input(array, name, max(part.precision for part in parts), axes=axes)


def common_axis(parts: Sequence[Input], k: int) -> Axis:
    """Return an axis of the items that name it, or raise if their names differ."""
    named = [(part, names) for part in parts if part.axes and (names := part.axes[k].names)]
    for part, names in named:
        if names != named[0][1]:
            raise ValueError(
                f"{part.name} has the channels {list(names)}, and {named[0][0].name} has "
                f"{list(named[0][1])}. Give all samples the same ones, in one order."
            )
    return named[0][0].axes[k] if named else Axis()


def read_item(item: Any, name: str) -> Input:
    """Read one sample of a list."""
    if is_traced(item) or getattr(item, "requires_grad", False):
        raise TypeError(
            f"{name} carries a gradient, which a list would lose. Stack the samples first."
        )
    inner = item.data if is_instance(item, "xarray", "DataArray") else item
    return read(item.compute() if is_instance(inner, "dask.array", "Array") else item, name)

"""Apply a function to every block of a Dask array, lazily. Dask is imported only then."""

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from siegel_manifolds._dask import as_task
from siegel_manifolds.inputs import Array, Axis, Input, first_index, label
from siegel_manifolds.inputs.containers import is_instance


def is_dask(value: Any) -> bool:
    """Tell whether this is a Dask array, or an xarray ``DataArray`` that holds one."""
    if type(value) is np.ndarray:
        return False
    if is_instance(value, "xarray", "DataArray"):
        return value.chunks is not None
    return is_instance(value, "dask.array", "Array")


def map_blocks(function: Callable[..., Array], samples: Input, like: Array, *labels: Array) -> Any:
    """Return the Dask array of ``function(block, *labels of the block)``, with a row a sample.

    Each block is an `Input` whose ``offset`` is its place in the whole. The answers have the
    dtype and the trailing shape of ``like``.
    """
    import dask.array as da

    inner_axes = range(1, samples.array.ndim)
    array = cast(Any, samples.array)
    lengths = tuple(length for length in array.chunks[0] if length)
    if not lengths:  # An array without samples still needs one chunk.
        lengths = (0,)
    array = array.rechunk((lengths, *array.shape[1:]))
    columns = [
        da.expand_dims(da.from_array(each, (lengths,), name=False), tuple(inner_axes))
        for each in labels
    ]
    template = samples._replace(array=np.empty(0), lazy=False)
    if samples.axes:  # The labels of all the samples would be sent with every block.
        template = template._replace(axes=(Axis(), *samples.axes[1:]))
    task = as_task(functools.partial(_answer, function, template, like.dtype))
    return da.map_blocks(
        _call,
        array,
        *columns,
        task=task,
        drop_axis=inner_axes,
        new_axis=range(1, like.ndim),
        chunks=(lengths, *like.shape[1:]),
        meta=like[:0],
    )


def _call(*blocks: Array, task: Callable[..., Array], block_info: Any = None) -> Array:
    start, _ = block_info[0]["array-location"][0]
    return task(start, *blocks)


def _answer(
    function: Callable[..., Array],
    template: Input,
    dtype: np.dtype,
    start: int,
    block: Array,
    *labels: Array,
) -> Array:
    samples = template._replace(array=_unmasked(block, template.name, start), offset=start)
    answer = function(samples, *(each.ravel() for each in labels))
    return answer.astype(dtype, casting="safe", copy=False)


def _unmasked(block: Array, name: str, start: int) -> Array:
    """Return a block as a plain array. Only now can it be seen whether values are masked."""
    if np.ma.is_masked(block):
        place = label(name, first_index(np.ma.getmaskarray(block)), start)
        raise ValueError(f"{place} is masked. Drop or fill the masked values first.")
    return np.asarray(block)

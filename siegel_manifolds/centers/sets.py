"""The door of the functions that give each set of points a centre.

The axis before a point's own runs over a set, and the axes before that over sets. `read_sets`
looks at shapes alone. `map_sets` checks the values and solves, one block of sets at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds._dask import as_task
from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.data.dask_blocks import is_dask
from siegel_manifolds.data.measuring import runs_side_by_side
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, Index, Input, first_index, label, read
from siegel_manifolds.learning import registry

_BLOCK_ENTRIES = 2**17
"""A block's points take 2 MB at most, unless a single set is larger."""
_STACKS_OF_MATRICES = "autoregressive", "multiscale"
"""The built-in names whose points have three axes. All the others have two."""
_EXTRA_ROWS: dict[tuple[str, ...], int] = {("n", "n"): 0, ("n + 1", "n"): 1}


class Sets(NamedTuple):
    """The arguments of a call. Their shapes fit, and their values are unchecked."""

    description: Description
    points: Input
    weights: Input | None
    shape: tuple[int, ...]
    """The axes that run over sets: those of the points and of the weights, broadcast."""
    own_shapes: dict[str, tuple[int, ...]]
    """Those axes of each of the user's arguments, before they were broadcast."""
    corner: Index
    """The index of the first set in the user's arrays, if these are a chunk of them."""

    @property
    def n_points(self) -> int:
        """The size of a set."""
        return self.points.array.shape[-1 - len(self.description.shape)]

    @property
    def lazy(self) -> bool:
        """Whether the answers will be Dask arrays."""
        return self.points.lazy or (self.weights is not None and self.weights.lazy)

    def place(self, argument: str, number: int) -> Index:
        """Return the index in one of the user's arguments of a set, counted in C order."""
        index = np.add(self.corner, np.unravel_index(number, self.shape))
        lengths = self.own_shapes[argument]
        own = index[len(index) - len(lengths) :]
        return tuple(int(k) % length for k, length in zip(own, lengths, strict=True))


class SetBlock(NamedTuple):
    """Some sets along one leading axis, whose points and weights are good."""

    description: Description
    points: Array
    """Of shape (n_sets, n_points, *point), and as they came: `PointFormat.clean` is still due.

    A set that is a block by itself is a view, and may be memory-mapped. Do not write to it.
    """
    weights: Array | None
    """Of shape (n_sets, n_points), in double precision. Each row sums to 1."""
    name: Callable[[int], str]
    """Writes the expression that selects a set of the block, such as ``points[3, 4]``."""


BlockSolver = Callable[[SetBlock], Sequence[Array]]
"""Returns the stack of centres, and then any arrays with one number for each set."""


def read_sets(space: str | Space, points: Any, weights: Any = None) -> Sets:
    """Resolve the space, and check the types and the shapes.

    Nothing lazy is computed, but for the first point of the name "multiscale": it has the lags.
    """
    given = _read(points, "points")
    description = describe(_resolve(space, given))
    point = description.shape
    _require_sets(given, point)
    description.point_format.require_dtype(given)
    outer = given.array.shape[: given.array.ndim - len(point)]
    shape = outer[:-1]
    own_shapes = {"points": shape}
    shares = None
    if weights is not None:
        shares = _read(weights, "weights")
        own_shapes["weights"] = shares.array.shape[:-1]
        shape = _broadcast_with(shares, shape, outer[-1])
    return Sets(description, given, shares, shape, own_shapes, (0,) * len(shape))


def map_sets(solve: BlockSolver, sets: Sets, n_numbers: int = 0) -> list[Any]:
    """Return the centres and ``n_numbers`` more arrays, all with the sets' leading axes.

    They are Dask arrays if an argument is one. ``solve`` may run in several threads at once.
    """
    point_format = sets.description.point_format
    nothing = np.empty((0, *point_format.shape), sets.points.array.dtype)
    numbers = [(f"number{k}", float) for k in range(n_numbers)]
    record = np.dtype([("center", point_format.clean(nothing).dtype, point_format.shape), *numbers])
    names = record.names or ()
    if sets.lazy:
        records = _solve_lazily(solve, record, sets)
        return [records[name] for name in names]
    records = _solve_all(solve, record, sets)
    return [records[name].copy()[()] for name in names]


def _read(value: Any, name: str) -> Input:
    given = read(value, name, lazy=True)
    if given.lazy:  # The reader joins the chunks of every axis but the first.
        return given._replace(array=getattr(value, "data", value))
    return given


def _resolve(space: str | Space, points: Input) -> Space:
    """Give a name the size of the first point."""
    if not isinstance(space, str) or space not in registry.available_metrics():
        return registry.resolve(space, points, {})
    shape = points.array.shape
    point: tuple[str, ...] = ("n",)
    if registry.is_ours(space, {}):
        point = ("rows", "columns") if space == "frobenius" else ("n", "n")
        if space in _STACKS_OF_MATRICES:
            point = ("n_matrices", "n + 1" if space == "multiscale" else "n", "n")
    sizes = shape[-len(point) :]
    if len(shape) <= len(point) or 0 in sizes:
        raise _wrong_shape(points, point)
    extra_rows = _EXTRA_ROWS.get(point[-2:])
    if extra_rows is not None and sizes[-2] != sizes[-1] + extra_rows:
        raise _wrong_shape(points, point)
    n_leading = len(shape) - len(point)
    first = points.array[(slice(1),) * n_leading]
    if space == "multiscale" and not first.size:  # No point carries the lags, so any will do.
        return MultiscaleSpace(sizes[-1], order=sizes[0] - 1, lags=(1,))
    stack = first.reshape(1, *sizes) if first.size else np.zeros((1, *sizes))
    first_set = label(points.name, (0,) * (n_leading - 1))
    return registry.resolve(space, Input(stack, first_set, lazy=is_dask(stack)), {})


def _require_sets(points: Input, point: tuple[int, ...]) -> None:
    shape = points.array.shape
    n_leading = len(shape) - len(point)
    if n_leading < 1 or shape[n_leading:] != point:
        raise _wrong_shape(points, point)
    if shape[n_leading - 1] == 0:
        raise ValueError(f"A set needs at least one point, but {points.name} has shape {shape}.")


def _wrong_shape(points: Input, point: tuple[int | str, ...]) -> ValueError:
    wanted = ", ".join(map(str, ("...", "n_points", *point)))
    return ValueError(
        f"{points.name} must have shape ({wanted}), but has shape {points.array.shape}. The axis "
        "before a point's own runs over a set, and any before it run over sets."
    )


def _broadcast_with(weights: Input, shape: tuple[int, ...], n_points: int) -> tuple[int, ...]:
    if weights.array.dtype.kind == "c":
        raise TypeError(f"weights must be real, but has dtype {weights.array.dtype}.")
    own = weights.array.shape
    message = (
        f"weights must have shape (..., {n_points}), with leading axes that broadcast with those "
        f"of the sets, {shape}; but it has shape {own}."
    )
    if own[-1:] != (n_points,):
        raise ValueError(message)
    try:
        return np.broadcast_shapes(shape, own[:-1])
    except ValueError:
        raise ValueError(message) from None


def _solve_all(solve: BlockSolver, record: np.dtype, sets: Sets) -> Array:
    """Return a record for each set. The blocks do not depend on the number of threads."""
    description = sets.description
    records = np.empty(math.prod(sets.shape), record)
    most = max(1, _BLOCK_ENTRIES // (sets.n_points * description.point_format.size))
    count = math.ceil(len(records) / most)
    if 1 < count < len(records):  # An odd number would leave one of two threads idle at the end.
        count += count % 2
    spans = [
        slice(k * len(records) // count, (k + 1) * len(records) // count) for k in range(count)
    ]

    def fill(span: slice) -> None:
        answers = solve(_block(sets, span))
        for name, answer in zip(record.names or (), answers, strict=True):
            np.copyto(records[name][span], answer, casting="safe")

    n_points = len(records) * sets.n_points
    each = map_in_threads if runs_side_by_side(description, n_points) else map
    with description.job(n_points):
        list(each(fill, spans))
    return records.reshape(sets.shape)


def _block(sets: Sets, span: slice) -> SetBlock:
    """Gather and check consecutive sets. Overlapping views, as of an image, are copied no more."""
    description = sets.description
    places = np.arange(span.start, span.stop)
    index = np.unravel_index(places, sets.shape) if sets.shape else ()

    def gather(given: Input, inner: tuple[int, ...]) -> Array:
        whole = np.broadcast_to(given.array, (*sets.shape, *inner), subok=False)
        if len(places) == 1:
            return whole[tuple(int(axis[0]) for axis in index)][None]
        return whole[index]

    def place(argument: str, number: int) -> Index:
        return sets.place(argument, span.start + number)

    points = gather(sets.points, (sets.n_points, *description.shape))
    _check_points(description, sets.points._replace(array=points), partial(place, "points"))
    weights = None
    if sets.weights is not None:
        weights = _shares(gather(sets.weights, (sets.n_points,)), partial(place, "weights"))
    return SetBlock(description, points, weights, lambda k: label("points", place("points", k)))


def _check_points(description: Description, block: Input, place: Callable[[int], Index]) -> None:
    """Raise for the first bad point, and name its set."""
    point_format = description.point_format
    n_points = block.array.shape[1]
    stack = block.array.reshape(-1, *description.shape)
    for span in point_format.spans(len(stack)):
        chunk = Input(stack[span], block.name, block.precision)
        try:
            point_format.check_chunk(chunk)
        except ValueError:
            failing = [each for each in point_format.flaws(chunk) if each.failed.any()]
            first = min(failing, key=lambda each: first_index(each.failed))
            row = first_index(first.failed)
            number, member = divmod(span.start + row[0], n_points)
            where = label(block.name, (*place(number), member))
            if place(number):
                where += f", point {member} of the set {label(block.name, place(number))},"
            raise ValueError(f"{where} {first.explain(row)}") from None


def _shares(weights: Array, place: Callable[[int], Index]) -> Array:
    weights = np.asarray(weights, float)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        number, member = first_index(bad)
        where = label("weights", (*place(number), member))
        raise ValueError(f"{where} must be finite and at least 0; got {weights[number, member]}.")
    largest = weights.max(axis=1, keepdims=True)
    if not largest.all():
        where = label("weights", place(int(largest.argmin())))
        raise ValueError(f"{where} is all zeros. A set needs a point with a positive weight.")
    scaled = weights / largest  # Their sum could overflow.
    return scaled / scaled.sum(axis=1, keepdims=True)


def _solve_lazily(solve: BlockSolver, record: np.dtype, sets: Sets) -> Any:
    """Return a Dask array of records. A task holds whole sets, in the user's chunks if it can."""
    import dask.array as da

    n_outer = len(sets.shape)
    inner = sets.n_points, *sets.description.shape
    points = da.broadcast_to(da.asanyarray(sets.points.array), (*sets.shape, *inner))
    if math.prod(points.numblocks[n_outer:]) > 1:
        points = points.rechunk(("auto",) * n_outer + (-1,) * len(inner))
    arrays = [points]
    if sets.weights is not None:
        weights = da.broadcast_to(da.asanyarray(sets.weights.array), (*sets.shape, inner[0]))
        weights = weights.rechunk((*points.chunks[:n_outer], -1))
        arrays.append(da.expand_dims(weights, tuple(range(weights.ndim, points.ndim))))
    bare = sets._replace(points=Input(np.empty(0), "points", sets.points.precision), weights=None)
    return da.map_blocks(
        _solve_chunk,
        *arrays,
        task=as_task(partial(_solve_at, solve, record, bare)),
        drop_axis=range(n_outer, points.ndim),
        meta=np.empty((0,) * n_outer, record),
    )


def _solve_chunk(*arrays: Array, task: Callable[..., Array], block_info: Any = None) -> Array:
    return task(tuple(start for start, _ in block_info[None]["array-location"]), *arrays)


def _solve_at(
    solve: BlockSolver, record: np.dtype, bare: Sets, corner: Index, points: Array, *weights: Array
) -> Array:
    """Solve a chunk. Only now can it be seen whether values are masked."""
    n_outer = len(corner)
    sets = bare._replace(shape=points.shape[:n_outer], corner=corner)
    arguments = {}
    for name, array in zip(("points", "weights"), (points, *weights), strict=False):
        if np.ma.is_masked(array):
            masked = np.ma.getmaskarray(array).reshape(math.prod(sets.shape), -1).any(axis=1)
            where = label(name, sets.place(name, int(masked.argmax())))
            raise ValueError(f"{where} has masked values. Drop or fill them first.")
        shape = array.shape if name == "points" else array.shape[: n_outer + 1]
        arguments[name] = Input(np.asarray(array).reshape(shape), name, bare.points.precision)
    chunk = sets._replace(points=arguments["points"], weights=arguments.get("weights"))
    return _solve_all(solve, record, chunk)

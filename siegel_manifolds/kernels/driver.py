"""Evaluate an operation on many pairs of matrices: in a kernel or in NumPy, on all cores."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds._threads import for_each_range, n_threads
from siegel_manifolds.inputs import Array, Input, is_traced
from siegel_manifolds.kernels import LANES, Operand, forced
from siegel_manifolds.kernels.pairs import Pairing, Rows, broadcast_pairs
from siegel_manifolds.kernels.runtime import policy

_SHORTEST_TASK = 2**13
"""A task with fewer entries in one operand does not repay a thread."""
_LONGEST_TASK = 2**17
"""A task has at most this many entries in one operand, so that its temporaries stay small."""
_BLOCKS_PER_BASE = 4
"""A kernel factors a shared base point once a task, so tasks of this many blocks stay whole."""
_COMPLEX_COST = 1.6
"""LAPACK's time on complex matrices, relative to real ones."""


class Operation(NamedTuple):
    """A function of matrices, written once in NumPy and once as a kernel.

    The kernel may give up on any pair. NumPy then computes that pair, or raises for it.
    """

    numpy: Callable[..., Any] | None
    """Takes an `Input` for each argument. Without it, the one result may hold NaN."""
    kernel: Callable[..., None] | None
    """Takes an `Operand` for each argument, then fills the results. NaN in front gives up."""
    shapes: Sequence[tuple[int, ...]]
    """The shape of each result for one pair. Matrices have the arguments' dtype; others float."""
    cost: float = 1.0
    """NumPy's time for one pair of real points, relative to one distance."""
    prepare: Callable[[Input], Input] | None = None
    """Turns an argument into what the kernel reads, once for each point and not for each pair."""

    def evaluate(
        self,
        *arguments: Input,
        pairing: Pairing | None = None,
        check: Callable[[], None] | None = None,
        consume: Callable[..., None] | None = None,
    ) -> Any:
        """Return the result for every pair, or a list of them if there are several `shapes`.

        The arguments' leading axes broadcast, unless a ``pairing`` is given. ``check`` raises
        for the first bad sample, in less memory than `numpy` needs for the whole arguments.
        With a ``pairing``, ``consume`` may take each task's rows and results; none are kept then.
        """
        arrays = [argument.array for argument in arguments]
        if self.numpy and is_traced(*arrays):
            return self.numpy(*arguments)
        broadcasts = pairing is None
        if pairing is None:
            pairing = broadcast_pairs(*[array.shape[:-2] for array in arrays])
        n_pairs = math.prod(pairing.shape)
        n = arrays[0].shape[-1]
        dtype = np.result_type(*arrays)

        in_tasks = partial(self._in_tasks, arguments, pairing, dtype, consume)
        in_numpy: Callable[[], Any]
        if self.numpy is None:
            in_numpy = partial(np.full, (*pairing.shape, *self.shapes[0]), np.nan)
        elif broadcasts and n_pairs <= max(1, _LONGEST_TASK // n**2):
            in_numpy = partial(self.numpy, *arguments)
        else:
            in_numpy = partial(in_tasks, use_kernel=False)
        try:
            if self.kernel is None:
                return in_numpy()
            in_kernel = partial(in_tasks, use_kernel=True)
            cost = self.cost * _COMPLEX_COST if dtype.kind == "c" else self.cost
            return policy.choose(policy.Work(n_pairs, n, cost), in_kernel, in_numpy)
        except ValueError as error:
            raise self._explained(error, arguments, check) from None

    def _explained(
        self, error: ValueError, arguments: Sequence[Input], check: Callable[[], None] | None
    ) -> ValueError:
        """Return an error that names a sample of the whole arguments, and not of one task."""
        try:
            with forced(False):
                if check:
                    check()
                elif self.numpy:
                    self.numpy(*arguments)
        except ValueError as named:
            return named
        return error

    def _in_tasks(
        self,
        arguments: Sequence[Input],
        pairing: Pairing,
        dtype: np.dtype,
        consume: Callable[..., None] | None,
        use_kernel: bool,
    ) -> Any:
        """Cut the pairs into tasks, and let the threads compute them."""
        n_pairs = math.prod(pairing.shape)
        results = [] if consume else self._empty_results(n_pairs, dtype)
        tables = self._tables(arguments, dtype) if use_kernel else []
        edges = _task_edges(n_pairs, arguments[0].array.shape[-1], use_kernel)

        def task(first: int, last: int) -> None:
            start, stop = edges[first], edges[last]
            rows = pairing.rows(start, stop)
            if consume:
                outs = self._empty_results(stop - start, dtype)
            else:
                outs = [result[start:stop] for result in results]
            if use_kernel and self.kernel:
                with np.errstate(all="ignore"):
                    self.kernel(*map(_operand, tables, rows), *outs)
                computed = _computed(outs)
                if not computed.all():
                    self._fill_in_numpy(arguments, rows, outs, ~computed)
            else:
                self._fill_in_numpy(arguments, rows, outs, slice(None))
            if consume:
                consume(rows, *outs)

        for_each_range(task, len(edges) - 1, 1)
        shaped = [result.reshape(pairing.shape + result.shape[1:])[()] for result in results]
        return shaped[0] if len(shaped) == 1 else shaped

    def _empty_results(self, n_pairs: int, dtype: np.dtype) -> list[Array]:
        results = []
        for shape in self.shapes:
            is_matrix = len(shape) > 1
            results.append(np.empty((n_pairs, *shape), dtype if is_matrix else float))
        return results

    def _tables(self, arguments: Sequence[Input], dtype: np.dtype) -> list[Input]:
        """Return the arguments as the kernel reads them: contiguous, and of one dtype."""
        tables: dict[int, Input] = {}
        for argument in arguments:
            if id(argument) in tables:
                continue
            table = argument
            if table.array.dtype != dtype or not table.array.flags.c_contiguous:
                table = table._replace(array=np.ascontiguousarray(table.array, dtype))
            tables[id(argument)] = self.prepare(table) if self.prepare else table
        return [tables[id(argument)] for argument in arguments]

    def _fill_in_numpy(
        self, arguments: Sequence[Input], rows: Rows, outs: Sequence[Array], chosen: slice | Array
    ) -> None:
        """Write NumPy's results for the chosen pairs of a task."""
        if self.numpy is None:
            outs[0][chosen] = np.nan
            return
        rows = [each[chosen] for each in rows]
        if len(rows) > 1 and (rows[0] == rows[0][0]).all():  # One base point is factored once.
            rows[0] = rows[0][:1]
        with forced(False):
            values = self.numpy(*map(_take, arguments, rows))
        for out, value in zip(outs, values if len(outs) > 1 else [values], strict=True):
            out[chosen] = value


def _task_edges(n_pairs: int, n: int, use_kernel: bool) -> list[int]:
    """Cut the pairs evenly: into a few tasks for each thread, if they are long enough."""
    multiple = 1
    longest = _LONGEST_TASK
    if use_kernel:
        multiple = LANES
        longest = max(longest, _BLOCKS_PER_BASE * LANES * n * n)
    entries = n_pairs * (n * n + 4)
    n_tasks = max(1, math.ceil(entries / longest))
    if entries >= 2 * _SHORTEST_TASK:
        threads = n_threads()
        n_tasks = min(threads * math.ceil(n_tasks / threads), entries // _SHORTEST_TASK)
    n_blocks = math.ceil(n_pairs / multiple)
    n_tasks = min(n_tasks, n_blocks)
    return [*(multiple * (k * n_blocks // n_tasks) for k in range(n_tasks)), n_pairs]


def _computed(outs: Sequence[Array]) -> Array:
    """Find the pairs of which no number, vector or matrix starts with NaN."""
    masks: list[Any] = []
    for out in outs:
        if out.ndim == 1:
            masks.append(np.isfinite(out))
        elif out.ndim == 2:
            masks.append(np.isfinite(out[:, 0]))
        else:
            masks.append(np.isfinite(out[..., 0, 0]).reshape(len(out), -1).all(axis=1))
    return reduce(np.logical_and, masks)


def _take(matrices: Input, rows: np.ndarray) -> Input:
    stack = matrices.array.reshape(-1, *matrices.array.shape[-2:])
    return matrices._replace(array=stack[rows])


def _operand(matrices: Input, rows: np.ndarray) -> Operand:
    table = matrices.array.reshape(-1, matrices.array.shape[-1] ** 2)
    return table, rows, matrices.tolerance, matrices.margin

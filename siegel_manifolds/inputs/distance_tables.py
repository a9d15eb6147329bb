"""Read the distances among the nodes of a graph: a dense table, or a sparse adjacency matrix."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from siegel_manifolds.inputs.arrays import Array, Input, spans
from siegel_manifolds.inputs.containers import is_instance, read
from siegel_manifolds.inputs.faults import first_index

MAX_NODES = 2**15
"""Their table takes 8 GiB."""

_ASYMMETRY = 1e-6
"""Relative to the largest entry. The root of a sum of squares that cancels is no better."""


def read_distance_table(value: Any, name: str) -> Input:
    """Return the checked, square table of a graph's distances; a dense one is not copied."""
    if is_instance(value, "networkx", "Graph"):
        raise TypeError(f"{name} is a networkx graph. Pass networkx.to_scipy_sparse_array({name}).")
    if sparse.issparse(value):
        _require_square(value.shape, name)
        return Input(dijkstra(_read_edges(value, name), directed=False), name)
    table = read(value, name)
    _require_square(table.array.shape, name)
    _require_lengths(table)
    array = table.array
    largest = max(_largest_finite(array[span]) for span in spans(len(array), len(array)))
    allowed = max(_ASYMMETRY, 4 * table.precision) * largest
    if (loops := np.diagonal(array) > max(allowed, table.precision**0.5 * 4 * largest)).any():
        node = int(loops.argmax())
        raise ValueError(
            f"{name}[{node}, {node}] is {array[node, node]}, but a node's distance to itself is "
            "0. If the table holds similarities, turn them into distances first."
        )
    for span in spans(len(array), len(array)):
        rows, mirrored = array[span].astype(float), array[:, span].T
        with np.errstate(invalid="ignore"):  # Two infinities agree.
            differs = np.abs(rows - mirrored) > allowed
        if differs.any():
            i, j = first_index(differs)
            _refuse_asymmetry(array, name, span.start + i, j, f"np.minimum({name}, {name}.T)")
    return table


def read_distance_rows(value: Any, name: str) -> Input:
    """Return the checked distances from some new nodes, a row each."""
    if sparse.issparse(value):
        raise TypeError(
            f"{name} is sparse, but new nodes are placed by their distances to the fitted ones, "
            "as a dense table. Take its rows from scipy.sparse.csgraph.shortest_path."
        )
    table = read(value, name)
    if table.array.ndim != 2 or not len(table.array):
        raise ValueError(
            f"{name} must have shape (n_new_nodes, n_fitted_nodes), but has shape "
            f"{table.array.shape}. Reshape your data: for one node, pass {name}[None]."
        )
    _require_lengths(table)
    return table


def _largest_finite(rows: Array) -> float:
    return float(rows.max(where=np.isfinite(rows), initial=0))


def _require_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"{name} must be a square table of distances or a sparse adjacency matrix, but has "
            f"shape {shape}. For points, pass sklearn.metrics.pairwise_distances({name}); for "
            f"condensed distances, scipy.spatial.distance.squareform({name})."
        )
    if shape[0] < 2:
        raise ValueError(f"{name} has {shape[0]} sample(s), but an embedding needs 2 nodes.")
    if shape[0] > MAX_NODES:
        raise ValueError(
            f"{name} has {shape[0]:,} nodes, beyond the limit of {MAX_NODES:,}. Fit some of "
            "them, and place the others with transform."
        )


def _require_lengths(table: Input) -> None:
    array = table.array
    for span in spans(len(array), array.shape[1]):
        _require_non_negative(
            array[span], table.name, lambda at, first=span.start: (first + at[0], at[1])
        )


def _require_non_negative(values: Array, name: str, entry: Callable[..., tuple[int, int]]) -> None:
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must hold real distances, but has dtype {values.dtype}.")
    if (bad := ~(values >= 0)).any():
        at = first_index(bad)
        i, j = entry(at)
        problem = "NaN" if np.isnan(values[at]) else f"negative: {values[at]}"
        raise ValueError(
            f"{name}[{i}, {j}] is {problem}. Negative values in data and NaN are no distances; "
            "use inf for a pair that has none."
        )


def _read_edges(value: Any, name: str) -> sparse.csr_array:
    """Return the lengths of the edges. As in SciPy, a stored 0 is an edge of no length."""
    edges = sparse.coo_array(value, copy=True)
    edges.sum_duplicates()
    _require_non_negative(edges.data, name, lambda at: (edges.row[at], edges.col[at]))
    kept = np.isfinite(edges.data) & (edges.row != edges.col)
    if value.format == "bsr" or value.dtype == bool:  # Their zeros are padding, or say "no".
        kept &= edges.data > 0
    ends = edges.row[kept].astype(np.int32), edges.col[kept].astype(np.int32)
    lengths = sparse.csr_array((edges.data[kept].astype(float), ends), edges.shape)
    differs = abs(lengths - lengths.T) > _ASYMMETRY * lengths.maximum(lengths.T)
    if differs.nnz:
        i, j = (int(index[0]) for index in differs.nonzero())
        _refuse_asymmetry(lengths, name, i, j, f"{name}.maximum({name}.T)")
    return lengths


def _refuse_asymmetry(table: Any, name: str, i: int, j: int, remedy: str) -> NoReturn:
    raise ValueError(
        f"{name} is not symmetric: {name}[{i}, {j}] is {table[i, j]} and {name}[{j}, {i}] is "
        f"{table[j, i]}. To ignore directions, pass {remedy}."
    )

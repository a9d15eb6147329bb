"""Read the distances among the nodes of a graph: a table, an adjacency matrix or networkx's."""

import numbers
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from siegel_manifolds.inputs import Array, Axis, Input, first_index, read, spans
from siegel_manifolds.inputs.arrays import is_instance
from siegel_manifolds.inputs.matrices import require_one_order

MAX_NODES = 2**15
"""The table of this many nodes takes 8 GiB."""

_ASYMMETRY = 1e-6
"""A table may be asymmetric by this share of its largest entry, as rounding can leave it."""


def read_distance_table(value: Any, name: str) -> Input:
    """Return the checked, square table of a graph's distances; a dense one is not copied."""
    if is_instance(value, "networkx", "Graph"):
        _require_square((len(value), len(value)), name)
        nodes = Axis(np.fromiter(value, object))
        paths = dijkstra(_read_graph(value, name), directed=False)
        return Input(paths, name, axes=(nodes, nodes), plain="")
    if sparse.issparse(value):
        _require_square(value.shape, name)
        return Input(dijkstra(_read_edges(value, name), directed=False), name, plain="")
    table = read(value, name)
    array = table.array
    _require_square(array.shape, name)
    # Numbers may be a frame's default labels, which the diagonal then shows to mean nothing.
    require_one_order(table, any_labels=bool(np.diagonal(array).any()))
    _require_lengths(table)
    top = largest(table)
    allowed = max(_ASYMMETRY, 4 * table.precision) * top
    allowed_on_diagonal = max(allowed, table.precision**0.5 * 4 * top)
    loops = np.diagonal(array) > np.float64(allowed_on_diagonal)
    if loops.any():
        node = int(loops.argmax())
        raise ValueError(
            f"{name}[{node}, {node}] is {array[node, node]}, but a node's distance to itself is "
            "0. If the table holds similarities, turn them into distances first; if it holds "
            "distances, set its diagonal to 0."
        )
    _require_symmetric(table, allowed)
    return table


def read_distance_rows(value: Any, name: str) -> Input:
    """Return the checked distances from some new nodes, a row each."""
    if sparse.issparse(value) or is_instance(value, "networkx", "Graph"):
        paths = "networkx.floyd_warshall_numpy"
        if sparse.issparse(value):
            paths = "scipy.sparse.csgraph.shortest_path"
        raise TypeError(
            f"{name} is a graph, but new nodes are placed by their distances to the fitted ones, "
            f"as a dense table. Take its rows from {paths}."
        )
    table = read(value, name)
    if table.array.ndim != 2 or not len(table.array):
        raise ValueError(
            f"{name} must have shape (n_new_nodes, n_fitted_nodes), but has shape "
            f"{table.array.shape}. Reshape your data: for one node, pass {table.as_one}."
        )
    _require_lengths(table)
    return table


def largest(table: Input, below: float = np.inf) -> float:
    """Return the largest entry below a limit, or 0."""
    blocks = (table.array[span].astype(float, copy=False) for span in spans(*table.array.shape))
    return max(float(np.where(rows < below, rows, 0).max(initial=0)) for rows in blocks)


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


def _require_real(values: Any, name: str) -> None:
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must hold real distances, but has dtype {values.dtype}.")


def _no_length(entry: str, value: float, remedy: str = "") -> ValueError:
    problem = "NaN" if np.isnan(value) else f"negative: {value}"
    return ValueError(
        f"{entry} is {problem}. Negative values in data and NaN are no distances; use inf for a "
        f"pair that has none{remedy}."
    )


def _require_lengths(table: Input) -> None:
    array = table.array
    code = table.code
    _require_real(array, table.name)
    for span in spans(*array.shape):
        if (bad := ~(array[span] >= 0)).any():
            i, j = first_index(bad)
            value = array[span][i, j]
            remedy = f": pass np.where({code} >= 0, {code}, np.inf)"
            if -float(value) < max(_ASYMMETRY, 4 * table.precision) * min(largest(table), 1):
                remedy = f". This one looks like a rounded 0: pass np.abs({code})"
            raise _no_length(f"{table.name}[{table.offset + span.start + i}, {j}]", value, remedy)


def _require_symmetric(table: Input, allowed: float) -> None:
    array = table.array
    first = None
    left_out = False
    conflict = False
    for span in spans(*array.shape):
        rows = array[span].astype(float)
        mirrored = array[:, span].T
        with np.errstate(invalid="ignore"):  # Two infinities agree.
            differs = np.abs(rows - mirrored) > allowed
        if differs.any():
            if first is None:
                i, j = first_index(differs)
                first = (span.start + i, j)
            one_is_zero = ((rows == 0) | (mirrored == 0))[differs]
            left_out |= bool(one_is_zero.any())
            conflict |= not one_is_zero.all()
    if first is None:
        return
    shorter, longer = (f"np.{f}({table.code}, {table.code}.T)" for f in ("minimum", "maximum"))
    remedy = f"To keep the shorter direction, pass {shorter}."
    if left_out:
        filled = f"np.where({shorter} > 0, {shorter}, {longer})" if conflict else longer
        remedy = f"If 0 stands for a direction that was left out, pass {filled}."
    raise _asymmetry(array, table.name, *first, remedy)


def _read_edges(value: Any, name: str) -> sparse.csr_array:
    """Return the lengths of the edges. As in SciPy, a stored 0 is an edge of no length."""
    _require_real(value, name)
    edges = sparse.coo_array(value, copy=True)
    edges.sum_duplicates()
    if (bad := ~(edges.data >= 0)).any():
        k = bad.argmax()
        raise _no_length(f"{name}[{edges.row[k]}, {edges.col[k]}]", edges.data[k])
    kept = np.isfinite(edges.data) & (edges.row != edges.col)
    graph = f"{name}.tocsr()"
    if value.format == "bsr" or value.dtype == bool:  # Their zeros are padding, or say "no".
        kept = kept & (edges.data > 0)
        graph = f"scipy.sparse.csr_array({name}.toarray())"
    lengths = _adjacency(edges.data[kept], edges.row[kept], edges.col[kept], edges.shape[0])
    differs = abs(lengths - lengths.T) > _ASYMMETRY * lengths.maximum(lengths.T)
    if differs.nnz:
        i, j = (int(index[0]) for index in differs.nonzero())
        paths = f"scipy.sparse.csgraph.dijkstra({graph}, directed=False)"
        raise _asymmetry(lengths, name, i, j, f"To ignore directions, pass {paths}.")
    return lengths


def _read_graph(graph: Any, name: str) -> sparse.csr_array:
    """Return the shortest of each set of parallel edges, between nodes in the graph's order."""
    places = {node: k for k, node in enumerate(graph)}
    shortest: dict[tuple[int, int], float] = {}
    for start, end, weight in graph.edges(data="weight", default=1):
        if not isinstance(weight, numbers.Number) or np.iscomplexobj(cast(float, weight)):
            raise TypeError(
                f"The edge {(start, end)} of {name} has the weight {weight!r}, but a length must "
                "be a real number. Convert it, or delete it for a length of 1."
            )
        if not (length := float(cast(float, weight))) >= 0:
            raise _no_length(f"The weight of the edge {(start, end)} of {name}", length)
        pair = places[start], places[end]
        if length < shortest.get(pair, np.inf):
            shortest[pair] = length
    starts, ends = np.reshape(list(shortest), (-1, 2)).T
    return _adjacency(np.array(list(shortest.values())), starts, ends, len(places))


def _adjacency(lengths: Array, starts: Array, ends: Array, n: int) -> sparse.csr_array:
    indices = starts.astype(np.int32), ends.astype(np.int32)  # Older SciPy's paths take no others.
    return sparse.csr_array((lengths.astype(float), indices), (n, n))


def _asymmetry(table: Any, name: str, i: int, j: int, remedy: str) -> ValueError:
    return ValueError(
        f"{name} is not symmetric: {name}[{i}, {j}] is {table[i, j]} and {name}[{j}, {i}] is "
        f"{table[j, i]}. {remedy}"
    )

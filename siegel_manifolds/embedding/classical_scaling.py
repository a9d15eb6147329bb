"""A flat start for an embedding: classical scaling of landmarks (de Silva and Tenenbaum)."""

import numpy as np

from siegel_manifolds.embedding.graph import Graph
from siegel_manifolds.inputs import Array

_LANDMARKS = 200


def classical_scaling(graph: Graph, dimension: int, rng: np.random.Generator) -> Array:
    """Return coordinates for each node, by descending variance, with each component centred."""
    out = np.zeros((len(graph), dimension))
    labels, sizes = np.unique(graph.components, return_counts=True)
    for label in labels[sizes > 1]:
        members = np.flatnonzero(graph.components == label)
        chosen = rng.permutation(len(members))[:_LANDMARKS]
        squares = _completed(graph.rows(members[chosen])[:, graph.distinct[members]], chosen) ** 2
        squares -= squares[:, chosen].mean(axis=1, keepdims=True)
        squares -= squares.mean(axis=0)
        variances, axes = np.linalg.eigh(-0.5 * squares[:, chosen])
        kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1][:dimension]
        out[members, : len(kept)] = -0.5 * squares.T @ (axes[:, kept] / np.sqrt(variances[kept]))
    return out


def _completed(distances: Array, landmarks: Array) -> Array:
    """Replace the missing distances from landmarks by those of paths through others."""
    missing = np.isinf(distances)
    if not missing.any():
        return distances
    paths = distances.copy()
    for row, landmark in zip(paths, landmarks, strict=True):
        np.minimum(paths, paths[:, landmark, None] + row, out=paths)
    paths[np.isinf(paths)] = paths[np.isfinite(paths)].max()
    return np.where(missing, paths, distances)

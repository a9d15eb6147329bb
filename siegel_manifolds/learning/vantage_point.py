"""Exact nearest and farthest neighbours in any metric space."""

from __future__ import annotations

import copy
import functools
from typing import Any

import numpy as np

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.data.measuring import TRIANGLE_SLACK
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike, Axis, read, require_count, spans
from siegel_manifolds.inputs.feature_names import check_feature_names, store_feature_names
from siegel_manifolds.learning import registry
from siegel_manifolds.learning.common import old_pickles
from siegel_manifolds.learning.common.docstrings import estimator_text

_LEAF_SIZE = 4
"""A split of so few points saves fewer distances than it costs."""

_Found = tuple[np.ndarray, np.ndarray]

_QUERY = """
Parameters
----------
queries : array-like of shape (n_queries, *point_shape) or point_shape
    The points to search from.
k : int
    How many points to find for each.

Returns
-------
distances : ndarray of shape (n_queries, k) or (k,)
    Their distances from the query.
indices : ndarray of shape (n_queries, k) or (k,)
    Their places in ``points``. Ties go to the lower index.

Raises
------
ValueError
    If a query is not a point of the space, or k exceeds the number of points.
"""


@estimator_text
@shared_text(query=_QUERY)
class VantagePointTree:
    r"""A tree that prunes neighbour searches by the triangle inequality.

    Each node parts its points by their distance from one of them, the vantage point v [1]_.
    A query q skips a part when $|d(q, v) - d(v, x)| \le d(q, x)$ rules out all its points x.

    It saves most where the data have few intrinsic dimensions. In many dimensions it
    measures nearly every point, and ``dist_matrix`` is faster.

    Parameters
    ----------
    %(space)s
    points : array-like of shape (n_points, *point_shape)
        The points to search among. They are copied.

    Raises
    ------
    ValueError
        If a sample is not a point of the space. The message names the sample and the cause.

    References
    ----------
    .. [1] P. N. Yianilos, "Data structures and algorithms for nearest neighbor search in
       general metric spaces", SODA, 1993.

    Examples
    --------
    >>> tree = VantagePointTree("upper", [[[1j]], [[2j]], [[9j]]])
    >>> distances, indices = tree.nearest([[3j]], k=2)
    >>> indices
    array([1, 0])
    """

    # A node is a stretch of `_order`: its vantage point, then the nearer half of the
    # others, then the farther half. Arrays about nodes are indexed by where they start.

    def __init__(self, space: str | Space, points: ArrayLike) -> None:
        samples = read(points, "points")
        self.space = copy.copy(registry.resolve(space, samples, {}))
        self._description.point_format.require_stack(samples)
        self._description.point_format.check(samples)
        self.points = np.array(self._description.point_format.clean(samples.array))
        store_feature_names(self, samples)
        size = len(self.points)
        self._order = np.arange(size)
        self._stops = np.full(size, size)
        self._shells = np.zeros((size, 2))
        nodes = np.zeros(1, int)
        while len(nodes := nodes[self._stops[nodes] - nodes > _LEAF_SIZE]):
            nodes = self._split(nodes)

    @functools.cached_property
    def _description(self) -> Description:
        return describe(self.space)

    def __getstate__(self) -> dict[str, Any]:
        state = {key: value for key, value in vars(self).items() if key != "_description"}
        return state | {"_format": old_pickles.FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(old_pickles.upgrade(self, state))

    def _children(self, nodes: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return np.concatenate([nodes + 1, (nodes + 1 + stops) // 2])

    def _split(self, nodes: np.ndarray) -> np.ndarray:
        stops = self._stops[nodes]
        owner, places = _ranges(nodes + 1, stops)
        distances = self._paired(self.points, self._order[nodes[owner]], self._order[places])
        ranking = np.lexsort((distances, owner))
        self._order[places] = self._order[places[ranking]]
        by_place = np.zeros(len(self._order))
        by_place[places] = distances[ranking]
        children = self._children(nodes, stops)
        ends = self._stops[children] = np.concatenate([children[len(nodes) :], stops])
        self._shells[children] = np.column_stack([by_place[children], by_place[ends - 1]])
        # An outlying vantage point splits best.
        self._order[[children, ends - 1]] = self._order[[ends - 1, children]]
        return children

    def _paired(self, queries: np.ndarray, rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
        out = np.empty(len(rows))
        for span in self._description.point_format.spans(len(rows)):
            out[span] = self._description.dist(queries[rows[span]], self.points[indices[span]])
        return out

    def nearest(self, queries: ArrayLike, k: int = 1) -> _Found:
        """Find the k nearest points, nearest first.

        %(query)s
        """
        return self._query(queries, k, 1.0)

    def farthest(self, queries: ArrayLike, k: int = 1) -> _Found:
        """Find the k farthest points, farthest first.

        %(query)s
        """
        return self._query(queries, k, -1.0)

    def _query(self, queries: ArrayLike, k: int, sign: float) -> _Found:
        require_count(k, "k", 1, len(self.points))
        given = read(queries, "queries")
        single = given.array.shape == self._description.shape
        if single:
            given = given._replace(array=given.array[None], axes=(Axis(), *given.axes))
        check_feature_names(self, given)
        samples = given.array
        self._description.point_format.require_stack(given)
        self._description.point_format.check(given)
        with self._description.job(len(samples)):
            found = [
                self._search(self._description.point_format.clean(samples[span]), k, sign)
                for span in spans(len(samples), len(self.points) // _LEAF_SIZE + k)
            ]
        keys, indices = map(np.concatenate, zip(*found, strict=True))
        if single:
            return sign * keys[0], indices[0]
        return sign * keys, indices

    def _search(self, queries: np.ndarray, k: int, sign: float) -> _Found:
        """Minimise ``sign * distance`` for all queries at once, most promising nodes first."""
        count = len(queries)
        keys = np.full((count, k), np.inf)
        indices = np.zeros((count, k), int)
        rows = np.arange(count)
        nodes = np.zeros(count, int)
        bounds = np.full(count, -np.inf)
        width = 1.0
        while len(rows):
            chosen = _ranks(rows, bounds) < width
            width *= 1.2
            now_rows = rows[chosen]
            now_nodes = nodes[chosen]
            stops = self._stops[nodes[chosen]]
            inner = stops - now_nodes > _LEAF_SIZE
            owner, places = _ranges(now_nodes, np.where(inner, now_nodes + 1, stops))
            distances = self._paired(queries, now_rows[owner], self._order[places])
            keys, indices = _merge(
                keys, indices, now_rows[owner], sign * distances, self._order[places]
            )

            children = self._children(now_nodes[inner], stops[inner])
            to_vantage = np.tile(distances[inner[owner]], 2)
            (low, high) = self._shells[children].T
            most = to_vantage + high
            least = np.maximum(low - to_vantage, to_vantage - high) if sign > 0 else -most
            least = np.maximum(least - TRIANGLE_SLACK * most, np.tile(bounds[chosen][inner], 2))
            rows = np.concatenate([rows[~chosen], np.tile(now_rows[inner], 2)])
            nodes = np.concatenate([nodes[~chosen], children])
            bounds = np.concatenate([bounds[~chosen], least])
            hopeful = bounds <= keys[rows, -1]
            rows = rows[hopeful]
            nodes = nodes[hopeful]
            bounds = bounds[hopeful]
        return keys, indices


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate ranges; return which range each value is from, and the values."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(lengths))[owner]


def _ranks(groups: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Rank each item within its group, by the keys in turn."""
    order = np.lexsort((*keys[::-1], groups))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _merge(
    keys: np.ndarray, indices: np.ndarray, rows: np.ndarray, new_keys: np.ndarray, new: np.ndarray
) -> _Found:
    """Keep the least keys of each row, ties going to the lower index."""
    count, k = keys.shape
    useful = new_keys <= keys[rows, -1]
    rows = np.concatenate([np.repeat(np.arange(count), k), rows[useful]])
    all_keys = np.concatenate([keys.ravel(), new_keys[useful]])
    all_indices = np.concatenate([indices.ravel(), new[useful]])
    ranks = _ranks(rows, all_keys, all_indices)
    kept = ranks < k
    where = rows[kept], ranks[kept]
    keys[where] = all_keys[kept]
    indices[where] = all_indices[kept]
    return keys, indices

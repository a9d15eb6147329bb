"""Embed a graph, or a table of distances, in any space with a gradient."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.embedding import stand_ins
from siegel_manifolds.embedding.descent import PLACING_STEPS, descent_work, embed, place
from siegel_manifolds.embedding.distance_tables import read_distance_rows, read_distance_table
from siegel_manifolds.embedding.distortion import scale_and_distortion
from siegel_manifolds.embedding.graph import Graph
from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike, Input, read, require_count, require_verbosity
from siegel_manifolds.inputs.feature_names import check_feature_names
from siegel_manifolds.kernels.runtime.policy import pinned_job
from siegel_manifolds.learning import registry
from siegel_manifolds.learning.common.base import PointTransformer, SpaceEstimator
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.learning.common.progress import progress_bar

_PLACED_AT_ONCE = 512
"""Each new node's partners are drawn ahead, so this bounds the memory."""
_WITNESSES = 32
"""The columns of the table that a fit keeps, to tell a node's twin from a false 0."""
_DEAREST_PAIR = 5
"""A distance between Klein points in NumPy, in distances between real ones."""

_graph_text = shared_text(
    graph="""
    X : array-like or sparse matrix of shape (n_nodes, n_nodes), or networkx graph
        A dense ``X`` is the symmetric table of distances, with inf for a pair that has none.
        A sparse one holds the lengths of a graph's edges, and so do the "weight" attributes
        of a networkx graph. The distances are then those of the shortest paths.
    """,
)


@estimator_text
@_graph_text
class MetricEmbedding(PointTransformer, SpaceEstimator):
    r"""Place the nodes of a graph in a space, so that its distances match the graph's.

    Over the points $x_i$ and the scale $s$, it minimises the *distortion* [1]_

    $$\mathrm{mean}_{i < j} |s d(x_i, x_j) / D_{ij} - 1|$$

    of the pairs whose given distance $D_{ij}$ is positive and finite. Nodes at distance 0 share
    a point. The minimum is local, and differs a little from seed to seed.

    Parameters
    ----------
    space : str or equipped geomstats space
        Any metric of this library, geomstats' flat, hyperbolic and SPD ones, their
        products and multiples, or a Riemannian metric with ``exp`` and ``log``.
    n : int
        The size of a named space, as in `get_space`. An equipped space has its own.
    max_iter : int
        The number of steps, all of which are taken. More give a lower distortion.
    %(random_state)s
    %(verbose)s

    Attributes
    ----------
    embedding_ : ndarray of shape (n_nodes, *point_shape)
        A point for each node.
    scale_ : float
        ``scale_ * space_.metric.dist`` approximates the given distances.
    distortion_ : float
        The mean above, as a fraction.
    n_iter_ : int
        The number of steps taken.
    %(space_)s
    n_features_in_ : int
        The number of nodes.

    References
    ----------
    .. [1] F. López, B. Pozzetti, S. Trettel, M. Strube and A. Wienhard, "Symmetric Spaces for
       Graph Embeddings: A Finsler-Riemannian Approach", ICML, 2021.

    Examples
    --------
    >>> square = [[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]]
    >>> model = MetricEmbedding(n=2, max_iter=300, random_state=0).fit(square)
    >>> model.embedding_.shape, model.distortion_ < 0.01
    ((4, 2, 2), True)
    """

    metric = "precomputed"
    """Tells scikit-learn that X holds distances, and not a kernel."""

    embedding_: np.ndarray
    scale_: float
    distortion_: float
    n_iter_: int
    _witnesses: tuple[Array, Array, float] | None = None
    """Some nodes, their columns of the table, and its typical entry."""
    _largest = np.inf
    """Its largest finite entry, against which a new row's markers stand out."""

    def __init__(
        self,
        space: str | Space = "kobayashi",
        n: int = 4,
        *,
        max_iter: int = 1500,
        random_state: sampling.RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.space = space
        self.n = n
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Embed the nodes of a graph.

        Parameters
        ----------
        %(graph)s
        %(y_ignored)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If an entry is no distance, or there are more than 32,768 nodes.
        TypeError
            If the metric has no gradient to follow.
        """
        max_iter = require_count(self.max_iter, "max_iter", 1)
        require_verbosity(self.verbose)
        source = sampling.generator(self.random_state)
        space = self._equipped_space()
        description = describe(space)
        layout = description.layout()
        table = read_distance_table(X, "X")
        graph = Graph(table)
        rng = np.random.default_rng(list(source.bytes(16)))
        # A descent would turn a change in the last bits into another embedding.
        work = descent_work(layout, len(graph), max_iter)
        with pinned_job(work), progress_bar(self, max_iter, "step") as advance:
            placed = embed(
                layout, graph, max_iter, rng, partial(advance, "distortion about {:.2%}")
            )
        points = layout.points(placed)[graph.groups]
        # The distances have kernels of their own, which few embeddings repay.
        with pinned_job(description.work(_DEAREST_PAIR * len(points) ** 2)):
            scale, distortion = scale_and_distortion(description, points, table.array, graph.unit)
        self._store(
            space, table, embedding_=points, scale_=scale, distortion_=distortion, n_iter_=max_iter
        )
        nodes = np.linspace(0, len(points) - 1, min(len(points), _WITNESSES)).astype(int)
        self._witnesses = nodes, graph.given_rows(nodes).T, graph.unit
        self._largest = graph.largest
        self.n_features_in_ = len(points)
        return self

    def _equipped_space(self) -> Space:
        if isinstance(space := self._space_to_fit(), str):
            return registry.named_space(space, self.n, self._registered_metrics)
        return registry.resolve(space, Input(np.empty(0), "X"), {})

    def fit_transform(self, X: ArrayLike, y: Any = None) -> Array:
        """Embed the nodes of a graph, and return their points.

        Parameters
        ----------
        %(graph)s
        %(y_ignored)s

        Returns
        -------
        ndarray of shape (n_nodes, *point_shape)
            A copy of ``embedding_``.

        Raises
        ------
        ValueError
            If an entry is no distance, or there are more than 32,768 nodes.
        TypeError
            If the metric has no gradient to follow.
        """
        return self.fit(X).embedding_.copy()

    def _read_lazily(self, X: Any) -> Input:
        check_is_fitted(self)
        table = read(X, "X", lazy=True)
        self._read_rows(table._replace(array=np.ones((1, *table.array.shape[1:])), lazy=False))
        return table

    def _preview(self, method: Any, samples: Input, *labels: Array) -> Array:
        return self.embedding_

    def _read_rows(self, X: ArrayLike) -> Input:
        check_is_fitted(self)
        table = read_distance_rows(X, "X")
        check_feature_names(self, table)
        if table.array.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {table.array.shape[1]} features, but MetricEmbedding is expecting "
                f"{self.n_features_in_} features as input: a distance to each fitted node. "
                "Use inf for those that are unknown."
            )
        return table

    @maps_over_dask
    def transform(self, X: ArrayLike) -> Array:
        """Place new nodes, from their distances to the fitted ones, which do not move.

        Parameters
        ----------
        X : array-like of shape (n_new_nodes, n_nodes)
            The distances, with inf where one is unknown. A node at distance 0 from a fitted
            one gets its point.

        Returns
        -------
        ndarray of shape (n_new_nodes, *point_shape)
            A point for each new node.

        Raises
        ------
        ValueError
            If an entry is no distance, a row has no finite one, or a node lies farther off than
            the space can hold at ``scale_``.
        NotFittedError
            If the estimator has not been fitted.
        """
        table = self._read_rows(X)
        rows = table.array
        if (lost := np.isinf(rows.min(axis=1))).any():
            raise ValueError(
                f"X[{table.offset + lost.argmax()}] has no finite distance to a fitted node, so "
                "nothing says where it lies. Leave it out."
            )
        description = describe(self.space_)
        layout = description.layout()
        unit = self.scale_ * description.scale
        stand_ins.largest_distance(table, unit, self._largest)
        fitted = layout.nodes(self.embedding_)
        out = self.embedding_[rows.argmin(axis=1)]
        self._require_true_zeros(table)
        new = np.flatnonzero(rows.min(axis=1) > np.float64(stand_ins.NEGLIGIBLE * unit))
        # The fit decides the path, so that a new node lands alike in any company.
        work = descent_work(layout, self.n_features_in_, max(self.n_iter_, PLACING_STEPS))
        for start in range(0, len(new), _PLACED_AT_ONCE):
            chosen = new[start : start + _PLACED_AT_ONCE]
            lengths = np.divide(rows[chosen], unit, dtype=float)
            with pinned_job(work):
                placed, strays = place(layout, fitted, lengths)
            if strays.any():
                raise ValueError(
                    f"X[{table.offset + chosen[strays.argmax()]}] lies farther from the fitted "
                    "nodes than the space reaches at this scale_. Include it in the fit, or "
                    "leave it out."
                )
            out[chosen] = layout.points(placed)
        return out

    def _require_true_zeros(self, table: Input) -> None:
        """Raise unless each new node with a 0 has the distances of that fitted node."""
        for i in np.flatnonzero(table.array.min(axis=1) == 0):
            row = table.array[i].astype(float)
            zeros = np.flatnonzero(row == 0)
            twin = zeros[0]
            points = self.embedding_[zeros].reshape(len(zeros), -1)
            clashes = zeros[(points != points[0]).any(axis=1)].tolist()
            if self._witnesses:
                nodes, columns, unit = self._witnesses
                if at := stand_ins.first_difference(row[None, nodes], columns[None, twin], unit):
                    clashes.append(nodes[at[1]])
            if clashes:
                k = clashes[0]
                reason = (
                    f"X[{table.offset + i}, {k}] is {row[k]}, which is not the distance of nodes "
                    f"{twin} and {k}"
                )
                raise stand_ins.false_zero(table, i, twin, reason, square=False)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the rows of a point, which are the next step's input features.

        Parameters
        ----------
        input_features : array-like of str, optional
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        ndarray of str, of shape (point_shape[0],)
            "row0", "row1" and so on.
        """
        check_is_fitted(self)
        return np.array([f"row{k}" for k in range(self.embedding_.shape[1])], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.two_d_array = inputs.pairwise = inputs.positive_only = inputs.sparse = True
        inputs.three_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags

"""A graph in any form gives its own distances, or an error whose remedy does."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics import pairwise_distances

import siegel_manifolds as sm
from siegel_manifolds.embedding.distance_tables import read_distance_table
from tests.inputs.advice import follow, message

NODES = np.arange(12)
PATH = np.abs(NODES[:, None] - NODES).astype(float)
KNOWN = {
    "one node apart": (NODES[:, None] == 11) == (NODES == 11),
    "three paths": NODES[:, None] // 4 == NODES // 4,
    "six edges": NODES[:, None] // 2 == NODES // 2,
    "one pair unknown": PATH < 11,
    "edges alone": PATH < 2,
}
MARKERS = [np.finfo(kind).max for kind in "dfe"]
MARKERS += [np.array(np.iinfo(kind).max, kind) for kind in ("i2", "u2", "i4", "i8", "u8")]
MARKERS += [1e30, 1e9, 123456789.0, 1e6, 99999, 9999, -1, -9999, np.nan]


def model(max_iter=1):
    return sm.MetricEmbedding(Euclidean(2), max_iter=max_iter, random_state=0)


def table_of(X):
    model().fit(X)
    return read_distance_table(X, "X").array


def mended(X, words="pass", call=None):
    return follow(words, message(call or model().fit, X), X=X, frame=X)


def with_pair(value, table=PATH, pair=(2, 9)):
    table = table.copy()
    table[pair] = table[pair[::-1]] = value
    return table


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_gives_the_shortest_edges_in_its_own_order(kind):
    graph = kind()
    graph.add_nodes_from("zyxwv")
    graph.add_weighted_edges_from(
        [("x", "z", 5), ("x", "z", 2), ("z", "x", 7), ("y", "w", 0), ("x", "x", 3)]
    )
    graph.add_edges_from([("y", "x"), ("v", "z", {"weight": np.inf})])
    assert_array_equal(table_of(graph)[0], [0, 3, 2, 3, np.inf])
    assert list(model().fit(graph).feature_names_in_) == list("zyxwv")


@pytest.mark.parametrize("marker", MARKERS, ids=str)
def test_markers_of_any_share(marker):
    fitted = model().fit(PATH)
    for known in KNOWN.values():
        X = np.where(known, PATH.astype(np.asarray(marker).dtype), marker)
        clean = np.where(known, PATH, np.inf)
        assert_array_equal(table_of(mended(X)), clean)
        assert_array_equal(mended(X, call=fitted.transform), clean)
    assert "inf" in message(fitted.transform, np.full((1, 12), marker))


@pytest.mark.parametrize("marker", [127, 255, 999, 1000, 12345.6])
def test_other_markers_are_refused_or_harmless(marker):
    for name, known in KNOWN.items():
        X, clean = np.where(known, PATH, marker), np.where(known, PATH, np.inf)
        assert_array_equal(mended(X, call=model().fit(PATH).transform), clean)
        if name in ("one pair unknown", "edges alone"):
            assert_array_equal(mended(X), clean)
    known = KNOWN["three paths"]
    fitted = model(500).fit(np.where(known, PATH, marker))
    found = fitted.scale_ * cdist(fitted.embedding_, fitted.embedding_)
    assert_allclose(found[known], PATH[known], rtol=0.02)


def bridged(length):
    graph = nx.path_graph(12)
    graph[3][4]["weight"] = graph[7][8]["weight"] = length
    return graph


def test_two_honest_scales(rng):
    clusters = rng.normal(size=(12, 2)) + 1e5 * (NODES[:, None] // 4)
    dendrogram = np.where(KNOWN["three paths"], PATH > 0, 1000)
    for X in (cdist(clusters, clusters), bridged(1e6), dendrogram, PATH[:3, :3] ** 2, 1e6 * PATH):
        fitted = model().fit(X)
        assert len(np.unique(fitted.embedding_, axis=0)) == len(X)
        assert_array_equal(fitted.transform(table_of(X)), fitted.embedding_)
    round_one = np.where(KNOWN["three paths"], PATH, 1e6)
    assert "If it is a true distance, divide all by it" in message(model().fit, round_one)
    assert len(np.unique(model().fit(round_one / 1e6).embedding_, axis=0)) == 12


def test_a_round_length_of_an_edge_is_no_marker():
    graph = nx.Graph([(0, 1, {"weight": 1e6}), (2, 3, {"weight": 1000})])
    for X in (graph, nx.to_scipy_sparse_array(graph)):
        assert_array_equal(table_of(X)[0], [0, 1e6, np.inf, np.inf])


def test_parts_never_collapse_unasked():
    for length in (1e9, np.finfo(float).max):
        assert "inf" in message(model().fit, bridged(length))
    X = np.where(KNOWN["three paths"], 1e-9 * PATH, 1)
    assert "18 pairs of X would share a point" in message(model().fit, X)
    assert len(np.unique(model().fit(mended(X, "set them to 0: pass")).embedding_, axis=0)) == 3
    assert len(np.unique(model().fit(np.where(X < 1, X, np.inf)).embedding_, axis=0)) == 12


@pytest.mark.parametrize("pair", [(2, 9), (2, 3), (0, 11)])
def test_a_false_zero(pair):
    X = with_pair(0, pair=pair)
    assert f"X[{pair[1]}, {pair[0]}] is 0.0" in message(model().fit, X)
    assert_array_equal(table_of(mended(X, "use inf: pass")), with_pair(np.inf, pair=pair))


def test_a_false_zero_in_a_tight_cluster():
    X = with_pair(0, table_of(bridged(1e5)), (0, 2))
    assert "X[2, 0] is 0.0" in message(model().fit, X)


def test_true_zeros_pass_through_rounding(rng):
    points = rng.normal(size=(60, 2))[[*range(60), 3, 3, 7]] + 5
    points[-1] += 2e-3
    exact = cdist(points, points)
    for X in (exact.round(2), exact.astype("f"), pairwise_distances(points.astype("f"))):
        fitted = model().fit(X)
        assert_array_equal(fitted.embedding_[60], fitted.embedding_[3])
        assert_array_equal(fitted.transform(X), fitted.embedding_)


@pytest.mark.parametrize("unknown", [[3], [0, 1, 5], range(2, 12)])
def test_false_zeros_of_a_new_node(unknown):
    fitted, X = model().fit(PATH), np.abs(NODES - 6.5)[None]
    X[0, unknown] = 0
    assert f"X[0, {unknown[0]}] is 0.0" in message(fitted.transform, X)
    assert_array_equal(mended(X, call=fitted.transform), np.where(X, X, np.inf))


def test_a_twin_may_have_unknown_distances():
    fitted = model().fit(PATH)
    assert_array_equal(fitted.transform(np.where(PATH < 3, PATH, np.inf)), fitted.embedding_)


@pytest.mark.parametrize("container", [np.array, np.ndarray.tolist, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("X", "words"),
    [
        (np.triu(PATH), "pass"),
        (np.tril(PATH), "pass"),
        (np.where(np.triu(PATH), np.inf, PATH), "pass"),
        (PATH + np.triu(PATH), "pass"),
        (PATH + np.triu(PATH) * np.where(PATH > 5, -1, 1), "pass"),
        (PATH - 1e-16 * np.eye(12), "pass"),
        (1.0 * (PATH == 1), "adjacency matrix, pass"),
        (NODES[:, None], "For points, pass"),
    ],
)
def test_advice_on_tables(X, words, container):
    assert_allclose(table_of(mended(container(X), words)), PATH, atol=1e-15)


def test_condensed_distances():
    assert_array_equal(table_of(mended(squareform(PATH), "condensed distances,")), PATH)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok"])
def test_advice_on_directed_edges(form):
    X = sparse.coo_array(([1.0, 5, 0, 2], ([0, 1, 1, 3], [1, 0, 2, 2])), (4, 4)).asformat(form)
    assert_array_equal(table_of(mended(X))[0], [0, 1, 1, 3])


def test_advice_on_edges_whose_zeros_are_none():
    edges = np.triu(PATH == 1)
    blocks = sparse.bsr_array(1.0 * edges, blocksize=(3, 3))
    for X in (blocks, blocks.tocsr().astype(bool), sparse.dia_array(1.0 * edges)):
        assert_array_equal(table_of(mended(X)), PATH)


@pytest.mark.parametrize("labels", [list("abcdefghijkl"), NODES])
def test_rows_and_columns_in_different_orders(labels, rng):
    order = rng.permutation(12)
    X = pd.DataFrame(PATH, labels, labels).iloc[order]
    assert_array_equal(table_of(mended(X)), PATH[order][:, order])
    assert "different orders" in message(model().fit, xr.DataArray(X))
    fitted = model().fit(X.sort_index())
    assert_array_equal(fitted.transform(X), fitted.embedding_[order])
    row = mended(X.iloc[0], call=fitted.transform)
    assert_array_equal(fitted.transform(row), fitted.embedding_[order[:1]])


def test_default_labels_say_nothing():
    assert_array_equal(table_of(pd.DataFrame(PATH, index=NODES[::-1])), PATH)

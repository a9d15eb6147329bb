"""MetricEmbedding, on graphs whose best embeddings are known."""

import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from threadpoolctl import threadpool_limits

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES

GRID = nx.to_scipy_sparse_array(nx.grid_2d_graph(4, 5))
TABLE = shortest_path(GRID)
POINTS = np.indices((4, 5)).reshape(2, -1).T
ON_PAPER = np.abs(1.25 * pdist(POINTS) / pdist(POINTS, "cityblock") - 1).mean()
"""The distortion of the grid as one draws it, in a flat that each space has."""


def model(space="kobayashi", **options):
    return sm.MetricEmbedding(space, **({"n": 2, "max_iter": 60, "random_state": 0} | options))


def distances(fitted, points=None):
    points = fitted.embedding_ if points is None else points
    dist = fitted.space_.metric.dist
    return fitted.scale_ * np.array([np.real(dist(point, fitted.embedding_)) for point in points])


def distortion(found, table):
    kept = (table > 0) & np.isfinite(table)
    return np.abs(found[kept] / table[kept] - 1).mean()


def changed(entries, table=TABLE):
    table = table.copy()
    for index, value in entries.items():
        table[index] = value
    return table


@pytest.mark.parametrize("name", [*MATRIX_NAMES, "hpd-affine", "autoregressive"])
def test_every_name(name):
    fitted = model(name, max_iter=300).fit(GRID)
    assert fitted.embedding_.shape == (20, *fitted.space_.shape)
    assert np.all(fitted.space_.belongs(fitted.embedding_))
    found = distances(fitted)
    assert fitted.distortion_ == pytest.approx(distortion(found, TABLE))
    assert fitted.distortion_ <= min(distortion(s * found, TABLE) for s in (0.999, 1.001))
    assert fitted.distortion_ < ON_PAPER


@pytest.mark.parametrize("space", [Euclidean(3), Hyperboloid(2), Hypersphere(2)], ids=type)
def test_points_of_the_space_are_found_again(space):
    points = space.random_point(50)
    table = np.array([space.metric.dist(point, points) for point in points])
    np.fill_diagonal(table, 0)
    fitted = model(space, max_iter=1000).fit(table[:40, :40])
    assert fitted.distortion_ < 0.005
    placed = fitted.transform(table[40:, :40])
    assert np.all(space.belongs(placed))
    assert distortion(distances(fitted, placed), table[40:, :40]) < 0.005


def test_a_grid_fits_the_kobayashi_metric_exactly():
    assert model(max_iter=400).fit(GRID).distortion_ < 0.002


def test_a_scaled_metric_changes_only_the_scale():
    space = sm.get_space("kobayashi", 2)
    space.equip_with_metric(ScalarProductMetric(space, 9.0))
    plain, scaled = model().fit(GRID), model(space).fit(GRID)
    assert_array_equal(scaled.embedding_, plain.embedding_)
    assert scaled.scale_ == pytest.approx(plain.scale_ / 3)
    new = TABLE[:2] + 0.5
    assert_allclose(scaled.transform(new), plain.transform(new), atol=1e-6)


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
def test_the_unit_changes_only_the_scale(unit):
    plain, other = model().fit(TABLE), model().fit(unit * TABLE)
    assert_array_equal(other.embedding_, plain.embedding_)
    assert other.scale_ / unit == plain.scale_


def test_tight_clusters_are_resolved(rng):
    points = rng.normal(size=(3, 2)).repeat(10, axis=0) + 1e-3 * rng.normal(size=(30, 2))
    assert model(Euclidean(4), max_iter=1000).fit(cdist(points, points)).distortion_ < 0.01


@pytest.mark.parametrize(
    "given",
    [
        GRID,
        nx.grid_2d_graph(4, 5),
        nx.MultiDiGraph(nx.grid_2d_graph(4, 5)),
        sparse.coo_matrix(GRID, dtype=bool),
        sparse.lil_array(GRID + sparse.eye_array(20)),
        sparse.bsr_array(GRID, blocksize=(2, 2)),
        TABLE.astype(np.uint8),
        TABLE.astype(np.float32),
        TABLE.tolist(),
        pd.DataFrame(TABLE),
        pl.DataFrame(TABLE),
    ],
    ids=lambda given: type(given).__name__,
)
def test_every_form_of_a_graph(given):
    assert_array_equal(
        model(max_iter=5).fit_transform(given), model(max_iter=5).fit_transform(TABLE)
    )


def test_edges_have_lengths():
    path = sparse.csr_array(sparse.diags_array([[1.0, 5, 2]] * 2, offsets=[1, -1]))
    fitted = model(Euclidean(1), max_iter=300).fit(path)
    assert_allclose(distances(fitted)[0], [0, 1, 6, 8], atol=0.02)


def test_a_stored_zero_is_an_edge_of_no_length():
    path = nx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": 0}), (2, 3, {"weight": 1})])
    fitted = model(Euclidean(1), max_iter=300).fit(nx.to_scipy_sparse_array(path))
    assert_allclose(distances(fitted)[1], [2, 0, 0, 1], rtol=0.01)


def test_disconnected_and_unknown_pairs_are_left_out(rng):
    table = shortest_path(sparse.block_diag([GRID, [[0]], 3 * GRID, [[0, 1], [1, 0]]]).tocsr())
    unknown = np.triu(rng.random(table.shape) < 0.2, 1)
    table[unknown | unknown.T] = np.inf
    fitted = model(max_iter=400).fit(table)
    assert fitted.distortion_ == pytest.approx(distortion(distances(fitted), table))
    assert fitted.distortion_ < 0.01


def test_duplicates_share_a_point():
    nodes = [3, *range(20), 3, 7]
    table = TABLE[nodes][:, nodes]
    fitted = model(max_iter=400).fit(table)
    assert_array_equal(fitted.embedding_[[0, 21, 22]], fitted.embedding_[[4, 4, 8]])
    assert fitted.distortion_ < 0.002


def test_two_nodes():
    assert distances(model().fit([[0, 7], [7, 0]]))[0, 1] == pytest.approx(7)


def test_transform():
    old, new = np.delete(np.arange(20), [6, 19]), [6, 19]
    fitted = model(max_iter=400).fit(TABLE[old][:, old])
    before, rows = fitted.embedding_.copy(), TABLE[new][:, old]
    rows[0, ::3] = np.inf
    placed = fitted.transform(rows)
    assert distortion(distances(fitted, placed), TABLE[new][:, old]) < 0.005
    assert_allclose(fitted.transform(rows[1:]), placed[1:], atol=1e-9)
    assert_array_equal(fitted.transform(TABLE[old][:, old]), before)
    assert_array_equal(fitted.embedding_, before)
    leaf = changed({(0, 4): 2.0}, np.full((1, 18), np.inf))
    assert distances(fitted, fitted.transform(leaf))[0, 4] == pytest.approx(2, rel=0.01)


def test_a_node_out_of_reach_is_refused():
    far = TABLE[:1] + 100
    with pytest.raises(ValueError, match=r"X\[1\] lies farther.*Include it in the fit"):
        model().fit(TABLE).transform(np.vstack([TABLE[:1], far]))
    fitted = model(max_iter=400).fit(np.block([[TABLE, far.T], [far, 0]]))
    assert_allclose(distances(fitted)[-1, :-1], far[0], rtol=0.05)


def test_seeds_clones_and_pickles():
    given = TABLE.copy()
    fitted = model().fit(given)
    assert_array_equal(given, TABLE)
    assert_array_equal(clone(fitted).fit_transform(TABLE), fitted.embedding_)
    assert not np.allclose(model(random_state=1).fit_transform(TABLE), fitted.embedding_)
    new = TABLE[:1] + 1
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(new), fitted.transform(new))
    for source in np.random.default_rng, np.random.RandomState:
        first, second = (model(max_iter=2, random_state=source(3)).fit(TABLE) for _ in range(2))
        assert_array_equal(first.embedding_, second.embedding_)


@pytest.mark.parametrize(("space", "width"), [("upper", 6), (Euclidean(3), 3)])
def test_tables_at_the_end_of_a_pipeline(space, width):
    pipeline = make_pipeline(model(space, max_iter=5), sm.TangentFeatures(space))
    expected = pipeline.fit_transform(TABLE)
    table = pipeline.set_output(transform="pandas").fit_transform(TABLE)
    assert table.shape == (20, width)
    assert list(table.columns) == list(pipeline.get_feature_names_out())
    assert_array_equal(table, expected)


def test_scikit_learn_checks():
    excused = {
        "check_complex_data": "our own wording",
        "check_dtype_object": "object arrays are refused, not converted",
        "check_estimators_empty_data_messages": "our own wording",
        "check_estimators_dtypes": "rounded to integers, its distances have zeros that contradict",
        "check_estimators_nan_inf": "inf marks a pair without a distance",
    }
    results = check_estimator(
        model(Euclidean(2), max_iter=3), expected_failed_checks=excused, on_skip=None, on_fail=None
    )
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert sum(result["status"] == "passed" for result in results) >= 35


def test_threads_do_not_change_the_result():
    graph = nx.to_scipy_sparse_array(nx.balanced_tree(2, 8))
    with threadpool_limits(1):
        serial = model(max_iter=5).fit_transform(graph)
    assert_allclose(model(max_iter=5).fit_transform(graph), serial, atol=1e-9)


def test_a_large_table_is_not_copied(rng):
    points = rng.normal(size=(3000, 2))
    table = cdist(points, points)
    fitted = model(Euclidean(2), max_iter=20)
    tracemalloc.start()
    fitted.fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < table.nbytes
    found = fitted.scale_ * cdist(fitted.embedding_, fitted.embedding_)
    assert fitted.distortion_ == pytest.approx(distortion(found, table))


def test_progress(capsys):
    model(max_iter=7).fit(TABLE)
    assert capsys.readouterr() == ("", "")
    model(max_iter=7, verbose=True).fit(TABLE)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (changed({(2, 5): 9}), r"X\[2, 5\] is 9.0 and X\[5, 2\] is 3"),
        (changed({(2, 5): np.inf}), r"not symmetric: X\[2, 5\]"),
        (sparse.triu(GRID), r"X\[0, 1\] is 1.0 and X\[1, 0\] is 0"),
        (changed({(2, 5): -1, (5, 2): -1}), r"X\[2, 5\] is negative"),
        (changed({(2, 5): np.nan, (5, 2): np.nan}), r"X\[2, 5\] is NaN"),
        (changed({(2, 5): 1e308, (5, 2): 1e308}), r"X\[2, 5\] is 1e\+308, too far"),
        (-GRID, r"X\[0, 1\] is negative"),
        (nx.Graph([("a", "b", {"weight": -1})]), r"edge \('a', 'b'\) of X is negative"),
        (nx.Graph([("a", "b", {"weight": np.nan})]), r"edge \('a', 'b'\) of X is NaN"),
        (nx.Graph([("a", "b", {"weight": "3"})]), r"edge \('a', 'b'\) of X has the weight '3'"),
        (nx.Graph([("a", "b", {"weight": np.complex64(1j)})]), "must be a real number"),
        (20 - TABLE, r"X\[0, 0\] is 20.0.*similarities"),
        (GRID.toarray(), "adjacency matrix, pass scipy.sparse.csr_array"),
        (TABLE + 0j, "must hold real distances"),
        (np.zeros((3, 3)), "nothing to embed"),
        (sparse.csr_array((3, 3)), "nothing to embed"),
        (nx.empty_graph(3), "nothing to embed"),
        ([[0]], "needs 2 nodes"),
        (nx.Graph(), "needs 2 nodes"),
        (sparse.csr_array((40_000, 40_000)), "limit of 32,768"),
    ],
)
def test_a_bad_table_is_explained_and_changes_nothing(given, message):
    fitted = model(max_iter=2).fit(TABLE)
    before = pickle.dumps(fitted)
    with pytest.raises((ValueError, TypeError), match=message):
        fitted.fit(given)
    assert pickle.dumps(fitted) == before


def test_bad_rows_are_explained():
    with pytest.raises(NotFittedError):
        model().transform(TABLE)
    frame = pd.DataFrame(TABLE).add_prefix("node")
    fitted = model(max_iter=2).fit(frame)
    for rows, message in [
        (TABLE[:, :5], "X has 5 features.*expecting 20"),
        (TABLE[0], r"pass X\[None\]"),
        (GRID, "shortest_path"),
        (nx.Graph(GRID), "floyd_warshall_numpy"),
        (changed({3: np.inf}), r"X\[3\] has no finite distance"),
        (changed({(3, 4): -2}), r"X\[3, 4\] is negative"),
        (frame.iloc[:, ::-1], "same order"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            fitted.transform(rows)


class Doubled(sm.SiegelRiemannianMetric):
    def dist(self, point_a, point_b):
        return 2 * super().dist(point_a, point_b)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": "siegel"}, "space must be one of"),
        ({"space": Euclidean}, "space must be a registered name"),
        ({"space": sm.SiegelUpperSpace(2).equip_with_metric(Doubled)}, "Doubled has no gradient"),
        ({"space": Minkowski(3)}, "has no gradient"),
        ({"n": 0}, "n must be an integer"),
        ({"max_iter": 0}, "max_iter must be an integer"),
        ({"verbose": "yes"}, "verbose must be"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(**options).fit(TABLE)

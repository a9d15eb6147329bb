"""What the classifier, the clusterer and the transformers compute, alone and in pipelines."""

import itertools

import numpy as np
import pytest
import sklearn
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.cluster import DBSCAN, AgglomerativeClustering
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.manifold import MDS
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES, MODELS, make, sample, sample_for

LABELS = np.repeat(["calm", "loud", "mixed"], 15)
MODEL_OF = {"kobayashi": "poincare", "frobenius": "upper"}


@pytest.fixture
def windows(rng):
    mixings = np.array([np.eye(2), [[3, 0], [0, 3]], [[1, 3], [0, 1]]])
    return np.repeat(mixings, 15, axis=0) @ rng.normal(size=(45, 2, 600))


def features(name):
    return sm.SiegelFeatures("spd" if "spd" in name else MODEL_OF.get(name, name))


@pytest.mark.parametrize("name", MATRIX_NAMES)
def test_every_metric_separates_the_classes(name, windows):
    classifier = make_pipeline(features(name), sm.MinimaxClassifier(name, tol=1e-3, max_iter=30))
    neighbours = make_pipeline(
        features(name), sm.PairwiseDistances(name), KNeighborsClassifier(3, metric="precomputed")
    )
    for pipeline in (classifier, neighbours):
        assert_array_equal(cross_val_score(pipeline, windows, LABELS, cv=2), 1)
    clusters = make_pipeline(features(name), sm.KCenters(name, 3, tol=1e-3, random_state=0))
    assert adjusted_rand_score(clusters.fit_predict(windows), LABELS) == 1


def test_grid_search_in_workers_over_names(windows):
    sm.register_metric("mine", lambda n: make("upper-finsler", n), overwrite=True)
    grid = {"minimaxclassifier__space": ["upper", "frobenius", "mine"]}
    pipeline = make_pipeline(sm.SiegelFeatures(), sm.MinimaxClassifier(max_iter=20))
    search = GridSearchCV(pipeline, grid, n_jobs=2, cv=2, error_score="raise").fit(windows, LABELS)
    assert_array_equal(search.cv_results_["mean_test_score"], 1)


@pytest.mark.parametrize(
    ("steps", "scoring"),
    [
        ([sm.MinimaxCenter(contamination=0.1)], lambda model, X, y: model.score_samples(X).mean()),
        ([sm.KCenters(n_clusters=3, random_state=0)], None),
        ([sm.TangentFeatures(), LogisticRegression()], "neg_log_loss"),
        ([sm.PairwiseDistances(), KNeighborsClassifier(metric="precomputed")], None),
    ],
    ids=["MinimaxCenter", "KCenters", "TangentFeatures", "PairwiseDistances"],
)
def test_grid_search_in_workers_matches_plain_cross_validation(steps, scoring, windows):
    pipeline, names = make_pipeline(sm.SiegelFeatures(), *steps), ["upper", "frobenius"]
    key, options = f"{pipeline.steps[1][0]}__space", {"scoring": scoring, "error_score": "raise"}
    search = GridSearchCV(pipeline, {key: names}, n_jobs=2, **options).fit(windows, LABELS)
    expected = [
        cross_val_score(
            clone(pipeline).set_params(**{key: name}), windows, LABELS, **options
        ).mean()
        for name in names
    ]
    assert_allclose(search.cv_results_["mean_test_score"], expected)


def test_tables_at_the_end_of_a_pipeline(windows):
    pipeline = make_pipeline(sm.SiegelFeatures(), sm.TangentFeatures())
    table = pipeline.set_output(transform="pandas").fit_transform(windows)
    assert list(table.columns) == list(pipeline.get_feature_names_out())
    assert table.shape == (45, 6)


def test_precomputed_estimators(windows):
    distances = make_pipeline(sm.SiegelFeatures(), sm.PairwiseDistances()).fit_transform(windows)
    for clusterer in (
        DBSCAN(eps=0.6, metric="precomputed"),
        AgglomerativeClustering(3, metric="precomputed", linkage="average"),
    ):
        assert adjusted_rand_score(clusterer.fit_predict(distances), LABELS) == 1
    keyword = "metric" if "metric_mds" in MDS().get_params() else "dissimilarity"
    plane = MDS(n_init=4, random_state=0, **{keyword: "precomputed"}).fit_transform(distances)
    flat = np.linalg.norm(plane[:, None] - plane, axis=-1)
    assert np.corrcoef(flat.ravel(), distances.ravel())[0, 1] > 0.98


@pytest.mark.parametrize("name", MATRIX_NAMES)
def test_pairwise_distances_are_the_metrics(name):
    points, metric = sample_for(name, 7, 2), sm.get_space(name, 2).metric
    expected = np.array([[metric.dist(a, b) for b in points] for a in points]) * (1 - np.eye(7))
    assert_allclose(sm.PairwiseDistances(name).fit_transform(points), expected, rtol=1e-9)
    fitted = sm.PairwiseDistances(name).fit(points[:3])
    assert_allclose(fitted.transform(points), expected[:, :3], rtol=1e-9)


def test_classifier_holds_each_class_in_its_own_ball():
    points, labels = sample_for("upper", 30, 2), np.arange(30) % 2
    model = sm.MinimaxClassifier(contamination=0).fit(points, labels.astype(object))
    radii = [sm.MinimaxCenter().fit(points[labels == k]).radius_ for k in (0, 1)]
    assert_allclose(model.radii_, radii)
    assert_array_equal(model.decision_function(points) > 0, model.predict(points))
    with pytest.raises(ValueError, match="one label per sample, 30; got 29"):
        model.fit(points, labels[1:])
    with pytest.raises(ValueError, match=r"y\[1\] is missing"):
        model.fit(points, ["a", None] * 15)


def test_k_centers_brackets_the_best_partition():
    points = sample_for("upper", 6, 2)
    best = min(
        max(sm.MinimaxCenter().fit(points[side]).radius_ for side in (mask, ~mask))
        for mask in np.array(list(itertools.product([True, False], repeat=6)))[1:32]
    )
    for seed in range(4):
        model = sm.KCenters(random_state=seed).fit(points)
        assert model.lower_bound_ <= best <= model.radius_ * (1 + 1e-6)
        assert model.radius_ <= 2 * model.lower_bound_
        assert model.score(points) == pytest.approx(-model.radius_)
        assert_array_equal(model.predict(points), model.labels_)


def test_k_centers_with_too_few_points():
    points = sample_for("upper", 2, 2)
    with pytest.raises(ValueError, match="n_clusters=3 exceeds n_samples=2"):
        sm.KCenters(n_clusters=3).fit(points)
    with pytest.warns(ConvergenceWarning, match="Only 2 of n_clusters=3"):
        sm.KCenters(n_clusters=3).fit(points[[0, 1, 0, 1]])


RIEMANNIAN = ["upper", "poincare", "spd-affine", "spd-log-euclidean", "spd-bures-wasserstein"]


@pytest.mark.parametrize(
    ("space", "n_features"),
    [
        *zip([sm.get_space(name, 3) for name in RIEMANNIAN], [12, 12, 6, 6, 6], strict=True),
        (sm.get_space("frobenius", 3), 18),
        (make("klein_full-riemannian", 2), 8),
        (Hyperboloid(3), 3),
        (ProductManifold([sm.SiegelUpperSpace(1), sm.SiegelPoincareDisk(2)]), 8),
    ],
    ids=[*RIEMANNIAN, "frobenius", "klein_full", "hyperboloid", "product"],
)
def test_tangent_features_are_isometric_centred_and_invertible(space, n_features, path):
    points = space.random_point(30)
    model = sm.TangentFeatures(space)
    vectors = model.fit_transform(points)
    assert vectors.shape == (30, n_features) == (30, len(model.get_feature_names_out()))
    assert_allclose(np.linalg.norm(vectors, axis=1), space.metric.dist(model.mean_, points), 1e-8)
    assert_allclose(vectors.mean(axis=0), 0, atol=1e-8)
    assert_allclose(model.inverse_transform(vectors), points, atol=1e-8)


def test_tangent_features_under_positive_curvature():
    space = Hypersphere(2)
    pole = np.array([0.0, 0.0, 1.0])
    vectors = 0.3 * space.random_tangent_vec(pole, 20)
    points = space.metric.exp(np.concatenate([vectors, -vectors]), pole)
    assert_allclose(sm.TangentFeatures(space).fit(points).mean_, pole, atol=1e-7)


def test_pca_is_the_same_in_every_model():
    points, variances = sample_for("upper", 60, 3), []
    for model in MODELS:
        pipeline = make_pipeline(sm.TangentFeatures(make(f"{model}-riemannian", 3)), PCA())
        variances.append(pipeline.fit(sm.convert(points, "upper", model))[1].explained_variance_)
    assert_allclose(variances[1:], [variances[0]] * 2, rtol=1e-8)


@pytest.mark.parametrize("n", [1, 4])
def test_the_mean_of_spread_out_data_converges_or_warns(n):
    space = sm.SiegelUpperSpace(n)
    points = sample(space, 50, bound=5)
    mean = sm.TangentFeatures().fit(points).mean_
    assert space.metric.norm(space.metric.log(points, mean).mean(axis=0), mean) < 1e-7
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 steps"):
        sm.TangentFeatures(max_iter=2).fit(points)


def test_the_mean_of_equal_or_very_close_points():
    points = sample_for("upper", 1, 3) + 1e-9 * sample_for("upper", 10, 3, seed=1)
    for name, given in [("upper", points), ("upper", points[[0, 0]]), ("spd-affine", points.imag)]:
        assert np.abs(sm.TangentFeatures(name).fit_transform(given).mean(axis=0)).max() < 1e-12


@pytest.mark.parametrize("name", ["klein", "kobayashi", "spd-thompson"])
def test_tangent_features_need_a_riemannian_metric(name):
    with pytest.raises(ValueError, match=r"Finsler.*equip_with_metric\(SiegelRiemannianMetric\)"):
        sm.TangentFeatures(name).fit(sample_for(name, 5, 2))


def test_a_subclass_with_flat_output_may_ask_for_tables(rng):
    class Flat(sm.SiegelFeatures, auto_wrap_output_keys=("transform",)):
        def transform(self, X):
            return super().transform(X)[:, 0]

        def get_feature_names_out(self, input_features=None):
            return np.array(["a", "b"], object)

    windows = rng.normal(size=(5, 2, 50))
    with sklearn.config_context(transform_output="pandas"):
        assert list(Flat("spd").fit(windows).transform(windows).columns) == ["a", "b"]

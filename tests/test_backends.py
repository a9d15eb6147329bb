"""Estimators and draws under whichever backend geomstats has; CI runs all three."""

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES, NEWEST


def scaled():
    space = sm.SiegelUpperSpace(2)
    return space.equip_with_metric(ScalarProductMetric(space, 4.0))


OTHERS = {
    "euclidean": lambda: Euclidean(2),
    "hyperboloid": lambda: Hyperboloid(2),
    "product": lambda: ProductManifold([sm.SiegelUpperSpace(2), sm.SiegelPoincareDisk(2)]),
    "copies": lambda: NFoldManifold(sm.SiegelPoincareDisk(2), 2),
    "scaled": scaled,
}


@pytest.mark.parametrize("name", [*MATRIX_NAMES, *NEWEST, *OTHERS])
def test_estimators(name):
    space = OTHERS[name]() if name in OTHERS else sm.get_space(name, 2)
    points, labels = space.random_point(12), np.arange(12) % 2
    assert gs.is_array(points)

    def dist(center):
        return np.real(np.asarray(space.metric.dist(gs.array(center), points)))

    for solver in ("auto", "bc"):
        ball = sm.MinimaxCenter(space, solver=solver, max_iter=20).fit(points)
        assert_allclose(ball.score_samples(points), -dist(ball.center_), atol=1e-7)
        assert 0 < ball.lower_bound_ <= ball.radius_ == pytest.approx(dist(ball.center_).max())
    classifier = sm.MinimaxClassifier(space, max_iter=20).fit(points, gs.array(labels))
    assert_array_equal(classifier.predict(points), np.argmin([*map(dist, classifier.centers_)], 0))
    assert_array_equal(sm.VantagePointTree(space, points).nearest(points)[1][:, 0], range(12))
    table = sm.PairwiseDistances(space).fit_transform(points)
    assert_allclose(table[0, 1:], dist(points[0])[1:], atol=1e-7)
    if name not in ("kobayashi", "klein", "spd-thompson"):
        tangent = sm.TangentFeatures(space)
        vectors = tangent.fit_transform(points)
        assert_allclose(np.linalg.norm(vectors, axis=1), dist(tangent.mean_), atol=1e-7)
        assert_allclose(tangent.inverse_transform(vectors), np.asarray(points), atol=1e-7)
        means = sm.NearestMean(space).fit(points, labels)
        assert means.predict_proba(points).shape == (12, 2)


def test_pipelines(rng):
    labels = np.arange(20) % 2
    windows = gs.array(rng.normal(size=(20, 2, 100)) * (1 + 2 * labels[:, None, None]))
    for features, name in [
        (sm.SiegelFeatures(), "upper"),
        (sm.ReflectionCoefficients(), "autoregressive"),
    ]:
        pipeline = make_pipeline(features, sm.NearestMean(name))
        assert_array_equal(cross_val_score(pipeline, windows, labels, cv=2), 1)
        clusters = make_pipeline(features, sm.KCenters(name, random_state=0)).fit_predict(windows)
        assert_array_equal(clusters != clusters[0], labels)


def test_embeddings():
    table = np.abs(np.subtract.outer(np.arange(5.0), np.arange(5.0)))
    for space in ("upper", Hyperboloid(2)):
        model = sm.MetricEmbedding(space, 2, max_iter=200, random_state=0).fit(gs.array(table))
        assert model.distortion_ < 0.02


@pytest.mark.parametrize("space", [sm.SiegelKleinDisk(2), sm.AutoregressiveSpace(2, 1)], ids=repr)
def test_draws_are_the_backends_arrays_and_follow_its_seed(space):
    draws = []
    for _ in range(2):
        gs.random.seed(3)
        vectors = space.random_tangent_vec(), space.metric.random_unit_tangent_vec()
        draws.append([space.origin, space.random_point(), *vectors])
    assert all(map(gs.is_array, draws[0]))
    assert_array_equal(*map(gs.stack, draws))

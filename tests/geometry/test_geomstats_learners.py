"""geomstats' learners and constructions, unchanged, on our spaces."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kernel_density_estimation_classifier import (
    KernelDensityEstimationClassifier,
)
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.pca import TangentPCA
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import siegel_manifolds as sm
from tests.catalogue import make, sample

LABELS = np.repeat([0, 1], 16)


def scaled(space, scale):
    return space.equip_with_metric(ScalarProductMetric(space, scale))


@pytest.fixture(
    params=[
        *("upper-riemannian", "poincare-riemannian", "klein-riemannian", "klein-hilbert"),
        *("upper-kobayashi", "product", "scaled"),
    ]
)
def planted(request):
    """Return a space, two far centres, and points in opposite pairs around each."""
    if request.param == "product":
        space = ProductManifold([sm.SiegelUpperSpace(2), sm.SiegelPoincareDisk(2)])
    elif request.param == "scaled":
        space = scaled(sm.SiegelUpperSpace(2), 2.0)
    else:
        space = make(request.param, 2)
    start = space.random_point(1, 0.2)
    axis = space.metric.normalize(space.random_tangent_vec(start), start)
    centers = space.metric.exp(np.array([axis, -axis]), start)
    clouds = []
    for center in centers:
        vectors = 0.1 * space.random_tangent_vec(center, 8)
        clouds.append(space.metric.exp(np.concatenate([vectors, -vectors]), center))
    return space, centers, np.concatenate(clouds)


@pytest.mark.parametrize("learner", [FrechetMean, IncrementalFrechetMean, GeometricMedian])
def test_centres(planted, learner):
    space, centers, points = planted
    estimate = learner(space).fit(points[:16]).estimate_
    assert space.metric.dist(estimate, centers[0]) < 0.02


@pytest.mark.parametrize("learner", [RiemannianKMeans, RiemannianKMedoids])
def test_clusters(planted, learner):
    space, _, points = planted
    model = learner(space, n_clusters=2).fit(points)
    assert adjusted_rand_score(model.labels_, LABELS) == 1
    assert_array_equal(model.predict(points), model.labels_)


def test_minimum_distance_to_mean(planted):
    space, centers, points = planted
    model = RiemannianMinimumDistanceToMean(space).fit(points, LABELS)
    assert_array_equal(model.predict(centers), [0, 1])


def test_mean_shift(planted):
    space, centers, points = planted
    model = RiemannianMeanShift(space, bandwidth=0.8, n_clusters=6, max_iter=10).fit(points)
    distances = np.array([space.metric.dist(c, model.cluster_centers_) for c in centers])
    assert distances.min(axis=0).max() < 0.02
    assert distances.min(axis=1).max() < 0.02


@pytest.mark.parametrize(
    "learner",
    [
        KNearestNeighborsClassifier,
        KernelDensityEstimationClassifier,
        AgglomerativeHierarchicalClustering,
    ],
)
def test_learners_that_wrap_scikit_learn_refuse_complex_points(learner):
    space = sm.SiegelUpperSpace(2)
    with pytest.raises(ValueError, match="Complex data not supported"):
        learner(space).fit(sample(space, 32), LABELS)


@pytest.mark.parametrize("learner", [TangentPCA, ToTangentSpace])
def test_tangent_learners_return_complex_features(learner):
    space = sm.SiegelUpperSpace(2)
    assert learner(space).fit_transform(sample(space, 20, bound=0.4)).imag.any()


def test_products_of_unlike_factors():
    factors = [sm.SiegelUpperSpace(2), sm.SiegelKleinDisk(3), Euclidean(2)]
    product = ProductManifold(factors)
    parts = [factor.random_point(2) for factor in factors]
    a, b = product.embed_to_product(parts)
    expected = np.linalg.norm([f.metric.dist(*p) for f, p in zip(factors, parts, strict=True)])
    assert product.metric.dist(a, b) == pytest.approx(expected)
    assert_allclose(product.metric.exp(product.metric.log(b, a), a), b, atol=1e-10)


def test_scaled_metrics_scale_our_methods_too():
    plain, large = sm.SiegelUpperSpace(2), scaled(sm.SiegelUpperSpace(2), 4.0)
    points = sample(plain, 3)
    for method in ("dist", "dist_matrix", "vector_valued_dist"):
        expected = 2 * getattr(plain.metric, method)(points, points[::-1])
        assert_allclose(getattr(large.metric, method)(points, points[::-1]), expected)
    klein, points = scaled(sm.SiegelKleinDisk(2), 4.0), sm.convert(points, "upper", "klein")
    assert_allclose(klein.metric.dist_bounds(*points[:2]), klein.metric.dist(*points[:2]), 1e-6)

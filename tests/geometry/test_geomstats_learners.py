"""geomstats' learners and constructions, unchanged, on our spaces."""

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.expectation_maximization import RiemannianEM
from geomstats.learning.exponential_barycenter import ExponentialBarycenter
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geodesic_regression import GeodesicRegression
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kernel_density_estimation_classifier import (
    KernelDensityEstimationClassifier,
)
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.online_kmeans import OnlineKMeans
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from geomstats.learning.wrapped_gaussian_process import WrappedGaussianProcess
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.catalogue import make, sample

LABELS = np.repeat([0, 1], 16)
PYTORCH = gs.__name__.endswith("pytorch")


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
    centers = space.metric.exp(gs.stack([axis, -axis]), start)
    clouds = []
    for center in centers:
        vectors = 0.1 * space.random_tangent_vec(center, 8)
        clouds.append(space.metric.exp(gs.concatenate([vectors, -vectors]), center))
    return space, centers, gs.concatenate(clouds)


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
    model = RiemannianMinimumDistanceToMean(space).fit(points, gs.array(LABELS))
    assert_array_equal(model.predict(centers), [0, 1])


def test_mean_shift(planted):
    space, centers, points = planted
    model = RiemannianMeanShift(space, bandwidth=0.8, n_clusters=6, max_iter=10).fit(points)
    distances = np.stack([space.metric.dist(c, model.cluster_centers_) for c in centers])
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


def test_online_k_means(planted):
    space, _, points = planted
    assert adjusted_rand_score(OnlineKMeans(space, 2, max_iter=80).fit(points).labels_, LABELS) == 1


@pytest.mark.parametrize("method", ["adaptive", "batch"])
def test_the_other_methods_of_the_mean(method):
    space = sm.SiegelUpperSpace(2)
    points = space.random_point(20, 0.4, random_state=0)
    found = FrechetMean(space, method=method).fit(points[:, None] if method == "batch" else points)
    assert space.metric.dist(found.estimate_, sm.TangentFeatures().fit(points).mean_) < 1e-3


def test_to_tangent_space_returns_the_logarithms_entries():
    space = sm.SiegelUpperSpace(2)
    points = space.random_point(20, 0.4, random_state=0)
    model = ToTangentSpace(space).fit(points)
    logs = space.metric.log(points, model.base_point_)
    assert_allclose(model.transform(points), logs[:, [0, 0, 1], [0, 1, 1]])
    assert_allclose(model.inverse_transform(model.transform(points)), points, atol=1e-12)


@pytest.fixture
def pca_module():
    """It imports a function that scikit-learn 1.10 has removed."""
    return pytest.importorskip("geomstats.learning.pca", exc_type=ImportError)


def test_exact_pga_refuses(pca_module):
    with pytest.raises(NotImplementedError, match="hyperbolic space"):
        pca_module.ExactPGA(sm.SiegelUpperSpace(2))


@pytest.mark.skipif(PYTORCH, reason="there it raises a TypeError")
def test_tangent_pca_is_wrong_for_want_of_a_conjugate(pca_module):
    """The manual says so. If this fails, geomstats has been mended."""
    space = sm.SiegelUpperSpace(2)
    points = sample(space, 20, bound=0.4)
    model = pca_module.TangentPCA(space).fit(points)
    assert space.metric.dist(model.inverse_transform(model.transform(points)), points).max() > 1
    entries = space.metric.log(points, model.base_point_)[:, [0, 0, 1], [0, 1, 1]]
    scores = (entries - model.mean_) @ model.components_.conj().T
    assert_allclose(model.inverse_transform(scores), points, atol=1e-12)


def line(space):
    times = gs.linspace(0.0, 1.0, 8)
    return times, space.metric.geodesic(*space.random_point(2, 0.4, random_state=0))(times)


@pytest.mark.parametrize("name", ["upper", "poincare"])
def test_tangent_features_give_pca_and_regression(name):
    space = sm.get_space(name, 2)
    times, points = map(np.asarray, line(space))
    pca = make_pipeline(sm.TangentFeatures(space), PCA(1))
    scores = pca.fit_transform(points)
    assert_allclose(pca.transform(points), scores, atol=1e-12)
    assert_allclose(pca.inverse_transform(scores), points, atol=1e-8)
    features = pca[0]
    regression = LinearRegression().fit(times[:, None], features.transform(points))
    predicted = features.inverse_transform(regression.predict([[0.5], [2.0]]))
    assert_allclose(predicted, space.metric.geodesic(points[0], points[-1])([0.5, 2]), atol=1e-7)


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.skipif(PYTORCH, reason="there it converges or raises, as its steps fall")
def test_geodesic_regression_is_wrong_or_refused():
    """The manual says so. If this fails, geomstats has been mended."""
    space = sm.SiegelPoincareDisk(2)
    times, points = line(space)
    method = "riemannian" if gs.has_autodiff() else "extrinsic"
    model = GeodesicRegression(space, method=method, initialization="frechet")
    if gs.has_autodiff():  # The conjugate gradient drives the imaginary parts to the boundary.
        with pytest.raises(ValueError, match="float64 cannot hold the result of exp"):
            model.fit(times, points)
    else:
        assert space.metric.dist(model.fit(times, points).predict(times), points).max() > 0.1
    with pytest.raises(ValueError, match="float64 cannot hold the result of exp") as caught:
        GeodesicRegression(sm.SiegelUpperSpace(2), method=method).fit(*line(sm.SiegelUpperSpace(2)))
    assert "whiten" not in str(caught.value).lower()


def test_learners_that_need_more_structure_refuse():
    space = sm.SiegelUpperSpace(2)
    times, points = line(space)
    with pytest.raises(ValueError, match="Complex data not supported"):
        WrappedGaussianProcess(space, lambda x: points).fit(times[:, None], points)
    for learner, missing in [
        (RiemannianEM, "normalization_factor"),
        (ExponentialBarycenter, "inverse"),
    ]:
        with pytest.raises(AttributeError, match=missing):
            learner(space).fit(points)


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

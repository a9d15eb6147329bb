"""k-means ends at Fréchet means of nearest samples, under every metric that has a mean."""

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import cluster
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

import siegel_manifolds as sm
from tests.learning.points import FINSLER, RIEMANNIAN, points_of


@pytest.mark.parametrize("name", [*RIEMANNIAN, "sphere"])
def test_the_result_is_a_fixed_point(name, rng):
    if name == "sphere":
        name = Hypersphere(2)
        points = name.projection(rng.normal(size=(40, 3)) + 1)
    else:
        points = points_of(name, 40)
    weights = rng.uniform(0.5, 2, 40)
    model = sm.KMeans(name, 3, n_init=2, random_state=0).fit(points, sample_weight=weights)
    means = sm.NearestMean(name).fit(points, model.labels_, sample_weight=weights).centers_
    assert_allclose(model.cluster_centers_, means, atol=1e-7)
    distances = np.stack([model.space_.metric.dist(mean, points) for mean in means], axis=1)
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert_array_equal(model.labels_, model.predict(points))
    assert_allclose(model.inertia_, weights @ distances.min(axis=1) ** 2, rtol=1e-6)
    assert_allclose(model.score(points, sample_weight=weights), -model.inertia_)


def test_in_a_flat_space_it_is_scikit_learns(rng):
    points = rng.normal(size=(200, 3))
    model = sm.KMeans(Euclidean(3), 5, init=points[:5]).fit(points)
    peer = cluster.KMeans(5, init=points[:5], tol=0).fit(points)
    assert_array_equal(model.labels_, peer.labels_)
    assert_allclose(model.transform(points), peer.transform(points))


def test_the_seeds_find_small_far_clusters(rng):
    labels = np.repeat(np.arange(6), [300, 3, 3, 3, 3, 3])
    points = 1j * np.exp(5 * labels + rng.normal(0, 0.05, len(labels)))[:, None, None]
    for seed in range(3):
        found = sm.KMeans("upper", 6, n_init=1, random_state=seed).fit_predict(points)
        assert adjusted_rand_score(labels, found) == 1


def test_the_best_restart_is_kept():
    points = points_of("upper", 60)
    rng = np.random.default_rng(0)
    singles = [sm.KMeans("upper", 6, n_init=1, random_state=rng).fit(points) for _ in range(5)]
    inertias = [model.inertia_ for model in singles]
    assert np.ptp(inertias) > 0.01 * min(inertias)
    together = sm.KMeans("upper", 6, n_init=5, random_state=0).fit(points)
    assert_allclose(together.inertia_, min(inertias))


def test_a_weight_is_a_number_of_copies():
    points = points_of("upper", 45)
    weights = np.arange(45) % 3
    weighted = sm.KMeans("upper", 4, random_state=0).fit(points, sample_weight=weights)
    repeated = sm.KMeans("upper", 4, random_state=0).fit(points.repeat(weights, axis=0))
    assert_allclose(weighted.inertia_, repeated.inertia_)
    assert adjusted_rand_score(weighted.labels_, repeated.predict(points)) == 1


def test_empty_clusters_are_filled_if_they_can_be():
    points = points_of("upper", 30)
    model = sm.KMeans("upper", 3, init=points[[0, 0, 0]]).fit(points)
    assert set(model.labels_) == {0, 1, 2}
    with pytest.warns(ConvergenceWarning, match="Only 2 of n_clusters=3"):
        model = sm.KMeans("upper", 3, random_state=0).fit(points[[0, 1] * 5])
    assert model.inertia_ < 1e-20


def test_dask_and_progress(capsys):
    points = points_of("upper", 30)
    model = sm.KMeans(random_state=0, verbose=True).fit(points)
    assert "KMeans" in capsys.readouterr().err
    lazy = model.predict(da.from_array(points, 8))
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy.compute(), model.labels_)


@pytest.mark.parametrize("name", FINSLER)
def test_a_finsler_metric_is_refused(name):
    with pytest.raises(ValueError, match=r"Finsler metric.*use KCenters"):
        sm.KMeans(name).fit(points_of(name, 5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 4}, "n_clusters=4 exceeds n_samples=3, not counting those of weight 0"),
        ({"init": "random"}, "must be one of 'k-means"),
        ({"init": np.ones((3, 2, 2))}, r"init must have shape \(2, 2, 2\)"),
        ({"init": [np.eye(2), -np.eye(2)]}, r"^init\[1\] is not positive definite"),
        ({"tol": -1}, "tol must be a finite number >= 0"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        sm.KMeans("spd-affine", **options).fit(points_of("spd-affine", 4), None, [1, 1, 0, 1])

"""Every estimator over products, copies and multiples, and over the newest names."""

import pickle

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold, NFoldMetric
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import siegel_manifolds as sm


def scaled(space, scale):
    return space.equip_with_metric(ScalarProductMetric(space, scale))


def copies(**options):
    return NFoldManifold(sm.SiegelPoincareDisk(2), 3).equip_with_metric(NFoldMetric, **options)


COMPOSITES = {
    "copies": copies,
    "weighted copies": lambda: copies(scales=np.array([1.0, 4.0, 0.25])),
    "nested": lambda: NFoldManifold(
        ProductManifold([scaled(sm.SiegelUpperSpace(2), 2.0), sm.SiegelPoincareDisk(2)]), 2
    ),
    "real and complex": lambda: ProductManifold([sm.SiegelUpperSpace(2), Euclidean(2)]),
}


NAMED = ["autoregressive", "hpd-affine", "real autoregressive", "multiscale", "real multiscale"]


@pytest.fixture(params=[*COMPOSITES, *NAMED])
def case(request):
    """Return an estimator's ``space``, the metric that it should mean, and points."""
    if request.param in COMPOSITES:
        space = COMPOSITES[request.param]()
        return space, space.metric, space.random_point(24, 0.6)
    name, real = request.param.removeprefix("real "), "real" in request.param
    space = sm.AutoregressiveSpace(2, 2)
    if name == "multiscale":
        space = sm.MultiscaleSpace(2, 1, (1, 5), level=real)
    points = space.random_point(24, 0.6, random_state=0)
    if request.param == "hpd-affine":
        return "hpd-affine", sm.get_space("hpd-affine", 2).metric, points[:, 0]
    return name, space.metric, points.real if real else points


def test_distances_and_neighbours(case, path):
    space, metric, points = case
    expected = np.array([metric.dist(point, points) for point in points])
    assert_allclose(sm.PairwiseDistances(space).fit_transform(points), expected, atol=1e-10)
    assert_allclose(
        sm.PairwiseDistances(space).fit(points[:5]).transform(points), expected[:, :5], atol=1e-10
    )
    _, nearest = sm.VantagePointTree(space, points).nearest(points, 3)
    assert_array_equal(nearest, expected.argsort(axis=1)[:, :3])


def test_balls_are_exact(case, tmp_path):
    space, metric, points = case
    ball = sm.MinimaxCenter(space).fit(points)
    assert ball.solver_ == "exact"
    assert ball.center_.dtype == points.dtype
    assert ball.radius_ == pytest.approx(metric.dist(ball.center_, points).max())
    assert ball.radius_ <= (1 + 1e-6) * ball.lower_bound_
    walk = sm.MinimaxCenter(space, solver="bc", max_iter=60).fit(points)
    assert ball.lower_bound_ <= walk.radius_ <= 1.03 * ball.radius_
    np.save(tmp_path / "points.npy", points)
    for given in (np.load(tmp_path / "points.npy", mmap_mode="r"), da.from_array(points, 10)):
        other = sm.MinimaxCenter(space).fit(given)
        assert other.radius_ == pytest.approx(ball.radius_, rel=1e-6)
        assert np.all(np.asarray(other.predict(given)) == 1)
    wild = metric.exp(4 * metric.log(points[:2], ball.center_), ball.center_)
    trimmed = sm.MinimaxCenter(space, contamination=0.08)
    tame = metric.exp(0.2 * metric.log(points, ball.center_), ball.center_)
    assert_array_equal(trimmed.fit_predict(np.concatenate([wild, tame])), [-1] * 2 + [1] * 24)


def test_tangent_features(case, path):
    space, metric, points = case
    model = sm.TangentFeatures(space)
    vectors = model.fit_transform(points)
    assert_allclose(np.linalg.norm(vectors, axis=1), metric.dist(model.mean_, points))
    assert_allclose(metric.log(points, model.mean_).mean(axis=0), 0, atol=1e-7)
    assert_allclose(model.inverse_transform(vectors), points, atol=1e-9)


def test_classes_and_clusters(case):
    space, metric, points = case
    labels = np.arange(24) % 2
    tight = metric.exp(0.1 * metric.log(points, points[labels]), points[labels])
    for model in (sm.MinimaxClassifier(space), sm.NearestMean(space), sm.KCenters(space)):
        predicted = model.fit(tight, labels).predict(tight)
        assert_array_equal(predicted != predicted[0], labels)
        if isinstance(space, str):
            assert_array_equal(pickle.loads(pickle.dumps(model)).predict(tight), predicted)


def test_the_ball_of_copies_against_a_general_optimiser(rng):
    points = 0.5 * rng.uniform(-1, 1, (8, 2, 1, 1, 2)) @ [1, 1j]

    def squares(x):
        center, numbers = x[:2] + 1j * x[2:4], points[..., 0, 0]
        ratios = np.abs((numbers - center) / (1 - center.conj() * numbers))
        return ((2 * np.arctanh(ratios)) ** 2).sum(axis=1)

    encloses = {"type": "ineq", "fun": lambda x: x[4] - squares(x)}
    limits = [(-0.5, 0.5)] * 4 + [(0, None)]
    best = minimize(lambda x: x[4], [0, 0, 0, 0, 9], bounds=limits, constraints=encloses, tol=1e-12)
    ball = sm.MinimaxCenter(NFoldManifold(sm.SiegelPoincareDisk(1), 2)).fit(points)
    assert ball.radius_ == pytest.approx(best.fun**0.5, rel=1e-6)


@pytest.mark.parametrize("factor", [sm.SiegelKleinDisk(2), Hypersphere(2)], ids=["klein", "sphere"])
def test_other_factors_walk(factor):
    space = NFoldManifold(factor, 2)
    points = space.random_point(10)
    ball = sm.MinimaxCenter(space, max_iter=20).fit(points)
    sides = [factor.metric.dist(ball.center_[k], points[:, k]) for k in (0, 1)]
    assert (ball.solver_, ball.radius_) == ("bc", pytest.approx(np.hypot(*sides).max()))


def test_a_real_factor_keeps_no_imaginary_part_secret():
    space = COMPOSITES["real and complex"]()
    points = space.random_point(5)
    points[3, -1] += 1j
    with pytest.raises(ValueError, match=r"X\[3\] is not a point: its factor 1 has an imaginary"):
        sm.MinimaxCenter(space).fit(points)


def test_a_subclass_that_measures_differently_is_believed():
    class Doubled(sm.SiegelRiemannianMetric):
        has_nonpositive_curvature = False

        def dist(self, point_a, point_b):
            return 2 * super().dist(point_a, point_b)

    space, points = sm.SiegelUpperSpace(1).equip_with_metric(Doubled), [[[1j]], [[4j]]]
    assert sm.PairwiseDistances(space).fit_transform(points)[0, 1] == pytest.approx(np.log(16))

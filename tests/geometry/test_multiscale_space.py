"""The labels of multiscale points: what keeps them, and what they refuse."""

import pickle

import numpy as np
import pytest
from autograd import grad
from autograd.tracer import getval
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm

SPACE = sm.MultiscaleSpace(2, 2, (1, 6), level=True)
LABELS = np.arange(12) % 2


@pytest.fixture
def points():
    return SPACE.random_point(12, 0.5, random_state=0).real.copy()


def test_the_distance_is_the_weighted_product(points):
    first = sm.get_space("hpd-affine", 3).metric.dist(points[0, 0, :3], points[:, 0, :3])
    disk = sm.SiegelPoincareDisk(2, symmetric=False).metric
    rest = disk.squared_dist(points[0, 1:, :2, :2], points[:, 1:, :2, :2])
    assert_allclose(SPACE.metric.squared_dist(points[0], points), first**2 + rest.sum(axis=1) / 2)
    assert_array_equal(sm.AutoregressiveMetric(SPACE, "kahler").weights, [3, 0.5, 0.25, 0.5, 0.25])


def test_points_keep_their_labels_and_vectors_have_none(points):
    metric, (a, b) = SPACE.metric, points[:2]
    stream = sm.MinimaxCenter("multiscale").partial_fit(points[:6].astype(np.float32))
    stream = pickle.loads(pickle.dumps(stream)).partial_fit(points[6:])
    assert stream.radius_ == pytest.approx(sm.MinimaxCenter(SPACE).fit(points).radius_, rel=1e-5)
    embedding = sm.MetricEmbedding(SPACE, max_iter=2).fit_transform(1 - np.eye(3))
    made = [
        stream.center_,
        sm.NearestMean("multiscale").fit(points, LABELS).centers_[0],
        metric.exp(0.3 * metric.log(b, a), a),
        metric.geodesic(a, b)(0.3)[0],
        SPACE.projection(-5 * a),
        points.mean(axis=0),
        sm.Recentering("multiscale", rescale=True).fit_transform(points, sample_domain=LABELS)[0],
        embedding[0],
    ]
    assert SPACE.belongs(made).all()
    assert {repr(sm.MultiscaleSpace.from_points([x])) for x in made} == {repr(SPACE)}
    for vector in (
        metric.log(b, a),
        SPACE.to_tangent(a),
        metric.parallel_transport(b, a, end_point=b),
    ):
        assert not vector[:, -1].any()


def test_tensors(points):
    torch, geoopt = pytest.importorskip("torch"), pytest.importorskip("geoopt")
    manifold, target = sm.geoopt_manifold(SPACE), torch.tensor(points[1], dtype=torch.float32)
    point = geoopt.ManifoldParameter(
        torch.tensor(points[0], dtype=torch.float32), manifold=manifold
    )
    (manifold.dist(point, target) ** 2).backward()
    assert not point.grad[:, -1].any()
    geoopt.optim.RiemannianSGD([point], lr=0.5).step()
    assert_allclose(point.detach(), target, atol=1e-5)


@pytest.mark.parametrize("other", [{"lags": (1, 5)}, {"order": 1, "lags": (1, 2, 3, 6)}])
def test_points_of_other_lags_are_refused(points, other, path):
    space = sm.MultiscaleSpace(**{"n": 2, "order": 2, "level": True} | other)
    mixed = points.copy()
    mixed[5] = space.origin.real
    assert_array_equal(SPACE.belongs(mixed), np.arange(12) != 5)
    ball, tangent = sm.MinimaxCenter("multiscale").fit(points), sm.TangentFeatures("multiscale")
    for call in [
        lambda x: SPACE.metric.dist(points[0], x),
        lambda x: SPACE.metric.log(x, points[0]),
        lambda x: SPACE.to_autoregressive(x, 1),
        lambda x: sm.VantagePointTree("multiscale", points).nearest(x, 1),
        lambda x: sm.NearestMean("multiscale").fit(x, LABELS),
        lambda x: sm.MinimaxClassifier("multiscale").fit(x, LABELS),
        sm.KCenters("multiscale").fit,
        sm.PairwiseDistances("multiscale").fit,
        sm.MinimaxCenter("multiscale", solver="bc").fit,
        tangent.fit(points).transform,
        ball.predict,
        ball.partial_fit,
        ball.fit,
    ]:
        with pytest.raises(ValueError, match=r"\[5\] was made with n=2, order=.*has .*\(1, 6\)"):
            call(mixed)


@pytest.mark.parametrize("row", [0, 4])
def test_damaged_points_are_named(points, row):
    for entry, value, text in [
        ((2, -1, 0), np.nan, "is not finite"),
        ((slice(None), -1, -1), 0, "is not a multiscale point"),
        ((3, 0, 0), 2, "is not a point: its factor 3 is outside the disk"),
    ]:
        bad = points.copy()
        bad[row][entry] = value
        with pytest.raises(ValueError, match=rf"^X\[{row}\] {text}"):
            sm.MinimaxCenter("multiscale").fit(bad)


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("mean_weight", [0, 1])
def test_each_space_names_the_one_that_the_points_need(rng, order, mean_weight):
    windows = rng.normal(size=(6, 2, 50))
    ours = sm.MultiscaleFeatures(order, (1,), mean_weight).fit_transform(windows)
    theirs = sm.ReflectionCoefficients(order).fit_transform(windows)
    autoregressive = sm.AutoregressiveSpace(2, order)
    for space in ("autoregressive", "upper", "spd-affine", "frobenius", autoregressive):
        with pytest.raises(ValueError, match="MultiscaleFeatures need space='multiscale'"):
            sm.MinimaxCenter(space).fit(ours)
    with pytest.raises(ValueError, match="MultiscaleFeatures need"):
        autoregressive.metric.dist(ours[0], ours[1])
    for space in ("multiscale", SPACE):
        with pytest.raises(ValueError, match="ReflectionCoefficients need space='autoregressive'"):
            sm.MinimaxCenter(space).fit(theirs)
    for space, own, other in [("multiscale", ours, theirs), ("autoregressive", theirs, ours)]:
        with pytest.raises(ValueError, match="does not fit this fitted MinimaxCenter"):
            sm.MinimaxCenter(space).fit(own).predict(other)
    with pytest.raises(ValueError, match="use cut_windows and MultiscaleFeatures"):
        sm.MinimaxCenter("multiscale").fit(windows)


def test_the_name():
    assert sm.get_space("multiscale", 2).shape == (13, 3, 2)


def test_a_traced_result_is_laid_out_as_a_plain_one(points):
    def entry(step):
        end = SPACE.metric.exp(step * vector, points[0])
        assert_allclose(
            getval(end), SPACE.metric.geodesic(*points[:2])(getval(step))[0], atol=1e-12
        )
        return end[3, 0, 1]

    vector = SPACE.metric.log(points[1], points[0])
    assert grad(entry)(0.3) == pytest.approx((entry(0.3001) - entry(0.2999)) / 2e-4, rel=1e-6)

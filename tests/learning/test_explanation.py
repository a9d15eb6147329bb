"""The parts of a squared distance."""

import numpy as np
import pytest
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm


@pytest.fixture
def windows(rng):
    return rng.normal(size=(20, 3, 100)) + rng.normal(size=(20, 3, 1))


@pytest.mark.parametrize(
    ("features", "space", "keys"),
    [
        (sm.MultiscaleFeatures(2, (1, 10), 3), "multiscale", "level covariance lag1 lag10"),
        (sm.MultiscaleFeatures(2, (4,)), "multiscale", "covariance lag4"),
        (sm.MultiscaleFeatures(0, mean_weight=1), "multiscale", "level covariance"),
        (sm.ReflectionCoefficients(2), "autoregressive", "covariance reflection1 reflection2"),
    ],
)
@pytest.mark.parametrize("phase", [1, np.exp(1j * np.arange(100))], ids=["real", "complex"])
def test_the_parts_add_up(windows, phase, features, space, keys):
    windows = windows * phase + windows[::-1]
    detector = make_pipeline(features, sm.MinimaxCenter(space)).fit(windows[:10])
    parts = sm.split_squared_distance(detector, windows)
    assert list(parts) == keys.split()
    assert np.min(list(parts.values())) >= 0
    assert_allclose(sum(parts.values()), detector.score_samples(windows) ** 2, rtol=1e-12)
    single = features.transform(windows).astype(np.result_type(np.float32, np.array(phase, "F")))
    for key, part in sm.split_squared_distance(detector[-1].center_, single).items():
        assert_allclose(part, parts[key], atol=1e-3)


def test_a_pure_change_goes_to_its_own_part(windows):
    window, shift = windows[0], np.array([[2.0], [0], [-1]])
    mean = window.mean(axis=1, keepdims=True)
    features = sm.MultiscaleFeatures(mean_weight=4, shrinkage=0).fit(windows)
    usual, *changed = features.transform([window, window + shift, mean + 3 * (window - mean)])
    parts = sm.split_squared_distance(usual, changed)
    length = 4 * (shift.T @ np.linalg.solve(np.cov(window, bias=True), shift)).item() ** 0.5
    assert_allclose(parts.pop("level"), [8 * np.arcsinh(length / 2) ** 2, 0], atol=1e-10)
    assert_allclose(parts.pop("covariance"), [0, 3 * np.log(9) ** 2], atol=1e-10)
    assert_allclose(list(parts.values()), 0, atol=1e-20)


def test_it_follows_the_balls_own_weights_and_scale(windows):
    points = sm.MultiscaleFeatures(1, (1, 2), 1).fit_transform(windows)
    space = sm.MultiscaleSpace.from_points(points)
    space.equip_with_metric(sm.AutoregressiveMetric, weights=[3, 1, 0.25])
    ball = sm.MinimaxCenter(space.equip_with_metric(ScalarProductMetric(space, 4.0))).fit(points)
    plain = sm.split_squared_distance(ball.center_, points)
    parts = sm.split_squared_distance(ball, points)
    for key, factor in {"level": 12, "covariance": 12, "lag1": 8, "lag2": 2}.items():
        assert_allclose(parts[key], factor * plain[key])


@pytest.mark.parametrize("space", ["spd-affine", "hpd-affine", "spd-log-euclidean", "spd-thompson"])
def test_a_ball_of_covariances_has_one_part(windows, space):
    detector = make_pipeline(sm.SiegelFeatures("spd"), sm.MinimaxCenter(space)).fit(windows)
    parts = sm.split_squared_distance(detector, windows)
    assert list(parts) == ["covariance"]
    assert_allclose(parts["covariance"], detector.score_samples(windows) ** 2)
    center = detector[-1].center_
    assert_allclose(sm.split_squared_distance(center, [np.e * center])["covariance"], 3)


def test_faulty_windows_are_moved_with_their_domain(rng):
    windows = rng.normal(size=(40, 2, 100))
    front = make_pipeline(sm.MultiscaleFeatures(1, (1,), 1), sm.Recentering("multiscale"))
    detector = make_pipeline(front, "passthrough", sm.MinimaxCenter("multiscale"))
    detector.fit(windows, pipeline__recentering__sample_domain="mon")
    faulty = windows[:12] + 3
    # The only training domain is the reference, so its windows stay where they are.
    expected = sm.split_squared_distance(detector[-1], front[0].transform(faulty))
    parts = sm.split_squared_distance(detector, faulty, sample_domain="mon")
    assert expected["level"].min() > 5
    assert_allclose(parts["level"], expected["level"])
    for unseen in ("raise", "batch"):
        front.set_params(recentering__unseen=unseen)
        with pytest.raises(ValueError, match=r"hide any change that they share.*such as 'mon'"):
            sm.split_squared_distance(detector, faulty)
    with pytest.raises(TypeError, match="Recentering step, but ball has none"):
        sm.split_squared_distance(detector[-1], faulty, sample_domain="mon")


def test_bad_input(windows):
    points = sm.MultiscaleFeatures(1, (1, 2), 1).fit_transform(windows)
    with pytest.raises(TypeError, match=r"centers_\[0\]; got NearestMean"):
        sm.split_squared_distance(
            sm.NearestMean("multiscale").fit(points, np.arange(20) % 2), points
        )
    with pytest.raises(ValueError, match="one point of MultiscaleFeatures"):
        sm.split_squared_distance(sm.MinimaxCenter().fit([[[1j]], [[2j]]]), [[[1j]]])
    points[7, 0] *= -1
    with pytest.raises(ValueError, match=r"^X\[7\] is not a multiscale point"):
        sm.split_squared_distance(points[0], points)

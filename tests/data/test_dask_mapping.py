"""Fitted estimators map over Dask arrays: lazily, with the same answers and the same errors."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.catalogue import sample_for

METHODS = "transform predict predict_proba predict_log_proba decision_function score_samples"
LABELS = np.array(["a", "bb", "c"] * 10)
ON_POINTS = [
    sm.NearestMean,
    sm.MinimaxClassifier,
    sm.MinimaxCenter,
    sm.KCenters,
    sm.TangentFeatures,
    sm.PairwiseDistances,
    sm.Recentering,
]
ON_WINDOWS = [
    sm.SiegelFeatures(),
    sm.SiegelFeatures("spd", shrinkage="auto"),
    sm.SiegelFeatures("klein", shrinkage=0.01),
    sm.ReflectionCoefficients(2),
    sm.MultiscaleFeatures(1, (1, 3), mean_weight=1),
]


def chunked(array):
    """Return blocks that may be empty, hold one sample, or hold only a part of each."""
    return da.from_array(array, ((0, 1, 12, len(array) - 13), 1, *array.shape[2:]))


def never_computing():
    def scheduler(*args, **options):
        raise AssertionError("The array was computed.")

    return dask.config.set(scheduler=scheduler)


def assert_maps(method, samples, **options):
    with never_computing():
        lazy = method(chunked(samples), **options)
    expected, found = method(samples, **options), lazy.compute()
    assert (lazy.shape, lazy.dtype, found.dtype) == (expected.shape, *[expected.dtype] * 2)
    if expected.dtype.kind in "fc":
        assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
    else:
        assert_array_equal(found, expected)


def assert_names_the_sample(method, samples):
    spoilt = samples.copy()
    spoilt[17] = np.nan
    lazy = method(chunked(spoilt))
    with pytest.raises(ValueError, match=r"X\[17\]"):
        lazy.compute()


@pytest.mark.parametrize("space", ["upper", "spd-affine", "multiscale"])
@pytest.mark.parametrize("kind", ON_POINTS)
def test_estimators_on_points(kind, space, rng):
    if space == "multiscale":
        points = sm.MultiscaleFeatures(1, [2]).fit_transform(rng.normal(size=(60, 2, 40)))
    else:
        points = sample_for(space, 60, 2)
    estimator = kind(space).fit(points[:30], LABELS)
    for name in METHODS.split():
        if hasattr(estimator, name):
            assert_maps(getattr(estimator, name), points[30:])
            assert_names_the_sample(getattr(estimator, name), points[30:])
    if hasattr(estimator, "score"):
        expected = estimator.score(points[30:], LABELS)
        assert estimator.score(chunked(points[30:]), LABELS) == pytest.approx(expected)


@pytest.mark.parametrize("features", ON_WINDOWS, ids=str)
def test_transformers_of_windows(features, rng):
    windows = rng.normal(size=(30, 3, 40))
    features.fit(windows)
    assert_maps(features.transform, windows)
    assert_maps(features.transform, windows.astype(np.float32))
    assert_names_the_sample(features.transform, windows)
    if not isinstance(features, sm.SiegelFeatures):
        assert_maps(features.transform, windows + 1j * windows[::-1])
    with never_computing(), pytest.raises(ValueError, match="2 channels, but"):
        features.transform(chunked(windows[:, :2]))


@pytest.mark.parametrize("features", ON_WINDOWS, ids=str)
def test_transformers_of_windows_are_fitted_block_by_block(features, rng):
    windows = rng.normal(size=(30, 3, 40))
    if features.shrinkage:
        windows[:, 2] = (np.arange(1200) // 130 % 2).reshape(30, 40)
    expected = clone(features).fit_transform(windows)
    assert_allclose(clone(features).fit_transform(chunked(windows)).compute(), expected, atol=1e-11)
    windows[17, 0, 0] = np.inf
    with pytest.raises(ValueError, match=r"X\[17\] is not finite"):
        clone(features).fit(chunked(windows))


def test_a_window_beyond_the_disk_or_masked_is_named(rng):
    windows = rng.normal(size=(30, 3, 40))
    features = sm.SiegelFeatures("klein").fit(windows)
    windows[17] *= 1e7
    with pytest.raises(ValueError, match=r"X\[17\] lands on the boundary"):
        features.transform(chunked(windows)).compute()
    with pytest.raises(ValueError, match=r"X\[17, \d+, \d+\] is masked"):
        features.transform(da.ma.masked_greater(chunked(windows), 100)).compute()


def test_labelled_windows_are_arranged_and_their_names_checked(rng):
    windows = rng.normal(size=(30, 3, 40))
    labelled = xr.DataArray(windows, {"channel": list("abc")}, ["epoch", "channel", "time"])
    features = sm.ReflectionCoefficients(1).fit(labelled)
    turned = labelled.transpose("time", "epoch", "channel").chunk({"epoch": 7, "time": 10})
    with never_computing():
        lazy = features.transform(turned)
        with pytest.raises(ValueError, match="same order"):
            features.transform(turned.sel(channel=list("cba")))
    assert lazy.chunks[0] == (7, 7, 7, 7, 2)
    assert_allclose(lazy.compute(), features.transform(windows), atol=1e-12)


@pytest.mark.parametrize("dims", [("channel", "time"), ("time", "channel"), ("x", "time")])
def test_rolling_windows_are_those_of_an_array_in_memory(dims, rng):
    signal = xr.DataArray(rng.normal(size=(3, 400)), dims=sorted(dims, key="time".__eq__))
    rolled = signal.transpose(*dims).chunk(time=100).rolling(time=41).construct("w", stride=5)
    rolled = rolled.isel(time=slice(8, None)).rename(time="trial", w="time")
    points = sm.ReflectionCoefficients(1).fit_transform(rolled)
    expected = sm.ReflectionCoefficients(1).fit_transform(
        sm.sliding_windows(signal.values.T, 41, 5)
    )
    assert points.numblocks[0] > 1
    assert_allclose(points.compute(), expected, atol=1e-12)


def test_a_fit_refuses_time_that_runs_backwards(rng):
    windows = xr.DataArray(rng.normal(size=(30, 3, 40)), dims=["epoch", "channel", "time"])
    with pytest.raises(ValueError, match="newest row first"):
        sm.ReflectionCoefficients(1).fit(windows.assign_coords(time=-np.arange(40) / 10).chunk())


def test_a_stray_argument_is_refused():
    points = sample_for("upper", 30, 2)
    with pytest.raises(TypeError, match=r"^got an unexpected keyword argument 'y'"):
        sm.TangentFeatures().fit(points).transform(chunked(points), y=LABELS)


def test_tangent_features_are_decoded():
    points = sample_for("upper", 30, 2)
    tangent = sm.TangentFeatures().fit(points)
    assert_maps(tangent.inverse_transform, tangent.transform(points))
    assert_names_the_sample(tangent.inverse_transform, tangent.transform(points))


def test_new_nodes_are_placed(rng):
    places = rng.normal(size=(26, 2))
    table = np.linalg.norm(places[:, None] - places[:6], axis=-1)
    embedding = sm.MetricEmbedding(random_state=0).fit(table[:6])
    with never_computing():
        lazy = embedding.transform(chunked(table))
    assert_allclose(lazy.compute(), embedding.transform(table), atol=1e-6)
    for value in (np.nan, np.inf, 0):
        table[17] = value
        with pytest.raises(ValueError, match=r"X\[17[],]"):
            embedding.transform(chunked(table)).compute()


def test_domains_go_with_their_samples_and_must_be_known():
    points, domains = sample_for("upper", 30, 2), [("ann", k % 2) for k in range(30)]
    model = sm.Recentering().fit(points, sample_domain=domains)
    assert_maps(model.transform, points, sample_domain=domains)
    assert_maps(model.transform, points, sample_domain=("ann", 1))
    with pytest.raises(ValueError, match=r"'bob' is unknown.*partial_fit"):
        model.transform(chunked(points), "bob")
    model.partial_fit(points[:10], sample_domain="bob")
    assert_maps(model.transform, points, sample_domain="bob")


def test_a_lazy_answer_is_that_of_the_fit_when_it_was_asked():
    points, ball = sample_for("upper", 30, 2), sm.MinimaxCenter()
    with pytest.raises(NotFittedError):
        ball.predict(chunked(points))
    expected = ball.fit(points[:5]).score_samples(points)
    before = ball.score_samples(chunked(points))
    after = ball.partial_fit(points[5:]).score_samples(chunked(points))
    assert_allclose(dask.compute(before, after), [expected, ball.score_samples(points)])


def test_from_windows_to_a_proved_ball_on_a_cluster(rng, tmp_path):
    windows = rng.normal(size=(120, 2, 60))
    features = sm.MultiscaleFeatures(1, (1, 2), mean_weight=1)
    expected = sm.MinimaxCenter("multiscale").fit(features.fit_transform(windows))
    spoilt = windows.copy()
    spoilt[77, 1, 5] = np.nan
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        lazy = da.from_array(windows, (30, 2, 60))
        ball = sm.MinimaxCenter("multiscale")
        detector = make_pipeline(clone(features), ball).fit(lazy)
        assert detector.predict(lazy).min().compute() == 1
        with pytest.raises(ValueError, match=r"X\[77\] is not finite"):
            detector.predict(da.from_array(spoilt, (30, 2, 60))).compute()
    assert ball.lower_bound_ <= expected.radius_ <= (1 + 2e-6) * ball.lower_bound_
    assert ball.radius_ <= (1 + 1e-6) * ball.lower_bound_


def test_windows_of_objects_get_a_remedy(rng):
    windows = rng.normal(size=(6, 2, 40))
    features = sm.ReflectionCoefficients(1).fit(windows)
    lazy = da.from_array(windows.astype(object), (3, 2, 40))
    with pytest.raises(TypeError, match=r"X\.astype\(float\)"):
        features.transform(lazy)
    assert_allclose(features.transform(lazy.astype(float)), features.transform(windows), atol=1e-12)

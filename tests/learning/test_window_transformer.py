"""What SiegelFeatures and ReflectionCoefficients must both do."""

import pickle
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import siegel_manifolds as sm

NAMES = list("abcdef")


@pytest.fixture(params=["upper", "autoregressive"])
def space(request):
    return request.param


@pytest.fixture
def make(space):
    if space == "upper":
        return sm.SiegelFeatures
    return lambda shrinkage=0.0, **options: sm.ReflectionCoefficients(2, 1, shrinkage, **options)


@pytest.fixture
def windows(rng):
    return rng.normal(size=(40, 6, 100))


def referenced(windows):
    return windows - windows.mean(axis=1, keepdims=True)


def distances(space, points):
    return sm.PairwiseDistances(space).fit_transform(points)


@pytest.mark.parametrize("shrinkage", [0.01, "auto"])
def test_with_shrinkage_no_unit_matters(make, space, windows, shrinkage):
    labels = np.arange(40) % 2
    windows[:, :3], windows[:, 5] = referenced(windows[:, :3]), 7.0
    windows[labels == 1, 4] *= 2
    rescaled = windows * np.array([1, 1e9, 1, 1e-2, 1e-12, 1e3])[:, None]
    features = make(shrinkage=shrinkage)
    assert_allclose(features.fit_transform(rescaled), features.fit_transform(windows), atol=1e-8)
    model = make_pipeline(features, sm.NearestMean(space)).fit(rescaled[:20], labels[:20])
    assert model.score(rescaled[20:], labels[20:]) == 1


def test_one_spike_in_training_erases_no_channel(make, space, windows):
    windows[20:, 4] *= 2
    clean = distances(space, make(shrinkage=1e-3).fit(windows).transform(windows[15:25]))
    windows[0, 4, 50] = 1e7
    spiked = distances(space, make(shrinkage=1e-3).fit(windows).transform(windows[15:25]))
    assert_allclose(spiked, clean, rtol=0.1)


def test_auto_takes_windows_shorter_than_the_channel_count(make, space, rng):
    windows = referenced(rng.normal(size=(8, 16, 8)))
    assert np.isfinite(distances(space, make(shrinkage="auto").fit_transform(windows))).all()


@pytest.mark.parametrize("shared", [True, False], ids=["one offset", "own offsets"])
@pytest.mark.parametrize("offset", [0, 1e2, 1e4, 1e5])
@pytest.mark.parametrize("n", [3, 8, 32])
def test_single_precision_does_not_hide_an_average_reference(make, rng, n, offset, shared):
    signal = rng.normal(size=(600, n)) + offset * (1 if shared else rng.uniform(1, 2, n))
    signal = signal.astype(np.float32)
    make().fit(sm.sliding_windows(signal, 200))
    for dependent in (referenced(signal), referenced(signal.astype(float)).astype(np.float32)):
        doubles = sm.sliding_windows(dependent, 200)
        for window in (*doubles, *doubles.astype(np.float32)):
            with pytest.raises(ValueError, match=r"average-referenced.*shrinkage=0.01"):
                make().fit([window])
        make(shrinkage=0.01).fit_transform(doubles)
        make().fit(doubles[:, 1:])


def test_other_channels_that_hold_only_rounding(make, rng):
    signal = rng.normal(size=(600, 4))
    with pytest.raises(ValueError, match="average-referenced"):
        make().fit(sm.sliding_windows(referenced(signal).astype(np.float16), 200))
    signal[:, 2] = 1e4 + 0.5 + 3e-4 * signal[:, 2]
    make().fit(sm.sliding_windows(signal, 200))
    with pytest.raises(ValueError, match="channel 2 is flat, to within the rounding"):
        make().fit(sm.sliding_windows(signal.astype(np.float32), 200))


def test_counts_on_a_large_offset_are_exact(make, rng):
    counts = rng.integers(0, 3, (5, 3, 100))
    assert_array_equal(make().fit_transform(counts + 1.6e7), make().fit_transform(counts))


def test_covariances_are_recognised(make, windows):
    singular = referenced(windows) @ referenced(windows).mT
    for matrices in (singular, singular.astype(np.float32), 1j * singular):
        for shrinkage in (0.0, 0.01):
            with pytest.raises(ValueError, match=r"like covariances.*spd-affine.*shrink_cov"):
                make(shrinkage=shrinkage).fit(matrices)
    assert sm.MinimaxCenter("spd-affine").fit(sm.shrink_covariances(singular)).radius_ > 0
    make(shrinkage=0.01).fit(windows[..., :6])


def test_swapped_axes_are_named_first(make, rng):
    swapped = rng.normal(size=(10, 200, 8))
    with pytest.raises(ValueError, match=r"^X has 200 channels.*look swapped.*swapaxes.*Otherwise"):
        make().fit(swapped)
    with pytest.raises(ValueError, match="look swapped"):
        make(shrinkage=0.01).fit(swapped)
    assert make().fit(swapped.swapaxes(1, 2)).n_features_in_ == 8


def epochs(windows, names=NAMES):
    return mne.EpochsArray(windows, mne.create_info(names, 100.0, "eeg"), verbose=False)


def data_array(windows, names=NAMES):
    return xr.DataArray(windows, {"channel": names}, ["epoch", "channel", "time"])


@pytest.mark.parametrize("container", [epochs, data_array])
def test_named_channels_are_kept_and_checked(make, space, windows, container):
    features = make().fit(container(windows))
    assert list(features.feature_names_in_) == NAMES
    assert_array_equal(features.transform(container(windows)), make().fit_transform(windows))
    with pytest.raises(ValueError, match="same order"):
        features.transform(container(windows, NAMES[::-1]))
    assert not hasattr(features.fit(windows), "feature_names_in_")

    model, labels = make_pipeline(make(), sm.NearestMean(space)), np.arange(12) % 2
    scores = [
        cross_val_score(model, X, labels, cv=2, scoring="neg_log_loss", error_score="raise")
        for X in (container(windows[:12]), windows[:12])
    ]
    assert_allclose(*scores)


def test_windows_of_unequal_widths(make, windows):
    unequal = [window[:, : 50 + 10 * (k % 3)] for k, window in enumerate(windows)]
    features = make(shrinkage=0.01)
    points = features.fit_transform(unequal)
    assert_allclose(points, [features.transform([window])[0] for window in unequal], atol=1e-12)
    with pytest.raises(ValueError, match=r"X\[1\] has shape \(60, 6\).*window\.T"):
        features.fit([window.T for window in unequal])
    channels = [window[0] for window in unequal]
    with pytest.raises(ValueError, match=r"window\[None\] for window in X"):
        features.fit(channels)
    assert clone(features).fit([window[None] for window in channels]).n_features_in_ == 1
    unequal[7][2, 3] = np.inf
    with pytest.raises(ValueError, match=r"X\[7\] is not finite"):
        features.transform(unequal)
    with pytest.raises(ValueError, match=r"X\[1\] has 1 samples, too short"):
        features.transform([windows[0], windows[1, :, :1]])


@pytest.mark.parametrize("shrinkage", [0.0, 0.1, "auto"])
def test_bad_windows_are_named_and_change_nothing(make, windows, shrinkage):
    features = make(shrinkage=shrinkage).fit(windows)
    before, holed = features.transform(windows), windows.copy()
    holed[6, 1, 0] = np.nan
    for bad, message in [
        (1e200 * windows, r"X\[0\] is too large for float64"),
        (holed, r"X\[6\] is not finite: it holds NaN at \[1, 0\]"),
        (windows[0], r"cut_windows.*X\[None\].*X\[:, None\]"),
        (windows[:0], "no samples"),
    ]:
        for method in (features.fit, features.fit_transform, features.transform):
            with pytest.raises(ValueError, match=message):
                method(bad)
    with pytest.raises(ValueError, match=r"X\[0\] is too large for float64"):
        clone(features).fit(1e-100 * windows).transform(1e100 * windows)
    with pytest.raises(ValueError, match="flat in every channel"):
        features.fit(0 * windows)
    with pytest.raises(ValueError, match=r"2 channels, but \w+ was fitted on 6"):
        features.transform(windows[:, :2])
    assert_array_equal(pickle.loads(pickle.dumps(features)).transform(windows), before)
    assert_allclose(clone(features).fit_transform(windows), before, atol=1e-12)
    assert len(features.transform(windows[0][None])) == 1
    assert len(features.fit_transform(windows[0][:, None])) == 6


@pytest.mark.parametrize("shrinkage", [0.01, "auto"])
def test_a_dropout_in_training_or_later_is_an_outlier(make, space, windows, shrinkage):
    windows[4] = 1.0
    with pytest.raises(ValueError, match=r"X\[4\] is flat in every channel.*shrinkage=0.01"):
        make().fit(windows)
    ball = sm.MinimaxCenter(space, contamination=0.05, tol=1e-2)
    detector = make_pipeline(make(shrinkage=shrinkage), ball).fit(windows)
    assert detector.predict(windows)[4] == -1
    assert detector.predict(np.zeros((1, 6, 100))) == -1


def test_overlapping_windows_are_streamed(make, rng):
    signal = rng.normal(size=(8000, 2))
    windows = sm.sliding_windows(signal, 4000, step=1)
    tracemalloc.start()
    with threadpool_limits(2):
        points = make(shrinkage=0.01).fit_transform(windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(points) == 4001
    assert peak < windows.size * 8 / 5


def test_the_first_bad_window_is_named_among_many_batches(make, rng):
    windows = rng.normal(size=(300, 2, 4000))
    windows[[133, 290], 1] = 0
    with pytest.raises(ValueError, match=r"X\[133\] has a singular covariance: channel 1 is flat"):
        make().fit(windows)


def test_errors_name_the_channel_and_the_time(make, windows):
    times = pd.date_range("2024-03-01", periods=100, freq="250ms")
    windows[3, 2, 6] = np.nan
    frames = [pd.DataFrame(window.T, times, NAMES) for window in windows[:5]]
    with pytest.raises(ValueError, match=r"X\[3\] .*channel 'c', time 2024-03-01.00:00:01\.5"):
        make().fit(frames)
    windows[3, 2] = 1
    with pytest.raises(ValueError, match=r"X\[3\] .*channel 'c' is flat"):
        make().fit(data_array(windows))


def test_cut_windows_are_checked_and_read_in_batches(make, rng):
    times = pd.date_range("2024-03-01", periods=8000, freq="10ms")
    frame = pd.DataFrame(rng.normal(size=(8000, 2)), times, ["flow", "heat"])
    windows = sm.cut_windows(frame, 4000, 2)
    features = make(shrinkage=0.01).fit(windows[:5])
    tracemalloc.start()
    with threadpool_limits(2):
        points = features.fit_transform(windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(windows) * 2 * 4000 * 8 / 3
    assert_allclose(points[-3:], features.transform(np.asarray(windows[-3:])), atol=1e-12)
    with pytest.raises(ValueError, match="same order"):
        features.transform(sm.cut_windows(frame[["heat", "flow"]], 4000))
    with pytest.raises(ValueError, match=r"25 Hz, but .* 100 Hz"):
        features.transform(sm.cut_windows(frame[::4], 1000))

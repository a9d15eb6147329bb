import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import siegel_manifolds as sm
from tests.forms import FORMS


@pytest.fixture
def signal(rng):
    return rng.normal(size=(600, 3)) @ rng.normal(size=(3, 3)) + 5


def points_of(signal, **options):
    return sm.SiegelFeatures(**options).fit_transform(sm.sliding_windows(signal, 50))


def test_sliding_windows(signal):
    assert_array_equal(sm.sliding_windows(signal, 250), [signal[:250].T, signal[250:500].T])
    assert_array_equal(sm.sliding_windows(signal, 598, step=2), [signal[:598].T, signal[2:].T])


@pytest.mark.parametrize("width", [50, 51])
def test_the_formulas(signal, width):
    window = signal[:width].T
    covariance, centred = np.cov(window), window - window.mean(axis=1, keepdims=True)
    lag = sum(np.outer(centred[:, t], centred[:, t + 1]) for t in range(width - 1)) / (width - 1)
    shrunk = 0.8 * covariance + 0.2 * np.trace(covariance) / 3 * np.eye(3)
    for options, expected in [
        ({}, (np.cov(window[:, -25:]) - np.cov(window[:, :25])) / 2 + 1j * covariance),
        ({"real_part": "lag", "scale": 3}, 3 * (lag + lag.T) / 2 + 1j * covariance),
        ({"model": "spd", "shrinkage": 0.2}, shrunk),
    ]:
        assert_allclose(
            sm.SiegelFeatures(whiten=False, **options).fit_transform([window])[0], expected
        )


def test_whitening_is_learnt_in_fit_and_changes_no_distance(signal):
    windows, metric = sm.sliding_windows(signal, 50), sm.SiegelUpperSpace(3).metric
    model = sm.SiegelFeatures().fit(windows)
    points = model.transform(windows)
    assert_allclose(points.imag.mean(axis=0), np.eye(3), atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(windows[3:4]), points[3:4])
    assert_allclose(
        metric.dist_pairwise(points), metric.dist_pairwise(points_of(signal, whiten=False))
    )
    for disk in ("poincare", "klein"):
        converted = clone(model).set_params(model=disk).fit_transform(windows)
        assert_allclose(converted, sm.convert(points, "upper", disk))


def test_channels_may_have_any_units(signal):
    assert_allclose(points_of(signal * [1e-13, 1, 1e6]), points_of(signal), atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_any_layout(signal, form, tmp_path):
    assert_array_equal(points_of(FORMS[form](signal, tmp_path)), points_of(signal))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", "Int64"])
def test_data_frames_and_small_integers(dtype, rng):
    signal = rng.integers(0, 256, (600, 3)) * (100 if dtype == "int16" else 1)
    assert_array_equal(points_of(pd.DataFrame(signal).astype(dtype)), points_of(signal * 1.0))
    windows = sm.sliding_windows(signal, 50).astype(dtype.lower())
    assert_array_equal(sm.SiegelFeatures().fit_transform(windows), points_of(signal))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x * [1, 0, 1] + 0.1, "channel 1 is flat"),
        (lambda x: x[:, [0, 1, 0]], "channels 0 and 2 are duplicated"),
        (lambda x: x - x.mean(axis=1, keepdims=True), "average-referenced"),
        (lambda x: np.float32(x - x.mean(axis=1, keepdims=True)), "average-referenced"),
        (lambda x: np.column_stack([x, x[:, 0] + 2 * x[:, 1]]), "linearly dependent"),
        (lambda x: np.tile(x, 20) + np.random.rand(600, 60), "too short.*60 channels"),
    ],
)
def test_singular_covariances_name_the_cause_and_shrinkage_works(signal, spoil, cause):
    with pytest.raises(ValueError, match=f"{cause}.*shrinkage=0.01"):
        points_of(spoil(signal))
    for model in ("upper", "klein"):
        points = points_of(spoil(signal), model=model, shrinkage=0.01)
        assert sm.get_space(model, points.shape[-1]).belongs(points).all()


def test_bad_windows_are_named(signal):
    windows = sm.sliding_windows(signal, 50).copy()
    model = sm.SiegelFeatures(shrinkage=0.1).fit(windows)
    with pytest.raises(ValueError, match=r"X\[0\] is too large for float64"):
        model.transform(1e200 * windows)
    windows[4], windows[6, 1, 9] = 1.0, np.nan
    with pytest.raises(ValueError, match=r"X\[4\] is flat in every channel"):
        model.transform(windows)
    with pytest.raises(ValueError, match=r"X\[1\] is not finite: it holds NaN at \[1, 9\]"):
        model.fit(windows[5:])
    with pytest.raises(ValueError, match="2 channels, but SiegelFeatures was fitted on 3"):
        model.transform(windows[:, :2])
    with pytest.raises(ValueError, match="sliding_windows"):
        model.fit(signal)
    with pytest.raises(ValueError, match="swapaxes"):
        sm.SiegelFeatures().fit(windows.swapaxes(1, 2))


def test_bad_signals(signal):
    holed = signal.copy()
    holed[17, 2] = np.nan
    for given, error, message in [
        (signal.T, ValueError, "axes look swapped"),
        (signal[:, 0], ValueError, r"signal\[:, None\]"),
        (signal[:20], ValueError, "width must be at most the signal's 20 times"),
        (holed, ValueError, r"signal\[17\] is not finite: it holds NaN at \[2\]"),
        (np.ma.masked_invalid(holed), ValueError, r"signal\[17, 2\] is masked"),
        (pd.DataFrame(signal).assign(label="rest"), TypeError, "Column 'label'"),
        (signal * 1j, TypeError, "two channels"),
    ]:
        with pytest.raises(error, match=message):
            sm.sliding_windows(given, 50)


@pytest.mark.parametrize(
    ("name", "value"),
    [("model", "disk"), ("real_part", "d"), ("scale", np.inf), ("shrinkage", 2), ("whiten", "no")],
)
def test_bad_parameters(signal, name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        points_of(signal, **{name: value})


def test_covariance_dynamics():
    slope = np.array([[1.0, 0.5], [0.5, 0.0]])
    series = np.eye(2) + np.multiply.outer([0, 0.1, 0.2], slope)
    assert_allclose(sm.covariance_dynamics(series, dt=0.1), slope + 1j * series, atol=1e-14)
    with pytest.raises(ValueError, match="n_times >= 2"):
        sm.covariance_dynamics(series[:1])
    with pytest.raises(ValueError, match=r"covariances\[1\] is not positive definite"):
        sm.covariance_dynamics([series[0], slope])

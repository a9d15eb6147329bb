import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfiltfilt
from sklearn.base import clone
from sklearn.covariance import oas
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.forms import FORMS


@pytest.fixture
def signal(rng):
    return rng.normal(size=(600, 3)) @ rng.normal(size=(3, 3)) + 5


def points_of(signal, **options):
    return sm.SiegelFeatures(**options).fit_transform(sm.sliding_windows(signal, 50))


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


@pytest.mark.parametrize(
    ("name", "value"),
    [("model", "disk"), ("real_part", "d"), ("scale", np.inf), ("shrinkage", 2), ("whiten", "no")],
)
def test_bad_parameters(signal, name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        points_of(signal, **{name: value})


def test_shrinkage_is_toward_the_training_variances(signal):
    windows = sm.sliding_windows(signal * [1e-4, 1, 1e3], 50)
    deviations = np.sqrt(windows[:8].var(axis=2, ddof=1).mean(axis=0))
    standard = windows / deviations[:, None]
    model = sm.SiegelFeatures("spd", shrinkage=0.2).fit(windows[:8])
    back = np.linalg.inv(model.whitening_ * deviations)
    plain = sm.SiegelFeatures("spd", shrinkage=0.2, whiten=False).fit_transform(standard)
    assert_allclose(back @ model.transform(windows) @ back.T, plain)


def test_a_fit_without_variances_shrinks_as_released(signal):
    windows = sm.sliding_windows(signal * [0.1, 1, 10], 50).copy()
    model = sm.SiegelFeatures(shrinkage=0.2).fit(windows)
    model._variances = None
    plain = sm.SiegelFeatures(shrinkage=0.2, whiten=False).fit(windows)
    whitened = model.whitening_ @ plain.transform(windows) @ model.whitening_.T
    assert_allclose(model.transform(windows), whitened)
    plain._variances = None
    with pytest.raises(ValueError, match="fit again"):
        plain.transform(0 * windows)
    assert sm.SiegelUpperSpace(3).belongs(plain.fit(windows).transform(0 * windows)).all()


@pytest.mark.parametrize("width", [2, 10, 50])
def test_auto_is_scikit_learns_oas_of_the_standardised_channels(signal, width):
    windows = sm.sliding_windows(signal * [1e-4, 1, 1e3], width)[:12]
    deviations = np.sqrt(windows.var(axis=2, ddof=1).mean(axis=0))
    found = sm.SiegelFeatures("spd", shrinkage="auto", whiten=False).fit_transform(windows)
    expected = [oas(window.T / deviations)[0] * width / (width - 1) for window in windows]
    assert_allclose(found / np.outer(deviations, deviations), expected, atol=1e-12)


@pytest.mark.parametrize("whiten", [True, False])
@pytest.mark.parametrize("name", ["upper", "poincare", "kobayashi", "klein", "spd-affine"])
def test_a_dropout_is_an_outlier_in_every_model(signal, name, whiten):
    windows = sm.sliding_windows(signal, 50).copy()
    features = sm.SiegelFeatures(name, shrinkage=0.01, whiten=whiten)
    detector = make_pipeline(features, sm.MinimaxCenter(name, tol=1e-2)).fit(windows)
    before = detector.score_samples(windows)
    windows[3] = 0
    assert detector.predict(windows)[3] == -1
    assert_allclose(np.delete(detector.score_samples(windows), 3), np.delete(before, 3))


def test_an_estimators_space_stands_for_its_model(signal):
    for model, spaces in {
        "upper": ["frobenius", sm.SiegelUpperSpace(3)],
        "poincare": ["kobayashi", sm.get_space("kobayashi", 3)],
        "klein": [sm.SiegelKleinDisk(3).equip_with_metric(sm.SiegelRiemannianMetric)],
        "spd": ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein", "spd-thompson"],
    }.items():
        for space in [*spaces, *["hpd-affine"] * (model == "spd")]:
            assert_array_equal(points_of(signal, model=space), points_of(signal, model=model))
    with pytest.raises(ValueError, match="ReflectionCoefficients"):
        points_of(signal, model="autoregressive")
    with pytest.raises(ValueError, match="3 x 3 matrices"):
        points_of(signal, model=sm.SiegelUpperSpace(2))


def test_band_passed_data_in_the_klein_disk_need_shrinkage(rng):
    band = butter(4, [8, 14], "bandpass", fs=250, output="sos")
    windows = sm.sliding_windows(sosfiltfilt(band, rng.normal(size=(1200, 8)), axis=0), 40)
    with pytest.raises(ValueError, match=r"X\[\d+\] lands.*shrinkage=0.01.*'upper'") as error:
        sm.SiegelFeatures("klein").fit_transform(windows)
    assert "whiten" not in str(error.value)
    for model, shrinkage in [("klein", 0.01), ("upper", 0)]:
        points = sm.SiegelFeatures(model, shrinkage=shrinkage).fit_transform(windows)
        assert sm.get_space(model, 8).belongs(points).all()


def test_the_other_ways_onto_the_boundary(signal):
    with pytest.raises(ValueError, match=r"X\[0\] lands.*whiten=True"):
        points_of(1e-6 * signal, model="klein", whiten=False)
    assert_allclose(points_of(1e-6 * signal, model="klein"), points_of(signal, model="klein"))
    fitted = sm.SiegelFeatures("klein", shrinkage=0.01).fit(sm.sliding_windows(signal, 50))
    signal[250:300] *= 1e6
    with pytest.raises(ValueError, match=r"X\[5\] lands.*times the training.*Use model='upper'"):
        fitted.transform(sm.sliding_windows(signal, 50))
    points = fitted.set_params(model="upper").transform(sm.sliding_windows(signal, 50))
    assert sm.SiegelUpperSpace(3).belongs(points).all()


@pytest.mark.parametrize("whiten", [True, False])
@pytest.mark.parametrize("shrinkage", [0.0, 0.01])
@pytest.mark.parametrize("name", ["klein", "kobayashi", "upper", "spd-affine"])
def test_a_nearly_silent_window_is_an_outlier(signal, name, shrinkage, whiten):
    windows = sm.sliding_windows(signal - 5, 50).copy()
    features = sm.SiegelFeatures(name, shrinkage=shrinkage, whiten=whiten)
    detector = make_pipeline(features, sm.MinimaxCenter(name, tol=1e-2)).fit(windows)
    before = detector.score_samples(windows)
    windows[3:10] *= np.array([1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-20, 1e-60])[:, None, None]
    assert_array_equal(detector.predict(windows)[3:10], -1)
    scores = detector.score_samples(windows)
    assert_allclose(scores[[0, 1, 2, 10, 11]], before[[0, 1, 2, 10, 11]])
    assert_allclose(scores, [detector.score_samples([w])[0] for w in windows], rtol=1e-3)


def test_a_dropout_never_lands_among_the_usual_windows(rng):
    windows = 1e-3 * rng.normal(size=(9, 2, 50))
    features = sm.SiegelFeatures("klein", shrinkage=0.01, whiten=False).fit(windows)
    with pytest.raises(ValueError, match=r"flat or nearly silent.*whiten=True"):
        features.transform(0 * windows)
    detector = make_pipeline(features.set_params(whiten=True), sm.MinimaxCenter("klein", tol=1e-2))
    assert detector.fit(windows).predict(0 * windows[:1]) == -1


def test_a_complex_signal_is_refused_with_remedies(signal):
    with pytest.raises(TypeError, match=r"ReflectionCoefficients.*two channels"):
        points_of(signal + 1j * signal[::-1])
    assert points_of(np.hstack([signal, signal[::-1]])).shape == (12, 6, 6)

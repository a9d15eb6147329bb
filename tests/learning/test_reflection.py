import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power
from scipy.signal import butter, lfilter, sosfiltfilt
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from statsmodels.tsa.stattools import pacf_burg

import siegel_manifolds as sm


def exact(window, order, lag=1):
    return sm.ReflectionCoefficients(order, lag, 0.0, whiten=False).fit_transform([window])[0]


def inverse_root(matrix):
    return fractional_matrix_power(matrix, -0.5)


@pytest.fixture(params=[0, 1j], ids=["real", "complex"])
def autoregression(request, rng):
    """Three channels of order 2, with their autocovariances to lag 4."""

    def draw(*shape):
        return rng.normal(size=shape) + request.param * rng.normal(size=shape)

    length = 2**16
    delays = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(length), [1, 2]))
    response = np.linalg.inv(np.eye(3) - np.tensordot(delays, 0.15 * draw(2, 3, 3), 1))
    signal = np.fft.ifft(response @ np.fft.fft(draw(length, 3, 1), axis=0), axis=0)[..., 0].T
    lags = np.fft.ifft(response @ response.conj().mT, axis=0)[:5] * (1 + abs(request.param))
    return (signal, lags) if request.param else (signal.real, lags.real)


@pytest.mark.parametrize("lag", [1, 3])
def test_the_definition(autoregression, lag):
    def white(u):
        return inverse_root(u @ u.conj().T / u.shape[1]) @ u

    window = autoregression[0][:, :60] + 100
    centred = window - window.mean(axis=1, keepdims=True)
    expected, f, b = [np.cov(window, bias=True)], white(centred), white(centred)
    for _ in range(5):
        f, b = white(f[:, lag:]), white(b[:, :-lag])
        omega = f @ b.conj().T / f.shape[1]
        f, b = (
            inverse_root(np.eye(3) - omega @ omega.conj().T) @ (f - omega @ b),
            inverse_root(np.eye(3) - omega.conj().T @ omega) @ (b - omega.conj().T @ f),
        )
        expected.append(omega)
    point = exact(window, 5, lag)
    assert point.dtype == window.dtype
    assert_allclose(point, expected, atol=1e-11)


def test_a_long_window_has_the_coefficients_of_its_autocovariances(autoregression):
    signal, truth = autoregression
    point, space = exact(signal, 4), sm.AutoregressiveSpace(3, 4)
    assert_allclose(point, space.from_autocovariances(truth), atol=0.03)
    assert np.abs(point[3:]).max() < 0.015 < 0.1 < np.abs(point[2]).max()

    centred, width = signal - signal.mean(axis=1, keepdims=True), signal.shape[1]
    lags = [centred[:, k:] @ centred[:, : width - k].conj().T / width for k in range(5)]
    assert_allclose(point, space.from_autocovariances(lags), atol=2e-4)
    assert_allclose(point[1], inverse_root(lags[0]) @ lags[1] @ inverse_root(lags[0]), atol=2e-4)
    toeplitz = np.block(
        [[lags[j - i] if j >= i else lags[i - j].conj().T for j in range(5)] for i in range(5)]
    )
    factors = [point[0], *(np.eye(3) - omega @ omega.conj().T for omega in point[1:])]
    expected = np.linalg.slogdet(factors)[1] @ [5, 4, 3, 2, 1]
    assert np.linalg.slogdet(toeplitz)[1] == pytest.approx(expected, abs=1e-3)


def test_one_channel_gives_burgs_coefficients(rng):
    signal = lfilter([1], [1, -1.2, 0.7, -0.1], rng.normal(size=20_000))
    assert_allclose(exact(signal[None], 6)[1:, 0, 0], pacf_burg(signal, 6)[0][1:], atol=1e-6)


def test_a_complex_tone_gives_its_frequency():
    tone = np.exp(2j * np.pi * 0.2 * np.arange(100))
    point = sm.ReflectionCoefficients(1).fit_transform([[tone]])[0]
    assert_allclose(point[1], 0.999 * np.exp(2j * np.pi * 0.2), atol=1e-5)


def test_the_default_is_near_the_unshrunk_point_of_the_whitened_signal(autoregression):
    windows = sm.sliding_windows(autoregression[0].T[:2000] * [1e-9, 1, 1e5], 200)
    model = sm.ReflectionCoefficients()
    points = model.fit_transform(windows)
    assert_allclose(points[:, 0].mean(axis=0), np.eye(3), atol=2e-3)
    assert_allclose(points[3], exact(model.whitening_ @ windows[3], 4), atol=2e-3)


def test_unwhitened_channels_in_any_units_keep_their_partial_correlations(autoregression):
    window = autoregression[0][:, :200]
    plain, rescaled = exact(window, 3), exact(window * np.array([[1e-9], [1], [1e7]]), 3)
    assert_allclose(np.linalg.svdvals(rescaled[1:]), np.linalg.svdvals(plain[1:]), atol=1e-12)


TIMES = np.arange(240)
NARROW = butter(6, [0.04, 0.06], "bandpass", output="sos")
DEGENERATE = {
    "tones": lambda x: np.cos(np.pi * TIMES / [[3], [4], [5]] + x[..., :1]),
    "one tone": lambda x: x[..., :1] * np.exp(2j * np.pi * TIMES / 8),
    "alternating": lambda x: x[..., :1] * (-1.0) ** TIMES,
    "flat channel": lambda x: x * [[1], [0], [1]],
    "average reference": lambda x: x - x.mean(axis=1, keepdims=True),
    "impulse": lambda x: x * (TIMES == 0),
    "ramps": lambda x: x[..., :1] * TIMES,
    "narrow band": lambda x: sosfiltfilt(NARROW, x),
}


@pytest.mark.parametrize("shrinkage", [1e-3, "auto"])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_signals_give_points_that_rounding_does_not_set(kind, shrinkage, rng):
    windows = DEGENERATE[kind](rng.normal(size=(4, 3, 240)))
    model = sm.ReflectionCoefficients(12, shrinkage=shrinkage)
    points = model.fit_transform(windows)
    assert sm.AutoregressiveSpace(3, 12).belongs(points).all()
    assert_allclose(model.fit_transform(windows * [[0.3], [7e5], [1e-7]]), points, atol=1e-7)


@pytest.mark.parametrize("kind", ["tones", "impulse"])
def test_without_shrinkage_a_predictable_window_is_named(kind, rng):
    windows = rng.normal(size=(4, 3, 240))
    windows[2] = DEGENERATE[kind](windows)[2]
    with pytest.raises(ValueError, match=r"X\[2\] .*Use shrinkage=0.0+1 or more"):
        sm.ReflectionCoefficients(shrinkage=0).fit_transform(windows)


@pytest.mark.parametrize(("shrinkage", "needed", "order"), [(1e-3, 14, 4), (0, 17, 3)])
def test_a_short_window_says_what_would_do(rng, shrinkage, needed, order):
    windows, model = rng.normal(size=(5, 2, needed)), sm.ReflectionCoefficients(6, 2, shrinkage)
    with pytest.raises(ValueError, match=f"11 samples.*at least {needed}, or order={order}"):
        model.fit(windows[..., :11])
    assert sm.AutoregressiveSpace(2, 6).belongs(model.fit_transform(windows)).all()
    points = model.set_params(order=order).fit_transform(windows[..., :11])
    assert sm.AutoregressiveSpace(2, order).belongs(points).all()


def test_chance_does_not_take_short_windows_to_the_boundary(rng):
    points = sm.ReflectionCoefficients().fit_transform(rng.normal(size=(20, 8, 16)))
    assert np.linalg.svdvals(points[:, 1:]).max() < 0.8


def test_it_sees_a_spectrum_that_covariances_miss(rng):
    labels, noise = np.arange(40) % 2, rng.normal(size=(40, 2, 100))
    windows = lfilter([1], [1, -0.5], noise) * np.where(
        labels[:, None, None], (-1) ** TIMES[:100], 1
    )
    model = make_pipeline(sm.ReflectionCoefficients(), sm.NearestMean("autoregressive"))
    assert model.fit(windows[:20], labels[:20]).score(windows[20:], labels[20:]) == 1


def test_order_0_is_the_covariance(rng):
    window = rng.normal(size=(3, 20))
    assert_allclose(exact(window, 0), [np.cov(window, bias=True)])


@pytest.mark.parametrize(
    ("name", "value"),
    [("order", -1), ("order", 2.0), ("lag", 0), ("shrinkage", "oas"), ("whiten", None)],
)
def test_bad_parameters(name, value, rng):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        sm.ReflectionCoefficients(**{name: value}).fit(rng.normal(size=(3, 2, 50)))


@pytest.mark.parametrize(
    "check", ["no_attributes_set_in_init", "set_params", "valid_tag_types", "mixin_order"]
)
def test_scikit_learns_conventions(check):
    run = getattr(estimator_checks, f"check_{check}")
    run("ReflectionCoefficients", sm.ReflectionCoefficients())

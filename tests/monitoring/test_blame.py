"""The channel and the change that an alarm names, where channels predict each other."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

import siegel_manifolds as sm
from siegel_manifolds.monitoring import blame
from siegel_manifolds.monitoring.autoregression import Filter
from siegel_manifolds.monitoring.sums import CONTEXT
from tests.monitoring.signals import causes, plant

FAULT = slice(1000, 1600)


def blamed(signal, faulty_values, channel):
    monitor = sm.Monitor(100, false_alarm_rate=1e-5).fit(signal[:7000])
    later = signal[7000:].copy()
    later[FAULT, channel] = faulty_values[7000:][FAULT]
    return causes(monitor, later)


@pytest.mark.parametrize("size", [2, 30])
@pytest.mark.parametrize("channel", range(4))
def test_a_large_fault_is_not_blamed_on_the_channels_that_it_spoils(size, channel, rng):
    signal = plant(rng, 9000) + 2 * plant(rng, 9000, 1)
    values = signal[:, channel]
    assert blamed(signal, size * values, channel) == [(channel, "power")]
    assert blamed(signal, values + 2 * size, channel) == [(channel, "level")]


def test_a_new_spectrum_of_the_same_power_is_a_rhythm(rng):
    signal = lfilter([1], [1, -0.5], rng.normal(size=(9000, 3)), axis=0)
    mirrored = lfilter([1], [1, 0.5], rng.normal(size=9000))
    assert blamed(signal, mirrored, 1) == [(1, "rhythm")]


def test_the_blame_is_sharp_among_tightly_coupled_channels(rng):
    sources = lfilter([0.87], [1, -0.5], rng.normal(size=(7000, 3)), axis=0)
    signal = sources @ rng.normal(size=(3, 6)) + 0.01 * rng.normal(size=(7000, 6))
    signal[6200:6350, 2] += 0.06 * rng.normal(size=150)
    shares = sm.Monitor(50).fit(signal[:5000]).channel_shares(signal[5000:])
    assert shares[1270:1350, 2].mean() > 0.55


def test_a_tone_that_grows_rings_though_its_past_predicts_it(rng):
    tone = np.sin(0.7 * np.arange(9000))
    signal = 0.05 * rng.normal(size=(9000, 2))
    signal[:, 0] += tone
    monitor = sm.Monitor(100, false_alarm_rate=1e-4).fit(signal[:7000])
    later = signal[7000:] + np.outer(tone[7000:], [1, 0])
    assert np.all(monitor.predict(later)[200:] == -1)
    assert causes(monitor, later) == [(0, "power")]


def test_the_culprit_is_that_of_dense_least_squares(rng):
    order, width = 2, 20
    to_errors = Filter(order, rng.normal(size=(3, 3 * (order + 1))), np.zeros((3, 1)))
    model = SimpleNamespace(to_errors=to_errors, noisy=np.ones(3, bool))
    signal = 10 * rng.normal(size=(3, 1, CONTEXT + width))
    window = signal[:, 0, CONTEXT - order :]
    errors = to_errors(window).ravel()
    removed = []
    for units in np.eye(window.size).reshape(3, -1, *window.shape):
        effects = np.transpose([to_errors(unit).ravel() for unit in units])
        removed.append(np.linalg.norm(effects @ np.linalg.lstsq(effects, errors)[0]) ** 2)
    surplus = np.linalg.norm(errors) ** 2 - errors.size
    (culprit,), (share,) = blame._culprits(model, blame._factors(model, width), signal)
    assert culprit == np.argmax(removed)
    assert share == pytest.approx((max(removed) - order - width) / surplus)

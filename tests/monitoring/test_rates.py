"""The false-alarm rate holds, and faults are found and named."""

import numpy as np
import pytest
from scipy.signal import lfilter

import siegel_manifolds as sm
from tests.monitoring.signals import causes, plant, ringing

RARE = 1e-4


def false_alarms(n_channels, width, repeats, degrees=None):
    """Return the mean rates at a nominal 1% and 5%, after 50 windows' worth of training."""
    rng = np.random.default_rng(n_channels)
    noise = None if degrees is None else lambda shape: rng.standard_t(degrees, shape)
    rates = []
    for _ in range(repeats):
        signal = plant(rng, 250 * width, n_channels, noise)
        p_values = sm.Monitor(width).fit(signal[: 50 * width]).p_values(signal[50 * width :])
        rates.append([np.mean(p_values < 0.01), np.mean(p_values < 0.05)])
    return np.mean(rates, axis=0)


@pytest.mark.parametrize(
    ("n_channels", "width", "repeats"), [(1, 40, 20), (6, 40, 12), (30, 20, 6)]
)
def test_the_rate_holds(n_channels, width, repeats):
    at_one, at_five = false_alarms(n_channels, width, repeats)
    assert 0.002 < at_one < 0.02
    assert 0.025 < at_five < 0.075


def test_heavy_tails_keep_near_the_rate():
    assert false_alarms(4, 40, 15, degrees=3)[0] < 0.025


FAULTS = {
    "level": lambda x, rng: x[:, 2] + 1.5,
    "power": lambda x, rng: 2 * x[:, 2],
    "coupling": lambda x, rng: (x[:, 2] + x[:, 0] + x[:, 1] - x[:, 3]) / 2,
    "rhythm": lambda x, rng: lfilter([0.8], [1, 0.6], x[:, 2]),
}


@pytest.mark.parametrize("change", FAULTS)
def test_a_fault_is_one_alarm_that_names_its_channel_and_change(change, rng):
    signal = rng.normal(size=(9000, 5))
    monitor = sm.Monitor(100, false_alarm_rate=RARE).fit(signal[:7000])
    new = signal[7000:]
    new[1000:1600, 2] = FAULTS[change](new[1000:1600], rng)
    (alarm,) = monitor.alarms(new)
    assert (alarm.channel, alarm.change) == (2, change)
    rows = np.flatnonzero(monitor.predict(new) == -1)
    assert (alarm.start, alarm.end) == (rows[0], rows[-1])
    assert 1000 <= alarm.start < 1130
    assert alarm.p_value == pytest.approx(monitor.p_values(new).min())
    shares = monitor.channel_shares(new)
    assert shares[1150:1600].mean(axis=0).argmax() == 2
    np.testing.assert_allclose(shares[1150:1600].sum(axis=1), 1)


def test_a_flickering_score_is_few_alarms(rng):
    signal = rng.normal(size=(15000, 3))
    monitor = sm.Monitor(100, follow=None).fit(signal[:10000])
    new = signal[10000:] + np.array([0, 0.38, 0])
    onsets = np.count_nonzero(np.diff(monitor.predict(new)) < 0)
    assert len(monitor.alarms(new)) <= 4 < onsets / 2


def test_faults_apart_are_alarms_apart(rng):
    signal = plant(rng, 8000)
    monitor = sm.Monitor(50, false_alarm_rate=RARE).fit(signal[:6000])
    new = signal[6000:]
    new[300:600, 0] += 4
    new[1000:1300, 3] *= 3
    assert causes(monitor, new) == [(0, "level"), (3, "power")]


@pytest.mark.parametrize("size", [30, 1e4, 1e300])
def test_a_few_glitches_do_not_blind_it(size, rng):
    signal = plant(rng, 9000)
    healthy, new = signal[:6000].copy(), signal[6000:] * [1, 1.7, 1, 1]
    clean = ringing(sm.Monitor(100).fit(healthy), new)
    healthy[[700, 2900, 5100], [1, 1, 3]] += size
    healthy[4000:4040, 1] *= 8
    monitor = sm.Monitor(100).fit(healthy)
    assert monitor.n_glitches_ == 4
    assert ringing(monitor, new) > 0.9 * clean > 0.7


def test_spikes_that_keep_coming_are_normal(rng):
    signal = plant(rng, 20000)
    signal[::330, 0] += 40
    monitor = sm.Monitor(100).fit(signal[:10000])
    assert monitor.n_glitches_ == 0
    assert ringing(monitor, signal[10000:]) < 0.05


def test_a_complex_signal(rng):
    signal = plant(rng, 9000, 3) + 1j * plant(rng, 9000, 3)
    monitor = sm.Monitor(100, false_alarm_rate=RARE).fit(signal[:7000])
    new = signal[7000:]
    assert monitor.alarms(new) == []
    new[1000:1500, 1] += 3j
    assert causes(monitor, new) == [(1, "level")]


def test_a_complex_tone_that_changes_its_sign_is_a_new_rhythm(rng):
    shocks = rng.normal(size=(6000, 2)) @ [1, 1j]
    signal = lfilter([1], [1, -0.3j], shocks)
    monitor = sm.Monitor(100, false_alarm_rate=RARE).fit(signal[:5000])
    assert causes(monitor, signal[5000:].conj()) == [(0, "rhythm")]
    with pytest.raises(TypeError, match="complex"):
        sm.Monitor(100).fit(signal.real).predict(signal)

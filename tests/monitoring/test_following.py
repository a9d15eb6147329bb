"""It keeps up with a healthy plant, hides no wear, and learns only what it should."""

import pickle

import numpy as np
import pandas as pd
import pytest

import siegel_manifolds as sm
from tests.monitoring.signals import causes, coloured, plant, ringing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def creeping(rng, size=4):
    healthy, new = np.split(coloured(rng, 16_000).to_numpy(copy=True), [4000])
    new[:, 1] += np.linspace(0, size, len(new))
    return healthy, new


@pytest.mark.parametrize("follow", ["auto", 600])
def test_a_creep_is_followed_and_reported(follow, rng):
    healthy, new = creeping(rng)
    monitor = sm.Monitor(30, follow=follow).fit(healthy)
    stored = pickle.dumps(monitor)
    assert ringing(monitor, new) < 0.05
    (drift,) = [alarm for alarm in monitor.alarms(new) if alarm.change == "drift"]
    assert (drift.channel, drift.end) == (1, len(new) - 1)
    assert (drift.expected, drift.observed) == pytest.approx((0, 4), abs=0.4)
    assert pickle.dumps(monitor) == stored
    new[11_000:, 1] -= 4
    assert ringing(monitor, new, slice(11_050, None)) > 0.9


def test_a_fixed_baseline_rings_on_a_creep(rng):
    healthy, new = creeping(rng)
    monitor = sm.Monitor(30, follow=None).fit(healthy)
    assert ringing(monitor, new, slice(8000, None)) > 0.95
    assert "drift" not in dict(causes(monitor, new)).values()


@pytest.mark.parametrize("follow", ["auto", 600])
@pytest.mark.parametrize("spoil", [lambda x: x + 3, lambda x: 2.5 * x])
def test_a_lasting_fault_goes_on_ringing(spoil, follow, rng):
    healthy, new = creeping(rng, 0)
    new[1000:, 1] = spoil(new[1000:, 1])
    assert ringing(sm.Monitor(30, follow=follow).fit(healthy), new, slice(-2000, None)) > 0.98


def test_a_slow_gain_is_followed_and_reported(rng):
    healthy, new = np.split(plant(rng, 24_000, 3), [4000])
    new[:, 2] *= np.geomspace(1, 2.5, len(new))
    monitor = sm.Monitor(40).fit(healthy)
    assert ringing(monitor, new) < 0.1
    (drift,) = [alarm for alarm in monitor.alarms(new) if alarm.change == "drift"]
    assert (drift.channel, drift.observed / drift.expected) == (2, pytest.approx(2.4, rel=0.15))


def test_the_others_are_followed_while_a_sensor_is_dead(rng):
    healthy, new = creeping(rng)
    new[100:11_000, 0] = np.nan
    monitor = sm.Monitor(30, false_alarm_rate=1e-5, max_windows=150).fit(healthy)
    assert causes(monitor, new[:11_000]) == [(0, "missing"), (1, "drift")]


def test_a_live_recording_learns_what_predict_does(rng):
    healthy, new = creeping(rng)
    new[3000:3200, 0] += 5
    new[5000:5100, 2] = np.nan
    new[7000:] = new[7000:].round(1)
    monitor = sm.Monitor(30, false_alarm_rate=0.1, max_windows=100).fit(healthy)
    expected = monitor.predict(new)
    found = []
    for rows in np.split(new, np.sort(rng.integers(len(new), size=25))):
        found.append(monitor.update(rows))
        monitor = pickle.loads(pickle.dumps(monitor))
    np.testing.assert_array_equal(np.concatenate(found), expected)
    np.testing.assert_array_equal(monitor.predict(new), expected)
    assert (1, "drift") in [alarm[2:4] for alarm in monitor.current_alarms_]


def test_following_keeps_a_bounded_number_of_rows(rng):
    healthy, new = creeping(rng, 2)
    monitor = sm.Monitor(10, max_windows=100).fit(healthy)
    fitted = len(pickle.dumps(monitor))
    for rows in np.split(new, [50, 5000, *range(5100, 12_000, 700)]):
        monitor.update(rows)
        assert len(pickle.dumps(monitor)) < 4 * fitted


def test_partial_fit_keeps_what_has_been_followed(rng):
    healthy, new = creeping(rng)
    monitor = sm.Monitor(30).fit(healthy[:3000])
    monitor.update(new[:11_000])
    assert np.mean(monitor.partial_fit(healthy[3000:]).update(new[11_000:]) == -1) < 0.1


@pytest.mark.parametrize("batch", [3000, 100])
def test_partial_fit_learns_no_stuck_sensor(batch, rng):
    log = coloured(rng, 9000)
    monitor = sm.Monitor(30, max_windows=100).fit(log[:3000])
    for start in range(3000, 6000 if batch > 100 else 4000, batch):
        monitor.partial_fit(log[start : start + batch].assign(b=0.5))
    assert ringing(monitor, log[6000:]) < 0.04
    assert ringing(monitor, log[6000:].assign(b=0.5), slice(60, None)) == 1


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_partial_fit_learns_no_row_twice(form, rng):
    log = coloured(rng, 6000)
    monitor = sm.Monitor(30).fit(form(log[:2000])).partial_fit(form(log[2000:2600]))
    once = monitor.p_values(form(log[3000:]))
    for _ in range(9):
        monitor.partial_fit(form(log[1900:2600]))
    np.testing.assert_allclose(monitor.p_values(form(log[3000:])), once, rtol=1e-9)


@pytest.mark.parametrize("batch", [2000, 250])
def test_partial_fit_accepts_a_new_normal_and_stays_sharp(batch, rng):
    signal = plant(rng, 9000, 3)
    signal[3000:, 1] += 6
    monitor = sm.Monitor(40).fit(signal[:3000])
    new = signal[5000:]
    assert ringing(monitor, new) > 0.95
    for start in range(3000, 5000, batch):
        monitor.partial_fit(signal[start : start + batch])
    assert ringing(monitor, new) < 0.04
    assert ringing(monitor, new - [0, 2.5, 0]) > 0.9


def test_partial_fit_in_health_is_one_fit_with_bounded_memory(rng):
    signal = plant(rng, 9000, 2)
    monitor = sm.Monitor(20, max_windows=100)
    sizes = [len(pickle.dumps(monitor.partial_fit(rows))) for rows in np.split(signal, 9)]
    assert sizes[-1] < 1.2 * sizes[1]
    expected = sm.Monitor(20, max_windows=100).fit(signal[-2000:]).p_values(signal)
    np.testing.assert_allclose(monitor.p_values(signal), expected, rtol=1e-9)


def test_a_drift_in_training_is_named(rng):
    signal = plant(rng, 4000)
    signal[:, 2] += np.arange(4000) / 2000
    signal[:, 0] *= np.exp(np.arange(4000) / 6000)
    assert sm.Monitor(40).fit(signal).drifting_ == [0, 2]

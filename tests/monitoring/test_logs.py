"""Logs as plants keep them."""

import numpy as np
import pandas as pd
import pytest

import siegel_manifolds as sm
from tests.monitoring.signals import causes, plant, ringing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N_ROWS, SPLIT = 9000, 6000
FAULT = slice(1000, 1500)


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(3)
    signal = plant(rng, N_ROWS, 5)
    flag = np.arange(N_ROWS) // 700 % 2
    set_point = np.repeat([50.0, 60, 55, 50, 60, 55, 60, 50, 55], 1000)
    columns = {
        "pascal": 1e5 + 300 * signal[:, 0],
        "twin": 1e5 + 300 * signal[:, 0],
        "volt": 1e-7 * signal[:, 1],
        "coarse": np.round(0.7 * signal[:, 2]),
        "driven": signal[:, 3] + set_point,
        "flow": signal[:, 4],
        "flag": flag.astype(bool),
        "set point": set_point,
        "constant": 0.1 * (1 + 2.0**-52 * rng.integers(2, size=N_ROWS)),
    }
    return pd.DataFrame(columns, pd.date_range("2024-03-30", periods=N_ROWS, freq="s", tz="CET"))


@pytest.fixture(scope="module")
def monitor(log):
    return sm.Monitor("1min", false_alarm_rate=1e-4).fit(log[:SPLIT])


def changed(log, column, change):
    new = log[SPLIT:].astype(float)
    place = new.columns.get_loc(column)
    new.iloc[FAULT, place] = change(new.iloc[FAULT, place].to_numpy())
    return new


def test_a_healthy_log_is_quiet(monitor, log):
    assert monitor.alarms(log[SPLIT:]) == []
    assert np.mean(monitor.p_values(log[SPLIT:]) < 0.05) < 0.15
    assert (monitor.width_, monitor.step_, monitor.drifting_) == (60, 15, [])


@pytest.mark.parametrize(
    ("column", "change", "name"),
    [
        ("volt", lambda x: 3 * x, "power"),
        ("driven", lambda x: x + 4, "level"),
        ("coarse", lambda x: x + 3, "level"),
        ("flow", lambda x: np.nan, "missing"),
        ("flag", lambda x: np.inf, "missing"),
        ("flow", lambda x: x[0], "stuck"),
        ("coarse", lambda x: 0, "stuck"),
        ("constant", lambda x: x + 1e-7, "level"),
        ("set point", lambda x: 90, "level"),
    ],
)
def test_a_fault_is_named(monitor, log, column, change, name):
    new = changed(log, column, change)
    (alarm,) = monitor.alarms(new)
    assert (alarm.channel, alarm.change) == (column, name)
    assert alarm.start >= new.index[FAULT.start]
    assert ringing(monitor, new, slice(1250, 1500)) == 1
    assert np.isfinite(monitor.score_samples(new)).all()


def test_twins_that_part_ring(monitor, log):
    ((channel, _),) = causes(monitor, changed(log, "twin", lambda x: x + 10))
    assert channel in ("twin", "pascal")


def test_each_failed_sensor_has_an_alarm(monitor, log):
    new = changed(log, "flow", lambda x: np.nan)
    new.iloc[1200:1400, 2] = np.nan
    table = pd.DataFrame(monitor.alarms(new))
    assert list(table.columns) == [
        "start",
        "end",
        "channel",
        "change",
        "p_value",
        "expected",
        "observed",
    ]
    assert list(table.channel) == ["flow", "volt"]
    assert str(table.start.dt.tz) == "CET"


def test_columns_are_matched_by_name(monitor, log):
    new = changed(log, "volt", lambda x: 3 * x)
    np.testing.assert_array_equal(monitor.predict(new.iloc[:, ::-1]), monitor.predict(new))
    with pytest.raises(ValueError, match="volt"):
        monitor.predict(new.drop(columns="volt"))
    with pytest.raises(ValueError, match="sampled at"):
        monitor.predict(new[::4])


def test_windows_begin_again_after_a_gap(monitor, log):
    new = changed(log, "volt", lambda x: 9 * x)
    before, after = new[:1110], new[1300:]
    joined = monitor.p_values(pd.concat([before, after]))
    apart = monitor.p_values([before, after])
    np.testing.assert_allclose(joined[1124:], apart[1124:], rtol=1e-9)
    assert (joined[1110:1300] < 1e-4).all()


def test_holes_that_training_had_do_not_ring(rng):
    signal = plant(rng, 12000)
    signal[rng.random(signal.shape) < 0.005] = np.nan
    monitor = sm.Monitor(60).fit(signal[:8000])
    new = signal[8000:]
    assert ringing(monitor, new) < 0.05
    assert ringing(monitor, new * [1, 3, 1, 1], slice(60, None)) == 1
    new[1000:1200, 3] = np.nan
    assert (3, "missing") in causes(monitor, new)


def test_a_sensor_that_stuck_in_training_still_rings(rng):
    signal = plant(rng, 8000)
    signal[2000:2400, 1] = signal[7000:7200, 1] = 0.3
    monitor = sm.Monitor(60, false_alarm_rate=1e-4).fit(signal[:6000])
    assert causes(monitor, signal[6000:]) == [(1, "stuck")]


def test_units_and_the_order_of_channels_do_not_matter(rng):
    signal = plant(rng, 4000)
    other = (signal * [1e-9, 1, -1e12, 3] + [0, 1e4, 0, -7])[:, ::-1]
    p_values = [sm.Monitor(40).fit(x[:3000]).p_values(x[3000:]) for x in (signal, other)]
    np.testing.assert_allclose(*p_values, rtol=1e-6)


def test_a_log_of_constants():
    monitor = sm.Monitor(10).fit(np.ones((200, 2), int))
    new = np.ones((100, 2))
    new[50, 1] = 2
    assert causes(monitor, new) == [(1, "level")]
    assert ringing(monitor, new, slice(50)) == 0


def test_too_little_to_learn_from(rng):
    signal = plant(rng, 3000)
    with pytest.raises(ValueError, match=r"needs 400 healthy rows.* has 300.*longer recording"):
        sm.Monitor(100).fit(signal[:300])
    with pytest.warns(UserWarning, match="only 6 windows"):
        sm.Monitor(100).fit(signal[:600])
    monitor = sm.Monitor(100).fit(signal)
    before = monitor.p_values(signal)
    with pytest.raises(ValueError, match="Channel 2 lacks 3000"):
        monitor.fit(signal * [1, 1, np.nan, 1])
    np.testing.assert_array_equal(monitor.p_values(signal), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 10**30}, "width must be"),
        ({"width": 10**9}, "needs 4000000000 healthy rows"),
        ({"step": 10**9}, "step must be"),
        ({"follow": "often"}, "follow must be"),
        ({"inputs": [7]}, r"inputs \[7\] are not among"),
        ({"inputs": [0, 1, 2, 3]}, "Every channel"),
    ],
)
def test_absurd_parameters_are_refused(options, message, rng):
    with pytest.raises(ValueError, match=message):
        sm.Monitor(**{"width": 30} | options).fit(plant(rng, 1000))


def test_time_and_rate_can_be_told(rng):
    signal = plant(rng, 2000)
    assert sm.Monitor("2s", rate=25).fit(signal).width_ == 50
    table = pd.DataFrame(signal).add_prefix("x").assign(at=pd.to_timedelta(range(2000), unit="s"))
    monitor = sm.Monitor("1min", time="at").fit(table.rename(columns={"x1": "x0"}))
    assert monitor.feature_names_in_.tolist() == ["x0", "x0", "x2", "x3"]
    assert len(monitor.predict(table.rename(columns={"x1": "x0"}))) == 2000


def test_many_channels_are_judged_in_groups(rng):
    signal = rng.normal(size=(1600, 130))
    signal[:, 129] = signal[:, 3] + 0.01 * rng.normal(size=1600)
    monitor = sm.Monitor(20, false_alarm_rate=1e-5).fit(signal[:1200])
    signal[1300:1500, 129] += 0.2
    signal[1400:, 70] += 5
    (twin, _), other = causes(monitor, signal[1200:])
    assert (twin in (3, 129), other) == (True, (70, "level"))
    with pytest.raises(ValueError, match="2,000 at most"):
        sm.Monitor(2).fit(rng.normal(size=(2100, 2001)))

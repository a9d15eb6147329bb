"""Nothing in a log hides a fault: no other fault, no error code, no cycle and no format."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import siegel_manifolds as sm
from tests.monitoring.signals import causes, coloured, hours, ringing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPLIT = 8000
FAULT = slice(2000, 2600)
DURING = slice(2040, 2600)
BEFORE = slice(2000)


def fitted(log, **options):
    """Return a monitor of a log's first rows, and the other rows."""
    options = {"false_alarm_rate": 1e-4} | options
    return sm.Monitor(30, **options).fit(log[:SPLIT]), log[SPLIT:].copy()


def alarm_of(monitor, log, channel):
    (alarm,) = [each for each in monitor.alarms(log) if each.channel == channel]
    return alarm


@pytest.mark.parametrize(
    ("spoil", "change"),
    [(lambda x: 0.3, "stuck"), (lambda x: np.nan, "missing"), (lambda x: x + 30, "level")],
)
@pytest.mark.parametrize("size", [10, -4])
def test_a_step_rings_while_another_sensor_is_at_fault(spoil, change, size, rng):
    monitor, new = fitted(coloured(rng), false_alarm_rate=1e-5)
    new.iloc[1000:3500, 0] = spoil(new["a"][1000:3500])
    new.iloc[FAULT, 1] += size
    first, second = monitor.alarms(new)
    assert (first.channel, first.change, second.channel, second.change) == (
        "a",
        change,
        "b",
        "level",
    )
    assert new.index[1000] <= first.start < new.index[1040] < new.index[3495] <= first.end
    assert new.index[2000] <= second.start < new.index[2060] < second.end < new.index[2660]
    assert second.observed - second.expected == pytest.approx(size, abs=0.3)
    assert monitor.channel_shares(new)[DURING, :2].mean(axis=0) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("spoil", [np.nan, 50])
def test_a_relation_is_watched_while_another_sensor_is_at_fault(spoil, rng):
    log = coloured(rng)
    log["twin"] = log["b"] + 0.02 * rng.normal(size=len(log))
    log["sum"] = log["b"] + log["c"] + 0.02 * rng.normal(size=len(log))
    monitor, new = fitted(log, false_alarm_rate=1e-5)
    new.iloc[1000:, 0] += spoil
    new.iloc[FAULT, 1] += 0.2 * rng.normal(size=600)
    assert [channel for channel, _ in causes(monitor, new)] == ["a", "b"]


def test_a_hole_does_not_rename_a_long_fault(rng):
    monitor, new = fitted(coloured(rng))
    new.iloc[FAULT, 1] += 6
    new.iloc[2580, 1] = np.nan
    level, missing = monitor.alarms(new)
    assert (level.change, missing.change) == ("level", "missing")
    assert level.end - level.start > pd.Timedelta("9h40min")
    assert missing.end - missing.start < pd.Timedelta("40min")


@pytest.mark.parametrize(("code", "share"), [(-127, 0.01), (9999, 0.05)])
def test_an_error_code_hides_no_step(code, share, rng):
    log = coloured(rng)
    log.loc[rng.random(len(log)) < share, "b"] = code
    monitor, new = fitted(log, false_alarm_rate=0.01)
    new.iloc[FAULT, 1] += 6 * (new["b"][FAULT] != code)
    assert ringing(monitor, new, DURING) == 1
    assert ringing(monitor, new, BEFORE) < 0.04
    new.iloc[FAULT, 1] = code
    assert ("b", "missing") in causes(monitor, new)


@pytest.mark.parametrize(("rows", "value"), [(FAULT, 1), (slice(2000, 2005), 500), (2000, 500)])
def test_a_rare_count_is_watched(rows, value, rng):
    log = coloured(rng).assign(count=1.0 * (rng.random(12_000) < 1 / 200))
    monitor, new = fitted(log)
    assert causes(monitor, new) == []
    new.iloc[rows, 3] = value
    assert causes(monitor, new) == [("count", "level")]
    assert ringing(monitor, new, slice(2015, 2028)) == 1


@pytest.mark.parametrize("freq", ["min", "10min", "h"])
def test_a_step_on_a_daily_cycle(freq, rng):
    log = coloured(rng, freq=freq)
    log["b"] += 10 * np.sin(2 * np.pi * hours(log) / 24)
    monitor, new = fitted(log, false_alarm_rate=0.01)
    new.iloc[FAULT, 1] += 5
    assert monitor.cycle_ == "day"
    assert ringing(monitor, new, DURING) == 1
    assert ringing(monitor, new, BEFORE) < 0.04
    alarm = alarm_of(monitor.set_params(false_alarm_rate=1e-5), new, "b")
    assert alarm.observed - alarm.expected == pytest.approx(5, abs=1)
    assert ringing(monitor, new.to_numpy(), BEFORE) < 0.04


def test_a_cycle_is_found_in_a_log_that_is_too_long_to_keep(rng):
    log = coloured(rng, 34_000)
    log["b"] += 10 * np.sin(2 * np.pi * hours(log) / 24)
    monitor = sm.Monitor(10, max_windows=200).fit(log[:30_000])
    new = log[30_000:].copy()
    new.iloc[FAULT, 1] += 5
    assert ringing(monitor, new, DURING) > 0.95
    assert ringing(monitor, new, BEFORE) < 0.04


def test_a_peak_on_weekday_mornings_is_expected_and_no_more(rng):
    log = coloured(rng, freq="10min").tz_localize("UTC").tz_convert("Europe/Paris")
    morning = (hours(log) // 2 == 4) & (log.index.day_of_week < 5)
    log["b"] += morning * (20 + 4 * rng.normal(size=len(log)))
    monitor, new = fitted(log, false_alarm_rate=0.01)
    assert monitor.cycle_ == "weekend"
    assert ringing(monitor, new) < 0.04
    nights = hours(new) < 6
    assert ringing(monitor, new.assign(b=new["b"] + 3 * nights), hours(new) // 1 == 5) > 0.9
    no_peak = new.assign(b=new["b"] - 20 * morning[SPLIT:])
    assert ringing(monitor, no_peak, np.roll(morning[SPLIT:], 12)) > 0.9


def test_a_week_shows_a_peak_that_came_every_morning(rng):
    log = coloured(rng, 14 * 288, "5min")
    week = slice(7 * 288)
    morning, afternoon = hours(log) // 1 == 7, hours(log) // 1 == 15
    on_weekdays = log.assign(a=log["a"] + 12 * (morning & (log.index.day_of_week < 5)))
    assert sm.Monitor(12).fit(on_weekdays[week]).cycle_ is None
    log["a"] += 12 * morning
    monitor = sm.Monitor(12).fit(log[week])
    new = log[week.stop :]
    assert ringing(monitor, new) < 0.04
    assert ringing(monitor, new.assign(a=new["a"] + 12 * afternoon[week]), afternoon[week]) > 0.7


def test_a_sensor_that_rests_by_night_freezes_by_day(rng):
    log = coloured(rng)
    sun = np.maximum(np.sin(2 * np.pi * (hours(log) - 6) / 24), 0)
    log["light"] = np.round(sun * (800 + 30 * rng.normal(size=len(log))))
    monitor, new = fitted(log)
    assert causes(monitor, new) == []
    new.iloc[FAULT, 3] = 450
    assert causes(monitor, new) == [("light", "stuck")]
    assert alarm_of(monitor, new, "light").observed == 450
    assert ringing(monitor, new, slice(2080, 2600)) == 1


def test_a_solar_array_that_is_dead_by_day(rng):
    log = coloured(rng, freq="15min", pole=0.97)
    sun = np.maximum(np.sin(2 * np.pi * (hours(log) - 6) / 24), 0)
    night = 0.1 * rng.normal(size=len(log))
    power = pd.DataFrame({"power": night + 4000 * sun / (1 + np.exp(2 * log["a"] - 1))})
    monitor = sm.Monitor(8).fit(power[:3000])
    new = power[3000:6000].copy()
    new.iloc[FAULT, 0] = night[FAULT]
    noon = np.flatnonzero(sun[3000:6000][FAULT] > 0.8) + FAULT.start
    assert ringing(monitor, new, noon) > 0.9
    assert ringing(monitor, new, BEFORE) < 0.04


@pytest.mark.parametrize("turn", [60, -90])
def test_a_direction_that_wraps_around(turn, rng):
    log = coloured(rng)
    log["b"] = (20 + 15 * log["b"]) % 360
    monitor, new = fitted(log, false_alarm_rate=0.01)
    new.iloc[FAULT, 1] = (new["b"][FAULT] + turn) % 360
    assert ringing(monitor, new, DURING) > 0.9
    assert ringing(monitor, new, BEFORE) < 0.04


def test_a_small_step_of_a_large_number_in_single_precision(rng):
    log = coloured(rng)
    log["b"] = 101_325 + 0.02 * log["b"]
    monitor = fitted(log.astype(np.float32))[0]
    new = log[SPLIT:].copy()
    new.iloc[FAULT, 1] += 0.1
    for each in monitor, fitted(log)[0]:
        assert causes(each, new.astype(np.float32)) == [("b", "level")]


@pytest.mark.parametrize(
    "store",
    [
        lambda log: log.astype(np.float32),
        lambda log: log.astype(np.float32).astype(float),
        lambda log: log.round(2),
        lambda log: log.round({"sum": 1}),
        lambda log: log.map(lambda x: float(f"{x:.4g}")),
    ],
)
def test_another_format_is_no_fault_and_hides_none(store, rng):
    log = (coloured(rng) + np.array([20, 30, 0])).assign(tenth=0.1, third=1 / 3)
    log["sum"] = log["a"] + log["b"] + 1e-4 * rng.normal(size=len(log))
    log["fine"] = 2.98 + 0.004 * rng.normal(size=len(log))
    monitor, new = fitted(log, false_alarm_rate=0.01)
    assert ringing(monitor, store(new)) < 0.04
    new.iloc[FAULT, 3] = 0.2
    assert ("tenth", "level") in causes(monitor, store(new))


@pytest.mark.parametrize("gain", [1e3, 1e300])
def test_a_huge_gain_is_no_loss_of_digits(gain, rng):
    monitor, new = fitted(coloured(rng).round(2))
    new.iloc[500:800, 1] *= gain
    new.iloc[FAULT, 1] += 4
    assert causes(monitor, new) == [("b", "power"), ("b", "level")]


def test_more_digits_are_no_fault(rng):
    log = coloured(rng)
    log["sum"] = log["a"] + log["b"]
    assert ringing(fitted(log.round(1), false_alarm_rate=0.01)[0], log[SPLIT:]) < 0.04


def test_an_imbalance_between_the_parts_of_a_complex_channel(rng):
    signal = coloured(rng).to_numpy() + 1j * lfilter(
        [0.7], [1, -0.7], rng.normal(size=(12_000, 3)), 0
    )
    monitor, new = fitted(signal, false_alarm_rate=0.01)
    real, imaginary = new[FAULT, 1].real, new[FAULT, 1].imag
    new[FAULT, 1] = real + 1j * (imaginary * np.cos(np.pi / 6) + real * np.sin(np.pi / 6))
    assert any(x[2:4] == (1, "coupling") and 2000 < x.start < 2150 for x in monitor.alarms(new))
    assert ringing(monitor, new, slice(2120, 2600)) > 0.8
    assert ringing(monitor, new, np.r_[:2000, 2640:4000]) < 0.04
    wide = sm.Monitor(150, false_alarm_rate=1e-3).fit(signal[:SPLIT])
    assert causes(wide, new) == [(1, "coupling")]
    assert ringing(wide.set_params(false_alarm_rate=0.01), new, slice(2200, 2600)) > 0.9


def test_an_imbalance_of_a_noisy_carrier(rng):
    noise = coloured(rng).to_numpy() + 1j * coloured(rng).to_numpy()
    signal = np.exp(1j * np.outer(np.arange(12_000), [0.3, 0.7, 1.1])) + 0.3 * noise
    monitor, new = fitted(signal, false_alarm_rate=0.01)
    new[FAULT, 1] = new[FAULT, 1].real + 1j * (new[FAULT, 1] * np.exp(1j * np.pi / 6)).imag
    verdicts = monitor.predict(new)
    assert np.mean(verdicts[2120:2600] == -1) > 0.9
    live = [monitor.update(rows) for rows in np.array_split(new, 37)]
    np.testing.assert_array_equal(np.concatenate(live), verdicts)


def test_a_slow_channel_that_goes_far_rings(rng):
    log = coloured(rng)
    log["b"] = coloured(rng, pole=0.998)["b"]
    monitor, new = fitted(log, false_alarm_rate=0.01)
    new["b"] += np.clip(np.arange(4000) - 2000, 0, 400) / 40
    assert ringing(monitor, new, slice(2400, None)) > 0.95
    assert ringing(monitor, new, BEFORE) < 0.05


@pytest.mark.parametrize(("n_kept", "n_lost"), [(28, 7), (5, 100)])
def test_rows_between_gaps_are_judged(n_kept, n_lost, rng):
    monitor, new = fitted(coloured(rng), false_alarm_rate=0.01)
    new.iloc[2000:, 1] += 50
    kept = np.arange(4000) % (n_kept + n_lost) < n_kept
    rings = pd.Series(monitor.predict(new[kept]) == -1, np.flatnonzero(kept))
    assert rings.loc[2150:].all()
    assert rings.loc[:2000].mean() < 0.04


def test_parts_of_windows_keep_the_rate(rng):
    log = coloured(rng, 24_000)
    with_gaps = log[np.arange(len(log)) % 35 < 28]
    with_long_gaps = log[np.arange(len(log)) % 100 < 40]
    for healthy, new in (with_gaps, log), (log, with_gaps), (log, with_long_gaps):
        monitor = sm.Monitor(30, follow=None).fit(healthy[:6000])
        assert ringing(monitor, new[log.index[8000] :]) < 0.02


def test_a_recording_shorter_than_a_window_is_judged(rng):
    monitor, new = fitted(coloured(rng))
    assert ringing(monitor, new[:20] + np.array([0, 50, 0]), slice(monitor.step_, None)) == 1
    assert ringing(monitor, new[:20]) == 0


@pytest.mark.parametrize("spoil", ["blank", "absent", "both", "frozen"])
def test_an_outage_of_the_logger_is_one_alarm(spoil, rng):
    monitor, new = fitted(coloured(rng), false_alarm_rate=1e-5)
    times = new.index
    new.iloc[FAULT] = new.iloc[1999].to_numpy() if spoil == "frozen" else np.nan
    new = new.drop({"absent": times[FAULT], "both": times[2200:2400]}.get(spoil, []))
    (alarm,) = monitor.alarms(new)
    assert (alarm.channel, alarm.change) == (None, "stuck" if spoil == "frozen" else "missing")
    assert times[1999] <= alarm.start < times[2040] < times[2599] <= alarm.end < times[2640]


def test_gaps_that_training_had_are_no_outage(rng):
    log = coloured(rng, 20_000)
    monitor, new = fitted(log[hours(log) < 16], false_alarm_rate=1e-5)
    assert causes(monitor, new) == []


def test_bad_spans_are_not_scored_as_data(rng):
    mne = pytest.importorskip("mne")
    signal = coloured(rng).to_numpy().T.copy()
    signal[:, 3000:3300] = signal[:, 10_000:10_300] = 1e3 * rng.normal(size=(3, 300))
    raw = mne.io.RawArray(signal, mne.create_info(list("abc"), 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([30, 100], 3, "BAD_motion"))
    monitor = sm.Monitor("0.3s", false_alarm_rate=1e-5).fit(raw.copy().crop(0, 80))
    assert causes(monitor, raw.copy().crop(80)) == [(None, "missing")]


def test_inputs_explain_and_never_ring(rng):
    log = coloured(rng)
    load = coloured(rng, pole=0.99)["a"].to_numpy(copy=True)
    load[10_000:10_600] += 8
    log["load"] = load
    log["b"] += 10 * lfilter([0.2], [1, -0.8], load)
    monitor, new = fitted(log, inputs=["load"], false_alarm_rate=1e-5)
    assert causes(monitor, new) == []
    new.iloc[500:1000, 3] = np.nan
    new.iloc[3000:3600, 1] += 4
    assert causes(monitor, new) == [("b", "level")]
    assert ringing(monitor, new, slice(3050, 3600)) == 1
    assert not monitor.channel_shares(new)[:, 3].any()
    chosen = sm.Monitor(30, channels=["b"], inputs=["load"]).fit(log[:SPLIT])
    assert list(chosen.feature_names_in_) == ["b", "load"]


def test_each_machine_of_a_dict_has_its_alarms(rng):
    monitor, new = fitted(coloured(rng), false_alarm_rate=1e-5)
    loud = new.assign(c=new["c"] * np.where(np.arange(4000) > 3000, 4, 1))
    found = monitor.alarms({"quiet": new, "loud": loud})
    table = pd.DataFrame(found["quiet"], columns=sm.Alarm._fields)
    assert table[["channel", "change"]].empty
    (alarm,) = found["loud"]
    assert (alarm.channel, alarm.change) == ("c", "power")
    assert (alarm.expected, alarm.observed) == pytest.approx((1, 4), rel=0.2)

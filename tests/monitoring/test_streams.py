"""The live form, and recordings that do not fit in memory."""

import itertools
import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from sklearn.base import clone, is_outlier_detector
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import siegel_manifolds as sm
from siegel_manifolds.monitoring.episodes import AlarmBook
from siegel_manifolds.visualization import plot_alarms
from tests.monitoring.signals import causes, coloured, hours, plant

OPTIONS = [{}, {"step": 3}, {"step": 45, "follow": None}, {"follow": 300}]


def eventful(rng):
    signal = plant(rng, 5000, 3)
    signal[:, 2] = np.round(signal[:, 2] * 0.6)
    new = signal[3000:]
    new[200:300, 0] += 3
    new[600:700, 1] = np.nan
    new[1000:1500, 2] = 0
    return signal[:3000], new


@pytest.mark.parametrize("options", OPTIONS)
def test_update_is_predict_however_the_rows_are_split(options, rng):
    healthy, new = eventful(rng)
    seconds = np.arange(5000) + 500 * (np.arange(5000) > 4700)
    frame = pd.DataFrame(np.vstack([healthy, new]), pd.to_datetime(seconds, unit="s"), list("abc"))
    monitor = sm.Monitor(40, false_alarm_rate=0.2, **options).fit(frame[:3000])
    new = frame[3000:]
    expected = monitor.predict(new)
    found = []
    cuts = sorted([0, 1701, *rng.integers(2000, size=25), *range(30, 50), 2000])
    for start, stop in itertools.pairwise(cuts):
        found.append(monitor.update(new.iloc[start] if stop == start + 1 else new[start:stop]))
        monitor = pickle.loads(pickle.dumps(monitor))
    np.testing.assert_array_equal(np.concatenate(found), expected)
    with pytest.raises(ValueError, match="backwards"):
        monitor.update(new)
    np.testing.assert_array_equal(monitor.reset().update(new), expected)


def test_the_current_alarm(rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40, false_alarm_rate=1e-4).fit(healthy)
    monitor.update(new[:150])
    assert monitor.current_alarm_ is None
    for row in new[150:290]:
        monitor.update(row)
    assert monitor.current_alarm_[:4] == monitor.alarms(new[:290])[0][:4]


@pytest.mark.parametrize("options", OPTIONS)
def test_no_verdict_looks_ahead(options, rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40, **options).fit(healthy)
    whole = monitor.p_values(new)
    for stop in 0, 5, 40, 233, 655:
        np.testing.assert_allclose(monitor.p_values(new[:stop]), whole[:stop], rtol=1e-9)


@pytest.mark.parametrize("options", OPTIONS)
def test_dask_gives_the_same_answers_lazily(options, rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40, **options).fit(da.from_array(healthy, (1000, 3)))
    lazy = monitor.p_values(da.from_array(new, ((13, 0, 700, 587, 700), (2, 1))))
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), monitor.p_values(new), rtol=1e-9)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_a_lazy_recording_of_one_channel(shape, rng):
    signal = rng.normal(size=3000).reshape(shape)
    signal[2500:2700] *= 3
    lazy = da.from_array(signal, 700)
    monitor = sm.Monitor(40).fit(signal[:2000])
    np.testing.assert_allclose(monitor.p_values(lazy).compute(), monitor.p_values(signal))
    assert causes(monitor, lazy) == causes(monitor, signal)


def test_a_lazy_labelled_recording(rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40).fit(pd.DataFrame(healthy, columns=list("abc")))
    labelled = xr.DataArray(new.T[::-1], {"channel": list("cba")}, ("channel", "time"))
    lazy = monitor.predict(labelled.chunk(time=500))
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute(), monitor.predict(new))


def test_scikit_learns_conventions(rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40)
    assert is_outlier_detector(monitor)
    with pytest.raises(NotFittedError):
        monitor.predict(new)
    verdicts = make_pipeline(StandardScaler(), clone(monitor)).fit(healthy).predict(new)
    np.testing.assert_array_equal(monitor.fit(healthy).predict(new), verdicts)
    for rate in 0.01, 0.3:
        monitor.set_params(false_alarm_rate=rate)
        margins = monitor.decision_function(new)
        np.testing.assert_array_equal(margins, monitor.score_samples(new) - monitor.offset_)
        np.testing.assert_array_equal(margins < 0, monitor.p_values(new) < rate)
        np.testing.assert_array_equal(margins < 0, monitor.predict(new) == -1)


@pytest.mark.parametrize("n_wrong", [1, 100])
def test_update_outlives_stamps_from_the_future(n_wrong, rng):
    log = coloured(rng, 3000)
    monitor = sm.Monitor(30, false_alarm_rate=1e-4).fit(log[:2000])
    monitor.update(log[2000:2100])
    monitor.update(log[2100 : 2100 + n_wrong].shift(freq="4383D"))
    assert (monitor.update(log[2200:2500]) == 1).all()
    with pytest.raises(ValueError, match=r"backwards.*reset"):
        monitor.update(log[2400:2600])
    assert (monitor.update(log[2500:] + np.array([0, 9, 0]))[30:] == -1).all()


@pytest.mark.parametrize("batch", [1, 10, 100])
def test_update_outlives_a_spell_at_another_rate(batch, rng):
    log = coloured(rng, 3000)
    monitor = sm.Monitor(30, false_alarm_rate=1e-4).fit(log[:2000])
    spell = log[2000:2200:2]
    with pytest.raises(ValueError, match="sampled at"):
        [monitor.update(spell[start : start + batch]) for start in range(0, 100, batch)]
    for start in range(2200, 2400, 4):
        assert (monitor.update(log[start : start + 4]) == 1).all()


def test_an_interrupted_update_changes_nothing(monkeypatch, rng):
    healthy, new = eventful(rng)
    monitor = sm.Monitor(40, false_alarm_rate=0.2).fit(healthy)
    first = monitor.update(new[:250])
    stored = pickle.dumps(monitor)
    add = AlarmBook.add

    def interrupted(*arguments):
        add(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(AlarmBook, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        monitor.update(new[250:])
    monkeypatch.undo()
    assert pickle.dumps(monitor) == stored
    np.testing.assert_array_equal(np.r_[first, monitor.update(new[250:])], monitor.predict(new))


@pytest.mark.parametrize("form", [pd.DataFrame, lambda log: log.reset_index(drop=True)])
def test_naive_stamps_after_zoned_ones_are_refused(form, rng):
    log = coloured(rng, 3000).tz_localize("Asia/Tokyo")
    monitor = sm.Monitor(30).fit(form(log[:2000]))
    monitor.update(log[2000:2100])
    with pytest.raises(ValueError, match="zoned dates"):
        monitor.update(log[2100:2200].tz_localize(None))
    assert len(monitor.update(log[2100:2200])) == 100


@pytest.mark.parametrize("n_before", [0, 100])
def test_a_stamp_of_2036_blocks_no_later_row(rng, n_before):
    log = coloured(rng, 3400)
    monitor, new = sm.Monitor(30).fit(log[:3000]), log[3000:]
    monitor.update(new[:n_before])
    monitor.update(new[100:101].set_axis([pd.Timestamp("2036-02-07")]))
    monitor.update(new[101:103])
    with pytest.raises(ValueError, match="Time runs backwards"):
        monitor.update(new[101:103])
    assert monitor.update(new[103:] + np.array([0, 9, 0]))[-1] == -1


def test_live_rows_without_stamps_keep_the_cycle(rng):
    log = coloured(rng, 3000, "15min")
    log["a"] += 10 * np.sin(2 * np.pi * hours(log) / 24)
    monitor, new = sm.Monitor(12).fit(log[:2400]), log[2400:].copy()
    new.iloc[400:, 0] += 5
    parts = new[:100], *new[100:130].to_dict("records"), new[130:450].to_numpy(), new[450:]
    verdicts = np.concatenate([monitor.update(rows) for rows in parts])
    np.testing.assert_array_equal(verdicts, monitor.predict(new))
    assert np.all(verdicts[420:] == -1)


def test_empty_rows_of_a_table_shift_no_answer(rng):
    log = coloured(rng, 3400).reset_index(names="time")
    monitor, new = sm.Monitor(30).fit(log[:3000]), log[3000:].reset_index(drop=True)
    empty = np.isin(new.index, [50, 51, 398, 399])
    new.loc[empty] = np.nan
    verdicts = monitor.predict(new)
    np.testing.assert_array_equal(verdicts[~empty], monitor.predict(new[~empty]))
    assert np.all(verdicts[empty] == -1)
    np.testing.assert_array_equal(monitor.update(new), verdicts)
    shares = monitor.channel_shares(new)
    np.testing.assert_array_equal(shares[~empty], monitor.channel_shares(new[~empty]))
    (curve, *_) = plot_alarms(monitor, new, Figure().subplots()).lines
    assert np.isfinite(curve.get_ydata()).sum() == 2 * 396


def test_each_channel_has_its_current_alarm(rng):
    log = coloured(rng, 3000)
    monitor = sm.Monitor(30, false_alarm_rate=1e-5).fit(log[:2000])
    new = log[2000:].copy()
    new.iloc[100:, 0] = np.nan
    new.iloc[500:, 1] += 10
    for start in range(0, 1000, 25):
        monitor.update(new[start : start + 25])
    assert [x[:4] for x in monitor.current_alarms_] == [x[:4] for x in monitor.alarms(new)]
    assert (len(monitor.current_alarms_), monitor.current_alarm_.channel) == (2, "b")


def test_a_memory_mapped_recording_takes_no_more_memory_for_more_rows(tmp_path, rng):
    signal = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.int16, (800_000, 8))
    for rows in np.split(signal, 10):
        rows[:] = 100 * rng.normal(size=rows.shape)
    monitor = sm.Monitor(100, follow=None).fit(signal)
    alarms = monitor.alarms(signal)  # It also learns the models that the blame needs.
    peaks = []
    for rows in signal[:200_000], signal:
        tracemalloc.start()
        monitor.alarms(rows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] < signal.size * 8
    rings = np.flatnonzero(monitor.predict(signal) == -1)
    assert 0.003 < len(rings) / len(signal) < 0.02
    assert (alarms[0].start, alarms[-1].end) == (rings[0], rings[-1])

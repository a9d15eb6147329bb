"""One rule gives the rate and one the gaps, whatever a logger does to its stamps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from geomstats.datasets.utils import load_emg

import siegel_manifolds as sm
from siegel_manifolds.recordings import Rate
from siegel_manifolds.recordings.clock import measure
from tests.inputs.advice import message, setting
from tests.recordings.test_cut_windows import DATES, FRAME, LOG, NAMES, SIGNAL, assert_windows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(600)
LOGGERS = {
    "jitter": lambda rng: ROWS + rng.uniform(-0.4, 0.4, 600),
    "jitter that crosses": lambda rng: ROWS + rng.uniform(-0.7, 0.7, 600),
    "lost rows": lambda rng: np.sort(rng.choice(630, 600, replace=False)),
    "jitter and lost rows": lambda rng: (
        np.sort(rng.choice(630, 600, False)) + rng.normal(0, 0.1, 600)
    ),
    "packets": lambda rng: ROWS // 20 * 20,
    "late packets": lambda rng: ROWS // 10 * 10 + np.repeat(rng.uniform(0, 3, 60), 10),
    "bursts": lambda rng: ROWS // 20 * 20 + np.cumsum(rng.exponential(2e-3, 600)),
    "whole seconds": lambda rng: (ROWS + 37) // 100 * 100,
    "packets, some apart": lambda rng: (
        ROWS // 20 * 20 + np.cumsum(rng.random((30, 20)) < 0.3, 1).ravel() / 10
    ),
    **{
        f"pairs, {share:.0%} apart": lambda rng, share=share: (
            ROWS // 2 * 2 + ROWS % 2 * (rng.random(600) < share) / 4
        )
        for share in (0.03, 0.1, 0.5, 1)
    },
}


@pytest.mark.parametrize("logger", LOGGERS.values(), ids=list(LOGGERS))
@pytest.mark.parametrize("rate", [None, 100])
def test_what_loggers_do_to_stamps_is_no_gap(logger, rate, rng):
    seconds = logger(rng) / 100
    windows = sm.cut_windows(FRAME.assign(time_s=seconds), 200, rate=rate)
    assert_windows(windows, [0, 200, 400], 200)
    assert windows.rate == pytest.approx(100, rel=0.01)
    paused = FRAME.assign(time_s=seconds + 5 * (ROWS >= 263))
    assert_windows(sm.cut_windows(paused, 200, rate=rate), [0, 263], 200)


@pytest.mark.parametrize("n", [3, 20, 500])
@pytest.mark.parametrize("hertz", [50, 98, 256, 700, 2000])
def test_jitter_rounding_and_lost_rows_never_give_a_wrong_rate(n, hertz, rng):
    for _ in range(20):
        times = 1e3 * rng.random() + np.arange(n) / hertz
        for seconds in (
            times.round(3),
            times.astype("f"),
            times + rng.uniform(-0.3, 0.3, n) / hertz,
            np.cumsum(rng.uniform(0.7, 1.3, n)) / hertz,
            np.delete(times, rng.integers(n, size=n // 10)),
        ):
            clock = measure(seconds)
            assert clock is None or Rate(1 / clock.period, clock.error).agrees(Rate(hertz))


def test_what_tells_rates_apart():
    rounded = FRAME.assign(time_s=(ROWS / 256).round(3))
    assert "one rate" in message(sm.cut_windows, [rounded, FRAME.assign(time_s=ROWS / 250)], 9)
    weekdays = FRAME.set_axis(pd.bdate_range("2020", periods=600))
    assert sm.cut_windows(weekdays, "1W").shape == (85, 3, 7)
    assert sm.cut_windows(FRAME.assign(timestamp=3 * ROWS), 9).rate is None
    assert sm.cut_windows(FRAME.rename_axis("Time (s)"), 9).rate is None


def test_even_stretches_between_frequent_gaps():
    hours = pd.date_range("2024", periods=1800, freq="h")
    windows = sm.cut_windows(FRAME.set_axis(hours[(hours.hour >= 9) & (hours.hour < 17)]), "8h")
    assert_windows(windows, range(0, 600, 8), 8)


@pytest.mark.parametrize("title", ["timestamp", "time_s"])
@pytest.mark.parametrize("steps", [(60, 300), (300, 60), (60, 80)])
@pytest.mark.parametrize("row", [100, 300, 500])
def test_a_rate_that_changes(title, steps, row):
    log = FRAME.assign(**{title: 1_700_000_000 + np.cumsum(np.where(row > ROWS, *steps))})
    for call in (sm.cut_windows, sm.sliding_windows):
        assert "rate of" in message(call, log, 50)
    assert "one rate" in message(sm.cut_windows, [log[:row], log[row:]], 50)
    features = sm.ReflectionCoefficients(1).fit(sm.cut_windows(log[:row], 50))
    assert "was fitted at" in message(features.transform, sm.cut_windows(log[row:], 50))


def test_a_real_logger_that_stalls_is_read_as_the_user_says():
    session = load_emg()[:30_000].drop(columns="exp").rename(columns={"time": "time_ms"})
    for log in session, session.assign(time_ms=session["time_ms"].cummax()):
        options = setting("time", message(sm.cut_windows, log, 250, labels="label"))
        windows = sm.cut_windows(log, "1s", labels="label", rate=250, **options)
        assert windows.shape[1:] == (8, 250)
        assert "too few before a gap" not in windows.left_out


@pytest.mark.parametrize(("title", "per_row"), [("t", 0.01), ("msec", 10), ("minutes", 1 / 6000)])
def test_a_title_of_both_times_and_sensors_must_be_settled(title, per_row):
    log = FRAME.assign(**{title: ROWS * per_row})
    labelled = xr.DataArray(SIGNAL, {title: ("row", log[title]), "x": NAMES}, ["row", "x"])
    for given, more in [(log, {}), (log, {"channels": NAMES}), (labelled, {})]:
        assert f"pass time={title!r}" in message(sm.cut_windows, given, 200, **more)
        assert_windows(sm.cut_windows(given, "2s", time=title, **more), [0, 200, 400], 200)
    assert sm.cut_windows(log, 200, channels=[title, "a"]).channels == (title, "a")
    assert "cut_windows" in message(sm.SiegelFeatures().fit, [log[:300], log[300:]])


def test_time_and_rate_as_arguments():
    log = FRAME.assign(sent=DATES + pd.Timedelta("1h"), read=DATES)
    assert sm.cut_windows(log, "2s", time="read").start[1] == DATES[200]
    ticks = FRAME.assign(tick=7 * ROWS + 500 * (ROWS >= 250))
    windows = sm.cut_windows(ticks, "2s", time="tick", rate=100)
    assert_windows(windows, [0, 250], 200)
    assert windows.rate == 100
    assert sm.cut_windows(SIGNAL, "1h30min", rate=1 / 60).shape == (6, 3, 90)


def test_attributes_state_no_rate():
    log = FRAME.copy()
    log.attrs["sfreq"] = 100
    assert "Pass rate=" in message(sm.cut_windows, log.iloc[::4], "2s")
    assert sm.cut_windows(log.iloc[::4], 50).rate is None


def test_the_names_of_months():
    days = pd.date_range("2024-05-11", periods=600, freq="D")
    for form in "%d %B %Y", "%d %b %Y", "%b %d, %Y", "%d-%b-%Y", "%a, %d %b %Y":
        windows = sm.cut_windows(FRAME.assign(day=days.strftime(form)), "1W")
        assert list(windows.start) == list(days[:595:7])


def test_the_time_zones_of_dateutil():
    local = DATES.tz_localize("UTC").tz_convert(tz.gettz("Europe/Paris"))
    objects = FRAME.assign(when=pd.Series(local.to_pydatetime(), dtype=object))
    for log in FRAME.set_axis(local), objects:
        assert list(sm.cut_windows([log, log], 600).start) == [local[0]] * 2


def test_rows_out_of_order():
    swapped = LOG.iloc[np.r_[:77, 78, 77, 79:600]]
    assert "row 78 is at" in message(sm.cut_windows, swapped, 200)


def test_a_rate_that_changes_in_a_short_log():
    log = FRAME[:64].assign(timestamp=np.cumsum([60] * 32 + [300] * 32))
    assert "rate of" in message(sm.cut_windows, log, 8)


def test_even_bursts_are_read_at_the_rate_that_the_user_gives():
    log = FRAME.assign(time_ms=ROWS // 5 * 50 + ROWS % 5)
    assert "pass rate=" in message(sm.cut_windows, log, 200)
    assert_windows(sm.cut_windows(log, "2s", rate=100), [0, 200, 400], 200)


def test_the_units_of_xarray():
    def dataset(unit):
        return xr.Dataset({"a": ("row", SIGNAL[:, 0]), "time": ("row", ROWS / 2, {"units": unit})})

    for place in lambda given: given, lambda given: given.set_coords("time"):
        assert sm.cut_windows(place(dataset("hours since 2024")), "5h").shape == (60, 1, 10)
        assert "no sampling rate" in message(sm.cut_windows, place(dataset("months")), "5s")


def test_unix_times_under_another_title_are_no_row_counter():
    log = FRAME.assign(ts=1_700_000_000 + 60 * ROWS)
    assert "time='ts'" in message(sm.cut_windows, log, 9)
    assert sm.cut_windows(log.set_axis(DATES), 9).left_out_columns == {"ts": "row counter"}

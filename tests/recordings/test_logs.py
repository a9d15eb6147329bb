"""Logs as people keep them: out of order, with lost rows, with counters, and row by row."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.recordings import Schema, read_recordings
from tests.inputs.advice import follow, message

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = list("abc")
SIGNAL = np.random.default_rng(0).normal(size=(400, 3))
DATES = pd.date_range("2024", periods=400, freq="10ms")
FRAME = pd.DataFrame(SIGNAL, columns=NAMES)
LOG = FRAME.set_axis(DATES)


def slices(log):
    return [log[k : k + 100] for k in range(0, len(log), 100)]


def points(X):
    return sm.ReflectionCoefficients(1).fit_transform(X)


TIMES_IN = {
    "index": lambda log: log,
    "text index": lambda log: log.set_axis(log.index.strftime("%Y-%m-%dT%H:%M:%S.%f")),
    "dates": lambda log: pl.DataFrame(log.reset_index()),
    "numbers": lambda log: log.assign(time_ms=log.index.as_unit("ms").asi8).reset_index(drop=True),
}
every_clock = pytest.mark.parametrize("kept", TIMES_IN.values(), ids=list(TIMES_IN))


@every_clock
@pytest.mark.parametrize(
    ("log", "words"),
    [
        (LOG[::-1], "newest row first"),
        (LOG.iloc[np.r_[:50, 52, 51, 50, 53:400]], "row 51 is at"),
        (LOG.iloc[np.arange(400) // 2], "doubled rows"),
        (LOG.set_axis(DATES + pd.to_timedelta((np.arange(400) >= 150) * 1, "D")), "gap in time"),
    ],
    ids=["backwards", "out of order", "doubled", "gap"],
)
def test_time_that_does_not_run_forward(kept, log, words):
    assert words in message(sm.sliding_windows, kept(log), 100, channels=NAMES)
    assert words in message(points, slices(kept(log)))
    windows = sm.sliding_windows(kept(log), 100, time=False)
    assert_array_equal(windows, sm.sliding_windows(log.to_numpy(), 100))
    sm.SiegelFeatures("spd").fit(slices(kept(log)))  # A covariance has no order.


def test_a_gap_between_windows_is_harmless():
    assert len(sm.sliding_windows(LOG.drop(DATES[100:200]), 100)) == 3


@every_clock
@pytest.mark.parametrize(
    "spoil",
    [
        lambda dates: dates.delete(np.arange(50, len(dates), 100)),
        lambda dates: dates[np.arange(len(dates)) // 10 * 10],
    ],
    ids=["lost rows", "packets"],
)
def test_the_rate_is_checked_despite(kept, spoil):
    def at(step):
        return slices(
            kept(FRAME.set_axis(spoil(pd.date_range("2024", periods=420, freq=step))[:400]))
        )

    features = sm.ReflectionCoefficients(1).fit(at("10ms"))
    assert len(features.transform(slices(LOG))) == 4
    assert "sampled at 25 Hz" in message(features.transform, at("40ms"))


def test_what_the_fit_took_for_a_channel_stays_one(rng):
    features = sm.ReflectionCoefficients(1).fit(slices(FRAME.assign(t=rng.normal(size=400))))
    ramp = FRAME.assign(t=np.linspace(0, 9, 400))
    expected = features.transform(sm.sliding_windows(ramp.to_numpy(), 100))
    assert_allclose(features.transform(slices(ramp)), expected, atol=1e-12)


@pytest.mark.parametrize("dims", [("channel", "time"), ("time", "channel"), ("x", "time")])
@pytest.mark.parametrize("title", ["window", "w"])
@pytest.mark.parametrize("stride", [1, 41])
def test_rolling_windows_of_xarray_are_read_by_their_titles(dims, title, stride):
    signal = xr.DataArray(SIGNAL if dims[0] == "time" else SIGNAL.T, dims=dims)
    signal = signal.assign_coords(time=DATES)
    rolled = signal.rolling(time=41).construct(title, stride=stride).dropna("time")
    if (dims[0], title) != ("time", "window"):
        rolled = follow("If so, pass", message(points, rolled), X=rolled)
    first = 0 if stride == 1 else 1
    expected = points(sm.sliding_windows(SIGNAL[first:], 41, stride))
    assert_allclose(points(rolled), expected, atol=1e-12)


def test_objects_and_missing_values():
    log = LOG.astype({"b": object})
    assert_array_equal(points(slices(log)), points(slices(LOG)))
    log.iloc[117, 1] = None
    for text in (message(sm.sliding_windows, log, 100), message(points, slices(log))):
        assert "'b'" in text
        assert "00:00:01.17" in text


ROWS = {
    "frame": lambda log, k: log[k : k + 1],
    "reordered": lambda log, k: log.iloc[k : k + 1, ::-1].assign(note="fine"),
    "polars": lambda log, k: pl.DataFrame(log[k : k + 1]),
    "series": lambda log, k: log.iloc[k],
    "series of an index": lambda log, k: log.set_index("when").iloc[k],
    "dict": lambda log, k: log.iloc[k].to_dict(),
    "records": lambda log, k: log[k : k + 1].to_dict("records"),
}


@pytest.mark.parametrize("row", ROWS.values(), ids=list(ROWS))
@pytest.mark.parametrize("channels", [NAMES, ["b"]])
@pytest.mark.parametrize("as_text", [False, True])
def test_later_rows_are_read_like_the_fit(row, channels, as_text):
    dates = DATES.tz_localize("Asia/Tokyo")
    log = FRAME.assign(when=dates.astype(str) if as_text else dates)
    schema = pickle.loads(pickle.dumps(Schema.of(read_recordings(log, "X", channels))))
    found = schema.read(row(log, 7), "X")
    assert_array_equal(found.values, log[channels][7:8])
    assert found.stamps([0])[0] == dates[7]
    assert found.longest_step == pytest.approx(0.055)


def test_a_later_packet_keeps_the_clock_of_the_fit():
    log = FRAME.assign(sent=DATES - pd.Timedelta("1h")).set_axis(DATES.floor("100ms"))
    schema = Schema.of(read_recordings(log, "X"))
    assert_array_equal(schema.read(log[:10], "X").times, log.index[:10])


def test_later_rows_of_other_shapes():
    schema = Schema.of(read_recordings(LOG, "X"))
    for given, n_rows in [
        (SIGNAL[0], 1),
        (SIGNAL[:2], 2),
        (list(SIGNAL[:2]), 2),
        ([], 0),
        (LOG[:0], 0),
    ]:
        assert_array_equal(schema.read(given, "X").values, SIGNAL[:n_rows])
    assert "no channel named 'c'" in message(schema.read, LOG.rename(columns={"c": "d"}), "X")
    assert "the fit had 3" in message(schema.read, SIGNAL[:, :2], "X")
    assert "sampled at 25 Hz" in message(schema.read, LOG[::4], "X")


@pytest.mark.parametrize("size", [5, 20])
def test_no_piece_of_a_log_in_bursts_has_another_rate(size, rng):
    arrivals = np.arange(400) // size * size / 100 + np.cumsum(rng.exponential(2e-5, 400))
    log = FRAME.assign(time_s=arrivals)
    schema = Schema.of(read_recordings(log, "X"))
    for length in (33, 50, 70, 130):
        pieces = [log[k : k + length] for k in range(0, 270, 13)]
        assert all(
            schema.read(piece, "X").rate.hertz == pytest.approx(100, 0.01) for piece in pieces
        )
    assert "is sampled at" in message(schema.read, log.assign(time_s=4 * arrivals), "X")


def test_later_rows_keep_what_the_fit_learnt_of_their_times():
    days = pd.date_range("2024-01-01", periods=400, freq="D")
    log = FRAME.assign(day=days.strftime("%d/%m/%Y"))
    schema = Schema.of(read_recordings(log, "X"))
    assert_array_equal(schema.read(log[31:34], "X").times, days[31:34])
    assert "zoned dates, but" in message(schema.read, FRAME.set_axis(days.tz_localize("UTC")), "X")
    assert Schema.of(read_recordings(log, "X", time=False)).read(log[::-1], "X").times is None


def test_later_rows_with_repeated_names():
    log = LOG.set_axis(["a", "a", "b"], axis=1).assign(row=range(400))
    schema = Schema.of(read_recordings(log, "X"))
    assert_array_equal(schema.read(log, "X").values, SIGNAL)
    assert_array_equal(schema.read(log.iloc[5], "X").values, SIGNAL[5:6])


def test_dask_keeps_its_mask_and_its_index():
    masked = np.ma.masked_greater((10 * SIGNAL).astype(int), 20)
    [lazy] = read_recordings(da.from_array(masked, 150, asarray=False), "X", lazy=True)
    assert_array_equal(lazy.values.compute(), masked.astype(float).filled(np.nan))
    assert sm.cut_windows(dd.from_pandas(LOG["a"], 2), "1s").start[1] == DATES[100]


@pytest.mark.parametrize(
    "index",
    [pd.Index(np.arange(400) / 100, name="time_s"), pd.Index(np.arange(400) * 10, name="time_ms")],
)
def test_a_later_row_of_a_frame_that_numbers_index(index):
    log = FRAME.set_axis(index)
    row = Schema.of(read_recordings(log, "X")).read(log.iloc[3], "X")
    assert row.wall_seconds() == pytest.approx([0.03])

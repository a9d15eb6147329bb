"""What `cut_windows` refuses, and the remedies that it offers."""

import io

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import siegel_manifolds as sm
from tests.inputs.advice import follow, message
from tests.recordings.test_cut_windows import DATES, FRAME, LOG, SIGNAL, TEXT, assert_windows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HALVES = np.arange(600) // 300


def test_bad_recordings():
    for recording, options, words in [
        (LOG[::-1], {}, "newest row first"),
        (pd.concat([LOG, LOG]), {}, "row 600 is at"),
        (FRAME.assign(when=DATES.strftime("01/%m/%Y %H:%M:%S")), {}, "dayfirst=True"),
        (FRAME.assign(when=DATES.strftime("%d/%m/%y %H")), {}, "format="),
        (FRAME.assign(when=[*(TEXT[:-1] + "Z"), TEXT[-1]]), {}, "row 599 has no time zone"),
        (FRAME.assign(when=DATES, sent=DATES), {}, "several columns of times"),
        (
            FRAME.assign(when=DATES.where(np.arange(600) != 7)),
            {},
            "Row 7 of recordings has no time",
        ),
        (FRAME.assign(when=[*TEXT[:-1], "end of file"]), {}, "cannot read all its cells"),
        (LOG.assign(b=np.nan), {"channels": ["a", "b"]}, "Channel 'b' lacks 600"),
        (LOG.assign(b=[*SIGNAL[1:, 1], "Bad"]), {}, "row 599 holds 'Bad'"),
        (LOG, {"labels": "y"}, "must name one column"),
        (LOG, {"labels": [0, 1]}, "each of the 600 rows"),
        ([LOG, LOG], {"labels": np.zeros(1200)}, "each of the 2 recordings"),
        (LOG, {"width": 601}, "has 600, which is the largest"),
        *((LOG, {"width": text}, "a duration such as") for text in ("1M", "100", "1,5s", "nan")),
        (LOG, {"width": 10**30}, "from 1 to"),
        (LOG, {"step": 10**30}, "from 1 to"),
        (LOG, {"time": "clock"}, "time must be False, or name"),
        (LOG, {"rate": 50}, "but the times of recordings give 100 Hz"),
        (FRAME, {"rate": -1}, "rate must be"),
        (pd.DataFrame(np.zeros((8, 200_000))), {}, "transpose it"),
        (pd.DataFrame(np.zeros((8, 20_000))).add_prefix("at "), {}, "the limit is 10,000"),
        (LOG, {"width": "1ms"}, "is 0 rows at 100 Hz"),
        (FRAME, {"width": "2s"}, "states no sampling rate"),
        (SIGNAL.T, {"width": 2}, "look swapped"),
        ([], {}, "is empty"),
        ("log.csv", {}, "read it first"),
        (["a.csv", "b.csv"], {}, "read it first"),
        ([LOG, LOG], {"labels": 1.5}, "each of the 2 recordings"),
        (FRAME.assign(when=np.roll(TEXT.str[11:], 1)), {}, "row 1 is at 0 days 00:59:57, and"),
    ]:
        assert words in message(sm.cut_windows, recording, **{"width": 100} | options)


def test_remedies():
    log = LOG.assign(note="fine", y=1, time_ms=np.arange(600))
    channels = follow("pass channels=", message(sm.cut_windows, log, 600, labels="y"))
    assert_windows(sm.cut_windows(log, 600, channels=channels), [0], 600)
    mended = follow(
        "rows, as", message(sm.cut_windows, LOG[::-1], 9).split(" does")[0], recordings=LOG[::-1]
    )
    assert_windows(sm.cut_windows(mended, 600), [0], 600)
    with pytest.warns(UserWarning, match="Channel 'b' lacks 3 values"):
        sm.cut_windows(LOG.assign(b=LOG.b.mask(np.isin(range(600), [150, 300, 450]))), 150)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FRAME.groupby(HALVES)[["a", "b", "c"]], "groups, pass"),
        (pl.DataFrame(FRAME).group_by(pl.Series(HALVES), maintain_order=True), "groups, pass"),
        ({0: FRAME[:300], 1: FRAME[300:]}.values(), "Pass"),
        (iter([FRAME[:300], FRAME[300:]]), "Pass"),
        (da.from_array(SIGNAL), "Pass"),
    ],
    ids=["pandas", "polars", "values", "iterator", "Dask"],
)
def test_sources_of_recordings(source, words):
    mended = follow(words, message(sm.cut_windows, source, 300), recordings=source)
    assert_windows(sm.cut_windows(mended, 300), [0, 300], 300)


def test_labels_whose_index_has_another_order():
    by_name = {"ann": LOG[:300], "bob": LOG[300:]}
    for recordings, labels in [
        (LOG, pd.Series(HALVES, DATES)[::-1]),
        (by_name, pd.Series({"bob": 1, "ann": 0})),
    ]:
        text = message(sm.cut_windows, recordings, 300, labels=labels)
        for words, expected in [("by it, pass", [0, 1]), ("by position,", [1, 0])]:
            mended = follow(words, text, labels=labels, recordings=recordings)
            assert sm.cut_windows(recordings, 300, labels=mended).labels.tolist() == expected


@pytest.mark.parametrize(
    "frame",
    [
        pd.concat([FRAME[:250], FRAME[:250]]),
        pd.concat({"ann": FRAME[:250], "bob": FRAME[:250]}),
        FRAME.drop(range(250, 350)),
    ],
    ids=["joined", "levels", "filtered"],
)
def test_a_jump_in_the_index_of_a_frame_without_times(frame):
    for given in (
        frame,
        pd.read_csv(
            io.StringIO(frame.droplevel(0).to_csv() if frame.index.nlevels > 1 else frame.to_csv())
        ),
    ):
        assert sm.cut_windows(given, 100).start.tolist() == [0, 100, 250, 350]
        assert len(sm.cut_windows(given, 100, time=False)) == 5
        assert "gap at row 250" in message(sm.sliding_windows, given, 100)


def test_an_index_that_lost_a_few_rows_or_was_reversed_is_no_fault():
    lossy = FRAME.drop([7, 8, 9, 400])
    for frame in (lossy, lossy[::-1], lossy[::10]):
        assert len(sm.cut_windows(frame, 50)) == len(frame) // 50


def test_doubled_rows_among_rows_that_only_share_a_stamp():
    log = LOG.set_axis(DATES[np.r_[:400, 399, 401:600]])
    sm.cut_windows(log, 100)
    assert "doubled rows: 600 repeat" in message(
        sm.cut_windows, log.iloc[np.arange(1200) // 2], 100
    )
    packets = LOG.set_axis(DATES.floor("100ms")).iloc[np.arange(1200) // 2]
    assert "doubled rows: 600 repeat" in message(sm.cut_windows, packets, 100)


@pytest.mark.parametrize(
    "log", [LOG, FRAME.assign(when=TEXT), FRAME], ids=["index", "column", "numbers"]
)
@pytest.mark.parametrize("rows", [np.arange(1200) // 2, np.r_[:300, 299:600]], ids=["all", "one"])
def test_the_remedy_for_doubled_rows(log, rows):
    doubled = log.iloc[rows]
    mended = follow("pandas, pass", message(sm.cut_windows, doubled, 9), recordings=doubled)
    assert_windows(sm.cut_windows(mended, 600), [0], 600)


def test_coarse_sensors_whose_rows_share_stamps_are_not_doubled():
    rows = np.arange(600)
    log = pd.DataFrame({"level": rows // 73 % 3, "valve": rows // 47 % 2}, DATES[rows // 10 * 10])
    assert len(sm.cut_windows(log, 100)) == len(sm.sliding_windows(log, 100)) == 6


def test_a_slow_sensor_that_was_interpolated_is_no_counter(rng):
    rows = np.arange(6000)
    temperature = np.interp(rows, [0, 2000, 4000, 6000], [20, 21, 20.5, 20.2])
    log = pd.DataFrame({"current": rng.normal(size=6000), "temperature": temperature})
    assert len(sm.cut_windows(log, 100)) == len(sm.sliding_windows(log, 100)) == 60


def test_a_temperature_or_a_date_of_each_channel_is_no_coordinate_of_times(rng):
    temperature = {"T": ("index", 20 + rng.normal(size=600))}
    dataset = FRAME.to_xarray().assign_coords(temperature)
    np.testing.assert_array_equal(sm.cut_windows(dataset, 100), sm.cut_windows(FRAME, 100))
    calibrated = {"date": ("k", DATES[: SIGNAL.shape[1]])}
    for coordinates in temperature, calibrated:
        array = xr.DataArray(SIGNAL, coordinates, ("index", "k"))
        np.testing.assert_array_equal(sm.cut_windows(array, 100), sm.sliding_windows(SIGNAL, 100))


def test_a_missing_value_is_no_change_of_a_coarse_sensor():
    rows = np.arange(600)
    level = np.where(rows < 300, np.nan, rows // 73 % 3)
    log = pd.DataFrame({"level": level, "valve": rows // 47 % 2}, DATES[rows // 10 * 10])
    assert len(sm.cut_windows(log, 100)) == 3
    doubled = log.set_axis(DATES).iloc[np.arange(1200) // 2]
    assert "doubled rows: 600 repeat" in message(sm.cut_windows, doubled, 100)


@pytest.mark.parametrize("n_channels", [3, 300])
def test_a_coordinate_of_times_shows_a_gap_beside_any_number_of_channels(n_channels, rng):
    times = np.r_[0:100, 5000:5100] / 50
    signal = rng.normal(size=(n_channels, 200))
    array = xr.DataArray(signal, {"time": ("sample", times)}, ("channel", "sample"))
    expected = [signal[:, start : start + 40] for start in (0, 40, 100, 140)]
    np.testing.assert_array_equal(sm.cut_windows(array, 40), expected)

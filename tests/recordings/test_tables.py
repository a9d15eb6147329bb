"""A table as people save it gives the clean table's windows, or an error whose remedy does."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.inputs.advice import follow, message
from tests.recordings.test_cut_windows import DATES, FRAME, LOG, NAMES, SIGNAL, TEXT, assert_windows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(600)
TABLES = {
    "plain": FRAME,
    "dated": FRAME.assign(when=TEXT),
    "timed": FRAME.assign(time_ms=10 * ROWS),
}
every_table = pytest.mark.parametrize("table", TABLES.values(), ids=list(TABLES))
every_library = pytest.mark.parametrize("library", [pd, pl])


def saved(table, library=pd, line_end="\n", tail="", **options):
    text = table.to_csv(lineterminator=line_end, **options) + tail
    return library.read_csv(io.StringIO(text))


@every_table
@every_library
def test_an_index_an_empty_column_and_empty_rows_are_left_out(table, library):
    empty_rows = ("," * (table.shape[1] + 1) + "\n") * 3
    log = saved(table, library, ",\n", empty_rows)
    windows = sm.cut_windows(log, 200)
    assert_windows(windows, [0, 200, 400], 200)
    assert sorted(windows.left_out_columns.values()) == ["empty", "row counter"]
    assert windows.left_out == {"empty row": 3}
    assert "(row counter)" in repr(windows)
    with pytest.warns(UserWarning, match="row counter") as caught:
        assert_array_equal(sm.sliding_windows(log, 200), windows)
    assert caught[0].filename == __file__
    features = sm.SiegelFeatures()
    with pytest.warns(UserWarning, match="row counter"):
        points = features.fit_transform([log[:200], log[200:400], log[400:]])
    assert_allclose(points, features.transform(windows))
    assert_allclose(points[:1], features.transform([log[:200]]))


@every_table
@pytest.mark.parametrize("counter", [ROWS, ROWS + 1.0, 5000 - ROWS, 4 * ROWS])
def test_any_exact_counter_is_left_out_unless_it_is_named(table, counter):
    log = table.assign(id=counter)
    assert sm.cut_windows([log, table], 200).left_out_columns == {"id": "row counter"}
    assert sm.cut_windows(log, 200, channels=["id", "a"]).channels == ("id", "a")


def test_an_empty_row_within_a_timed_table_is_no_row():
    lines = TABLES["dated"].assign(y=ROWS // 400).to_csv(index=False).splitlines()
    log = pd.read_csv(io.StringIO("\n".join([*lines[:150], ",,,,", *lines[150:]])))
    windows = sm.cut_windows(log, 200, labels="y")
    assert_windows(windows, [0, 200, 400], 200)
    assert windows.labels.tolist() == [0, 0, 1]


RISES = np.random.default_rng(1).exponential(size=600)


@every_table
@pytest.mark.parametrize(
    "total",
    [
        np.cumsum(RISES),
        np.cumsum(RISES > 2),
        np.cumsum(RISES.reshape(4, -1), 1).ravel(),
        ROWS % 256,
    ],
    ids=["total", "count", "set back", "wrapping"],
)
def test_a_running_total_is_refused(table, total):
    log = table.assign(energy=total)
    text = message(sm.cut_windows, log, 200)
    assert_array_equal(follow("replace it by", text, recordings=log)[1:], np.diff(total))
    assert follow("pass channels=", text) == NAMES
    assert sm.cut_windows(log, 200, channels=["energy"]).shape == (3, 1, 200)
    assert "diff" in message(sm.cut_windows, log["energy"], 200)


def test_switches_and_counts_of_events_are_signals(rng):
    log = LOG.assign(flag=ROWS // 50 % 2, mode=ROWS // 150, events=rng.poisson(0.1, 600))
    packets = log.assign(coarse=rng.integers(4, size=600)).set_axis(DATES.floor("20ms"))
    assert sm.cut_windows(log, 200).shape[1] == 6
    assert sm.cut_windows(packets, 200).shape[1] == 7


LONG = LOG.rename_axis("when").reset_index().melt("when", var_name="tag")
BY_TIME = LONG.sort_values("when", kind="stable", ignore_index=True)
NUMBERED = BY_TIME.assign(tag=BY_TIME["tag"].map({"a": 101, "b": 102, "c": 107}))
LONG_TABLES = {
    "by tag": LONG,
    "by time": BY_TIME,
    "categories": BY_TIME.astype({"tag": "category"}),
    "numbers": NUMBERED,
    "any order": NUMBERED.sample(frac=1, random_state=0).sort_values("when"),
    "index": NUMBERED.set_index("when"),
    "levels": BY_TIME.set_index(["when", "tag"]),
    "no times": BY_TIME.drop(columns="when"),
}


@pytest.mark.parametrize("table", LONG_TABLES.values(), ids=list(LONG_TABLES))
@pytest.mark.parametrize("channels", [None, ["value"]])
def test_a_long_table_is_refused_with_its_pivot(table, channels):
    text = message(sm.cut_windows, table, 200, channels=channels)
    wide = follow("in pandas, pass", text, recordings=table)
    assert_windows(sm.cut_windows(wide, 600), [0], 600)
    parts = follow("recordings, pass", text, recordings=table)
    assert_array_equal(sm.cut_windows(parts, 600), SIGNAL.T[:, None])


@pytest.mark.parametrize("n_devices", [2, 3, 12])
@pytest.mark.parametrize("apart", ["0ms", "1ms", "10ms", None])
def test_devices_that_take_turns_are_refused(n_devices, apart):
    log = FRAME.assign(device=ROWS % n_devices)
    if apart:
        delays = pd.Timedelta(apart) * log["device"].to_numpy()
        log = log.set_axis(DATES[ROWS // n_devices * n_devices] + delays)
    assert "pivot" in message(sm.cut_windows, log.iloc[ROWS != 100], 20)


def test_a_calendar_column_is_no_key_of_a_long_table():
    days = pd.date_range("2024", periods=600, freq="D")
    log = FRAME.assign(day=days, weekday=days.day_name(), number=days.day_of_week)
    assert_windows(sm.cut_windows(log, 600, channels=NAMES), [0], 600)
    weekly = log.assign(
        a=log["a"] + 50 * log["number"], flag=np.where(SIGNAL[:, 1] > 0, "ok", "hot")
    )
    assert len(sm.cut_windows(weekly, 600, channels=["a"])) == 1
    assert "month" in sm.cut_windows(FRAME.assign(day=days, month=days.month), 600).channels


@pytest.mark.parametrize("ids", [np.array(list("xyz")), np.array([4, 9, 11])])
@pytest.mark.parametrize("channels", [None, NAMES])
def test_devices_with_their_own_stamps_in_any_order_are_refused(ids, channels, rng):
    order = rng.integers(3, size=600)
    log = (LOG + 20 * order[:, None]).assign(device=ids[order])
    assert "pivot" in message(sm.cut_windows, log, 20, channels=channels)


def test_blank_cells_in_every_sensor():
    log = TABLES["dated"].astype(dict.fromkeys(NAMES, object))
    for row, name in enumerate(NAMES):
        log.loc[row, name] = " "
    log = saved(log, pd, ",\n", index=False)
    mended = follow("in pandas, pass", message(sm.cut_windows, log, 200), recordings=log)
    assert_windows(sm.cut_windows(mended, 200), [3, 203], 200)
    holed = LOG.mask(ROWS[:, None] % 3 == np.arange(3))
    assert "in every channel" in message(sm.cut_windows, holed, 200)

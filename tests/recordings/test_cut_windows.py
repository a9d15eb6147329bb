"""Windows lie within one recording, label and stretch of time, and remember where."""

import datetime
import io
import pickle
import tracemalloc

import dask.dataframe as dd
import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold, train_test_split
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.inputs.advice import follow, message

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = list("abc")
SIGNAL = np.random.default_rng(0).normal(size=(600, 3))
DATES = pd.date_range("2024-03-31 00:59:57", periods=600, freq="10ms")
FRAME = pd.DataFrame(SIGNAL, columns=NAMES)
LOG = FRAME.set_axis(DATES)
TEXT = DATES.strftime("%Y-%m-%d %H:%M:%S.%f")


def raw(signal=SIGNAL, **options):
    info = mne.create_info(NAMES, 100.0, "eeg")
    return mne.io.RawArray(signal.T, info, verbose=False, **options)


def assert_windows(windows, starts, width, signal=SIGNAL):
    assert_allclose(windows, [signal[k : k + width].T for k in starts], atol=1e-14)


AT_100_HERTZ = {
    "index": LOG,
    "text index": FRAME.set_axis(TEXT),
    "level": LOG.assign(who="ann").set_index("who", append=True),
    "periods": LOG.to_period("10ms"),
    "dates": FRAME.assign(when=DATES),
    "durations": FRAME.assign(when=DATES - DATES[0]),
    "objects": FRAME.assign(when=pd.Series(DATES.to_pydatetime(), dtype=object)),
    "CSV": pd.read_csv(io.StringIO(LOG.rename_axis("when").to_csv())),
    "slashes": FRAME.assign(when=TEXT.str.replace("-", "/")),
    "time of day": FRAME.assign(when=TEXT.str[11:]),
    "polars": pl.DataFrame(FRAME.assign(when=DATES)),
    "polars text": pl.DataFrame(FRAME.assign(when=TEXT + "Z")),
    "Arrow": pa.table(FRAME.assign(when=DATES.tz_localize("UTC"))),
    "Arrow index": FRAME.set_axis(pd.Index(DATES, "timestamp[us][pyarrow]")),
    "time_ns": FRAME.assign(time_ns=DATES.as_unit("ns").asi8),
    "Timestamp (ms)": FRAME.assign(**{"Timestamp (ms)": DATES.as_unit("ms").asi8}),
    "a day and a time": FRAME.assign(day="2024-03-31", time_s=np.arange(600) / 100),
    "records": FRAME.assign(time_s=np.arange(600) / 100).to_records(index=False),
    "channels first": LOG.T,
    "xarray": xr.DataArray(SIGNAL.T, {"channel": NAMES, "time": DATES}),
    "Dataset": LOG.rename_axis("time").to_xarray(),
    "Dataset with a unit": FRAME.rename_axis("time")
    .to_xarray()
    .assign_coords(time=("time", np.arange(600) * 10, {"units": "ms"})),
    "Dataset with times beside": FRAME.to_xarray().assign_coords(time=("index", DATES)),
    "xarray with times beside": xr.DataArray(
        SIGNAL.T, {"x": NAMES, "time": ("sample", DATES)}, ["x", "sample"]
    ),
    "a day for an index": FRAME.assign(time_s=np.arange(600) / 100).set_axis([DATES[0]] * 600),
    "a day beside the index": FRAME.assign(day="2024-03-31").set_axis(np.arange(600) / 100),
    "month's name": FRAME.assign(when=DATES.strftime("%d %b %Y %H:%M:%S.%f")),
    "day first": FRAME.assign(when=DATES.strftime("%d.%m.%Y %H:%M:%S.%f")),
    "month first": FRAME.assign(when=DATES.strftime("%m/%d/%Y %I:%M:%S.%f %p")),
    "durations as text": FRAME.assign(when=(DATES - DATES[0]).astype(str)),
    "times of day": FRAME.assign(when=DATES.time),
    "hours since": xr.DataArray(
        SIGNAL.T,
        {
            "channel": NAMES,
            "time": ("time", np.arange(600) / 360_000, {"units": "hours since 2024"}),
        },
    ),
    "Dask": dd.from_pandas(LOG, 2),
    "Raw": raw(),
}


@pytest.mark.parametrize("recording", AT_100_HERTZ.values(), ids=list(AT_100_HERTZ))
def test_every_container_gives_its_names_and_rate(recording):
    windows = sm.cut_windows(recording, "2s", datetime.timedelta(seconds=1.5))
    assert_windows(windows, [0, 150, 300], 200)
    assert windows.channels == tuple(NAMES)
    assert windows.rate == pytest.approx(100)
    assert windows.left_out == {"too few before the end": 100}
    assert (windows.start < windows.end).all()


@pytest.mark.parametrize("seed", range(20))
def test_against_a_walk_through_the_rows(seed):
    rng = np.random.default_rng(seed)
    width, step = map(int, rng.integers(1, 15, 2))
    signal = np.where(rng.random(SIGNAL.shape) < 0.002, np.nan, SIGNAL)
    labels = np.repeat(rng.choice([0, 1, 2, np.nan], 15), 40)
    steps = rng.choice([1, 2, 50], 600, p=[0.95, 0.04, 0.01])
    log = pd.DataFrame(signal, columns=NAMES).assign(y=labels, time_s=np.cumsum(steps))
    starts, run = [], 0
    for row in range(600):
        if steps[row] == 50 or labels[row] != labels[row - 1]:
            run = 0
        run = 0 if np.isnan([*signal[row], labels[row]]).any() else run + 1
        if run >= width and (run - width) % step == 0:
            starts.append(row + 1 - width)
    windows = sm.cut_windows(log, width, step, labels="y")
    assert_windows(windows, starts, width)
    assert_array_equal(windows.labels, labels[starts])
    assert_array_equal(windows.start, log.time_s[starts])
    assert_array_equal(windows.end, log.time_s[np.add(starts, width - 1)])
    used = {row for start in starts for row in range(start, start + width)}
    assert sum(windows.left_out.values()) == 600 - len(used)


def test_rows_are_counted_by_cause():
    log = LOG.assign(y=["rest"] * 130 + ["walk"] * 460 + [None] * 10).drop(DATES[250:300])
    log.loc[DATES[470], "b"] = np.inf
    windows = sm.cut_windows(log, 100, labels="y")
    assert_windows(windows, [0, 130, 300, 471], 100)
    assert windows.left_out == {
        "too few before a change of label": 30 + 19,
        "too few before a gap": 20,
        "too few before a missing value": 70,
        "missing value": 1,
        "no label": 10,
    }
    assert "20 (too few before a gap)" in repr(windows)


def test_several_recordings():
    parts = {("ann", 1): LOG[:250], ("bob", 1): LOG[250:300], ("cy", 2): LOG[300:][NAMES[::-1]]}
    windows = sm.cut_windows(parts, 100, labels=dict(zip(parts, "xyz", strict=True)))
    assert_windows(windows, [0, 100, 300, 400, 500], 100)
    assert windows.groups.tolist() == [("ann", 1)] * 2 + [("cy", 2)] * 3
    assert windows.labels.tolist() == list("xxzzz")
    listed = sm.cut_windows([SIGNAL[:0], SIGNAL[:200], FRAME[200:]], 200, labels=[1, 2, [3] * 400])
    assert listed.groups.tolist() == [1, 2, 2]
    assert listed.labels.tolist() == [2, 3, 3]
    assert listed.start.tolist() == [0, 0, 200]
    assert "recordings[1] is sampled at 25 Hz" in message(sm.cut_windows, [LOG, LOG[::4]], 9)
    assert "has the channels ['a', 'b']" in message(sm.cut_windows, [LOG, LOG[["a", "b"]]], 9)
    assert "3 vectors" in message(sm.cut_windows, dict(zip(NAMES, SIGNAL.T, strict=True)), 100)


@pytest.mark.parametrize("dtype", [object, "string", "category", "Int64", "boolean"])
def test_kinds_of_labels(dtype):
    values = {"Int64": [4, 7], "boolean": [True, False]}.get(dtype, ["x", "y"])
    log = LOG.assign(y=pd.array([values[0]] * 250 + [None] * 50 + [values[1]] * 300, dtype))
    for given, labels in [(log, "y"), (log, log["y"]), (LOG, log["y"].tolist())]:
        windows = sm.cut_windows(given, 200, labels=labels)
        assert_windows(windows, [0, 300], 200)
        assert windows.labels.tolist() == values
        assert windows.labels.dtype != object


def test_labels_take_no_channel_away_and_do_not_pass_for_one():
    labels = np.arange(600) // 300
    assert sm.cut_windows(pd.DataFrame(SIGNAL), 300, labels=pd.Series(labels, name=0)).shape[1] == 3
    for given, more in [
        (labels, {}),
        (labels, {"channels": ["a", "y"]}),
        (np.array(["u", "v"])[labels], {}),
    ]:
        text = message(sm.cut_windows, LOG.assign(y=labels), 300, labels=given, **more)
        assert "y" not in follow("pass channels=", text)
    told = sm.cut_windows(LOG.assign(y=5 * labels), 300, labels=labels, channels=["a", "y"])
    assert told.channels == ("a", "y")
    assert "holds the labels" in message(sm.cut_windows, np.c_[SIGNAL, labels], 300, labels=labels)
    holed = LOG.assign(y=np.r_[np.nan, 5 * labels[1:]])
    assert "holds the labels" in message(sm.cut_windows, holed, 200, labels=labels)
    parts = [LOG.assign(y=k) for k in range(2)]
    assert "holds the labels" in message(sm.cut_windows, parts, 300, labels=["rest", "walk"])


@pytest.mark.parametrize("kind", [pa.array, lambda x: pa.array(x).dictionary_encode(), list])
def test_a_missing_label_is_no_class(kind):
    cells = ["x"] * 250 + [None] * 150 + ["y"] * 200
    labels = kind(cells) if kind is not list else [cell or np.nan for cell in cells]
    table = pa.table(FRAME).append_column(
        "y", pa.chunked_array([pa.array(cells).dictionary_encode()])
    )
    for windows in (
        sm.cut_windows(FRAME, 100, labels=labels),
        sm.cut_windows(table, 100, labels="y"),
    ):
        assert windows.labels.tolist() == list("xxyy")
        assert windows.left_out["no label"] == 150
    each = sm.cut_windows([FRAME] * 3, 600, labels=kind(["x", None, "y"]))
    assert each.labels.tolist() == ["x", "y"]


def test_time_zones_come_back_and_summer_time_is_no_gap():
    local = DATES.tz_localize("UTC").tz_convert("Europe/Paris")
    for log in (FRAME.set_axis(local), pl.DataFrame(FRAME.assign(when=local))):
        windows = sm.cut_windows(log, 200)
        assert list(windows.end) == list(local[199::200])
        assert str(windows[1:].start.tz) == "Europe/Paris"
    # Dates without a zone cannot be put beside these.
    assert sm.cut_windows([LOG, FRAME.set_axis(local)], 600).end.tolist() == [599, 599]
    assert list(sm.cut_windows(FRAME.assign(when=local.astype(str)), 200).start) == list(
        local[::200]
    )


def test_other_arrays():
    assert_windows(sm.cut_windows(SIGNAL[:, 0], 300), [0, 300], 300, SIGNAL[:, :1])
    assert_windows(sm.cut_windows(LOG["a"], "3s"), [0, 300], 300, SIGNAL[:, :1])
    assert_windows(sm.cut_windows(SIGNAL.tolist(), 300), [0, 300], 300)
    assert_windows(sm.cut_windows(LOG.astype(object), 300), [0, 300], 300)
    assert_windows(sm.cut_windows(1j * LOG, 300), [0, 300], 300, 1j * SIGNAL)
    assert_windows(sm.cut_windows(np.ma.masked_equal(SIGNAL, SIGNAL[9, 1]), 300), [10], 300)
    assert np.asarray(sm.cut_windows(SIGNAL.astype("i2"), 300)).dtype == float


def test_indexing_is_an_arrays():
    windows = sm.cut_windows(LOG, 100, 50, labels=np.arange(600) // 300)
    array, mask = np.asarray(windows), windows.labels == 1
    for index in np.s_[::-2, [3, 1, 1], mask, [], (mask, ...), (slice(4), slice(None))]:
        chosen, rows = windows[index], index[0] if isinstance(index, tuple) else index
        assert_array_equal(chosen, array[index])
        assert_array_equal(chosen.labels, windows.labels[rows])
        assert_array_equal(chosen.end, windows.end[rows])
    for index in np.s_[
        -1, (2, 1), (..., 0), (mask, 0), ([0, 1], [2, 0]), None, (None, 1), array > 0
    ]:
        assert_array_equal(windows[index], array[index], strict=True)
    assert_array_equal(list(windows), array)
    with pytest.raises(IndexError):
        windows[len(windows)]


@pytest.mark.parametrize("last", [LOG, FRAME], ids=["stamps", "row numbers"])
@pytest.mark.parametrize("chosen", [[90, 7, 8, 90, 40], slice(None), slice(None, None, 9), []])
def test_a_pickle_holds_only_the_rows_of_its_windows(last, chosen):
    windows = sm.cut_windows([LOG, 2 * LOG, 3 * last], 20, 10, labels=list("xyz"))[chosen]
    stored = pickle.loads(pickle.dumps(windows))
    again = pickle.loads(pickle.dumps(stored[1::2]))
    for found, expected in [(stored, windows), (again, windows[1::2])]:
        assert_array_equal(found, expected)
        assert repr(found) == repr(expected)
        for name in ("labels", "groups", "start", "end"):
            assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)
    assert len(pickle.dumps(windows)) < 3000 + 2 * np.asarray(windows).nbytes


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas copies on write from version 3")
def test_a_later_change_of_a_frame_leaves_its_windows_alone():
    log = LOG.copy()
    windows = sm.cut_windows(log, 300)
    log.iloc[:] = 0
    assert_windows(windows, [0, 300], 300)


def test_names_and_rate_pass_through_scikit_learn():
    labels = np.arange(600) // 100 % 2
    log = LOG * (1 + 3 * labels[:, None])
    windows = pickle.loads(pickle.dumps(sm.cut_windows([log, log], 50, labels=[labels] * 2)))
    model = make_pipeline(sm.ReflectionCoefficients(1), sm.NearestMean("autoregressive"))
    search = GridSearchCV(model, {"reflectioncoefficients__order": [1, 2]}, cv=GroupKFold(2))
    assert search.fit(windows, windows.labels, groups=windows.groups).best_score_ == 1
    train, test = train_test_split(windows, random_state=0)
    model.fit(train, train.labels)
    assert_allclose(model.predict_proba(test), model.predict_proba(np.asarray(test)))
    assert len(model.predict([train, test])) == len(windows)
    assert "same order" in message(model.predict, sm.cut_windows(log[NAMES[::-1]], 50))
    assert "sampled at 25 Hz" in message(model.predict, sm.cut_windows(log[::4], 50))


@pytest.mark.parametrize("as_frame", [False, True])
def test_overlap_takes_little_memory(as_frame):
    signal = np.tile(SIGNAL, (4000, 2))
    dates = pd.date_range("2024", periods=len(signal), freq="ms")
    recording = pd.DataFrame(signal, dates, list("abcdef")) if as_frame else signal
    tracemalloc.start()
    windows = sm.cut_windows(recording, 500, 10)
    last = np.asarray(windows[-2:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signal.nbytes / 4
    assert_array_equal(last[1], signal[-500:].T)

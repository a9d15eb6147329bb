"""Labelled recordings give the points of their plain windows, or an error whose remedy does."""

import pickle

import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds.signals.batches import WindowSet
from tests.inputs.advice import follow, message

NAMES = list("abc")
WINDOWS = np.random.default_rng(0).normal(size=(6, 3, 60))
UNEQUAL = [window[:, : 60 - 5 * k] for k, window in enumerate(WINDOWS)]


def raw(window, names=NAMES, rate=100.0):
    return mne.io.RawArray(window, mne.create_info(names, rate, "eeg"), verbose=False)


def epochs(windows, names=NAMES, rate=100.0):
    return mne.EpochsArray(windows, mne.create_info(names, rate, "eeg"), verbose=False)


def stamps(n, rate):
    return pd.to_timedelta(np.arange(n) / rate, "s")


def frame(window, names=NAMES):
    return pd.DataFrame(window.T, columns=names)


def clocked(window, rate=100, names=NAMES):
    return frame(window, names).assign(time_ms=np.arange(window.shape[1]) * 1000 // rate)


def labelled(windows, names=NAMES, **coords):
    dims = ["trial", "channel", "time"][-windows.ndim :]
    return xr.DataArray(windows, {"channel": names, **coords}, dims)


def objects(items):
    return np.fromiter(items, object)


def points(X, **options):
    return sm.SiegelFeatures(**options).fit_transform(X)


ITEMS = {
    "Raw": raw,
    "Epochs": lambda window, names=NAMES: epochs(window[None], names),
    "xarray": labelled,
    "xarray, time first": lambda window, names=NAMES: labelled(window, names).T,
    "xarray, names alone": lambda w, names=NAMES: xr.DataArray(w.T, {"y": names}, ["x", "y"]),
    "pandas": frame,
    "pandas, channels first": lambda window, names=NAMES: frame(window, names).T,
    "pandas, times in a column": lambda w, names=NAMES: clocked(w, names=names),
    "polars": lambda window, names=NAMES: pl.DataFrame(window.T, names, orient="row"),
    "Arrow": lambda window, names=NAMES: pa.table(list(window), names),
}
every_item = pytest.mark.parametrize("item", ITEMS.values(), ids=list(ITEMS))


@every_item
@pytest.mark.parametrize("windows", [WINDOWS, UNEQUAL], ids=["equal", "unequal"])
def test_names_and_axes_survive_any_list(item, windows):
    items, turned = list(map(item, windows)), [item(w[::-1], NAMES[::-1]) for w in windows]
    for given in (items, tuple(items), objects(items), [windows[0], *items[1:]]):
        features = sm.SiegelFeatures()
        assert_array_equal(features.fit_transform(given), points(windows))
        assert list(features.feature_names_in_) == NAMES
    for given in (turned, [windows[0], turned[1]]):
        assert "same order" in message(features.transform, given)
    mixed = [windows[0], items[1], turned[2]]
    assert "X[2] has the channels ['c', 'b', 'a'], and X[1]" in message(features.fit, mixed)


def test_every_container_in_one_list_under_cross_validation():
    windows = [*UNEQUAL, *WINDOWS[:4]]
    mixed = [item(window) for item, window in zip(ITEMS.values(), windows, strict=True)]
    model = make_pipeline(sm.ReflectionCoefficients(1), sm.NearestMean("autoregressive"))
    found, expected = (
        cross_val_predict(model, X, np.arange(10) % 2, cv=2, method="predict_proba")
        for X in (mixed, windows)
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("stack", [epochs, lambda w: labelled(w).transpose("time", ...)])
def test_stacks_of_several_widths(stack):
    given = [stack(WINDOWS[:4]), WINDOWS[4], stack(WINDOWS[5:, :, :40])]
    assert_array_equal(points(given), points([*WINDOWS[:5], WINDOWS[5, :, :40]]))


@pytest.mark.parametrize(
    ("dims", "order"),
    [
        (("trial", "time", "channel"), (0, 2, 1)),
        (("times", "sensors", "epochs"), (2, 1, 0)),
        (("Channel", "window", "Time"), (1, 0, 2)),
        (("sample", "timepoints", "feature"), (0, 2, 1)),
        (("trial", "sample", "channel"), (0, 2, 1)),
        (("sample", "channel", "time"), (0, 1, 2)),
        (("time", "channel", "window"), (0, 1, 2)),
        (("timeseries", "y", "z"), (0, 1, 2)),
        (("case", "Time (s)", "z"), (0, 2, 1)),
        (("time", "roi", "subject"), (2, 1, 0)),
    ],
)
def test_usual_titles_are_followed_without_a_copy(dims, order):
    given = xr.DataArray(WINDOWS.transpose(order), dims=dims)
    assert_array_equal(points(given), points(WINDOWS))
    assert np.shares_memory(WindowSet(given).batch(np.arange(6)).samples, WINDOWS)


def test_lazy_items_are_computed():
    assert_array_equal(points([labelled(w).T.chunk() for w in UNEQUAL]), points(UNEQUAL))


def test_labels_of_trials_decide_nothing():
    for labels in (list("uvwxyz"), pd.date_range("2020", periods=6)):
        given = xr.DataArray(WINDOWS, {"x": labels}, ["x", "y", "z"])
        assert_array_equal(points(given), points(WINDOWS))
        assert_array_equal(
            points(given.assign_coords(y=NAMES).transpose("x", "z", "y")), points(WINDOWS)
        )


@pytest.mark.parametrize(
    "item",
    [
        pd.DataFrame,
        lambda w: pd.DataFrame(w).rename(columns=str),
        lambda w: pl.DataFrame(w, orient="row"),
        lambda w: pd.DataFrame(w.T, stamps(60, 100)),
        lambda w: pd.DataFrame(w.T).rename_axis("time"),
        lambda w: frame(w).set_axis(pd.date_range("2020", periods=60, freq="s").astype(str)),
        lambda w: frame(w).rename(index="t{}".format).rename_axis("time"),
        lambda w: frame(w).rename(index="t{}".format),
        lambda w: frame(w).rename(index="t{}".format).T,
        lambda w: frame(w).rename(index=lambda k: f"{10 * k - 200}").T,
        lambda w: frame(w).rename(index=lambda k: f"{k / 100:g}").T,
        lambda w: frame(w).rename(index="{} ms".format).T,
        lambda w: frame(w).set_axis(pd.period_range("2020", periods=60, freq="M").astype(str)),
        lambda w: pd.DataFrame(w).add_prefix("t"),
        lambda w: pd.DataFrame(w).rename(columns=lambda k: str(k + 1)),
        lambda w: frame(w, ["t1", "t2", "t3"]),
        lambda w: pl.DataFrame(w.T, ["101", "102", "103"], orient="row"),
    ],
)
def test_frames_are_turned_only_if_their_labels_tell(item):
    assert_array_equal(points(list(map(item, WINDOWS))), points(WINDOWS))


@pytest.mark.parametrize(
    "names", [pd.MultiIndex.from_product([["arm"], NAMES]), [b"a", b"b", b"c"]]
)
def test_other_kinds_of_names(names):
    features, items = sm.SiegelFeatures(), [frame(window, names) for window in UNEQUAL]
    assert_array_equal(features.fit_transform(items), points(UNEQUAL))
    turned = [item.iloc[:, ::-1] for item in items]
    assert "same order" in message(features.transform, turned)
    mended = [item[list(features.feature_names_in_)] for item in turned]
    assert_array_equal(features.transform(mended), points(UNEQUAL))


def test_a_column_of_times_is_no_channel():
    long = epochs(WINDOWS).to_data_frame(scalings={"eeg": 1})
    trials = [part[["time", *NAMES]] for _, part in long.groupby("epoch")]
    assert_array_equal(points(trials), points(WINDOWS))
    assert_array_equal(points([frame(w, ["t", "u", "v"]) for w in WINDOWS]), points(WINDOWS))
    assert_array_equal(sm.sliding_windows(trials[0], 60), WINDOWS[:1])


def test_contradictions_and_their_remedy():
    both = [frame(window).rename(index="row {}".format) for window in WINDOWS]
    for given in (
        both,
        xr.DataArray(WINDOWS, dims=["trial", "channel", "sensor"]),
        xr.DataArray(WINDOWS, {"time": NAMES}, ["trial", "time", "channel"]),
        xr.DataArray(WINDOWS, {"channel": stamps(60, 100)}, ["trial", "x", "channel"]),
    ):
        assert "contradict each other" in message(points, given)
    titled = [item.rename_axis(index="time", columns="channel") for item in both]
    assert_array_equal(points(titled), points(WINDOWS))
    assert_array_equal(sm.sliding_windows(both[0], 60), WINDOWS[:1])


@pytest.mark.parametrize("kind", [kind for kind in ITEMS if kind != "Epochs"])
def test_sliding_windows_follow_the_labels(kind):
    signal, expected = ITEMS[kind](WINDOWS[0]), sm.sliding_windows(WINDOWS[0].T, 20)
    assert_array_equal(sm.sliding_windows(signal, 20), expected)
    assert_array_equal(sm.sliding_windows(signal, 20, channels=["c", "a"]), expected[:, [2, 0]])
    assert_array_equal(sm.sliding_windows(ITEMS[kind](WINDOWS[0, :, :2]), 2), WINDOWS[:1, :, :2])


AT_RATE = {
    "Epochs": lambda rate: epochs(WINDOWS, rate=rate),
    "Raw": lambda rate: [raw(window, rate=rate) for window in UNEQUAL],
    "seconds": lambda rate: labelled(WINDOWS, time=np.arange(60) / rate - 0.2),
    "milliseconds": lambda rate: labelled(WINDOWS, time=np.arange(60) * 1000 / rate + 0.5),
    "units": lambda r: labelled(WINDOWS, time=("time", np.arange(60) * 1000 // r, {"units": "ms"})),
    "column": lambda rate: [pl.DataFrame(clocked(w, rate).to_dict("list")) for w in UNEQUAL],
    "stale attrs": lambda rate: labelled(WINDOWS, time=stamps(60, rate)).assign_attrs(fs=500),
    "index": lambda rate: [
        frame(w).set_axis(pd.Timestamp("2020", tz="CET") + stamps(w.shape[1], rate))
        for w in UNEQUAL
    ],
}


@pytest.mark.parametrize("at", AT_RATE.values(), ids=list(AT_RATE))
def test_the_rate_is_part_of_the_fit(at):
    features = pickle.loads(pickle.dumps(sm.ReflectionCoefficients(1).fit(at(100))))
    for given in (WINDOWS, *(other(100) for other in AT_RATE.values())):
        assert len(features.transform(given)) == 6
    assert "250 Hz, but ReflectionCoefficients was fitted" in message(
        features.transform, epochs(WINDOWS, rate=250)
    )
    assert "fitted at 100 Hz" in message(features.fit(epochs(WINDOWS)).transform, at(250))
    assert len(features.fit(WINDOWS).transform(at(250))) == 6


def test_a_plain_covariance_takes_any_rate():
    mixed = [epochs(WINDOWS[:3]), epochs(WINDOWS[3:], rate=250)]
    for features in (
        sm.SiegelFeatures("spd"),
        sm.SiegelFeatures("spd-affine"),
        sm.SiegelFeatures(sm.get_space("spd-thompson", 3)),
        sm.SiegelFeatures(scale=0),
        sm.ReflectionCoefficients(0),
    ):
        expected = features.fit_transform(WINDOWS)
        assert_allclose(features.fit_transform(mixed), expected)
        assert_allclose(features.fit(epochs(WINDOWS)).transform(mixed[1]), expected[3:])
    for features in (sm.SiegelFeatures(), sm.ReflectionCoefficients(), sm.MultiscaleFeatures()):
        assert "X[1] is sampled at 250 Hz, but X[0] is at 100 Hz" in message(features.fit, mixed)


def test_resampling_gives_the_points_of_the_fitted_rate(rng):
    phases = rng.uniform(0, 6, (4, 3, 5, 1))

    def tones(rate):
        times = np.arange(4 * rate) / rate
        waves = np.sin(2 * np.pi * np.outer([3, 7, 11, 17, 23], times) + phases).sum(axis=2)
        return waves * np.sin(np.pi * times / 4) ** 2

    features = sm.ReflectionCoefficients(2).fit(epochs(tones(100)))
    for X in (epochs(tones(250), rate=250), [raw(window, rate=250) for window in tones(250)]):
        mended = follow("pass", message(features.transform, X), X=X)
        assert_allclose(features.transform(mended), features.transform(tones(100)), atol=5e-3)


def test_labelled_points_keep_their_names():
    covariances = WINDOWS @ WINDOWS.mT
    frames = [pd.DataFrame(c, NAMES, NAMES) for c in covariances]
    stack = xr.DataArray(covariances, {"row": NAMES, "column": NAMES}, ["time", "row", "column"])
    expected = sm.PairwiseDistances("spd-affine").fit(covariances).transform(covariances)
    turned = [item.iloc[::-1, ::-1] for item in frames]
    for given in (frames, stack, [pl.DataFrame(c, NAMES) for c in covariances]):
        model, tree = sm.PairwiseDistances("spd-affine"), sm.VantagePointTree("spd-affine", given)
        assert_allclose(model.fit(given).transform(frames), expected, atol=1e-12)
        assert tree.nearest(frames[2])[1] == 2
        for call, other in [(model.transform, turned), (tree.nearest, turned[2])]:
            assert "same order" in message(call, other)
    assert "like covariances" in message(points, frames)
    one = follow("pass", message(model.transform, frames[0]), X=frames[0])
    assert_allclose(model.transform(one), expected[:1], atol=1e-12)
    crossed = [item.iloc[:, ::-1] for item in frames]
    mended = [follow("pass", message(model.fit, crossed), frame=item) for item in crossed]
    assert_allclose(model.fit(mended).transform(frames), expected, atol=1e-12)

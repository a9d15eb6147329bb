"""Windows of a wrong shape get an error whose remedy gives the points of the right one."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.inputs.advice import follow, message, setting
from tests.recordings.test_trials import (
    ITEMS,
    NAMES,
    UNEQUAL,
    WINDOWS,
    clocked,
    epochs,
    frame,
    labelled,
    points,
    raw,
)


def padded(front=0):
    return np.stack(
        [np.pad(w, [(0, 0), (front, 60 - w.shape[1])], constant_values=np.nan) for w in UNEQUAL]
    )


@pytest.mark.parametrize(
    "X",
    [
        padded(),
        padded(2).tolist(),
        list(padded()),
        epochs(padded()),
        labelled(padded()).transpose("trial", "time", "channel"),
        [raw(window) for window in padded()],
        [clocked(window) for window in padded(2)],
    ],
    ids=lambda X: type(X).__name__,
)
def test_padding(X):
    for features in (sm.SiegelFeatures(), sm.ReflectionCoefficients(1)):
        mended = follow("unequal widths:", message(features.fit, X), X=X)
        assert_allclose(features.fit_transform(mended), features.fit_transform(UNEQUAL), atol=1e-12)


@pytest.mark.parametrize("item", [frame, clocked, ITEMS["polars"]])
def test_the_empty_last_rows_of_tables_are_left_out(item):
    assert_allclose(points([item(window) for window in padded()]), points(UNEQUAL), atol=1e-12)


def test_a_gap_is_not_taken_for_padding():
    X = padded()
    X[3, :, 20] = np.nan
    mended = follow("unequal widths:", message(points, X), X=X)
    assert "X[3] is not finite: it holds NaN at [0, 20]" in message(points, mended)


@pytest.mark.parametrize(
    ("X", "words", "clean"),
    [
        (pd.DataFrame([list(map(pd.Series, w)) for w in UNEQUAL]), "pass", UNEQUAL),
        (
            pl.DataFrame({n: [w[k].tolist() for w in UNEQUAL] for k, n in enumerate(NAMES)}),
            "pass",
            UNEQUAL,
        ),
        (WINDOWS.reshape(3, 2, 3, 60), "pass", WINDOWS.reshape(3, 6, 60)),
        (np.moveaxis(WINDOWS.reshape(3, 2, 3, 60), 1, 3), "pass", WINDOWS.reshape(3, 6, 60)),
        (xr.DataArray(WINDOWS.reshape(3, 2, 3, 60)), "pass", WINDOWS.reshape(3, 6, 60)),
        (list(WINDOWS.reshape(3, 2, 3, 60)), "several bands,", WINDOWS.reshape(3, 6, 60)),
        ([WINDOWS[:2], WINDOWS[2:]], "pass", WINDOWS),
        *((item(WINDOWS[0]), "one window, pass", WINDOWS[:1]) for item in (np.array, raw, frame)),
        (pl.DataFrame(WINDOWS[:, 0], orient="row"), "one channel,", WINDOWS[:, :1]),
        ([pd.Series(w[0]) for w in UNEQUAL], "pass", [w[:1] for w in UNEQUAL]),
        ([w[0].tolist() for w in UNEQUAL], "pass", [w[:1] for w in UNEQUAL]),
        ([w.T for w in UNEQUAL], "pass", UNEQUAL),
        ([pd.DataFrame(w.T) for w in UNEQUAL], "pass", UNEQUAL),
        (WINDOWS.mT, "pass", WINDOWS),
        (list(WINDOWS.mT), "pass", WINDOWS),
        (xr.DataArray(WINDOWS.mT), "pass", WINDOWS),
        ([pd.DataFrame(w).add_prefix("V") for w in WINDOWS], "pass", WINDOWS),
    ],
)
def test_usual_shapes(X, words, clean):
    assert_allclose(points(follow(words, message(points, X), X=X)), points(clean), atol=1e-12)


def test_a_filter_bank_of_windows_shorter_than_their_channels(rng):
    X = rng.normal(size=(3, 2, 6, 5))
    assert_array_equal(
        follow("n_channels, width), pass", message(points, X), X=X), X.reshape(3, 12, 5)
    )


def test_a_labelled_time_axis_is_never_called_swapped():
    assert "swap" not in message(points, epochs(WINDOWS[..., :2]))


@pytest.mark.parametrize("container", [np.array, np.ndarray.tolist, pl.DataFrame, xr.DataArray])
def test_signals_of_other_shapes(container):
    given = container(WINDOWS[0])
    mended = follow("transpose it, as", message(sm.sliding_windows, given, 60), signal=given)
    assert_array_equal(sm.sliding_windows(mended, 60), WINDOWS[:1])


def test_windows_with_far_more_channels_than_samples_must_say_which_is_time(rng):
    X = rng.normal(size=(5, 40, 8))
    features = sm.SiegelFeatures("spd", shrinkage=0.1)
    mended = follow("is time: pass", message(features.fit, X), X=X)
    expected = features.fit_transform(xr.DataArray(X, dims=["trial", "channel", "time"]))
    assert_allclose(features.fit_transform(mended), expected)


def test_settings_for_short_windows():
    short = WINDOWS[..., :9]
    text = message(sm.ReflectionCoefficients(6, shrinkage=0).fit, short)
    for name in ("order", "shrinkage"):
        features = sm.ReflectionCoefficients(**{"order": 6, "shrinkage": 0} | setting(name, text))
        found = features.fit_transform(short)
        assert sm.AutoregressiveSpace(3, features.order).belongs(found).all()

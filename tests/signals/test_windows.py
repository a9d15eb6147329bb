import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm

NAMES = ["a", "b", "c"]
RECORDINGS = {
    "pandas": lambda x: pd.DataFrame(x, columns=NAMES),
    "polars": lambda x: pl.DataFrame(x, NAMES, orient="row"),
    "Arrow": lambda x: pa.table(list(x.T), NAMES),
    "xarray": lambda x: xr.DataArray(x, {"channel": NAMES}, ["time", "channel"]),
    "Raw": lambda x: mne.io.RawArray(x.T, mne.create_info(NAMES, 100.0), verbose=False),
}


@pytest.fixture
def signal(rng):
    return rng.normal(size=(600, 3))


def test_sliding_windows(signal):
    assert_array_equal(sm.sliding_windows(signal, 250), [signal[:250].T, signal[250:500].T])
    assert_array_equal(sm.sliding_windows(signal, 598, step=2), [signal[:598].T, signal[2:].T])


def test_a_complex_signal_stays_complex(signal):
    assert_array_equal(sm.sliding_windows(1j * signal, 50), 1j * sm.sliding_windows(signal, 50))


@pytest.mark.parametrize("kind", RECORDINGS)
def test_channels_are_selected_and_ordered_by_name(signal, kind):
    recording, windows = RECORDINGS[kind](signal), sm.sliding_windows(signal, 50)
    assert_array_equal(sm.sliding_windows(recording, 50), windows)
    assert_array_equal(sm.sliding_windows(recording, 50, channels=["c", "a"]), windows[:, [2, 0]])
    with pytest.raises(ValueError, match="no channel named 'd'"):
        sm.sliding_windows(recording, 50, channels=["a", "d"])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_times_is_no_channel(signal, frame):
    table = frame({"time": np.arange(600).astype("datetime64[ms]"), "a": signal[:, 0]})
    windows = sm.sliding_windows(table, "50ms")
    assert_array_equal(windows, sm.sliding_windows(signal[:, 0], 50))


def test_bad_signals(signal):
    holed = signal.copy()
    holed[17, 2] = np.nan
    for given, error, message in [
        (signal.T, ValueError, "axes look swapped"),
        (signal[:20], ValueError, "width must be at most the signal's 20 times"),
        (holed, ValueError, r"signal\[17\] is not finite: it holds NaN at \[2\]"),
        (np.ma.masked_invalid(holed), ValueError, r"signal\[17\] is not finite"),
        (pd.DataFrame(signal).assign(label="rest"), TypeError, "Column 'label'"),
    ]:
        with pytest.raises(error, match=message):
            sm.sliding_windows(given, 50)


def test_covariance_dynamics():
    slope = np.array([[1.0, 0.5], [0.5, 0.0]])
    series = np.eye(2) + np.multiply.outer([0, 0.1, 0.2], slope)
    assert_allclose(sm.covariance_dynamics(series, dt=0.1), slope + 1j * series, atol=1e-14)
    with pytest.raises(ValueError, match="n_times >= 2"):
        sm.covariance_dynamics(series[:1])
    with pytest.raises(ValueError, match=r"covariances\[1\] is not positive definite"):
        sm.covariance_dynamics([series[0], slope])

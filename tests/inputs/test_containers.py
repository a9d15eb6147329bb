"""Every container gives the numbers, the precision and the names that it holds."""

import datetime
import decimal

import dask.array as da
import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.inputs import read
from siegel_manifolds.recordings import read_recording
from tests.catalogue import sample_for

TABLES = {
    "pandas": pd.DataFrame,
    "pandas nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "polars lazy": pl.LazyFrame,
    "Arrow table": pa.table,
    "Arrow batch": pa.record_batch,
}
every_table = pytest.mark.parametrize("table", TABLES.values(), ids=list(TABLES))
DAYS = [datetime.datetime(2020, 1, day) for day in (1, 2, 3)]


@every_table
def test_tables_of_numbers(table):
    found = read(table({"b": [1, 2, 3], "a": [0.5, None, 2.5], "c": [True, False, True]}), "X")
    assert_array_equal(found.array, [[1, 0.5, 1], [2, np.nan, 0], [3, 2.5, 1]])
    assert found.columns == ("b", "a", "c")


@every_table
@pytest.mark.parametrize(
    "column",
    [DAYS, [day.date() for day in DAYS], [day - DAYS[0] for day in DAYS], ["1", "2", "3"]],
    ids=["datetime", "date", "duration", "text"],
)
def test_other_columns_are_no_numbers(table, column):
    signal = table({"when": column, "x": [1.5, 2.5, 4.5], "y": [3, 5, 9]})
    with pytest.raises(TypeError, match="Column 'when' of X"):
        read(signal, "X")
    windows = sm.sliding_windows(signal, 3, channels=["y", "x"])
    assert_array_equal(windows, [[[3, 5, 9], [1.5, 2.5, 4.5]]])


@every_table
def test_one_single_precision_column_sets_the_precision(table):
    columns = {"a": np.float32([0.1, 0.2]), "b": np.float64([0.1, 0.2])}
    assert read(table(columns), "X").precision == np.finfo(np.float32).eps
    assert read_recording(table(columns), "X", ["b"]).precision == np.finfo(float).eps


def test_unusual_columns():
    assert_array_equal(read(pd.DataFrame({"z": [1j, 2]}), "X").array, [[1j], [2]])
    assert_array_equal(read(pl.DataFrame({"d": [decimal.Decimal("0.5")]}), "X").array, [[0.5]])
    twins = pd.DataFrame([[1, 2, 3]] * 3, columns=["a", "a", 0])
    assert_array_equal(read(twins, "X").array, [[1, 2, 3]] * 3)
    assert_array_equal(read_recording(twins, "X", [0]).values, [[3]] * 3)
    with pytest.raises(ValueError, match="several channels named 'a'"):
        read_recording(twins, "X", ["a"])
    with pytest.raises(TypeError, match="Column 'kind'"):
        read(pd.DataFrame({"kind": pd.Categorical([1, 2])}), "X")


def test_xarray_is_dask_only_if_it_holds_dask():
    points = sample_for("upper", 20, 2)
    expected = sm.MinimaxCenter().fit(points)
    assert_array_equal(sm.KCenters(random_state=0).fit(xr.DataArray(points)).radii_.shape, (2,))
    scores = sm.MinimaxCenter().fit(xr.DataArray(points)).score_samples(xr.DataArray(points))
    assert type(scores) is np.ndarray
    assert_array_equal(scores, expected.score_samples(points))
    chunked = xr.DataArray(da.from_array(points, (7, 2, 2)))
    assert sm.MinimaxCenter().fit(chunked).radius_ == pytest.approx(expected.radius_, rel=1e-6)
    with pytest.raises(TypeError, match=r"X.compute\(\)"):
        sm.PairwiseDistances().fit(chunked)
    assert_array_equal(sm.PairwiseDistances().fit(chunked.compute()).points_, points)


def test_xarray_coordinates_are_names():
    signal = xr.DataArray(np.eye(3)[:, :2], {"channel": ["a", "b"]}, ["time", "channel"])
    assert read(signal, "X").columns == ("a", "b")
    assert_array_equal(read_recording(signal, "X", ["b", "a"]).values, np.eye(3)[:, [1, 0]])
    assert read(xr.DataArray(np.eye(2)), "X").columns is None


def test_a_list_has_the_precision_of_its_coarsest_sample():
    assert read([np.eye(2), np.eye(2, dtype="f")], "X").precision == np.finfo("f").eps
    assert read([[0.5, 1]], "X").precision == np.finfo(float).eps


@pytest.mark.parametrize("widths", [(50, 50), (50, 60)])
def test_a_list_of_recordings_holds_windows(widths, rng):
    windows, info = [rng.normal(size=(2, width)) for width in widths], mne.create_info(2, 100.0)
    recordings = [mne.io.RawArray(window, info, verbose=False) for window in windows]
    features = sm.SiegelFeatures()
    assert_array_equal(features.fit_transform(recordings), features.fit_transform(windows))

"""A missing label never becomes a class or a domain, whatever holds it."""

import collections
import datetime
import decimal

import dask.array as da
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import xarray as xr

import siegel_manifolds as sm
from siegel_manifolds.inputs.labels import labels_and_missing

POINTS = np.arange(1.0, 7.0).reshape(6, 1, 1) * 1j
WORDS = ["rest", "grip", "rest", "grip", "rest", "grip"]
NUMBERS = [2**60 + 1, 7, 2**60 + 1, 7, 2**60 + 1, 7]
HOLE = np.arange(6) == 4


def holed(labels, blank=None):
    return [blank if is_hole else label for label, is_hole in zip(labels, HOLE, strict=True)]


def chunked(array):
    return pa.chunked_array([array[:3], array[3:]])


def encoded(cells, **options):
    return chunked(pa.array(cells).dictionary_encode(**options))


def nullable(cells):
    return pd.array(cells)


def masked(cells):
    filled = [cells[0] if cell is None else cell for cell in cells]
    return np.ma.array(filled, mask=[cell is None for cell in cells])


CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "deque": collections.deque,
    "narwhals": lambda cells: nw.from_native(encoded(cells), series_only=True),
    "objects": lambda cells: np.array(cells, object),
    "masked": masked,
    "masked, as a list": lambda cells: list(masked(cells)),
    "masked, on Dask": lambda cells: da.from_array(masked(cells), chunks=2, asarray=False),
    "xarray": lambda cells: xr.DataArray(np.array(cells, object)),
    "pandas array": nullable,
    "pandas series": lambda cells: pd.Series(nullable(cells), index=range(6, 0, -1)),
    "pandas index": lambda cells: pd.Index(nullable(cells)),
    "pandas objects": lambda cells: pd.Series(cells, dtype=object),
    "pandas categorical": lambda cells: pd.Categorical(nullable(cells)),
    "pandas over Arrow": lambda cells: pd.Series(pd.arrays.ArrowExtensionArray(encoded(cells))),
    "polars": pl.Series,
    "Arrow": pa.array,
    "Arrow chunks": lambda cells: chunked(pa.array(cells)),
    "Arrow dictionary": encoded,
    "Arrow dictionary that holds the null": lambda cells: encoded(cells, null_encoding="encode"),
    "Arrow runs": lambda cells: pc.run_end_encode(pa.array(cells)),
    "Arrow scalars": lambda cells: list(pa.array(cells)),
}
FOR_TEXT = {
    "NumPy strings": lambda cells: np.array(cells, np.dtypes.StringDType(na_object=None)),
    "polars categorical": lambda cells: pl.Series(cells, dtype=pl.Categorical),
    "polars enum": lambda cells: pl.Series(cells, dtype=pl.Enum(["grip", "rest"])),
    "Arrow views": lambda cells: pa.array(cells, pa.string_view()),
}
CASES = [
    pytest.param(make, labels, id=f"{name}, {type(labels[0]).__name__}")
    for labels, makers in [(WORDS, CONTAINERS | FOR_TEXT), (NUMBERS, CONTAINERS)]
    for name, make in makers.items()
]
BLANKS = [
    None,
    np.nan,
    np.float32("nan"),
    pd.NA,
    pd.NaT,
    np.datetime64("NaT"),
    np.timedelta64("NaT"),
    np.ma.masked,
    np.array(np.nan),
    decimal.Decimal("NaN"),
]
TABLES = {
    "pandas": lambda columns: pd.DataFrame(columns).astype("category"),
    "polars": pl.DataFrame,
    "narwhals": lambda columns: nw.from_native(TABLES["Arrow"](columns)),
    "Arrow": lambda columns: pa.table({key: encoded(cells) for key, cells in columns.items()}),
}


def assert_refused(labels):
    for classifier in sm.NearestMean(), sm.MinimaxClassifier():
        with pytest.raises(ValueError, match=r"y\[4(, 0)?\] is missing"):
            classifier.fit(POINTS, labels)
    with pytest.raises(ValueError, match=r"sample_domain\[4\] is missing"):
        sm.Recentering().fit(POINTS, sample_domain=labels)


@pytest.mark.parametrize(("make", "labels"), CASES)
def test_a_hole_is_found_and_the_other_labels_stay_exact(make, labels):
    values, missing = labels_and_missing(make(holed(labels)))
    assert missing.tolist() == HOLE.tolist()
    assert values[~HOLE].tolist() == labels[:4] + labels[5:]
    assert_refused(make(holed(labels)))


@pytest.mark.parametrize(("make", "labels"), CASES)
def test_without_a_hole_every_container_gives_the_same_classes_and_domains(make, labels):
    assert sm.NearestMean().fit(POINTS, make(labels)).classes_.tolist() == sorted(labels[:2])
    assert list(sm.Recentering().fit(POINTS, sample_domain=make(labels)).means_) == labels[:2]


@pytest.mark.parametrize("blank", BLANKS, ids=repr)
@pytest.mark.parametrize("labels", [WORDS, NUMBERS], ids=["text", "numbers"])
def test_every_blank_in_a_list_is_missing(labels, blank):
    assert_refused(holed(labels, blank))
    with pytest.raises(ValueError, match=r"sample_domain\[4\] is missing"):
        sm.Recentering().fit(POINTS, sample_domain=[("ann", day) for day in holed(labels, blank)])


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_a_hole_in_a_table_is_missing(make):
    assert_refused(make({"label": holed(WORDS)}))
    with pytest.raises(ValueError, match=r"sample_domain\[4\] is missing"):
        sm.Recentering().fit(POINTS, sample_domain=make({"who": holed(WORDS), "run": NUMBERS}))
    day = datetime.date(2024, 5, 11)
    model = sm.Recentering().fit(POINTS, sample_domain=make({"who": WORDS, "day": [day] * 6}))
    assert model.transform(POINTS[:1], sample_domain=("grip", day)).shape == (1, 1, 1)


def test_a_record_is_one_domain_unless_a_field_is_missing():
    def structs(who):
        return pl.DataFrame({"who": who, "run": [1.5] * 6}).to_struct()

    def records(who):
        return pd.DataFrame({"who": who, "run": [1.5] * 6}).to_records(index=False)

    for make in structs, records:
        model = sm.Recentering().fit(POINTS, sample_domain=make(WORDS))
        assert list(model.means_) == [("rest", 1.5), ("grip", 1.5)]
        with pytest.raises(ValueError, match=r"sample_domain\[4\] is missing"):
            model.transform(POINTS, make(holed(WORDS)))


def test_a_score_counts_no_missing_label_as_a_class():
    with pytest.raises(ValueError, match=r"y\[4\] is missing"):
        sm.NearestMean().fit(POINTS, WORDS).score(POINTS, encoded(holed(WORDS)))


def test_text_that_spells_a_blank_stays_a_class():
    labels = ["nan", "None", "", "NA", "NaT", "--"]
    assert sm.NearestMean().fit(POINTS, labels).classes_.tolist() == sorted(labels)


def test_a_number_among_strings_does_not_become_text():
    with pytest.raises(ValueError, match=r"y\[4\] is 3, but labels must be all strings"):
        sm.NearestMean().fit(POINTS, holed(WORDS, 3))


def test_a_declared_class_cannot_be_missing():
    with pytest.raises(ValueError, match=r"classes\[2\] is missing"):
        sm.NearestMean().partial_fit(POINTS, WORDS, classes=["rest", "grip", np.nan])


@pytest.mark.parametrize(("make", "labels"), CASES)
def test_recentering_reads_a_missing_class_as_no_class(make, labels):
    """The classes share 5/6 equally, and the sample without one keeps its 1/6."""
    shares = np.array([5 / 24, 5 / 36, 5 / 24, 5 / 36, 1 / 6, 5 / 36])
    mean = sm.Recentering().fit(POINTS, make(holed(labels))).means_[None]
    np.testing.assert_allclose(mean, [[1j * np.exp(shares @ np.log(np.arange(1, 7)))]])

"""What comes beside the samples: their labels and their weights."""

import numbers
import sys
from collections.abc import MutableSequence
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import Array, ArrayLike, is_instance
from siegel_manifolds.inputs.containers import as_numbers
from siegel_manifolds.inputs.flaws import Flaw, finite_flaw, raise_first

_PLAIN_TYPES = frozenset({str, int, float, bool, type(None)})


def labels_and_missing(labels: Any) -> tuple[Array, Array]:
    """Return the labels in any container as a NumPy array, and a mask of the missing ones.

    None, NaN, NaT, pandas' NA, a null and a masked entry are missing. Text never is.
    The array holds anything at those places, so that integers and flags keep their type.
    One label gives arrays without axes, and a table gives a column for each of its own.
    """
    if hasattr(labels, "__dask_graph__"):  # NumPy's conversion would drop a mask.
        labels = labels.compute()
    if is_instance(labels, "narwhals", "Series") or is_instance(labels, "narwhals", "DataFrame"):
        labels = labels.to_native()
    if isinstance(labels, MutableSequence):
        labels = list(labels)
    if (columns := _columns_of(labels)) is not None:
        return _side_by_side(columns)
    is_null, values = _without_nulls(labels)
    missing = _is_missing(values)
    if values.dtype == object:
        values = _narrowed(values, missing, text=isinstance(labels, list | tuple))
    if is_null is None:
        return values, missing
    return _spread(values, ~is_null), ~_spread(~missing, ~is_null)


def _columns_of(table: Any) -> list[Any] | None:
    if is_instance(table, "pandas", "DataFrame"):
        return [column for _, column in table.items()]
    if is_instance(table, "polars", "DataFrame"):
        return table.get_columns()
    if is_instance(table, "pyarrow", "Table") or is_instance(table, "pyarrow", "RecordBatch"):
        return table.columns
    return None


def _side_by_side(columns: list[Any]) -> tuple[Array, Array]:
    arrays, masks = zip(*map(labels_and_missing, columns), strict=True)
    if len({array.dtype for array in arrays}) > 1:  # Unlike astype, this keeps times as times.
        arrays = tuple(np.fromiter(array, object, len(array)) for array in arrays)
    return np.column_stack(arrays), np.column_stack(masks)


def _without_nulls(labels: Any) -> tuple[Array | None, Array]:
    """Return the container's own mask, if it has one, and the values that are not under it.

    Converting the nulls too would make floats of integers, or a category of a null.
    """
    if is_instance(getattr(labels, "dtype", None), "pandas", "ArrowDtype"):
        labels = sys.modules["pyarrow"].array(labels)
    if is_instance(labels, "pyarrow", "Array") or is_instance(labels, "pyarrow", "ChunkedArray"):
        column = _decoded(labels)
        return np.asarray(column.is_null()), np.asarray(column.drop_null())
    if is_instance(labels, "polars", "Series"):
        return labels.is_null().to_numpy(), labels.drop_nulls().to_numpy()
    if hasattr(labels, "isna") and labels.dtype != object:
        is_null = np.asarray(labels.isna())
        return is_null, np.asarray(labels[~is_null])
    if np.ma.isMaskedArray(labels) and not labels.dtype.names:
        return np.ma.getmaskarray(labels), labels.compressed()
    if is_instance(labels, "torch", "Tensor"):  # It may be on any device.
        return None, as_numbers(labels, "y")
    if isinstance(labels, list | tuple):  # NumPy would write a NaN among strings as "nan".
        return None, np.array(plain_label(labels), object)
    array = np.asarray(plain_label(labels))
    return None, array.astype(object) if array.dtype.kind == "T" else array


def _decoded(column: Any) -> Any:
    """Return an Arrow column without its encoding, which may hide nulls among its values."""
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_run_end_encoded(column.type):
        import pyarrow.compute

        column = pyarrow.compute.run_end_decode(column)
    is_dictionary = arrow.types.is_dictionary(column.type)
    kind = column.type.value_type if is_dictionary else column.type
    if kind in (arrow.string_view(), arrow.binary_view()):  # Arrow cannot filter or gather these.
        return arrow.array(column.to_pylist())
    return column.cast(kind)


def plain_label(label: Any) -> Any:
    """Take a label, or each of a list or a tuple, out of a library's wrapper. A null is None."""
    if isinstance(label, list | tuple):
        if _PLAIN_TYPES.issuperset(map(type, label)):
            return label
        return (list if isinstance(label, list) else tuple)(map(plain_label, label))
    if is_instance(label, "pyarrow", "Scalar"):
        return label.as_py()
    if is_instance(label, "torch", "Tensor") or isinstance(label, np.ma.MaskedArray | np.void):
        return label.tolist()
    return label[()] if isinstance(label, np.ndarray) else label


def _is_missing(values: Array) -> Array:
    if values.dtype != object:
        return np.asarray(values != values)
    import pandas as pd

    is_masked = np.fromiter((cell is np.ma.masked for cell in values.flat), bool, values.size)
    return np.asarray(pd.isna(values) | is_masked.reshape(values.shape))


def _narrowed(cells: Array, missing: Array, text: bool) -> Array:
    """Give objects NumPy's own type if all are numbers, or with ``text`` if all are strings."""
    present = cells[~missing].tolist()
    kinds = set(map(type, present))
    families = [numbers.Real | np.bool_, *([str, bytes] if text else [])]
    if any(all(issubclass(kind, family) for kind in kinds) for family in families):
        return _spread(np.array(present), ~missing)
    return cells


def _spread(values: Array, places: Array) -> Array:
    """Put values at the true entries of a mask, and zeros elsewhere."""
    spread = np.zeros(places.shape + values.shape[1:], values.dtype)
    spread[places] = values
    return spread


def complete_labels(labels: Any, name: str) -> Array:
    """Return labels as a NumPy array, or raise for the first that is missing."""
    values, missing = labels_and_missing(labels)
    text = "is missing: it is NaN, None, a null or masked. Give it a label, or drop it."
    raise_first([Flaw(missing, lambda at: text)], name)
    return values


def read_labels(y: ArrayLike, n_samples: int) -> Array:
    """Return one class label per sample, as a NumPy array whatever scikit-learn dispatches to."""
    if type(y) is np.ndarray and y.shape == (n_samples,) and y.dtype.kind in "iubU":
        return y  # These are always classes, and scikit-learn's checks would slow a small fit.
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import column_or_1d

    labels = column_or_1d(y if y is None else complete_labels(y, "y"), warn=True)
    if len(labels) != n_samples:
        raise ValueError(f"y must have one label per sample, {n_samples}; got {len(labels)}.")
    if labels.dtype.kind == "f":
        raise_first([finite_flaw(labels[:, None], 1)], "y")
    elif labels.dtype == object:
        odd = np.array([not isinstance(label, str) for label in labels])
        text = "is {!r}, but labels must be all strings or all integers. Drop or relabel it."
        raise_first([Flaw(odd, lambda at: text.format(labels[at]))], "y")
    check_classification_targets(labels)
    return labels


def read_weights(sample_weight: ArrayLike | None, n_samples: int) -> Array:
    """Return one weight per sample: finite, not negative, and not all zero."""
    if sample_weight is None:
        return np.ones(n_samples)
    given = as_numbers(sample_weight, "sample_weight")
    if given.dtype.kind == "c":
        raise TypeError(f"sample_weight must be real, but has dtype {given.dtype}.")
    if given.shape not in ((), (n_samples,)):
        raise ValueError(
            f"sample_weight must have one weight per sample, shape ({n_samples},); got shape "
            f"{given.shape}."
        )
    weights = np.broadcast_to(given, n_samples).astype(float)
    text = "is {}, but a weight must be finite and at least 0. A weight of 0 leaves a sample out."
    bad = ~np.isfinite(weights) | (weights < 0)
    raise_first([Flaw(bad, lambda at: text.format(weights[at]))], "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for all samples. At least one must be above zero.")
    return weights

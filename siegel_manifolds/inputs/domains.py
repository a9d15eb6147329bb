"""Which domain each sample is of, and which class if it has one."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import Array
from siegel_manifolds.inputs.labels import read_labels

_LONGEST_LABEL = 4
"""A tuple as short as (site, person, day, run) is one label. A longer one is a sequence."""
_FEW_TARGETS = 20
"""Among more targets, scikit-learn too takes mostly distinct integers for a measurement."""


def rows_by_label(labels: Iterable[Hashable]) -> dict[Hashable, Array]:
    """Return the positions of each label, in the order of first appearance."""
    groups: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        groups.setdefault(label, []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def read_domains(sample_domain: Any, n_samples: int) -> dict[Hashable, Array]:
    """Return the rows of each domain, from one label for all the samples or one for each."""
    labels: list[Any]
    if isinstance(sample_domain, tuple) and len(sample_domain) <= _LONGEST_LABEL:
        labels = [sample_domain] * n_samples
    elif isinstance(sample_domain, list | tuple | Iterator):
        labels = list(sample_domain)
    elif (array := np.asarray(sample_domain)).ndim == 0:
        labels = [array[()] if hasattr(sample_domain, "ndim") else sample_domain] * n_samples
    else:  # Several columns, such as a person and a day, make a tuple.
        labels = list(array.ravel() if array.size == len(array) else map(tuple, array))
    if len(labels) != n_samples:
        raise ValueError(
            f"sample_domain must be one label, or one per sample, {n_samples}; got {len(labels)}."
        )
    try:
        groups = rows_by_label(labels)
    except TypeError as error:
        raise TypeError(
            f"sample_domain must hold labels such as strings, numbers or tuples; got an {error}."
        ) from None
    return {_plain(label, rows[0]): rows for label, rows in groups.items()}


def _plain(label: Any, row: int) -> Hashable:
    """Return a label without NumPy's types, or raise for a missing value."""
    if isinstance(label, tuple):
        return tuple(_plain(part, row) for part in label)
    label = label.item() if isinstance(label, np.generic) and label.dtype.kind != "M" else label
    if str(label == label) != "True":  # pandas' NA is neither true nor false.
        raise ValueError(
            f"sample_domain[{row}] is missing: it holds {label!r}. Name this sample's domain, "
            "or drop the sample."
        )
    return label


def read_classes(y: Any, n_samples: int) -> list[Hashable]:
    """Return each sample's class; or None for each, unless ``y`` is one column of classes."""
    values = np.asarray(y)
    if values.ndim == 0 or values.size != len(values) or values.dtype.kind in "mMV":
        return [None] * n_samples  # No column, or one of times or records.
    values = values.ravel()
    numbers = np.array(values.tolist()) if values.dtype == object else values
    if numbers.dtype.kind in "iufc" and len(numbers) == n_samples:
        finite = numbers[np.isfinite(numbers)]
        mostly_distinct = n_samples > _FEW_TARGETS and len(np.unique(finite)) > n_samples / 2
        if mostly_distinct or (finite != finite.real.round()).any():
            return [None] * n_samples
    return read_labels(values, n_samples).tolist()

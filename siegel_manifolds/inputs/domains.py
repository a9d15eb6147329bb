"""Which domain each sample is of, and which class if it has one."""

import datetime
from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import Array, is_instance
from siegel_manifolds.inputs.labels import labels_and_missing, plain_label

UNLABELLED = -1
"""The label that skada, and scikit-learn's semi-supervised learners, give for no class."""
ROUTING_REMEDY = (
    "A pipeline hands sample_domain to Recentering only after "
    "sklearn.set_config(enable_metadata_routing=True)."
)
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


def read_domains(
    sample_domain: Any, n_samples: int, known: Collection[Hashable] = ()
) -> dict[Hashable, Array]:
    """Return the rows of each domain, from one label for all the samples or one for each.

    A label that means the same as a ``known`` one, such as a date of another type, becomes it.
    """
    if sample_domain is None:
        return {None: np.arange(n_samples)} if n_samples else {}
    labels = _one_per_sample(sample_domain, n_samples)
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
    names = {_meaning(label): label for label in known}
    parts: dict[Hashable, list[Array]] = {}
    for label, rows in groups.items():
        name = _plain(label, rows[0])
        if name not in known:
            name = names.setdefault(_meaning(name), name)
        parts.setdefault(name, []).append(rows)
    return {name: np.sort(np.concatenate(rows)) for name, rows in parts.items()}


def _one_per_sample(sample_domain: Any, n_samples: int) -> list[Any]:
    """Return a label for each sample, with None for whatever its container says is missing."""
    if isinstance(sample_domain, tuple) and len(sample_domain) <= _LONGEST_LABEL:
        return [plain_label(sample_domain)] * n_samples
    if isinstance(sample_domain, list | tuple | Iterator):
        return plain_label(list(sample_domain))
    values, missing = labels_and_missing(sample_domain)
    cells = np.fromiter(values.flat, object, values.size)
    cells[missing.ravel()] = None
    if values.ndim == 0:
        is_wrapped = missing or hasattr(sample_domain, "ndim")
        return [cells[0] if is_wrapped else plain_label(sample_domain)] * n_samples
    if values.size == len(values):
        return plain_label(cells.tolist())
    return list(map(tuple, cells.reshape(values.shape)))  # Such as a person and a day.


def _plain(label: Any, row: int) -> Hashable:
    """Return a label in Python's own types, or raise if it or a part of it is missing."""
    if isinstance(label, tuple):
        return tuple(_plain(part, row) for part in label)
    if isinstance(label, np.generic) and label.dtype.kind != "M":
        return _plain(label.item(), row)
    if label is None or str(label == label) != "True":  # pandas' NA is neither true nor false.
        raise ValueError(
            f"sample_domain[{row}] is missing: it is NaN, None, a null or masked. Name this "
            "sample's domain, or drop the sample."
        )
    return label


def _meaning(label: Any) -> Hashable:
    """Return one value for all the types in which a date, a time or a duration may come."""
    if isinstance(label, tuple):
        return tuple(map(_meaning, label))
    if isinstance(label, datetime.timedelta):  # NumPy's finest durations are read as integers.
        microseconds = label // datetime.timedelta(microseconds=1)
        return 1000 * microseconds + getattr(label, "nanoseconds", 0)
    if is_instance(label, "pandas", "Timestamp"):
        label = label.to_datetime64()
    elif isinstance(label, datetime.datetime) and label.tzinfo:
        label = label.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(label, datetime.date | np.datetime64):
        return np.datetime64, str(np.datetime_as_string(np.datetime64(label), "ns"))
    return label


def refuse_unrouted_domain(method: str, keywords: Iterable[str]) -> None:
    """Raise if a pipeline has handed its last step the domains that were for an earlier one."""
    for keyword in keywords:
        if keyword.endswith("sample_domain"):
            raise TypeError(
                f"{method} takes no {keyword}. {ROUTING_REMEDY} Call that first, and then pass "
                "sample_domain=... to the pipeline."
            )


def read_classes(y: Any, n_samples: int, known: Collection[Hashable] = ()) -> list[Hashable]:
    """Return each sample's class, or None where it is missing or ``y`` is no column of classes.

    Labels that are ``known`` classes are not taken for a measurement, however many they are.
    """
    ignored: list[Hashable] = [None] * n_samples
    try:
        values, missing = labels_and_missing(y)
    except (TypeError, ValueError):  # It is ragged, or no array at all.
        return ignored
    if values.ndim == 0 or values.size != len(values) or values.dtype.kind in "mMV":
        return ignored
    if not _are_classes(values[~missing].tolist(), known):
        return ignored
    if len(values) != n_samples:
        raise ValueError(f"y must have one label per sample, {n_samples}; got {len(values)}.")
    labels = values.astype(object)
    labels[missing] = None
    return labels.ravel().tolist()


def _are_classes(labels: list[Any], known: Collection[Hashable]) -> bool:
    numbers = [label for label in labels if not isinstance(label, str | bytes)]
    if not all(isinstance(number, int | float | np.integer | np.bool_) for number in numbers):
        return False
    distinct = set(numbers).difference(known)
    if len(labels) > _FEW_TARGETS and len(distinct) > len(labels) / 2:
        return False
    return all(float(number).is_integer() for number in distinct)


def without_unlabelled(
    labels: list[Hashable], unlabelled: Hashable, known: set[Hashable]
) -> list[Hashable]:
    """Put None for the label ``unlabelled``.

    "auto" stands for `UNLABELLED`, unless the other labels or the ``known`` ones make it a class.
    """
    if unlabelled == "auto":
        others = (set(labels) | known) - {None, UNLABELLED}
        are_signs = others <= {1}
        count_from_below = any(isinstance(label, int | float) and label < 0 for label in others)
        unlabelled = None if UNLABELLED in known or are_signs or count_from_below else UNLABELLED
    return [None if label == unlabelled else label for label in labels]


def read_training_classes(
    y: Any, domains: dict[Hashable, Array], unlabelled: Hashable
) -> list[Hashable]:
    """Return each sample's class or None. Raise if -1 may be a class as well as the lack of one.

    It is no class among strings, nor in domains that hold nothing else, as skada's targets do.
    """
    given = read_classes(y, sum(map(len, domains.values())))
    labels = without_unlabelled(given, unlabelled, set())
    if unlabelled != "auto" or labels == given:
        return labels
    for rows in domains.values():
        numbers = {given[row] for row in rows if not isinstance(given[row], str | bytes | None)}
        if UNLABELLED in numbers and len(numbers) > 1:
            raise ValueError(
                f"y[{given.index(UNLABELLED)}] is -1, which may be a class or stand for none. "
                "If it is a class, set unlabelled=None. If those samples have no class, set "
                "unlabelled=-1; an ordinary classifier would still learn it as one."
            )
    return labels

"""The label of each row of a recording."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs.arrays import Array, is_instance
from siegel_manifolds.inputs.labels import labels_and_missing
from siegel_manifolds.recordings import mne_objects
from siegel_manifolds.recordings.clock import JUDGED_ROWS
from siegel_manifolds.recordings.recording import Recording
from siegel_manifolds.recordings.sheet import Sheet


def labels_of_each(labels: Any, recordings: Any, name: str) -> list[Any]:
    """Split ``labels`` among several recordings. Each gets its rows' labels, or a column's name."""
    keys = list(recordings if isinstance(recordings, Mapping) else range(len(recordings)))
    if labels is None or _is_column_name(labels):
        return [labels] * len(keys)
    if isinstance(recordings, Mapping):
        require_same_order(labels, keys, f"list({name})")
    count = len(labels) if _has_length(labels) else None
    if isinstance(labels, Mapping):
        if absent := [key for key in keys if key not in labels]:
            raise ValueError(f"labels has no entry for {name}[{absent[0]!r}].")
        entries = [labels[key] for key in keys]
    elif count != len(keys) or is_annotations(labels):
        raise ValueError(
            f"labels must be a column's name, or have one entry for each of the {len(keys)} "
            f"recordings; it has {count or 'none'}. An entry is one label, or a label for each row."
        )
    elif isinstance(labels, list | tuple):
        entries = list(labels)
    else:
        values, missing = labels_and_missing(labels)
        cells = values.astype(object)
        cells[missing] = None
        entries = list(cells)
    return [entry if _has_length(entry) else np.array(entry) for entry in entries]


def require_same_order(labels: Any, keys: Any, code: str) -> None:
    """Raise for a series whose index has these keys in another order. ``code`` gives the keys."""
    if not isinstance(labels, pd.Series) or len(labels) != len(keys):
        return
    index = labels.index
    keys = pd.Index(keys)
    if not index.equals(keys) and index.is_unique and keys.is_unique and keys.isin(index).all():
        raise ValueError(
            f"The index of labels is {code} in another order. To match them by it, pass "
            f"labels.loc[{code}]; to match them by position, labels.to_numpy()."
        )


def is_annotations(labels: Any) -> bool:
    """Tell whether the labels are MNE's annotations."""
    return is_instance(labels, "mne", "Annotations")


def _is_column_name(labels: Any) -> bool:
    return isinstance(labels, str | bytes | int | np.integer)


def _has_length(entry: Any) -> bool:
    return hasattr(entry, "__len__") and not isinstance(entry, str | bytes)


def read_row_labels(labels: Any, sheet: Sheet) -> tuple[Array, Array, list[int]]:
    """Return a label for each row, which rows have none, and the columns that they are from.

    An array without axes holds the label of all the rows.
    """
    places = []
    if mne_objects.is_raw(raw := sheet.mne_object):
        if isinstance(labels, str) and labels == "annotations":
            labels = raw.annotations
        if is_annotations(labels):
            labels = mne_objects.annotated_labels(raw, labels, sheet.name)
    if _is_column_name(labels):
        places = [k for k, field in enumerate(sheet.columns) if field.label == labels]
        if len(places) != 1:
            raise ValueError(
                f"labels={labels!r} must name one column of {sheet.name}, which has "
                f"{sheet.labels if sheet.columns else 'none'}. Otherwise pass a label for each "
                "row, or labels='annotations' for an MNE Raw."
            )
        labels = sheet.columns[places[0]].values
    title = getattr(labels, "name", None)
    values, missing = labels_and_missing(labels)
    if values.shape not in ((), (sheet.n_rows,), (sheet.n_rows, 1)):
        raise ValueError(
            f"labels must have one value for each of the {sheet.n_rows} rows of {sheet.name}, but "
            f"has shape {values.shape}."
        )
    values, missing = (np.broadcast_to(each.ravel(), sheet.n_rows) for each in (values, missing))
    places += [
        k
        for k, field in enumerate(sheet.columns)
        if field.label == title and _agree(field.values, values, ~missing)
    ]
    return values, missing, places


def _agree(cells: Array, labels: Array, rows: Array) -> bool:
    """Tell whether a column equals the labels in these rows."""
    first = np.flatnonzero(rows[:JUDGED_ROWS])
    pairs = ((cells[chosen], labels[chosen]) for chosen in (first, rows))
    return all(not pd.isna(left).any() and np.all(left == right) for left, right in pairs)


def refuse_leak(recordings: list[Recording], named: Collection[Any]) -> None:
    """Raise for a channel that equals the labels or, unless it is named, is a code for them."""
    labelled = [each for each in recordings if each.labels is not None and len(each.values)]
    if not labelled:
        return
    # Rows from all over each recording, so that every class of some length has a few.
    rows = [np.flatnonzero(~np.asarray(each.unlabelled)) for each in labelled]
    rows = [each[:: 1 + len(each) // JUDGED_ROWS] for each in rows]
    pairs = list(zip(labelled, rows, strict=True))
    labels = np.concatenate([np.asarray(each.labels)[k].astype(object) for each, k in pairs])
    values = np.concatenate([each.values[k] for each, k in pairs])
    codes, classes = pd.factorize(labels)
    if not 2 <= len(classes) <= len(labels) / 4:
        return
    by_class = pd.DataFrame(values.real.astype(float)).groupby(codes)
    firsts = by_class.first()
    is_code = (by_class.nunique() <= 1).all() & (firsts.nunique() > 1)
    model = labelled[0]
    for place in np.flatnonzero(is_code):
        channel = model.channels[place]
        is_copy = np.all(firsts[place].to_numpy() == classes)
        if is_copy or (model.has_header and channel not in named):
            others = [label for label in model.channels if label != channel]
            remedy = f"channels={others}" if model.has_header else "an array without it"
            keep = "" if is_copy else " To keep it, name it there too."
            raise ValueError(
                f"Channel {channel!r} of {model.name} holds the labels, which a classifier would "
                f"only have to copy. To leave it out, pass {remedy}.{keep}"
            )

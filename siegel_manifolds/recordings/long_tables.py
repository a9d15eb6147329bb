"""Refuse a long table, whose rows belong to several signals in turn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array
from siegel_manifolds.inputs.tables import numbers_in
from siegel_manifolds.recordings.clock import JUDGED_ROWS, rough_period, steps_of
from siegel_manifolds.recordings.columns import are_whole
from siegel_manifolds.recordings.sheet import Field


def refuse_long_table(
    keys: Sequence[Field], channels: Sequence[Field], time: Field | None, times: Any, name: str
) -> None:
    """Raise if one of ``keys`` tells to which of several signals each row belongs."""
    rows, moments = _moments(times)
    places = {field.place for field in channels}
    for field in keys:
        cells = field.values[rows]
        is_text = field.is_categorical or cells.dtype.kind in "OU"
        if not (is_text or are_whole(cells)) or not _are_scalars(cells):
            continue
        codes, kinds = pd.factorize(cells, use_na_sentinel=False)
        if not 2 <= len(kinds) <= len(codes) / 4:
            continue
        # Rows that share a time differ in it, and there are too many of them for chance.
        if moments is not None and (is_text or len(codes) >= (moments[-1] + 1) * len(kinds) / 2):
            is_key = len(np.unique(moments * len(kinds) + codes)) >= 0.98 * len(codes)
        elif is_text:
            is_alone = len(places - {field.place}) == 1 and numbers_in(cells) is None
            is_key = is_alone and np.mean(codes[1:] != codes[:-1]) > 1 / 3
        else:
            is_key = field.place in places and _takes_turns(codes, len(kinds))
        if is_key:
            raise ValueError(_long_problem(field, channels, time, name))


def _are_scalars(cells: Array) -> bool:
    return len(cells) > 0 and np.ndim(cells[0]) == 0 and not isinstance(cells[0], dict)


def _moments(times: Array | None) -> tuple[Any, Array | None]:
    """Return the first rows in time and, if many of them share one, the number of each one's."""
    if times is None:
        return slice(JUDGED_ROWS), None
    present = np.flatnonzero(np.isfinite(times[: JUDGED_ROWS if _ascend(times) else None]))
    rows = present[np.argsort(times[present], kind="stable")][:JUDGED_ROWS]
    steps = steps_of(times[rows])
    if not steps.any():
        return rows, None
    moments = np.cumsum(np.r_[False, steps > rough_period(steps) / 10])
    return rows, moments if moments[-1] < 0.75 * len(rows) else None


def _ascend(times: Array) -> bool:
    return not (times[1:] < times[:-1]).any()


def _takes_turns(codes: Array, n_kinds: int) -> bool:
    """Tell whether values come round in one order, though some rows may be lost."""
    pairs = pd.Series(codes[:-1] * n_kinds + codes[1:])[codes[1:] != codes[:-1]].value_counts()
    return pairs.groupby(pairs.index // n_kinds).max().sum() >= 0.8 * len(codes)


def _long_problem(key: Field, channels: Sequence[Field], time: Field | None, name: str) -> str:
    values = [field.label for field in channels if field.place != key.place]
    subject = f"{name} is a long table: {key.label!r} tells which of several signals a row is of."
    table = name if key.place is not None else f"{name}.reset_index({key.label!r})"
    index = ""
    if time is None:
        table += f".assign(row=lambda table: table.groupby({key.label!r}).cumcount())"
        index = "index='row', "
    elif time.place is not None:
        index = f"index={time.label!r}, "
    cells = values[0] if len(values) == 1 else values
    pivot = f"{table}.pivot({index}columns={key.label!r}, values={cells!r})"
    part = "part" if key.place is None else f"part.drop(columns={key.label!r})"
    parts = f"{{key: {part} for key, part in {name}.groupby({key.label!r})}}"
    return (
        f"{subject} To make them channels, in pandas, pass {pivot}. To make them recordings, pass "
        f"{parts}. If it is no such key, drop it."
    )

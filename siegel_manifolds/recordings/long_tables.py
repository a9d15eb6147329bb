"""Refuse a long table, whose rows belong to several signals in turn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array
from siegel_manifolds.recordings.clock import JUDGED_ROWS, rough_period, steps_of
from siegel_manifolds.recordings.columns import are_whole
from siegel_manifolds.recordings.sheet import Field

_DAY = 86_400


def refuse_long_table(
    keys: Sequence[Field], channels: Sequence[Field], time: Field | None, times: Any, name: str
) -> None:
    """Raise if one of ``keys`` tells to which of several signals each row belongs.

    Such a key has few values, and changes from row to row. Either it tells apart the rows of each
    time, or its values take turns, or the rows of one value are far more alike than neighbours.
    """
    rows, moments = _moments(times)
    for key in keys:
        cells = key.values[rows]
        is_text = key.is_categorical or cells.dtype.kind in "OU"
        if not (are_whole(cells) or (is_text and pd.api.types.is_hashable(cells[0]))):
            continue
        codes, kinds = pd.factorize(cells, use_na_sentinel=False)
        if not 2 <= len(kinds) <= len(codes) / 4 or np.mean(codes[1:] != codes[:-1]) < 1 / 3:
            continue
        others = [field for field in channels if field.place != key.place]
        # A coarse sensor tells a few rows apart by chance, but not half as many as it has values.
        if moments is not None and (is_text or len(codes) >= (moments[-1] + 1) * len(kinds) / 2):
            is_key = len(np.unique(moments * len(kinds) + codes)) >= 0.98 * len(codes)
        elif len(others) < len(channels):
            is_key = is_text or _takes_turns(codes) or _explains(codes, others, rows)
        else:  # The user has left it out, and it may be a day of the week or a packet's number.
            is_key = (is_text and _takes_turns(codes)) or _explains(codes, others, rows)
            is_key = is_key and not _is_calendar(times, rows, len(kinds))
        if is_key:
            raise ValueError(_problem(key, others, time, name))


def _moments(times: Array | None) -> tuple[Any, Array | None]:
    """Return the first rows in time and, if many of them share one, the number of each one's."""
    if times is None or not np.isfinite(times).any():
        return slice(JUDGED_ROWS), None
    are_sorted = not (times[1:] < times[:-1]).any()
    present = np.flatnonzero(np.isfinite(times[: JUDGED_ROWS if are_sorted else None]))
    rows = present[np.argsort(times[present], kind="stable")][:JUDGED_ROWS]
    steps = steps_of(times[rows])
    if not steps.any():
        return slice(JUDGED_ROWS), None
    moments = np.cumsum(np.r_[False, steps > rough_period(steps) / 10])
    return rows, moments if moments[-1] < 0.75 * len(rows) else None


def _takes_turns(codes: Array) -> bool:
    """Tell whether values come round in one order, though some rows may be lost."""
    moves = pd.DataFrame({"from": codes[:-1], "to": codes[1:]})[codes[1:] != codes[:-1]]
    return moves.value_counts().groupby("from").max().sum() >= 0.8 * len(codes)


def _explains(codes: Array, channels: Sequence[Field], rows: Any) -> bool:
    """Tell whether most channels move far less among the rows of one value than from row to row."""
    order = np.argsort(codes, kind="stable")
    verdicts = []
    for field in channels[:8]:
        if field.values.dtype.kind == "f":
            values = field.values[rows]
            moves = (
                np.nan_to_num(np.diff(each), posinf=0, neginf=0) for each in (values[order], values)
            )
            within, between = (np.abs(each).mean() for each in moves)
            verdicts.append(within < between / 4)
    return 2 * sum(verdicts) > len(verdicts)


def _is_calendar(times: Array | None, rows: Any, n_kinds: int) -> bool:
    """Tell whether so many rows of dates last a day or more."""
    if times is None or times.dtype.kind != "M":
        return False
    return bool(n_kinds * np.median(steps_of(times[rows])) >= _DAY)


def _problem(key: Field, channels: Sequence[Field], time: Field | None, name: str) -> str:
    values = [field.label for field in channels]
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
        f"{name} is a long table: {key.label!r} tells which of several signals a row is of. "
        f"To make them channels, in pandas, pass {pivot}. If their stamps differ, resample that to "
        f"one rate. To make them recordings, pass {parts}. If {key.label!r} is no such key, drop "
        "it; or, if it is a signal, name it in channels."
    )

"""Which columns of a table are signals. One that the user names as a channel always is."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from siegel_manifolds.inputs import Array
from siegel_manifolds.inputs.tables import numbers_in
from siegel_manifolds.recordings.clock import JUDGED_ROWS, steps_of
from siegel_manifolds.recordings.sheet import Field

EMPTY = "empty"
COUNTER = "row counter"
_FEWEST_RISES = 7
"""Fewer steps in one direction may be those of a set point, or chance."""
_FEWEST_STAIRS = 16
"""The same for a column that mostly rests, as a month does, or a coarse sensor that warms up."""
_UNIX_TIMES = 10**8
"""Larger numbers are more often times than row numbers."""
_SAVED_INDEX = re.compile(r"(Unnamed: 0(\.\d+)*)?")
"""What pandas and polars call an index that a CSV file holds without a title."""


def is_saved_index(field: Field) -> bool:
    """Tell whether a column holds the row numbers that ``to_csv`` wrote."""
    is_untitled = isinstance(field.label, str) and _SAVED_INDEX.fullmatch(field.label)
    return bool(is_untitled) and are_whole(field.values)


def keys_of(fields: Sequence[Field]) -> list[tuple[Any, int]]:
    """Return each column's label, and how many before it have that label too."""
    seen = Counter[Any]()
    keys = []
    for field in fields:
        keys.append((field.label, seen[field.label]))
        seen[field.label] += 1
    return keys


def find_non_signals(
    tables: Sequence[Sequence[Field]], named: Collection[Any], are_timed: bool
) -> dict[tuple[Any, int], str]:
    """Return the columns that are empty or count rows, by key. Raise for a running total.

    A column is judged over all the tables that have it.
    """
    by_key = defaultdict(list)
    for fields in tables:
        for key, field in zip(keys_of(fields), fields, strict=True):
            if field.label not in named:
                by_key[key].append(field)
    causes = {key: cause for key, fields in by_key.items() if (cause := _cause(fields, are_timed))}
    if len(causes) == len({key for fields in tables for key in keys_of(fields)}):
        return {}  # With nothing beside it, a ramp is the signal, and a void a missing one.
    for key, fields in by_key.items():
        if key not in causes and _only_rises(fields):
            others = [label for label, _ in by_key if label != key[0] and (label, 0) not in causes]
            raise ValueError(_total_problem(fields[0], others))
    return causes


def _cause(fields: Sequence[Field], are_timed: bool) -> str | None:
    if any(len(field.values) for field in fields) and all(map(_is_empty, fields)):
        return EMPTY
    if all(map(is_saved_index, fields)):
        return COUNTER
    if not all(are_whole(field.values[:JUDGED_ROWS]) for field in fields):
        return None
    if not are_timed and any((field.values[:1] > _UNIX_TIMES).any() for field in fields):
        return None
    steps = np.concatenate([steps_of(_present(field.values)) for field in fields])
    is_exact = len(steps) >= _FEWEST_RISES and steps[0] != 0 and (steps == steps[0]).all()
    return COUNTER if is_exact and steps[0] == round(steps[0]) else None


def _is_empty(field: Field) -> bool:
    return all(_are_blank(cells).all() for cells in (field.values[:8], field.values))


def _are_blank(cells: Array) -> Array:
    if cells.dtype.kind not in "OU":
        return pd.isna(cells)
    return pd.isna(cells) | (pd.Series(cells).astype(str).str.strip() == "").to_numpy()


def _present(values: Array) -> Array:
    return values[np.isfinite(values)] if values.dtype.kind == "f" else values


def are_whole(values: Array) -> bool:
    """Tell whether all that are not missing are whole numbers."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "iu"
    present = _present(values)
    return bool((present == present.round()).all())


def _only_rises(fields: Sequence[Field]) -> bool:
    """Tell whether a column rises many times, and falls only where it is set back to its start."""
    for n_rows in JUDGED_ROWS, None:  # The first rows clear nearly every signal.
        n_rises = n_falls = n_steps = 0
        for field in fields:
            if field.values.dtype.kind not in "fiu":
                return False
            values = _present(field.values[:n_rows]).astype(float)
            heights = values - values.min(initial=np.inf)
            falls = heights[1:] < heights[:-1]
            if (heights[1:][falls] > heights[:-1][falls] / 4).any():
                return False
            n_rises += int((heights[1:] > heights[:-1]).sum())
            n_falls += int(falls.sum())
            n_steps += len(falls)
    fewest = _FEWEST_RISES if n_rises > n_steps / 2 else _FEWEST_STAIRS
    return n_rises >= fewest * (n_falls + 1)


def _total_problem(field: Field, others: list[Any]) -> str:
    leave_out = f" To leave it out, pass channels={others}." if others else ""
    return (
        f"{field.code} only rises, so a model would learn from it when a window was recorded. "
        f"If it is a running total, replace it by {field.code}.diff(). If it holds the times, "
        f"pass time={field.label!r}.{leave_out} To keep it as it is, name it in channels."
    )


def require_numbers(fields: Sequence[Field], name: str) -> None:
    """Raise for a channel that does not hold numbers, with a remedy for all of its kind."""
    others = [f for f in fields if f.is_categorical or numbers_in(f.values) is None]
    if not others:
        return
    field = others[0]
    as_text = [other for other in others if _share_of_numbers(other) > 0.5]
    if as_text:
        raise TypeError(_text_problem(as_text, name))
    places = {other.place for other in others}
    signals = [each.label for each in fields if each.place not in places]
    leave_out = f" To leave it out, pass channels={signals}." if signals else ""
    raise TypeError(
        f"Column {field.label!r} of {name} is not a channel of numbers: it begins with "
        f"{field.values[0]!r}.{leave_out} If it holds the times, convert it by pd.to_datetime. If "
        "it holds numbers with a decimal comma, read the file with decimal=','."
    )


def _share_of_numbers(field: Field) -> float:
    """Return how many of the cells that are not blank read as numbers."""
    if field.is_categorical or field.values.dtype.kind not in "OU":
        return 0.0
    cells = field.values[~_are_blank(field.values)][:JUDGED_ROWS]
    return float(np.mean(pd.notna(pd.to_numeric(cells, errors="coerce")))) if len(cells) else 1.0


def _text_problem(fields: Sequence[Field], name: str) -> str:
    field = fields[0]
    rows = np.flatnonzero(
        pd.notna(field.values) & pd.isna(pd.to_numeric(field.values, errors="coerce"))
    )
    example = f": row {rows[0]} holds {field.values[rows[0]]!r}" if len(rows) else ""
    labels = [each.label for each in fields]
    convert = f"{{key: pd.to_numeric({name}[key], errors='coerce') for key in {labels}}}"
    return (
        f"Column {field.label!r} of {name} holds numbers as text{example}. To convert all such "
        f"columns, and make other text missing, in pandas, pass {name}.assign(**{convert})."
    )

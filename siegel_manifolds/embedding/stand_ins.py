"""Refuse numbers that stand in for a distance which is missing: a huge one, or 0."""

import re

import numpy as np

from siegel_manifolds.embedding.distance_tables import largest
from siegel_manifolds.inputs import Array, Input, first_index, spans

NEGLIGIBLE = 1e-7
"""A distance this far below the typical one is what rounding left of 0."""

_WIDEST = 1e12
"""Beside a distance this many times as long, float64 keeps few digits of the typical one."""
_APART = 5
"""Two steps span twice the longer one at most, or four times if distances are squared."""
_FAR = 100
"""A customary marker that is this many times all other entries is no coincidence."""
_LIMITS = {float(np.iinfo(kind).max) for kind in ("i2", "u2", "i4", "u4", "i8", "u8")}
_LIMITS |= {float(np.finfo(kind).max) for kind in ("f2", "f4", "f8")}
_ROUND = re.compile(r"9{4,}\.0|10{5,}\.0")


def largest_distance(table: Input, unit: float, fitted: float | None = None) -> float:
    """Return the largest entry, unless it stands for "no path". ``fitted`` is that of the fit.

    It does if it lies far above all others, and is a customary marker, would make them
    negligible, or breaks the triangle inequality. Any other is embedded as it is.
    """
    top = largest(table)
    rest = largest(table, top)
    if fitted is not None:
        rest = max(rest, fitted)
    # Only a table needs a number for "no path": a graph's round lengths are meant.
    is_round = _ROUND.fullmatch(f"{top:.1f}") is not None
    customary = top in _LIMITS or (bool(table.plain) and is_round)
    apart = 0 < rest < top / (2 if customary else _APART)
    impossible = apart and (NEGLIGIBLE * top > max(rest, 1) or _has_shortcut(table, top, fitted))
    marked = impossible or (customary and top > _FAR * rest)
    if not marked and top <= _WIDEST * unit:
        return top
    i = next(k for k, row in enumerate(table.array) if (row == np.float64(top)).any())
    j = np.argmax(table.array[i] == np.float64(top))
    text = (
        f"{table.name}[{table.offset + i}, {j}] is {top:.6g}, too far above the other distances, "
        f"of about {rest if marked else unit:.3g}. Use inf for a pair that has no distance"
    )
    if marked and table.plain:
        text += f": pass np.where({table.code} >= {top!r}, np.inf, {table.code})"
    if marked and not impossible and fitted is None:
        text += ". If it is a true distance, divide all by it"
    raise ValueError(f"{text}.")


def _has_shortcut(table: Input, top: float, fitted: float | None) -> bool:
    """Tell whether two shorter steps join a pair that is ``top`` apart."""
    for span in spans(*table.array.shape):
        rows = table.array[span].astype(float)
        near = rows < top
        far = rows == top
        if fitted is None:
            others = table.array[near.argmax(axis=1)].astype(float)
            found = (far & (others < top)) | (near & (others == top))
        else:  # The second step is between fitted nodes.
            found = near.any(axis=1) & far.any(axis=1)
        if found.any():
            return True
    return False


def first_difference(rows: Array, twins: Array, unit: float) -> tuple[int, ...] | None:
    """Find where the distances of nodes differ from those of their twins, at distance 0.

    In a rounded table they differ by its last digit, which no entry above 0 undercuts.
    """
    both = np.hstack([rows, twins])
    noise = NEGLIGIBLE * unit
    digit = both.min(axis=1, keepdims=True, where=both > noise, initial=np.inf)
    allowed = 2 * noise + np.minimum(1.5 * digit, 0.05 * unit) + 0.01 * rows
    with np.errstate(invalid="ignore"):  # An unknown distance differs from none.
        differs = np.isfinite(twins) & (np.abs(rows - twins) > allowed)
    return first_index(differs) if differs.any() else None


def false_zero(table: Input, i: int, j: int, reason: str, square: bool) -> ValueError:
    """Return the error for a 0 that other entries contradict."""
    name = table.name
    code = table.code
    text = (
        f"The zeros of {name} are not those of distances: {name}[{table.offset + i}, {j}] is "
        f"{table.array[i, j]}, which gives two nodes one point, but {reason}. "
    )
    zeros = f"{code} == 0"
    if square:
        text += f"If {name} is an adjacency matrix, pass scipy.sparse.csr_array({code}). "
        zeros = f"({zeros}) & ~np.eye({len(table.array)}, dtype=bool)"
    text += "If 0 stands for an unknown distance, use inf: "
    return ValueError(f"{text}pass np.where({zeros}, np.inf, {code}).")

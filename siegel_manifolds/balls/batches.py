"""Work on the sets of a batch that each have their own fate."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from siegel_manifolds.inputs import Array

_Result = TypeVar("_Result")


def attempts(
    function: Callable[[Array], _Result], rows: Array
) -> Iterator[tuple[Array, _Result | ValueError]]:
    """Yield ``function`` of the rows, in order and in as few pieces as their errors allow.

    A row for which it raises comes alone, with the error in the place of the result.
    """
    if not len(rows):
        return
    try:
        result = function(rows)
    except ValueError as error:
        if len(rows) == 1:
            yield rows, error
            return
    else:
        yield rows, result
        return
    for half in np.array_split(rows, 2):
        yield from attempts(function, half)


def assigned(stack: Array, rows: Array, points: Array) -> Array:
    """Write points into a stack, or into a complex copy: a metric may turn real points so."""
    stack = stack.astype(np.result_type(stack, points), copy=False)
    stack[rows] = points
    return stack


def marked_first(marks: Array) -> Array:
    """Return the places of each row's marks. Rows with fewer than others repeat their first."""
    counts = marks.sum(axis=1, keepdims=True)
    places = np.argsort(~marks, axis=1, kind="stable")[:, : max(counts.max(), 1)]
    return np.where(np.arange(places.shape[1]) < counts, places, places[:, :1])


def picked(sets: Array, places: Array) -> Array:
    """Return the entries of each row at its own places."""
    return sets[np.arange(len(sets))[:, None], places]


def widened(indices: Array, width: int) -> Array:
    """Return rows of this width, in which the last index is repeated."""
    return indices.take(np.arange(width), axis=1, mode="clip")

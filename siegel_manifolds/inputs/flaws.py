"""Name the first bad sample of an argument, and its cause."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

Index = tuple[int, ...]


class Flaw(NamedTuple):
    """The samples that fail one property, and how to tell the user about one of them."""

    failed: np.ndarray
    explain: Callable[[Index], str]


def label(name: str, index: Index, offset: int = 0) -> str:
    """Write the expression that selects a sample, such as ``X[3]``."""
    if not index:
        return name
    return f"{name}[{', '.join(map(str, (index[0] + offset, *index[1:])))}]"


def first_index(failed: np.ndarray) -> Index:
    """Return the position of the first true entry."""
    return tuple(map(int, np.unravel_index(np.argmax(failed), np.shape(failed))))


def raise_first(flaws: Sequence[Flaw], name: str, offset: int = 0) -> None:
    """Raise for the first sample with a flaw, naming its first flaw."""
    found = [(first_index(f.failed), k) for k, f in enumerate(flaws) if f.failed.any()]
    if found:
        index, k = min(found)
        raise ValueError(f"{label(name, index, offset)} {flaws[k].explain(index)}")


@contextlib.contextmanager
def explained_by(check: Callable[[], None]) -> Iterator[None]:
    """Replace a ValueError about some part of the input with the one that ``check`` raises."""
    try:
        yield
    except ValueError:
        try:
            check()
        except ValueError as named:
            raise named from None
        raise


def finite_flaw(array: np.ndarray, point_ndim: int = 2) -> Flaw:
    """Find the samples that hold NaN or an infinity."""
    finite = np.isfinite(array)

    def explain(index: Index) -> str:
        entry = first_index(~finite[index])
        kind = "NaN" if np.isnan(array[index][entry]) else "inf"
        return (
            f"is not finite: it holds {kind} at {list(entry)}. "
            "Drop this sample or fill in its values."
        )

    return Flaw(~finite.all(axis=tuple(range(-point_ndim, 0))), explain)

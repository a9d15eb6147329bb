"""Rows on an even axis of time, on which a gap is a run of absent rows."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from siegel_manifolds.inputs import Array

_BLOCK = 1024
"""So many rows are transposed at a time, which keeps them in the cache."""
_RUN = 16
"""Rows are known again if so many in a row are."""


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """A *column* is a real channel, or the real or the imaginary part of a complex one."""

    values: Array
    """Shape (n_columns, n_rows). NaN marks what is missing or absent."""
    clock: Array
    """Seconds since 1970 on the wall clock, or NaN."""
    absent: Array

    @classmethod
    def of(cls, values: Array, clock: Array | None, is_complex: bool) -> Self:
        """Copy rows of shape (n_rows, n_channels)."""
        if is_complex:
            values = np.ascontiguousarray(values, complex).view(float)
        columns = np.empty(values.shape[::-1])
        for start in range(0, len(values), _BLOCK):
            columns[:, start : start + _BLOCK] = values[start : start + _BLOCK].T
        if not (finite := np.isfinite(columns)).all():
            columns[~finite] = np.nan
        clock = np.full(len(values), np.nan) if clock is None else clock
        return cls(columns, clock, np.zeros(len(values), bool))

    @classmethod
    def gap(cls, n_columns: int, n_rows: int) -> Self:
        """Return absent rows."""
        values = np.full((n_columns, n_rows), np.nan)
        return cls(values, np.full(n_rows, np.nan), np.ones(n_rows, bool))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> Self:
        """Return the rows of all parts, in order."""
        return cls(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.absent for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.absent)

    def __getitem__(self, rows: slice | Array) -> "Rows":
        return Rows(self.values[:, rows], self.clock[rows], self.absent[rows])

    @property
    def n_present(self) -> int:
        """The number of rows that are not absent."""
        return len(self) - int(np.count_nonzero(self.absent))

    def spaced(self, gaps: Array, lengths: Array) -> "Rows":
        """Put so many absent rows before each of the rows ``gaps``."""
        if not len(gaps):
            return self
        places = np.repeat(gaps, lengths)
        return Rows(
            np.insert(self.values, places, np.nan, axis=1),
            np.insert(self.clock, places, np.nan),
            np.insert(self.absent, places, True),
        )

    def only(self, wanted: Array, longest_gap: int) -> "Rows":
        """Make the other rows absent, and shorten the gaps."""
        absent = self.absent | ~wanted
        places = np.arange(len(self))
        latest = np.maximum.accumulate(np.where(absent, -longest_gap - 1, places))
        kept = np.flatnonzero(places - latest <= longest_gap)
        values = self.values.take(kept, axis=1)
        values[:, absent[kept]] = np.nan
        return Rows(values, self.clock[kept], absent[kept])

    def latest(self, most: int, longest_gap: int) -> "Rows":
        """Forget the oldest rows, but not the last that still show a sensor that has died."""
        if self.n_present <= most:
            return self
        complete = np.all(~np.isnan(self.values), axis=0)
        wanted = last_marked(~self.absent, most) | last_marked(complete, most // 4)
        return self.only(wanted, longest_gap)

    def repeats(self, earlier: "Rows") -> Array:
        """Tell which rows are copies of earlier ones, by their stamps and values."""
        own, theirs = self._fingerprints(), earlier._fingerprints()
        stamped = ~np.isnan(self.clock)
        found = stamped & np.isin(own, theirs)
        if min(len(own), len(theirs)) >= _RUN:
            # Without a stamp a row may recur by chance, but not a run of rows that all differ.
            mixer = _mixer(_RUN)
            is_known = np.isin(
                np.convolve(own, mixer, "valid"), np.convolve(theirs, mixer, "valid")
            )
            moves = np.convolve(own[1:] != own[:-1], np.ones(_RUN - 1), "valid") > _RUN / 2
            found |= np.convolve(is_known & moves, np.ones(_RUN)) > 0
        return found

    def _fingerprints(self) -> Array:
        bits = np.nan_to_num(np.vstack([self.values, self.clock])).view(np.uint64)
        return _mixer(len(bits)) @ (bits ^ bits >> np.uint64(32))


def last_marked(marked: Array, count: int) -> Array:
    """Keep only the last so many marks."""
    return marked & (np.cumsum(marked[::-1])[::-1] <= count)


def _mixer(length: int) -> Array:
    return np.random.default_rng(0).integers(2**64, size=length, dtype=np.uint64) | np.uint64(1)

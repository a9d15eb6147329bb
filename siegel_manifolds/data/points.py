"""A data set as the solvers see it: they ask for its farthest points, and for little else."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from siegel_manifolds.data.measuring import BORDERLINE, distances_from, repeatable_distances
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Input

ROUNDED_UP = 1 + 1e-14
"""Times this, a radius is above its distance however the last digits fall."""
_SHORTLIST_ENTRIES = 2**19
"""A shortlist takes at most 8 MB, so that a memory-mapped array is never copied whole."""
_DENSE_SUM = 2**20
"""Up to this many multiplications cost less than building a sparse matrix to skip them."""
_WILD = 4.0
"""A sample moves a barycentre no more than one of this many times the median size would."""


class Farthest(NamedTuple):
    """The answer of one pass: the farthest few points, the very farthest first."""

    indices: np.ndarray
    distances: np.ndarray
    points: np.ndarray
    radius: float
    """The largest distance, rounded up so that no way to compute it gives more."""


class Points(Protocol):
    """What a solver needs of a data set."""

    description: Description
    shortlist_size: int
    """How many of the farthest points are cheap to keep at hand."""

    def __len__(self) -> int: ...

    def first(self) -> np.ndarray:
        """Return the first point."""

    def farthest(self, center: np.ndarray, count: int) -> Farthest:
        """Make one pass over the data."""


class ArrayPoints:
    """An array, which may be memory-mapped, or some of its rows. It is never copied whole."""

    def __init__(
        self, description: Description, array: np.ndarray, rows: np.ndarray | None = None
    ) -> None:
        self.description = description
        self._array = array
        self._rows = rows
        self._measured: tuple[np.ndarray, np.ndarray] | None = None
        self.shortlist_size = max(32, min(len(self) // 2, _SHORTLIST_ENTRIES // array[0].size))

    def __len__(self) -> int:
        return len(self._array if self._rows is None else self._rows)

    def _rows_at(self, indices: np.ndarray) -> np.ndarray:
        return indices if self._rows is None else self._rows[indices]

    def subset(self, indices: np.ndarray) -> "ArrayPoints":
        """Return the data set of these points."""
        subset = ArrayPoints(self.description, self._array, self._rows_at(indices))
        if self._measured:
            subset.remember(self._measured[0], self._measured[1][indices])
        return subset

    def remember(self, center: np.ndarray, distances: np.ndarray) -> None:
        """Answer the next questions about this centre without a pass."""
        self._measured = center.copy(), distances

    def take(self, indices: np.ndarray) -> np.ndarray:
        """Return clean copies of these points."""
        return self.description.point_format.clean(self._array[self._rows_at(indices)])

    def first(self) -> np.ndarray:
        """Return the first point."""
        return self.take(np.zeros(1, int))[0]

    def chunk(self, span: slice | np.ndarray) -> np.ndarray:
        """Return some points in double precision; unchecked ones if the metric checks them."""
        samples = self._array[span if self._rows is None else self._rows[span]]
        as_they_are = self.description.checks_input and samples.dtype == self._dtype
        return samples if as_they_are else self.description.point_format.clean(samples)

    @cached_property
    def _dtype(self) -> np.dtype:
        return self.description.point_format.clean(self._array[:0]).dtype

    def barycenter(self, shares: np.ndarray) -> np.ndarray:
        """Return the `barycenters` of all the points, as one group."""
        return self.barycenters(shares, np.zeros(len(self), int))[0]

    def barycenters(self, shares: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Return each group's weighted mean of the entries as a start, or else its first point.

        ``owners`` numbers each point's group, in ascending order. Under positive curvature the
        start decides which minimum is found.
        """
        point_format = self.description.point_format
        firsts = self.take(_first_places(owners))
        if not self.description.nonpositive_curvature:
            return firsts
        sums = np.zeros((len(firsts), point_format.size), firsts.dtype)
        totals = np.zeros(len(firsts))
        with np.errstate(all="ignore"):
            for span in point_format.spans(len(self)):
                entries = self.chunk(span).reshape(-1, point_format.size)
                sizes = np.sqrt(np.vecdot(entries, entries).real)
                limits = _WILD * _median_of_own_group(sizes, owners[span])
                tamed = shares[span] * np.where(sizes > limits, limits / sizes, 1)
                sums += sum_by_owner(entries, tamed, owners[span], len(firsts))
                totals += np.bincount(owners[span], tamed, len(firsts))
            means = point_format.clean((sums / totals[:, None]).reshape(firsts.shape))
        try:  # A check is quicker than a list of its reasons.
            point_format.check_chunk(Input(means, "the mean"))
        except ValueError:
            for flaw in point_format.flaws(Input(means, "the mean")):
                means[flaw.failed] = firsts[flaw.failed]
        return means

    def distances(self, center: np.ndarray) -> np.ndarray:
        """Return the distances from ``center`` to all the points. Do not change them."""
        if self._measured and np.array_equal(center, self._measured[0]):
            return self._measured[1]
        self._measured = None
        distances = distances_from(self.description, center, self._array, self._rows)
        self.remember(center, distances)
        return distances

    def farthest(self, center: np.ndarray, count: int) -> Farthest:
        """Make one pass over the data."""
        distances = self.distances(center)
        radius = distances.max()
        borderline = self._rows_at(np.flatnonzero(distances >= (1 - BORDERLINE) * radius))
        repeatable = repeatable_distances(self.description, center, self._array, borderline)
        indices = largest(distances, count)
        radius = float(max(radius, repeatable.max()) * ROUNDED_UP)
        return Farthest(indices, distances[indices], self.take(indices), radius)


def _first_places(owners: np.ndarray) -> np.ndarray:
    """Return where each run of equal numbers begins."""
    return np.flatnonzero(np.concatenate([[True], owners[1:] != owners[:-1]]))


def _median_of_own_group(values: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Return, for each value, the median of those with its owner. The owners ascend."""
    if owners[0] == owners[-1]:
        return np.full(len(values), np.median(values))
    ordered = values[np.lexsort((values, owners))]
    starts = _first_places(owners)
    counts = np.diff(starts, append=len(owners))
    medians = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return np.repeat(medians, counts)


def sum_by_owner(
    rows: np.ndarray, weights: np.ndarray, owners: np.ndarray, n_owners: int
) -> np.ndarray:
    """Return the weighted sum of each owner's rows. The owners ascend."""
    if n_owners * rows.size <= _DENSE_SUM:
        return np.where(owners == np.arange(n_owners)[:, None], weights, 0) @ rows
    bounds = np.searchsorted(owners, np.arange(n_owners + 1))
    return csr_array((weights, np.arange(len(rows)), bounds), (n_owners, len(rows))) @ rows


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the largest values, in descending order, ties by position."""
    cut = max(len(values) - count, 0)
    chosen = np.flatnonzero(values >= np.partition(values, cut)[cut])
    return chosen[np.argsort(-values[chosen], kind="stable")[:count]]

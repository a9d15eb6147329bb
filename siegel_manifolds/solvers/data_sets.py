"""A data set as the solvers see it: they ask for its farthest points, and for little else."""

from typing import NamedTuple, Protocol

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.solvers.measuring import (
    BORDERLINE,
    careful_distances,
    distances_from,
)

_SHORTLIST_ENTRIES = 2**19


class Farthest(NamedTuple):
    """The answer of one pass: the farthest few points, the very farthest first."""

    indices: np.ndarray
    distances: np.ndarray
    points: np.ndarray
    radius: float
    """The largest distance, rounded up so that no way to compute it gives more."""


class Points(Protocol):
    """What a solver needs of a data set."""

    metric: Description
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
        self, metric: Description, array: np.ndarray, rows: np.ndarray | None = None
    ) -> None:
        self.metric, self._array, self._rows = metric, array, rows
        self.shortlist_size = max(32, min(len(self) // 2, _SHORTLIST_ENTRIES // array[0].size))

    def __len__(self) -> int:
        return len(self._array if self._rows is None else self._rows)

    def _rows_at(self, indices: np.ndarray) -> np.ndarray:
        return indices if self._rows is None else self._rows[indices]

    def subset(self, indices: np.ndarray) -> "ArrayPoints":
        """Return the data set of these points."""
        return ArrayPoints(self.metric, self._array, self._rows_at(indices))

    def take(self, indices: np.ndarray) -> np.ndarray:
        """Return clean copies of these points."""
        return self.metric.points.clean(self._array[self._rows_at(indices)])

    def first(self) -> np.ndarray:
        """Return the first point."""
        return self.take(np.zeros(1, int))[0]

    def distances(self, center: np.ndarray) -> np.ndarray:
        """Return the distances from ``center`` to all the points."""
        return distances_from(self.metric, center, self._array, self._rows)

    def farthest(self, center: np.ndarray, count: int) -> Farthest:
        """Make one pass over the data."""
        distances = self.distances(center)
        radius = distances.max()
        borderline = self._rows_at(np.flatnonzero(distances >= (1 - BORDERLINE) * radius))
        careful = careful_distances(self.metric, center, self._array, borderline)
        indices = largest(distances, count)
        radius = float(max(radius, careful.max()) * (1 + 1e-14))
        return Farthest(indices, distances[indices], self.take(indices), radius)


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the largest values, in descending order, ties by position."""
    cut = max(len(values) - count, 0)
    chosen = np.flatnonzero(values >= np.partition(values, cut)[cut])
    return chosen[np.argsort(-values[chosen], kind="stable")[:count]]

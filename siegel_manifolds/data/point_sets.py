"""Data sets that are solved together. A pass measures each from a centre of its own."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from siegel_manifolds.data.measuring import BORDERLINE
from siegel_manifolds.data.points import ROUNDED_UP, Points
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array


class Shortlists(NamedTuple):
    """The answer of one pass: a row with the farthest few points of each set, in order.

    A set that has fewer ends with copies of the nearest of them, at the distance minus infinity.
    """

    indices: Array
    distances: Array
    points: Array
    radius: Array
    """The largest distance, rounded up so that no way to compute it gives more."""


class PointSets(Protocol):
    """What a solver needs of its data sets. ``rows`` are the numbers of some of them."""

    description: Description
    sizes: Array
    shortlist_size: int
    """How many of the farthest points of each set are cheap to keep at hand."""

    def firsts(self) -> Array:
        """Return the first point of each set."""

    def take(self, rows: Array) -> "PointSets":
        """Return some of the sets."""

    def farthest(self, centers: Array, count: int) -> Shortlists:
        """Make one pass over the data."""


class ListedSets:
    """Sets of any size and storage, whose passes are made in turn."""

    def __init__(self, members: Sequence[Points]) -> None:
        self.members = members
        self.description = members[0].description
        self.sizes = np.array([len(member) for member in members])
        self.shortlist_size = max(member.shortlist_size for member in members)

    def firsts(self) -> Array:
        """Return the first point of each set."""
        return np.stack([member.first() for member in self.members])

    def take(self, rows: Array) -> "ListedSets":
        """Return some of the sets."""
        return ListedSets([self.members[row] for row in rows])

    def farthest(self, centers: Array, count: int) -> Shortlists:
        """Make one pass over the data."""
        found = [each.farthest(c, count) for each, c in zip(self.members, centers, strict=True)]
        ranks = np.arange(max(len(far.indices) for far in found))
        distances = np.full((len(found), len(ranks)), -np.inf)
        for row, far in zip(distances, found, strict=True):
            row[: len(far.distances)] = far.distances
        indices = np.array([far.indices.take(ranks, mode="clip") for far in found])
        points = np.array([far.points.take(ranks, axis=0, mode="clip") for far in found])
        return Shortlists(indices, distances, points, np.array([far.radius for far in found]))


class StackedSets:
    """Sets of one size in a clean array, which a pass measures in one call."""

    def __init__(self, description: Description, points: Array) -> None:
        self.description = description
        self.points = points
        self.shortlist_size = points.shape[1]
        self.sizes = np.full(len(points), points.shape[1])

    def firsts(self) -> Array:
        """Return the first point of each set."""
        return self.points[:, 0].copy()

    def take(self, rows: Array) -> "StackedSets":
        """Return some of the sets."""
        return StackedSets(self.description, self.points[rows])

    def farthest(self, centers: Array, count: int) -> Shortlists:
        """Make one pass over the data."""
        distances = self.description.dist_to_sets(centers, self.points)
        radius = distances.max(axis=1)
        rim = np.nonzero(distances >= (1 - BORDERLINE) * radius[:, None])
        repeatable = self.description.repeatable_dist(centers[rim[0]], self.points[rim])
        np.maximum.at(radius, rim[0], repeatable)
        indices = np.argsort(-distances, axis=1, kind="stable")[:, :count]
        chosen = np.arange(len(centers))[:, None], indices
        return Shortlists(indices, distances[chosen], self.points[chosen], ROUNDED_UP * radius)

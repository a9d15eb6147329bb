"""Groups of points that share their passes. Every array has a first axis for the groups."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from siegel_manifolds.data.measuring import runs_side_by_side
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.normal_coordinates import coordinate_places
from siegel_manifolds.geometry.spectra import Axes, decompose, is_positive
from siegel_manifolds.inputs import Array
from siegel_manifolds.means.hessian import Bending, ChordBending, ExactBending

NO_ROW = -1
"""Pads the rows of a group that is shorter than others. Its share is 0."""

_KEPT_DOUBLES = 2**23
"""A pass keeps the logarithms and axes of points of this size in all, in about 100 MB."""
_SAMPLED_POINTS = 8192
"""A Hessian of this many points gains two or three digits a step, however many there are."""
_KEPT_POINTS = 4 * _SAMPLED_POINTS
"""With more points, exact Newton steps cost more than the passes that they save."""
_LARGE_ORDER = 20
"""From this order on, a pass costs more than the exact Hessian that saves two of them."""
_SMALL_POINT = 64
"""Up to this many entries, any metric's descent is mostly overhead, which a batch shares."""

Pulls = Callable[[Array, Array], Array]
"""Takes shares and distances, and returns each logarithm's weight in the descent direction."""


def has_large_matrices(description: Description) -> bool:
    """Tell whether the metric's descents repay the exact Hessian."""
    return description.chart is not None and description.chart.n >= _LARGE_ORDER


def lengths_of(vectors: Array) -> Array:
    """Return the norms along the last axis, in a fraction of the time of NumPy's function."""
    return np.sqrt(np.vecdot(vectors, vectors))


class Pass(NamedTuple):
    """What a pass found. The second axis runs over a group's points."""

    shares: Array
    distances: Array
    pulls: Array
    directions: Array
    """The sum of the logarithms times their pulls, which is minus a gradient."""
    logarithms: Array | None
    """Normal coordinates, unless a group is too large to keep them."""
    axes: Axes | None
    """In single precision, if there are logarithms and the space `has_large_matrices`."""

    def of(self, chosen: Array) -> "Pass":
        """Return the part about the groups of this mask."""
        if chosen.all():
            return self
        shares, distances, pulls, directions = (field[chosen] for field in self[:4])
        logarithms = None if self.logarithms is None else self.logarithms[chosen]
        axes = None if self.axes is None else self.axes.of(chosen)
        return Pass(shares, distances, pulls, directions, logarithms, axes)


class PointGroups:
    """Some rows of an array for each group. A single group is read in chunks, and never copied.

    ``rows`` and ``shares`` have the shape (n_groups, n_points). A group's shares add up to 1.
    """

    def __init__(
        self, description: Description, samples: Array, rows: Array, shares: Array
    ) -> None:
        self.description = description
        self.shares = shares
        self.coordinates = description.moving_coordinates(len(rows))
        self.present = rows != NO_ROW
        self._places = np.cumsum(self.present).reshape(rows.shape) - 1
        used = rows[self.present]
        if np.array_equal(used, np.arange(len(samples))):  # Its chunks are then views.
            self.points = ArrayPoints(description, samples)
        elif len(rows) == 1:
            self.points = ArrayPoints(description, samples, used)
        else:
            self.points = ArrayPoints(description, samples[used])
        doubles = self.points.chunk(slice(0)).itemsize // 8
        self._capacity = max(_KEPT_DOUBLES // (doubles * description.point_format.size), 2)
        self.fit_in_memory = len(rows) > 1 or len(used) <= min(self._capacity, _KEPT_POINTS)
        """Whether every pass keeps its logarithms and their axes."""

    def take(self, groups: Array, members: Array) -> Array:
        """Return one clean point of each of these groups."""
        return self.points.take(self._places[groups, members])

    def measure(self, groups: Array, bases: Array, pulls_of: Pulls, keep: bool = False) -> Pass:
        """Take the logarithms of these groups' points, each at the base of its group.

        With ``keep``, the logarithms stay even if they do not `fit_in_memory`.
        """
        shares = self.shares[groups]
        if self.fit_in_memory or keep:
            places = self._places[groups]
            logarithms, axes = self._logarithms(
                bases, self.present[groups], places, self.fit_in_memory
            )
            distances = lengths_of(logarithms)
            pulls = pulls_of(shares, distances)
            directions = (pulls[:, None] @ logarithms)[:, 0]
            return Pass(shares, distances, pulls, directions, logarithms, axes)

        distances = np.zeros(shares.shape)
        members = np.flatnonzero(self.present)
        total: Array | float = 0.0
        for span in self.description.point_format.spans(len(members)):
            chunk = members[span]
            vectors = self._encode(bases, self.points.chunk(span), np.zeros(len(chunk), int))
            distances[:, chunk] = lengths_of(vectors)
            total += pulls_of(shares[:, chunk], distances[:, chunk]) @ vectors
        return Pass(shares, distances, pulls_of(shares, distances), np.asarray(total), None, None)

    def sample(self, base: Array, whole: Pass) -> tuple[Pass, Array]:
        """Return a pass over some points that stand for a large group, and their numbers in it.

        They are drawn evenly along the sum of the pulls, so none that pulls hard is left out.
        """
        size = min(self._capacity // 2, _SAMPLED_POINTS)
        ends = np.cumsum(whole.pulls)
        members = np.unique(np.searchsorted(ends, ends[-1] * (np.arange(size) + 0.5) / size))
        chances = np.minimum(size * whole.pulls[:, members] / ends[-1], 1)
        if whole.logarithms is None or has_large_matrices(self.description):
            places = self._places[:, members]
            logarithms, axes = self._logarithms(base, self.present[:, members], places, True)
        else:
            logarithms, axes = whole.logarithms[:, members], None
        shares, pulls = (field[:, members] / chances for field in (whole.shares, whole.pulls))
        distances = whole.distances[:, members]
        return Pass(shares, distances, pulls, whole.directions, logarithms, axes), members[None]

    def bending(self, bases: Array, found: Pass, weights: Array) -> Bending | None:
        """Return what the curvature adds to the Hessians, if that is known."""
        chart = self.description.chart
        if chart is None or found.logarithms is None:
            return None
        if found.axes:
            return ExactBending(chart, found.axes, weights)
        return ChordBending(chart, bases, found.logarithms, weights)

    def _encode(self, bases: Array, points: Array, owners: Array) -> Array:
        vectors = self.coordinates.encode(bases, points, owners)
        if self.description.chart is None:  # Some metrics put a point 1e-8 from itself.
            vectors[(points == bases[owners]).reshape(len(points), -1).all(axis=1)] = 0
        return vectors

    def _logarithms(
        self, bases: Array, present: Array, places: Array, with_axes: bool
    ) -> tuple[Array, Axes | None]:
        """Return the logarithms of the points at these places, with zeros where none is."""
        chart = self.description.chart
        if chart and with_axes and has_large_matrices(self.description):
            return self._decomposed(chart, bases, present, places[present])
        slots = np.flatnonzero(present)
        owners = slots // present.shape[1]
        places = places[present]
        is_all = len(places) == len(self.points)
        logarithms = np.empty((0, 0))
        for span in self.description.point_format.spans(len(slots)):
            points = self.points.chunk(span if is_all else places[span])
            vectors = self._encode(bases, points, owners[span])
            if len(vectors) == present.size:
                return vectors.reshape(*present.shape, -1), None
            if span.start == 0:
                logarithms = np.zeros((present.size, vectors.shape[1]))
            logarithms[span if len(slots) == present.size else slots[span]] = vectors
        return logarithms.reshape(*present.shape, -1), None

    def _decomposed(
        self, chart: Chart, bases: Array, present: Array, places: Array
    ) -> tuple[Array, Axes]:
        owners, members = np.nonzero(present)
        is_complex = np.iscomplexobj(bases)
        logarithms = np.zeros((*present.shape, len(coordinate_places(chart, is_complex)[0])))
        matrices = 1 if is_positive(chart) else 2, chart.n, chart.n
        axes = Axes(
            np.zeros((*present.shape, *matrices), np.complex64 if is_complex else np.float32),
            np.zeros((*present.shape, chart.n), np.float32),
        )

        def store(numbers: Array, vectors: Array, their_axes: Axes) -> None:
            slots = owners[numbers], members[numbers]
            logarithms[slots] = vectors
            axes.rows[slots] = their_axes.rows
            axes.lengths[slots] = their_axes.lengths

        points = self.points.chunk(slice(None) if len(places) == len(self.points) else places)
        decompose(chart, bases, points, owners, store)
        return logarithms, axes


def groups_per_batch(description: Description, n_groups: int, n_points: int) -> int:
    """Return how many of these groups share a batch: a chunk's worth, if the metric gains by it."""
    if not description.checks_input and description.point_format.size > _SMALL_POINT:
        return 1
    n_chunks = len(description.point_format.spans(n_groups * n_points))
    return math.ceil(n_groups / n_chunks)


def in_batches(description: Description, sizes: Sequence[int]) -> list[Array]:
    """Return the numbers of the groups in each batch. Padding at most doubles a batch."""
    order = np.argsort(np.negative(sizes), kind="stable")
    totals = np.cumsum(np.asarray(sizes)[order])
    half = len(order)
    if has_large_matrices(description) and runs_side_by_side(description, totals[-1]):
        # Two descents side by side keep two threads busier than one that shares out each stage.
        half = math.ceil(half / 2)
    batches = []
    start = 0
    while start < len(order):
        longest = sizes[order[start]]
        most = min(groups_per_batch(description, len(order) - start, longest), half)
        held = totals[start : start + most] - totals[start] + longest
        count = np.count_nonzero(longest * np.arange(1, len(held) + 1) <= 2 * held)
        batches.append(order[start : start + count])
        start += int(count)
    return batches


def padded(arrays: Sequence[Array], filler: float) -> Array:
    """Stack arrays of any lengths."""
    lengths = np.array([len(array) for array in arrays])
    entries = np.concatenate(arrays)
    table = np.full((len(arrays), lengths.max()), filler, entries.dtype)
    table[np.arange(table.shape[1]) < lengths[:, None]] = entries
    return table

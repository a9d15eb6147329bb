"""Fréchet means and geometric medians of a Riemannian metric, for many groups of points."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.data.measuring import runs_side_by_side
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array
from siegel_manifolds.means.batches import NO_ROW, PointGroups, groups_per_batch, in_batches, padded
from siegel_manifolds.means.descent import Centers, descend
from siegel_manifolds.means.median import DistanceSum
from siegel_manifolds.means.starts import starts_of
from siegel_manifolds.means.variance import Variance

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_ROUGH = 0.05
"""A mean within this share of the spread is as good a start for a median as the true one."""


class GroupRows(NamedTuple):
    """A table of the rows of an array that make up each group, of shape (n_groups, n_points)."""

    samples: Array
    rows: Array
    """`NO_ROW` fills the places that a group does not need."""
    shares: Array
    """The weight of each row. Those of a group add up to 1."""
    starts: Array | None = None
    """A clean point for each group, if the descent is not to choose its own."""

    def part(self, span: slice | Array) -> "GroupRows":
        """Return some of the groups."""
        starts = None if self.starts is None else self.starts[span]
        return GroupRows(self.samples, self.rows[span], self.shares[span], starts)


class Mean(NamedTuple):
    """The last iterate of one group's descent."""

    point: Array
    variance: float
    distances: Array
    logarithms: Array | None
    """The points' `coordinates` here, if they were asked for."""
    residual: float
    """At least the length of the mean logarithm, over that of a typical logarithm."""
    widths: tuple[int, ...]
    """How many of the coordinates each factor of the space has."""
    n_steps: int


def frechet_means(
    description: Description,
    samples: Array,
    groups: Sequence[Array],
    weights: Sequence[Array],
    tol: float,
    max_iter: int,
    keep_logarithms: bool = False,
    starts: Array | None = None,
) -> list[Mean]:
    """Return the mean of each group of rows, which may be of any sizes.

    There is one array of ``weights`` for each group. If the metric `checks_input`, the first
    pass raises for any of these rows that is not a point.
    """

    def solve(numbers: Array) -> list[Mean]:
        rows = padded([groups[k] for k in numbers], NO_ROW)
        amounts = padded([weights[k] for k in numbers], 0)
        shares = amounts / amounts.sum(axis=1, keepdims=True)
        table = GroupRows(samples, rows, shares, None if starts is None else starts[numbers])
        found = means_of_table(description, table, tol, max_iter, keep_logarithms)
        variances = np.vecdot(shares, found.distances**2)
        return [
            Mean(
                found.points[place],
                float(variances[place]),
                found.distances[place, : len(groups[k])],
                None if found.logarithms is None else found.logarithms[place, : len(groups[k])],
                float(found.residuals[place]),
                found.widths,
                int(found.n_steps[place]),
            )
            for place, k in enumerate(numbers)
        ]

    sizes = [len(rows) for rows in groups]
    batches = in_batches(description, sizes)
    means = list(itertools.chain(*_each(description, sum(sizes), solve, batches)))
    return [means[place] for place in np.argsort(np.concatenate(batches))]


def means_of_table(
    description: Description,
    table: GroupRows,
    tol: float,
    max_iter: int,
    keep_logarithms: bool = False,
) -> Centers:
    """Return the means of one batch. In a product they are those of the factors."""
    unscaled = description.unscaled
    if unscaled.factors:
        found = _means_of_factors(unscaled, table, tol, max_iter, keep_logarithms)
        return _scaled(found, description.scale)

    def solve(groups: PointGroups, starts: Array) -> Centers:
        return descend(Variance(groups, tol, keep_logarithms), starts, max_iter)

    return _scaled(_solved(unscaled, table, solve), description.scale)


def medians_of_table(
    description: Description, table: GroupRows, tol: float, max_iter: int
) -> Centers:
    """Return the medians of one batch.

    They start near the means. Between two points every one is a median, so there the start is
    the answer, and is found closely.
    """
    means = means_of_table(description, table, _ROUGH, max_iter).points
    are_pairs = (table.rows != NO_ROW).sum(axis=1) == 2
    if are_pairs.any():
        pairs = table._replace(starts=means).part(are_pairs)
        means[are_pairs] = means_of_table(description, pairs, tol, max_iter).points

    def solve(groups: PointGroups, starts: Array) -> Centers:
        return descend(DistanceSum(groups, tol), starts, max_iter)

    found = _solved(description.unscaled, table._replace(starts=means), solve)
    return _scaled(found, description.scale)


def _solved(
    description: Description, table: GroupRows, solve: Callable[[PointGroups, Array], Centers]
) -> Centers:
    """Solve a batch. After an error, halve it: alone, a group can shorten a step that failed."""
    try:
        groups = PointGroups(description, table.samples, table.rows, table.shares)
        return solve(groups, starts_of(groups) if table.starts is None else table.starts)
    except ValueError:
        if len(table.rows) == 1:
            raise
    middle = len(table.rows) // 2
    first, second = (
        _solved(description, table.part(span), solve)
        for span in (slice(middle), slice(middle, None))
    )
    fields = zip(first[:-1], second[:-1], strict=True)
    joined = [None if a is None else np.concatenate([a, b]) for a, b in fields]
    return Centers._make([*joined, first.widths])


def _each(
    description: Description,
    n_points: int,
    solve: Callable[[_Item], _Result],
    items: Sequence[_Item],
) -> list[_Result]:
    if len(items) > 1 and runs_side_by_side(description, n_points):
        return list(map_in_threads(solve, items))
    return list(map(solve, items))


def _scaled(found: Centers, scale: float) -> Centers:
    """Return the same centres, for a metric whose distances are this many times as long."""
    if scale == 1:
        return found
    logarithms = None if found.logarithms is None else scale * found.logarithms
    return found._replace(distances=scale * found.distances, logarithms=logarithms)


def _means_of_factors(
    product: Description, table: GroupRows, tol: float, max_iter: int, keep_logarithms: bool
) -> Centers:
    """Solve the factors apart. The copies of one factor only make more groups."""
    factors = product.factors
    split = product.point_format.split
    present = table.rows != NO_ROW
    n_groups = len(table.rows)
    parts = split(table.samples) if n_groups == 1 else split(table.samples[table.rows[present]])
    rows = table.rows if n_groups == 1 else _renumbered(present)
    starts = None if table.starts is None else split(table.starts)

    def solve(copies: list[int]) -> list[Centers]:
        own_starts = None if starts is None else np.concatenate([starts[k] for k in copies])
        joint = GroupRows(parts[copies[0]], rows, table.shares, own_starts)
        if len(copies) > 1:
            repeats = len(copies), 1
            samples = np.concatenate([parts[k][rows[present]] for k in copies])
            joint_rows = _renumbered(np.tile(present, repeats))
            joint = GroupRows(samples, joint_rows, np.tile(table.shares, repeats), own_starts)
        found = means_of_table(factors[copies[0]].unscaled, joint, tol, max_iter, keep_logarithms)
        spans = (slice(place * n_groups, (place + 1) * n_groups) for place in range(len(copies)))
        return [
            _scaled(_some(found, span), factors[k].scale)
            for k, span in zip(copies, spans, strict=True)
        ]

    jobs = []
    for unscaled, run in itertools.groupby(range(len(factors)), lambda k: factors[k].unscaled):
        copies = list(run)
        at_once = groups_per_batch(unscaled, len(copies), present.size)
        jobs += [copies[start : start + at_once] for start in range(0, len(copies), at_once)]
    by_factor = list(itertools.chain(*_each(product, present.size, solve, jobs)))
    return _joined(product, by_factor, table.shares)


def _renumbered(present: Array) -> Array:
    return np.where(present, np.cumsum(present).reshape(present.shape) - 1, NO_ROW)


def _some(found: Centers, span: slice) -> Centers:
    fields = [None if field is None else field[span] for field in found[:-1]]
    return Centers._make([*fields, found.widths])


def _joined(product: Description, by_factor: Sequence[Centers], shares: Array) -> Centers:
    """Return the means in a product, from those in each factor."""
    squares = np.square([found.distances for found in by_factor])
    variances = np.vecdot(squares, shares)
    residuals = np.array([found.residuals for found in by_factor])
    totals = np.maximum(variances.sum(axis=0), np.finfo(float).tiny)
    logarithms = [found.logarithms for found in by_factor if found.logarithms is not None]
    return Centers(
        product.point_format.join([found.points for found in by_factor]),
        np.sqrt((residuals**2 * variances).sum(axis=0) / totals),
        np.sqrt(squares.sum(axis=0)),
        np.concatenate(logarithms, axis=2) if logarithms else None,
        np.max([found.n_steps for found in by_factor], axis=0),
        tuple(sum(found.widths) for found in by_factor),
    )

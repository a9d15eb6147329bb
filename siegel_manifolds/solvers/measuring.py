"""Measure many samples in chunks, so that a memory-mapped array is never copied whole."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from siegel_manifolds import kernels
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.kernels.pairs import require_room
from siegel_manifolds.kernels.threads import map_in_threads

USUAL_PASSES = 6
"""Of a mean or a tangent ball. It decides whether kernels pay."""

_Result = TypeVar("_Result")

TRIANGLE_SLACK = 1e-7
"""The relative rounding allowed in a triangle inequality; an arccos is no better."""

BORDERLINE = 1e-4
"""Kernels and NumPy may disagree on whether a distance this near a radius exceeds it."""


def distances_from(
    metric: Description, center: Array, samples: Array, rows: Array | None = None
) -> Array:
    """Return the distances from one point to all the samples, or to these rows."""
    out = np.empty(len(samples if rows is None else rows))
    for span in metric.points.spans(len(out)):
        out[span] = metric.dist(center, samples[span if rows is None else rows[span]])
    return out


def careful_distances(metric: Description, center: Array, samples: Array, rows: Array) -> Array:
    """Return distances that do not depend on how many are asked for."""
    with kernels.forced(False):
        return distances_from(metric, center, samples, rows)


def distance_matrix(metric: Description, a: Array, b: Array) -> Array:
    """Return the distance of every pair from two stacks."""
    require_room((len(a), len(b)))
    out = np.empty((len(a), len(b)))
    with metric.one_job(out.size):
        for span in spans(len(a), max(metric.points.size, len(b))):
            out[span] = metric.dist_matrix(a[span], b)
    return out


def pairwise_distances(metric: Description, samples: Array) -> Array:
    """Return the exactly symmetric distances among a stack."""
    require_room((len(samples),) * 2)
    return metric.dist_pairwise(samples)


def one_solve(metric: Description, n_points: int) -> contextlib.AbstractContextManager[None]:
    """Choose the compiled path, or not, for finding the centres of this many points."""
    return metric.one_job((USUAL_PASSES if metric.nonpositive_curvature else 1) * n_points)


def for_each_group(
    metric: Description, solve: Callable[[Array], _Result], groups: Sequence[Array]
) -> list[_Result]:
    """Solve for each group of rows; side by side, if kernels do the work and so free the GIL.

    One class's passes are too short to keep several threads busy between the solver's steps.
    """
    with one_solve(metric, sum(map(len, groups))):
        if metric.runs_in_kernels(max(map(len, groups))):
            return list(map_in_threads(solve, groups))
        return list(map(solve, groups))

"""Measure many samples in chunks, so that a memory-mapped array is never copied whole."""

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, require_room, spans
from siegel_manifolds.kernels.runtime.policy import repays_threads

TRIANGLE_SLACK = 1e-7
"""The relative rounding allowed in a triangle inequality; an arccos is no better."""

BORDERLINE = 1e-4
"""Kernels and NumPy may disagree on whether a distance this near a radius exceeds it."""

_USUAL_PASSES = 6
"""A mean or a Riemannian ball takes about this many passes over the samples."""


def distances_from(
    description: Description, center: Array, samples: Array, rows: Array | None = None
) -> Array:
    """Return the distances from one point to all the samples, or to these rows."""
    out = np.empty(len(samples if rows is None else rows))
    for span in description.point_format.spans(len(out)):
        out[span] = description.dist(center, samples[span if rows is None else rows[span]])
    return out


def repeatable_distances(
    description: Description, center: Array, samples: Array, rows: Array
) -> Array:
    """Return distances that do not depend on how many are asked for."""
    out = np.empty(len(rows))
    for span in description.point_format.spans(len(out)):
        out[span] = description.repeatable_dist(center, samples[rows[span]])
    return out


def distance_matrix(description: Description, a: Array, b: Array) -> Array:
    """Return the distance of every pair from two stacks."""
    require_room((len(a), len(b)))
    out = np.empty((len(a), len(b)))
    for span in spans(len(a), max(description.point_format.size, len(b))):
        # A kernel factors its first argument only once, so the shorter stack goes first.
        if len(a) > len(b):
            out[span] = description.dist_matrix(b, a[span]).T
        else:
            out[span] = description.dist_matrix(a[span], b)
    return out


def pairwise_distances(description: Description, samples: Array) -> Array:
    """Return the exactly symmetric distances among a stack."""
    require_room((len(samples),) * 2)
    return description.dist_pairwise(samples)


def runs_side_by_side(description: Description, n_samples: int) -> bool:
    """Tell whether solves over this many samples in all should each get a thread.

    One class's passes are too short to keep several threads busy between the solver's steps.
    Only our own metrics free the GIL while they work.
    """
    work = description.work(_USUAL_PASSES * n_samples)
    return description.checks_input and not description.program and repays_threads(work)

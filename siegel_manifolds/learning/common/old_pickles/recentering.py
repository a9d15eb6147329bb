"""The state of a `Recentering` that an earlier release stored."""

from typing import Any

import numpy as np

from siegel_manifolds.geometry.adapter import describe, riemannian_counterpart
from siegel_manifolds.geometry.descriptions import Description

_DROPPED = "_doubts", "_usual_scatter"
"""What format 4 kept to guess at misuse."""


def upgrade(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the state in the present format. It keeps its own ``unseen``."""
    if version <= 3 and "means_" in state:
        state = state | _recentering_of_format_3(state)
    kept = {name: value for name, value in state.items() if name not in _DROPPED}
    return {"unlabelled": "auto"} | kept


def _recentering_of_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Return what a stored `Recentering` lacks. All its domains land on the reference."""
    description = riemannian_counterpart(describe(state["space_"]))
    domains = list(state["means_"])
    spreads = np.array(list(state["spreads_"].values()))
    # The training domains come first, and the reference's spread is the mean of theirs.
    running_means = np.cumsum(spreads) / np.arange(1, len(spreads) + 1)
    matches = np.flatnonzero(np.isclose(running_means, state["reference_spread_"], 1e-12, 0))
    calibrated = domains[matches[-1] + 1 :] if len(matches) else [None]
    summaries = {
        domain: _cells_of_format_3(description, state["means_"][domain], *summary)
        for domain, summary in state["_summaries"].items()
    }
    reference = state["reference_"], state["reference_spread_"]
    trained = [cells for domain, cells in summaries.items() if domain not in calibrated]
    classes = [label for _, labels, *_ in trained for label in labels if label is not None]
    return {
        "_summaries": summaries,
        "_landmarks": dict.fromkeys(classes, reference),
        "_goals": dict.fromkeys(domains, reference),
        "_calibrated": tuple(calibrated),
    }


def _cells_of_format_3(
    description: Description,
    mean: np.ndarray,
    points: np.ndarray,
    labels: list,
    counts: np.ndarray,
    variances: np.ndarray,
    n_distinct: int,
) -> tuple:
    """Convert a summary in which only the first points were merged, with one variance each."""
    n_whole = len(points) - len(counts)
    by_factor = np.ones(max(len(description.factors), 1))
    if description.factors and len(counts):  # Divide a variance as the whole samples do theirs.
        split = description.point_format.split
        parts = zip(description.factors, split(mean), split(points[len(counts) :]), strict=True)
        distances = [factor.repeatable_dist(center, stack) for factor, center, stack in parts]
        by_factor = np.median(distances, axis=1) ** 2 + np.finfo(float).tiny
    variances = np.outer(np.r_[variances, np.zeros(n_whole)], by_factor / by_factor.sum())
    return points, labels, np.r_[counts, np.ones(n_whole)], variances, n_distinct

"""From the samples of some domains to their means, and to what `Recentering` keeps of them."""

from collections.abc import Collection, Hashable

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.learning.common.domain_checks import require_converged
from siegel_manifolds.means.balanced import BalancedMean, balanced_means
from siegel_manifolds.means.goals import Goal, goal_of
from siegel_manifolds.means.summary import Summary

Domains = dict[Hashable, Array]
"""The rows of each domain."""


def find_domain_means(
    description: Description,
    samples: Input,
    domains: Domains,
    labels: list[Hashable],
    past: dict[Hashable, Summary],
) -> dict[Hashable, BalancedMean]:
    """Return the mean of each domain's samples, together with its ``past`` ones."""
    if not domains:
        return {}
    all_cells = []
    for domain, rows in domains.items():
        points = description.point_format.clean(samples.array[rows])
        cells = Summary.of_samples(description, points, [labels[row] for row in rows])
        all_cells.append(past[domain].followed_by(cells) if domain in past else cells)
    with description.job(len(labels)):
        found = dict(zip(domains, balanced_means(description, all_cells), strict=True))
    for domain, each in found.items():
        require_converged(domain, each)
    return found


def attributes_by_domain(
    description: Description,
    found: dict[Hashable, BalancedMean],
    landmarks: dict[Hashable, Goal],
    reference: Goal,
) -> dict[str, dict]:
    """Return the attributes that hold something for each domain."""
    return {
        "means_": {domain: each.mean.point for domain, each in found.items()},
        "spreads_": {domain: each.spread for domain, each in found.items()},
        "_summaries": {domain: tuple(each.summary()) for domain, each in found.items()},
        "_goals": {
            domain: goal_of(description, each.mix, landmarks, reference)
            for domain, each in found.items()
        },
    }


def known_domain_of_each(domains: Domains, known: Collection[Hashable]) -> Array:
    """Return each lazy sample's domain. An unknown one would be centred anew in every block."""
    labels = np.empty(sum(map(len, domains.values())), object)
    for domain, rows in domains.items():
        if domain not in known:
            raise ValueError(
                f"The domain {domain!r} is unknown, and a Dask array is moved block by block. "
                f"Pass a known sample_domain, such as {next(iter(known))!r}, or first "
                "calibrate this one with partial_fit, on some of its samples in memory."
            )
        labels[rows] = np.fromiter([domain], object)  # A tuple stays one label.
    return labels

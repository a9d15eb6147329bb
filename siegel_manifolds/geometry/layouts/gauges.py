"""Norms of non-negative lengths, which come on the first axis and in any order."""

from collections.abc import Callable

import numpy as np

from siegel_manifolds.geometry.layouts.base import ratio
from siegel_manifolds.inputs import Array

Gauge = Callable[[Array, float], tuple[Array, Array]]
"""Takes lengths and a softness; returns their norm, and its slope along each."""


def euclidean(lengths: Array, softness: float) -> tuple[Array, Array]:
    """Return the root of the sum of squares, which has no corners."""
    norm = np.sqrt(np.square(lengths).sum(axis=0))
    return norm, ratio(lengths, norm)


def largest(lengths: Array, softness: float) -> tuple[Array, Array]:
    """Return the maximum, softened to the p-norm with ``p = 1 / softness``."""
    top, power = lengths.max(axis=0), 1 / max(softness, 1e-12)
    shares = np.maximum(ratio(lengths, top), 1e-100)
    slopes = np.exp(np.maximum((power - 1) * np.log(shares), -200))
    total = np.maximum((slopes * shares).sum(axis=0), 1)
    excess = total ** (1 / power)
    return top * excess, slopes * (excess / total)


def weighted(weights: Array) -> Gauge:
    """Return the sum of the descending lengths with these non-increasing weights."""
    rest = np.minimum(weights, np.append(weights, 0)[1])

    def gauge(lengths: Array, softness: float) -> tuple[Array, Array]:
        ranked = rest[0] if rest[0] == rest[-1] else rest[(-lengths).argsort(0).argsort(0)]
        padding = 0.5 * softness * lengths.max(axis=0)
        rounded = np.sqrt(lengths**2 + padding**2)
        norm, slopes = (ranked * lengths).sum(axis=0), ranked * ratio(lengths, rounded)
        if lead := weights[0] - rest[0]:
            top, top_slopes = largest(lengths, softness)
            return norm + lead * top, slopes + lead * top_slopes
        return norm, slopes

    return gauge

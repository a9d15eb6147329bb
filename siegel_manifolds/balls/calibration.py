"""A threshold with a chosen false-alarm rate, from distances that were held out.

A ball is fitted to its own farthest points, so in many dimensions most new points lie outside it.
A new point's distance is instead ranked among distances from centres that had not seen the point.
"""

import math
import sys
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

_N_BLOCKS = 5  # Each centre then sees most of the points, for five more fits.
_FAR_OUT = 7 * ndtri(0.75)  # Tukey's outer fence, in standard deviations of a normal variable.

HoldOut = Callable[[list[slice]], np.ndarray]
"""Returns the distances of the points of each block, from the centre of all the others."""


class HeldOutDistances(NamedTuple):
    """The held-out distance of each point that was learnt."""

    distances: np.ndarray
    """Oldest first."""
    n_streamed: int
    """How many came after the blocks were cut. Each was measured before it was learnt."""

    def continued(self, distances: np.ndarray, n_kept: int) -> "HeldOutDistances | None":
        """Add the distances of new points, and keep the latest. Return None if that is stale.

        After a block's worth of new points the signal may have moved, or the ball have improved.
        """
        n_streamed = self.n_streamed + len(distances)
        if n_streamed * _N_BLOCKS > n_kept:
            return None
        return HeldOutDistances(np.concatenate([self.distances, distances])[-n_kept:], n_streamed)

    def healthy(self, rate: float, contamination: float) -> np.ndarray:
        """Return the distances in ascending order, without those of the wild points.

        To drop the largest ``contamination`` share would add that share to the false alarms of
        clean data. So of those, only the ones beyond a fence go.
        """
        ascending = np.sort(self.distances)
        n_trusted = len(ascending) - int(contamination * len(ascending))
        if n_trusted == len(ascending):
            return ascending
        fence = max(_fence(ascending, contamination), ascending[n_trusted - 1])
        n_healthy = int(np.searchsorted(ascending, fence, side="right"))
        # If too few are left for the rate, the fence stands in for the missing ones.
        return np.minimum(ascending[: max(n_healthy, n_needed(rate))], fence)


def calibrate(hold_out: HoldOut, n_points: int) -> HeldOutDistances:
    """Hold out consecutive blocks, since neighbours in a signal are alike, and may overlap."""
    size, n_larger = divmod(n_points, _N_BLOCKS)
    edges = [size * number + min(number, n_larger) for number in range(_N_BLOCKS + 1)]
    blocks = [slice(start, stop) for start, stop in pairwise(edges)]
    return HeldOutDistances(hold_out(blocks), 0)


def _fence(distances: np.ndarray, contamination: float) -> float:
    """Return the distance that a healthy point all but never passes.

    It is judged from two quantiles that the wild points cannot reach. Square roots make a long
    upper tail about normal.
    """
    levels = [0.25, min(0.75, 1 - contamination)]
    low, high = np.sqrt(np.quantile(distances, levels, method="lower"))
    normal_low, normal_high = ndtri(levels)
    deviation = (high - low) / (normal_high - normal_low)
    return float(high + (_FAR_OUT - normal_high) * deviation) ** 2


def n_needed(rate: float) -> int:
    """Return how many points it takes for the least p-value, ``1 / (n + 1)``, to reach a rate."""
    count = math.floor(min(1 / rate, sys.maxsize)) - 1
    if 1 / (count + 1) > rate:
        count += 1
    return max(count, _N_BLOCKS)


def p_values(healthy: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the share of the ascending held-out distances, and the new one, that are as large."""
    n_as_large = len(healthy) - np.searchsorted(healthy, distances, side="left")
    return (1 + n_as_large) / (len(healthy) + 1)


def threshold(healthy: np.ndarray, rate: float) -> float:
    """Return the largest distance whose p-value is above the rate."""
    return float(healthy[p_values(healthy, healthy) > rate][-1])

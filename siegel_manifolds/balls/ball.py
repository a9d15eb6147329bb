"""What solvers return, and how they report progress."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ROUNDED_DOWN = 1 - 1e-13
"""Keeps rounding from lifting a lower bound above the optimum."""


class Ball(NamedTuple):
    """A ball that encloses the points, and how much smaller one could be."""

    center: np.ndarray
    radius: float
    lower_bound: float
    support: np.ndarray
    """The indices of the points on which the bound rests."""
    n_iter: int
    cut_short: bool = False
    """Whether a limit on the iterations left the gap open."""

    def is_within(self, tol: float) -> bool:
        """Tell whether the radius is proved to be the smallest, up to a factor 1 + tol."""
        return self.radius <= (1 + tol) * self.lower_bound


def reconciled(bound: float, radius: float) -> float:
    """Return the bound. One above a radius that was reached shows an error that large."""
    return max(0.0, min(bound, 2 * radius - bound))


Report = Callable[[float, float], None]
"""Takes the best radius and the best bound after each iteration."""


def silent(radius: float, bound: float) -> None:
    """Report nothing."""


CoreSolver = Callable[[np.ndarray, np.ndarray, float, Report], Ball]
"""Takes a few clean points, a centre to start from, a tolerance, and a report if it is slow."""

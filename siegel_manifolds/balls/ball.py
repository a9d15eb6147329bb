"""What solvers return, and how they report progress."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.balls.batches import widened


class Trimming(NamedTuple):
    """How a ball's points were chosen, so that those of a stream can be chosen alike."""

    anchor: np.ndarray
    """The choice began with the points nearest to it."""
    radius: float
    """That of the ball for which the anchor was found."""
    credit: float
    """How many more points may come before the anchor is stale."""
    left_out: np.ndarray
    spare: int
    """How many more points could be left out, and the ball hardly shrink."""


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
    trimming: Trimming | None = None
    """It is None if no point is left out, or if only a fresh choice of them can be trusted."""

    def is_within(self, tol: float) -> bool:
        """Tell whether the radius is proved to be the smallest, up to a factor 1 + tol."""
        return self.radius <= (1 + tol) * self.lower_bound

    def shifted(self, n_gone: int, n_new: int) -> "Ball":
        """Renumber the points after the first have gone; theirs become negative."""
        trimming = self.trimming
        if trimming is not None:
            credit = trimming.credit - max(n_gone, n_new)
            trimming = trimming._replace(credit=credit, left_out=trimming.left_out - n_gone)
        return self._replace(support=self.support - n_gone, trimming=trimming)


class Balls(NamedTuple):
    """The fields of a `Ball` for each set of a batch."""

    center: np.ndarray
    radius: np.ndarray
    lower_bound: np.ndarray
    support: np.ndarray
    """A row of indices for each set, which repeats some if other rows have more."""
    n_iter: np.ndarray
    cut_short: np.ndarray

    @classmethod
    def uncounted(
        cls, center: np.ndarray, radius: np.ndarray, lower_bound: np.ndarray, support: np.ndarray
    ) -> "Balls":
        """Return balls that took no pass, and that no limit cut short."""
        zeros = np.zeros(len(center), int)
        return cls(center, radius, lower_bound, support, zeros, zeros.astype(bool))

    @classmethod
    def of_points(cls, points: np.ndarray) -> "Balls":
        """Return the balls of sets that have one point each."""
        count = len(points)
        return cls.uncounted(points, np.zeros(count), np.zeros(count), np.zeros((count, 1), int))

    @classmethod
    def merged(cls, parts: Sequence[tuple[np.ndarray, "Balls"]]) -> "Balls":
        """Join the balls of parts of a batch, each with the numbers of its sets."""
        order = np.concatenate([rows for rows, _ in parts]).argsort()
        width = max(balls.support.shape[1] for _, balls in parts)
        even = [balls._replace(support=widened(balls.support, width)) for _, balls in parts]
        return cls(*(np.concatenate(field)[order] for field in zip(*even, strict=True)))

    def take(self, rows: np.ndarray) -> "Balls":
        """Return some of the balls."""
        return Balls(*(field[rows] for field in self))

    def is_within(self, tol: float) -> np.ndarray:
        """Tell which radii are proved to be the smallest, up to a factor 1 + tol."""
        return self.radius <= (1 + tol) * self.lower_bound

    def each(self) -> list[Ball]:
        """Return the balls one by one."""
        return [
            Ball(center, float(radius), float(bound), np.unique(support), int(n_iter), bool(cut))
            for center, radius, bound, support, n_iter, cut in zip(*self, strict=True)
        ]


def reconciled(bound: Any, radius: Any) -> Any:
    """Return the bounds. One above a radius that was reached shows an error that large."""
    return np.maximum(0.0, np.minimum(bound, 2 * radius - bound))


Report = Callable[[float, float], None]
"""Takes the best radius and the best bound after each iteration, of a batch's first set."""


def silent(radius: float, bound: float) -> None:
    """Report nothing."""


CoreSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Report], Balls]
"""Takes sets of a few clean points, their sizes, starts and tolerances, and a report if slow.

Beyond its size, a set is filled up with copies of its first point.
"""

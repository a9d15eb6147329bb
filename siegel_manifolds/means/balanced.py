"""The mean of a domain: each class counts equally, and gross outliers do not count at all."""

from collections.abc import Hashable, Sequence

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array
from siegel_manifolds.inputs.domains import rows_by_label
from siegel_manifolds.means.frechet import Mean, frechet_means
from siegel_manifolds.means.outliers import gross_outliers
from siegel_manifolds.means.summary import Summary, condensed, pooled

_TOLERANCE = 1e-9
"""The share of a set's spread by which its mean may be off. Moved points then keep 8 digits."""
ENOUGH_SAMPLES = 8
"""A mean of n samples errs by their spread over √n: with fewer, by over a third of it."""
_MOST_STEPS = 300
_ROUNDS = 4
"""The most times that outliers are sought and the mean is found again. Two usually settle it."""


def means_of(
    description: Description, stacks: Sequence[Array], shares: Sequence[Array]
) -> list[Mean]:
    """Return the Fréchet mean of each stack of clean points, with their logarithms."""
    ends = np.cumsum([len(stack) for stack in stacks])
    groups = np.split(np.arange(ends[-1]), ends[:-1])
    points = np.concatenate(stacks)
    return frechet_means(description, points, groups, shares, _TOLERANCE, _MOST_STEPS, True)


class BalancedMean:
    """The mean of one domain's cells. `balanced_means` finds it.

    On data without gross outliers it is the weighted Fréchet mean.
    """

    mean: Mean
    logarithms: Array

    def __init__(self, description: Description, cells: Summary) -> None:
        self.description = description
        self.cells = cells
        self.counted = np.ones(len(cells.points), bool)
        self._classes = rows_by_label(cells.labels)
        self._unlabelled = self._classes.pop(None, np.empty(0, int))
        self.shares = self._shares_with_outliers = self._balanced_shares()

    def _balanced_shares(self) -> Array:
        """Let the samples without a class keep their share, and the classes divide the rest."""
        counts = self.cells.counts * self.counted
        shares = counts / counts.sum()
        classes = [rows for rows in self._classes.values() if shares[rows].any()]
        labelled = sum(shares[rows].sum() for rows in classes)
        for rows in classes:
            shares[rows] *= labelled / len(classes) / shares[rows].sum()
        return shares

    def move_to(self, mean: Mean) -> None:
        """Take the mean that has been found for the present `shares`."""
        self.mean = mean
        assert mean.logarithms is not None
        self.logarithms = mean.logarithms

    def judge_outliers(self) -> bool:
        """Decide anew which cells count, and tell whether that changed the `shares`."""
        counted = ~gross_outliers(
            self.description,
            self.cells,
            self.mean,
            self.logarithms,
            self._shares_with_outliers,
            list(self._classes.values()),
        )
        if np.array_equal(counted, self.counted):
            return False
        self.counted = counted
        self.shares = self._balanced_shares()
        return True

    @property
    def spread(self) -> float:
        """The root mean square of the samples' distances from the mean."""
        squares = self.mean.distances**2 + self.cells.variances.sum(axis=1)
        return float(self.shares @ squares) ** 0.5

    @property
    def n_distinct(self) -> int:
        """How many different samples count, up to `ENOUGH_SAMPLES`."""
        distinct: set[bytes] = set()
        for row in np.flatnonzero(self.counted):
            distinct.add(self.cells.points[row].tobytes())
            if len(distinct) == ENOUGH_SAMPLES:
                break
        return max(self.cells.n_distinct, len(distinct))

    @property
    def mix(self) -> dict[Hashable, float]:
        """The share of each class in the mean, and under None that of the samples without one."""
        groups = {**self._classes, None: self._unlabelled}
        shares = {label: float(self.shares[rows].sum()) for label, rows in groups.items()}
        return {label: share for label, share in shares.items() if share}

    def class_moments(self) -> dict[Hashable, tuple[Array, float]]:
        """Return the mean logarithm of each class that counts, and its variance about that."""
        moments = {}
        for label, members in self._classes.items():
            rows = members[self.counted[members]]
            if len(rows):
                center, variances = pooled(self.cells, rows, self.mean, self.logarithms[rows])
                moments[label] = center, float(variances.sum())
        return moments

    def summary(self) -> Summary:
        """Return the cells to keep, from which the same mean is found again."""
        cells = self.cells._replace(n_distinct=self.n_distinct)
        return condensed(self.description, cells, self.mean, self.logarithms, self.counted)


def balanced_means(description: Description, domains: Sequence[Summary]) -> list[BalancedMean]:
    """Find the means of several domains in one descent, and again of those that have outliers."""
    found = [BalancedMean(description, cells) for cells in domains]
    _average(found)
    _leave_out_outliers(found)
    return found


def plain_means(labelled: Sequence[BalancedMean]) -> list[BalancedMean]:
    """Find the means that these domains would have had without their labels."""
    found = []
    uneven = []
    for domain in labelled:
        cells = domain.cells._replace(labels=[None] * len(domain.shares))
        plain = BalancedMean(domain.description, cells)
        found.append(plain)
        if np.allclose(plain.shares, domain.shares, rtol=_TOLERANCE, atol=0):
            plain.move_to(domain.mean)
        else:
            uneven.append(plain)
    _average(uneven)
    _leave_out_outliers(found)
    return found


def _average(domains: list[BalancedMean]) -> None:
    if not domains:
        return
    stacks = [domain.cells.points for domain in domains]
    means = means_of(domains[0].description, stacks, [domain.shares for domain in domains])
    for domain, mean in zip(domains, means, strict=True):
        domain.move_to(mean)


def _leave_out_outliers(domains: list[BalancedMean]) -> None:
    unsettled = domains
    for _ in range(_ROUNDS):
        unsettled = [domain for domain in unsettled if domain.judge_outliers()]
        _average(unsettled)

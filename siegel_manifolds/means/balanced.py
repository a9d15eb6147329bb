"""The mean of a domain: each class counts equally, and gross outliers do not count at all."""

import itertools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array
from siegel_manifolds.inputs.domains import rows_by_label
from siegel_manifolds.means.frechet import Mean, frechet_mean

TOLERANCE, MOST_STEPS = 1e-9, 300
"""The defaults of the estimators that let the user choose, so that their means agree."""
ENOUGH_SAMPLES = 8
"""A mean of n samples errs by their spread over √n: with fewer, by over a third of it."""
_REMEMBERED = 32
"""So many of the latest samples stay whole, as the company in which a single new one is judged."""
_GROSS = 3.0
"""Times the distance that holds three quarters of the samples. Clean signals stay within it."""
_FALSE_ALARM = 1e-4
"""At most this share of normally scattered sets lose a sample, however small they are."""
_ROUNDING = 1e-6
"""A factor that varies by less than this share of the whole spread is constant."""
_ROUNDS = 4
"""Of leaving out and averaging again. A round that changes nothing ends them, mostly the second."""


class Summary(NamedTuple):
    """Samples in bounded memory: a point for each class's older ones, then the latest."""

    points: Array
    labels: list[Hashable]
    """None stands for a sample without a class."""
    counts: Array
    """How many samples each of the first points stands for."""
    variances: Array
    """Their mean squared distance from it."""
    n_distinct: int
    """How many different samples counted, up to `ENOUGH_SAMPLES`."""


class BalancedMean:
    """The mean of clean points with these labels, and of those of an earlier `summary`.

    On data without gross outliers it is the weighted Fréchet mean.
    """

    def __init__(
        self, description: Description, points: Array, labels: list[Hashable], past: Summary | None
    ) -> None:
        past = past or Summary(points[:0], [], np.empty(0), np.empty(0), 0)
        self._description, self._n_merged = description, len(past.counts)
        self._points, self._labels = np.concatenate([past.points, points]), past.labels + labels
        whole = np.arange(self._n_merged, len(self._points))
        self._counts = np.r_[past.counts, np.ones(len(whole))]
        self._variances = np.r_[past.variances, np.zeros(len(whole))]
        self._average()
        classes = rows_by_label(self._labels[self._n_merged :])
        for _ in range(_ROUNDS):
            kept = ~_outliers(self.mean, self._logarithms[whole], classes)
            if np.array_equal(kept, self._counts[whole]):
                break
            self._counts[whole] = kept
            self._average()
        self.spread = float(self._shares @ (self.mean.distances**2 + self._variances)) ** 0.5
        distinct: set[bytes] = set()
        for row in whole[self._counts[whole] > 0]:
            if len(distinct) < ENOUGH_SAMPLES:
                distinct.add(self._points[row].tobytes())
        self.n_distinct = max(past.n_distinct, len(distinct))

    def _average(self) -> None:
        """Samples without a class keep their share, and the classes divide the rest."""
        shares = self._counts / self._counts.sum()
        groups = rows_by_label(self._labels).items()
        classes = [rows for label, rows in groups if label is not None and shares[rows].any()]
        labelled = sum(shares[rows].sum() for rows in classes)
        for rows in classes:
            shares[rows] *= labelled / len(classes) / shares[rows].sum()
        points = ArrayPoints(self._description, self._points)
        self.mean, self._shares = (
            frechet_mean(points, TOLERANCE, MOST_STEPS, shares, True)[0],
            shares,
        )
        if (logarithms := self.mean.logarithms) is None:
            logarithms = self._description.coordinates(self.mean.point).encode(self._points)
        self._logarithms, self.mean = logarithms, self.mean._replace(logarithms=None)

    def summary(self) -> Summary:
        """Merge all but the latest samples, in a way that leaves their mean where it is."""
        n_old = max(self._n_merged, len(self._points) - _REMEMBERED)
        groups = rows_by_label(self._labels[:n_old]).items()
        classes = {label: rows for label, rows in groups if self._counts[rows].any()}
        counts = np.array([self._counts[rows].sum() for rows in classes.values()])
        centers, variances = np.empty((len(counts), len(self.mean.pull))), np.empty(len(counts))
        for k, rows in enumerate(classes.values()):
            shares = self._counts[rows] / counts[k]
            centers[k] = shares @ self._logarithms[rows]
            squares = np.square(self._logarithms[rows] - centers[k]).sum(axis=1)
            variances[k] = shares @ (squares + self._variances[rows])
        points, labels = self._points[n_old:], [*classes, *self._labels[n_old:]]
        if classes:
            merged = self._description.coordinates(self.mean.point).decode(centers)
            points = np.concatenate([merged.reshape(-1, *points.shape[1:]), points])
        return Summary(points, labels, counts, variances, self.n_distinct)


def _outliers(mean: Mean, logarithms: Array, classes: dict[Hashable, Array]) -> Array:
    """Find the samples that, in some factor, lie far from their domain and from their class.

    The second test keeps a rare class. One or two samples cannot vouch for themselves.
    """
    found, floor = np.zeros(len(logarithms), bool), _ROUNDING * mean.variance**0.5
    for vectors in np.split(logarithms, list(itertools.accumulate(mean.widths[:-1])), axis=1):
        far = _far(vectors, floor)
        for label, rows in classes.items():
            if label is not None and len(rows) > 2 and far[rows].any():
                far[rows] &= _far(vectors[rows], floor)
        found |= far
    return found


def _far(vectors: Array, floor: float) -> Array:
    """Measure from the mean of the nearer half, since outliers draw the mean of all to them."""
    count, dimension = vectors.shape
    near = np.ones(count, bool)
    if count < 3:
        return ~near
    for _ in range(_ROUNDS):
        offsets = vectors - near @ vectors / near.sum()
        distances = np.sqrt(np.vecdot(offsets, offsets))
        near = distances <= np.median(distances)
    by_chance = fdtri(dimension, dimension * (count // 2), 1 - _FALSE_ALARM / count) ** 0.5
    return distances > max(_GROSS, by_chance) * np.quantile(distances, 0.75, method="lower") + floor

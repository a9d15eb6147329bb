"""Lloyd's rounds of k-means. The clusters of all the restarts are one batch of means."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.data.measuring import distance_matrix
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.means.fitting import weighted_means

_TABLE_SHARE = 16
"""A table of weights or distances has this many times the entries of a chunk, 32 MB."""
_CATCHING_UP = 20
"""A restart is given up if it would need more rounds like its last to reach the best."""


class Partition(NamedTuple):
    """Centres, and each sample's nearest."""

    centers: Array
    labels: Array
    distances: Array
    variance: float
    """The weighted mean of the squared distances."""
    n_iter: int


class Lloyd:
    """Points that have been checked, with their weights. ``advance`` is told of each round."""

    def __init__(
        self, description: Description, points: Array, weights: Array, advance: Callable[..., None]
    ) -> None:
        self._description = description
        self._points = points
        relative = weights / weights.max()  # Their sum could overflow.
        self._shares = relative / relative.sum()
        self._advance = advance

    def _take(self, rows: Array) -> Array:
        return self._description.point_format.clean(self._points[rows])

    def seeds(self, n_clusters: int, n_init: int, rng: Any) -> Array:
        """Return the first centres of each restart. With one cluster, all would end alike."""
        n_restarts = n_init if n_clusters > 1 else 1
        return np.stack([self._greedy_seeds(n_clusters, rng) for _ in range(n_restarts)])

    def at_random(self, n_clusters: int, rng: Any) -> Partition:
        """Return the partition around samples that are drawn by their weights alone."""
        rows = rng.choice(len(self._shares), n_clusters, p=self._shares)
        return self._assign(self._take(rows)[None], 0)[0]

    def _greedy_seeds(self, n_clusters: int, rng: Any) -> Array:
        """Draw a few candidates by their squared distances, and keep the best: greedy k-means++."""
        chosen: list[int] = []
        nearest = np.full(len(self._points), np.inf)
        odds = self._shares
        for _ in range(n_clusters):
            n_trials = 2 + int(math.log(n_clusters)) if chosen else 1
            candidates = rng.choice(len(odds), n_trials, p=odds / odds.sum())
            squares = distance_matrix(self._description, self._points, self._take(candidates)) ** 2
            squares = np.minimum(squares, nearest[:, None])
            best = (self._shares @ squares).argmin()
            chosen.append(candidates[best])
            nearest = squares[:, best]
            odds = self._shares * nearest if self._shares @ nearest else self._shares
        return self._take(np.array(chosen))

    def _assign(self, centers: Array, n_iter: int) -> list[Partition]:
        """Return each restart's partition. The centres have an axis for the restarts."""
        n_restarts, n_clusters = centers.shape[:2]
        stack = np.concatenate(centers)
        labels = np.empty((n_restarts, len(self._points)), int)
        distances = np.empty(labels.shape)
        for span in spans(len(self._points), len(stack) // _TABLE_SHARE):
            table = distance_matrix(self._description, self._points[span], stack)
            table = table.reshape(-1, n_restarts, n_clusters)
            labels[:, span] = table.argmin(axis=2).T
            distances[:, span] = table.min(axis=2).T
        variances = distances**2 @ self._shares
        each = zip(centers, labels, distances, variances.tolist(), strict=True)
        return [Partition(*fields, n_iter) for fields in each]

    def _moved(self, partitions: Sequence[Partition], **descent: Any) -> Array:
        """Return the clusters' means. An empty cluster moves to a sample that is served worst."""
        centers = np.stack([partition.centers for partition in partitions])
        labels = np.stack([partition.labels for partition in partitions])
        occupied = np.stack(
            [np.bincount(row, self._shares, centers.shape[1]) > 0 for row in labels]
        )
        restarts, clusters = np.nonzero(occupied)
        for span in spans(len(clusters), len(self._points) // _TABLE_SHARE):
            place = restarts[span], clusters[span]
            weights = self._shares * (labels[restarts[span]] == clusters[span, None])
            centers[place] = weighted_means(
                self._description, self._points, weights, centers[place], **descent
            )
        for k in np.flatnonzero(~occupied.all(axis=1)):
            farthest = np.argsort(np.where(self._shares > 0, -partitions[k].distances, 1))
            centers[k, ~occupied[k]] = self._take(farthest[: np.count_nonzero(~occupied[k])])
        return centers

    def run(self, seeds: Array, tol: float, max_iter: int) -> list[Partition]:
        """Improve every restart, until a round lowers its variance by a share of ``tol`` at most.

        A round moves each centre by one step of the descent, since its samples will change anyway.
        """
        partitions = self._assign(seeds, 0)
        running = list(range(len(partitions)))
        for n_iter in range(1, max_iter + 1):
            before = [partitions[k] for k in running]
            after = self._assign(self._moved(before, max_iter=1), n_iter)
            least = min(each.variance for each in [*partitions, *after])
            for k, old, new in zip(running.copy(), before, after, strict=True):
                partitions[k] = new
                too_little = max(tol * old.variance, (new.variance - least) / _CATCHING_UP)
                if old.variance - new.variance <= too_little:
                    running.remove(k)
            self._advance("variance {:.6g}", least)
            if not running:
                break
        return partitions

    def settle(self, partition: Partition, max_iter: int) -> Partition:
        """Go on with exact means until no sample changes cluster, for one round at least."""
        while True:
            old = partition
            n_iter = min(old.n_iter + 1, max_iter)
            [partition] = self._assign(self._moved([old]), n_iter)
            self._advance("variance {:.6g}", partition.variance)
            if n_iter == max_iter or np.array_equal(partition.labels, old.labels):
                return partition
            if partition.variance >= old.variance:  # Rounding passes samples between equal centres.
                return partition

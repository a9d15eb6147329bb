"""Expectation-maximisation for mixtures of Gaussians. The restarts share their means' descent."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.data.measuring import distances_from, runs_side_by_side
from siegel_manifolds.inputs import Array
from siegel_manifolds.learning.common.lloyd import Lloyd, Partition
from siegel_manifolds.means.fitting import weighted_means
from siegel_manifolds.probability.components import Data, Members, SpreadFit

_LOG_NOTHING = -300.0
"""The least log responsibility. A component that has lost its samples still has a mean."""
_NEGLIGIBLE = 1e-12
"""A component leaves out the samples with this share of its largest responsibility."""
_LEAST_VARIANCE = 1e-24
"""The floor for clusters of equal samples. It is far above the rounding of a logarithm."""
_ROUGH_MEAN = 1e-4
"""The tolerance of the means before the last step. It costs the likelihood about its square."""
_START_TOL = 1e-3
_START_ROUNDS = 30
_MOVES = 3
"""The most times that a component is moved, after the restarts."""
_REAL_GAIN = 10
"""A run that gains less than this many tolerances may only have gone on for longer."""
_PATIENCE = 5
"""A Fréchet mean and a shrunk covariance are not quite the likeliest, so the likelihood may
dip. A restart ends after this many steps without a new best."""


class Iterate(NamedTuple):
    """A mixture, and what it says of the training points."""

    weights: Array
    means: Array
    spreads: Sequence[Any]
    log_responsibilities: Array
    """With a row for each component."""
    log_likelihood: float


@dataclass
class Restart:
    """One run of EM."""

    pooled: float
    """The variance of a coordinate within the clusters that it began with."""
    last: Iterate
    best: Iterate
    n_iter: int = 0
    n_idle: int = 0
    converged: bool = False

    @classmethod
    def at(cls, means: Array, logits: Array, pooled: float) -> "Restart":
        """Begin from rough means, and log responsibilities that need not be normalised."""
        start = Iterate(np.empty(0), means, (), log_softmax(logits, axis=0), -math.inf)
        return cls(pooled, start, start)

    def record(self, iterate: Iterate, tol: float) -> None:
        """Take one more step."""
        change = iterate.log_likelihood - self.last.log_likelihood
        self.n_iter += 1
        self.n_idle += 1
        self.last = iterate
        if iterate.log_likelihood > self.best.log_likelihood:
            self.best = iterate
            self.n_idle = 0
        self.converged = abs(change) <= tol or self.n_idle >= _PATIENCE


@dataclass
class EM:
    """The search for a mixture. ``advance`` is told of each step."""

    data: Data
    fit_spread: SpreadFit
    tol: float
    max_iter: int
    rng: Any
    advance: Callable[..., None]

    def __post_init__(self) -> None:
        self._with_repeats = self.data.counts_with_repeats()
        # A flat space has the data's unit, in which all their distances may be tiny.
        self._least_variance = _LEAST_VARIANCE * min(self.data.extent(), 1) ** 2 or _LEAST_VARIANCE

    def fit(self, n_components: int, n_init: int, pilot: SpreadFit | None) -> Restart:
        """Return the likeliest run, with a last step that has exact means.

        A ``pilot`` is a simpler spread, with which to search for the one start.
        """
        if pilot is None:
            winner = self._search(n_components, n_init)
        else:
            found = replace(self, fit_spread=pilot)._search(n_components, n_init)
            start = Restart.at(found.best.means, found.best.log_responsibilities, found.pooled)
            winner = self._likeliest([start])
        winner.last = winner.best
        [winner.last] = self._step([winner])
        return winner

    def _search(self, n_components: int, n_init: int) -> Restart:
        """Return the likeliest of the restarts, and of the runs that move one of its components."""
        partitions = self._first_partitions(n_components, n_init)
        winner = self._likeliest(list(map(self._from_partition, partitions)))
        for _ in range(min(_MOVES, n_components - 1)):
            rival = self._likeliest(self._with_one_moved(winner, n_init))
            if rival.best.log_likelihood <= winner.best.log_likelihood + _REAL_GAIN * self.tol:
                break
            winner = rival
        return winner

    def _first_partitions(self, n_components: int, n_init: int) -> list[Partition]:
        """Return the distinct starts among those of k-means and as many random ones.

        k-means finds small, far clusters, but all its runs would rather split a wide cluster
        than part two narrow ones.
        """
        lloyd = Lloyd(*self.data, self.advance)
        seeds = lloyd.seeds(n_components, n_init - n_init // 2, self.rng)
        partitions = lloyd.run(seeds, _START_TOL, _START_ROUNDS)
        partitions += [lloyd.at_random(n_components, self.rng) for _ in range(n_init // 2)]
        distinct: dict[bytes, Partition] = {}
        for partition in partitions:
            labels = partition.labels[self.data.counts > 0]
            _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
            distinct.setdefault(firsts[codes].tobytes(), partition)
        return list(distinct.values())

    def _from_partition(self, partition: Partition) -> Restart:
        is_member = partition.labels == np.arange(len(partition.centers))[:, None]
        dim = sum(volume.dim for volume in self.data.description.volumes(partition.centers[0]))
        logits = np.where(is_member, 0.0, _LOG_NOTHING)
        return Restart.at(partition.centers, logits, partition.variance / dim)

    def _with_one_moved(self, run: Restart, count: int) -> list[Restart]:
        """Return starts in which the least needed component takes a part of a heavy one.

        EM cannot do that itself, since the way there leads through worse mixtures.
        """
        description, points, counts = self.data
        weights, means, _, logits, _ = run.best
        without = [
            logsumexp(np.delete(logits, k, axis=0), axis=0) - np.log(np.delete(weights, k).sum())
            for k in range(len(weights))
        ]
        spare = np.argmax(without @ counts)
        masses = self._responsibilities(run.best) * counts
        starts = []
        for split in [k for k in np.argsort(-weights) if k != spare][:count]:
            shares = masses[split] / masses[split].sum()
            moved = means.copy()
            moved[spare] = description.point_format.clean(
                points[self.rng.choice(len(points), 1, p=shares)]
            )[0]
            distances = distances_from(description, moved[spare], points)
            is_near = distances <= shares @ distances
            parted = logits.copy()
            parted[spare] = logits[split] + _LOG_NOTHING * ~is_near
            parted[split] = logits[split] + _LOG_NOTHING * is_near
            starts.append(Restart.at(moved, parted, run.pooled))
        return starts

    def _likeliest(self, restarts: Sequence[Restart]) -> Restart:
        """Run them all to their ends."""
        for _ in range(self.max_iter):
            running = [restart for restart in restarts if not restart.converged]
            if not running:
                break
            for restart, iterate in zip(running, self._step(running, tol=_ROUGH_MEAN), strict=True):
                restart.record(iterate, self.tol)
            best = max(restart.best.log_likelihood for restart in restarts)
            self.advance("log-likelihood {:.6g}", best)
        return max(restarts, key=lambda restart: restart.best.log_likelihood)

    def _responsibilities(self, iterate: Iterate) -> Array:
        logs = np.maximum(iterate.log_responsibilities, _LOG_NOTHING)
        values = np.exp(logs) * (self.data.counts > 0)
        return np.where(values >= _NEGLIGIBLE * values.max(axis=1, keepdims=True), values, 0)

    def _step(self, restarts: Sequence[Restart], **descent: Any) -> list[Iterate]:
        """Return what follows each restart's last iterate."""
        description, points, counts = self.data
        responsibilities = [self._responsibilities(restart.last) for restart in restarts]
        starts = np.concatenate([restart.last.means for restart in restarts])
        weights = np.concatenate(responsibilities) * counts
        means = weighted_means(description, points, weights, starts, **descent)
        pooled = [restart.pooled for restart in restarts]
        return list(map(self._mixture_at, np.split(means, len(restarts)), responsibilities, pooled))

    def _mixture_at(self, means: Array, responsibilities: Array, pooled: float) -> Iterate:
        """Finish the M step at these means, and take the E step."""
        totals = responsibilities @ self.data.counts

        def fit_component(k: int) -> tuple[Any, Array]:
            relative = responsibilities[k] / totals[k]
            shares = relative * self.data.counts
            with_repeats = relative * self._with_repeats
            # A lone point has no spread, and takes the others'. That fades fast with more points.
            floor = max(pooled * (shares @ with_repeats) ** 4, self._least_variance)
            return self.fit_spread(self.data, means[k], Members(shares, with_repeats, floor))

        n_pairs = len(means) * len(self.data.points)
        each = map_in_threads if runs_side_by_side(self.data.description, n_pairs) else map
        fitted = each(fit_component, range(len(means)))
        spreads, log_densities = zip(*fitted, strict=True)
        weights = totals / totals.sum()
        joint = np.log(weights)[:, None] + log_densities
        marginal = logsumexp(joint, axis=0)
        log_likelihood = float(np.average(marginal, weights=self.data.counts))
        return Iterate(weights, means, spreads, joint - marginal, log_likelihood)

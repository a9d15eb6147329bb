"""Many small means and medians beside pyRiemann, and a fit of many classes.

Run ``python -m benchmarks.many_means`` with the ``bench`` extra. pyRiemann takes one set at a
time, so its loop is timed on the first 200 sets, and multiplied.
"""

import warnings
from functools import partial

import numpy as np
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.median import median_riemann

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, once, row

N_SETS = 4000
N_LOOPED = 200


def covariances(gains: np.ndarray, n_samples: int) -> np.ndarray:
    signals = gains[..., None] * np.random.default_rng(0).normal(size=(*gains.shape, n_samples))
    return signals @ signals.mT / n_samples


def small_sets() -> None:
    sets = covariances(np.ones((N_SETS, 9, 3)), 12)
    metric = sm.SiegelUpperSpace(3).metric
    header(
        f"{N_SETS:,} sets of nine 3 × 3", "time", "against", "its time", "ratio", "farthest apart"
    )
    for ours, peer in [(sm.frechet_mean, mean_riemann), (sm.geometric_median, median_riemann)]:
        theirs: list[np.ndarray] = []
        with warnings.catch_warnings(action="ignore"):  # Its median may run out of steps.
            their_time = once(theirs.extend, map(peer, sets[:N_LOOPED])) * N_SETS / N_LOOPED
        our_time = best_time(partial(ours, "spd-affine", sets))
        apart = metric.dist(1j * ours("spd-affine", sets[:N_LOOPED]), 1j * np.array(theirs)).max()
        times = duration(our_time), f"`{peer.__name__}`", duration(their_time)
        row(f"`{ours.__name__}`", *times, f"{their_time / our_time:.0f}", f"{apart:.0e}")


def many_classes(count: int = 10_000) -> None:
    header(f"classes among {count:,} covariances of order 4", "`NearestMean.fit`")
    for n_classes in (10, 100, 1000):
        labels = np.arange(count) % n_classes
        gains = np.exp(0.5 * np.random.default_rng(1).normal(size=(n_classes, 4)))
        fit = partial(sm.NearestMean("spd-affine").fit, covariances(gains[labels], 30), labels)
        row(f"{n_classes:,}", duration(best_time(fit, 0)))


if __name__ == "__main__":
    describe_machine("pyriemann")
    small_sets()
    many_classes()

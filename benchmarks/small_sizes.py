"""How fast are the sizes that people run? Small folds, and one window at a time.

The means are timed beside pyRiemann's, and two pipelines by themselves:

    python -m benchmarks.small_sizes [--one-core]

Each time is the best of at least three warm calls. With ``--one-core`` every library gets one
thread, and the times are CPU times, which other work on the machine disturbs far less.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from pyriemann.classification import MDM
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, recording, row

CLASSIFIED = [(200, 8, 8), (288, 22, 4), (300, 64, 4), (100, 128, 4)]
"""The numbers of covariances, channels and classes."""
FLATTENED = [(288, 22), (300, 64), (100, 128)]


def covariances(count: int, order: int, n_classes: int = 4) -> tuple[np.ndarray, np.ndarray]:
    windows, labels = recording(order, count, n_classes)
    return windows @ windows.mT / windows.shape[-1], labels


def timed(call: Callable[[], object], one_core: bool) -> float:
    if not one_core:
        return best_time(call)
    with threadpool_limits(1):
        return best_time(call, clock=time.process_time)


def beside_pyriemann(one_core: bool) -> None:
    def compare(work: str, run: Callable, ours: object, theirs: object, *data: np.ndarray) -> None:
        our_time = timed(lambda: run(ours, *data), one_core)
        their_time = timed(lambda: run(theirs, *data), one_core)
        peer = f"`{type(theirs).__name__}`"
        row(work, duration(our_time), peer, duration(their_time), f"{their_time / our_time:.1f}")

    for count, order, n_classes in CLASSIFIED:
        compare(
            f"`NearestMean`, fit and predict: {count} of order {order}, {n_classes} classes",
            lambda model, X, y: model.fit(X, y).predict(X),
            sm.NearestMean("spd-affine"),
            MDM(),
            *covariances(count, order, n_classes),
        )
    for count, order in FLATTENED:
        compare(
            f"`TangentFeatures`, fit_transform: {count} of order {order}",
            lambda model, X, y: model.fit_transform(X),
            sm.TangentFeatures("spd-affine"),
            TangentSpace(),
            *covariances(count, order),
        )


def pipelines(one_core: bool) -> None:
    windows, labels = recording(8, 200, 8)
    windows = windows[..., :200].copy()
    nearest = make_pipeline(sm.MultiscaleFeatures(), sm.NearestMean("multiscale"))
    linear = make_pipeline(
        sm.MultiscaleFeatures(), sm.TangentFeatures("multiscale"), LogisticRegression()
    ).fit(windows, labels)
    times = {
        "`MultiscaleFeatures` and `NearestMean`, fitting 200 windows of 8 × 200": timed(
            lambda: nearest.fit(windows, labels), one_core
        ),
        "one such window through `TangentFeatures` and a linear model": timed(
            lambda: linear.predict(windows[:1]), one_core
        ),
    }
    for work, seconds in times.items():
        row(work, duration(seconds), "", "", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--one-core", action="store_true", help="take CPU times on one thread")
    options = parser.parse_args()

    describe_machine("pyriemann")
    if options.one_core:
        print("The times are CPU times on one of these threads.")
    header("work", "time", "against", "its time", "ratio")
    beside_pyriemann(options.one_core)
    pipelines(options.one_core)


if __name__ == "__main__":
    main()

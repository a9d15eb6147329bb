"""How fast are the sizes that people run? Small folds, and one window at a time.

The means are timed beside pyRiemann's, and two pipelines beside an earlier release:

    python -m benchmarks.small_sizes [checkout of an earlier release] [--one-core]

Each time is the best of at least three warm calls. With ``--one-core`` every library gets one
thread, and the times are CPU times, which other work on the machine disturbs far less.

The second table counts the named functions of this library that one call passes through,
and how deeply they nest.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType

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


def path_of(call: Callable[[], object]) -> tuple[int, int]:
    """Count the library's distinct functions that a warm call enters, and their deepest nesting."""
    package = str(Path(sm.__file__).parent)
    entered = set()
    depths = [0]

    def follow(frame: FrameType, event: str, _: object) -> None:
        code = frame.f_code
        # Comprehensions are functions in some versions of Python, so only named ones count.
        is_counted = code.co_filename.startswith(package) and not code.co_name.startswith("<")
        if is_counted and event in ("call", "return"):
            entered.add(code)
            depths.append(depths[-1] + (1 if event == "call" else -1))

    call()
    sys.setprofile(follow)
    try:
        call()
    finally:
        sys.setprofile(None)
    return len(entered), max(depths)


def of_this_release(one_core: bool) -> dict[str, dict]:
    """Measure what is compared between releases."""
    windows, labels = recording(8, 200, 8)
    windows = windows[..., :200].copy()
    nearest = make_pipeline(sm.MultiscaleFeatures(), sm.NearestMean("multiscale"))
    linear = make_pipeline(
        sm.MultiscaleFeatures(), sm.TangentFeatures("multiscale"), LogisticRegression()
    ).fit(windows, labels)
    disk = sm.SiegelKleinDisk(8)
    start, end = disk.random_point(2)
    times = {
        "`MultiscaleFeatures` and `NearestMean`, fitting 200 windows of 8 × 200": timed(
            lambda: nearest.fit(windows, labels), one_core
        ),
        "one such window through `TangentFeatures` and a linear model": timed(
            lambda: linear.predict(windows[:1]), one_core
        ),
    }
    paths = {
        "that pipeline's `fit`": path_of(lambda: nearest.fit(windows, labels)),
        "one Klein `dist`": path_of(lambda: disk.metric.dist(start, end)),
    }
    return {"times": times, "paths": paths}


def of_release(checkout: Path, one_core: bool) -> dict[str, dict]:
    """Run this script's measurements on the library in another folder."""
    folders = [checkout.resolve(), Path(__file__).resolve().parents[1]]
    program = (
        "import json, sys, siegel_manifolds as sm; del sys.path[0]; sm.compile_kernels();"
        "from benchmarks.small_sizes import of_this_release;"
        f"print(json.dumps(of_this_release({one_core})))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-P", "-c", program]
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", nargs="?", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--one-core", action="store_true", help="take CPU times on one thread")
    options = parser.parse_args()
    checkout = options.earlier

    describe_machine("pyriemann")
    if options.one_core:
        print("The times are CPU times on one of these threads.")
    header("work", "time", "against", "its time", "ratio")
    beside_pyriemann(options.one_core)
    now = of_this_release(options.one_core)
    earlier = of_release(checkout, options.one_core) if checkout else None
    for work, seconds in now["times"].items():
        if earlier:
            before = earlier["times"][work]
            row(work, duration(seconds), checkout.name, duration(before), f"{before / seconds:.1f}")
        else:
            row(work, duration(seconds), "", "", "")

    header("call", "functions", "depth", "earlier functions", "earlier depth")
    for call, counts in now["paths"].items():
        row(call, *counts, *(earlier["paths"][call] if earlier else ("", "")))


if __name__ == "__main__":
    main()

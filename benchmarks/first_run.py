"""What a newcomer waits for, beside pyRiemann: ``python -m benchmarks.first_run``.

Each time comes from a new process of its own, and leaves out imports and making the data. The
first run has an empty cache, NumPy alone has numba switched off, a later run has a full cache,
and a warm one follows `compile_kernels` and a first call.
"""

import argparse
import importlib
import os
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from benchmarks.common import describe_machine, duration, header, once, recording, row

ROOT = Path(__file__).parents[1]
Job = Callable[[], object]


def five_folds(*steps: object) -> Job:
    return partial(cross_val_score, make_pipeline(*steps), *recording(22, 288))


def pyriemann(tangent: bool) -> Job:
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    return five_folds(
        Covariances(), *[TangentSpace(), LogisticRegression()] if tangent else [MDM()]
    )


def nearest_mean(model: str, space: str) -> Job:
    return five_folds(sm.SiegelFeatures(model), sm.NearestMean(space))


def tangent_features(model: str, space: str) -> Job:
    return five_folds(sm.SiegelFeatures(model), sm.TangentFeatures(space), LogisticRegression())


def klein_table() -> Job:
    space = sm.SiegelKleinDisk(3)
    return partial(space.metric.dist_pairwise, space.random_point(200, random_state=0))


def quickstart() -> Job:
    for module in (
        "matplotlib.pyplot",
        "geomstats.datasets.utils",
        "siegel_manifolds.visualization",
    ):
        importlib.import_module(module)
    return partial(runpy.run_path, str(ROOT / "examples" / "quickstart.py"))


MDM_PEER, TANGENT_PEER = partial(pyriemann, False), partial(pyriemann, True)
JOBS: dict[str, tuple[Callable[[], Job], Callable[[], Job] | None]] = {
    '`NearestMean("spd-affine")`': (partial(nearest_mean, "spd", "spd-affine"), MDM_PEER),
    '`NearestMean("upper")`': (partial(nearest_mean, "upper", "upper"), MDM_PEER),
    '`TangentFeatures("spd-affine")`': (
        partial(tangent_features, "spd", "spd-affine"),
        TANGENT_PEER,
    ),
    '`MinimaxClassifier("upper")`': (
        lambda: five_folds(sm.SiegelFeatures(), sm.MinimaxClassifier("upper")),
        MDM_PEER,
    ),
    "the table of 200 Klein points": (klein_table, None),
    "the quickstart, with its picture": (quickstart, None),
}


def time_here(title: str, mode: str) -> float:
    job = JOBS[title][mode == "peer"]()
    if mode == "warm":
        sm.compile_kernels()
        job()
    return once(job)


def time_in_new_process(title: str, mode: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings = {"first": {"NUMBA_CACHE_DIR": folder}, "numpy": {"NUMBA_DISABLE_JIT": "1"}}
        variables = os.environ | {"PYTHONPATH": str(ROOT)} | settings.get(mode, {})
        command = [sys.executable, "-m", "benchmarks.first_run", "--child", title, mode]
        return float(subprocess.check_output(command, cwd=folder, env=variables).split()[-1])


def main(repeats: int) -> None:
    describe_machine("pyriemann")
    print("\nThe estimators are cross-validated in 5 folds, on 288 windows of 22 x 500.")
    header("job", "first run", "NumPy alone", "later run", "warm", "pyRiemann's first run")
    for title, (_, peer) in JOBS.items():
        modes = ["first", "numpy", "later", "warm", "peer"][: 5 if peer else 4]
        times = [[time_in_new_process(title, mode) for mode in modes] for _ in range(repeats)]
        row(title, *map(duration, np.min(times, axis=0)), *([] if peer else [""]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1, help="take the least of this many")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(time_here(*arguments.child))
    else:
        main(arguments.repeats)

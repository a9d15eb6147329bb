"""Start-up, long data and large matrices: ``python -m benchmarks.scale``."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from geomstats.datasets.utils import load_connectomes

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, row

QUICKSTART = Path(__file__).parents[1] / "examples" / "quickstart.py"
TIMED_IMPORT = """
import time, geomstats
start = time.perf_counter()
from siegel_manifolds import {}
print(time.perf_counter() - start)
"""


def start_up(folder: str) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    run = partial(subprocess.check_output, cwd=folder, env=environment, text=True)
    header("start-up", "time")
    for name in ("SiegelUpperSpace", "MinimaxCenter"):
        seconds = min(
            float(run([sys.executable, "-c", TIMED_IMPORT.format(name)])) for _ in range(5)
        )
        row(f"importing `{name}` after geomstats", duration(seconds))
    for title in ("first run", "second run"):
        start = time.perf_counter()
        kernels = run([sys.executable, str(QUICKSTART)]).splitlines()[1].partition(" in ")[2]
        row(f"quickstart, {title}", f"{duration(time.perf_counter() - start)} (kernels: {kernels})")


def long_data(folder: str) -> None:
    space, file = sm.SiegelUpperSpace(4), Path(folder) / "points.npy"
    np.save(file, space.random_point(10**6, random_state=0))
    points = np.load(file, mmap_mode="r")
    header("memory-mapped, n = 4", "100,000 points", "1,000,000", "ratio", "allocated / data")
    exact, walk = sm.MinimaxCenter(), sm.MinimaxCenter(solver="bc")
    for title, method in [
        ("exact fit", exact.fit),
        ("BC fit", walk.fit),
        ("predict", exact.predict),
    ]:
        short, long = (best_time(partial(method, points[:count])) for count in (10**5, 10**6))
        tracemalloc.start()
        method(points)
        share = tracemalloc.get_traced_memory()[1] / points.nbytes
        tracemalloc.stop()
        row(title, duration(short), duration(long), f"{long / short:.1f}", f"{share:.0%}")


def fit_time(name: str, upper: np.ndarray, solver: str) -> str:
    model = {"kobayashi": "poincare", "frobenius": "upper"}.get(name, name)
    points = upper.imag if name.startswith("spd") else sm.convert(upper, "upper", model)
    start = time.perf_counter()
    ball = sm.MinimaxCenter(name, solver=solver).fit(points)
    return duration(time.perf_counter() - start) + (" (walk)" if ball.solver_ == "bc" else "")


def large_matrices() -> None:
    names = ["upper", "spd-thompson", "kobayashi", "klein"]
    header("exact fit of 100 points", *(f"`{name}`" for name in names))
    for n in (8, 16, 24, 32, 48):
        space = sm.SiegelUpperSpace(n)
        upper = space.metric.exp(space.random_tangent_vec(None, 100, random_state=0), space.origin)
        row(f"n = {n}", *(fit_time(name, upper, "exact") for name in names))
    header("86 connectomes, n = 28", "fit")
    for name in sm.available_metrics():
        row(f"`{name}`", fit_time(name, 1j * load_connectomes()[0], "auto"))


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as temporary:
        start_up(temporary)
        long_data(temporary)
    large_matrices()

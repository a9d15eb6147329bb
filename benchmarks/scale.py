"""Start-up, long data and large matrices: ``python -m benchmarks.scale``."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from geomstats.datasets.utils import load_connectomes
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, row

TIMED_IMPORT = """
import time, geomstats
start = time.perf_counter()
from siegel_manifolds import {}
print(time.perf_counter() - start)
"""


def start_up() -> None:
    run = partial(subprocess.check_output, text=True)
    header("start-up", "time")
    for name in ("SiegelUpperSpace", "MinimaxCenter"):
        seconds = min(
            float(run([sys.executable, "-c", TIMED_IMPORT.format(name)])) for _ in range(5)
        )
        row(f"importing `{name}` after geomstats", duration(seconds))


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


def fit_time(name: str, upper: np.ndarray, tol: float = 1e-6) -> str:
    """Return the time of one fit and the gap that it proved."""
    model = {"kobayashi": "poincare", "frobenius": "upper"}.get(name, name)
    points = upper.imag if name.startswith("spd") else sm.convert(upper, "upper", model)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ball = sm.MinimaxCenter(name, tol=tol).fit(points)
    seconds, gap = time.perf_counter() - start, ball.radius_ / ball.lower_bound_ - 1
    assert np.all(ball.predict(points) == 1)
    return f"{duration(seconds)} ({gap:.0e}{', walk' if ball.solver_ == 'bc' else ''})"


def random_points(n: int) -> np.ndarray:
    space = sm.SiegelUpperSpace(n)
    return space.metric.exp(space.random_tangent_vec(None, 100, random_state=0), space.origin)


def large_matrices(long: bool) -> None:
    names = ["upper", "spd-thompson", "kobayashi", "klein"]
    header("100 random points: time (proved gap)", *(f"`{name}`" for name in names))
    sizes = [(8, 1e-6), (16, 1e-6), (32, 1e-6), (64, 1e-2), (64, 1e-6)]
    for n, tol in sizes + long * [(128, 1e-2), (128, 1e-6)]:
        upper = random_points(n)
        row(f"n = {n}, `tol={tol:g}`", *(fit_time(name, upper, tol) for name in names))
    header("86 connectomes, n = 28", "time (proved gap)")
    covariances = [name for name in sm.available_metrics() if name.startswith("spd-")]
    for name in ["upper", "poincare", "kobayashi", "klein", *covariances, "frobenius"]:
        row(f"`{name}`", fit_time(name, 1j * load_connectomes()[0]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="add n = 128, which takes minutes")
    long = parser.parse_args().long
    describe_machine()
    start_up()
    with tempfile.TemporaryDirectory() as temporary:
        long_data(temporary)
    large_matrices(long)

"""Many small balls in one call, beside a loop: ``python -m benchmarks.many_balls [CHECKOUT]``.

The loop is of `MinimaxCenter`, from the checkout of another release if one is named. It is timed
on the first few sets, since its time for a ball does not depend on their number.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import siegel_manifolds as sm
from benchmarks.common import best_time, describe_machine, duration, header, row

N_SETS, N_POINTS, ORDER = 4000, 9, 2
LOOP = """
import sys, time, numpy as np, siegel_manifolds as sm
sm.compile_kernels()
ball, sets, times = sm.MinimaxCenter(sys.argv[1], solver=sys.argv[2]), np.load(sys.argv[3]), []
for _ in range(3):
    start = time.perf_counter()
    radii = [ball.fit(points).radius_ for points in sets]
    times.append(time.perf_counter() - start)
print(min(times) / len(sets), *radii)
"""


def sets_in(name: str, covariances: bool) -> np.ndarray:
    upper = sm.SiegelUpperSpace(ORDER).random_point(N_SETS * N_POINTS, random_state=0)
    if covariances:
        upper = 1j * upper.imag
    model = {"kobayashi": "poincare"}.get(name, name)
    points = upper.imag if name.startswith("spd") else sm.convert(upper, "upper", model)
    return points.reshape(N_SETS, N_POINTS, ORDER, ORDER)


def looped(checkout: Path, name: str, solver: str, sets: np.ndarray) -> tuple[float, list[float]]:
    """Return the seconds for a ball, and the radii."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "sets.npy", sets)
        command = [sys.executable, "-c", LOOP, name, solver, "sets.npy"]
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        output = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    seconds, *radii = map(float, output.split())
    return seconds, radii


def compare(
    checkout: Path, name: str, solver: str, n_sets: int, n_looped: int, covariances: bool = False
) -> None:
    sets = sets_in(name, covariances)[:n_sets]
    results = []
    solve = partial(sm.minimax_center, name, sets, solver=solver)
    ours = best_time(lambda: results.append(solve())) / n_sets
    theirs, radii = looped(checkout, name, solver, sets[:n_looped])
    _, radius, bound = results[-1]
    difference = np.abs(radius[:n_looped] / radii - 1).max()
    gap = f"{(radius / bound - 1).max():.0e}" if solver == "exact" else "none"
    times = duration(ours), duration(theirs), f"{theirs / ours:.0f}×"
    row(
        f"`{name}`" + covariances * ", of covariances",
        solver,
        f"{n_sets:,}",
        *times,
        gap,
        f"{difference:.0e}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", type=Path, default=Path(sm.__file__).parents[1])
    checkout = parser.parse_args().checkout
    describe_machine()
    times = "a ball in one call", "in the loop", "speed-up"
    header("space", "solver", "sets", *times, "widest proved gap", "radii differ by")
    compare(checkout, "upper", "exact", N_SETS, 100)
    compare(checkout, "klein", "exact", N_SETS, 40)
    compare(checkout, "klein", "exact", 1000, 20, covariances=True)
    compare(checkout, "kobayashi", "exact", 1000, 20)
    compare(checkout, "spd-affine", "exact", N_SETS, 50)
    compare(checkout, "klein", "bc", 400, 2)

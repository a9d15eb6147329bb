"""The paper's comparison: is the walk cheaper in the Klein disk than in the Poincaré disk?

The paper's Poincaré walk translates all the points at each step, to keep the centre at 0.
Its Klein walk needs no translation, but finds distances by bisection. A third walk uses
the closed form. The first two are plain NumPy, so the third is timed both in NumPy and
compiled. All of them measure every point at every step. Saves paper_comparison.png.
With --quick, it does not wait for the compilation, so the last row may be NumPy's too.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np

import siegel_manifolds as sm


def poincare_walk(points: np.ndarray) -> Iterator[float]:
    identity, center = np.eye(points.shape[-1]), points[0]
    for step in count(1):
        values, vectors = np.linalg.eigh(identity - center @ center.conj())
        root = vectors * np.sqrt(values) @ vectors.conj().T
        moved = (points - center) @ np.linalg.inv(identity - center.conj() @ points)
        points = np.linalg.inv(root) @ moved @ root.conj()
        norms = sm.operator_norm(points)
        half_distance, farthest = np.arctanh(norms.max()), points[norms.argmax()]
        yield 2 * half_distance
        center = np.tanh(half_distance / (step + 1)) / norms.max() * farthest


def klein_walk(points: np.ndarray, bisect: bool) -> Iterator[float]:
    metric, center = sm.SiegelKleinDisk(points.shape[-1]).metric, points[0]
    for step in count(1):
        if bisect:
            distances = metric.dist_bounds(center, points, rtol=1e-4).upper
        else:
            distances = metric.dist(center, points)
        yield distances.max()
        center = metric.geodesic(center, points[distances.argmax()])(1 / (step + 1))[0]


def run(walk: Callable, points: np.ndarray, n_steps: int, compiled: bool) -> tuple[float, list]:
    """Return the seconds per step, after a first step that is not timed, and the radii."""
    steps = walk(points)
    with patch("numba.config.DISABLE_JIT", not compiled):
        radii = [next(steps)]
        start = time.perf_counter()
        radii += islice(steps, n_steps)
    return (time.perf_counter() - start) / n_steps, radii


WALKS = {
    "Poincaré, recentring": ("poincare", poincare_walk, False),
    "Klein, bisection": ("klein", partial(klein_walk, bisect=True), False),
    "Klein, closed form": ("klein", partial(klein_walk, bisect=False), False),
    "Klein, closed form, compiled": ("klein", partial(klein_walk, bisect=False), True),
}
ORDERS, N_POINTS = [2, 4, 8, 16], 10_000

if "--quick" not in sys.argv:
    sm.compile_kernels()
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
print(f"{'µs per step and point':<28}", *(f"n = {n}".rjust(8) for n in ORDERS))
for title, (model, walk, compiled) in WALKS.items():
    times = []
    for n in ORDERS:
        points = sm.get_space(model, n).random_point(2 * N_POINTS // n, random_state=0)
        times.append(1e6 * run(walk, points, 2, compiled)[0] / len(points))
    print(f"{title:<28}", *(f"{t:8.1f}" for t in times), flush=True)
    left.loglog(ORDERS, times, "o-", label=title)
left.set(xlabel="n", ylabel="µs per step and point", xticks=ORDERS, xticklabels=ORDERS)
left.minorticks_off()
left.set_ylim(top=30 * left.get_ylim()[1])
left.legend(loc="upper left")

print("\nExcess of the best radius over the smallest, 30 points with n = 3, 500 steps")
for (title, (model, walk, _)), style in zip(WALKS.items(), ["-", "-", "--"], strict=False):
    points = sm.get_space(model, 3).random_point(30, random_state=1)
    optimum = sm.MinimaxCenter("kobayashi" if model == "poincare" else "klein").fit(points).radius_
    radii = np.minimum.accumulate(run(walk, points, 500, False)[1]) / optimum
    print(f"{title}: {radii[-1] - 1:.2%}")
    right.semilogx(np.arange(1, len(radii) + 1), radii, style, label=title)
right.axhline(1, color="0.2", linewidth=0.8, label="certified optimum")
right.set(xlabel="steps", ylabel="best radius / smallest radius in that geometry", ylim=(0.99, 1.2))
right.legend()
figure.savefig("paper_comparison.png", dpi=100)

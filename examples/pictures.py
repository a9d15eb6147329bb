"""Draw one ball in three models, sections of larger balls, and how the solvers converge.

The first picture has the same points and their smallest ball in Siegel's three models, which
are plane figures at n = 1. The second cuts larger balls by a plane. The third shows how fast
each solver closes the gap between its radius and the proved bound.

Saves models.png, sections.png and convergence.png in the current folder.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from geomstats.datasets.utils import load_emg

import siegel_manifolds as sm
from siegel_manifolds import visualization as draw

upper = 0.9 + 1.3 * sm.SiegelUpperSpace(1).random_point(40, bound=0.45, random_state=2)
figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, model in zip(axes, ("upper", "poincare", "klein"), strict=True):
    points = sm.convert(upper, "upper", model)
    ball = sm.MinimaxCenter(model).fit(points)
    touching = points[ball.decision_function(points) < 1e-4]
    draw.plot_ball(ball.center_, ball.radius_, model, ax=ax)
    draw.plot_points(points, model, ax=ax, color="C0")
    draw.plot_geodesic(touching, np.roll(touching, 1, axis=0), model, ax=ax, color="C1")
    draw.plot_points(touching, model, ax=ax, color="C1", s=30)
figure.savefig("models.png", dpi=100)

center = np.array([[0.4, 0.1j, 0], [0.1j, -0.2, 0.2], [0, 0.2, 0.1]])
skew_plane = [np.diag([1, 0.5, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 1j]]]
figure, axes = plt.subplots(1, 4, figsize=(12, 3.6), layout="constrained")
for pair, (name, title) in zip(
    axes.reshape(2, 2), [("klein", "Hilbert"), ("kobayashi", "Kobayashi")], strict=True
):
    for ax, directions in zip(pair, (None, skew_plane), strict=True):
        for radius in (0.5, 1, 2):
            draw.plot_ball_section(center, radius, name, directions, ax=ax, color="C0")
        ax.set_title(f"{title}, {'a skew' if directions else 'diagonal'} plane")
figure.suptitle("Balls of radius 0.5, 1 and 2 at n = 3, inside the boundary of the disk")
figure.savefig("sections.png", dpi=100)

if "--quick" not in sys.argv:
    sm.compile_kernels()  # So that no solver's time holds a compilation.
windows = sm.cut_windows(load_emg().drop(columns=["exp", "time"]), 100, labels="label")
figure, axes = plt.subplots(1, 3, sharey=True, figsize=(11, 3.8), layout="constrained")
for ax, name, model in zip(
    axes, ("upper", "kobayashi", "klein"), ("upper", "poincare", "klein"), strict=True
):
    points = sm.SiegelFeatures(model).fit_transform(windows)
    walk = sm.MinimaxCenter(name, solver="bc", max_iter=2000).fit(points)
    exact = sm.MinimaxCenter(name, solver="exact").fit(points)
    draw.plot_convergence(exact, ax=ax)
    draw.plot_convergence(walk, exact.lower_bound_, ax=ax, label="walk, against the exact bound")
    ax.set_title(name)
    ax.label_outer()
    ax.get_legend().remove()
figure.legend(handles=ax.lines, loc="outside upper center", ncols=2)
figure.savefig("convergence.png", dpi=100)

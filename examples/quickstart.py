"""The smallest ball around real EMG data, in three geometries.

Each window of 0.4 seconds from an armband becomes a point. A ball is a centre with a radius,
and the smallest one that holds all the points says how much the recording varies. The picture
shows each window's distance from that centre. The certified gap is a proof: no ball is smaller
by more than that share. The data are geomstats'.

Prints each radius with its certified gap, and saves quickstart.png in the current folder.
"""

import time

import matplotlib.pyplot as plt
from geomstats.datasets.utils import load_emg

from siegel_manifolds import MinimaxCenter, SiegelFeatures, cut_windows
from siegel_manifolds.visualization import plot_scores

WIDTH, RATE = 100, 250
GEOMETRIES = {
    "Upper space, Riemannian": "upper",
    "Poincaré disk, Kobayashi": "kobayashi",
    "Klein disk, Hilbert": "klein",
}

emg = load_emg()
windows = cut_windows(emg.drop(columns=["exp", "time"]), WIDTH, labels="label")
minutes = windows.start / RATE / 60
resting = windows.labels == "rest"
print(f"{len(windows):,} windows of 8 channels, each an 8 x 8 Siegel point\n")
print(f"{'geometry':<26}{'radius':>10}{'certified gap':>15}{'seconds':>9}")

figure, axes = plt.subplots(3, sharex=True, figsize=(10, 7.5), layout="constrained")
for ax, (title, space) in zip(axes, GEOMETRIES.items(), strict=True):
    points = SiegelFeatures(space).fit_transform(windows)
    start = time.perf_counter()
    ball = MinimaxCenter(space).fit(points)
    seconds = time.perf_counter() - start
    gap = ball.radius_ / ball.lower_bound_ - 1
    print(f"{title:<26}{ball.radius_:>10.6f}{gap:>15.1e}{seconds:>9.2f}")

    top = 1.1 * ball.radius_
    ax.fill_between(minutes, top, where=resting, color="0.9", linewidth=0, label="hand at rest")
    plot_scores(ball, points, minutes, ax=ax, linewidth=0.3)
    ax.set(title=title, xlabel="", ylim=(0, top))
    for first_row in emg.drop_duplicates("exp").index[1:]:
        ax.axvline(first_row / RATE / 60, color="0.6", linewidth=0.8)

axes[-1].set_xlabel("minutes (four recordings, end to end)")
figure.savefig("quickstart.png", dpi=110)
print("\nSaved quickstart.png")

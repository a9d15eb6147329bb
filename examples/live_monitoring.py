"""Watch a drifting signal for faults, one window at a time.

The signal is simulated: four mixed channels whose gains drift, with a short fault now and
then, in which one channel leaks into another. A ball fitted once soon calls everything a
fault. A ball of the latest windows follows the drift, and still sees the faults.

Saves live_monitoring.png. With --quick, the signal is shorter.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import siegel_manifolds as sm

N_WINDOWS, MEMORY, WIDTH = 300 if "--quick" in sys.argv else 900, 60, 250
MARGIN = 1.75  # A new window falls just outside a hard ball now and then. That is no fault.

rng = np.random.default_rng(0)
drift = np.exp(0.003 * np.arange(N_WINDOWS)[:, None] * [1, -0.6, 0.3, 0])
windows = drift[:, :, None] * rng.normal(size=(N_WINDOWS, 4, WIDTH))
faulty = (np.arange(N_WINDOWS) % 100 >= 90) & (np.arange(N_WINDOWS) % 100 < 93)
windows[faulty, 2] += 1.5 * drift[faulty, 2:3] * windows[faulty, 3]
windows = rng.normal(size=(4, 4)) @ windows

features = sm.SiegelFeatures("spd").fit(windows[:MEMORY])
calibration = features.transform(windows[:MEMORY])
fixed = sm.MinimaxCenter("spd-affine").fit(calibration)
live = sm.MinimaxCenter("spd-affine", max_samples=MEMORY).fit(calibration)

times, records = np.arange(MEMORY, N_WINDOWS), []
for window in windows[times]:
    point = features.transform(window[None])
    records.append([(-b.score_samples(point)[0], MARGIN * b.radius_) for b in (fixed, live)])
    distance, threshold = records[-1][1]
    if distance <= threshold:  # Learn only from what raised no alarm.
        live.partial_fit(point)

figure, axes = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
titles = f"fitted on the first {MEMORY} windows", f"following the latest {MEMORY} windows"
for ax, title, (distances, thresholds) in zip(
    axes, titles, np.transpose(records, (1, 2, 0)), strict=True
):
    alarms, faults = distances > thresholds, faulty[times]
    found, false = np.sum(alarms & faults), np.sum(alarms & ~faults)
    summary = f"A ball {title}: {found} of {faults.sum()} faults found, {false} false alarms"
    print(summary)
    ax.plot(times, distances, linewidth=0.8, label="window")
    ax.plot(times, thresholds, color="C1", label=f"{MARGIN} × radius")
    ax.plot(times[faults], distances[faults], "o", color="C3", markersize=4, label="fault")
    ax.set(title=summary, ylabel="distance to the centre", ylim=(0, None))
axes[0].legend(loc="upper left")
axes[1].set_xlabel("window")
figure.savefig("live_monitoring.png", dpi=100)

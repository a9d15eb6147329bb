"""An alarm goes off: what changed? Four simulated sensors of a pump, with three faults.

A ball learns ten minutes of normal running. Then one sensor's level shifts, later another gets
noisier, and at last a slow oscillation replaces part of the noise. New normal windows often fall
just outside the ball, so an alarm needs a quarter more than its radius. Prints the alarms, with
the part of the distance that grew most in each period, and saves what_changed.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds.visualization import plot_changes

RATE, WIDTH = 100, 500  # Windows of five seconds.
rng = np.random.default_rng(0)


def pump(minutes: int) -> np.ndarray:
    noise = rng.normal(size=(minutes * 60 * RATE, 4))
    return lfilter([0.95], [1, -0.3], noise, axis=0) + np.array([3, 40, 0, 230])


detector = make_pipeline(sm.MultiscaleFeatures(mean_weight=1), sm.MinimaxCenter("multiscale"))
detector.fit(sm.sliding_windows(pump(10), WIDTH))

signal = pump(14)
minutes = np.arange(len(signal)) / (60 * RATE)
faults = {"level shift": 2, "more noise": 6, "oscillation": 10}
shift, noisy, swinging = ((start <= minutes) & (minutes < start + 2) for start in faults.values())
signal[shift, 0] += 1.2
signal[noisy, 1] += 2 * rng.normal(size=noisy.sum())
signal[swinging, 2] = 0.6 * signal[swinging, 2] + 1.1 * np.sin(np.arange(swinging.sum()) / 5)
windows, times = sm.sliding_windows(signal, WIDTH), minutes[WIDTH // 2 :: WIDTH]

limit = 1.25 * detector[-1].radius_
alarms = -detector.score_samples(windows) > limit
normal = ~(shift | noisy | swinging)[WIDTH // 2 :: WIDTH]
print(f"normal running: {alarms[normal].mean():.0%} alarms")
parts = sm.split_squared_distance(detector, windows)
for name, start in faults.items():
    during = (start < times) & (times < start + 2)
    growth = {key: part[during].mean() - part[times < 2].mean() for key, part in parts.items()}
    print(f"{name}: {alarms[during].mean():.0%} alarms, most from {max(growth, key=growth.get)}")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(10, 6), layout="constrained")
traces = signal - np.median(signal, axis=0) - 10 * np.arange(4)
top.plot(minutes[::10], traces[::10], color="0.4", linewidth=0.3)
top.set_yticks(-10 * np.arange(4), [f"sensor {k}" for k in range(4)])
for name, start in faults.items():
    top.text(start + 1, 5, name, ha="center")
top.set_ylim(-36, 9)
plot_changes(detector, windows, times, ax=bottom).set(xlabel="minutes", xlim=(0, 14))
bottom.axhline(limit**2, color="0.2", linewidth=0.8)
bottom.text(13.9, limit**2, "alarm", ha="right", va="bottom")
bottom.margins(y=0.35)
figure.savefig("what_changed.png", dpi=100)

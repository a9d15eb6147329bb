"""A simulation: find a target in complex radar clutter, from 16 pulses.

A stretch of range has 8 cells under test, between 8 neighbours on each side. They share
clutter with a Gaussian spectrum at a random Doppler, 20 dB above the noise. A target is a
tone of random phase. Two detectors get their thresholds from cells without one, for the
same false-alarm rate:

- the distance from a cell's autoregressive point to the mean of its neighbours';
- a Doppler filter bank, each filter's power over the neighbours' mean in that filter.

In this Gaussian clutter the filter bank is the better detector, except for a target inside
the clutter's spectrum, where the two are level.

Prints the detection rates and saves radar.png. With --quick, it simulates few stretches.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import toeplitz
from scipy.signal.windows import hann

import siegel_manifolds as sm
from siegel_manifolds.visualization import plot_spectrum

STRETCHES = 15 if "--quick" in sys.argv else 500
PULSES, NEIGHBOURS, TESTED, ORDER, FALSE_ALARMS = 16, 16, 8, 3, 0.01
CLUTTER_WIDTH, NOISE_POWER = 0.04, 0.01
OFFSETS = {"inside the clutter": 0.06, "at its edge": 0.12, "clear of it": 0.3}
DECIBELS = np.arange(-25, 16, 5)

rng, pulses = np.random.default_rng(0), np.arange(PULSES)
correlations = toeplitz(np.exp(-2 * (np.pi * CLUTTER_WIDTH * pulses) ** 2))
colouring = np.linalg.cholesky(correlations + NOISE_POWER * np.eye(PULSES))
space = sm.AutoregressiveSpace(1, ORDER)


def simulate() -> tuple[np.ndarray, np.ndarray]:
    """Return the neighbours, and the tested cells: bare, then with each kind of target."""
    white = rng.normal(size=(NEIGHBOURS + TESTED, PULSES, 2)) @ [1, 1j] / np.sqrt(2)
    neighbours, bare = np.split(white @ colouring.T, [NEIGHBOURS])
    phases = np.exp(2j * np.pi * rng.random((TESTED, 1)))
    targets = [
        10 ** (level / 20) * phases * np.exp(2j * np.pi * offset * pulses)
        for offset in OFFSETS.values()
        for level in DECIBELS
    ]
    doppler = np.exp(2j * np.pi * rng.uniform(0.1, 0.2) * pulses)
    return doppler * neighbours, doppler * np.vstack([bare, *(bare + t for t in targets)])


def points_of(cells: np.ndarray) -> np.ndarray:
    return sm.ReflectionCoefficients(ORDER, whiten=False).fit_transform(cells[:, None])


def centre_of(cells: np.ndarray) -> np.ndarray:
    return sm.TangentFeatures(space, tol=1e-3).fit(points_of(cells)).mean_


def distance_to_centre(neighbours: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return space.metric.dist(centre_of(neighbours), points_of(cells))


def filter_bank(neighbours: np.ndarray, cells: np.ndarray) -> np.ndarray:
    taper = hann(PULSES + 2)[1:-1]
    usual, found = (np.abs(np.fft.fft(taper * x)) ** 2 for x in (neighbours, cells))
    return (found / usual.mean(axis=0)).max(axis=1)


stretches = [simulate() for _ in range(STRETCHES)]
figure, (first, *axes) = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
print(f"Simulated detection rates, at a false-alarm rate of {FALSE_ALARMS:.0%}\n")
print(f"{'detector':<16}{'target, in dB':<18}", *(f"{level:5}" for level in DECIBELS))
for name, detector in {"autoregressive": distance_to_centre, "filter bank": filter_bank}.items():
    scores = np.hstack([detector(*stretch).reshape(-1, TESTED) for stretch in stretches])
    threshold = np.quantile(scores[0], 1 - FALSE_ALARMS)
    rates = (scores[1:] > threshold).mean(axis=1).reshape(len(OFFSETS), -1)
    for ax, place, curve in zip(axes, OFFSETS, rates, strict=True):
        print(f"{name:<16}{place:<18}", *(f"{rate:5.2f}" for rate in curve))
        ax.plot(DECIBELS, curve, "o-", label=name)
        ax.set(title=f"Target {place}", xlabel="target over clutter (dB)", ylim=(0, 1.02))
axes[0].set_ylabel(f"detected, at {FALSE_ALARMS:.0%} false alarms")
axes[0].legend()

neighbours, cells = stretches[0]
plot_spectrum(centre_of(neighbours), points_of(neighbours), ax=first, color="0.3", label="centre")
plot_spectrum(points_of(cells)[-5 * TESTED], ax=first, color="C3", label="with a target")
first.set_title("One simulated stretch")
first.legend()
figure.savefig("radar.png", dpi=100)

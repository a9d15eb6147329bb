"""Draw the radii of a Riemannian Gaussian: one Metropolis chain for each sample, all at once.

The radii are in units of the scale, and ascend. Their density is log-concave, so a normal law
fits it at its mode. That law gives the starts and the steps' sizes, and nothing needs tuning.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.geometry.descriptions import Volume
from siegel_manifolds.inputs import Array, spans
from siegel_manifolds.probability.roots import drift_of, flat_reach, roots_of

_LEAST_SCALE = 1e-7
"""Below this scale the law no longer changes, and ``exp`` could not tell two radii apart."""
_WALK = 2.4
"""The best step of a random walk, in deviations of its target."""
_JITTER = 0.5
"""The noise of a reflection, in the same unit."""
_NEWTON_STEPS = 500
_HOPELESS_SPAN = 100.0
"""float64 holds radii that span about 36. Next to none do, if this is their typical span."""


class _Laplace(NamedTuple):
    """The normal law that fits the density at its mode."""

    mode: Array
    precision: Array


@functools.lru_cache(maxsize=16)
def _laplace(volume: Volume, scale: float) -> _Laplace:
    """Find the mode by damped Newton steps, which keep the radii in order."""
    roots, multiplicities = roots_of(volume)
    drifts = drift_of(volume)
    t = drifts * (scale + (flat_reach(volume) + 1) / drifts[-1])
    for _ in range(_NEWTON_STEPS):
        slopes = scale / np.tanh(scale * (roots @ t))
        gradient = (multiplicities * slopes) @ roots - t
        curvatures = multiplicities * (slopes**2 - scale**2)
        precision = np.eye(len(t)) + (roots.T * curvatures) @ roots
        step = np.linalg.solve(precision, gradient)
        decrement = math.sqrt(step @ gradient)
        if decrement < 1e-6:
            break
        t = t + step / (1 + decrement)
    return _Laplace(t, precision)


class _Chains:
    """The radii of many samples, with a row for each radius."""

    def __init__(self, volume: Volume, scale: float, count: int, rng: Any) -> None:
        self._volume = volume
        self._scale = scale
        self._rng = rng
        self._mode, self._precision = _laplace(volume, scale)
        curvatures, axes = np.linalg.eigh(self._precision)
        noise = rng.standard_normal((volume.rank, count))
        starts = self._mode[:, None] + axes / np.sqrt(curvatures) @ noise
        self.radii = np.sort(np.abs(starts) if volume.sums else starts, axis=0)

    def _places(self, t: Array) -> Array:
        """Return x, for the density ``Π w(t_i) Π |x_i - x_j|^β``."""
        v = self._scale * t
        return np.sinh(v / 2) ** 2 if self._volume.sums else np.exp(v)

    def _log_weights(self, t: Array) -> Array:
        """Return log w."""
        volume = self._volume
        if not volume.sums:
            return -t * (t + self._scale * volume.differences * (volume.rank - 1)) / 2
        if volume.singles:
            return np.log(np.abs(np.sinh(self._scale * t))) - t**2 / 2
        return -(t**2) / 2

    def sweep(self, reflect: bool) -> None:
        """Try to move each radius in turn: by a random step, or across its normal law's centre.

        Reflections carry a wave through all the radii, where random steps only let it diffuse.
        """
        t = self.radii
        x = self._places(t)
        noise = self._rng.standard_normal(t.shape) * (_JITTER if reflect else _WALK)
        offsets = self._precision @ self._mode
        for i, row in enumerate(self._precision):
            moved = t[i] + noise[i] / math.sqrt(row[i])
            if reflect:
                moved -= 2 * (row @ t - offsets[i]) / row[i]
            place = self._places(moved)
            gaps = x[i] - x
            gaps[i] = 1
            ratios = (place - x) / gaps
            ratios[i] = 1
            gains = self._volume.differences * np.log(np.abs(ratios.prod(axis=0)))
            gains += self._log_weights(moved) - self._log_weights(t[i])
            in_order = ratios[max(i - 1, 0) : i + 2].min(axis=0) > 0
            if self._volume.sums:
                in_order &= moved > 0
            taken = in_order & (gains > -self._rng.standard_exponential(len(gains)))
            np.copyto(t[i], moved, where=taken)
            np.copyto(x[i], place, where=taken)


def draw_radii(volume: Volume, scale: float, count: int, rng: Any) -> Array:
    """Return a row of radii for each sample, in units of the scale."""
    scale = max(scale, _LEAST_SCALE)
    if scale**2 * np.ptp(drift_of(volume)) > _HOPELESS_SPAN:
        raise OverflowError("float64 cannot hold a matrix whose radii lie so far apart.")
    # A sweep shrinks the correlation with the start by about exp(-2 / rank), or 0.8 at best.
    n_sweeps = 50 + 3 * volume.rank
    radii = np.empty((count, volume.rank))
    for span in spans(count, 8 * volume.rank):
        chains = _Chains(volume, scale, len(radii[span]), rng)
        for number in range(n_sweeps):
            chains.sweep(reflect=number % 2 == 0)
        radii[span] = chains.radii.T
    return radii

"""What the training windows say of each channel: its usual variance, and whether it is held.

A *constant* channel has one value, to rounding. A *stepped* one, such as a flag or a set point,
holds a value for whole windows and then jumps to another. Its own variance is no unit for it:
that is 0 in one window and large in the next, and beside 0 any two levels are far apart.
So it is measured as if it carried white noise as large as its steps, which is called *dither*.
"""

import math
from typing import NamedTuple

import numpy as np

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs import Array
from siegel_manifolds.signals import moments
from siegel_manifolds.signals.batches import Batch, WindowSet
from siegel_manifolds.signals.covariances import fill_flat
from siegel_manifolds.signals.diagnosis import SINGLE_PRECISION, require_finite_moments

_SPIKE = 100
"""Times its channel's 90th percentile, a variance above this is taken for an artefact."""
_ARITHMETIC = 1e-14
"""The relative deviation that some dozens of operations in float64 leave in a constant."""
_PEAK = 8
"""Times the deviation of rounding, a change up to this size may be rounding too."""
_ABOVE_ROUNDING = 1e4
"""Times its rounding, the least unit of a constant channel. Shrinkage then outweighs that."""
_OFTEN_FLAT = 0.02
"""A channel that is flat in a smaller share of the windows was stuck, and those are outliers."""
_SELDOM = 0.25
"""A channel that changes at a larger share of its samples is a signal, and not a switch."""
_LARGEST_STEP = float(np.finfo(float).max) ** 0.5 / 2
"""The square of a larger step, added to a variance, may overflow."""
_SILENT = 1e-4
"""Below this share of a window's power, even the default shrinkage outweighs a variance."""
_FAR_LEVEL = 1000
"""Across this many deviations, a ball's centre has a variance that only shrinkage comes near."""
_OFTEN = 0.05
"""A smaller share of the windows can be trimmed as outliers."""
_FEWEST_WINDOWS = 3
"""Fewer windows are no second state, whatever their share."""


class Survey(NamedTuple):
    """All but ``weights`` have an entry for each channel."""

    weights: Array
    """The share of each window in a mean that no spike rules."""
    variances: Array
    """The usual variances with the dither, all positive."""
    dither: Array
    """The variance added to a stepped channel; 0 for the others."""
    held: Array
    """Whether the channel is constant or stepped."""
    ranges: Array
    """How far apart a stepped channel's levels lie; 0 for the others."""
    tolerances: Array
    """The largest change that may be rounding."""


def survey_channels(windows: WindowSet, with_levels: bool = False) -> Survey:
    """Measure the training windows, and raise for one that is not finite.

    ``with_levels`` tells that the points will hold the windows' levels.
    """
    variances, firsts = windows.collect(_measure)
    rounding = _rounding(firsts, windows.given.precision)
    flat = np.sqrt(np.abs(variances)) <= rounding
    tolerances = _PEAK * rounding
    constant, steps, ranges = _held_channels(windows, flat, firsts, tolerances)

    is_noisy = variances.any(axis=0)
    variances[:, constant] = 0
    if not variances.any():
        raise ValueError(
            "Every window of X is flat in every channel, or too small for float64 to hold its "
            "variance. Fit on windows that vary, in units nearer 1."
        )
    if steps.max() > _LARGEST_STEP:
        raise ValueError(
            f"Channel {windows.channel(int(steps.argmax()))} of X has steps too large for float64 "
            "to hold their square. Rescale it."
        )
    dither = steps**2
    variances += dither
    weights = _weights_against_spikes(variances)
    usual = fill_flat(weights @ variances)
    noisy_constant = constant & is_noisy
    least = (_ABOVE_ROUNDING * rounding[noisy_constant]) ** 2
    usual[noisy_constant] = np.maximum(usual[noisy_constant], least)
    held = constant | (steps > 0)
    large = np.maximum(usual, _often_reached(variances))  # `usual` takes switches for spikes.
    _warn_of_silence(windows, variances / large, held)
    if with_levels:
        _warn_of_far_levels(windows, firsts, large, held)
    return Survey(weights, usual, dither, held, ranges, tolerances)


def _often_reached(values: Array) -> Array:
    """Return what each column reaches in too many windows to be trimmed as outliers."""
    count = max(_FEWEST_WINDOWS, math.ceil(_OFTEN * len(values)))
    if count > len(values):
        return np.zeros(values.shape[1])
    return np.sort(values, axis=0)[-count]


def _warn_of_silence(windows: WindowSet, relative: Array, held: Array) -> None:
    """Name the channels that often fall silent beside the others, and are not held.

    Shrinkage then sets their variance by the others' power. ``relative`` has each window's
    variances over the large ones of their channels.
    """
    silent = relative < _SILENT * relative.mean(axis=1, keepdims=True)
    often = (_often_reached(silent) > 0) & ~held
    if often.any():
        count = silent[:, often].sum(axis=0).max()
        state = f"are all but flat in up to {count} of its {len(silent)} windows"
        _warn_of_two_states(windows, often, f"{state}, and vary in the others")


def _warn_of_far_levels(windows: WindowSet, firsts: Array, large: Array, held: Array) -> None:
    """Name the channels whose levels often lie far apart beside their ``large`` variances."""
    shifts = _often_reached(np.abs(firsts - np.median(firsts, axis=0)))
    far = (shifts > _FAR_LEVEL * np.sqrt(large)) & ~held
    if far.any():
        state = f"rest at levels over {_FAR_LEVEL:,} times their deviation apart"
        _warn_of_two_states(windows, far, state)


def _warn_of_two_states(windows: WindowSet, channels: Array, state: str) -> None:
    names = ", ".join(map(windows.channel, np.flatnonzero(channels)))
    warn(
        f"X has channels that {state}: {names}. Windows of the two kinds lie far apart, so one "
        "ball around both can miss faults in every channel. For a detector, leave these channels "
        "out, or round a set point to its steps."
    )


def _measure(batch: Batch) -> tuple[Array, Array]:
    """Return the variances of the windows, and their first values."""
    variances = moments.channel_variances(batch.samples)
    require_finite_moments(batch, variances)
    return variances, batch.samples[..., 0].astype(complex if batch.windows.is_complex else float)


def _rounding(values: Array, precision: float) -> Array:
    """Return the deviation that rounding may give each channel, from some of its values."""
    # Half precision is so coarse that a real signal may span only its last bit.
    relative = max(_ARITHMETIC, min(precision, SINGLE_PRECISION))
    sizes = np.sort(np.abs(values), axis=0)
    return relative * sizes[int(0.9 * (len(sizes) - 1))]


def _held_channels(
    windows: WindowSet, flat: Array, firsts: Array, tolerances: Array
) -> tuple[Array, Array, Array]:
    """Return which channels are constant, and the steps and the ranges of the stepped ones."""
    constant = np.zeros(windows.n_channels, bool)
    steps = np.zeros(windows.n_channels)
    ranges = np.zeros(windows.n_channels)
    suspects = np.flatnonzero(flat.mean(axis=0) >= _OFTEN_FLAT)
    if not len(suspects):
        return constant, steps, ranges

    changes, excursions = _movements(windows, suspects, tolerances[suspects])
    live_windows = flat[~flat.all(axis=1)]
    for k, channel in enumerate(suspects):
        spread = _diameter(firsts[flat[:, channel], channel])
        has_levels = spread > tolerances[channel]
        moving = excursions[:, k] > tolerances[channel]
        if not moving.any():
            constant[channel] = not has_levels
            steps[channel] = ranges[channel] = spread if has_levels else 0
            continue
        jumps = np.median(changes[moving, k]) <= _SELDOM
        # A set point that ramps, or a valve that chatters, changes at every sample for a while.
        rests = has_levels and live_windows[:, channel].sum() > len(live_windows) / 2
        if jumps or rests:
            steps[channel] = np.quantile(excursions[moving, k], 0.9, method="higher")
            ranges[channel] = max(spread, steps[channel])
    return constant, steps, ranges


def _movements(windows: WindowSet, channels: Array, tolerances: Array) -> list[Array]:
    """Return the share of each window's samples at which channels change, and how far they go."""

    def measure(batch: Batch) -> tuple[Array, Array]:
        values = moments.shifted(batch.samples[:, channels])
        changed = np.abs(np.diff(values)) > tolerances[:, None]
        return changed.mean(axis=-1), np.abs(values).max(axis=-1)

    return windows.collect(measure)


def _diameter(values: Array) -> float:
    """Return the largest gap between two values; for complex ones, at least half of it."""
    end = values[np.abs(values - values[0]).argmax()]
    return float(np.abs(values - end).max())


def _weights_against_spikes(variances: Array) -> Array:
    """Return equal weights for the rows, but less for a spike that would rule their mean."""
    ordered = np.sort(variances, axis=0)
    last = len(variances) - 1
    n_live = (variances > 0).sum(axis=0)
    live = np.flatnonzero(n_live)
    # The 90th percentile of each channel's positive variances, which come last.
    places = last - (n_live[live] - 1) + (0.9 * (n_live[live] - 1)).astype(int)
    limits = _SPIKE * ordered[places, live]
    weights = (limits / np.maximum(variances[:, live], limits)).min(axis=1)
    return weights / weights.sum()

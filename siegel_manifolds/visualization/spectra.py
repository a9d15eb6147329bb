"""The spectrum that a point of a signal space stands for."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    as_numbers,
    read,
    require_count,
    require_number,
)
from siegel_manifolds.learning.explanation import read_center
from siegel_manifolds.visualization.docstrings import plot_text

_MOST_SPECTRA = 200


@plot_text
def plot_spectrum(
    center: ArrayLike,
    points: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    *,
    channel: int | None = None,
    sampling_rate: float = 1.0,
    lag: int | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the power spectrum of one autoregressive or multiscale point, over those of the data.

    Parameters
    ----------
    center : array-like of shape point_shape, or a fitted MinimaxCenter
        The point whose spectrum is drawn in bold.
    points : array-like of shape (n_points, *point_shape), optional
        They are drawn faintly, in the same colour; at most 200, evenly spaced.
    frequencies : array-like of shape (n_frequencies,), optional
        In the unit of ``sampling_rate``. The default runs to ``sampling_rate / (2 * lag)``:
        from 0 for real points, and from minus that for complex ones.
    channel : int, optional
        The channel to show. The default is the mean power of all. Points hold the
        channels as they were estimated: whitened, unless ``whiten=False``.
    sampling_rate : float
        Samples per second.
    lag : int, optional
        The spectrum is that of every ``lag``-th sample, so faster rhythms fold into it. For
        multiscale points, choose one of their lags; the default is the shortest. For
        autoregressive ones, give the features' ``lag``; the default is 1.
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If a sample is not such a point, or a frequency is beyond the spectrum of the lag.
    """
    rate = require_number(sampling_rate, "sampling_rate", above=0)
    space, given = read_center(center, "center")
    multiscale = isinstance(space, MultiscaleSpace)
    step = require_count(min(getattr(space, "lags", [1])) if lag is None else lag, "lag", 1)
    channels = list(range(space.n))
    if channel is not None:
        channels = [require_count(channel, "channel", 0, space.n - 1)]
    cloud = given._replace(array=given.array[None][:0])
    if points is not None:
        cloud = read(points, "points")
        describe(space).point_format.require_stack(cloud)
        describe(space).point_format.check(cloud)
    if frequencies is None:
        two_sided = given.array.imag.any() or cloud.array.imag.any()
        frequencies = rate / step * np.linspace(-0.5 * two_sided, 0.5, 257)
    places = np.atleast_1d(as_numbers(frequencies, "frequencies"))
    # The bound leaves room for rounding. Beyond it, a rhythm would be drawn where it is not.
    if step > 1 and np.abs(places).max(initial=0) * step / rate > 0.5 + 1e-9:
        raise ValueError(
            f"At lag {step} the spectrum ends at ±{rate / step / 2:.10g}, which is sampling_rate / "
            f"(2 * lag), but frequencies reach {np.abs(places).max():g}. Pass lower ones."
        )
    models = AutoregressiveSpace(space.n, space.order)

    def power(point: Input) -> Array:
        model = space.to_autoregressive(point, step) if multiscale else point
        spectra = models.spectrum(model, places * step / rate)
        return spectra[:, channels, channels].real.mean(axis=1) * step / rate

    shown = cloud.array[:: len(cloud.array) // _MOST_SPECTRA + 1]
    bold = power(given)
    faint = [power(cloud._replace(array=point)) for point in shown]
    ax = ax or plt.gca()
    outline = [withStroke(linewidth=4, foreground="white")]
    defaults = {"linewidth": 2, "zorder": 3, "path_effects": outline}
    (line,) = ax.plot(
        places, bold, **normalize_kwargs(defaults, Line2D) | normalize_kwargs(style, Line2D)
    )
    for curve in faint:
        alpha = max(0.08, 0.6 / len(faint) ** 0.5)
        ax.plot(places, curve, color=line.get_color(), linewidth=0.6, alpha=alpha)
    unit = "cycles per sample" if rate == 1 else "Hz"
    ax.set(yscale="log", xlabel=f"frequency ({unit})", ylabel="power density")
    return ax

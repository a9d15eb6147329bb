"""How a ball was found, and what it says of samples."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.inputs import Array, ArrayLike, require_number
from siegel_manifolds.learning.explanation import last_step, split_squared_distance
from siegel_manifolds.visualization.docstrings import plot_text


@plot_text
def plot_convergence(
    ball: Any, lower_bound: float | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw the proved gap of a fitted `MinimaxCenter` against time.

    The gap is ``radius / bound - 1``, with the fit's own bound at each iteration.

    Parameters
    ----------
    ball : fitted MinimaxCenter
        Its ``history_`` is drawn.
    lower_bound : float, optional
        A bound to use instead. The walk's own is weak: pass an exact fit's ``lower_bound_`` to
        see its true error.
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    NotFittedError
        If the ball has not been fitted.
    """
    check_is_fitted(ball)
    seconds, radii, bounds = (ball.history_[key] for key in ("seconds", "radius", "lower_bound"))
    if lower_bound is not None:
        bounds = np.full(len(radii), require_number(lower_bound, "lower_bound", above=0))
    shown = (bounds > 0) & (radii > bounds)
    exact = ball.solver_ == "exact"
    defaults = {"label": "exact" if exact else "Bădoiu-Clarkson", "marker": "o" if exact else ""}
    ax = ax or plt.gca()
    ax.plot(seconds[shown], radii[shown] / bounds[shown] - 1, **{**defaults, **style})
    ax.set(yscale="log", xlabel="seconds", ylabel="certified gap: radius / lower bound − 1")
    ax.legend()
    return ax


def _threshold(ball: Any) -> tuple[str, float]:
    """Return the distance beyond which a ball flags a point, and what it is."""
    threshold = -ball.offset_
    return "radius" if threshold == ball.radius_ else "threshold", threshold


def _time_axis(ax: Axes | None, times: ArrayLike | None, count: int) -> tuple[Axes, Array]:
    places = np.arange(count) if times is None else np.asarray(times)
    if places.shape != (count,):
        raise ValueError(f"times must have shape {(count,)}, but has shape {places.shape}.")
    ax = ax or plt.gca()
    ax.set_xlabel("sample" if times is None else "time")
    return ax, places


@plot_text
def plot_scores(
    ball: Any,
    X: ArrayLike,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    sample_domain: Any = None,
    **style: Any,
) -> Axes:
    """Draw each sample's distance to the centre of a ball, and mark those that it flags.

    Parameters
    ----------
    %(ball)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    NotFittedError
        If the ball has not been fitted.
    """
    ball, points = last_step(ball, X, sample_domain)
    distances = -np.asarray(ball.score_samples(points))
    ax, places = _time_axis(ax, times, len(distances))
    ax.plot(places, distances, **{"linewidth": 0.6, **style})
    name, threshold = _threshold(ball)
    ax.axhline(threshold, color="0.2", linestyle="--", label=f"{name} {threshold:.4g}")
    if (outside := distances > threshold).any():
        ax.plot(places[outside], distances[outside], ".", color="C3", ms=4, label="outside")
    ax.set_ylabel("distance to the centre")
    ax.legend(loc="lower right", ncols=2)
    return ax


@plot_text
def plot_changes(
    ball: Any,
    X: ArrayLike,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    sample_domain: Any = None,
    **style: Any,
) -> Axes:
    """Stack the parts of each squared distance over time, with the ball's squared threshold.

    The parts are those of `split_squared_distance`. As there, ``ball`` may also be one point.

    Parameters
    ----------
    %(ball)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the points are not multiscale, autoregressive or covariances.
    """
    ball, points = last_step(ball, X, sample_domain)
    parts = split_squared_distance(ball, points)
    ax, places = _time_axis(ax, times, len(parts["covariance"]))
    ax.stackplot(places, *parts.values(), **{"labels": list(parts), "step": "mid", **style})
    if getattr(ball, "radius_", None):
        name, threshold = _threshold(ball)
        ax.axhline(threshold**2, color="0.2", linestyle="--", label=f"squared {name}")
    ax.set_ylabel("squared distance to the centre")
    ax.legend(loc="upper left", ncols=2)
    return ax

"""Points, geodesics and balls in the plane."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.charts import chart_named
from siegel_manifolds.geometry.maps import Model
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.geometry.spaces import SiegelSpace, SiegelUpperSpace
from siegel_manifolds.inputs import (
    ArrayLike,
    as_matrices,
    as_numbers,
    raise_first,
    require_finite,
    require_number,
    require_symmetric,
)
from siegel_manifolds.learning.registry import get_space
from siegel_manifolds.linalg.matrices import real_inner
from siegel_manifolds.linalg.power import operator_norm
from siegel_manifolds.visualization.docstrings import plot_text

_TITLES = {"upper": "Upper half-plane", "poincare": "Poincaré disk", "klein": "Klein disk"}
_BOUNDARY: dict[str, Any] = {"color": "0.2", "linewidth": 1, "gid": "boundary"}
_TURN = np.exp(np.linspace(0, 2j * np.pi, 721))


def _scalars(points: ArrayLike, model: Model, name: str) -> np.ndarray:
    """Return checked points of order 1, given as matrices or as complex numbers."""
    array = as_numbers(points, name)
    chart = chart_named(model, "model")(1)
    if array.ndim > 1 and array.shape[-2:] != (1, 1):
        raise ValueError(
            f"{name} must be complex numbers or 1 x 1 matrices, but has shape {array.shape}. "
            "For larger n, use plot_ball_section."
        )
    matrices = array if array.ndim > 1 else array[..., None, None]
    return chart.frame(chart.read(matrices, name)).point


def _model_axes(ax: Axes | None, model: Model) -> Axes:
    """Return axes that show the boundary of the model, once."""
    ax = ax or plt.gca()
    if not any(line.get_gid() == "boundary" for line in ax.lines):
        if model == "upper":
            ax.axhline(0, **_BOUNDARY)
        else:
            ax.plot(_TURN.real, _TURN.imag, **_BOUNDARY)
        ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part")
        ax.set_title(ax.get_title() or _TITLES[model])
    return ax


def _draw_ball(ax: Axes, outline: np.ndarray, center: complex, style: dict[str, Any]) -> None:
    (patch,) = ax.fill(outline.real, outline.imag, **{"alpha": 0.2, **style})
    ax.plot(outline.real, outline.imag, color=to_rgb(patch.get_facecolor()), linewidth=1.2)
    ax.plot(center.real, center.imag, "k+", markersize=10, zorder=4)


@plot_text
def plot_points(
    points: ArrayLike, model: Model = "upper", ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw points of a model at n = 1.

    Parameters
    ----------
    points : array-like of shape (n_points,) or (..., 1, 1)
        Complex numbers, or 1 x 1 matrices.
    %(model)s
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If a sample is not a point of the model at n = 1.
    """
    values = _scalars(points, model, "points").ravel()
    ax = _model_axes(ax, model)
    ax.scatter(values.real, values.imag, **{"s": 12, "zorder": 3, **style})
    return ax


@plot_text
def plot_geodesic(
    point_a: ArrayLike,
    point_b: ArrayLike,
    model: Model = "upper",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the geodesics between points at n = 1, where all the metrics agree.

    Parameters
    ----------
    point_a, point_b : array-like of shape (n_points,) or (..., 1, 1)
        The ends, as complex numbers or 1 x 1 matrices. They broadcast.
    %(model)s
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If a sample is not a point of the model at n = 1.
    """
    ends = _scalars(point_a, model, "point_a"), _scalars(point_b, model, "point_b")
    curves = get_space(model, 1).metric.geodesic(*ends)(np.linspace(0, 1, 200)).reshape(-1, 200)
    ax = _model_axes(ax, model)
    ax.plot(curves.real.T, curves.imag.T, **style)
    return ax


@plot_text
def plot_ball(
    center: ArrayLike, radius: float, model: Model = "upper", ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a ball and its centre at n = 1.

    Parameters
    ----------
    center : complex, or array-like of shape (1, 1)
        The centre.
    radius : float
        The radius, as a hyperbolic distance.
    %(model)s
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the centre is not a point of the model at n = 1.
    """
    center = _scalars(center, model, "center").reshape(1, 1)
    radius = require_number(radius, "radius", at_least=0)
    metric = get_space(model, 1).metric
    turn = _TURN[:, None, None]
    if model == "klein":
        outline = metric.exp(radius * metric.normalize(turn, center), center)
    else:  # These models are conformal, so the ball is a round disk.
        outward = 1j if model == "upper" else np.exp(1j * np.angle(center[0, 0]))
        ends = metric.exp(radius * metric.normalize([[[outward]], [[-outward]]], center), center)
        outline = ends.mean() + 0.5 * abs(ends[0] - ends[1]) * turn
    ax = _model_axes(ax, model)
    _draw_ball(ax, outline.ravel(), center[0, 0], style)
    return ax


def _plane(space: SiegelSpace, directions: ArrayLike | None) -> np.ndarray:
    """Return two orthonormal tangent vectors that span the given ones."""
    if directions is None:
        corners = np.eye(space.n)[:2, :, None] * np.eye(space.n)
        return corners if space.n > 1 else np.array([[[1]], [[1j]]])
    vectors = as_matrices(directions, "directions", space.n)
    if vectors.array.shape[:-2] != (2,):
        raise ValueError(f"directions must be two matrices; got shape {vectors.array.shape}.")
    a, b = require_symmetric(vectors) if space.symmetric else require_finite(vectors)
    a = a / (np.linalg.norm(a) or 1.0)
    across = b - real_inner(a, b) * a
    if not a.any() or np.linalg.norm(across) <= 1e-9 * np.linalg.norm(b):
        raise ValueError("directions must span a plane, but are parallel or zero.")
    return np.array([a, across / np.linalg.norm(across)])


def _last_inside(is_inside: Any, outer: np.ndarray) -> np.ndarray:
    """Bisect, along each ray, for the end of a stretch that starts at 0."""
    inner = np.zeros_like(outer)
    for _ in range(30):
        middle = 0.5 * (inner + outer)
        inside = is_inside(middle)
        inner = np.where(inside, middle, inner)
        outer = np.where(inside, outer, middle)
    return inner


@plot_text
def plot_ball_section(
    center: ArrayLike,
    radius: float,
    space: str | Space = "klein",
    directions: ArrayLike | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a Hilbert or Kobayashi ball, and the disk, cut by a plane through the centre.

    Parameters
    ----------
    center : array-like of shape (n, n)
        The centre.
    radius : float
        The radius, in the space's metric.
    space : "klein", "kobayashi" or an equipped disk
        The space of the ball.
    directions : array-like of shape (2, n, n), optional
        They span the plane. The first is the horizontal axis, and both axes measure
        Frobenius length from the centre. The default is the real parts of the first
        two diagonal entries.
    %(ax)s

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the centre is not a point of the disk, or the directions span no plane.
    """
    center = as_matrices(center, "center")
    space = get_space(space, center.array.shape[-1]) if isinstance(space, str) else space
    if not isinstance(space, SiegelSpace) or isinstance(space, SiegelUpperSpace):
        raise ValueError(f"space must be 'klein', 'kobayashi' or an equipped disk; got {space!r}.")
    if center.array.shape != space.shape:
        raise ValueError(f"center must have shape {space.shape}, but has {center.array.shape}.")
    point_format = describe(space).point_format
    raise_first(point_format.flaws(center), "center")
    point = point_format.clean(center.array)
    radius = require_number(radius, "radius", at_least=0)
    rays = np.tensordot(np.column_stack([_TURN.real, _TURN.imag]), _plane(space, directions), 1)

    def along(lengths: np.ndarray) -> np.ndarray:
        return point + lengths[:, None, None] * rays

    rim = _last_inside(lambda x: space.belongs(along(x)), 2 / operator_norm(rays))
    extent = _last_inside(lambda x: space.metric.dist(point, along(x)) <= radius, rim)
    ax = ax or plt.gca()
    ax.plot(rim * _TURN.real, rim * _TURN.imag, **_BOUNDARY)
    _draw_ball(ax, extent * _TURN, 0j, style)
    ax.set(aspect="equal", xlabel="first direction", ylabel="second direction")
    return ax

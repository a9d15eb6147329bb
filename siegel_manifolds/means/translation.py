"""Carry points along the geodesic from a to g: ``x → exp_g(transport(log_a x))``.

In a symmetric space that is an isometry with a closed form (Yair, Ben-Chen and Talmon 2019).
"""

from collections.abc import Callable

import numpy as np

from siegel_manifolds.geometry import transitions
from siegel_manifolds.geometry.charts import Chart, KleinChart, PoincareChart, SPDChart
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.descriptions.bures import BuresWasserstein, aligned_factors
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.geometry.descriptions.by_methods import ByMethods, call
from siegel_manifolds.geometry.descriptions.composite import Product
from siegel_manifolds.geometry.descriptions.flat import Frobenius
from siegel_manifolds.geometry.protocols import Metric
from siegel_manifolds.inputs import Array, Input
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import adjoint, transpose

Motion = Callable[[Array], Array]
"""Moves a stack of clean points. Rounding may leave them a little asymmetric."""

_FOLD = 1e-3
"""A stretched point is this share nearer than it should be only if its geodesic turned back."""


def translation(description: Description, start: Array, end: Array, stretch: float = 1.0) -> Motion:
    """Return the motion that takes ``start`` to ``end``, and stretches distances from there."""
    match description.unscaled:
        case Product(factors=factors, points=points):
            ends = zip(factors, points.split(start), points.split(end), strict=True)
            motions = [translation(*each, stretch) for each in ends]
            return lambda x: points.join(
                [motion(part) for motion, part in zip(motions, points.split(x), strict=True)]
            )
        case ByChart(chart=chart):
            motion = _moebius(chart, start, end)
        case Frobenius(flatten=flatten, unflatten=unflatten):
            origin, goal = flatten(start), flatten(end)
            return lambda x: unflatten(goal + stretch * (flatten(x) - origin))
        case BuresWasserstein():
            return _same_deformation(start, end)
        case ByMethods(metric=metric):
            motion = _by_transport(metric, start, end)
    return motion if stretch == 1 else lambda x: _stretched(description, end, motion(x), stretch)


def require_translations(description: Description, point: Array, stretches: bool) -> None:
    """Raise if the metric cannot move points, or cannot stretch them. Any point serves."""
    match description.unscaled:
        case Product(factors=factors, points=points):
            for factor, part in zip(factors, points.split(point), strict=True):
                require_translations(factor, part, stretches)
        case BuresWasserstein() if stretches:
            raise ValueError(
                "The Bures-Wasserstein metric cannot rescale: moving a domain already changes "
                "its spread. Use rescale=False, or space='spd-affine' for the same points."
            )
        case ByMethods(metric=metric, name=name):
            try:
                with np.errstate(all="ignore"):
                    _by_transport(metric, point, point)(point[None])
            except (NotImplementedError, AttributeError) as error:
                raise TypeError(
                    "space must have a metric with exp, log and parallel_transport, but "
                    f"{name} lacks one of them. Equip the space with a metric that has all three."
                ) from error


def _moebius(chart: Chart, start: Array, end: Array) -> Motion:
    """Return ``x → g + P (x - a) (I + K (x - a))^-1 Q``, with a the start and g the end."""
    if isinstance(chart, KleinChart):
        ends = map(transitions.inverse_spectral, (start, end))
        motion = _moebius(PoincareChart(chart.n, chart.symmetric), *ends)
        return lambda x: transitions.spectral(motion(transitions.inverse_spectral(x)))
    a, g = (chart.frame(Input(mean, "the mean")) for mean in (start, end))
    # Transport turns a whitened vector from both sides, by these unitary matrices.
    left_turn = adjoint(singular.apply(a.left_cosh_to(g), singular.SIGN)) @ a.left_inverse
    left = g.left @ left_turn
    if isinstance(chart, SPDChart):
        return lambda x: left @ x @ adjoint(left)
    turn = singular.apply(a.cosh_to(g), singular.SIGN)
    if chart.upper:
        right = transpose(left)
        bend = transpose(a.left_inverse) @ (turn @ left_turn - a.left_inverse) * 0.5j
    else:
        right = adjoint(a.right_inverse) @ turn @ adjoint(g.right)
        arriving = turn @ g.right_inverse @ adjoint(end) @ left
        bend = adjoint(a.right_inverse) @ (arriving - a.right_inverse @ adjoint(start))

    def move(points: Array) -> Array:
        step = points - start
        slope = np.linalg.solve(np.eye(chart.n) + bend @ step, right[None])
        moved = end + left @ step @ slope
        if chart.upper:  # The sum cancels for a quiet or a loud point, and a congruence does not.
            moved.imag = (adjoint(slope) @ points.imag @ slope).real
        return moved

    return move


def _same_deformation(start: Array, end: Array) -> Motion:
    """Return ``S a S → S g S``, where S is the optimal transport map from a to the point.

    Bures-Wasserstein space has no isometry from a to g, and parallel transport can carry a
    point out of it. This never does, and it takes a set's mean from a to g exactly.
    """
    end_factor = np.linalg.cholesky(end)

    def move(points: Array) -> Array:
        factor, other = aligned_factors(start, points)
        moved = other @ np.linalg.solve(factor, end_factor[None])
        return moved @ transpose(moved)

    return move


def _by_transport(metric: Metric, start: Array, end: Array) -> Motion:
    direction = call(metric.log, end, start)

    def move(points: Array) -> Array:
        vectors = call(metric.parallel_transport, call(metric.log, points, start), start, direction)
        return call(metric.exp, vectors, end).reshape(points.shape)

    return move


def _stretched(description: Description, center: Array, points: Array, stretch: float) -> Array:
    """Return the points this many times as far from the centre; NaN where there is no room."""
    encode, decode = description.coordinates(center.astype(points.dtype))
    vectors = stretch * encode(description.points.clean(points))
    result = decode(vectors).reshape(points.shape)
    if stretch > 1 and not description.nonpositive_curvature:
        lengths, reached = (np.linalg.norm(v, axis=1) for v in (vectors, encode(result)))
        result[lengths - reached > _FOLD * lengths.max(initial=1.0)] = np.nan
    return result

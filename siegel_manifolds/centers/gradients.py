"""The gradient of Fréchet means, from the equation that defines them.

At the mean m of points pᵢ with shares sᵢ, ``Σ sᵢ log_m(pᵢ) = 0``. If the points or the shares
change, m moves by ``H⁻¹`` times the change of that sum at a fixed m, where H is the Hessian of
half the variance. So the cost does not depend on how the mean was found. No singular vector is
differentiated, so repeated values and coincident points are no special case.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, cast

import autograd.numpy as anp
import numpy as np
from autograd import grad, make_vjp
from autograd.extend import defvjp_argnums, primitive
from scipy.sparse.linalg import LinearOperator, cg

from siegel_manifolds.centers.sets import read_sets
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Array, Input, detach, in_double, is_traced, read, takes_tensors
from siegel_manifolds.linalg.matrices import adjoint, real_inner, scaled

_P = ParamSpec("_P")

_TAPE_ENTRIES = 2**15
"""Autograd keeps some thirty copies of the points, so it gets this many entries at a time."""
_RESIDUAL = 1e-13
"""H has no eigenvalue below 1, so this bounds the relative error of a solve."""


def differentiates_means(solve: Callable[_P, Any]) -> Callable[_P, Any]:
    """Give ``solve(space, points, weights)`` tensors and gradients. It sees only plain arrays."""
    plain_solve: Callable[..., Any] = solve

    @takes_tensors
    @functools.wraps(solve)
    def door(space: Any, points: Any, weights: Any = None, **options: Any) -> Any:
        values = _detached(points), _detached(weights)
        if values[0] is points and values[1] is weights:
            return plain_solve(space, points, weights, **options)
        sets = read_sets(space, *values)
        if sets.lazy:
            raise TypeError("A mean of Dask arrays has no gradient. Compute the arguments first.")
        means = plain_solve(space, *values, **options)
        given = read(points, "points")
        stack = in_double(given, given.array.dtype.kind != "c").array
        shares = np.ones(sets.n_points) if weights is None else read(weights, "weights").array
        shares = shares * np.float64(1) / detach(shares).max(axis=-1, keepdims=True)
        shares = shares / anp.sum(shares, axis=-1, keepdims=True)
        return _attach(stack, shares, means, sets.description)

    return cast(Callable[_P, Any], door)


def _detached(value: Any) -> Any:
    if isinstance(value, Input) and is_traced(value.array):
        return value._replace(array=detach(value.array))
    return detach(value)


@primitive
def _attach(points: Array, shares: Array, means: Array, description: Description) -> Array:
    return means.copy()


def _attach_vjp(wanted: Sequence[int], _: Array, args: tuple, kwargs: dict) -> Callable:
    def vjp(cotangent: Array) -> list[Array]:
        if is_traced(cotangent, *args):
            raise NotImplementedError("siegel_manifolds has first derivatives only.")
        cotangents = _pull_back(cotangent, *args)
        return [cotangents[k] for k in wanted]

    return vjp


defvjp_argnums(_attach, _attach_vjp)


def _pull_back(
    cotangent: Array, points: Array, shares: Array, means: Array, description: Description
) -> list[Array]:
    """Return the cotangents of the points and of the shares, a few sets at a time."""
    point = description.shape
    n_points = shares.shape[-1]
    batch = means.shape[: means.ndim - len(point)]
    stacks = points.reshape(-1, n_points, *point), shares.reshape(-1, n_points)
    rows = [
        np.broadcast_to(np.arange(len(stacks[0])).reshape(points.shape[: -1 - len(point)]), batch),
        np.broadcast_to(np.arange(len(stacks[1])).reshape(shares.shape[:-1]), batch),
    ]
    means = means.reshape(-1, 1, *point)
    cotangent = np.reshape(cotangent, means.shape)
    totals = [np.zeros_like(stack) for stack in stacks]
    length = max(1, _TAPE_ENTRIES // (n_points * math.prod(point)))
    for start in range(0, len(means), length):
        span = slice(start, start + length)
        chosen = [each.flat[span] for each in rows]
        arguments = stacks[0][chosen[0]], stacks[1][chosen[1]], means[span], cotangent[span]
        parts = grad(_linearised, (1, 2))(description, *arguments)
        for total, places, part in zip(totals, chosen, parts, strict=True):
            np.add.at(total, places, part)
    return [totals[0].reshape(points.shape), totals[1].reshape(shares.shape)]


def _linearised(
    description: Description, points: Array, shares: Array, means: Array, cotangent: Array
) -> Array:
    """Return a number that changes with the points and shares as the loss does, to first order.

    Axis 0 runs over sets. Axis 1 runs over a set, and has length 1 for the last two arguments.
    """
    description = description.unscaled  # A multiple of a metric has the same means.
    point_format: Any = description.point_format
    if point_format.real:
        points, means, cotangent = anp.real(points), means.real, cotangent.real
    if description.factors:
        cut = (point_format.parts(Input(each, "points")) for each in (points, means, cotangent))
        terms = [
            _linearised(factor, own.array, shares, mean.array, incoming.array)
            for factor, own, mean, incoming in zip(description.factors, *cut, strict=True)
        ]
        return sum(terms[1:], terms[0])
    if description.chart is not None:
        return _linearised_in_chart(description.chart, points, shares, means, cotangent)
    if hasattr(description, "flatten") and hasattr(description, "unflatten"):
        average = anp.sum(scaled(shares, description.flatten(points)), axis=1, keepdims=True)
        return anp.sum(anp.real(cotangent * description.unflatten(average)))
    raise NotImplementedError(
        f"frechet_mean has no gradient under {description.name}. It has one under the Siegel, "
        "affine-invariant, log-Euclidean and Frobenius metrics, and their multiples and products. "
        "Use one of those, or detach the arguments or the result."
    )


def _linearised_in_chart(
    chart: Chart, points: Array, shares: Array, means: Array, cotangent: Array
) -> Array:
    """Pair the mean logarithm with ``H⁻¹`` times the gradient at the mean."""
    # The solver has checked the points, with the tolerance of the precision that they came in.
    ends = chart.frame(chart.read(points, "points")._replace(atol=1.0))
    center = chart.frame(chart.read(means, "the mean"))
    logarithms = center.log(ends)
    pullback, _ = make_vjp(center.unwhiten)(np.zeros_like(center.point))
    gradient = chart.clean(np.conj(pullback(cotangent)))
    direction = _solve(_hessian(detach(logarithms), detach(shares)), gradient)
    return anp.sum(shares * real_inner(logarithms, direction))


def _hessian(logarithms: Array, shares: Array) -> Callable[[Array], Array]:
    """Return each set's H, as a function of whitened vectors.

    In the singular axes of a logarithm, it multiplies a vector's Hermitian part by ``x coth x``
    for ``x = (σₐ - σᵦ) / 2``, and its skew part by the same for ``x = (σₐ + σᵦ) / 2``.
    """
    left, lengths, right = np.linalg.svd(logarithms)
    rows = lengths[..., :, None]
    columns = lengths[..., None, :]
    halves = np.maximum(np.abs([rows - columns, rows + columns]) / 2, 1e-100)
    hermitian_gains, skew_gains = scaled(shares / 2, halves / np.tanh(halves))

    def times(vectors: Array) -> Array:
        turned = adjoint(left) @ vectors @ adjoint(right)
        mirrored = adjoint(turned)
        stretched = hermitian_gains * (turned + mirrored) + skew_gains * (turned - mirrored)
        return np.sum(left @ stretched @ right, axis=1, keepdims=True)

    return times


def _solve(hessian: Callable[[Array], Array], gradient: Array) -> Array:
    """Solve all the sets' systems as one, each at its own scale. NaN stays in its own set."""
    sizes = np.abs(gradient).max(axis=(-2, -1), keepdims=True)
    usable = np.isfinite(sizes) & (sizes > 0)
    units = np.divide(gradient, sizes, out=np.zeros(gradient.shape, gradient.dtype), where=usable)

    def as_vector(matrices: Array) -> Array:
        return matrices.ravel().view(float)

    def as_matrices(vector: Array) -> Array:
        return vector.view(units.dtype).reshape(units.shape)

    goal = as_vector(units)
    operator = LinearOperator(
        (len(goal), len(goal)), lambda vector: as_vector(hessian(as_matrices(vector))), dtype=float
    )
    solution, _ = cg(operator, goal, rtol=0, atol=_RESIDUAL)
    return sizes * as_matrices(solution)

"""The normalising constant of a Riemannian Gaussian, and the scale that fits a variance.

In units of the scale, the radii t have a density proportional to ``Π w(t_i) Π |x_i - x_j|^β``.
Here x is ``cosh v`` or ``exp v``, and β the multiplicity of a difference. The product of
differences is a determinant of any monic polynomials in x. So its integral is a determinant of
single integrals for β = 2 (Andréief), and a Pfaffian of double ones for β = 1 (de Bruijn).

Plain powers of x would cancel, and orthonormal polynomials do not. Their values span far more
than float64 does, so the recurrence runs on logarithms. One method then serves every scale.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.optimize import newton

from siegel_manifolds.geometry.descriptions import Volume
from siegel_manifolds.inputs import Array
from siegel_manifolds.probability.roots import drift_of, flat_reach, is_flat, log_sinh_ratio

MAX_ORDER = 128
MAX_SCALE_TIMES_ORDER = 1000.0
"""The quadrature's nodes grow in number with this product."""

_NODES_PER_PANEL = 20
_TAIL = 9.0
"""This many scales beyond the last radius, the density is below the rounding of its peak."""
_PIECE_WIDTH = 0.5
_PIECE_DEGREE = 12
"""Over that range of the scale's logarithm, a polynomial of this degree has eleven digits."""
_FLAT_SCALE = 1e-12
"""At this scale, curvature changes no digit of the integral."""


class _Signed(NamedTuple):
    """Numbers of any size."""

    signs: Array
    logs: Array

    def times(self, other: "_Signed") -> "_Signed":
        return _Signed(self.signs * other.signs, self.logs + other.logs)

    def minus(self, other: "_Signed") -> "_Signed":
        top = np.maximum(self.logs, other.logs)
        return _signed(self.over(top) - other.over(top), top)

    def sum(self, weights: Array) -> "_Signed":
        top = self.logs.max()
        return _signed(self.over(top) @ weights, top)

    def over(self, log_unit: Array | float) -> Array:
        return self.signs * np.exp(self.logs - log_unit)


def _signed(values: Array, log_unit: Array | float = 0.0) -> _Signed:
    return _Signed(np.sign(values), np.log(np.maximum(np.abs(values), 1e-300)) + log_unit)


@functools.cache
def _panel() -> tuple[Array, Array, Array]:
    """Return Gauss's nodes and weights on (0, 1), and the matrix that integrates up to each."""
    nodes, weights = legendre.leggauss(_NODES_PER_PANEL)
    cardinal = np.linalg.inv(legendre.legvander(nodes, _NODES_PER_PANEL - 1))
    running = legendre.legval(nodes, legendre.legint(cardinal, lbnd=-1))
    return (nodes + 1) / 2, weights / 2, running / 2


def _orthonormal(x: _Signed, root: _Signed, weights: Array, count: int) -> tuple[Array, float]:
    """Return ``root`` times polynomials in x, orthonormal, by Stieltjes' recurrence.

    Also return the sum of the logarithms of the norms that monic polynomials would have.
    """
    functions = np.empty((count, len(weights)))
    log_norms = np.empty(count)
    following = root
    previous = None
    for k in range(count):
        log_norms[k] = following.times(following).sum(weights).logs / 2
        present = _Signed(following.signs, following.logs - log_norms[k])
        functions[k] = present.over(0.0)
        middle = x.times(present).times(present).sum(weights)
        following = x.minus(middle).times(present)
        if previous is not None:
            following = following.minus(_Signed(previous.signs, previous.logs + log_norms[k]))
        previous = present
    return functions, float(np.cumsum(log_norms).sum())


def _pfaffian(
    functions: Array, width: float, weights: Array, squares: Array
) -> tuple[float, float]:
    """Return the logarithm of de Bruijn's Pfaffian, and the mean sum of ``squares`` under it."""
    count = len(functions)
    _, panel_weights, running = _panel()
    panels = width * functions.reshape(count, -1, _NODES_PER_PANEL)
    totals = panels @ panel_weights
    before = np.cumsum(totals, axis=1) - totals
    below = (before[..., None] + panels @ running).reshape(count, -1)
    size = count + count % 2
    signed = np.ones((size, len(weights)))  # For an odd order, the last row borders the matrix.
    signed[:count] = 2 * below - totals.sum(axis=1, keepdims=True)

    skew, moments = np.zeros((2, size, size))
    skew[:count] = (functions * weights) @ signed.T
    skew[count:] = -skew.T[count:]
    moments[:count] = (functions * (weights * squares)) @ signed.T
    return np.linalg.slogdet(skew).logabsdet / 2, np.trace(np.linalg.solve(skew, moments))


@functools.lru_cache(maxsize=256)
def _integral(volume: Volume, scale: float) -> tuple[float, float]:
    """Return the logarithm of the radii's integral, less a constant, and the mean of ``|t|²``."""
    n = volume.rank
    beta = volume.differences
    drifts = scale * drift_of(volume)
    # Eigenvalues are counted from the least one's drift, which leaves them a plain Gaussian weight.
    shift = 0.0 if volume.sums else drifts[0]
    margin = flat_reach(volume) + _TAIL
    width = 4 / math.sqrt(n + 4)  # A panel then holds about one wave of the last polynomial.
    starts = np.arange(0 if volume.sums else -margin, drifts[-1] - shift + margin, width)
    nodes, panel_weights, _ = _panel()
    t = (starts[:, None] + width * nodes).ravel()
    weights = np.tile(width * panel_weights, len(starts))

    v = scale * t
    chord = _signed(t, log_sinh_ratio(v / 2))  # 2 sinh(v / 2), over the scale.
    log_weight = -(t**2) / 2
    if volume.sums:
        x = chord.times(chord)
        log_weight += volume.singles * (np.log(t) + log_sinh_ratio(v))
    else:
        x = _Signed(chord.signs, chord.logs + v / 2)
    root = _Signed(np.ones_like(t), log_weight / beta)
    functions, log_norms = _orthonormal(x, root, weights, n)

    squares = (t + shift) ** 2
    if beta == 1:
        log_rest, mean_square = _pfaffian(functions, width, weights, squares)
    else:
        log_rest, mean_square = 0.0, (functions**2 @ (weights * squares)).sum()
    return beta * log_norms + log_rest - n * shift**2 / 2, mean_square


def require_order(volumes: Sequence[Volume]) -> None:
    """Raise for matrices larger than those for which the constant has been verified."""
    order = max((volume.rank for volume in volumes if not is_flat(volume)), default=0)
    if order > MAX_ORDER:
        raise ValueError(
            f"A Riemannian Gaussian can be normalised up to order {MAX_ORDER}, but the space has "
            f"matrices of order {order}. A wrapped Gaussian has no such limit."
        )


def largest_scale(volumes: Sequence[Volume]) -> float:
    """Return the scale up to which the constant has been verified."""
    units = (volume.scale / volume.rank for volume in volumes if not is_flat(volume))
    return MAX_SCALE_TIMES_ORDER * min(units, default=math.inf)


def _exact(volume: Volume, log_scale: float) -> Array:
    """Return what curvature adds to a factor's log Z, and its mean of ``(d / scale)²``."""
    curved, mean_square = _integral(volume, max(math.exp(log_scale), _FLAT_SCALE))
    return np.array([curved - _integral(volume, _FLAT_SCALE)[0], mean_square])


@functools.lru_cache(maxsize=1024)
def _piece(volume: Volume, number: int) -> Array:
    nodes = chebyshev.chebpts1(_PIECE_DEGREE + 1)
    values = [_exact(volume, _PIECE_WIDTH * (number + (node + 1) / 2)) for node in nodes]
    return chebyshev.chebfit(nodes, values, _PIECE_DEGREE)


def _interpolated(volume: Volume, log_scale: float) -> Array:
    """Return the same from a polynomial, since EM asks about thousands of nearby scales."""
    number, place = divmod(log_scale / _PIECE_WIDTH, 1)
    return np.asarray(chebyshev.chebval(2 * place - 1, _piece(volume, int(number))))


def _moments(
    volumes: Sequence[Volume], log_scale: float, of_factor: Callable[[Volume, float], Array]
) -> Array:
    """Return log Z and the mean of ``(d / scale)²``, on the product of these factors."""
    total = np.zeros(2)
    for volume, copies in Counter(volumes).items():
        moments = np.array([0.0, volume.dim])
        if not is_flat(volume):
            plain = volume._replace(chart=None, scale=1.0)
            moments = of_factor(plain, log_scale - math.log(volume.scale))
        moments[0] += volume.dim * (log_scale + math.log(2 * math.pi) / 2)
        total += copies * moments
    return total


def log_normaliser(volumes: Sequence[Volume], scale: float) -> float:
    """Return log Z on the product of these factors."""
    return float(_moments(volumes, math.log(scale), _exact)[0])


def likeliest_scale(volumes: Sequence[Volume], variance: float) -> tuple[float, float]:
    """Return the scale at which the mean squared distance is ``variance``, and its log Z."""
    limit = math.log(largest_scale(volumes))

    def excess(log_scale: float) -> float:
        mean_square = _moments(volumes, min(log_scale, limit), _interpolated)[1]
        return 2 * log_scale + math.log(mean_square / variance)

    # The variance is near dim σ² for a narrow law, and near |drift|² σ⁴ for a wide one.
    dim = sum(volume.dim for volume in volumes)
    drift = sum(np.sum((drift_of(each) / each.scale) ** 2) for each in volumes if not is_flat(each))
    guess = math.log(2 * variance / (dim + math.sqrt(dim**2 + 4 * drift * variance))) / 2
    log_scale = min(newton(excess, guess, x1=guess + 0.01, tol=1e-7), limit)
    return math.exp(log_scale), float(_moments(volumes, log_scale, _interpolated)[0])

"""The Hessian of half a weighted sum of squared distances, and Newton's systems.

Let a whitened logarithm be ``u = U diag(v) V^H``, and ``f(x) = x coth x``. The Hessian of half its
squared length acts on the entries of ``U^H X V``. It multiplies their Hermitian part by
``f((v_a - v_b) / 2)``, and the rest by ``f((v_a + v_b) / 2)``. What that adds to the identity is
the *bending*. It only corrects a step, so single precision is enough.
"""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from siegel_manifolds._threads import map_in_threads
from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.geometry.normal_coordinates import from_coordinates, to_coordinates
from siegel_manifolds.geometry.spectra import Axes, is_positive
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import adjoint

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_ENTRIES_PER_TILE = 2**17
"""Enough to outweigh a task's overhead, and few enough to stay in a second-level cache."""
_CHORD_END = 3.0
"""The chord fits best if it ends at this many times the mean eigenvalue of K."""
_MOST_PRODUCTS = 40
"""A solve this long costs several passes. The step that it has found so far still descends."""

INEXACT_SOLVE = 5e-4
"""This is below the error of a chord or of a sample, so a closer solution gains nothing."""
PRODUCT_ERROR = 1e-6
"""The rounding of a product with the Hessian, relative to that product."""


def even_spans(count: int, entries: int) -> list[slice]:
    """Cut some items, with this many entries in all, into tiles that two threads can share."""
    n_tiles = math.ceil(entries / _ENTRIES_PER_TILE)
    n_tiles = min(n_tiles + n_tiles % 2 if n_tiles > 1 else 1, count)
    return [slice(k * count // n_tiles, (k + 1) * count // n_tiles) for k in range(n_tiles)]


def _each(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    return list(map_in_threads(function, items) if len(items) > 1 else map(function, items))


def _total(term: Callable[[_Item], Array], tiles: Sequence[_Item]) -> Array:
    """Sum over the tiles, in an order that the threads do not change."""
    return functools.reduce(np.add, _each(term, tiles))


class Bending(abc.ABC):
    """The Hessians of some groups, less their flat part.

    ``weights`` has an axis for the groups, and then one for the points. The sums run over
    *tiles*, which hold some points of every group. ``like`` is complex if the points are.
    """

    def __init__(self, chart: Chart, like: Array, weights: Array) -> None:
        self._chart = chart
        self._like = np.empty(0, np.complex64 if np.iscomplexobj(like) else np.float32)
        self._spans = even_spans(weights.shape[1], weights.size * chart.n**2)
        # Weights of at most 1 stay within single precision.
        self._scales = np.maximum(weights.max(axis=1, keepdims=True), np.finfo(float).tiny)
        self._weights = (weights / self._scales).astype(np.float32)

    def _matrices(self, vectors: Array) -> Array:
        rows = vectors.astype(np.float32).reshape(-1, vectors.shape[-1])
        matrices = from_coordinates(self._chart, rows, self._like)
        shape = *vectors.shape[:-1], *matrices.shape[1:]
        return matrices.astype(self._like.dtype, copy=False).reshape(shape)

    @abc.abstractmethod
    def _bent(self, moves: Array) -> Array:
        """Multiply with one whitened matrix for each group."""

    def times(self, vectors: Array) -> Array:
        """Multiply each group's bending with one vector of normal coordinates."""
        return self._scales * to_coordinates(self._chart, self._bent(self._matrices(vectors)))


def _excess(x: Array) -> Array:
    """Overwrite x with ``x coth x - 1``."""
    np.abs(x, out=x)
    x += 1e-10
    x /= np.tanh(x)
    x -= 1
    return x


class _Tile(NamedTuple):
    """The axes of some points, and their gains."""

    span: slice
    left: Array
    right: Array
    direct: Array
    """The gain of each entry of ``U^H X V``, less the `base` of its row."""
    mirrored: Array | None = None
    """The gain with which that matrix's adjoint joins it. Positive matrices need none."""
    base: Array | None = None
    """The gain where a column's length is 0. It does not need V, which is then void."""


class ExactBending(Bending):
    """The bending itself, at four matrix products a point."""

    def __init__(self, chart: Chart, axes: Axes, weights: Array) -> None:
        super().__init__(chart, axes.rows, weights)
        self._axes = axes
        self._tiles = _each(self._tile, self._spans)

    def _tile(self, span: slice) -> _Tile:
        left = self._axes.rows[:, span, 0]
        right = self._axes.rows[:, span, -1]
        halves = 0.5 * self._axes.lengths[:, span, :, None]
        hermitian = _excess(halves - halves.mT)
        if is_positive(self._chart):
            return _Tile(span, left, right, hermitian)
        skew = _excess(halves + halves.mT)
        base = _excess(halves)
        direct = 0.5 * (hermitian + skew) - base
        mirrored = 0.5 * (hermitian - skew)
        return _Tile(span, np.ascontiguousarray(left), right, direct, mirrored, base)

    def _rows_of_terms(self, tile: _Tile, moves: Array) -> Array:
        """Return ``U^H`` times each point's own bending of the moves."""
        halfway = _times_right(tile.left, moves)
        entries = halfway @ adjoint(tile.right)
        if tile.mirrored is None:
            entries *= tile.direct
            return np.matmul(entries, tile.right, out=halfway)
        mirror = tile.mirrored * adjoint(entries)
        entries *= tile.direct
        entries += mirror
        halfway *= tile.base
        halfway += entries @ tile.right
        return halfway

    def _bent(self, moves: Array) -> Array:
        def term(tile: _Tile) -> Array:
            rows = self._rows_of_terms(tile, moves)
            rows *= self._weights[:, tile.span, None, None]
            return adjoint(_tall(tile.left)) @ _tall(rows)

        return _total(term, self._tiles)

    def correct(self, logarithms: Array, steps: Array, turns: tuple[Array, Array]) -> None:
        """Add to the logarithms what curvature does to them along a short step of each group.

        Transport along the step multiplies by the two ``turns``, from the left and the right.
        """
        chart = self._chart
        moves = self._matrices(-steps)
        left_turns, right_turns = ((x - np.eye(chart.n)).astype(moves.dtype) for x in turns)

        def task(tile: _Tile) -> None:
            rows = self._rows_of_terms(tile, moves)
            own_rows = self._axes.lengths[:, tile.span, :, None] * tile.right
            # With a symmetry, the two turns do the same to what `to_coordinates` keeps.
            rows += _times_right(own_rows, 2 * right_turns if chart.symmetric else right_turns)
            changes = adjoint(tile.left) @ rows
            if not chart.symmetric:
                changes += left_turns[:, None] @ adjoint(tile.left) @ own_rows
            vectors = to_coordinates(chart, changes.reshape(-1, chart.n, chart.n))
            logarithms[:, tile.span] += vectors.reshape(*changes.shape[:2], -1)

        _each(task, self._tiles)


def _tall(matrices: Array) -> Array:
    """Put each group's matrices one below the other."""
    return matrices.reshape(len(matrices), -1, matrices.shape[-1])


def _times_right(matrices: Array, factors: Array) -> Array:
    """Multiply all the matrices of each group by its factor, in one product."""
    return (_tall(matrices) @ factors).reshape(matrices.shape)


class ChordBending(Bending):
    """The bending to two or three digits, from the logarithms alone.

    The Hessian is ``f(√K)``, with the Jacobi operator ``K(X) = (X uᴴ u + u uᴴ X - 2 u Xᴴ u) / 4``.
    This takes a chord ``1 + c K`` of that function. A sum over the points is then two large
    products, where small matrices would spend their time in four calls of BLAS each.
    """

    def __init__(self, chart: Chart, like: Array, logarithms: Array, weights: Array) -> None:
        super().__init__(chart, like, weights)
        self._tiles = _each(functools.partial(self._tile, logarithms), self._spans)
        self._right = _total(self._right_squares, self._tiles)
        self._left = None
        if not chart.symmetric:
            self._left = _total(lambda tile: tile[1] @ adjoint(tile[1]), self._tiles)

    def _right_squares(self, tile: tuple[Array, Array]) -> Array:
        """Sum ``uᴴ u``. A matrix times its own transpose would go to a routine that is slower."""
        tall, wide = tile
        if not self._chart.symmetric:
            return adjoint(tall) @ tall
        return (wide if self._chart.hermitian else wide.conj()) @ tall

    def _tile(self, logarithms: Array, span: slice) -> tuple[Array, Array]:
        """Return some weighted logarithms of each group: one below the other, and side by side."""
        n = self._chart.n
        weights = self._weights[:, span]
        entries = self._matrices(logarithms[:, span]).reshape(*weights.shape, n * n)
        if is_positive(self._chart):  # A common gain is a flat direction.
            diagonals = entries[..., :: n + 1]
            diagonals -= np.einsum("gpk->gp", diagonals)[..., None] / n
        mean_eigenvalues = np.vecdot(entries, entries).real / (2 * n)
        ends = np.maximum(_CHORD_END * mean_eigenvalues, 1e-3)
        slopes = _excess(np.sqrt(ends)) / ends
        entries *= np.sqrt(weights * slopes / 4)[..., None]
        matrices = entries.reshape(*weights.shape, n, n)
        wide = matrices.swapaxes(1, 2).reshape(len(weights), n, -1)
        return _tall(matrices), wide

    def _bent(self, moves: Array) -> Array:
        turned = np.ascontiguousarray(adjoint(moves))

        def crossed(tile: tuple[Array, Array]) -> Array:
            tall, wide = tile
            return (wide.reshape(tall.shape) @ turned).reshape(wide.shape) @ tall

        from_right = moves @ self._right
        # With a symmetry, both sides do the same to what `to_coordinates` keeps.
        from_left = from_right if self._left is None else self._left @ moves
        return from_right + from_left - 2 * _total(crossed, self._tiles)


def conjugate_gradients(
    times: Callable[[Array], Array], right_sides: Array, allowed: Array
) -> tuple[Array, Array]:
    """Solve positive-definite systems, one a row. Return the solutions, and what remains.

    Each takes a first step, and stops once its remainder is no longer than is ``allowed``.
    """
    solutions = np.zeros_like(right_sides)
    searches = remainders = right_sides
    squares = np.vecdot(remainders, remainders)
    going = squares > 0
    for _ in range(_MOST_PRODUCTS):
        images = times(searches)
        bends = np.vecdot(searches, images)
        going &= bends > 0
        gains = np.divide(squares, bends, out=np.zeros_like(squares), where=going)[:, None]
        solutions += gains * searches
        remainders = remainders - gains * images
        previous, squares = squares, np.vecdot(remainders, remainders)
        going &= np.sqrt(squares) > allowed
        if not going.any():
            break
        carried = np.divide(squares, previous, out=np.zeros_like(squares), where=going)
        searches = remainders + carried[:, None] * searches
    return solutions, remainders

"""A primal-dual interior-point method for one matrix sandwiched between many others.

The program is to minimise τ over a symmetric X, where for each point i::

    a[i] P[i] / e^level  ⪯  I + unit X  ⪯  (1 + unit τ) a[i] P[i] e^level

The left inequality has the multiplier U. The right one, whitened by its own point,
has V. Either X is free and every a is 1, or X is confined to a subspace and
``a = 1 + unit α`` is free; then the product of τ and α is linearised.

Steps are Mehrotra's, in the direction of Helmberg, Kojima and Monteiro. All the points
share X, so the Newton matrix is one product of stacked inverses, rearranged.

Every array's first axis runs over sets of points, each with a program and steps of its own.
Every matrix is block diagonal, and is kept as a stack of its blocks. So the slacks and the
multipliers have the shape (n_sets, 2, n_points, n_blocks, order, order).
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs
from scipy.sparse import csr_array

from siegel_manifolds.balls.conic.positive import PositiveMatrices, cholesky_factors
from siegel_manifolds.geometry.metrics.cones import Directions
from siegel_manifolds.linalg.matrices import (
    from_spectrum,
    pack,
    packed_places,
    packing,
    symmetric_part,
    unpack,
)

_MAX_STEPS = 60  # A step gains about half a digit, so rounding ends the path well before.
_ROOM = 0.2  # How far inside the inequalities the first iterate lies: at the rim, steps are short.


class PathPoint(NamedTuple):
    """A strictly feasible X and τ, with positive-definite, nearly feasible multipliers."""

    rows: np.ndarray
    """The numbers of the sets that are still on their way."""
    matrix: np.ndarray
    tau: np.ndarray
    """It is infinite where X proves no radius. So is the gap where rounding has ended a path."""
    multipliers: np.ndarray
    gap: np.ndarray


class _Slopes(NamedTuple):
    """The derivatives of each point's *ceiling*, ``α + τ a``."""

    by_scale: np.ndarray
    """It is the same for all the points of a set, and has the shape (n_sets, 1)."""
    by_tau: np.ndarray


class _Subspace:
    """The directions of all the sets' X, as one sparse matrix that is block diagonal."""

    def __init__(self, directions: Directions, n_blocks: int, block_size: int) -> None:
        self.directions = directions
        self.dimension = int(directions.rows[-1]) + 1
        self._whole = self._columns(0, n_blocks * block_size)
        self._transposed = self._whole.T
        self._blocks = [self._whole]
        if n_blocks > 1:
            self._blocks = [self._columns(k * block_size, block_size) for k in range(n_blocks)]

    def _columns(self, start: int, width: int) -> csr_array:
        rows, columns, values = self.directions
        count = len(values)
        own = (start <= columns) & (columns < start + width)
        places = columns[own] - start + width * np.arange(count)[:, None]
        lengths = np.tile(np.bincount(rows[own], minlength=self.dimension), count)
        arrays = values[:, own].ravel(), places.ravel(), np.append(0, lengths.cumsum())
        return csr_array(arrays, (count * self.dimension, count * width))

    def coordinates(self, packed: np.ndarray, block: int | None = None) -> np.ndarray:
        """Project the rows of each set's matrix. They are whole, or all lie in one block."""
        directions = self._whole if block is None else self._blocks[block]
        product = directions @ packed.mT.reshape(directions.shape[1], -1)
        return product.reshape(len(packed), self.dimension, -1).mT

    def combination(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the packed matrix with each set's coordinates."""
        return self._transposed @ coordinates.ravel()


class SandwichProgram:
    """The programs for ``P = exp(logs)``. The level of each is its largest ``|logs|``.

    ``logs`` has shape (n_sets, n_points, n_blocks, order); a free X has one block.
    ``unit`` makes X of order 1 at any radius. ``directions`` are orthonormal packed rows
    that span X, if it is confined.
    """

    def __init__(
        self, logs: np.ndarray, axes: np.ndarray, directions: Directions | None = None
    ) -> None:
        self.level = np.abs(logs).max(axis=(1, 2, 3))
        self.unit = np.minimum(1.0, self.level)
        (_, self.n_points, n_blocks, order) = logs.shape
        self.order = n_blocks * order
        self.identity = np.tile(np.eye(order), (n_blocks, 1, 1))
        self._n_entries = self.order * (order + 1) // 2
        self._n_scales = 0
        self._subspace = None
        level = self.level[:, None, None, None]
        if directions is not None:
            self._subspace = self._spanned_by(directions)
            self._n_entries = self._subspace.dimension
            self._n_scales = self.n_points
            # Each a then starts near 1.
            logs = logs + (level - logs.max(axis=(2, 3), keepdims=True))
        exponents = np.stack([logs - level, -logs - level], axis=1)
        self.constants = from_spectrum(axes[:, None], _scaled(-1 / self.unit, np.expm1(exponents)))
        self.floor = from_spectrum(axes, np.exp(exponents[:, 0]))
        self.whitener = from_spectrum(axes, np.exp(0.5 * exponents[:, 1]))

    def _spanned_by(self, directions: Directions) -> _Subspace:
        n_blocks, order, _ = self.identity.shape
        return _Subspace(directions, n_blocks, order * (order + 1) // 2)

    def _take(self, rows: np.ndarray) -> "SandwichProgram":
        some = copy.copy(self)
        for name in ("level", "unit", "constants", "floor", "whitener"):
            setattr(some, name, getattr(self, name)[rows])
        if self._subspace:
            directions = self._subspace.directions
            some._subspace = self._spanned_by(directions._replace(values=directions.values[rows]))
        return some

    def _whiten(self, matrices: np.ndarray) -> np.ndarray:
        """Apply to each matrix the congruence that whitens its right inequality."""
        return self.whitener @ matrices @ self.whitener

    def _coordinates(self, matrices: np.ndarray) -> np.ndarray:
        """Project the symmetric parts of a stack for each set onto the directions of X."""
        packed = pack(symmetric_part(matrices)).reshape(*matrices.shape[:2], -1)
        return self._subspace.coordinates(packed) if self._subspace else packed

    def _matrix(self, variables: np.ndarray) -> np.ndarray:
        """Return X. The variables are its coordinates, then any α, then τ."""
        entries = variables[:, : self._n_entries]
        packed = self._subspace.combination(entries) if self._subspace else entries
        return unpack(packed.reshape(len(variables), len(self.identity), -1))

    def radius(self, iterate: PathPoint) -> np.ndarray:
        """Return the radii that go with τ."""
        growth = self.unit[iterate.rows] * iterate.tau
        is_real = growth > -1
        return is_real * (self.level[iterate.rows] + 0.5 * np.log1p(np.where(is_real, growth, 0)))

    def _start(self) -> np.ndarray:
        variables = np.zeros((len(self.unit), self._n_entries + self._n_scales + 1))
        if self._n_scales:
            variables[:, self._n_entries : -1] = -_ROOM / (1 + self.unit[:, None] * self.order)
        else:
            variables[:, :-1] = _ROOM * pack(self.identity).ravel()
        variables[:, -1] = _ROOM * (2 + self.unit * _ROOM)
        return variables

    def _scales(self, variables: np.ndarray) -> np.ndarray:
        if self._n_scales:
            return variables[:, self._n_entries : -1]
        return np.zeros((len(variables), self.n_points))

    def _linear(self, matrix: np.ndarray, scales: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """Return the slacks of both inequalities, less their constants."""
        slacks = np.empty_like(self.constants)
        matrix = matrix[:, None]
        slacks[:, 0] = matrix - _scaled(scales, self.floor) if self._n_scales else matrix
        slacks[:, 1] = ceilings[..., None, None, None] * self.identity - self._whiten(matrix)
        return slacks

    def _adjoint(self, below: np.ndarray, above: np.ndarray, slopes: _Slopes) -> np.ndarray:
        traces = _traces(above)
        total = (below - self._whiten(above)).sum(axis=1, keepdims=True)
        parts = [self._coordinates(total)[:, 0], np.vecdot(traces, slopes.by_tau)[:, None]]
        if self._n_scales:
            parts.insert(1, slopes.by_scale * traces - _products(below, self.floor))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _shuffles(self) -> tuple[np.ndarray, np.ndarray]:
        """Locate ``A[a, c] B[b, d]`` and ``A[a, d] B[b, c]`` in a packed outer product."""
        rows, columns, _ = packing(self.identity.shape[-1])
        place = packed_places(self.identity.shape[-1])
        a = place[rows] * len(rows)
        b = place[columns]
        return a.take(rows, 1) + b.take(columns, 1), a.take(columns, 1) + b.take(rows, 1)

    def _newton_matrix(
        self, duals: np.ndarray, inverses: np.ndarray, above: np.ndarray, slopes: _Slopes
    ) -> np.ndarray:
        """Return it, with only its lower triangle complete. ``above`` is V over its slack."""
        rows, columns, weights = packing(self.identity.shape[-1])
        left, right = (
            np.concatenate([both[:, 0], self._whiten(both[:, 1])], axis=1)[..., rows, columns]
            for both in (duals, inverses)
        )
        size = self._n_entries
        width = size + self._n_scales + 1
        newton = np.zeros((len(duals), width, width))
        for block in range(len(self.identity)):
            outer = np.ascontiguousarray(left[:, :, block].mT) @ np.ascontiguousarray(
                right[:, :, block]
            )
            outer = (outer + outer.mT).reshape(len(duals), -1)
            entries = outer.take(self._shuffles[0], axis=1)
            entries += outer.take(self._shuffles[1], axis=1)
            entries *= 0.5 * weights
            entries *= 0.5 * weights[:, None]
            if subspace := self._subspace:  # The entries are symmetric.
                entries = subspace.coordinates(subspace.coordinates(entries.mT, block).mT, block)
            newton[:, :size, :size] += entries
        traces = _traces(above)
        coupling = -self._coordinates(self._whiten(above))
        newton[:, -1, :size] = np.einsum("sk,ski->si", slopes.by_tau, coupling)
        newton[:, -1, -1] = np.vecdot(slopes.by_tau**2, traces)
        if self._n_scales:
            below = duals[:, 0] @ self.floor @ inverses[:, 0]
            scales = np.arange(size, width - 1)
            by_scale = slopes.by_scale
            newton[:, size:-1, :size] = by_scale[..., None] * coupling - self._coordinates(below)
            newton[:, scales, scales] = by_scale**2 * traces + _products(below, self.floor)
            newton[:, -1, size:-1] = by_scale * slopes.by_tau * traces
        return newton

    def iterates(self, wanted: np.ndarray, relinearise: bool = False) -> Iterator[PathPoint]:
        """Follow each central path until rounding ends it, or the caller clears its ``wanted``.

        Linearised once, at the level, the program is convex: a step of Dinkelbach's
        iteration. Linearised at each iterate, it does all those steps at once, but may
        fail to converge.
        """
        program = self
        rows = np.arange(len(wanted))
        variables = self._start()
        ceilings = self._scales(variables) + variables[:, -1:]
        duals = None
        sound = np.ones(len(rows), bool)
        for _ in range(_MAX_STEPS):
            matrix = program._matrix(variables)
            scales = program._scales(variables)
            slacks = PositiveMatrices(program.constants + program._linear(matrix, scales, ceilings))
            if duals is None:
                duals = _scaled(1 / _traces(slacks.inverse[:, 1]).sum(axis=1), slacks.inverse)
            multipliers = PositiveMatrices(duals)
            factors = 1 + program.unit[:, None] * scales
            sound &= slacks.sound & multipliers.sound
            # An a may be negative while τ is positive. Only the convex program can go on then.
            has_radius = sound & (factors.min(axis=1) > 0)
            if relinearise:
                sound = has_radius
            taus = np.full(scales.shape, np.inf)
            np.divide(ceilings - scales, factors, out=taus, where=has_radius[:, None])
            gap = np.where(sound, _inner(slacks.matrices, duals), np.inf)
            yield PathPoint(rows, matrix, taus.max(axis=1), duals, gap)
            kept = np.flatnonzero(sound & wanted[rows])
            if not len(kept):
                return
            if len(kept) < len(rows):
                program = program._take(kept)
                slacks, multipliers = slacks.take(kept), multipliers.take(kept)
                state = rows, variables, ceilings, duals, factors, taus, gap
                rows, variables, ceilings, duals, factors, taus, gap = (x[kept] for x in state)
            slopes = _Slopes(np.ones((len(rows), 1)), np.ones(taus.shape))
            lag = np.zeros(taus.shape)
            if relinearise:
                slopes = _Slopes(1 + program.unit[:, None] * variables[:, -1:], factors)
                lag = (variables[:, -1:] - taus) * factors
            sound, *steps = program._step(slacks, multipliers, gap, slopes, lag)
            variables, ceilings, duals = map(np.add, (variables, ceilings, duals), steps)

    def _step(
        self,
        slacks: PositiveMatrices,
        duals: PositiveMatrices,
        gap: np.ndarray,
        slopes: _Slopes,
        lag: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        """Tell which sets have a step. Return those of the variables, ceilings and multipliers.

        ``lag`` is how far each ceiling is below the product that it stands for.
        """
        above = duals.matrices[:, 1] @ slacks.inverse[:, 1]
        newton = self._newton_matrix(duals.matrices, slacks.inverse, above, slopes)
        factors, sound = _regularised_cholesky(newton)
        drag = _scaled(lag, above)

        def direction(target: np.ndarray, rough: bool = False) -> tuple:
            step = self._adjoint(target[:, 0], target[:, 1] - drag, slopes)
            step[:, -1] -= 1
            for factor, side in zip(factors, step, strict=True):
                side[:] = dpotrs(factor.T, side)[0]
            sound[~np.isfinite(step).all(axis=1)] = False
            step[~sound] = 0
            scales = self._scales(step)
            rise = slopes.by_scale * scales + slopes.by_tau * step[:, -1:] + lag
            slack_step = self._linear(self._matrix(step), scales, rise)
            dual_step = symmetric_part(target - duals.matrices @ slack_step @ slacks.inverse)
            dual_step -= duals.matrices
            limits = [slacks.step_limit(slack_step, rough), duals.step_limit(dual_step, rough)]
            return step, rise, slack_step, dual_step, np.array(limits)

        *_, slack_step, dual_step, limits = direction(np.zeros_like(self.constants), rough=True)
        primal, dual = np.minimum(limits, 1)
        left = _inner(
            slacks.matrices + _scaled(primal, slack_step), duals.matrices + _scaled(dual, dual_step)
        )
        power = np.maximum(1, 3 * np.minimum(primal, dual) ** 2)
        centring = np.minimum(np.abs(left / gap), 1) ** power
        barrier = centring * gap / (2 * self.n_points * self.order)
        centred = barrier.reshape(-1, 1, 1, 1, 1, 1) * self.identity
        step, rise, _, dual_step, limits = direction(
            (centred - dual_step @ slack_step) @ slacks.inverse
        )
        primal, dual = np.minimum((0.9 + 0.08 * limits.min(axis=0, initial=1)) * limits, 1)
        return sound, _scaled(primal, step), _scaled(primal, rise), _scaled(dual, dual_step)


def _scaled(factors: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Multiply an array by factors that go with its first axes."""
    return factors.reshape(factors.shape + (1,) * (array.ndim - factors.ndim)) * array


def _traces(matrices: np.ndarray) -> np.ndarray:
    """Return the trace of each point's matrix."""
    return np.einsum("skbii->sk", matrices)


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the Frobenius product of each point's two matrices."""
    return np.einsum("skbij,skbij->sk", a, b)


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the sum of all the Frobenius products of each set."""
    return np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1))


def _regularised_cholesky(newton: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do what `cholesky_factors` does. Where the centre is not unique, these tend to singular."""
    diagonals = newton.reshape(len(newton), -1)[:, :: newton.shape[-1] + 1]
    diagonals *= 1 + 1e-15
    factors, sound = cholesky_factors(newton)
    for ridge in (1e-13, 1e-11):
        if not sound.all():
            rows = np.flatnonzero(~sound)
            diagonals[rows] *= 1 + ridge
            factors[rows], sound[rows] = cholesky_factors(newton[rows])
    return factors, sound

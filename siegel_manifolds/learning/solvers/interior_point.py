"""A primal-dual interior-point method for one matrix squeezed between many others.

The program is to minimise τ over a symmetric X, where for each point i::

    lower[i] + X - α[i] floor[i]        ⪰ 0    (multiplier U[i])
    upper[i] - F[i] X F[i] + (α[i] + τ) I ⪰ 0    (multiplier V[i])

Either X is free and α is zero, or X is confined to a subspace and α is free. Steps
are Mehrotra's, in the direction of Helmberg, Kojima and Monteiro. All the points
share X, so the Newton matrix is one product of stacked inverses, rearranged.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from siegel_manifolds.linalg.matrices import (
    from_spectrum,
    pack,
    packing,
    symmetric_part,
    transpose,
    unpack,
)

_MAX_STEPS = 80


class Iterate(NamedTuple):
    """A strictly feasible X and τ, with positive-definite, nearly feasible multipliers."""

    matrix: np.ndarray
    tau: float
    multipliers: np.ndarray
    """U and V, shape (2, n_points, order, order)."""
    gap: float


class Squeeze:
    """The program that ``Q = I + unit * X`` be near the matrices ``P = exp(logs)``.

    It says ``a P / e^level ⪯ Q ⪯ (a + unit τ) e^level P`` with ``a = 1 + unit α``. The
    second inequality is whitened by P, and ``unit`` makes X of order 1 at any radius.
    """

    def __init__(
        self, logs: np.ndarray, axes: np.ndarray, level: float, directions: Any = None
    ) -> None:
        self.level, self.unit, self.directions = level, min(1.0, level), directions
        self.n_points, self.order = logs.shape
        exponents = np.stack([logs, -logs]) - level
        self._excess = max(0.0, exponents.max())
        self.constants = from_spectrum(axes, -np.expm1(exponents) / self.unit)
        self.floor = from_spectrum(axes, np.exp(exponents[0]))
        self._whitener = from_spectrum(axes, np.exp(0.5 * exponents[1]))
        self._identity = np.eye(self.order)
        free = directions is None
        self._n_entries = self.order * (self.order + 1) // 2 if free else directions.shape[0]
        self._n_scales = 0 if free else self.n_points

    def whiten(self, matrices: np.ndarray) -> np.ndarray:
        """Return ``F[i] @ matrices[i] @ F[i]``."""
        return self._whitener @ matrices @ self._whitener

    def coordinates(self, packed: np.ndarray) -> np.ndarray:
        """Project packed matrices, as columns, onto the directions of X."""
        return packed if self.directions is None else self.directions @ packed

    def matrix(self, variables: np.ndarray) -> np.ndarray:
        """Return X."""
        entries = variables[: self._n_entries]
        return unpack(entries if self.directions is None else entries @ self.directions)

    def _start(self) -> np.ndarray:
        variables = np.zeros(self._n_entries + self._n_scales + 1)
        room = (np.exp(self._excess) / (1 - 0.5 * self.unit) - 1) / self.unit
        if self._n_scales:
            variables[self._n_entries : -1] = -room / (1 + self.unit * room)
        else:
            variables[:-1] = pack(room * self._identity)
        variables[-1] = 1 + 2 * room * np.exp(self._excess)
        return variables

    def _linear(self, variables: np.ndarray) -> np.ndarray:
        matrix = self.matrix(variables)
        out = np.empty_like(self.constants)
        out[0], out[1] = matrix, variables[-1] * self._identity - self.whiten(matrix)
        if self._n_scales:
            scales = variables[self._n_entries : -1, None, None]
            out[0] -= scales * self.floor
            out[1] += scales * self._identity
        return out

    def _adjoint(self, blocks: np.ndarray) -> np.ndarray:
        traces = np.einsum("kii->k", blocks[1])
        total = symmetric_part((blocks[0] - self.whiten(blocks[1])).sum(axis=0))
        scales = traces - np.einsum("kij,kij->k", blocks[0], self.floor)
        parts = self.coordinates(pack(total)), scales[: self._n_scales], [traces.sum()]
        return np.concatenate(parts)

    @cached_property
    def _shuffles(self) -> tuple[np.ndarray, np.ndarray]:
        """Locate ``A[a, c] B[b, d]`` and ``A[a, d] B[b, c]`` in a packed outer product."""
        rows, columns, _ = packing(self.order)
        place = np.zeros((self.order,) * 2, np.intp)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        a, b = place[rows] * len(rows), place[columns]
        return a[:, rows] + b[:, columns], a[:, columns] + b[:, rows]

    def _newton_matrix(self, duals: np.ndarray, inverses: np.ndarray) -> np.ndarray:
        rows, columns, weights = packing(self.order)
        left, right = (
            np.concatenate([both[0], self.whiten(both[1])])[:, rows, columns]
            for both in (duals, inverses)
        )
        outer = np.concatenate([left, right]).T @ np.concatenate([right, left])
        entries = outer.take(self._shuffles[0])
        entries += outer.take(self._shuffles[1])
        entries *= 0.5 * weights
        entries *= 0.5 * weights[:, None]

        size = self._n_entries
        newton = np.zeros((size + self._n_scales + 1,) * 2)
        newton[:size, :size] = self.coordinates(self.coordinates(entries).T)
        above = duals[1] @ inverses[1]
        traces = np.einsum("kii->k", above)
        by_tau = -self.coordinates(pack(symmetric_part(self.whiten(above))).T).T
        newton[-1, :size], newton[-1, -1] = by_tau.sum(axis=0), traces.sum()
        if self._n_scales:
            below = symmetric_part(duals[0] @ self.floor @ inverses[0])
            scales = np.arange(size, len(newton) - 1)
            newton[scales, :size] = by_tau - self.coordinates(pack(below).T).T
            newton[scales, scales] = traces + np.einsum("kij,kij->k", below, self.floor)
            newton[-1, scales] = traces
        return newton

    def iterates(self) -> Iterator[Iterate]:
        """Follow the central path until the caller has enough, or rounding ends it."""
        variables = self._start()
        slacks = self.constants + self._linear(variables)
        duals = np.linalg.inv(slacks)
        duals /= np.einsum("kii->", duals[1])
        for _ in range(_MAX_STEPS):
            try:
                roots = _inverse_root(slacks), _inverse_root(duals)
            except np.linalg.LinAlgError:
                return
            yield Iterate(self.matrix(variables), variables[-1], duals, np.vdot(slacks, duals))
            try:
                step, dual_step = self._step(slacks, duals, *roots)
            except np.linalg.LinAlgError:
                return
            variables, duals = variables + step, duals + dual_step
            slacks = self.constants + self._linear(variables)

    def _step(
        self, slacks: np.ndarray, duals: np.ndarray, slack_root: np.ndarray, dual_root: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        inverses = transpose(slack_root) @ slack_root
        factor = _regularised_cholesky(self._newton_matrix(duals, inverses))

        def direction(target: np.ndarray) -> tuple:
            right_side = self._adjoint(target)
            right_side[-1] -= 1
            step = cho_solve((factor.T, False), right_side, check_finite=False)
            slack_step = self._linear(step)
            dual_step = symmetric_part(target - duals @ slack_step @ inverses) - duals
            reach = _reach(slack_root, slack_step), _reach(dual_root, dual_step)
            return step, slack_step, dual_step, np.array(reach)

        _, slack_step, dual_step, reach = direction(np.zeros_like(duals))
        primal, dual = np.minimum(reach, 1)
        gap = np.vdot(slacks, duals)
        shrinkage = np.vdot(slacks + primal * slack_step, duals + dual * dual_step) / gap
        centring = abs(shrinkage) ** max(1, 3 * min(primal, dual) ** 2)
        barrier = min(centring, 1) * gap / (2 * self.n_points * self.order)
        step, _, dual_step, reach = direction(
            (barrier * self._identity - dual_step @ slack_step) @ inverses
        )
        primal, dual = np.minimum((0.9 + 0.08 * min(*reach, 1)) * reach, 1)
        return primal * step, dual * dual_step


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(matrices))


def _reach(inverse_root: np.ndarray, step: np.ndarray) -> float:
    """Return the multiple of ``step`` at which the first matrix becomes singular."""
    lowest = np.linalg.eigvalsh(inverse_root @ step @ transpose(inverse_root)).min()
    return -1 / min(lowest, -1e-3)


def _regularised_cholesky(newton: np.ndarray) -> np.ndarray:
    """Factor the lower triangle. Where the centre is not unique, it tends to singular."""
    for ridge in (1e-15, 1e-13, 1e-11):
        newton.flat[:: len(newton) + 1] *= 1 + ridge
        try:
            return np.linalg.cholesky(newton)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The Newton matrix is singular.")

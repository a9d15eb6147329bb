"""Points as positive-definite matrices, in a frame where a chosen centre is the identity.

A Kobayashi, Thompson or Hilbert distance is then a condition on a spectrum, and a
ball is a pair of matrix inequalities. A cone holds many sets of points along its first axis,
each around its own centre.
"""

import abc
import copy
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from siegel_manifolds.geometry.charts import Chart
from siegel_manifolds.inputs import EPSILON
from siegel_manifolds.linalg.matrices import (
    adjoint,
    blocks,
    from_real_dilation,
    from_spectrum,
    packed_places,
    quarters,
    real_dilation,
    symmetric_dilation,
)
from siegel_manifolds.linalg.takagi import takagi


def _is_real(matrices: np.ndarray) -> bool:
    return not matrices.imag.any()


def quarter_turn(vectors: np.ndarray) -> np.ndarray:
    """Multiply rows by the symplectic J. As a congruence it negates every real dilation."""
    half = vectors.shape[-1] // 2
    return np.concatenate([-vectors[..., half:], vectors[..., :half]], axis=-1)


def mirrored(matrix: np.ndarray) -> np.ndarray:
    """Apply J to both sides of a matrix."""
    return quarter_turn(quarter_turn(matrix).mT).mT


class TrialCenter(abc.ABC):
    """A centre on its way through a cone. A *move* is a symmetric matrix in its frame."""

    whitener: np.ndarray
    """The congruence that takes the trial centre to the identity."""

    @abc.abstractmethod
    def project(self, matrix: np.ndarray) -> np.ndarray:
        """Return the nearest move that keeps the centre in the space."""

    @abc.abstractmethod
    def moved(self, move: np.ndarray) -> "TrialCenter":
        """Return the centre at ``I + move``, to first order."""

    @abc.abstractmethod
    def solution(self) -> np.ndarray:
        """Return what `Cone.point` takes for the trial centre."""


class _InvariantTrial(TrialCenter):
    """Moves along Riemannian geodesics."""

    def __init__(self, whitener: np.ndarray, symplectic: bool) -> None:
        self.whitener = whitener
        self._symplectic = symplectic

    def project(self, matrix: np.ndarray) -> np.ndarray:
        return 0.5 * (matrix - mirrored(matrix)) if self._symplectic else matrix

    def moved(self, move: np.ndarray) -> TrialCenter:
        values, axes = np.linalg.eigh(self.project(move))
        root = from_spectrum(axes, np.exp(-0.5 * values))
        return _InvariantTrial(root @ self.whitener, self._symplectic)

    def solution(self) -> np.ndarray:
        inverse = self.whitener.T @ self.whitener
        return np.stack([np.linalg.inv(inverse), inverse])


class _KleinTrial(TrialCenter):
    """Moves along chords. Each trial centre is made diagonal, where moves are sparse."""

    def __init__(self, radii: np.ndarray, whitener: np.ndarray) -> None:
        self.whitener = whitener
        self._radii = radii
        self._roots = np.sqrt(np.concatenate([1 + radii, 1 - radii], axis=-1))
        self._scales = self._roots[..., None] * self._roots[..., None, :]
        squares = self._scales**-2
        self._shares = 1 / (self._scales * (squares + np.abs(mirrored(squares))))

    def project(self, matrix: np.ndarray) -> np.ndarray:
        unscaled = matrix / self._scales
        return self._shares * (unscaled - mirrored(unscaled))

    def moved(self, move: np.ndarray) -> TrialCenter:
        radii, turn = takagi(np.diag(self._radii) + from_real_dilation(move * self._scales))
        rotation = blocks(turn.real, -turn.imag, turn.imag, turn.real)
        roots = np.sqrt(np.concatenate([1 + radii, 1 - radii]))
        return _KleinTrial(radii, (rotation.T * self._roots / roots[:, None]) @ self.whitener)

    def solution(self) -> np.ndarray:
        root = np.linalg.inv(self.whitener)
        return root @ root.T - np.eye(len(root))


class Cone(abc.ABC):
    """The points' matrices, by their spectra. A point's distance is its largest ``|log|``."""

    logs: np.ndarray
    """The logarithms of the eigenvalues, shape (n_sets, n_points, order)."""
    axes: np.ndarray
    """The eigenvectors, shape (n_sets, n_points, order, order)."""

    block_order: int
    """The order of the diagonal blocks into which all the matrices fall."""
    projective: bool = False
    """Whether each matrix counts only up to a positive factor."""

    symplectic: bool = False
    """Whether `mirrored` inverts every point's matrix."""
    _of_each_set: ClassVar[tuple[str, ...]] = "logs", "axes", "_centers"
    """The attributes whose first axis runs over the sets."""

    def __init__(self, chart: Chart, centers: np.ndarray, points: np.ndarray) -> None:
        self._chart = chart
        self._centers = centers

    def take(self, rows: np.ndarray) -> Self:
        """Return the cone of some of the sets, whose numbers ascend."""
        if len(rows) == len(self.logs):
            return self
        some = copy.copy(self)
        vars(some).update({name: getattr(self, name)[rows] for name in self._of_each_set})
        return some

    @abc.abstractmethod
    def distances(self, logs: np.ndarray) -> np.ndarray:
        """Return the distances from any centre, given the ascending spectra there."""

    def counted(self, weights: np.ndarray) -> tuple[np.ndarray, int]:
        """Return which weighted eigenvalues move the centre, and how often each counts."""
        return weights != 0, 1

    def move_limit(self, radius: float) -> float:
        """Return the norm that a move must stay below, in a ball of this radius."""
        return 1.0

    @abc.abstractmethod
    def trial(self) -> TrialCenter:
        """Return the centre of a cone of one set, to move on from."""

    @abc.abstractmethod
    def point(self, solutions: np.ndarray) -> np.ndarray:
        """Return the point for the solution of each set's program in this cone."""

    def _symmetric(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._chart.symmetric else symmetric_dilation(matrix)

    def _original(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._chart.symmetric else quarters(matrix)[1]


class InvariantCone(Cone):
    """Symplectic matrices for a Siegel model, and the matrices themselves for SPD.

    Real logarithms, like those among the points iP, give a matrix and its inverse as two
    blocks. The first then says all, at half the order.
    """

    def __init__(self, chart: Chart, centers: np.ndarray, points: np.ndarray) -> None:
        super().__init__(chart, centers, points)
        frame = chart.frame(chart.read(centers[:, None], "center"))
        whitened = frame.log(chart.frame(chart.read(points, "points")))
        symmetric = self._symmetric(chart.clean(whitened))
        self.symplectic = not _is_real(symmetric)
        self.logs, self.axes = np.linalg.eigh(
            real_dilation(symmetric) if self.symplectic else symmetric.real
        )
        self.block_order = self.logs.shape[-1]

    def distances(self, logs: np.ndarray) -> np.ndarray:
        """Return the largest ``|log|``."""
        return np.maximum(logs[..., -1], -logs[..., 0])

    def counted(self, weights: np.ndarray) -> tuple[np.ndarray, int]:
        """Let the top of a symmetric spectrum stand for both ends, which act alike."""
        return (weights > 0, 2) if self.symplectic else super().counted(weights)

    def move_limit(self, radius: float) -> float:
        """Allow long moves in a wide ball: a geodesic, unlike a chord, never ends."""
        return max(1.0, 0.5 * radius)

    def trial(self) -> TrialCenter:
        """Return the centre of a cone of one set, to move on from."""
        return _InvariantTrial(np.eye(self.block_order), self.symplectic)

    def point(self, solutions: np.ndarray) -> np.ndarray:
        """Return the points at the geometric mean of one matrix and the inverse of another."""
        left, right = np.linalg.cholesky(solutions).swapaxes(0, 1)
        _, values, turn = np.linalg.svd(right.mT @ left)
        axes, roots, _ = np.linalg.svd(left @ turn.mT / np.sqrt(values)[:, None])
        log = from_spectrum(axes, 2 * np.log(roots))
        whitened = self._original(from_real_dilation(log) if self.symplectic else log)
        frame = self._chart.frame(self._chart.read(self._centers, "center"))
        return self._chart.result(frame.exp(whitened.astype(frame.point.dtype)), "the centre")


def _merged(logs: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending spectra of matrices from those of their two blocks."""
    logs = logs.reshape(*logs.shape[:2], -1)
    zero = np.zeros_like(axes[:, :, 0])
    whole = blocks(axes[:, :, 0], zero, zero, axes[:, :, 1])
    places = logs.argsort(axis=-1)
    return np.take_along_axis(logs, places, -1), np.take_along_axis(whole, places[:, :, None], -1)


class Directions(NamedTuple):
    """A sparse matrix for each set. All have their entries in the same places."""

    rows: np.ndarray
    """They ascend, and none is left out."""
    columns: np.ndarray
    values: np.ndarray
    """Of shape (n_sets, n_entries)."""


class KleinCone(Cone):
    """The matrices ``I + dilation(K)``, each up to a positive factor."""

    projective = True
    block_logs: np.ndarray
    """The logs of each diagonal block, on a third axis. Real points have two blocks."""
    block_axes: np.ndarray
    diagonal: np.ndarray
    """The centre's matrix in a unitary frame, before it is scaled to the identity."""
    _of_each_set = (
        *Cone._of_each_set,
        *("block_logs", "block_axes", "diagonal", "_radii", "_turn", "_scales"),
    )

    def __init__(self, chart: Chart, centers: np.ndarray, points: np.ndarray) -> None:
        super().__init__(chart, centers, points)
        self._real = _is_real(centers) and _is_real(points)
        decompose = np.linalg.eigh if self._real else takagi
        symmetric = self._symmetric(centers)
        self._radii, self._turn = decompose(symmetric.real if self._real else symmetric)
        self.diagonal = np.hstack([1 + self._radii, 1 - self._radii])
        self._scales = np.sqrt(self.diagonal[..., None] * self.diagonal[:, None])
        turn = self._turn[:, None]
        steps = adjoint(turn) @ self._symmetric(points - centers[:, None]) @ turn.conj()
        whitened = real_dilation(steps) / self._scales[:, None]
        split = np.stack(quarters(whitened)[::3], axis=2) if self._real else whitened[:, :, None]
        growths, axes = np.linalg.eigh(split)
        logs = np.log1p(np.maximum(growths, EPSILON - 1))
        logs -= 0.5 * (logs.min((2, 3), keepdims=True) + logs.max((2, 3), keepdims=True))
        self.block_logs = logs
        self.block_axes = axes
        self.block_order = logs.shape[-1]
        self.logs, self.axes = _merged(logs, axes) if self._real else (logs[:, :, 0], axes[:, :, 0])

    def trial(self) -> TrialCenter:
        """Return the centre of a cone of one set, to move on from."""
        return _KleinTrial(self._radii[0], np.eye(self.logs.shape[-1]))

    def project(self, matrices: np.ndarray) -> np.ndarray:
        """Return the nearest move of each set's centre."""
        return _KleinTrial(self._radii, np.eye(self.logs.shape[-1])).project(matrices)

    def distances(self, logs: np.ndarray) -> np.ndarray:
        """Return half the width of each spectrum."""
        return 0.5 * (logs[..., -1] - logs[..., 0])

    def directions(self) -> Directions:
        """Return orthonormal packed rows that span the traceless moves of each centre.

        The centre is diagonal in this frame, so most rows have two entries.
        """
        count, n = self._radii.shape
        place = packed_places(self.block_order)
        if self._real:
            place = block_diag(place, place + place.max() + 1)
        i, j = np.triu_indices(n, 1)
        rows, columns, signs = np.c_[i, n + i], np.c_[j, n + j], np.tile([1, -1], (len(i), 1))
        if not self._real:
            i, j = np.triu_indices(n)
            rows = np.r_[rows, np.c_[i, j]]
            columns = np.r_[columns, np.c_[n + j, n + i]]
            signs = np.r_[signs, np.ones((len(i), 2))]
        pairs = signs / self._scales[:, rows, columns]
        places = place[rows, columns]
        # Two entries in one place add up.
        copies = np.where(places[:, 0] == places[:, 1], 2, 1)
        pairs /= np.sqrt(copies * np.vecdot(pairs, pairs))[..., None]
        # Unscaled, entries k and n + k of the diagonal have one sum for every k.
        sums = np.tile(np.eye(n), 2) * self.diagonal[:, None]
        conditions = np.concatenate([np.diff(sums, axis=1), np.ones((count, 1, 2 * n))], axis=1)
        diagonals = np.linalg.svd(conditions).Vh[:, n:]
        return Directions(
            np.repeat(np.arange(len(places) + n), [2] * len(places) + [2 * n] * n),
            np.r_[places.ravel(), np.tile(place.diagonal(), n)],
            np.hstack([pairs.reshape(count, -1), diagonals.reshape(count, -1)]),
        )

    def point(self, solutions: np.ndarray) -> np.ndarray:
        """Return the points whose matrices are ``I + solutions``."""
        unscaled = solutions * self._scales
        growth = unscaled.diagonal(0, 1, 2).mean(axis=1)[:, None, None]
        centers = self._radii[:, None] * np.eye(self._radii.shape[1])
        steps = (from_real_dilation(unscaled) - growth * centers) / (1 + growth)
        steps = steps.real if self._real else steps
        points = self._centers + self._original(self._turn @ steps @ self._turn.mT)
        return self._chart.result(points, "the centre")

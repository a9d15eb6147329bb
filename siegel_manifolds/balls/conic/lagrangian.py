"""An augmented-Lagrangian method for the balls of a cone. A step costs O(n³) a point.

Each *round* takes Newton steps on the smooth stand-in of `clipping`, and ends with its
weights as multipliers: they give a bound, and they push the points outward for the next
round by about as much as will be clipped off. So the centre converges though the softness
stays well above zero.

Convergence is linear while the multipliers are of like sizes. Where a few points decide
the radius and the others barely count, it slows down at a gap of 1e-3 or so.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from siegel_manifolds._threads import for_each_range
from siegel_manifolds.balls.conic.certificates import Multipliers, Proof, prove
from siegel_manifolds.balls.conic.clipping import Clipped, Derivatives, clip
from siegel_manifolds.geometry.metrics.cones import Cone, TrialCenter
from siegel_manifolds.linalg.matrices import from_spectrum, transpose

_FIRST_LEVEL = 0.7  # Of the radius: the first round feels every eigenvalue that may reach the rim.
_HARDENING = 3.0  # A harder round gains more, but must start where Newton steps converge.
_LEAST_SOFTNESS = 0.15  # Of the radius. Below it, Newton steps find too few kinks at a time.
_STEPS_PER_ROUND = 8  # A round that has not settled by then gains more from new multipliers.
_SPARE_POINTS = 12  # Unweighted points join a round, since its moves may bring them to the rim.
_ROUND_TOL = 0.2  # Of the change in the multipliers: the next round undoes a finer gradient.
_CG_TOL = 0.05
_CG_STEPS = 100
_LONGEST_MOVE = 0.7  # Of the cone's limit, so that a chord ends well inside the disk.
_MAX_TRIALS = 5  # Each costs all the eigenvalues; after so many, more damping is the better cure.
_SHORTENING = 0.7  # Thirteen such cuts search a move down to a hundredth of its length.
_SQUARABLE_RADIUS = 5.0  # Beyond it, squaring a root costs the small eigenvalues over 4 digits.
_ENTRIES_PER_TASK = 2**14  # About a millisecond of LAPACK, which outweighs handing it to a thread.


class Spectra(NamedTuple):
    """Ascending logarithms of eigenvalues, with their eigenvectors."""

    logs: np.ndarray
    axes: np.ndarray

    def roots(self) -> np.ndarray:
        """Return R, where each matrix is ``R Rᵀ``."""
        return self.axes * np.exp(0.5 * self.logs)[:, None]


class Progress(NamedTuple):
    """The state after a round."""

    trial: TrialCenter
    radius: float
    proof: Proof
    n_steps: int
    """Newton steps in this round."""


def _in_threads(decompose: Callable[[np.ndarray], tuple], matrices: np.ndarray) -> Spectra:
    spectra = Spectra(np.empty(matrices.shape[:2]), np.empty(matrices.shape))

    def task(start: int, stop: int) -> None:
        spectra.logs[start:stop], spectra.axes[start:stop] = decompose(matrices[start:stop])

    for_each_range(task, len(matrices), -(-_ENTRIES_PER_TASK // matrices[0].size))
    return spectra


def _seen_from(trial: TrialCenter, roots: np.ndarray, radius: float) -> Spectra:
    def decompose(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whitened = trial.whitener @ some
        if radius > _SQUARABLE_RADIUS:
            axes, values, _ = np.linalg.svd(whitened)
            return 2 * np.log(np.maximum(values[:, ::-1], 1e-100)), axes[..., ::-1]
        values, axes = np.linalg.eigh(whitened @ transpose(whitened))
        return np.log(values), axes

    return _in_threads(decompose, roots)


def _adapted(damping: float, gain: float) -> float:
    """Return the next damping, from the share of its first-order gain that a move achieved."""
    if gain < 0.2:
        return 2 * damping
    if gain > 0.4:
        return damping / 3
    return damping


class _Round:
    """Damped Newton steps on the stand-in, for the pushed points of one round."""

    def __init__(
        self, cone: Cone, trial: TrialCenter, spectra: Spectra, softness: float, radius: float
    ) -> None:
        self._cone = cone
        self._softness = softness
        self._radius = radius
        self._roots = np.linalg.inv(trial.whitener) @ spectra.roots()
        self._arrive(trial, spectra, self._clip(spectra.logs))

    def _clip(self, logs: np.ndarray) -> Clipped:
        return clip(logs, self._softness, self._cone.projective)

    def _arrive(self, trial: TrialCenter, spectra: Spectra, clipped: Clipped) -> None:
        self.trial = trial
        self.spectra = spectra
        self.clipped = clipped
        self._derivatives = Derivatives(self._cone, *spectra, clipped.weights, self._softness)
        self._descent = trial.project(self._derivatives.descent)
        self._steepness = float(np.linalg.norm(self._descent))

    def _newton_move(self, ridge: float) -> np.ndarray:
        def product(flat: np.ndarray) -> np.ndarray:
            bent = self._derivatives.hessian(flat.reshape(self._descent.shape))
            return self.trial.project(bent).ravel() + ridge * flat

        hessian = LinearOperator((self._descent.size,) * 2, product, dtype=float)
        flat = cg(
            hessian, self._descent.ravel() / self._steepness, rtol=_CG_TOL, maxiter=_CG_STEPS
        )[0]
        move = self._steepness * flat.reshape(self._descent.shape)
        longest = _LONGEST_MOVE * self._cone.move_limit(self._radius)
        return move * min(1, longest / np.linalg.norm(move, 2))

    def _best_share(self, move: np.ndarray, reached: np.ndarray) -> float:
        """Search a move that went too far, on a parabola through each eigenvalue.

        A parabola through the values of the stand-in would stop short of the eigenvalue
        that gains weight on the way, and the next step would not know of it either.
        """
        logs, axes = self.spectra
        slopes = -np.einsum("kij,kij->kj", axes, move @ axes)
        bends = reached - logs - slopes
        least = np.inf
        for share in _SHORTENING ** np.arange(1, 14):
            value = self._clip(np.sort(logs + share * slopes + share**2 * bends)).value
            if value > least:
                return share / _SHORTENING
            least = value
        return share

    def _step(self, damping: float) -> float:
        """Move if that gains anything, and return the damping for the next step."""
        move = self._newton_move(damping * self._steepness / self._radius)
        for n_failed in range(_MAX_TRIALS):
            trial = self.trial.moved(move)
            spectra = _seen_from(trial, self._roots, self._radius)
            clipped = self._clip(spectra.logs)
            gain = (self.clipped.value - clipped.value + 1e-15) / np.vdot(self._descent, move)
            if gain > 0:
                self._arrive(trial, spectra, clipped)
                return 4 * damping if n_failed else _adapted(damping, gain)
            move = move * self._best_share(move, spectra.logs)
        return 4 * damping

    def settle(self, before: np.ndarray, damping: float, max_steps: int) -> tuple[int, float]:
        """Step while that matters beside the change from the weights ``before``.

        Return the number of steps, and the damping.
        """
        for n_steps in range(1, max_steps + 1):
            if self._steepness > 0:
                damping = self._step(damping)
            if self._steepness <= _ROUND_TOL * np.linalg.norm(self.clipped.weights - before):
                return n_steps, damping
        return max_steps, damping

    def multipliers(self, live: np.ndarray) -> Multipliers:
        """Return the weighted eigenvectors; ``live`` has the points' places in the cone."""
        owners, places = np.nonzero(self.clipped.weights)
        weights = self.clipped.weights[owners, places]
        vectors = self.spectra.axes[owners, :, places] * np.sqrt(np.abs(weights))[:, None]
        return Multipliers.of_one_set(vectors @ self.trial.whitener, live[owners], weights > 0)


def _pushed(
    spectra: Spectra, distances: np.ndarray, live: np.ndarray, last: _Round, softness: float
) -> tuple[np.ndarray, np.ndarray, Spectra]:
    """Return the next round's points, their last weights, and their spectra pushed by those.

    Points well inside sit the round out.
    """
    weighted = last.clipped.weights.any(axis=1)
    priorities = distances.copy()
    priorities[live[weighted]] = np.inf
    chosen = np.sort(np.argsort(-priorities)[: 3 * weighted.sum() // 2 + _SPARE_POINTS])
    places = np.searchsorted(chosen, live[weighted])
    weights = np.zeros((len(chosen), spectra.logs.shape[1]))
    weights[places] = last.clipped.weights[weighted]
    logarithms = from_spectrum(spectra.axes[chosen], spectra.logs[chosen])
    logarithms[places] += from_spectrum(last.spectra.axes[weighted], softness * weights[places])
    return chosen, weights, _in_threads(np.linalg.eigh, logarithms)


def rounds(cone: Cone, max_steps: int) -> Iterator[Progress]:
    """Improve the ball of a cone of one set until the caller has enough, or the steps run out."""
    trial = cone.trial()
    pushed = Spectra(cone.logs[0], cone.axes[0])
    roots = pushed.roots()
    radius = float(np.abs(pushed.logs).max())
    softness = np.maximum(np.abs(pushed.logs) - _FIRST_LEVEL * radius, 0).sum()
    live = np.arange(len(roots))
    weights = np.zeros(pushed.logs.shape)
    damping = 1.0
    while max_steps > 0:
        latest = _Round(cone, trial, pushed, softness, radius)
        n_steps, damping = latest.settle(weights, damping, min(_STEPS_PER_ROUND, max_steps))
        trial = latest.trial
        spectra = _seen_from(trial, roots, radius)
        distances = cone.distances(spectra.logs)
        radius = float(distances.max())
        max_steps = max_steps - n_steps
        yield Progress(trial, radius, prove(cone, latest.multipliers(live)), n_steps)
        if n_steps < _STEPS_PER_ROUND - 2:
            softness = max(softness / _HARDENING, _LEAST_SOFTNESS * radius)
        live, weights, pushed = _pushed(spectra, distances, live, latest, softness)

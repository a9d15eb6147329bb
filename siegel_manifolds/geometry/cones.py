"""Points as positive-definite matrices, in a frame where a chosen centre is the identity.

A Kobayashi, Thompson or Hilbert distance is then a condition on a spectrum, and a
ball is a pair of matrix inequalities.
"""

import abc

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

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


def cone_order(chart: Chart) -> int:
    """Return the order of the real matrices that stand for the chart's points."""
    return chart.n * (1 if chart.real else 2 if chart.symmetric else 4)


class Cone(abc.ABC):
    """The points' matrices, by their spectra. A point's distance is its largest ``|log|``."""

    logs: np.ndarray
    """The logarithms of the eigenvalues, shape (n_points, order)."""
    axes: np.ndarray
    """The eigenvectors, shape (n_points, order, order)."""

    def __init__(self, chart: Chart) -> None:
        self._chart = chart

    @abc.abstractmethod
    def point(self, solution: np.ndarray) -> np.ndarray:
        """Return the point for the solution of a program in this cone."""

    def _symmetric(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._chart.symmetric else symmetric_dilation(matrix)

    def _original(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self._chart.symmetric else quarters(matrix)[1]


class InvariantCone(Cone):
    """Symplectic matrices for a Siegel model, and the matrices themselves for SPD."""

    def __init__(self, chart: Chart, center: np.ndarray, points: np.ndarray) -> None:
        super().__init__(chart)
        self._frame = chart.frame(chart.read(center, "center"))
        whitened = self._frame.log(chart.frame(chart.read(points, "points")))
        symmetric = self._symmetric(chart.clean(whitened))
        self.logs, self.axes = np.linalg.eigh(symmetric if chart.real else real_dilation(symmetric))

    def mirror(self, matrix: np.ndarray) -> np.ndarray | None:
        """Apply the congruence that inverts every point's matrix, if there is one."""
        if self._chart.real:
            return None
        a, b, c, d = quarters(matrix)
        return blocks(d, -c, -b, a)

    def point(self, solution: np.ndarray) -> np.ndarray:
        """Return the point at the geometric mean of one matrix and the inverse of another."""
        left, right = np.linalg.cholesky(solution)
        _, values, turn = np.linalg.svd(right.T @ left)
        axes, roots, _ = np.linalg.svd(left @ turn.T / np.sqrt(values))
        log = from_spectrum(axes, 2 * np.log(roots))
        whitened = log if self._chart.real else self._original(from_real_dilation(log))
        return self._chart.result(self._frame.exp(whitened), "the centre")


class KleinCone(Cone):
    """The matrices ``I + dilation(K)``, each up to a positive factor."""

    def __init__(self, chart: Chart, center: np.ndarray, points: np.ndarray) -> None:
        super().__init__(chart)
        self._center = center
        self._radii, self._turn = takagi(self._symmetric(center))
        self._diagonal = np.concatenate([1 + self._radii, 1 - self._radii])
        self._scales = np.sqrt(np.outer(self._diagonal, self._diagonal))
        steps = adjoint(self._turn) @ self._symmetric(points - center) @ self._turn.conj()
        growths, self.axes = np.linalg.eigh(real_dilation(steps) / self._scales)
        logs = np.log1p(np.maximum(growths, EPSILON - 1))
        self.logs = logs - 0.5 * (logs[:, :1] + logs[:, -1:])

    def directions(self) -> sparse.csr_array:
        """Return orthonormal packed rows that span the traceless moves of the centre.

        The centre is diagonal in this frame, so most rows have two entries.
        """
        n = len(self._radii)
        place, size = packed_places(2 * n), n * (2 * n + 1)

        def entry(i: np.ndarray, j: np.ndarray) -> sparse.csr_array:
            where = np.arange(len(i)), place[i, j]
            return sparse.csr_array((1 / self._scales[i, j], where), (len(i), size))

        i, j = np.triu_indices(n, 1)
        real = entry(i, j) - entry(n + i, n + j)
        i, j = np.triu_indices(n)
        paired = sparse.vstack([real, entry(i, n + j) + entry(j, n + i)])
        paired = sparse.diags_array(paired.power(2).sum(axis=1) ** -0.5) @ paired
        # Unscaled, entries k and n + k of the diagonal have one sum for every k.
        sums = np.tile(np.eye(n), 2) * self._diagonal
        diagonal = np.zeros((n, size))
        diagonal[:, place.diagonal()] = null_space([*np.diff(sums, axis=0), np.ones(2 * n)]).T
        return sparse.vstack([paired, sparse.csr_array(diagonal)], format="csr")

    def point(self, solution: np.ndarray) -> np.ndarray:
        """Return the point whose matrix is ``I + solution``."""
        unscaled = solution * self._scales
        growth = unscaled.diagonal().mean()
        step = (from_real_dilation(unscaled) - growth * np.diag(self._radii)) / (1 + growth)
        point = self._center + self._original(self._turn @ step @ self._turn.T)
        return self._chart.result(point, "the centre")

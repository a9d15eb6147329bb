"""The kernels of the geometry, for the points of one model.

Invariant geometry on the Klein disk is that of the Poincaré disk, between two spectral maps.
"""

import numpy as np

from siegel_manifolds.kernels import DISK, GENERAL, KLEIN, MAX_ORDER, Model, Operand
from siegel_manifolds.kernels.calls import computed, run

# What the kernel `klein_map` is to carry.
_POINTS = 0
_VECTORS_TO_POINCARE = -1
_VECTORS_TO_KLEIN = 1


def _no_axes(out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs without columns that tell the kernel `logarithm` to skip the axes."""
    return np.empty((len(out), 0), out.dtype), np.empty((len(out), 0))


class ModelKernels:
    """Functions of operands that fill C-contiguous outputs, with NaN in front to give up."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.n, self.kind, self.symmetry = model
        # The Hilbert kernels decompose real matrices of this order.
        self._dilation_order = self.n * (4 if self.symmetry == GENERAL else 2)
        self.serves_hilbert = self._dilation_order <= MAX_ORDER

    def admit(self, points: Operand, out: np.ndarray) -> None:
        """Write 0 for each matrix that is surely a point."""
        run("models.admission", (points, self.model), self.n, out)

    def give_up_outside(self, matrices: np.ndarray) -> None:
        """Put NaN in front of each computed matrix that is not surely a point."""
        stack = matrices.reshape(-1, self.n, self.n)
        status = np.empty(len(stack))
        self.admit(computed(stack), status)
        stack[:, 0, 0] += status

    def poincare_images(self, points: Operand, out: np.ndarray) -> None:
        """Carry points of the Klein disk to the Poincaré disk."""
        self._klein_map(points, points, _POINTS, out)

    def convert(self, target: int, points: Operand, out: np.ndarray) -> None:
        """Carry points to another kind, by the Cayley transform and the spectral map."""
        source = self.n, DISK if self.kind == KLEIN else self.kind, self.symmetry
        run("models.rational_map", (self._in_poincare(points), points, source, target), self.n, out)

    def gram_sinh(self, a: Operand, b: Operand) -> np.ndarray:
        """Return the descending ``sinh(v / 2)``. Klein points must be `poincare_images`.

        They come from a Gram matrix: each square is off by eps times the largest.
        """
        # The short axis is reduced next, so it goes outermost.
        out = np.empty((len(a[1]), self.n), order="F")
        run("distances.gram_sinh", (a, b, self.model), self.n, out)
        return out

    def exact_sinh(self, a: Operand, b: Operand, out: np.ndarray) -> None:
        """Find the descending ``sinh(v / 2)``, each off by eps times the largest."""
        run("distances.exact_sinh", self._pair(a, b), self.n, out)

    def distance_gradients(
        self, weights: np.ndarray, a: Operand, b: Operand, *outs: np.ndarray
    ) -> None:
        """Find ``weights @ v[: len(weights)]``, or ``‖v‖`` without weights, and both gradients."""
        distances, gradient_a, gradient_b = outs
        inputs = *self._pair(a, b), weights
        run("distances.distance_gradients", inputs, self.n, gradient_a, gradient_b, distances)
        # The spectral map's derivative is its own adjoint.
        self._restore_vectors(a, _VECTORS_TO_POINCARE, gradient_a)
        self._restore_vectors(b, _VECTORS_TO_POINCARE, gradient_b)

    def logarithm(self, straight: bool, base: Operand, points: Operand, out: np.ndarray) -> None:
        """Find the Riemannian logarithms, or with ``straight`` the Kobayashi ones."""
        inputs = *self._pair(base, points), straight, False
        run("moebius.logarithm", inputs, self.n, *_no_axes(out), out)
        self._restore_vectors(base, _VECTORS_TO_KLEIN, out)

    def whitened_logarithm(
        self, base: Operand, points: Operand, out: np.ndarray, *axes: np.ndarray
    ) -> None:
        """Find the Riemannian logarithms, carried to the origin, and perhaps their `Axes`."""
        inputs = *self._pair(base, points), False, True
        run("moebius.logarithm", inputs, self.n, *(axes or _no_axes(out)), out)

    def exponential(self, straight: bool, base: Operand, vectors: Operand, out: np.ndarray) -> None:
        """Undo `logarithm`."""
        moved = self._vectors_in_poincare(base, vectors)
        inputs = self._in_poincare(base), moved, self.model, straight, False
        run("moebius.exponential", inputs, self.n, out)
        self._restore_points(out)

    def whitened_exponential(self, base: Operand, whitened: Operand, out: np.ndarray) -> None:
        """Undo `whitened_logarithm`."""
        inputs = self._in_poincare(base), whitened, self.model, False, True
        run("moebius.exponential", inputs, self.n, out)
        self._restore_points(out)

    def cuts(
        self, straight: bool, times: np.ndarray, a: Operand, b: Operand, out: np.ndarray
    ) -> None:
        """Find the points of geodesics, shape (n_pairs, n_times, n, n)."""
        run("moebius.cuts", (*self._pair(a, b), straight, times), self.n, out)
        self._restore_points(out)

    def transport(self, a: Operand, b: Operand, vectors: Operand, out: np.ndarray) -> None:
        """Transport vectors in parallel from ``a`` to ``b``."""
        moved = self._vectors_in_poincare(a, vectors)
        inputs = self._in_poincare(a), self._in_poincare(b), moved, self.model
        run("moebius.transport", inputs, self.n, out)
        self._restore_vectors(b, _VECTORS_TO_KLEIN, out)

    def growths(self, a: Operand, b: Operand) -> np.ndarray:
        """Return the Hilbert metric's forward and backward growths, shape (2, n_pairs)."""
        out = np.empty((2, len(a[1])))
        run("chords.growths", (a, b, self.model), self._dilation_order, out.T)
        return out

    def hilbert_gradients(self, a: Operand, b: Operand, *outs: np.ndarray) -> None:
        """Find the Hilbert distances and both gradients."""
        distances, *gradients = outs
        inputs = a, b, self.model
        run("chords.hilbert_gradients", inputs, self._dilation_order, *gradients, distances)

    def _klein_map(self, at: Operand, vectors: Operand, what: int, out: np.ndarray) -> None:
        run("models.klein_map", (at, vectors, self.model, what), self.n, out)

    def _pair(self, a: Operand, b: Operand) -> tuple[Operand, Operand, Model]:
        """Return the first three inputs of a kernel of the invariant geometry."""
        return self._in_poincare(a), self._in_poincare(b), self.model

    def _in_poincare(self, points: Operand) -> Operand:
        """Return Klein points' images, and other points as they are."""
        if self.kind != KLEIN:
            return points
        table, rows, tolerance, margin = points
        distinct, places = np.unique(rows, return_inverse=True)
        images = np.empty((len(distinct), table.shape[1]), complex)
        self.poincare_images((table, distinct, tolerance, margin), images)
        return computed(images, places)

    def _vectors_in_poincare(self, base: Operand, vectors: Operand) -> Operand:
        if self.kind != KLEIN:
            return vectors
        images = np.empty((len(base[1]), self.n**2), complex)
        self._klein_map(base, vectors, _VECTORS_TO_POINCARE, images)
        return computed(images)

    def _restore_vectors(self, base: Operand, what: int, out: np.ndarray) -> None:
        if self.kind == KLEIN:
            self._klein_map(base, computed(out.copy()), what, out)

    def _restore_points(self, out: np.ndarray) -> None:
        if self.kind != KLEIN:
            return
        images = out.reshape(-1, self.n**2)
        points = computed(images.copy())
        table, rows, _, margin = points
        exact = table, rows, 0.0, margin  # No nearly symmetric point is to be rounded.
        disk = self.n, DISK, self.symmetry
        run("models.rational_map", (points, exact, disk, KLEIN), self.n, images)

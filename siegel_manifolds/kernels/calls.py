"""The kernels as functions of operands, which fill C-contiguous outputs.

A result that starts with NaN is left to NumPy. Invariant geometry on the Klein disk is that
of the Poincaré disk, between two calls of `_klein_map`.
"""

import threading
from typing import Any

import numpy as np

from siegel_manifolds.inputs import EPSILON
from siegel_manifolds.kernels import DISK, GENERAL, KLEIN, LANES, Model, Operand
from siegel_manifolds.kernels.runtime import cache

_SLOTS = 22
"""Matrices of scratch for any kernel. `new_matrix` checks it, and unused pages cost nothing."""

_per_thread = threading.local()


def aligned(n_slots: int, length: int) -> np.ndarray:
    """Return rows of doubles that start on a cache line."""
    memory = np.empty(n_slots * length + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + n_slots * length].reshape(n_slots, length)


def _scratch(order: int, is_complex: bool) -> np.ndarray:
    """Return this thread's room for `views`' matrices, which have four rows at least."""
    size = _SLOTS * LANES * (1 + is_complex) * (order + 1) * (order + 3)
    if len(getattr(_per_thread, "memory", ())) < size:
        _per_thread.memory = aligned(1, size)[0]
    return _per_thread.memory[:size].reshape(_SLOTS, -1)


def _table(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1)


def _run(kernel: str, inputs: tuple[Any, ...], order: int, *outs: np.ndarray) -> None:
    scratch = _scratch(order, inputs[0][0].dtype.kind == "c")
    cache.bind(kernel, *inputs, scratch, *map(_table, outs))()


def computed(matrices: np.ndarray, rows: np.ndarray | None = None) -> Operand:
    """Return the operand of a stack that we computed ourselves."""
    return _table(matrices), np.arange(len(matrices)) if rows is None else rows, 1e-10, 4 * EPSILON


def admit(model: Model, points: Operand, out: np.ndarray) -> None:
    """Write 0 for each matrix that is surely a point."""
    _run("models.admission", (points, model), model[0], out)


def _klein_map(model: Model, at: Operand, vectors: Operand, way: int, out: np.ndarray) -> None:
    _run("models.klein_map", (at, vectors, model, way), model[0], out)


def poincare_images(model: Model, points: Operand, out: np.ndarray) -> None:
    """Carry points of the Klein disk to the Poincaré disk."""
    _klein_map(model, points, points, 0, out)


def _in_poincare(model: Model, points: Operand) -> Operand:
    """Return Klein points' images, and other points as they are."""
    if model[1] != KLEIN:
        return points
    table, rows, tolerance, margin = points
    distinct, places = np.unique(rows, return_inverse=True)
    images = np.empty((len(distinct), table.shape[1]), complex)
    poincare_images(model, (table, distinct, tolerance, margin), images)
    return computed(images, places)


def _vectors_in_poincare(model: Model, base: Operand, vectors: Operand) -> Operand:
    if model[1] != KLEIN:
        return vectors
    images = np.empty((len(base[1]), model[0] ** 2), complex)
    _klein_map(model, base, vectors, -1, images)
    return computed(images)


def _restore_vectors(model: Model, base: Operand, way: int, out: np.ndarray) -> None:
    if model[1] == KLEIN:
        _klein_map(model, base, computed(out.copy()), way, out)


def _restore_points(model: Model, out: np.ndarray) -> None:
    if model[1] == KLEIN:
        n, _, symmetry = model
        images = out.reshape(-1, n * n)
        points = computed(images.copy())
        exact = (*points[:2], 0.0, points[3])  # No nearly symmetric point is to be rounded.
        _run("models.rational_map", (points, exact, (n, DISK, symmetry), KLEIN), n, images)


def convert(model: Model, target: int, points: Operand, out: np.ndarray) -> None:
    """Carry points to another kind, by the Cayley transform and the spectral map."""
    n, kind, symmetry = model
    source = n, DISK if kind == KLEIN else kind, symmetry
    _run("models.rational_map", (_in_poincare(model, points), points, source, target), n, out)


def gram_sinh(model: Model, a: Operand, b: Operand) -> np.ndarray:
    """Return the descending ``sinh(v / 2)``. Klein points must be `poincare_images`.

    They come from a Gram matrix: each square is off by eps times the largest.
    """
    # The short axis is reduced next, so it goes outermost.
    out = np.empty((len(a[1]), model[0]), order="F")
    _run("distances.gram_sinh", (a, b, model), model[0], out)
    return out


def exact_sinh(model: Model, a: Operand, b: Operand, out: np.ndarray) -> None:
    """Find the descending ``sinh(v / 2)``, each off by eps times the largest."""
    inputs = _in_poincare(model, a), _in_poincare(model, b), model
    _run("distances.exact_sinh", inputs, model[0], out)


def distance_gradients(
    model: Model, weights: np.ndarray, a: Operand, b: Operand, *outs: np.ndarray
) -> None:
    """Find ``weights @ v[: len(weights)]``, or ``‖v‖`` if there are none, and both gradients."""
    distances, gradient_a, gradient_b = outs
    inputs = _in_poincare(model, a), _in_poincare(model, b), model, weights
    _run("distances.distance_gradients", inputs, model[0], gradient_a, gradient_b, distances)
    # The spectral map's derivative is its own adjoint.
    _restore_vectors(model, a, -1, gradient_a)
    _restore_vectors(model, b, -1, gradient_b)


def logarithm(
    model: Model, straight: bool, whitened: bool, base: Operand, points: Operand, out: np.ndarray
) -> None:
    """Find the Riemannian logarithms, or with ``straight`` the Kobayashi ones."""
    inputs = _in_poincare(model, base), _in_poincare(model, points), model, straight, whitened
    _run("moebius.logarithm", inputs, model[0], out)
    if not whitened:
        _restore_vectors(model, base, 1, out)


def exponential(
    model: Model, straight: bool, base: Operand, vectors: Operand, out: np.ndarray
) -> None:
    """Undo `logarithm`."""
    inputs = _in_poincare(model, base), _vectors_in_poincare(model, base, vectors), model, straight
    _run("moebius.exponential", inputs, model[0], out)
    _restore_points(model, out)


def cuts(
    model: Model, straight: bool, times: np.ndarray, a: Operand, b: Operand, out: np.ndarray
) -> None:
    """Find the points of geodesics, shape (n_pairs, n_times, n, n)."""
    inputs = _in_poincare(model, a), _in_poincare(model, b), model, straight, times
    _run("moebius.cuts", inputs, model[0], out)
    _restore_points(model, out)


def transport(model: Model, a: Operand, b: Operand, vectors: Operand, out: np.ndarray) -> None:
    """Transport vectors in parallel from ``a`` to ``b``."""
    moved = _vectors_in_poincare(model, a, vectors)
    inputs = _in_poincare(model, a), _in_poincare(model, b), moved, model
    _run("moebius.transport", inputs, model[0], out)
    _restore_vectors(model, b, 1, out)


def dilation_order(model: Model) -> int:
    """Return the order of the real matrices that the Hilbert kernels decompose."""
    return model[0] * (4 if model[2] == GENERAL else 2)


def growths(model: Model, a: Operand, b: Operand) -> np.ndarray:
    """Return the Hilbert metric's forward and backward growths, shape (2, n_pairs)."""
    out = np.empty((2, len(a[1])))
    _run("chords.growths", (a, b, model), dilation_order(model), out.T)
    return out


def hilbert_gradients(model: Model, a: Operand, b: Operand, *outs: np.ndarray) -> None:
    """Find the Hilbert distances and both gradients."""
    distances, *gradients = outs
    _run("chords.hilbert_gradients", (a, b, model), dilation_order(model), *gradients, distances)


def inverse_roots(matrices: np.ndarray, limits: tuple[float, float, int]) -> np.ndarray:
    """Return the inverse Hermitian roots of a stack. A failure is NaN in every entry."""
    n, out = matrices.shape[-1], np.empty_like(matrices)
    _run("roots.inverse_roots", (computed(matrices), n, limits), n, out)
    return out

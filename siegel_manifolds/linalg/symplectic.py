"""Real symplectic matrices ``[[A, B], [C, D]]``, and their complex form on the Poincaré disk."""

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg.matrices import blocks, identity_like, quarters, transpose


def inverse(element: Array) -> Array:
    """Return ``[[D.T, -B.T], [-C.T, A.T]]``."""
    a, b, c, d = map(transpose, quarters(element))
    return blocks(d, -b, -c, a)


def defect(element: np.ndarray) -> np.ndarray:
    """Return the largest entry of ``g^-1 g - I``, relative to its rounding."""
    undoing = inverse(element)
    size = np.abs(undoing) @ np.abs(element) + 1e-3
    return (np.abs(undoing @ element - identity_like(element)) / size).max(axis=(-2, -1))


def disk_form(element: Array) -> Array:
    """Return ``[[turn, shift], [conj shift, conj turn]]``."""
    a, b, c, d = quarters(element)
    turn = 0.5 * (a + d + 1j * (b - c))
    shift = 0.5 * (a - d - 1j * (b + c))
    return blocks(turn, shift, anp.conj(shift), anp.conj(turn))


def real_form(turn: Array, shift: Array) -> Array:
    """Undo `disk_form`, from its upper blocks."""
    total = turn + shift
    gap = turn - shift
    return blocks(anp.real(total), anp.imag(gap), -anp.imag(total), anp.real(gap))

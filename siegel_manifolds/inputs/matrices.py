"""Check that an argument holds square matrices, and that they are symmetric."""

import functools
import math
from typing import Any

import numpy as np

from siegel_manifolds.inputs.arrays import Array, Input, detach, is_traced, namespace
from siegel_manifolds.inputs.containers import read
from siegel_manifolds.inputs.flaws import Flaw, Index, finite_flaw, first_index, raise_first

MAX_PAIRS = 2**30
"""The most distances that one call returns: 8 GiB."""

broadcast_shapes = functools.lru_cache(maxsize=256)(np.broadcast_shapes)
"""NumPy's function is slow enough to show in a call on small matrices."""

_REAL_FORM = "np.block([[C.real, -C.imag], [C.imag, C.real]])"


def as_matrices(value: Any, name: str, n: int | None = None, *, real: bool | None = False) -> Input:
    """Return square matrices in double precision: ``real``, complex, or for None as they came."""
    given = read(value, name)
    array = given.array
    shape = given.array.shape
    is_square = len(shape) >= 2 and shape[-1] == shape[-2] > 0
    if not is_square or n not in (None, shape[-1]):
        order = "n" if n is None else n
        raise ValueError(
            f"{given.name} must have shape (..., {order}, {order}), but has shape {shape}. "
            "Put the matrices in the last two axes."
        )
    if given.axes:
        require_one_order(given)
    if real and array.dtype.kind == "c":
        raise TypeError(
            f"{given.name} must be real, but has dtype {array.dtype}. For the covariances of "
            "upper-space points, pass their .imag. For Hermitian covariances C, use the space "
            f"'hpd-affine', or pass {_REAL_FORM}."
        )
    if real is None:
        real = array.dtype.kind != "c"
    return in_double(given, real)


def require_one_order(matrices: Input, any_labels: bool = False) -> None:
    """Raise if rows and columns have the same names, or ``any_labels``, in different orders."""
    if not matrices.axes[1:]:
        return
    rows, columns = (tuple(a.labels if any_labels or a.names else ()) for a in matrices.axes[-2:])
    if rows != columns and set(rows) == set(columns):
        raise ValueError(
            f"The rows and the columns of {matrices.name} have the same labels in different "
            "orders. Give them one order: for a data frame, pass frame.loc[:, frame.index]."
        )


def in_double(given: Input, real: bool) -> Input:
    """Return the numbers as the geometry computes with them: aligned doubles, in C order."""
    array = given.array
    dtype = np.float64 if real else np.complex128
    if is_traced(array):
        return given if array.dtype == dtype else given._replace(array=array + dtype(0))
    clean = np.asarray(array, dtype, order="C")
    if not clean.flags.aligned:
        clean = clean.copy()
    return given if clean is array else given._replace(array=clean)


def _mirror(matrix: Array, hermitian: bool) -> Array:
    return namespace(matrix).conj(matrix.swapaxes(-1, -2)) if hermitian else matrix.swapaxes(-1, -2)


def entry_scales(matrix: np.ndarray) -> np.ndarray:
    """Return a size for each entry that follows the units of its row and column."""
    sizes = np.abs(matrix)
    diagonal = np.sqrt(sizes.diagonal(0, -2, -1))
    return sizes + diagonal[..., :, None] * diagonal[..., None, :]


def symmetry_flaw(
    matrix: np.ndarray, allowed: Array | float, hermitian: bool = False, remedy: str = ""
) -> Flaw:
    """Find the samples that differ from their transpose by more than ``allowed``."""
    gaps = np.abs(matrix - _mirror(matrix, hermitian))
    excess = gaps > allowed

    def explain(index: Index) -> str:
        sample = np.broadcast_to(matrix, excess.shape)[index]
        gap = np.broadcast_to(gaps, excess.shape)[index] * excess[index]
        i, j = first_index(gap == gap.max())
        problem = f"entries [{i}, {j}] and [{j}, {i}] are off by {gap[i, j]:.3g}."
        if hermitian:
            return f"is not Hermitian: {problem} If that is noise, use (A + A.conj().mT) / 2."
        mismatch = min(np.abs(sample + s * sample.conj().T).max() for s in (1, -1))
        if np.iscomplex(sample).any() and mismatch <= 1e-4 * gap[i, j]:
            return (
                f"is not symmetric: {problem} It looks Hermitian, but must equal its "
                "transpose without conjugation. For Hermitian covariances C, use the space "
                f"'hpd-affine', or 1j * {_REAL_FORM} in the upper space.{remedy}"
            )
        return f"is not symmetric: {problem} If that is noise, use (A + A.mT) / 2.{remedy}"

    return Flaw(excess.any(axis=(-2, -1)), explain)


def require_finite(matrices: Input) -> Array:
    """Return the matrices, or raise for the first that is not finite."""
    raise_first([finite_flaw(detach(matrices.array))], matrices.name, matrices.offset)
    return matrices.array


def overall_symmetry_flaw(
    matrices: Input, units: Array | float | None = None, hermitian: bool = False
) -> Flaw:
    """Judge asymmetry against each sample's largest entry; in ``units``, against at least 1."""
    detached = detach(matrices.array)
    if units is None:
        size = np.abs(detached).max(axis=(-2, -1), keepdims=True)
    else:
        size = units * (1 + (np.abs(detached) / units).max(axis=(-2, -1), keepdims=True))
    return symmetry_flaw(detached, matrices.tolerance * size, hermitian)


def require_symmetric(
    matrices: Input, hermitian: bool = False, units: Array | float | None = None
) -> Array:
    """Return exactly symmetric matrices, or raise for the first that is far from it."""
    array = require_finite(matrices)
    flaw = overall_symmetry_flaw(matrices, units, hermitian)
    raise_first([flaw], matrices.name, matrices.offset)
    return 0.5 * (array + _mirror(array, hermitian))


def batch_shape(*arguments: Input, point_ndim: int = 2) -> tuple[int, ...]:
    """Return the shape to which the arguments' leading axes broadcast."""
    try:
        return broadcast_shapes(*[a.array.shape[:-point_ndim] for a in arguments])
    except ValueError:
        shapes = " and ".join(f"{a.name} {a.array.shape}" for a in arguments)
        raise ValueError(
            f"The shapes of {shapes} do not broadcast. For all pairs, use dist_matrix "
            "or add an axis to one of them."
        ) from None


def require_room(shape: tuple[int, ...]) -> None:
    """Refuse an output that would not fit in memory."""
    if math.prod(shape) > MAX_PAIRS:
        raise ValueError(
            f"The result would have shape {shape}, beyond the limit of {MAX_PAIRS:,} "
            "distances (8 GiB) per call. Work in blocks of rows, or use a VantagePointTree."
        )

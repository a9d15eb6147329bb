"""Turn user input into clean arrays, or say exactly what is wrong with it."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from siegel_manifolds.linalg.autodiff import Array, detach, is_traced
from siegel_manifolds.linalg.matrices import adjoint, symmetric_part, transpose

Index = tuple[int, ...]


class Input(NamedTuple):
    """An argument whose type and shape are right, and whose values are unchecked."""

    array: Array
    name: str
    tolerance: float
    """The relative asymmetry that its original precision explains."""
    offset: int = 0
    """The index of its first sample in the user's array, when it is a chunk of that."""


class Fault(NamedTuple):
    """The samples that fail one property, and how to tell the user about one of them."""

    failed: np.ndarray
    explain: Callable[[Index], str]


def label(name: str, index: Index, offset: int = 0) -> str:
    """Write the expression that selects a sample, such as ``X[3]``."""
    if not index:
        return name
    return f"{name}[{', '.join(map(str, (index[0] + offset, *index[1:])))}]"


def first_index(failed: np.ndarray) -> Index:
    """Return the position of the first true entry."""
    return tuple(map(int, np.unravel_index(np.argmax(failed), np.shape(failed))))


def raise_first(faults: Sequence[Fault], name: str, offset: int = 0) -> None:
    """Raise for the first sample with a fault, naming its first fault."""
    found = [(first_index(f.failed), k) for k, f in enumerate(faults) if f.failed.any()]
    if found:
        index, k = min(found)
        raise ValueError(f"{label(name, index, offset)} {faults[k].explain(index)}")


@contextlib.contextmanager
def explained_by(check: Callable[[], None]) -> Iterator[None]:
    """Replace a ValueError about some part of the input with the one that ``check`` raises."""
    try:
        yield
    except ValueError:
        try:
            check()
        except ValueError as named:
            raise named from None
        raise


def as_numbers(value: Any, name: str) -> np.ndarray:
    """Return a numeric array, without copying one that is."""
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.stack(value)
    if np.ma.is_masked(value):
        entry = label(name, first_index(np.ma.getmaskarray(value)))
        raise ValueError(f"{entry} is masked. Drop or fill the masked values first.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: {_odd_one_out(value, name)}. Give all samples one shape."
        ) from error
    if array.dtype == object and array.ndim == 1 and all(np.ndim(item) for item in array):
        return as_numbers(list(array), name)
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must hold numbers, but has dtype {array.dtype} "
            f"(from {type(value).__name__}). Convert it to a numeric array."
        )
    return array


def _odd_one_out(samples: Any, name: str) -> str:
    shapes = [np.shape(np.array(sample, dtype=object)) for sample in samples]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            return f"{name}[{index}] has shape {shape} and {name}[0] has {shapes[0]}"
    return "its rows differ in length"


def symmetry_tolerance(dtype: np.dtype) -> float:
    """Return the relative asymmetry that arithmetic in this dtype leaves behind."""
    if dtype.kind not in "fc":
        return 1e-10
    return min(max(1e-10, 100 * float(np.finfo(dtype).eps)), 1e-2)


def as_matrices(
    value: Any, name: str, n: int | None = None, *, real: bool = False, offset: int = 0
) -> Input:
    """Return square matrices in double precision, complex unless ``real``."""
    if isinstance(value, Input):
        return value
    array = value if is_traced(value) else as_numbers(value, name)
    shape = array.shape
    if len(shape) < 2 or shape[-1] != shape[-2] or shape[-1] != (n or max(shape[-1], 1)):
        raise ValueError(
            f"{name} must have shape (..., {n or 'n'}, {n or 'n'}), but has shape {shape}. "
            "Put the matrices in the last two axes."
        )
    tolerance = symmetry_tolerance(array.dtype)
    if real and array.dtype.kind == "c":
        raise TypeError(
            f"{name} must be real, but has dtype {array.dtype}. For the covariances "
            "of upper-space points, pass their .imag; for a Hermitian covariance C, pass "
            "[[C.real, -C.imag], [C.imag, C.real]]."
        )
    if is_traced(array):
        return Input(array if real else array + np.complex128(0), name, tolerance, offset)
    array = np.asarray(array, float if real else complex, order="C")
    return Input(array if array.flags.aligned else array.copy(), name, tolerance, offset)


def finite_fault(array: np.ndarray, point_ndim: int = 2) -> Fault:
    """Find the samples that hold NaN or an infinity."""
    finite = np.isfinite(array)

    def explain(index: Index) -> str:
        entry = first_index(~finite[index])
        kind = "NaN" if np.isnan(array[index][entry]) else "inf"
        return (
            f"is not finite: it holds {kind} at {list(entry)}. "
            "Drop this sample or fill in its values."
        )

    return Fault(~finite.all(axis=tuple(range(-point_ndim, 0))), explain)


def entry_scales(matrix: np.ndarray) -> np.ndarray:
    """Return a size for each entry that follows the units of its row and column."""
    sizes = np.abs(matrix)
    diagonal = np.sqrt(sizes.diagonal(0, -2, -1))
    return sizes + diagonal[..., :, None] * diagonal[..., None, :]


def symmetry_fault(matrix: np.ndarray, allowed: Array, hermitian: bool = False) -> Fault:
    """Find the samples that differ from their transpose by more than ``allowed``."""
    gaps = np.abs(matrix - (adjoint if hermitian else transpose)(matrix))
    excess = gaps > allowed

    def explain(index: Index) -> str:
        sample = np.broadcast_to(matrix, excess.shape)[index]
        gap = np.broadcast_to(gaps, excess.shape)[index] * excess[index]
        i, j = first_index(gap == gap.max())
        problem = f"entries [{i}, {j}] and [{j}, {i}] are off by {gap[i, j]:.3g}."
        if hermitian:
            return f"is not Hermitian: {problem} Use (A + A.conj().T) / 2."
        mismatch = min(np.abs(sample + s * adjoint(sample)).max() for s in (1, -1))
        if np.iscomplex(sample).any() and mismatch <= 1e-4 * gap[i, j]:
            return (
                f"is not symmetric: {problem} It looks Hermitian, but must equal its "
                "transpose without conjugation. For a Hermitian covariance C, use "
                "1j * [[C.real, -C.imag], [C.imag, C.real]] in the upper space."
            )
        return f"is not symmetric: {problem} If that is noise, use (A + A.T) / 2."

    return Fault(excess.any(axis=(-2, -1)), explain)


def require_finite(matrices: Input) -> Array:
    """Return the matrices, or raise for the first that is not finite."""
    raise_first([finite_fault(detach(matrices.array))], matrices.name, matrices.offset)
    return matrices.array


def overall_symmetry_fault(matrices: Input, units: Array = None, hermitian: bool = False) -> Fault:
    """Judge asymmetry against each sample's largest entry; in ``units``, against at least 1."""
    plain = detach(matrices.array)
    if units is None:
        size = np.abs(plain).max(axis=(-2, -1), keepdims=True)
    else:
        size = units * (1 + (np.abs(plain) / units).max(axis=(-2, -1), keepdims=True))
    return symmetry_fault(plain, matrices.tolerance * size, hermitian)


def require_symmetric(matrices: Input, hermitian: bool = False, units: Array = None) -> Array:
    """Return exactly symmetric matrices, or raise for the first that is far from it."""
    array = require_finite(matrices)
    fault = overall_symmetry_fault(matrices, units, hermitian)
    raise_first([fault], matrices.name, matrices.offset)
    return 0.5 * (array + adjoint(array)) if hermitian else symmetric_part(array)


def batch_shape(*arguments: Input, point_ndim: int = 2) -> tuple[int, ...]:
    """Return the shape to which the arguments' leading axes broadcast."""
    try:
        return np.broadcast_shapes(*(a.array.shape[:-point_ndim] for a in arguments))
    except ValueError:
        shapes = " and ".join(f"{a.name} {a.array.shape}" for a in arguments)
        raise ValueError(
            f"The shapes of {shapes} do not broadcast. For all pairs, use dist_matrix "
            "or add an axis to one of them."
        ) from None


def require_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return a parameter that is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def require_flag(value: Any, name: str) -> bool:
    """Return a parameter that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def require_count(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """Return a parameter that is an integer from ``low`` to ``high``."""
    allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    message = f"{name} must be an integer {allowed}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def require_number(
    value: Any,
    name: str,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """Return a parameter that is a finite real number within the given limits."""
    limits = {">": above, ">=": at_least, "<": below, "<=": at_most}
    allowed = " and ".join(f"{sign} {x:g}" for sign, x in limits.items() if math.isfinite(x))
    message = f"{name} must be a finite number {allowed}".rstrip() + f"; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    if not (above < number < below and at_least <= number <= at_most):
        raise ValueError(message)
    return number

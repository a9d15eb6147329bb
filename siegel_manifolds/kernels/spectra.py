"""Eigenvalues and singular vectors of lane matrices."""

from siegel_manifolds.kernels.lanes import (
    abs2,
    any_positive,
    conj,
    copysign,
    larger,
    pick,
    real,
    real_dot,
    size,
    smaller,
    spread,
    sqrt,
    zero_like,
)
from siegel_manifolds.kernels.products import Lanes, nan_unless_below, stage

# For matrices scaled to entries of at most 1: a squared off-diagonal entry that is
# rounding noise, a floor that keeps it a safe divisor, and what counts as zero.
_CONVERGED = 1e-32
_FLOOR = 1e-60
_TINY = 1e-150
_MAX_SWEEPS = 30
_SQUARED_COSINE_OF_ORTHOGONAL = 1e-29


@stage
def eigenvalues(matrix: Lanes, n: int, work: Lanes, values: Lanes) -> Lanes:
    """Write the descending eigenvalues of a Hermitian matrix to ``values[0, :n]``.

    ``matrix`` is lost. ``work`` is a matrix of its type, and ``values`` a real one.
    Returns NaN in the lanes that did not converge.
    """
    scale = spread(0.0)
    for i in range(n):
        for j in range(i + 1):
            scale = larger(scale, size(matrix[i, j]))
    shrink = 1.0 / larger(scale, 1e-300)
    for i in range(n):
        for j in range(i + 1):
            matrix[i, j] *= shrink
    _tridiagonalize(matrix, n, work, values)
    status = spread(0.0)
    for last in range(n - 1, 0, -1):
        for _ in range(_MAX_SWEEPS):
            if not any_positive(values[1, last - 1] - _CONVERGED):
                break
            _qr_sweep(values, last)
        status += nan_unless_below(values[1, last - 1], 2 * _CONVERGED)
    for i in range(n):
        value = values[0, i] * scale
        status += 0.0 * value
        for j in range(i):
            value, values[0, j] = smaller(value, values[0, j]), larger(value, values[0, j])
        values[0, i] = value
    return status


@stage
def _tridiagonalize(matrix: Lanes, n: int, work: Lanes, bands: Lanes) -> None:
    """Reduce by Householder: the diagonal to row 0, the squared subdiagonal to row 1."""
    for k in range(n):
        squared_norm = spread(0.0)
        for i in range(k + 1, n):
            work[0, i] = matrix[i, k]
            squared_norm += abs2(work[0, i])
        bands[0, k] = real(matrix[k, k])
        bands[1, k] = squared_norm + _FLOOR
        if k >= n - 2:
            continue
        head = work[0, k + 1]
        norm, head_size = sqrt(squared_norm), sqrt(abs2(head))
        work[0, k + 1] = head + pick(head * (norm / head_size), norm, _TINY, head_size)
        weight = pick(1.0 / (norm * (norm + head_size)), 0.0, _FLOOR, squared_norm)

        for i in range(k + 1, n):
            mirror = work[0, i]
            total = real(matrix[i, i]) * mirror
            for j in range(k + 1, i):
                total += matrix[i, j] * work[0, j]
                work[1, j] += conj(matrix[i, j]) * mirror
            work[1, i] = total
        overlap = spread(0.0)
        for i in range(k + 1, n):
            overlap += real_dot(work[0, i], work[1, i])
        overlap *= 0.5 * weight
        for i in range(k + 1, n):
            mirror = work[0, i]
            update = weight * (work[1, i] - overlap * mirror)
            work[1, i] = update
            for j in range(k + 1, i + 1):
                matrix[i, j] -= mirror * conj(work[1, j]) + update * conj(work[0, j])


@stage
def _qr_sweep(bands: Lanes, last: int) -> None:
    """Take a square-root-free QR step (Pal, Walker, Kahan) with Wilkinson's shift."""
    half_gap = 0.5 * (bands[0, last - 1] - bands[0, last])
    root = copysign(sqrt(half_gap * half_gap + bands[1, last - 1]), half_gap)
    shift = bands[0, last] - bands[1, last - 1] / (half_gap + root)
    cos2, sin2 = spread(1.0), spread(0.0)
    shifted = bands[0, 0] - shift
    pivot2 = shifted * shifted
    for i in range(last):
        below2 = bands[1, i]
        radius2 = pivot2 + below2
        if i > 0:
            bands[1, i - 1] = sin2 * radius2 + _FLOOR
        limit_of_pivot2 = cos2 * below2
        reciprocal = 1.0 / radius2
        cos2, sin2 = pivot2 * reciprocal, below2 * reciprocal
        previous = shifted
        shifted = cos2 * (bands[0, i + 1] - shift) - sin2 * previous
        bands[0, i] = previous + (bands[0, i + 1] - shifted)
        pivot2 = pick(shifted * shifted * (radius2 / pivot2), limit_of_pivot2, _TINY, pivot2)
    bands[1, last - 1] = sin2 * pivot2 + _FLOOR
    bands[0, last] = shift + shifted


@stage
def orthogonalize_columns(matrix: Lanes, companion: Lanes, n: int) -> Lanes:
    """Multiply both matrices by the right singular vectors of the first (Jacobi).

    Returns NaN in the lanes that did not converge.
    """
    worst = spread(0.0)
    for _ in range(_MAX_SWEEPS):
        worst = spread(0.0)
        for p in range(n - 1):
            for q in range(p + 1, n):
                norm_p, norm_q = spread(0.0), spread(0.0)
                overlap = zero_like(matrix[0, 0])
                for i in range(n):
                    norm_p += abs2(matrix[i, p])
                    norm_q += abs2(matrix[i, q])
                    overlap += conj(matrix[i, p]) * matrix[i, q]
                # Columns shorter than 1e-20 are flat: no function of them bends.
                cosine2 = abs2(overlap) / ((norm_p + 1e-40) * (norm_q + 1e-40))
                worst = larger(cosine2, worst)
                if not any_positive(cosine2 - _SQUARED_COSINE_OF_ORTHOGONAL):
                    continue
                half_gap = 0.5 * (norm_q - norm_p)
                root = sqrt(half_gap * half_gap + abs2(overlap)) + _TINY
                tangent = overlap * (1.0 / (half_gap + copysign(root, half_gap)))
                cos = 1.0 / sqrt(1.0 + abs2(tangent))
                _rotate_columns(matrix, n, p, q, cos, cos * tangent)
                _rotate_columns(companion, n, p, q, cos, cos * tangent)
        if not any_positive(worst - _SQUARED_COSINE_OF_ORTHOGONAL):
            break
    return nan_unless_below(worst, 2 * _SQUARED_COSINE_OF_ORTHOGONAL)


@stage
def _rotate_columns(matrix: Lanes, n: int, p: int, q: int, cos: Lanes, sin: Lanes) -> None:
    for i in range(n):
        first, second = matrix[i, p], matrix[i, q]
        matrix[i, p] = cos * first - conj(sin) * second
        matrix[i, q] = sin * first + cos * second

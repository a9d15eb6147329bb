"""Distances from their definitions, in 150 digits."""

import mpmath as mp
import numpy as np

mp.mp.dps = 150


def _matrix(array):
    return mp.matrix(np.asarray(array, complex).tolist())


def _lengths(cross_ratio):
    values = [cross_ratio[0, 0]] if cross_ratio.rows == 1 else mp.eig(cross_ratio, right=False)
    return sorted((2 * mp.atanh(mp.sqrt(abs(value))) for value in values), reverse=True)


def _upper_lengths(a, b):
    half = (a - b) * (a - b.conjugate()) ** -1
    return _lengths(half * half.conjugate())


def _poincare_lengths(a, b):
    identity = mp.eye(a.rows)
    left = (b - a) * (identity - a.H * b) ** -1
    return _lengths(left * (b - a).H * (identity - a * b.H) ** -1)


def _klein_to_poincare(klein):
    identity = mp.eye(klein.rows)
    return klein * (identity + _function(identity - klein.H * klein, mp.sqrt)) ** -1


def vector_valued_dist(model, a, b):
    """Use Siegel's cross-ratio, or its form in the disk."""
    a, b = _matrix(a), _matrix(b)
    if model == "spd":
        a, b = 1j * a, 1j * b
    if model.startswith("klein"):
        a, b = _klein_to_poincare(a), _klein_to_poincare(b)
    lengths = _upper_lengths(a, b) if model in ("upper", "spd") else _poincare_lengths(a, b)
    return np.array(lengths, float)


def _inside(matrix):
    """Test the operator norm by Sylvester's criterion."""
    defect = mp.eye(matrix.rows) - matrix.H * matrix
    return all(mp.det(defect[:k, :k]).real > 0 for k in range(1, matrix.rows + 1))


def _beyond(start, end):
    """Bisect for the x at which ``end + x (end - start)`` leaves the disk."""
    low, high = mp.mpf(10) ** -30, mp.mpf(10) ** 30
    for _ in range(62):
        middle = mp.sqrt(low * high)
        low, high = (middle, high) if _inside(end + middle * (end - start)) else (low, middle)
    return low


def chord(a, b):
    """Return where the line ``a + α (b - a)`` meets the boundary."""
    a, b = _matrix(a), _matrix(b)
    return -_beyond(b, a), 1 + _beyond(a, b)


def _function(matrix, function):
    values, vectors = mp.eighe(matrix)
    return vectors * mp.diag([function(v) for v in values]) * vectors.H


def spd_dist(name, a, b):
    """Return the distance for a registered SPD name."""
    if name == "spd-affine":
        return dist("spd-riemannian", a, b)
    a, b = _matrix(a), _matrix(b)
    if name == "spd-log-euclidean":
        return float(mp.mnorm(_function(a, mp.log) - _function(b, mp.log), "f"))
    root = _function(a, mp.sqrt)
    total = a + b - 2 * _function(root * b * root, mp.sqrt)
    return float(mp.sqrt(abs(sum(total[k, k] for k in range(a.rows)))))


def dist(name, a, b):
    """Return the distance for a name of the catalogue."""
    model, metric = name.split("-")
    if metric == "hilbert":
        before, after = chord(a, b)
        return float(mp.log((1 - before) * after / (before * (1 - after))) / 2)
    lengths = vector_valued_dist(model, a, b)
    if metric == "finsler":
        return lengths @ np.arange(len(lengths), 0, -1)
    return np.linalg.norm(lengths) if metric == "riemannian" else lengths[0]

"""Seeded points for every built-in name."""

import numpy as np

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES, sample_for

NAMES = [*MATRIX_NAMES, "hpd-affine", "autoregressive"]
FINSLER = ["kobayashi", "klein", "spd-thompson"]
RIEMANNIAN = [name for name in NAMES if name not in FINSLER]


def points_of(name, count, seed=0, bound=1.0, real=False):
    """Return 2×2 points. ``real`` is for the spaces that take either kind."""
    if name in MATRIX_NAMES:
        points = sample_for(name, count, 2, seed, bound)
    else:
        space = sm.SiegelPoincareDisk(2, symmetric=False)
        disk = space.random_point(3 * count, bound, random_state=seed).reshape(count, 3, 2, 2)
        root = np.eye(2) + disk[:, 0]
        disk[:, 0] = root @ root.conj().swapaxes(1, 2)
        points = disk[:, 0] if name == "hpd-affine" else disk
    return np.ascontiguousarray(points.real if real else points)

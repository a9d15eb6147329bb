"""Every space with every metric that it accepts."""

from functools import partial

import numpy as np
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.spd_matrices import SPDMatrices

import siegel_manifolds as sm

MODELS = {
    "upper": sm.SiegelUpperSpace,
    "poincare": sm.SiegelPoincareDisk,
    "klein": sm.SiegelKleinDisk,
}
SPACES = MODELS | {
    "poincare_full": partial(sm.SiegelPoincareDisk, symmetric=False),
    "klein_full": partial(sm.SiegelKleinDisk, symmetric=False),
}
MATRIX_NAMES = [*MODELS, "kobayashi", "frobenius"]
MATRIX_NAMES += ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein", "spd-thompson"]
"""The built-in names of symmetric matrices. `NEWEST` has the others."""
METRICS = {
    "riemannian": sm.SiegelRiemannianMetric,
    "kobayashi": sm.KobayashiMetric,
    "finsler": sm.SiegelFinslerMetric,
    "hilbert": sm.HilbertMetric,
    "thompson": sm.SPDThompsonMetric,
}
INVARIANT = ["riemannian", "kobayashi", "finsler"]
RIEMANNIAN = [f"{space}-riemannian" for space in SPACES]
SIEGEL = [f"{space}-{metric}" for space in SPACES for metric in INVARIANT]
SIEGEL += ["klein-hilbert", "klein_full-hilbert"]
ALL = [*SIEGEL, "spd-thompson"]
NEWEST = ["autoregressive", "hpd-affine", "multiscale"]


def make(name, n):
    """Return the equipped space of a name such as "upper-kobayashi"."""
    if name == "multiscale":  # The default has 13 factors, and none of another size.
        return sm.MultiscaleSpace(n, order=1, lags=(1, 3), level=True)
    if name in NEWEST:
        return sm.get_space(name, n)
    space, metric = name.split("-")
    options = {"weights": np.arange(n, 0, -1)} if metric == "finsler" else {}
    return (SPACES | {"spd": SPDMatrices})[space](n).equip_with_metric(METRICS[metric], **options)


def sample(space, count, seed=0, bound=1.0):
    """Return a stack of seeded points."""
    if isinstance(space, HPDMatrices):
        return sample(sm.AutoregressiveSpace(space.n, 0), count, seed, bound)[:, 0]
    if isinstance(space, SPDMatrices):
        return sample(sm.SiegelUpperSpace(space.n), count, seed, bound).imag.copy()
    points = space.random_point(count, bound, random_state=seed)
    return np.asarray(points).reshape(count, *space.shape)


def sample_for(name, count, n, seed=0, bound=1.0):
    """Return seeded points for a registered name."""
    return sample(
        sm.SiegelUpperSpace(n) if name == "frobenius" else sm.get_space(name, n), count, seed, bound
    )


def with_singular_values(values, rng):
    """Return a random complex symmetric matrix with these singular values."""
    n = len(values)
    unitary = np.linalg.qr(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))).Q
    matrix = unitary @ np.diag(values) @ unitary.T
    return (matrix + matrix.T) / 2

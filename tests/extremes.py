"""Hard pairs of points and the error allowed on each: for the tests and the accuracy study."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from siegel_manifolds import kernels
from tests import references
from tests.catalogue import make, sample, with_singular_values

DISKS = ["poincare-riemannian", "poincare-kobayashi", "klein-hilbert"]
DISKS += ["klein-riemannian", "klein-kobayashi"]
UPPER = ["upper-riemannian", "upper-kobayashi"]


class Regime(NamedTuple):
    title: str
    draw: Callable
    names: list[str]
    limit: float
    relative: bool = True


def _ordinary(space, rng):
    return sample(space, 2, int(rng.integers(2**31)))


def _near_boundary(margin, space, rng):
    crowded = rng.uniform() < 0.3
    spectra = 1 - margin * rng.uniform(1, 3, (2, space.n)) if crowded else rng.random((2, space.n))
    spectra[:, 0] = 1 - margin
    return np.array([with_singular_values(values, rng) for values in spectra])


def _close(space, rng):
    a, b = _ordinary(space, rng)
    return np.array([a, a + 1e-13 * b / np.abs(b).max()])


def _scaled(factors, space, rng):
    return _ordinary(space, rng) * np.reshape(factors, (2, 1, 1))


def _degenerate(space, rng):
    spectra = [0.5, 0.5, 0.5 + 1e-14, 0.5 - 1e-9, 0.0, 0.0]
    return np.array([with_singular_values(rng.choice(spectra, space.n), rng) for _ in range(2)])


REGIMES = [
    Regime("ordinary points", _ordinary, UPPER + DISKS, 1e-11),
    *(
        Regime(f"{m:.0e} from the boundary", partial(_near_boundary, m), DISKS, 1e-14 / m, False)
        for m in (1e-4, 1e-8, 1e-12)
    ),
    Regime("1e-13 apart", _close, UPPER + DISKS, 1e-11),
    Regime("both scaled by 1e-26", partial(_scaled, [1e-26, 1e-26]), UPPER, 1e-11),
    Regime("both scaled by 1e11", partial(_scaled, [1e11, 1e11]), UPPER, 1e-11),
    Regime("one scaled by 1e30", partial(_scaled, [1, 1e30]), UPPER, 1e-10, False),
    Regime("repeated and zero singular values", _degenerate, DISKS, 1e-13, False),
]


def worst_errors(regime, name, orders, n_pairs):
    """Return the largest error on the NumPy path and on the compiled one."""
    rng, worst = np.random.default_rng(0), np.zeros(2)
    for n in orders:
        space = make(name, n)
        a, b = np.swapaxes([regime.draw(space, rng) for _ in range(n_pairs)], 0, 1)
        expected = np.array([references.dist(name, *pair) for pair in zip(a, b, strict=True)])
        for use_kernels in (False, True):
            with kernels.forced(use_kernels):
                errors = np.abs([space.metric.dist(a, b), space.metric.dist(b, a)] - expected)
            error = np.max(errors / expected if regime.relative else errors)
            worst[int(use_kernels)] = np.maximum(worst[int(use_kernels)], error)
    return worst

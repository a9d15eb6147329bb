"""The lattice's inverse roots are right on both paths, and fail on the same matrices."""

import numpy as np
import pytest

import siegel_manifolds as sm
from siegel_manifolds.signals.roots import inverse_root
from tests.kernels.cases import on_both_paths


@pytest.mark.parametrize("unit", [0, 1j])
@pytest.mark.parametrize(("n", "condition"), [(1, 1), (2, 1e8), (5, 3), (8, 1e4), (32, 10)])
def test_roots_of_known_spectra(n, condition, unit, path, rng):
    axes = np.linalg.qr(rng.normal(size=(11, n, n)) + unit * rng.normal(size=(11, n, n)))[0]
    values = np.geomspace(1, condition, n) * np.geomspace(1e-20, 1e20, 11)[:, None, None]
    matrices, expected = ((axes * values**power) @ axes.conj().mT for power in (1, -0.5))
    errors = inverse_root(matrices) - expected
    sizes = np.abs(expected).max(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(errors / sizes, 0, atol=1e-14 * condition)


@pytest.mark.parametrize("values", [(1, 0), (0, 0), (1e-14, 1e-14), (1, -0.1), (1, np.nan)])
def test_a_matrix_without_a_root_fails_alone(values, path):
    matrices = np.array([4 * np.eye(2), np.diag(values), np.eye(2)])
    with np.errstate(all="ignore"):
        roots = inverse_root(matrices, least_scale=0.5)
    assert np.isnan(roots[1]).all()
    np.testing.assert_allclose(roots[::2], [np.eye(2) / 2, np.eye(2)], atol=1e-15)


@pytest.mark.parametrize("unit", [0, 1j])
def test_both_paths_give_the_same_points(unit, rng):
    windows = (rng.normal(size=(9, 3, 80)) + unit * rng.normal(size=(9, 3, 80))).cumsum(axis=2)
    points = on_both_paths(lambda: sm.MultiscaleFeatures().fit_transform(windows))
    np.testing.assert_allclose(*points, atol=1e-12)

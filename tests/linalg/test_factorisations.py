import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import siegel_manifolds as sm
from siegel_manifolds.linalg.matrices import positive_log
from siegel_manifolds.linalg.simplex import maximize_on_simplex
from tests.catalogue import with_singular_values


@pytest.mark.parametrize(
    "values",
    [[2], [0], [3, 2, 1], [1, 1, 1], [2, 2, 0, 0], [0, 0, 0], [1, 1 - 1e-14, 1e-9, 1e-17, 0]],
)
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_takagi(values, unit, rng):
    matrices = unit * np.array([with_singular_values(values, rng) for _ in range(20)])
    found, unitary = sm.takagi(matrices)
    assert np.abs(found / unit - values).max() < 1e-14
    assert np.abs(unitary @ unitary.conj().mT - np.eye(len(values))).max() < 1e-14
    assert_allclose(unitary * found[:, None] @ unitary.mT, matrices, atol=1e-14 * unit)


@pytest.mark.parametrize("values", [[5, -3, 1, 0.5], [2, 2, 1, 0], [-4, 1, 0, 0], [0, 0]])
def test_deflation(values, rng):
    n = len(values)
    vectors = np.linalg.qr(rng.normal(size=(n, n, 2)) @ [1, 1j]).Q
    matrix = vectors * values @ vectors.conj().T
    found, axes = sm.deflation(matrix)
    assert_allclose(found, values, atol=1e-8)
    assert_allclose(axes.conj().T @ axes, np.eye(n), atol=1e-12)
    assert_allclose(matrix @ axes, axes * found, atol=1e-7)
    assert sm.power_method(matrix)[0] == pytest.approx(values[0])


def test_opposite_eigenvalues():
    assert_allclose(np.sort(sm.deflation([[0, 1], [1, 0]])[0]), [-1, 1])


def test_power_norm_never_overestimates(rng):
    matrices = rng.normal(size=(5, 30, 30, 2)) @ [1, 1j]
    exact = np.linalg.svd(matrices).S[:, 0]
    assert_allclose(sm.operator_norm(matrices), exact)
    assert_allclose(sm.operator_norm(matrices, "power"), exact, rtol=1e-9)
    assert np.all(sm.operator_norm(matrices, "power", tol=0.5) < exact)


@pytest.mark.parametrize("second", [0.999, 1 - 1e-8, -1 + 1e-6, -1])
def test_close_leading_values_are_found(second, rng):
    axes = np.linalg.qr(rng.normal(size=(3, 3, 2)) @ [1, 1j]).Q
    spectra = np.array([[1, 0.1, 0.01], [1, second, 0.9]])
    matrices = axes * spectra[:, None] @ axes.conj().T
    for chosen in (slice(None), 1):
        matrix = matrices[chosen]
        values, vectors = sm.deflation(matrix, max_iter=50)
        assert_allclose(np.abs(values), np.abs(spectra[chosen]), rtol=1e-10)
        assert_allclose(matrix @ vectors, vectors * values[..., None, :], atol=1e-9)
        assert_allclose(sm.operator_norm(matrix, "power", max_iter=50), 1, rtol=1e-12)


@pytest.mark.parametrize("bold", [True, False])
@pytest.mark.parametrize("dimension", [1, 3, 40])
def test_simplex_program(dimension, bold, rng):
    points = rng.normal(size=(20, dimension))[rng.integers(20, size=25)]
    gram = points @ points.T

    def loss(w):
        return w @ gram @ w - w @ gram.diagonal()

    on_simplex = {
        "bounds": [(0, 1)] * 25,
        "constraints": {"type": "eq", "fun": lambda w: sum(w) - 1},
    }
    peer = minimize(loss, np.full(25, 0.04), tol=1e-12, **on_simplex)
    for start in (None, np.full((1, 25), 0.04)):
        (weights,) = maximize_on_simplex(gram.diagonal()[None], gram[None], start, bold)
        assert weights.min() >= 0
        assert loss(weights) == pytest.approx(peer.fun, rel=1e-8)
        squares = np.sum((points - weights @ points) ** 2, axis=1)
        assert squares.max() == pytest.approx(-loss(weights), rel=1e-12)


@pytest.mark.parametrize("batch", [(), (2,)])
def test_a_large_logarithm_keeps_the_channels_of_tiny_unit(batch, rng):
    noise, units = rng.normal(size=(*batch, 30, 90)), np.resize([1, 1e-13, 1e6], 30)
    covariances = noise @ noise.mT
    expected = np.linalg.slogdet(covariances).logabsdet + 2 * np.log(units).sum()
    found = positive_log(covariances * np.outer(units, units))
    assert_allclose(np.einsum("...ii", found), expected, rtol=1e-13)

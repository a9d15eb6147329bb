"""The autoregressive space, against its definitions and geomstats' product; laws of both spaces."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.product_hpd_and_siegel_disks import ProductHPDMatricesAndSiegelDisks
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import fractional_matrix_power, solve_discrete_lyapunov

import siegel_manifolds as sm

SPACE = sm.AutoregressiveSpace(2, 3)


@pytest.fixture(params=["real", "complex"])
def points(request):
    drawn = SPACE.random_point(12, 0.6, random_state=0)
    return drawn.real.copy() if request.param == "real" else drawn


@pytest.fixture(params=["autoregressive", "multiscale"])
def either(request, points):
    """Return one of the two signal spaces, and points of it."""
    if request.param == "autoregressive":
        return SPACE, points
    space = sm.MultiscaleSpace(2, 1, (3, 1), level=True)
    drawn = space.random_point(12, 0.6, random_state=0)
    return space, drawn if np.iscomplexobj(points) else drawn.real.copy()


def toeplitz(r):
    lags = range(len(r))
    return np.block([[r[j - i] if j >= i else r[i - j].conj().T for j in lags] for i in lags])


def known_model(rng, is_complex):
    """Return the matrices, the noise covariance and four lags of a model of order 2."""
    a1, a2, mix = 0.25 * rng.normal(size=(3, 2, 2, 2)) @ [1, 1j if is_complex else 0]
    noise, zero = mix @ mix.conj().T + np.eye(2), np.zeros((2, 2))
    companion = np.block([[a1, a2], [np.eye(2), zero]])
    state = solve_discrete_lyapunov(companion, np.block([[noise, zero], [zero, zero]]))
    lags = [(np.linalg.matrix_power(companion, k) @ state)[:2, :2] for k in range(4)]
    return a1, a2, noise, np.array(lags)


def test_identities_of_the_coefficients(points):
    lags = SPACE.to_autocovariances(points)
    assert lags.dtype == points.dtype
    assert_allclose(SPACE.from_autocovariances(lags), points, atol=1e-12)
    for point, r in zip(points, lags, strict=True):
        whitening = fractional_matrix_power(r[0], -0.5)
        assert_allclose(point[1], whitening @ r[1] @ whitening, atol=1e-12)
        defects = [point[0], *(np.eye(2) - omega @ omega.conj().T for omega in point[1:])]
        expected = np.linalg.slogdet(defects).logabsdet @ [4, 3, 2, 1]
        assert np.log(np.linalg.eigvalsh(toeplitz(r))).sum() == pytest.approx(expected)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_known_autoregression(rng, is_complex):
    a1, a2, noise, lags = known_model(rng, is_complex)
    point, frequencies = SPACE.from_autocovariances(lags), np.array([-0.3, 0, 0.1, 0.5])
    assert_allclose(point[3], 0, atol=1e-13)
    delay = np.exp(-2j * np.pi * frequencies)[:, None, None]
    transfer = np.linalg.inv(np.eye(2) - a1 * delay - a2 * delay**2)
    assert_allclose(SPACE.spectrum(point, frequencies), transfer @ noise @ transfer.conj().mT)
    assert_allclose(SPACE.spectrum(point, 0.1), SPACE.spectrum([point], [0.1])[0, 0])


def test_the_spectrum_has_the_autocovariances_as_its_fourier_coefficients(points):
    spectra = SPACE.spectrum(points[:2], np.arange(2048) / 2048)
    lags = np.fft.ifft(spectra, axis=1)[:, :4]
    assert_allclose(lags, SPACE.to_autocovariances(points[:2]), atol=1e-9)


def test_channels_in_very_different_units(points):
    units = np.outer([1e-13, 1e6], [1e-13, 1e6])
    for scales in (units, units[::-1, ::-1]):
        lags = SPACE.to_autocovariances(points)
        rescaled = SPACE.from_autocovariances(lags * scales)
        (a, b), (c, d) = (lags[0, 0] * scales).tolist()
        determinant = abs(a * d - b * c) ** 0.5  # The root of a 2 x 2 matrix has a closed form.
        whitening = np.array([[d + determinant, -b], [-c, a + determinant]])
        whitening /= determinant * (a + d + 2 * determinant) ** 0.5
        assert_allclose(rescaled[0, 1], whitening @ (lags[0, 1] * scales) @ whitening)
        norms = [np.linalg.svdvals(x[:, 1:]) for x in (rescaled, points)]
        assert_allclose(*norms, atol=1e-12)
        assert_allclose(SPACE.to_autocovariances(rescaled) / scales, lags, atol=1e-11)
        spectra = SPACE.spectrum(rescaled, [0.2]) / scales
        assert_allclose(spectra, SPACE.spectrum(points, [0.2]), atol=1e-10)


def test_geomstats_product(points, path):
    theirs, given = ProductHPDMatricesAndSiegelDisks(4, 2), points.astype(complex)
    ours = sm.AutoregressiveMetric(SPACE, "geomstats")
    assert theirs.belongs(given).all()
    assert (SPACE.shape, SPACE.dim) == (theirs.shape, theirs.dim)
    assert_allclose(ours.dist(points[0], points[1:]), theirs.metric.dist(given[0], given[1:]))
    assert_allclose(
        ours.log(points[1], points[0]), theirs.metric.log(given[1], given[0]), atol=1e-9
    )
    hermitian = sm.get_space("hpd-affine", 2).metric.dist(points[0, 0], points[1:, 0])
    assert_allclose(hermitian, HPDMatrices(2).metric.dist(given[0, 0], given[1:, 0]))


def second_derivative(function, step=1e-4):
    return (function(step) - 2 * function(0) + function(-step)) / step**2


def test_fisher_weights_are_the_information_at_white_noise():
    """By Whittle, the divergence rate of complex signals is the mean of tr S - log det S - n."""
    white, vector = SPACE.origin, SPACE.random_tangent_vec(random_state=0)

    def divergence(t):
        values = np.linalg.eigvalsh(SPACE.spectrum(white + t * vector, np.arange(64) / 64))
        return (values - np.log(values) - 1).sum(axis=1).mean()

    assert SPACE.metric.squared_norm(vector) == pytest.approx(second_derivative(divergence), 1e-5)


@pytest.mark.parametrize("factor", range(4))
def test_kahler_weights_are_the_hessian_of_the_entropy(factor):
    point = SPACE.random_point(1, 0.4, random_state=0)
    vector = SPACE.random_tangent_vec(point, random_state=1) * np.eye(4)[factor, :, None, None]

    def entropy(direction):
        def along(t):
            return -np.linalg.slogdet(toeplitz(SPACE.to_autocovariances(point + t * direction)))[1]

        return second_derivative(along)

    expected = (entropy(vector) + entropy(1j * vector)) / 4 if factor else entropy(vector)
    found = sm.AutoregressiveMetric(SPACE, "kahler").squared_norm(vector, point)
    assert found == pytest.approx(expected, rel=1e-4)


def test_laws(either, path):
    space, points = either
    metric, (a, b, c) = space.metric, points.reshape(3, 4, *space.shape)
    distances, log = metric.dist(a, b), metric.log(b, a)
    assert_allclose(metric.dist(b, a), distances, rtol=1e-11)
    assert np.all(metric.dist(a, c) <= distances + metric.dist(b, c))
    assert_array_equal(metric.dist(a, a), 0)
    assert_allclose(metric.norm(log, a), distances, rtol=1e-10)
    assert_allclose(metric.exp(log, a), b, atol=1e-10)
    times = np.array([0, 0.3, 1])
    cuts = metric.geodesic(a, b)(times)
    assert_allclose(metric.dist(a[:, None], cuts), np.outer(distances, times), atol=1e-10)
    assert_allclose(metric.geodesic(a, initial_tangent_vec=log)(times), cuts, atol=1e-10)
    moved = metric.parallel_transport(log, a, end_point=b)
    assert_allclose(moved, -metric.log(a, b), atol=1e-10)
    other = metric.log(c, a)
    carried = metric.parallel_transport(other, a, direction=log)
    assert_allclose(metric.inner_product(moved, carried, b), metric.inner_product(log, other, a))
    assert log.dtype == cuts.dtype == moved.dtype == metric.exp(log, a).dtype == points.dtype
    table = metric.dist(points[:, None], points)
    assert_allclose(metric.dist_pairwise(points), table, rtol=1e-11)
    assert_allclose(metric.dist_matrix(a, points), table[:4], rtol=1e-11)
    assert metric.diameter(points) == pytest.approx(table.max())
    assert_array_equal(metric.closest_neighbor_index(a, b), table[:4, 4:8].argmin(axis=1))
    assert_allclose(metric.norm(metric.random_unit_tangent_vec(a[0], 3), a[0]), 1)
    assert_allclose(metric.dist(a.real, b), metric.dist(a.real + 0j, b), rtol=1e-11)


def test_curvature_shows_in_small_triangles(either):
    space, points = either
    metric, base, step = space.metric, points[0], 1e-2
    u, v = space.random_tangent_vec(base, 2, random_state=0)
    u = metric.normalize(u, base)
    v = metric.normalize(v - metric.inner_product(u, v, base) * u, base)
    side = metric.squared_dist(metric.exp(step * u, base), metric.exp(step * v, base))
    expected = -3 * (side - 2 * step**2) / step**4
    assert metric.sectional_curvature(2 * u, u + v, base) == pytest.approx(expected, rel=1e-3)
    assert metric.sectional_curvature(u, 3 * u, base) == 0


def test_the_gradient_of_the_squared_distance(either):
    space, points = either
    metric, a, b = space.metric, points[:6], points[6:]
    gradient = grad(lambda x: anp.sum(metric.squared_dist(x, b)))(a)
    found = metric.riemannian_gradient(gradient, a, convention="autograd")
    assert_allclose(found, -2 * metric.log(b, a), atol=1e-9)
    assert_allclose(grad(lambda x: anp.sum(metric.dist(x, b) ** 2))(a), gradient, atol=1e-9)
    assert_array_equal(grad(lambda x: anp.sum(metric.dist(x, a)))(a), 0)


def test_errors_name_the_sample_and_the_factor(points, path):
    bad = points.copy()
    bad[7, 2] = 1.5 * np.eye(2)
    assert_array_equal(SPACE.belongs(bad), np.arange(12) != 7)
    for name, call in {
        "point_b": lambda: SPACE.metric.dist(points[0], bad),
        "points": lambda: SPACE.spectrum(bad, [0]),
        "X": lambda: sm.MinimaxCenter("autoregressive").fit(bad),
    }.items():
        with pytest.raises(ValueError, match=rf"^{name}\[7\] .*factor 2 is outside the disk"):
            call()
    assert SPACE.belongs(SPACE.projection(bad)).all()
    lags = SPACE.to_autocovariances(points)
    lags[3, 2] = 3 * lags[3, 0]
    with pytest.raises(ValueError, match=r"^r\[3\] is not the autocovariance.*from lag 2"):
        SPACE.from_autocovariances(lags)
    with pytest.raises(ValueError, match="Divide hertz by the sampling rate"):
        SPACE.spectrum(points, [10, 20])
    with pytest.raises(ValueError, match=r"must have shape \(\.\.\., 4, 2, 2\)"):
        SPACE.metric.dist(points[0], points[:, :3])


@pytest.mark.parametrize("weights", ["flat", [1, 1], [1, 1, 1, 0], [1, 1, 1, np.nan], [1j] * 4])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match=r"^weights must be"):
        sm.AutoregressiveMetric(SPACE, weights)

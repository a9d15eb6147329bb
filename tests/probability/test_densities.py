"""The laws' densities are normalised against the metric's own volume."""

import pickle

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import siegel_manifolds as sm
from tests.probability import constants
from tests.probability.spaces import NAMES, features_at, space_and_mean

LAWS = pytest.mark.parametrize("law", [sm.RiemannianGaussian, sm.WrappedGaussian])


def log_normaliser(family, n, scale):
    if family == "real disk":  # It is a factor of the autoregressive space, beside SPD matrices.
        space = sm.AutoregressiveSpace(n, 1).equip_with_metric(
            sm.AutoregressiveMetric, weights=[1, 1]
        )
        whole = sm.RiemannianGaussian(space, space.origin.real, scale)
        return whole.log_normalizer - log_normaliser("spd", n, scale)
    space, mean = {
        "spd": ("spd-affine", np.eye(n)),
        "hpd": ("hpd-affine", np.eye(n)),
        "complex disk": (sm.SiegelPoincareDisk(n, symmetric=False), np.zeros((n, n))),
        "siegel": ("upper", 1j * np.eye(n)),
    }[family]
    return -sm.RiemannianGaussian(space, mean, scale).logpdf(mean)


@pytest.mark.parametrize("family", constants.FAMILIES)
@pytest.mark.parametrize(
    ("n", "scale"),
    [(1, 0.01), (1, 3), (2, 0.85), (3, 30), (5, 0.01), (6, 0.3), (7, 3), (32, 0.01), (31, 3)],
)
def test_the_constant_against_mpmath(family, n, scale):
    expected = constants.log_normaliser(family, n, scale)
    assert_allclose(log_normaliser(family, n, scale), expected, rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e-7])
def test_a_narrow_law_has_the_flat_constant(scale):
    assert_allclose(log_normaliser("siegel", 3, scale), 12 * np.log(scale * np.sqrt(2 * np.pi)))


@pytest.mark.parametrize(
    "law",
    [
        sm.RiemannianGaussian("upper", [[0.5 + 2j]], 0.6),
        sm.WrappedGaussian("upper", [[0.5 + 2j]], [[0.4, 0.1], [0.1, 0.2]]),
    ],
    ids=["riemannian", "wrapped"],
)
def test_the_density_integrates_to_one_over_the_half_plane(law):
    """The volume is dx dy / y², which is cosh(a) da db for x = y sinh(a) and y = exp(b)."""
    step = 0.1
    a, b = np.meshgrid(*[np.arange(-7, 7, step)] * 2)
    points = np.exp(b) * (np.sinh(a) + 1j)
    densities = np.exp(law.logpdf(points[..., None, None]))
    assert_allclose((densities * np.cosh(a)).sum() * step**2, 1, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_wrapped_density_is_the_normal_one_over_the_jacobian(name, rng):
    """So it integrates to 1. The Jacobian comes from the metric's inner product."""
    space, mean = space_and_mean(name)
    features = features_at(space, mean)
    dim = features.transform(mean[None]).shape[1]
    covariance = np.cov(rng.normal(size=(dim, 3 * dim)))
    vector = 2 * rng.normal(size=(1, dim)) / np.sqrt(dim)
    point = features.inverse_transform(vector)[0]
    ahead, behind = (features.inverse_transform(vector + h * np.eye(dim)) for h in (1e-5, -1e-5))
    columns = (ahead - behind) / 2e-5
    gram = np.real([space.metric.inner_product(column, columns, point) for column in columns])
    expected = multivariate_normal(cov=covariance).logpdf(vector) - np.linalg.slogdet(gram)[1] / 2
    assert_allclose(sm.WrappedGaussian(space, mean, covariance).logpdf(point), expected, atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_a_riemannian_density_integrates_to_one(name):
    space, mean = space_and_mean(name)
    scale = 0.25 if name == "multiscale" else 0.45
    proposal = sm.WrappedGaussian(space, mean, (1.15 * scale) ** 2)
    points = proposal.sample(3000, random_state=0)
    law = sm.RiemannianGaussian(space, mean, scale)
    ratios = np.exp(law.logpdf(points) - proposal.logpdf(points))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios)) < 0.1
    distances = space.metric.dist(mean, points[:5])
    assert_allclose(law.logpdf(mean) - law.logpdf(points[:5]), distances**2 / (2 * scale**2))


def test_real_and_complex_means():
    assert np.iscomplexobj(sm.RiemannianGaussian("hpd-affine", np.eye(2), 0.5).sample())
    assert np.iscomplexobj(sm.WrappedGaussian("hpd-affine", np.eye(2), np.eye(4)).sample())
    assert np.isrealobj(sm.WrappedGaussian("hpd-affine", np.eye(2), np.eye(3)).sample())
    space, mean = space_and_mean("real autoregressive")
    real = sm.RiemannianGaussian(space, mean, 0.5)
    assert np.isrealobj(real.sample())
    with pytest.raises(TypeError, match="pass a complex mean"):
        real.logpdf(mean.astype(complex))
    wide = sm.WrappedGaussian(space, mean.astype(complex), 0.5)
    assert_allclose(wide.logpdf(real.sample(3, 0)), wide.logpdf(real.sample(3, 0) + 0j))


@LAWS
def test_shapes_dask_and_pickles(law):
    space, mean = space_and_mean("upper-riemannian")
    law = law(space, mean, 0.3)
    points = law.sample(12, random_state=0)
    expected = law.logpdf(points)
    mean[:] = np.nan
    space.equip_with_metric(sm.KobayashiMetric)
    assert_array_equal(law.sample(12, random_state=0), points)
    assert law.sample().shape == (1, 2, 2)
    assert law.logpdf(law.sample(0)).shape == (0,)
    assert_allclose(law.logpdf(points.reshape(3, 4, 2, 2)), expected.reshape(3, 4))
    assert_allclose(law.logpdf(points=points[0].tolist()), expected[0])
    lazy = law.logpdf(da.from_array(points, 5))
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), expected)
    assert_array_equal(pickle.loads(pickle.dumps(law)).logpdf(points), expected)


@LAWS
def test_bad_points_are_named(law):
    with pytest.raises(ValueError, match=r"^mean is not positive definite"):
        law("spd-affine", -np.eye(2), 0.3)
    with pytest.raises(ValueError, match=r"mean must be one point, of shape \(2, 2\)"):
        law(sm.SiegelUpperSpace(2), 1j * np.eye(3), 0.3)
    law = law("spd-affine", np.eye(2), 0.3)
    points = law.sample(12, random_state=0)
    points[7] *= -1
    with pytest.raises(ValueError, match=r"^points\[7\] is not positive"):
        law.logpdf(points)
    with pytest.raises(ValueError, match=r"^points\[7\] is not positive"):
        law.logpdf(da.from_array(points, 5)).compute()
    with pytest.raises(ValueError, match=r"^points\[1, 3\] is not positive"):
        law.logpdf(points.reshape(3, 4, 2, 2))
    with pytest.raises(ValueError, match=r"points must have shape \(\.\.\., 2, 2\)"):
        law.logpdf(np.eye(3))


@pytest.mark.parametrize(
    ("space", "mean", "reason"),
    [
        ("kobayashi", np.zeros((2, 2)), "KobayashiMetric is a Finsler metric"),
        ("klein", np.zeros((2, 2)), "HilbertMetric is a Finsler metric"),
        ("spd-bures-wasserstein", np.eye(2), "volume of SPDBuresWassersteinMetric is not known"),
        (SPDMatrices(2).equip_with_metric(SPDEuclideanMetric), np.eye(2), "volume of SPDEuclid"),
        (Hypersphere(2), np.eye(3)[0], "volume of HypersphereMetric is not known"),
    ],
)
def test_other_metrics_are_refused_with_the_reason(space, mean, reason):
    for law in sm.RiemannianGaussian, sm.WrappedGaussian:
        with pytest.raises(ValueError, match=reason):
            law(space, mean, 0.3)
    with pytest.raises(ValueError, match=reason):
        sm.GaussianMixture(space).fit(mean[None])


@pytest.mark.parametrize(
    ("law", "n", "spread", "error", "message"),
    [
        (sm.RiemannianGaussian, 2, 0, ValueError, "scale must be a finite number > 0"),
        (sm.RiemannianGaussian, 2, 501, ValueError, "<= 500; got 501"),
        (sm.RiemannianGaussian, 129, 0.1, ValueError, "up to order 128"),
        (sm.WrappedGaussian, 2, np.eye(4), ValueError, r"shape \(3, 3\)"),
        (sm.WrappedGaussian, 2, np.ones((3, 3)), ValueError, "not positive definite"),
        (sm.WrappedGaussian, 2, np.tri(3), ValueError, "covariance is not symmetric"),
        (sm.WrappedGaussian, 2, np.full((3, 3), np.nan), ValueError, "covariance is not finite"),
        (sm.WrappedGaussian, 2, np.eye(3) + 0j, TypeError, "covariance must be real"),
    ],
)
def test_bad_spreads(law, n, spread, error, message):
    with pytest.raises(error, match=message):
        law("spd-affine", np.eye(n), spread)

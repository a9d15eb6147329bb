"""Samples follow their law: in their radii, in their directions, and about any mean."""

import numpy as np
import pytest
from scipy import stats

import siegel_manifolds as sm
from siegel_manifolds.geometry.descriptions import Volume
from siegel_manifolds.probability.chains import draw_radii
from tests.probability.spaces import NAMES, features_at, space_and_mean

LEVEL = 1e-4
"""Another CPU may turn a chain's path, and then all the tests must still pass by chance."""
ROOTS = {
    "spd": (1, 0, 0),
    "hpd": (2, 0, 0),
    "real disk": (1, 1, 0),
    "complex disk": (2, 2, 1),
    "siegel": (1, 1, 1),
}


def assert_mean(values, expected):
    assert stats.ttest_1samp(values, expected).pvalue > LEVEL


@pytest.mark.parametrize("family", ROOTS)
@pytest.mark.parametrize("scale", [0.01, 1, 3])
def test_two_radii_against_their_density_on_a_grid(family, scale, rng):
    differences, sums, singles = ROOTS[family]
    edges = np.linspace(0 if sums else -8, 8 + 3 * scale, 801)
    low, high = np.meshgrid(*[scale * (edges[1:] + edges[:-1]) / 2] * 2, indexing="ij")
    density = np.exp(-(low**2 + high**2) / (2 * scale**2)) * (low < high)
    density *= np.sinh((high - low) / 2) ** differences * np.sinh((high + low) / 2) ** sums
    density *= (np.sinh(low) * np.sinh(high)) ** singles
    radii = draw_radii(Volume(2, *ROOTS[family]), scale, 8000, rng)
    for drawn, marginal in zip(radii.T, (density.sum(axis=1), density.sum(axis=0)), strict=True):
        shares = np.interp(drawn, edges, np.r_[0, marginal.cumsum() / marginal.sum()])
        assert stats.kstest(shares, "uniform").pvalue > LEVEL


@pytest.mark.parametrize(("family", "n"), [("spd", 32), ("complex disk", 12), ("real disk", 9)])
def test_narrow_laws_have_the_spectra_of_normal_matrices(family, n, rng):
    real, imaginary = rng.normal(size=(2, 2000, n, n))
    if family == "spd":
        expected = np.linalg.eigvalsh(real + real.swapaxes(1, 2)) / 2
    else:
        expected = np.linalg.svdvals(real + 1j * imaginary * ROOTS[family][2])[:, ::-1]
    radii = draw_radii(Volume(n, *ROOTS[family]), 1e-3, 800, rng)
    for statistic in (
        lambda t: t[:, 0],
        lambda t: t[:, -1],
        lambda t: t.sum(axis=1),
        lambda t: (t**4).sum(axis=1),
        lambda t: np.diff(t).min(axis=1),
    ):
        assert stats.ks_2samp(statistic(radii), statistic(expected)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "n", "scale"),
    [
        ("upper", 1, 3),
        ("spd-affine", 2, 3),
        ("upper", 8, 1),
        ("hpd-affine", 16, 0.5),
        ("poincare", 32, 0.3),
    ],
)
def test_squared_distances_have_the_moments_that_the_constant_implies(name, n, scale):
    """log Z generates them: the mean of p'(x) / p(x) is 1, for a law p' of any other scale."""
    mean = {"upper": 1j, "poincare": 0}.get(name, 1) * np.eye(n)
    law = sm.RiemannianGaussian(name, mean, scale)
    points = law.sample(300 if n > 8 else 2000, random_state=0)
    logs = law.logpdf(points)
    squares = -2 * (logs + law.log_normalizer)
    for deviations in (-0.8, 0.1, 0.8):
        stretch = (1 - 2 * deviations / squares.std()) ** -0.5
        other = sm.RiemannianGaussian(name, mean, scale * stretch)
        assert_mean(np.exp(other.logpdf(points) - logs), 1)


@pytest.mark.parametrize("name", NAMES)
def test_riemannian_samples_weigh_like_wrapped_ones(name, rng):
    """Weighted by the ratio of the densities, their coordinates must be independent normals."""
    space, mean = space_and_mean(name)
    scale = 0.25 if name == "multiscale" else 0.5
    law = sm.RiemannianGaussian(space, mean, scale)
    points = law.sample(1500, random_state=0)
    ratios = np.exp(sm.WrappedGaussian(space, mean, scale**2).logpdf(points) - law.logpdf(points))
    vectors = features_at(space, mean).transform(points) / scale
    assert_mean(ratios, 1)
    assert_mean(ratios * (vectors**2).mean(axis=1), 1)
    for axis in np.linalg.qr(rng.normal(size=(vectors.shape[1], 3))).Q.T:
        assert_mean(ratios * np.cos(vectors @ axis + 1), np.cos(1) * np.exp(-0.5))


@pytest.mark.parametrize("name", ["upper-riemannian", "real autoregressive", "hpd-affine"])
def test_wrapped_samples_are_normal_in_the_features(name, rng):
    space, mean = space_and_mean(name)
    features = features_at(space, mean)
    dim = features.transform(mean[None]).shape[1]
    root = rng.normal(size=(dim, dim)) / 3
    points = sm.WrappedGaussian(space, mean, root @ root.T).sample(2000, np.random.RandomState(0))
    standard = np.linalg.solve(root, features.transform(points).T)
    assert stats.kstest((standard**2).sum(axis=0), stats.chi2(dim).cdf).pvalue > LEVEL
    assert stats.kstest(standard[0], "norm").pvalue > LEVEL


@pytest.mark.parametrize(
    "law",
    [
        sm.RiemannianGaussian("poincare", np.zeros((8, 8)), 3),
        sm.RiemannianGaussian("spd-affine", np.eye(8), 100),
        sm.RiemannianGaussian("upper", [[1j]], 1000),
        sm.WrappedGaussian("spd-affine", np.eye(3), 1e3),
        sm.WrappedGaussian("spd-log-euclidean", np.eye(3), 1e7),
    ],
)
def test_samples_beyond_float64_are_refused(law):
    with pytest.raises(ValueError, match="float64 cannot hold a sample of this law"):
        law.sample(20, random_state=0)


def test_a_hopeless_law_is_refused_before_any_chain_runs():
    with pytest.raises(OverflowError, match="so far apart"):
        draw_radii(Volume(32, *ROOTS["spd"]), 3, 1, rng=None)

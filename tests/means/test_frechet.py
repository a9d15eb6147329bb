"""The Fréchet mean, against its definition, and how many passes it takes."""

from unittest import mock

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.descriptions.by_chart import ByChart
from siegel_manifolds.means import batches
from siegel_manifolds.means.fitting import weighted_means
from siegel_manifolds.means.frechet import frechet_means
from tests.catalogue import RIEMANNIAN, make, sample, sample_for
from tests.kernels import cases


def mean_of(description, points, max_iter, weights=None):
    weights = np.ones(len(points)) if weights is None else weights
    rows = np.arange(len(points))
    return frechet_means(description, points, [rows], [weights], 1e-9, max_iter, True)[0]


def converged(space, points, weights=None, max_iter=25):
    """Find a mean, and hold all that it reports against the metric's own methods."""
    metric, description = space.metric, describe(space)
    mean = mean_of(description, points, max_iter, weights)
    assert mean.residual <= 1e-9
    mean_log = np.average(metric.log(points, mean.point), axis=0, weights=weights)
    assert metric.norm(mean_log, mean.point) <= 1e-8 * mean.variance**0.5
    assert_allclose(mean.distances, metric.dist(mean.point, points), rtol=1e-7)
    assert_allclose(mean.logarithms, description.coordinates(mean.point).encode(points), atol=1e-9)
    return mean, mean.n_steps


@pytest.mark.parametrize("name", RIEMANNIAN)
def test_weighted_means(name, rng):
    space = make(name, 3)
    assert converged(space, sample(space, 40), rng.random(40))[1] <= 9


@pytest.fixture(params=["chord", "exact"])
def hessian(request, monkeypatch):
    """Run the test with each Hessian, whatever the order."""
    monkeypatch.setattr(batches, "_LARGE_ORDER", 1 if request.param == "exact" else 1000)
    return request.param


def covariances(rng, count, n):
    signals = rng.normal(size=(count, n, 500)) * np.exp(0.3 * rng.normal(size=(count, n, 1)))
    return signals @ signals.mT / 500


def hessian_along(description, base, points, shares, move):
    """Return ``<move, H move>`` by our Hessian, and by differences of the distances."""
    groups = batches.PointGroups(description, points, np.arange(len(points))[None], shares[None])
    found = groups.measure(np.zeros(1, int), base[None], lambda shares, _: shares)
    ours = 1 + move @ groups.bending(base[None], found, found.shares).times(move[None])[0]
    path = description.coordinates(base).decode(np.outer([-0.003, 0, 0.003], move))
    return ours, [1, -2, 1] @ description.dist_matrix(path, points) ** 2 @ shares / (2 * 0.003**2)


def unit_vector(description, base, rng):
    move = rng.normal(size=description.coordinates(base).encode(base[None]).size)
    return move / np.linalg.norm(move)


@pytest.mark.parametrize("name", cases.RIEMANNIAN)
def test_the_hessians_have_the_curvature_of_the_variance(name, hessian, path, rng):
    metric, points = cases.metric_and_points(name, 4, 9, bound=0.5)
    description = ByChart(metric)
    # One logarithm is 0 and one has rank 1, so that their axes are not unique.
    points[1] = points[0] + 0.1 * np.diag([1, 0, 0, 0])
    move = unit_vector(description, points[0], rng)
    ours, expected = hessian_along(description, points[0], points, rng.dirichlet([1] * 9), move)
    assert ours - 1 == pytest.approx(expected - 1, rel=1e-4 if hessian == "exact" else 0.15)


def test_the_exact_hessian_of_wide_spectra_with_opposite_eigenvalues(hessian, path, rng):
    description = describe(sm.get_space("spd-affine", 3))
    axes = np.linalg.qr(rng.normal(size=(5, 3, 3)))[0]
    points = axes * np.exp([-6, 0, 6]) @ axes.mT
    move = unit_vector(description, np.eye(3), rng)
    ours, expected = hessian_along(description, np.eye(3), points, np.full(5, 0.2), move)
    assert ours == pytest.approx(expected, rel=1e-4 if hessian == "exact" else 0.4)


@pytest.mark.parametrize("name", cases.RIEMANNIAN)
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
def test_a_step_that_no_pass_confirms_keeps_its_bound(name, tol, monkeypatch, rng):
    monkeypatch.setattr(batches, "_LARGE_ORDER", 1)
    metric, points = cases.metric_and_points(name, 3, 60, bound=0.9)
    description = ByChart(metric)
    groups = np.arange(60).reshape(20, 3)
    weights = rng.dirichlet([1] * 3, 20)
    means = frechet_means(description, points, groups, weights, tol, 25, True)
    for mean, rows, shares in zip(means, groups, weights, strict=True):
        logarithms = description.coordinates(mean.point).encode(points[rows])
        distances = np.linalg.norm(logarithms, axis=1)
        spread = np.sqrt(shares @ distances**2)
        assert mean.residual <= tol
        assert np.linalg.norm(shares @ logarithms) <= 1.001 * mean.residual * spread + 1e-13
        assert_allclose(mean.logarithms, logarithms, rtol=0, atol=2 * tol * distances.max())
        assert_allclose(mean.distances, distances, rtol=0, atol=2 * tol * distances.max())


@pytest.mark.parametrize("keep_logarithms", [False, True])
def test_a_large_mean_takes_two_passes(keep_logarithms, path, monkeypatch, rng):
    points = covariances(rng, 48, 32)
    description = describe(sm.get_space("spd-affine", 32))
    passes = mock.Mock(wraps=batches.decompose)
    monkeypatch.setattr(batches, "decompose", passes)
    rows = np.arange(48)
    [mean] = frechet_means(description, points, [rows], [np.ones(48)], 1e-9, 9, keep_logarithms)
    assert passes.call_count == 2
    values, axes = np.linalg.eigh(mean.point)
    whitener = axes / np.sqrt(values)
    values, axes = np.linalg.eigh(whitener.T @ points @ whitener)
    logarithms = axes * np.log(values)[:, None] @ axes.mT
    assert np.linalg.norm(logarithms.mean(axis=0)) <= 1e-9 * mean.variance**0.5
    assert_allclose(mean.distances, np.linalg.norm(np.log(values), axis=1), rtol=1e-9)


@pytest.mark.parametrize("keep_logarithms", [False, True])
def test_a_sample_of_many_sorted_points_gives_the_hessian(
    keep_logarithms, hessian, monkeypatch, rng
):
    monkeypatch.setattr("siegel_manifolds.inputs.arrays._CHUNK_ENTRIES", 16 * 50)
    monkeypatch.setattr(batches, "_KEPT_DOUBLES", 16 * 400)
    signals = rng.normal(size=(600, 4, 20)) * np.exp(0.3 * rng.normal(size=(600, 4, 1)))
    points = signals @ signals.mT
    points = points[np.argsort(np.linalg.cond(points))]
    description, rows = describe(sm.get_space("spd-affine", 4)), np.arange(600)
    [mean] = frechet_means(description, points, [rows], [np.ones(600)], 1e-9, 5, keep_logarithms)
    logarithms = description.coordinates(mean.point).encode(points)
    assert np.linalg.norm(logarithms.mean(axis=0)) <= 1e-9 * mean.variance**0.5
    assert_allclose(mean.distances, np.linalg.norm(logarithms, axis=1))


def test_a_warm_start_is_where_the_descent_begins(rng):
    space = sm.AutoregressiveSpace(2, 3)
    points = sm.ReflectionCoefficients(3).fit_transform(rng.normal(size=(20, 2, 30)))
    weights = rng.random((3, 20)) * (rng.random((3, 20)) < 0.7)
    means = weighted_means(describe(space), points, weights, tol=1e-12)
    assert_allclose(means, sm.frechet_mean(space, points, weights), atol=1e-8)
    assert_array_equal(weighted_means(describe(space), points, weights, means, max_iter=1), means)


def test_large_matrices_with_artefacts(rng):
    signals = rng.normal(size=(20, 32, 40)) * np.exp(rng.normal(size=(20, 32, 1)))
    signals[3, 5] *= 1e6
    mean, _ = converged(sm.SiegelUpperSpace(32), 1j * signals @ signals.mT)
    description = describe(sm.get_space("spd-affine", 32))
    same = mean_of(description, signals @ signals.mT, 25)
    assert description.dist(same.point, mean.point.imag[None])[0] < 1e-7


def test_spread_out_points_and_a_wild_one(hessian):
    space = sm.SiegelUpperSpace(3)
    converged(space, sample(space, 40, bound=6))
    converged(space, sample(space, 40) * np.where(np.arange(40) == 7, 1e30, 1)[:, None, None])


def test_spaces_that_do_not_hold_the_mean_of_the_entries(rng):
    cap = rng.normal(size=(30, 3)) + np.array([2, 0, 0])
    converged(Hypersphere(2), cap / np.linalg.norm(cap, axis=1, keepdims=True))
    converged(Hyperboloid(3), Hyperboloid(3).random_point(30, bound=5))


def test_the_mean_of_a_product_is_that_of_its_factors():
    disk, upper = sm.SiegelPoincareDisk(2), sm.SiegelUpperSpace(2)
    parts = sample(disk, 30, bound=1e-3), sample(upper, 30, bound=4)
    mean, _ = converged(ProductManifold([disk, upper], point_ndim=3), np.stack(parts, axis=1))
    for space, points, found in zip((disk, upper), parts, mean.point, strict=True):
        assert_allclose(found, converged(space, points)[0].point, rtol=1e-12)


def test_points_that_differ_only_by_rounding(hessian):
    description, points = describe(sm.SiegelUpperSpace(3)), sample_for("upper", 7, 3, bound=1e-14)
    assert mean_of(description, points, 5).residual <= 1e-9
    mean = mean_of(description, points[[0] * 7], 5)
    assert mean.residual == 0
    assert_array_equal(mean.point, points[0])


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1.0])
def test_the_first_pass_checks_every_sample(fault, hessian, path):
    points = sample_for("spd-affine", 9, 3)
    points[5, 0, 1] += fault
    with pytest.raises(ValueError, match=r"\[5\] is not"):
        mean_of(describe(sm.get_space("spd-affine", 3)), points, 5)


@pytest.mark.parametrize("name", ["upper", "spd-affine", "spd-bures-wasserstein", "autoregressive"])
def test_groups_that_descend_together_take_their_own_steps(name, path, rng):
    if name == "autoregressive":
        space = sm.AutoregressiveSpace(2, 3)
        points = sm.ReflectionCoefficients(3).fit_transform(rng.normal(size=(40, 2, 30)))
    else:
        space, points = sm.get_space(name, 3), sample_for(name, 40, 3)
    description = describe(space)
    groups = [np.arange(7), np.array([9]), np.arange(5, 40), np.array([30, 3])]
    weights = [rng.random(len(rows)) for rows in groups]
    means = frechet_means(description, points, groups, weights, 1e-9, 25, True)
    for mean, rows, own_weights in zip(means, groups, weights, strict=True):
        if len(rows) == 1:
            assert_allclose(mean.point, points[rows[0]], rtol=1e-13)
            continue
        alone, n_steps = converged(space, points[rows], own_weights)
        assert abs(mean.n_steps - n_steps) <= 1
        assert_allclose(mean.point, alone.point, atol=1e-8)
        assert_allclose(mean.distances, alone.distances, atol=1e-8)
        assert_allclose(mean.logarithms, alone.logarithms, atol=1e-8)


def test_a_step_that_leaves_float64_is_shortened_in_its_own_group_alone(monkeypatch):
    description = describe(sm.SiegelUpperSpace(2))
    points = np.concatenate([sample_for("upper", 9, 2, bound=bound) for bound in (0.1, 3)])
    problem = description, points, [np.arange(9), np.arange(9, 18)], [np.ones(9)] * 2, 1e-9, 300
    near, far = frechet_means(*problem)
    decode = description._decode

    def refuse_long_steps(bases, vectors):
        if np.linalg.norm(vectors, axis=1).max() > 0.1:
            raise ValueError("float64 cannot hold the result of exp.")
        return decode(bases, vectors)

    monkeypatch.setattr(description, "_decode", refuse_long_steps)
    same, slower = frechet_means(*problem)
    assert same.n_steps == near.n_steps
    assert slower.n_steps > far.n_steps
    assert_allclose(slower.point, far.point, rtol=1e-7)


@pytest.mark.parametrize("n", [2, 5])
def test_ill_conditioned_points_stop_where_rounding_does(n, hessian, path, rng):
    """The mean commutes with the mixing, which costs the points about ten digits."""
    signals = rng.normal(size=(12, n, 3 * n))
    sources = signals @ signals.mT
    description = describe(sm.get_space("spd-affine", n))
    for _ in range(5):
        mixing = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.logspace(0, -5, n)
        mean = mean_of(description, mixing @ sources @ mixing.T, 30)
        expected = mixing @ mean_of(description, sources, 30).point @ mixing.T
        assert mean.residual <= 1e-9
        assert description.dist(mean.point, expected[None])[0] < 1e-4

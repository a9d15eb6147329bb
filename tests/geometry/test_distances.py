"""Distances against their definitions, against peers, and at the extremes."""

import numpy as np
import pytest
from geomstats.geometry.siegel import Siegel
from geomstats.geometry.spd_matrices import SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigvalsh

import siegel_manifolds as sm
from tests import extremes, references
from tests.catalogue import ALL, INVARIANT, SPACES, make, sample, with_singular_values


@pytest.mark.parametrize("name", ALL)
def test_every_metric_matches_its_definition(name):
    assert extremes.worst_errors(extremes.REGIMES[0], name, [1, 3], 2).max() <= 1e-11


@pytest.mark.parametrize(
    ("regime", "name"),
    [
        pytest.param(regime, name, id=f"{regime.title}, {name}")
        for regime in extremes.REGIMES[1:]
        for name in regime.names
    ],
)
def test_extremes(regime, name):
    assert extremes.worst_errors(regime, name, [1, 2, 3], 3).max() <= regime.limit


@pytest.mark.parametrize("model", SPACES)
def test_vector_valued_distance(model):
    space = make(f"{model}-kobayashi", 4)
    a, b = sample(space, 2)
    expected = references.vector_valued_dist(model, a, b)
    assert_allclose(space.metric.vector_valued_dist(a, b), expected, rtol=1e-11)


@pytest.mark.parametrize("n", [2, 8, 17])
def test_imaginary_axis_is_the_spd_geometry(n, path):
    spd = SPDMatrices(n)
    p, q = sample(spd, 20).reshape(2, 10, n, n)
    metric = sm.SiegelUpperSpace(n).metric
    assert_allclose(metric.dist(1j * p, 1j * q), spd.metric.dist(p, q), rtol=1e-11)
    assert_allclose(metric.log(1j * q, 1j * p), 1j * spd.metric.log(q, p), atol=1e-10)
    thompson = [np.abs(np.log(eigvalsh(a, b))).max() for a, b in zip(p, q, strict=True)]
    assert_allclose(make("spd-thompson", n).metric.dist(p, q), thompson, rtol=1e-11)


@pytest.mark.parametrize("symmetric", [True, False])
def test_disk_is_geomstats_siegel_at_twice_the_scale(symmetric, path):
    space, peer = sm.SiegelPoincareDisk(3, symmetric), Siegel(3).metric
    a, b = sample(space, 10, bound=0.5).reshape(2, 5, 3, 3)
    log = space.metric.log(b, a)
    assert_allclose(space.metric.dist(a, b), 2 * peer.dist(a, b), rtol=1e-11)
    assert_allclose(log, peer.log(b, a), atol=1e-9)
    assert_allclose(space.metric.exp(0.3 * log, a), peer.exp(0.3 * log, a), atol=1e-9)
    products = 4 * peer.inner_product(log, a, a).real
    assert_allclose(space.metric.inner_product(log, a, a), products, rtol=1e-11)


def test_log_of_a_rank_deficient_point(path):
    space = sm.SiegelPoincareDisk(3)
    log = space.metric.log(np.diag([0.5, 0, 0]), space.origin)
    assert_allclose(log, np.diag([np.arctanh(0.5), 0, 0]), atol=1e-15)


@pytest.mark.parametrize("metric", INVARIANT)
def test_scalar_formulas(metric, path):
    z = sample(sm.SiegelUpperSpace(1), 20)[:, 0, 0].reshape(2, 10)
    w = (z - 1j) / (z + 1j)
    k = 2 * w / (1 + abs(w) ** 2)
    expected = 2 * np.arctanh(abs((z[0] - z[1]) / (z[0] - z[1].conj())))
    for model, points in {"upper": z, "poincare": w, "klein": k}.items():
        distances = make(f"{model}-{metric}", 1).metric.dist(*points[..., None, None])
        assert_allclose(distances, expected, rtol=1e-11)
    assert_allclose(sm.SiegelKleinDisk(1).metric.dist(*k[..., None, None]), expected, rtol=1e-11)


@pytest.mark.parametrize("margin", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("name", extremes.DISKS)
def test_cuts_near_the_boundary_stay_inside(name, margin, rng):
    space, times = make(name, 3), np.array([0, 1e-3, 0.3, 0.5, 0.999, 1])
    for _ in range(10):
        a, b = (with_singular_values([1 - margin, *rng.random(2)], rng) for _ in range(2))
        cuts = space.metric.geodesic(a, b)(times)
        assert space.belongs(cuts).all()
        expected = times * space.metric.dist(a, b)
        assert_allclose(space.metric.dist(a, cuts), expected, rtol=0, atol=1e-14 / margin)


@pytest.mark.parametrize("factor", [1e-26, 1e11])
def test_upper_space_has_no_unit(factor, path):
    space = sm.SiegelUpperSpace(3)
    metric, (a, b) = space.metric, sample(space, 18).reshape(2, 9, 3, 3)
    log = metric.log(b, a)
    assert_allclose(metric.log(factor * b, factor * a) / factor, log, atol=1e-10)
    assert_allclose(metric.exp(factor * log, factor * a) / factor, b, atol=1e-9)
    candidates = np.array([a[0], a[0].conj(), a[0] + np.triu(np.full((3, 3), 1e-6)), a[0].real])
    assert_array_equal(space.belongs(factor * candidates), [True, False, False, False])


def test_channels_may_have_different_units(path):
    space, units = sm.SiegelUpperSpace(3), np.array([1e-13, 1.0, 1e6])
    a, b = sample(space, 18).reshape(2, 9, 3, 3)
    rescaled = space.metric.dist(a * np.outer(units, units), b * np.outer(units, units))
    assert_allclose(rescaled, space.metric.dist(a, b), rtol=1e-11)


@pytest.mark.parametrize("length", [30, 100, 600])
def test_upper_space_reaches_far(length, path):
    space = sm.SiegelUpperSpace(2)
    vector = 1j * np.diag([length, -length / 2])
    point = space.metric.exp(vector, space.origin)
    assert_allclose(point.diagonal(), 1j * np.exp([length, -length / 2]), rtol=1e-11)
    assert space.metric.dist(space.origin, point) == pytest.approx(np.linalg.norm(vector), 1e-13)
    assert_allclose(space.metric.log(point, space.origin), vector, atol=1e-10)


def test_a_distance_near_underflow(path):
    distance = sm.SiegelPoincareDisk(2).metric.dist(np.zeros((2, 2)), np.diag([1e-151, 0]))
    assert_allclose(distance, 2e-151, rtol=1e-14)


def test_finsler_weights_cover_the_usual_norms():
    space = sm.SiegelUpperSpace(3)
    a, b = sample(space, 2)
    v = references.vector_valued_dist("upper", a, b)
    for weights, expected in [([1, 1, 1], v.sum()), ([1, 0, 0], v[0]), ([4, 2, 0], v[:2] @ [4, 2])]:
        space.equip_with_metric(sm.SiegelFinslerMetric, weights=weights)
        assert space.metric.dist(a, b) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        pytest.param([1, 1, 1], 3.6051289359600918, id="fone"),
        pytest.param([1, 0, 0], 2.089419764740047, id="finf"),
        pytest.param([4, 2, 0], 10.324490944584532, id="fmin"),
        pytest.param([3, 2, 0.5], 8.501222794048422, id="wsum"),
    ],
)
def test_finsler_weights_give_geoopts_metrics(weights, expected, path):
    """The values are geoopt 0.5.1's, whose wsum had the weights [0.5, 2, 3]."""
    a, b = 1j * np.diag([1, 2, 3]), [[1 + 2j, 0.5, -1], [0.5, 5j, 1j], [-1, 1j, 2 + 1j]]
    metric = sm.SiegelFinslerMetric(sm.SiegelUpperSpace(3), weights)
    assert metric.dist(a, b) == pytest.approx(expected, rel=1e-11)

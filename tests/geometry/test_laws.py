"""The laws that every space and metric obeys."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from siegel_manifolds import kernels
from tests.catalogue import ALL, make, sample

pytestmark = pytest.mark.parametrize("name", ALL)
drawn = given(n=st.integers(1, 5), seed=st.integers(0, 2**31), bound=st.floats(1e-3, 1.2))


def triples(name, n, seed, bound):
    space = make(name, n)
    return space.metric, *sample(space, 15, seed, bound).reshape(3, 5, n, n)


@drawn
def test_distance_is_a_metric(name, n, seed, bound):
    metric, a, b, c = triples(name, n, seed, bound)
    assert_allclose(metric.dist(a, b), metric.dist(b, a), rtol=1e-11)
    assert np.all(metric.dist(a, c) <= (metric.dist(a, b) + metric.dist(b, c)) * (1 + 1e-11))
    assert np.all(metric.dist(a, b) > 0)
    assert_array_equal(metric.dist(a, a), 0)


@drawn
def test_geodesics_have_constant_speed(name, n, seed, bound):
    metric, a, b, _ = triples(name, n, seed, bound)
    times = np.array([0, 0.1, 0.5, 0.75, 1])
    points = metric.geodesic(a, b)(times)
    expected = metric.dist(a, b)[:, None, None] * np.abs(times[:, None] - times)
    assert_allclose(metric.dist(points[:, :, None], points[:, None]), expected, atol=1e-10)
    shot = metric.geodesic(a, initial_tangent_vec=metric.log(b, a))(times)
    assert_allclose(metric.dist(shot, points), 0, atol=1e-8)


@drawn
def test_exp_undoes_log(name, n, seed, bound):
    metric, a, b, _ = triples(name, n, seed, bound)
    log = metric.log(b, a)
    assert_allclose(metric.dist(metric.exp(log, a), b), 0, atol=1e-8)
    assert_allclose(metric.norm(log, a), metric.dist(a, b), rtol=1e-10)
    assert_array_equal(metric.log(a, a), 0)


@drawn
def test_compiled_agrees_with_numpy(name, n, seed, bound):
    metric, a, b, _ = triples(name, n, seed, bound)
    results = []
    for use_kernels in (False, True):
        with kernels.forced(use_kernels):
            log = metric.log(b, a)
            distances = metric.dist(a, b), metric.dist(a[0], b), metric.dist_matrix(a, b)
            results.append([*distances, metric.dist_pairwise(a), log, metric.exp(0.5 * log, a)])
    for slow, fast in zip(*results, strict=True):
        assert_allclose(fast, slow, rtol=0, atol=1e-11 * np.abs(slow).max())


def test_log_is_the_initial_velocity(name):
    metric, a, b, _ = triples(name, 3, 0, 0.5)
    before, after = np.swapaxes(metric.geodesic(a, b)([-1e-6, 1e-6]), 0, 1)
    assert_allclose((after - before) / 2e-6, metric.log(b, a), atol=2e-5)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9])
@pytest.mark.parametrize("n", [1, 3])
def test_any_batch_size_matches_single_pairs(name, n, count, path):
    space = make(name, n)
    metric, points = space.metric, sample(space, count + 1)
    base, rest = points[0], points[1:]
    with kernels.forced(False):
        expected = [metric.dist(base, point) for point in rest]
    assert_allclose(metric.dist(base, rest), expected, rtol=1e-11)
    assert_array_equal(metric.dist(rest, rest), np.zeros(count))
    assert metric.dist_matrix(points, rest).shape == (count + 1, count)
    assert metric.dist_pairwise(rest).shape == (count, count)
    assert metric.exp(metric.log(rest, base), base).shape == rest.shape
    assert metric.geodesic(base, rest)(0.5).shape == (count, 1, n, n)


def test_pairwise_methods_agree(name, path):
    space = make(name, 2)
    metric, points = space.metric, sample(space, 11)
    expected = np.array([[metric.dist(a, b) for b in points] for a in points])
    pairwise = metric.dist_pairwise(points)
    assert_allclose(pairwise, expected, rtol=1e-11)
    assert_array_equal(pairwise, pairwise.T)
    assert_allclose(metric.dist_matrix(points[:4], points), expected[:4], rtol=1e-11)
    assert_allclose(metric.dist(points[:4, None], points), expected[:4], rtol=1e-11)
    assert metric.diameter(points) == pytest.approx(expected.max(), rel=1e-11)
    nearest = metric.closest_neighbor_index(points[:4], points[4:])
    assert_array_equal(nearest, expected[:4, 4:].argmin(axis=1))
    assert metric.closest_neighbor_index(points[5], points) == 5


def test_unit_vectors_and_injectivity_radius(name):
    space = make(name, 3)
    base = sample(space, 1)[0]
    vectors = space.metric.random_unit_tangent_vec(base, 4)
    assert_allclose(space.metric.norm(vectors, base), 1)
    assert space.is_tangent(vectors, base).all()
    assert space.metric.injectivity_radius(base) == np.inf


def test_a_step_too_long_for_float64_is_measured_and_a_shorter_one_works(name, path):
    space = make(name, 2)
    base = sample(space, 1)[0]
    unit = space.metric.random_unit_tangent_vec(base)
    with pytest.raises(ValueError, match=r"The step is 3e\+04 long .* Take a shorter step"):
        space.metric.exp(3e4 * unit, base)
    assert space.metric.dist(base, space.metric.exp(3 * unit, base)) == pytest.approx(3)

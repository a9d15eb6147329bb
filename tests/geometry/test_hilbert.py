import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests import references
from tests.catalogue import sample, with_singular_values


@pytest.fixture(params=[True, False], ids=["symmetric", "full"])
def space(request):
    return sm.SiegelKleinDisk(3, symmetric=request.param)


def test_chord(space):
    a, b = sample(space, 2)
    assert_allclose(space.metric.chord(a, b), np.array(references.chord(a, b), float), rtol=1e-11)
    assert space.metric.chord(a, a) == (-np.inf, np.inf)


@pytest.mark.parametrize("rtol", [1e-1, 1e-6, 1e-10])
def test_bisection_brackets_the_distance(space, rtol):
    a, b = sample(space, 40).reshape(2, 20, 3, 3)
    lower, upper = space.metric.dist_bounds(a, b, rtol=rtol)
    distances = space.metric.dist(a, b)
    assert np.all((lower <= distances) & (distances <= upper) & (upper - lower <= rtol * lower))
    assert_array_equal(space.metric.dist_bounds(a, a), 0)


def test_bisection_warns_when_rounding_stops_it(rng):
    a, b = (with_singular_values([1 - 1e-12, 0.3], rng) for _ in range(2))
    with pytest.warns(RuntimeWarning, match="They still hold"):
        lower, upper = sm.SiegelKleinDisk(2).metric.dist_bounds(a, b, rtol=1e-9)
    assert lower <= references.dist("klein-hilbert", a, b) <= upper


def test_frobenius_bounds(space):
    a, b = sample(space, 200, bound=0.6).reshape(2, 100, 3, 3)
    lower, upper = space.metric.dist_bounds(a, b, method="frobenius")
    distances = space.metric.dist(a, b)
    assert np.all((lower > 0) & (lower <= distances) & (distances <= upper))
    in_ball = np.linalg.norm([a, b], axis=(2, 3)).max(axis=0) < 1
    assert 0 < in_ball.sum() < 100
    assert_array_equal(np.isfinite(upper), in_ball)


def test_diagonal_points(rng):
    a, b = rng.random((2, 20, 4)) * np.exp(2j * np.pi * rng.random((2, 20, 4)))
    metric = sm.SiegelKleinDisk(4).metric
    expected = metric.dist(a[..., None] * np.eye(4), b[..., None] * np.eye(4))
    assert_allclose(metric.dist_diagonal(a, b), expected, rtol=1e-11)
    assert_array_equal(metric.dist_diagonal(a, a), 0)
    with pytest.raises(ValueError, match="diagonal_b is outside the disk"):
        metric.dist_diagonal(a, [0, 0, 1, 0])


def test_lines_through_the_origin(space, path):
    direction = sample(space, 1)[0]
    direction /= np.linalg.norm(direction, 2)
    places = np.array([-0.99, -0.4, 0, 0.3, 0.9])
    expected = np.abs(np.subtract.outer(np.arctanh(places), np.arctanh(places)))
    distances = space.metric.dist_pairwise(np.multiply.outer(places, direction))
    assert_allclose(distances, expected, rtol=1e-11)


def test_geodesics_are_straight(space):
    a, b = sample(space, 2)
    shares = (space.metric.geodesic(a, b)(0.3)[0] - a) / (b - a)
    assert_allclose(shares, shares[0, 0].real)


@pytest.mark.parametrize("tiny", [2.9e-81, 1e-80, 5e-158])
def test_a_tiny_entry_changes_nothing(space, tiny, path):
    point = np.array([[0, tiny, 0], [tiny, 0.58, 0.29], [0, 0.29, 0]])
    expected = np.arctanh(np.linalg.norm(point, 2))
    assert space.metric.dist(space.origin, point) == pytest.approx(expected, rel=1e-14)

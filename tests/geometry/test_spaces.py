import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

import siegel_manifolds as sm
from tests.catalogue import SPACES, make, sample

every_space = pytest.mark.parametrize("model", SPACES)


@every_space
@pytest.mark.parametrize("n", [1, 3, 20])
def test_samples_belong_and_spread_alike_at_any_size(model, n):
    space = make(f"{model}-kobayashi", n)
    points = space.random_point(200, random_state=0)
    assert space.belongs(points).all()
    assert kstest(space.metric.dist(space.origin, points) / 3, "uniform").pvalue > 1e-3
    assert (points == points.swapaxes(1, 2)).all() == (space.symmetric or n == 1)
    assert space.dim == (n * (n + 1) // 2 if space.symmetric else n * n)


@pytest.mark.parametrize("model", ["poincare", "klein"])
def test_the_boundary_of_a_disk_is_outside(model):
    values = [1 - 1e-13, 1.0, 1 + 1e-15, 1e200, np.nan, np.inf]
    points = [np.diag([value, 0]) for value in values]
    assert_array_equal(SPACES[model](2).belongs(points), [True] + [False] * 5)


def test_the_boundary_of_the_upper_space_is_outside():
    heights = [np.diag([1, 1e-200]), np.diag([1, 0]), np.ones((2, 2)), -np.eye(2)]
    assert_array_equal(sm.SiegelUpperSpace(2).belongs(1j * np.array(heights)), [1, 0, 0, 0])


@every_space
def test_wrong_shapes_do_not_belong(model):
    assert not SPACES[model](2).belongs(np.zeros((3, 3)))
    assert_array_equal(SPACES[model](2).belongs(np.zeros((4, 2, 3))), [False] * 4)


@every_space
def test_projection_moves_only_what_is_outside(model, rng):
    space = SPACES[model](3)
    points = sample(space, 5)
    assert_array_equal(space.projection(points), points)
    wild = rng.normal(size=(30, 3, 3, 2)) @ [1, 1j] * 10.0 ** rng.integers(-20, 20, (30, 1, 1))
    assert space.belongs(space.projection(wild)).all()
    assert space.belongs(space.projection(np.zeros((3, 3))))


def test_projection_clips_the_spectrum():
    assert_allclose(sm.SiegelKleinDisk(2).projection(np.diag([3, 0.5j])), np.diag([1, 0.5j]))
    projected = sm.SiegelUpperSpace(2).projection(np.diag([3 - 1j, 2j]))
    assert_allclose(projected, np.diag([3, 2j]), atol=1e-11)


@every_space
def test_tangent_vectors(model, rng):
    space, matrix = SPACES[model](3), rng.normal(size=(3, 3, 2)) @ [1, 1j]
    assert space.is_tangent(matrix, space.origin) == (not space.symmetric)
    assert not space.is_tangent(np.full((3, 3), np.nan))
    expected = (matrix + matrix.T) / 2 if space.symmetric else matrix
    assert_allclose(space.to_tangent(matrix, space.origin), expected)


@every_space
def test_copies_keep_their_metric(model):
    space = make(f"{model}-finsler", 2)
    a, b = sample(space, 2)
    for twin in (copy.deepcopy(space), pickle.loads(pickle.dumps(space))):
        assert twin.metric.dist(a, b) == space.metric.dist(a, b)

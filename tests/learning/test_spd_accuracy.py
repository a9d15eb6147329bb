"""Estimators measure SPD matrices to full accuracy, where geomstats' formulas do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from tests import references
from tests.catalogue import sample_for

pytestmark = pytest.mark.parametrize(
    "name", ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein"]
)


def assert_true_ball(name, points, rtol):
    ball = sm.MinimaxCenter(name, max_iter=50).fit(points)
    distances = [references.spd_dist(name, ball.center_, point) for point in points]
    assert_allclose(-ball.score_samples(points), distances, rtol=rtol)
    assert ball.radius_ / 2.001 <= ball.lower_bound_ <= max(distances) * (1 + rtol)


@pytest.mark.parametrize(
    "units",
    [[1], [1e-7, 1e-7, 1, 1], [1e-13, 1e-5, 1e-13, 1e-5], [1e-5, 1, 1e-5, 1], [1, 1e-13, 1e6, 1]],
)
def test_channels_in_different_units(name, units):
    points = sample_for(name, 12, len(units), bound=0.5) * np.outer(units, units)
    assert_true_ball(name, points, 1e-9)
    model = sm.TangentFeatures(name).fit(points)
    distances = [references.spd_dist(name, model.mean_, point) for point in points]
    assert_allclose(np.linalg.norm(model.transform(points), axis=1), distances, rtol=1e-8)


def test_a_tight_cluster(name, rng):
    noise = rng.normal(size=(12, 3, 3))
    assert_true_ball(name, np.diag([1.0, 2, 3]) + 1e-8 * (noise + noise.mT), 1e-6)

from itertools import permutations

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere, HypersphereMetric
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES, make, sample, sample_for


def plain_walk(metric, points, n_steps, step=lambda number: 1 / (number + 1)):
    """Return the best centre and radius of the paper's algorithm."""
    center, seen = points[0], []
    for number in range(1, n_steps + 2):
        distances = metric.dist(center, points)
        seen.append((distances.max(), center))
        center = metric.geodesic(center, points[distances.argmax()])(np.array([step(number)]))[0]
    return min(seen, key=lambda pair: pair[0])


def assert_same_walk(ball, points, expected):
    assert ball.radius_ == pytest.approx(expected[0], rel=1e-9)
    assert_allclose(ball.center_, expected[1], atol=1e-8)
    assert ball.radius_ / 2.001 <= ball.lower_bound_ <= ball.radius_
    assert np.all(ball.predict(points) == 1)


@pytest.mark.parametrize("name", MATRIX_NAMES)
def test_registered_names(name):
    points = sample_for(name, 200, 3)
    ball = sm.MinimaxCenter(name, solver="bc", max_iter=60).fit(points)
    assert (ball.n_iter_, ball.solver_) == (60, "bc")
    assert_same_walk(ball, points, plain_walk(sm.get_space(name, 3).metric, points, 60))


@pytest.mark.parametrize("space", [Hypersphere(2), Hyperboloid(3)], ids=["sphere", "hyperboloid"])
def test_vector_points(space):
    base = space.random_point()
    points = space.metric.exp(0.2 * space.random_tangent_vec(base, 100), base)
    ball = sm.MinimaxCenter(space, solver="bc", max_iter=60).fit(points)
    assert_same_walk(ball, points, plain_walk(space.metric, points, 60))


def test_a_custom_step():
    space = make("klein-finsler", 2)
    points = sample(space, 50)
    ball = sm.MinimaxCenter(space, max_iter=30, step=lambda k: 0.4 / k**0.5).fit(points)
    assert_same_walk(ball, points, plain_walk(space.metric, points, 30, lambda k: 0.4 / k**0.5))


@pytest.mark.parametrize("model", ["upper", "klein"])
def test_emg_walk_needs_under_a_twentieth_of_the_distances(model, emg_windows, monkeypatch):
    points, space = sm.SiegelFeatures(model).fit_transform(emg_windows), sm.get_space(model, 8)
    expected, dist, sizes = plain_walk(space.metric, points, 1000), space.metric.dist, []

    def counting(a, b):
        sizes.append(len(b))
        return dist(a, b)

    monkeypatch.setattr(space.metric, "dist", counting)
    ball = sm.MinimaxCenter(space, solver="bc").fit(points)
    assert len(points) < sum(sizes) <= 0.05 * 1000 * len(points)
    assert_same_walk(ball, points, expected)


def test_the_walk_converges_for_the_riemannian_metric():
    points = sample_for("upper", 30, 2)
    walked, exact = (sm.MinimaxCenter(solver=s).fit(points) for s in ("bc", "exact"))
    assert exact.lower_bound_ <= walked.radius_ <= 1.001 * exact.radius_


def on_circle(degrees):
    return np.c_[np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]


@pytest.mark.parametrize(
    "degrees", [*permutations([0, 100, 200]), (0, 5, 100, 110, 200, 215), (230, 180, 105, 40, 330)]
)
def test_the_best_of_several_local_minima_is_found(degrees):
    """The smallest arc is the circle less its widest gap."""
    gaps = np.diff(sorted(degrees), append=360)
    ball = sm.MinimaxCenter(Hypersphere(1), max_iter=200).fit(on_circle(degrees))
    assert np.degrees(ball.radius_) == pytest.approx((360 - gaps.max()) / 2, abs=0.5)
    assert np.all(np.diff(ball.history_["radius"]) <= 1e-12)


@pytest.mark.parametrize(
    ("points", "degrees"),
    [
        ([[1.0, 0], [-1, 0]], 90),
        (np.vstack([np.eye(2), -np.eye(2)]), 135),
        (np.vstack([np.eye(3), -np.eye(3)]), 180 - np.degrees(np.arccos(3**-0.5))),
        (np.c_[on_circle([0, 100, 200]), np.zeros(3)], 90),
        (np.c_[on_circle([0, 70, 150, 220, 290]), np.zeros(5)], 90),
    ],
    ids=["antipodes", "square", "octahedron", "three on the equator", "five on the equator"],
)
def test_a_centre_is_found_where_no_geodesic_between_the_points_leads(points, degrees):
    sphere = Hypersphere(len(points[0]) - 1)
    ball = sm.MinimaxCenter(sphere, max_iter=200).fit(points)
    assert np.degrees(ball.radius_) == pytest.approx(degrees, abs=1)
    assert np.degrees(ball.lower_bound_) <= degrees
    assert sphere.belongs(ball.center_)


def test_a_product_and_a_scaled_metric_search_as_their_sphere_does():
    equator = np.c_[on_circle([0, 120, 240]), np.zeros(3)]
    product = ProductManifold([Hypersphere(2), Euclidean(2)])
    ball = sm.MinimaxCenter(product, max_iter=200).fit(np.c_[equator, np.ones((3, 2))])
    assert np.degrees(ball.radius_) == pytest.approx(90, abs=1)
    scaled = Hypersphere(2)
    scaled.metric = ScalarProductMetric(scaled, 4.0)
    ball = sm.MinimaxCenter(scaled, max_iter=200).fit(equator)
    assert np.degrees(ball.radius_) == pytest.approx(2 * 90, abs=2)


def test_bc_stays_the_papers_walk_and_a_cap_needs_no_other(rng):
    ball = sm.MinimaxCenter(Hypersphere(1), solver="bc", max_iter=200).fit(on_circle([0, 100, 200]))
    assert np.degrees(ball.radius_) == pytest.approx(130, abs=0.5)
    sphere = Hypersphere(2)
    cap = sphere.projection([0, 0, 1] + 0.3 * rng.normal(size=(40, 3)))
    ball = sm.MinimaxCenter(sphere, max_iter=200).fit(cap)
    assert_same_walk(ball, cap, plain_walk(sphere.metric, cap, 200))


class LeakingMetric(HypersphereMetric):
    """Each step leaves the sphere a little, as on a Grassmannian, whose steps are far slower."""

    def geodesic(self, initial_point, end_point):
        path = super().geodesic(initial_point, end_point)
        return lambda times: path(times) * (1 + 1e-4)


def test_the_walk_stays_on_a_foreign_manifold(rng):
    sphere = Hypersphere(2, equip=False).equip_with_metric(LeakingMetric)
    points = sphere.projection([0, 0, 1] + 0.3 * rng.normal(size=(10, 3)))
    ball = sm.MinimaxCenter(sphere, max_iter=50).fit(points)
    assert sphere.belongs(ball.center_)
    assert ball.predict(ball.center_[None]) == 1

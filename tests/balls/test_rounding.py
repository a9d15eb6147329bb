"""A bound stays a bound on ill-conditioned data. Two points have half their distance as radius."""

import re
import warnings

import dask.array as da
import mpmath as mp
import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from tests import references
from tests.catalogue import make, sample_for, with_singular_values


def spd_pair(rng, condition=1e10):
    """Return two 4 x 4 matrices that differ by 0.1%."""
    root = np.linalg.qr(rng.normal(size=(4, 4))).Q * np.geomspace(1, condition**-0.5, 4)
    roots = root @ (np.eye(4) + 1e-3 * rng.normal(size=(2, 4, 4)))
    points = roots @ roots.mT
    return (points + points.mT) / 2


def spd_distance(name, a, b):
    thompson = name == "spd-thompson"
    return references.dist(name, a, b) if thompson else references.spd_dist(name, a, b)


def assert_bounded(space, points, distance, slack=0.05):
    """Hold both solvers' bounds below half the distance, but not uselessly far."""
    for solver in ("auto", "bc"):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            ball = sm.MinimaxCenter(space, solver=solver, max_iter=4).fit(points)
        assert (1 - slack) * distance / 2 <= ball.lower_bound_
        assert ball.history_["lower_bound"].max() <= distance / 2


@pytest.mark.parametrize(
    "name", ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein", "spd-thompson"]
)
def test_ill_conditioned_covariances(name, rng):
    for _ in range(4):
        points = spd_pair(rng)
        assert_bounded(name, points, spd_distance(name, *points))


@pytest.mark.parametrize(
    "name", ["poincare-riemannian", "poincare-kobayashi", "klein-riemannian", "klein-hilbert"]
)
def test_disks_near_their_boundary(name, rng):
    space = make(name, 2)
    for _ in range(3):
        edge = with_singular_values([1 - 1e-11, 0.5], rng)
        points = space.metric.exp(0.1 * space.metric.random_unit_tangent_vec(edge, 2), edge)
        assert_bounded(space, points, references.dist(name, *points))


def test_products_and_multiples(rng):
    for _ in range(4):
        points, single = spd_pair(rng), sm.get_space("spd-affine", 4)
        distance = spd_distance("spd-affine", *points)
        assert_bounded(NFoldManifold(single, 2), np.stack([points] * 2, 1), 2**0.5 * distance)
        stacks = np.stack([points, 0 * points], 1)
        assert_bounded("autoregressive", stacks, distance)
        single.equip_with_metric(ScalarProductMetric(single, 1e6))
        assert_bounded(single, points, 1e3 * distance)


def test_every_estimator_and_container(rng):
    name = "spd-log-euclidean"
    for _ in range(4):
        points = spd_pair(rng)
        half, wild = spd_distance(name, *points) / 2, np.eye(4)[None]
        ball = sm.MinimaxCenter(name, tol=0.1)
        trimmed = clone(ball).set_params(contamination=0.34)
        bounds = [
            clone(ball).fit(da.from_array(points, chunks=(1, 4, 4))).lower_bound_,
            ball.partial_fit(points[:1]).partial_fit(points[1:]).lower_bound_,
            trimmed.fit(np.concatenate([points, wild])).lower_bound_,
            sm.KCenters(name, 1, tol=0.1).fit(points).lower_bound_,
            sm.MinimaxClassifier(name, tol=0.1).fit([*points, *wild], [0, 0, 1]).lower_bounds_[0],
        ]
        assert 0.9 * half < min(bounds) <= max(bounds) <= half


def cosine(a, b, signs):
    a, b = (np.array([mp.mpf(x) for x in point]) for point in (a, b))
    return abs(signs @ (a * b)) / mp.sqrt((signs @ a**2) * (signs @ b**2))


@pytest.mark.parametrize(("height", "apart"), [(1.0, 1e-5), (1e4, 0.1)], ids=["close", "far off"])
def test_geomstats_hyperbolic_metrics(height, apart, rng):
    for _ in range(4):
        halves = [0, 1 / height] + apart / height * rng.normal(size=(2, 2))
        squares = np.vecdot(halves, halves)
        sheet = np.c_[1 + squares, 2 * halves[:, 0], 1 - squares] / (2 * halves[:, 1:])
        disk = sheet[:, 1:] / (1 + sheet[:, :1])
        assert_bounded(Hyperboloid(2), sheet, mp.acosh(cosine(*sheet, np.array([1, -1, -1]))))
        for space, points, model in [
            (PoincareHalfSpace(2), halves, "upper-riemannian"),
            (PoincareBall(2), disk, "poincare-riemannian"),
        ]:
            assert_bounded(space, points, references.dist(model, *points.view(complex)[..., None]))


def test_close_points_of_a_sphere(rng):
    for _ in range(4):
        points = rng.normal(size=3) + 1e-6 * rng.normal(size=(2, 3))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        assert_bounded(Hypersphere(2), points, mp.acos(cosine(*points, np.ones(3, int))))


def test_a_start_far_from_flat_points(rng):
    for _ in range(10):
        points = 1e7 + rng.normal(size=(2, 3))
        ball = sm.MinimaxCenter(Euclidean(3), max_samples=3).fit(
            [[0.0, 0, 0], [1e7] * 3, points[0]]
        )
        ball.set_params(max_samples=2).partial_fit(points[1:])
        assert ball.history_["lower_bound"].max() <= np.linalg.norm(points[0] - points[1]) / 2


@pytest.mark.parametrize("case", ["logarithms", "affine", "far off", "nothing left"])
def test_the_warning_has_a_remedy_that_works(case, rng):
    space, points = {
        "logarithms": ("spd-log-euclidean", spd_pair(rng)),
        "affine": ("spd-affine", spd_pair(rng, 1e12)),
        "far off": (Euclidean(3), 1e13 + rng.normal(size=(20, 3))),
        "nothing left": ("spd-log-euclidean", spd_pair(rng, 1e14)),
    }[case]
    with pytest.warns(ConvergenceWarning, match="Rounding or ill-conditioning") as caught:
        sm.MinimaxCenter(space).fit(points)
    remedy = re.search(r"tol=(\S+) accepts it|solver='bc'", str(caught[0].message))
    options = {"tol": float(remedy[1])} if remedy[1] else {"solver": "bc", "max_iter": 5}
    assert np.all(sm.MinimaxCenter(space, **options).fit_predict(points) == 1)


@pytest.mark.parametrize("name", ["upper", "spd-affine", "spd-thompson"])
def test_units_are_not_ill_conditioning(name):
    points, units = sample_for(name, 10, 3), np.array([1e-13, 1, 1e6])
    plain, scaled = (
        sm.MinimaxCenter(name, tol=1e-9).fit(x) for x in (points, points * np.outer(units, units))
    )
    assert scaled.lower_bound_ == pytest.approx(plain.radius_, rel=1e-9)


def test_many_channels_in_very_different_units(rng):
    """A factor adds its logarithm to each eigenvalue of the logarithm."""
    noise = rng.normal(size=(30, 90)) * np.resize([1, 1e-13, 1e6], (30, 1))
    point = noise @ noise.T
    assert_bounded("spd-log-euclidean", np.stack([point, 1.7 * point]), 30**0.5 * np.log(1.7), 1)


@pytest.mark.parametrize("name", ["spd-affine", "spd-log-euclidean"])
def test_the_connectomes_are_proved(name):
    ball = sm.MinimaxCenter(name).fit(load_connectomes()[0])
    assert ball.radius_ <= (1 + 1e-6) * ball.lower_bound_

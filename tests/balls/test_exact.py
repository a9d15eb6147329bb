"""The exact solvers: against a conic solver, on degenerate sets, and when they fall short."""

import re

import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from scipy.linalg import logm
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from siegel_manifolds.balls.conic.interior_point import SandwichProgram
from siegel_manifolds.balls.solver import core_solver
from siegel_manifolds.geometry.adapter import describe
from tests.balls import conic
from tests.catalogue import ALL, MATRIX_NAMES, MODELS, make, sample, sample_for

EXACT = [name for name in ALL if "finsler" not in name]
NAMES = [name for name in MATRIX_NAMES if name != "spd-bures-wasserstein"]


def proved(space, points, **options):
    """Fit, and check what every exact fit promises."""
    ball = sm.MinimaxCenter(space, solver="exact", **options).fit(points)
    assert ball.lower_bound_ <= ball.radius_ <= (1 + ball.tol) * ball.lower_bound_
    assert np.all(ball.predict(points) == 1)
    assert ball.decision_function(points).min() <= 1e-9 * ball.radius_
    assert ball.n_iter_ <= 12
    return ball


def advised_tol(caught):
    return float(re.search(r"tol=(\S+) accepts it", str(caught[0].message))[1])


def assert_brackets(ball, optimum, accuracy=3e-8):
    assert ball.lower_bound_ * (1 - accuracy) <= optimum <= ball.radius_ * (1 + accuracy)


@pytest.mark.parametrize(("n", "seed"), [(1, 0), (2, 1), (2, 2), (3, 3)])
class TestAgainstClarabel:
    def test_kobayashi(self, n, seed):
        points = sample_for("kobayashi", 10, n, seed, 0.6)
        assert_brackets(proved("kobayashi", points), conic.kobayashi(points))

    def test_thompson(self, n, seed):
        points = sample_for("spd-thompson", 10, n, seed, 0.6)
        assert_brackets(proved("spd-thompson", points), conic.thompson(points))

    def test_hilbert(self, n, seed):
        points = sample_for("klein", 10, n, seed, 0.5)
        ball = proved("klein", points)
        assert conic.hilbert_shortfall(points, ball.lower_bound_) > 0
        assert conic.hilbert_shortfall(points, ball.radius_ * (1 + 1e-6)) < 0

    def test_flat_metrics(self, n, seed):
        points = sample_for("upper", 60, n, seed)
        vectors = points.view(float).reshape(60, -1)
        assert_brackets(proved("frobenius", points), conic.euclidean(vectors))
        logs = np.array([logm(p).ravel() for p in points.imag])
        assert_brackets(proved("spd-log-euclidean", points.imag), conic.euclidean(logs))


def test_riemannian_radius_against_a_general_optimiser():
    points = sample_for("upper", 8, 2)
    metric = sm.SiegelUpperSpace(2).metric

    def distances(x):
        root = np.array([[np.exp(x[3]), 0], [x[4], np.exp(x[5])]])
        return metric.dist(np.array([x[:2], x[1:3]]) + 1j * root @ root.T, points)

    enclosing = {"type": "ineq", "fun": lambda x: x[6] - distances(x)}
    peer = minimize(lambda x: x[6], 9 * np.eye(7)[6], constraints=enclosing, tol=1e-12)
    assert_brackets(proved("upper", points), distances(peer.x).max())


@pytest.mark.parametrize("name", EXACT)
class TestDegenerateSets:
    def test_one_point_or_all_equal(self, name):
        space = make(name, 2)
        for count in (1, 40):
            assert proved(space, sample(space, 1)[[0] * count]).radius_ == 0

    def test_two_points_duplicates_and_one_geodesic(self, name, rng):
        space = make(name, 3)
        ends = sample(space, 2)
        between = space.metric.geodesic(*ends)(rng.random(40))
        for points in (ends, ends[[0, 1] * 30], np.concatenate([between, ends])):
            assert_brackets(proved(space, points), space.metric.dist(*ends) / 2, 1e-12)

    @pytest.mark.parametrize("radius", [1e-6, 1, 4])
    def test_one_sphere(self, name, radius):
        space = make(name, 2)
        center = sample(space, 1, bound=0.5)[0]
        vectors = radius * space.metric.random_unit_tangent_vec(center, 40)
        points = space.metric.exp(np.concatenate([vectors, -vectors]), center)
        assert_brackets(proved(space, points), radius, 1e-8)


@pytest.mark.parametrize("metric", ["riemannian", "kobayashi"])
def test_a_radius_of_20(metric):
    space = make(f"upper-{metric}", 3)
    vectors = 20 * space.metric.random_unit_tangent_vec(space.origin, 15)
    points = space.metric.exp(np.concatenate([vectors, -vectors]), space.origin)
    assert_brackets(proved(space, points), 20, 1e-8)


@pytest.mark.parametrize("bound", [6, 8])
def test_a_start_far_from_the_centre_gives_no_false_bound(bound):
    space = sm.get_space("kobayashi", 3)
    points = sample(space, 100, bound=bound)
    assert proved(space, points).lower_bound_ <= space.metric.dist(space.origin, points).max()


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("tol", [0.3, 1e-3, 1e-14])
def test_raw_bounds_never_exceed_a_radius_reached(name, tol):
    space = make(name, 2)
    for seed in range(2):
        points = sample(space, 12, seed, bound=0.3 + seed)
        solve = core_solver(describe(space))
        (bound,) = solve(points[None], np.array([12]), points[:1], np.array([tol])).lower_bound
        assert 0 < bound <= proved(space, points, tol=1e-8).radius_


@pytest.mark.parametrize("metric", ["riemannian", "kobayashi"])
def test_radius_ignores_model_motion_order_and_unit(metric, rng):
    points = sample_for("upper", 80, 3)
    group, upper = sm.SymplecticGroup(3), make(f"upper-{metric}", 3)
    variants = [(make(f"{m}-{metric}", 3), sm.convert(points, "upper", m)) for m in MODELS]
    moved = group.act(group.random_point(random_state=0), points)
    variants += [
        (upper, x) for x in (moved, rng.permutation(points), 1e-26 * points, 1e11 * points)
    ]
    balls = [proved(*variant) for variant in variants]
    assert max(b.lower_bound_ for b in balls) <= min(b.radius_ for b in balls) * (1 + 1e-11)


@pytest.mark.parametrize("name", ["spd-affine", "spd-log-euclidean", "spd-thompson"])
def test_spd_radius_has_no_unit(name):
    points = sample_for(name, 40, 3)
    assert_brackets(proved(name, 1e-26 * points), proved(name, points).radius_, 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_support_alone_has_the_same_radius(name):
    points = sample_for(name, 300, 2)
    ball = proved(name, points)
    assert len(ball.support_) < 100
    assert proved(name, points[ball.support_]).radius_ == pytest.approx(ball.radius_, rel=1e-6)
    assert proved(name, points[:1]).radius_ == 0


@pytest.mark.parametrize("name", ["kobayashi", "klein"])
def test_the_walk_stalls_where_the_core_solver_does_not(name):
    points = sample_for(name, 15, 3, seed=1)
    short, long = (sm.MinimaxCenter(name, solver="bc", max_iter=k).fit(points) for k in (300, 1500))
    exact = proved(name, points)
    assert long.radius_ > 1.005 * exact.radius_
    assert short.radius_ - long.radius_ < 0.3 * (long.radius_ - exact.radius_)
    assert long.lower_bound_ <= exact.radius_


def test_dinkelbach_steps_suffice_when_the_fast_way_fails(monkeypatch):
    points = sample_for("klein", 30, 3)
    expected, iterates = proved("klein", points).radius_, SandwichProgram.iterates
    monkeypatch.setattr(
        SandwichProgram,
        "iterates",
        lambda self, wanted, fast: [] if fast else iterates(self, wanted),
    )
    assert_brackets(proved("klein", points), expected, 1e-6)


def test_a_hilbert_ball_whose_path_leads_through_a_negative_scale():
    """One of these structure tensors is wild. A row has the entries 00, 01 and 11."""
    entries = np.array(
        [
            [0.91308119, 0.03607881, -0.33184992],
            [0.98672123, 0.16129841, -0.96043549],
            [0.89289715, -0.03002042, -0.75520839],
            [0.77522733, -0.1642147, -0.22810186],
            [0.73912785, -0.14138581, -0.53730226],
            [0.70258108, -0.1414189, -0.77380063],
            [0.38153802, -0.45478874, -0.23685642],
            [0.34104978, -0.40170885, -0.50498679],
            [0.31158071, -0.28450861, -0.741413],
        ]
    )
    points = entries[:, [[0, 1], [1, 2]]] + 0j
    ball = proved("klein", points)
    assert conic.hilbert_shortfall(points, ball.radius_ * (1 - 1e-4)) > 0


@pytest.mark.parametrize(
    "space",
    [
        Euclidean(30),
        Hyperboloid(3),
        PoincareBall(3),
        PoincareHalfSpace(3),
        ProductManifold([sm.SiegelUpperSpace(2), Euclidean(2)]),
    ],
    ids=lambda space: type(space).__name__,
)
def test_geomstats_spaces_of_nonpositive_curvature(space):
    points = space.random_point(100)
    walked = sm.MinimaxCenter(space, solver="bc", max_iter=300).fit(points)
    assert (
        proved(space, points).lower_bound_ <= walked.radius_ < 1.01 * proved(space, points).radius_
    )


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein"])
def test_scaled_metrics(name):
    space, points = sm.get_space(name, 2), sample_for(name, 30, 2)
    space.equip_with_metric(ScalarProductMetric(space, 9.0))
    assert_brackets(proved(space, points), 3 * proved(name, points).radius_, 1e-6)


class Stretched(RiemannianMetric):
    def inner_product(self, tangent_vec_a, tangent_vec_b, base_point):
        return np.sum([1, 4] * tangent_vec_a * tangent_vec_b, axis=-1)

    def exp(self, tangent_vec, base_point):
        return base_point + tangent_vec

    def log(self, point, base_point):
        return point - base_point


def test_a_user_declares_that_a_metric_qualifies(rng):
    space, points = Euclidean(2).equip_with_metric(Stretched), rng.normal(size=(50, 2))
    with pytest.raises(ValueError, match=r"no method for Stretched.*has_nonpositive_curvature"):
        proved(space, points)
    space.metric.has_nonpositive_curvature = True
    assert_brackets(proved(space, points), conic.euclidean(points * [1, 2]))


def test_a_bound_that_contradicts_the_distances_is_not_called_a_proof(rng):
    class Inconsistent(Stretched):
        has_nonpositive_curvature = True

        def dist(self, point_a, point_b):
            return 0.99 * super().dist(point_a, point_b)

    ball = sm.MinimaxCenter(Euclidean(2).equip_with_metric(Inconsistent))
    with pytest.warns(ConvergenceWarning, match="not proved smallest"):
        assert ball.fit(rng.normal(size=(20, 2))).lower_bound_ < 0.995 * ball.radius_


@pytest.mark.parametrize(
    "space",
    [Hypersphere(2), sm.get_space("spd-bures-wasserstein", 2), make("upper-finsler", 2)],
    ids=["sphere", "bures-wasserstein", "finsler"],
)
def test_metrics_without_an_exact_method(space):
    points = space.random_point(5)
    for solver in ("auto", "bc"):
        assert sm.MinimaxCenter(space, solver=solver, max_iter=3).fit(points).solver_ == "bc"
    with pytest.raises(ValueError, match="solver='exact' has no method"):
        proved(space, points)
    assert core_solver(describe(Minkowski(3))) is None


@pytest.mark.parametrize("name", ["kobayashi", "klein"])
def test_real_points_have_the_ball_of_their_complex_rotations(name):
    space = sm.get_space(name, 3)
    real = sample(space, 30).real + 0j
    assert_brackets(proved(space, real), proved(space, np.exp(0.7j) * real).radius_, 1e-6)
    assert not proved(space, real).center_.imag.any()


def test_a_hilbert_ball_whose_centre_is_far_from_unique_is_proved():
    proved("klein", sm.convert(1j * load_connectomes()[0][:40, :16, :16], "upper", "klein"))


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein"])
@pytest.mark.parametrize(
    ("options", "cause"), [({"max_iter": 2}, "Raise max_iter"), ({"tol": 1e-16}, "Rounding")]
)
def test_an_open_gap_warns_and_keeps_an_honest_bound(name, options, cause):
    points = sample_for(name, 200, 3)
    with pytest.warns(ConvergenceWarning, match=f"not proved smallest.*{cause}") as caught:
        ball = sm.MinimaxCenter(name, **options).fit(points)
    proved(name, points, **options | {"tol": advised_tol(caught)})
    assert 0 < ball.lower_bound_ <= proved(name, points, tol=1e-8).radius_
    assert np.all(ball.predict(points) == 1)


@pytest.mark.parametrize(
    ("name", "model"), [("upper", "upper"), ("kobayashi", "poincare"), ("klein", "klein")]
)
def test_emg(name, model, emg_windows):
    assert proved(name, sm.SiegelFeatures(model).fit_transform(emg_windows)).solver_ == "exact"

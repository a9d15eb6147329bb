"""The method for large matrices, and its certificate. Most tests force it on small ones."""

import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from siegel_manifolds.balls.conic import certificates, cone_ball
from siegel_manifolds.balls.conic.clipping import Derivatives, clip
from siegel_manifolds.balls.conic.matrix_inequality import BestBalls
from siegel_manifolds.geometry.adapter import describe
from tests.balls import conic
from tests.balls.test_exact import advised_tol, assert_brackets, proved
from tests.catalogue import make, sample, sample_for, with_singular_values

KINDS = ["upper-kobayashi", "klein-hilbert", "spd-thompson"]
OTHERS = ["poincare_full-kobayashi", "klein-kobayashi", "klein_full-hilbert"]


def alone(space, points, **options):
    """Fit without the interior-point method."""
    with pytest.MonkeyPatch.context() as patch:
        for limit in ("SMALL_ORDER", "_SMALL_BLOCKS", "_LARGEST_INTERIOR_ORDER"):
            patch.setattr(cone_ball, limit, 0)
        ball = sm.MinimaxCenter(space, **options).fit(points)
    assert np.all(ball.predict(points) == 1)
    return ball


def assert_agrees_with_the_interior_point_method(space, points):
    ours, theirs = alone(space, points), proved(space, points)
    assert ours.radius_ <= (1 + 1e-6) * ours.lower_bound_
    assert max(ours.lower_bound_, theirs.lower_bound_) <= min(ours.radius_, theirs.radius_)


def cone_of(name, count=8):
    space = make(name, 3)
    points = sample(space, count)
    return space, points, BestBalls(describe(space), points[None], points[:1]).cone(np.arange(1))


def test_against_clarabel():
    disk, spd = (sample_for(name, 10, 2, 1, 0.6) for name in ("kobayashi", "spd-thompson"))
    assert_brackets(alone("kobayashi", disk), conic.kobayashi(disk))
    assert_brackets(alone("spd-thompson", spd), conic.thompson(spd))
    ball = alone("klein", disk)
    assert conic.hilbert_shortfall(disk, ball.lower_bound_ * (1 - 1e-7)) > 0
    assert conic.hilbert_shortfall(disk, ball.radius_ * (1 + 1e-6)) < 0


@pytest.mark.parametrize("name", KINDS + OTHERS)
@pytest.mark.parametrize("bound", [1e-6, 2])
def test_narrow_and_wide_balls(name, bound):
    space = make(name, 3)
    assert_agrees_with_the_interior_point_method(space, sample(space, 20, bound=bound))


@pytest.mark.parametrize("name", KINDS)
def test_degenerate_sets(name, rng):
    space = make(name, 3)
    ends = sample(space, 2)
    assert alone(space, ends[[0] * 5]).radius_ == 0
    between = space.metric.geodesic(*ends)(rng.random(10))
    for points in (ends, ends[[0, 1] * 9], np.concatenate([between, ends])):
        assert_brackets(alone(space, points), space.metric.dist(*ends) / 2, 1e-12)


def test_a_radius_of_20():
    space = make("upper-kobayashi", 3)
    vectors = 20 * space.metric.random_unit_tangent_vec(space.origin, 10)
    points = space.metric.exp(np.concatenate([vectors, -vectors]), space.origin)
    assert_brackets(alone(space, points), 20, 1e-8)


def test_badly_scaled_sets(rng):
    upper, klein = make("upper-kobayashi", 3), make("klein-hilbert", 3)
    units = np.array([1e-13, 1.0, 1e6])
    edge = with_singular_values([1 - 1e-4, 0.5, 0.1], rng)
    for space, points in [
        (upper, sample(upper, 20) * np.outer(units, units)),
        (upper, sample(upper, 20) * 10 ** rng.uniform(-4, 4, (20, 1, 1))),
        (klein, klein.metric.exp(klein.metric.random_unit_tangent_vec(edge, 20), edge)),
        (klein, sample(klein, 20).real),
    ]:
        assert_agrees_with_the_interior_point_method(space, points)


def test_a_ball_too_wide_for_a_proof_keeps_an_honest_bound(rng):
    points = sample_for("spd-thompson", 10, 3) * np.logspace(-40, 40, 10)[:, None, None]
    with pytest.warns(ConvergenceWarning, match="not proved smallest"):
        ball = alone("spd-thompson", points, tol=1e-15, max_iter=20)
    assert 0 < ball.lower_bound_ <= proved("spd-thompson", points).radius_


@pytest.mark.parametrize("name", KINDS)
def test_any_multipliers_give_a_true_bound(name, rng):
    """Extreme eigenvectors at a poor centre would, unrepaired, give its own radius."""
    space, points, cone = cone_of(name)
    optimum, bounds = proved(space, points, tol=1e-9).radius_, []
    for softness in np.geomspace(1e-3, 10, 30):
        weights = clip(cone.logs[0], softness, cone.projective).weights
        owners, places = np.nonzero(weights)
        vectors = cone.axes[0][owners, :, places] * np.abs(weights[owners, places, None]) ** 0.5
        for noise in (0, 0.1):
            noisy = vectors + noise * rng.normal(size=vectors.shape)
            below = weights[owners, places] > 0
            multipliers = certificates.Multipliers.of_one_set(noisy, owners, below)
            bounds.extend(certificates.prove(cone, multipliers).bound)
    assert 0.5 * optimum < max(bounds) <= optimum < cone.distances(cone.logs).max()


@pytest.mark.parametrize("name", KINDS)
def test_derivatives_match_finite_differences(name, rng):
    cone = cone_of(name)[2]
    (logs,), (axes,) = cone.logs, cone.axes
    trial, noise = cone.trial(), rng.normal(size=axes.shape[1:])
    move, step, softness = trial.project(noise + noise.T), 1e-4, 3.0
    matrices = axes * np.exp(logs)[:, None] @ axes.mT

    def value(share):
        whitener = trial.moved(share * move).whitener
        logs = np.log(np.linalg.eigvalsh(whitener @ matrices @ whitener.T))
        return clip(logs, softness, cone.projective).value

    weights = clip(logs, softness, cone.projective).weights
    assert np.abs(weights).sum() == pytest.approx(1)
    derivatives = Derivatives(cone, logs, axes, weights, softness)
    back, here, ahead = map(value, (-step, 0, step))
    assert np.vdot(derivatives.descent, move) == pytest.approx((back - ahead) / (2 * step), 1e-5)
    curvature = (back - 2 * here + ahead) / step**2
    if cone.projective:  # The term that is left out on purpose.
        curvature -= np.vdot(weights, (axes * (move @ axes)).sum(axis=1) ** 2)
    assert np.vdot(derivatives.hessian(move), move) == pytest.approx(curvature, 1e-4)


@pytest.mark.parametrize("name", ["kobayashi", "klein"])
def test_auto_proves_a_ball_beyond_the_interior_point_method(name):
    ball = sm.MinimaxCenter(name, tol=1e-2).fit(sample_for(name, 4, 49))
    assert ball.solver_ == "exact"
    assert ball.radius_ <= 1.01 * ball.lower_bound_
    assert np.all(ball.history_["lower_bound"] <= ball.radius_)


def test_slow_data_are_finished_or_get_a_warning_whose_remedies_work():
    points = load_connectomes()[0][:30, :22, :22]
    finished = sm.MinimaxCenter("spd-thompson").fit(points)
    assert finished.radius_ <= (1 + 1e-6) * finished.lower_bound_
    gaps = []
    for max_iter in (10, 40):
        with pytest.warns(ConvergenceWarning, match="Raise max_iter to narrow") as caught:
            ball = alone("spd-thompson", points, max_iter=max_iter, tol=1e-9)
        assert ball.lower_bound_ <= finished.radius_
        gaps.append(ball.radius_ - ball.lower_bound_)
        alone("spd-thompson", points, max_iter=max_iter, tol=advised_tol(caught))
    assert gaps[1] < 0.5 * gaps[0]

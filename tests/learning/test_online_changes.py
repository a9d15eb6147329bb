"""MinimaxCenter.partial_fit notices a new parameter or metric, however the change was made."""

import copy
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric

import siegel_manifolds as sm
from siegel_manifolds.learning import registry
from tests.learning.points import points_of
from tests.learning.test_online import assert_encloses_like_fit


@pytest.mark.parametrize(
    "change",
    [{"space": "kobayashi"}, {"contamination": 0.2}, {"tol": 1e-10}, {"max_samples": 5}],
    ids=lambda change: next(iter(change)),
)
def test_new_parameters_apply_to_all_the_points(change):
    stream, ball = points_of("poincare", 30), sm.MinimaxCenter("poincare", tol=1e-3)
    stream[-1] = ball.fit(stream[:-1]).center_
    ball.set_params(**change).partial_fit(stream[-1:])
    assert_encloses_like_fit(ball, stream[-change.get("max_samples", 30) :])


class Weighted(EuclideanMetric):
    def dist(self, point_a, point_b):
        return np.linalg.norm(self.settings["weights"] * (point_b - point_a), axis=-1)


class Step:
    power = 1.0

    def __call__(self, number):
        return (number + 1) ** -self.power


def equipped_anew():
    def change(ball):
        ball.set_params(space=ball.space.equip_with_metric(sm.KobayashiMetric))

    return sm.MinimaxCenter(sm.SiegelUpperSpace(2)), points_of("upper", 30), change


def reweighted(space, name):
    def change(ball):
        ball.space.metric.weights[0] *= 3

    return sm.MinimaxCenter(space, max_iter=20), points_of(name, 30), change


def finsler_weights():
    space = sm.SiegelUpperSpace(2).equip_with_metric(sm.SiegelFinslerMetric, weights=[1, 1])
    return reweighted(space, "upper")


def factor_weights():
    order, n, _ = points_of("autoregressive", 2).shape[1:]
    return reweighted(sm.AutoregressiveSpace(n, order - 1), "autoregressive")


def own_metric():
    def change(ball):
        ball.space.metric.settings["weights"][1] = 5

    space = Euclidean(2, equip=False).equip_with_metric(Weighted)
    space.metric.settings = {"weights": [1, 1]}
    return sm.MinimaxCenter(space, max_iter=20), np.random.normal(size=(30, 2)), change


def shared_weights(through):
    """The weights are no attribute of the instance."""
    weights = np.ones(2)

    class Shared(EuclideanMetric):
        scales = weights if through == "class" else 1

        def dist(self, point_a, point_b):
            return np.linalg.norm(self.scales * self.stretch(point_b - point_a), axis=-1)

    space = Euclidean(2, equip=False).equip_with_metric(Shared)
    space.metric.stretch = (lambda x: weights * x) if through == "closure" else np.asarray
    space.metric.lock = threading.Lock()  # It cannot be pickled.
    return sm.MinimaxCenter(space, max_iter=20), weights


@pytest.mark.parametrize("through", ["class", "closure"])
def test_a_change_behind_a_metric_is_seen(through, rng):
    ball, weights = shared_weights(through)
    assert ball.fit(rng.normal(size=(30, 2))).partial_fit(ball.center_[None]).n_iter_ == 0
    weights *= 3
    ball.partial_fit(ball.center_[None])
    assert ball.radius_ == pytest.approx(copy.copy(ball).fit(ball.points_).radius_)


def test_a_metrics_table_is_not_copied(rng):
    space = Euclidean(2, equip=False).equip_with_metric(Weighted)
    space.metric.settings = {"weights": [1, 1], "table": np.zeros(10**6)}
    tracemalloc.start()
    sm.MinimaxCenter(space, max_iter=5).fit(rng.normal(size=(10, 2))).partial_fit([[0.0, 0]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def new_step():
    ball = sm.MinimaxCenter(solver="bc", max_iter=9)
    return ball, points_of("upper", 30), lambda ball: ball.set_params(step=lambda number: 0.02)


def changed_step():
    ball = sm.MinimaxCenter(solver="bc", max_iter=9, step=Step())
    return ball, points_of("upper", 30), lambda ball: setattr(ball.step, "power", 3.0)


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize(
    "case", [equipped_anew, finsler_weights, factor_weights, own_metric, new_step, changed_step]
)
def test_a_change_in_place_is_seen(case, pickled):
    ball, points, change = case()
    before = ball.fit(points).radius_
    ball = pickle.loads(pickle.dumps(ball)) if pickled else ball
    assert ball.partial_fit(ball.center_[None]).n_iter_ == 0
    change(ball)
    ball.partial_fit(ball.center_[None])
    assert ball.radius_ != pytest.approx(before, rel=1e-3)
    assert ball.radius_ == pytest.approx(copy.copy(ball).fit(ball.points_).radius_, rel=1e-6)


def test_a_name_registered_anew_is_seen(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {"mine": sm.SiegelPoincareDisk})
    points = points_of("spd-affine", 30)
    points /= 2 * np.abs(points).sum(axis=1).max()
    ball = sm.MinimaxCenter("mine").fit(points)
    sm.register_metric("mine", lambda n: sm.get_space("kobayashi", n), overwrite=True)
    ball.partial_fit(points[:1])
    assert ball.radius_ == pytest.approx(sm.MinimaxCenter("kobayashi").fit(points).radius_, 1e-6)


def test_a_new_space_must_hold_the_remembered_points():
    ball = sm.MinimaxCenter().fit([[[2j]], [[3j]]]).set_params(space="poincare")
    with pytest.raises(ValueError, match=r"^points_\[0\]"):
        ball.partial_fit([[[0.5j]]])
    ball.set_params(space="upper").partial_fit([[[8j]]])
    assert ball.radius_ == pytest.approx(np.log(2))

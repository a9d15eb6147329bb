"""MinimaxCenter with a false_alarm_rate, held to the definition and to the rate itself."""

import pickle
import re

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds.balls.solver import BallSolver
from tests.learning.points import NAMES, points_of

SPACE = Euclidean(20)
HEALTHY = np.random.default_rng(1).normal(size=(500, 20))


def assert_agree(ball, points):
    alarms = ball.p_values(points) <= ball.false_alarm_rate
    assert_array_equal(ball.predict(points) == -1, alarms)
    assert_array_equal(ball.decision_function(points) < 0, alarms)
    return alarms.mean()


@pytest.mark.parametrize("name", NAMES)
def test_p_values_follow_their_definition(name):
    points, new = np.split(points_of(name, 43), [13])
    plain = sm.MinimaxCenter(name, tol=1e-3, max_iter=20)
    held_out = np.concatenate(
        [
            -clone(plain).fit(points[rest]).score_samples(points[block])
            for rest, block in KFold(5).split(points)
        ]
    )
    ball = clone(plain).set_params(false_alarm_rate=0.25).fit(points)
    distances = -plain.fit(points).score_samples(new)
    assert_allclose(ball.p_values(new), (1 + (held_out >= distances[:, None]).sum(axis=1)) / 14)
    assert ball.offset_ == pytest.approx(-np.sort(held_out)[-3])
    assert (ball.radius_, ball.lower_bound_) == pytest.approx((plain.radius_, plain.lower_bound_))
    assert_agree(ball, new)


@pytest.mark.parametrize(
    ("contamination", "n_wild"), [(0, 0), (0.1, 0), (0.1, 4), (0.1, 10), (0.5, 30)]
)
def test_the_rate_is_kept_and_wild_points_do_not_blind_it(contamination, n_wild, rng):
    ball = sm.MinimaxCenter(SPACE, tol=1e-3, contamination=contamination, false_alarm_rate=0.05)
    rates = []
    for _ in range(10):
        points = rng.normal(size=(100, 20))
        points[rng.choice(100, n_wild, replace=False)] *= 8
        rates.append(assert_agree(ball.fit(points), rng.normal(size=(500, 20))))
        assert assert_agree(ball, 3 * rng.normal(size=(50, 20))) > 0.95
    assert 0.02 < np.mean(rates) < 0.08


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.1, 1 / 49, 0.5])
def test_too_few_points_are_told_how_many_it_takes(rate, rng):
    points = rng.normal(size=(100, 20))
    ball = sm.MinimaxCenter(SPACE, false_alarm_rate=rate)
    needed = next(n for n in range(5, 100) if 1 / (n + 1) <= rate)
    for method in (ball.fit, ball.partial_fit):
        with pytest.raises(ValueError, match=f"at least {needed} points, but X has") as caught:
            method(points[: needed - 1])
        assert not hasattr(ball, "center_")
    if higher := re.search(r"set false_alarm_rate=(\S+)\.$", str(caught.value)):
        clone(ball).set_params(false_alarm_rate=float(higher[1])).fit(points[: needed - 1])
    assert assert_agree(ball.fit(points[:needed]), 9 * points) == 1
    # The fence stands in for a wild point, without which too few would be left.
    points[0] *= 99
    ball.set_params(contamination=0.25).fit(points[:needed])
    assert assert_agree(ball, 9 * points) == 1


def test_a_stream_keeps_the_rate_with_few_fits_and_follows_a_jump(rng, monkeypatch):
    ball = sm.MinimaxCenter(SPACE, tol=1e-3, max_samples=100, false_alarm_rate=0.1)
    ball.fit(rng.normal(size=(300, 20)))
    solve, solves, rates = BallSolver.solve_sets, [], []

    def counting(self, sets, *args, **options):
        solves.append(sets.sizes.tolist())
        return solve(self, sets, *args, **options)

    monkeypatch.setattr(BallSolver, "solve_sets", counting)
    for _ in range(420):
        rates.append(assert_agree(ball.partial_fit(rng.normal(size=(1, 20))), HEALTHY))
    assert 0.06 < np.mean(rates) < 0.14
    assert solves.count([80] * 5) == 20
    assert len(pickle.dumps(ball)) < 1.5 * ball.points_.nbytes + len(pickle.dumps(clone(ball)))
    ball = pickle.loads(pickle.dumps(ball)).partial_fit(50 + rng.normal(size=(100, 20)))
    assert ball.offset_ == pytest.approx(clone(ball).fit(ball.points_).offset_)


def test_a_stream_may_change_its_rate(rng):
    points = rng.normal(size=(60, 20))
    ball = sm.MinimaxCenter(SPACE).fit(points)
    with pytest.raises(NotFittedError, match="fitted with a false_alarm_rate"):
        ball.p_values(points)
    ball.set_params(false_alarm_rate=0.1).partial_fit(ball.center_[None])
    assert ball.offset_ == pytest.approx(clone(ball).fit(ball.points_).offset_)
    assert_agree(ball.set_params(false_alarm_rate=0.3).partial_fit(points[:1]), HEALTHY)
    offset = ball.offset_
    with pytest.raises(ValueError, match="at least 99 points, but with X there would be 63"):
        ball.set_params(false_alarm_rate=0.01).partial_fit(points[:1])
    with pytest.raises(ValueError, match="at least 99 points, but max_samples is 50"):
        ball.set_params(max_samples=50).partial_fit(points)
    assert (ball.offset_, len(ball.points_)) == (offset, 62)
    assert ball.set_params(false_alarm_rate=None).partial_fit(points[:1]).offset_ == -ball.radius_


def test_dask_and_a_pipeline_give_the_same_answers(rng):
    windows = rng.normal(size=(60, 2, 50))
    ball = sm.MinimaxCenter("spd-affine", tol=1e-9, false_alarm_rate=0.1)
    pipeline = make_pipeline(sm.SiegelFeatures("spd"), ball).fit(windows[:30])
    points = pipeline[0].transform(windows)
    lazy = da.from_array(points, chunks=(7, 2, 2))
    other = clone(ball).fit(lazy[:30])
    assert other.offset_ == pytest.approx(ball.offset_, rel=1e-4)
    assert_array_equal(other.p_values(lazy).compute(), ball.p_values(points))
    assert_array_equal(pipeline.predict(windows) == -1, ball.p_values(points) <= 0.1)


def test_ties_raise_no_alarm():
    ball = sm.MinimaxCenter(false_alarm_rate=0.2).fit([[[2j]]] * 9)
    assert_allclose(ball.p_values([[[2j]], [[3j]]]), [1, 0.1])
    assert assert_agree(ball, [[[2j]], [[3j]]]) == 0.5


@pytest.mark.parametrize("rate", [0, 1, -0.1, np.nan, True, "auto"])
def test_a_bad_rate_is_named(rate):
    with pytest.raises((TypeError, ValueError), match=r"^false_alarm_rate must be"):
        sm.MinimaxCenter(false_alarm_rate=rate).fit([[[1j]]])

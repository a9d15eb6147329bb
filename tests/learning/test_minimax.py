"""MinimaxCenter as an outlier detector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds import kernels
from tests.catalogue import MATRIX_NAMES, sample_for


def test_detector_methods():
    points, others = sample_for("upper", 50, 2, bound=0.5), sample_for("upper", 50, 2, seed=1)
    ball = sm.MinimaxCenter().fit(points)
    distances = sm.SiegelUpperSpace(2).metric.dist(ball.estimate_, others)
    assert_allclose(ball.score_samples(others), -distances)
    assert_allclose(ball.decision_function(others), ball.radius_ - distances)
    assert_array_equal(ball.predict(others), np.where(distances <= ball.radius_, 1, -1))
    assert set(ball.predict(others)) == {-1, 1}
    assert ball.offset_ == -ball.radius_ == -ball.history_["radius"][-1]


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein", "spd-thompson"])
@pytest.mark.parametrize("solver", ["bc", "exact"])
def test_training_points_are_inside_on_either_path(name, solver, path):
    points = sample_for(name, 60, 3, bound=3)
    ball = sm.MinimaxCenter(name, solver=solver, max_iter=30).fit(points)
    for use_kernels in (False, True):
        with kernels.forced(use_kernels):
            assert np.all(ball.predict(points) == 1)
            assert all(ball.predict(points[[k]]) == 1 for k in ball.support_)


@pytest.mark.parametrize("name", MATRIX_NAMES)
def test_contamination_leaves_out_the_wild_points(name):
    points = sample_for(name, 100, 2, bound=0.1)
    space, tame = sm.get_space(name, 2), points[10:].copy()
    wild = sample_for(name, 1, 2, seed=4)[0]
    wild = space.metric.geodesic(tame[0], wild)([3 / space.metric.dist(tame[0], wild)])[0]
    points[:10] = wild
    ball = sm.MinimaxCenter(name, contamination=0.1, max_iter=200)
    assert_array_equal(ball.fit_predict(points), [-1] * 10 + [1] * 90)
    clean = sm.MinimaxCenter(name, max_iter=200).fit(tame)
    assert ball.radius_ == pytest.approx(clean.radius_, rel=1e-6)
    assert ball.support_.min() >= 10
    assert ball.lower_bound_ <= clean.radius_


@pytest.mark.parametrize("count", [1, 3, 19, 101])
def test_at_most_the_contaminated_share_is_left_out(count):
    labels = sm.MinimaxCenter(contamination=0.25).fit_predict(sample_for("upper", count, 2))
    assert count // 4 - 1 <= np.sum(labels == -1) <= count // 4


def test_progress_bar(capsys):
    points = sample_for("upper", 10, 2)
    sm.MinimaxCenter(solver="bc", max_iter=7).fit(points)
    assert capsys.readouterr() == ("", "")
    sm.MinimaxCenter(solver="bc", max_iter=7, verbose=True).fit(points)
    assert "7/7" in capsys.readouterr().err


def test_an_interrupted_fit_leaves_the_earlier_one():
    def interrupt(number):
        raise KeyboardInterrupt

    ball = sm.MinimaxCenter().fit(sample_for("upper", 10, 2))
    before = dict(vars(ball.set_params(solver="bc", step=interrupt)))
    with pytest.raises(KeyboardInterrupt):
        ball.fit(sample_for("upper", 10, 3))
    assert all(value is before[key] for key, value in vars(ball).items())


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "fast"},
        {"tol": 0},
        {"tol": "small"},
        {"max_iter": 0},
        {"max_iter": 2.5},
        {"step": 0.5},
        {"step": lambda number: 2.0, "solver": "bc"},
        {"contamination": 0.6},
        {"contamination": np.nan},
        {"verbose": "yes"},
        {"space": sm.SiegelUpperSpace},
        {"space": sm.SiegelUpperSpace(2, equip=False)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_parameters_fail_in_fit_by_name(options):
    ball = sm.MinimaxCenter(**options)
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))}.* must be.*got"):
        ball.fit(sample_for("upper", 5, 2))

"""Which points a trimmed ball leaves out, and what that costs."""

import numpy as np
import pytest

import siegel_manifolds as sm
from siegel_manifolds.balls.solver import BallSolver
from siegel_manifolds.data.points import ArrayPoints
from siegel_manifolds.geometry.adapter import describe
from tests.catalogue import sample_for


@pytest.mark.parametrize("name", ["upper", "spd-affine"])
@pytest.mark.parametrize("factor", [1e-9, 1e3, 1e9])
@pytest.mark.parametrize("n_wild", [5, 22])
def test_wild_points_are_the_ones_left_out(name, factor, n_wild):
    points = sample_for(name, 50, 3, bound=0.5)
    points[:n_wild] *= factor
    ball = sm.MinimaxCenter(name, contamination=(n_wild + 0.5) / 50).fit(points)
    assert np.array_equal(ball.predict(points) == -1, np.arange(50) < n_wild)
    assert ball.radius_ == pytest.approx(sm.MinimaxCenter(name).fit(points[n_wild:]).radius_, 2e-6)


def test_a_small_class_is_measured_about_twice(monkeypatch):
    metric, points = (
        describe(sm.get_space("spd-affine", 6)),
        sample_for("spd-affine", 100, 6, 0, 0.4),
    )
    counts, dist = [], metric.dist
    monkeypatch.setattr(metric, "dist", lambda a, b: counts.append(len(b)) or dist(a, b))
    monkeypatch.setattr(metric, "dist_pairwise", None)
    ball = BallSolver(metric, "auto", 1e-6, contamination=0.1).enclose(ArrayPoints(metric, points))
    assert ball.is_within(1e-6)
    assert sum(counts) < 3 * len(points)

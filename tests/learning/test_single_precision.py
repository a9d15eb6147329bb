"""Points that came in single precision stay points, once an estimator keeps them in double."""

import numpy as np
import pytest
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose

import siegel_manifolds as sm

LABELS = np.arange(24) % 2


@pytest.fixture(params=[Hyperboloid, Hypersphere])
def case(request, rng):
    """Return a space whose points rounding moves off it, and two batches of them."""
    flat = 0.3 * rng.normal(size=(24, 2))
    points = np.c_[np.sqrt(1 + np.vecdot(flat, flat)), flat]
    if request.param is Hypersphere:
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return request.param(2), points[:12], points[12:]


@pytest.fixture(params=[("f", "d"), ("d", "f")], ids=["single first", "double first"])
def dtypes(request):
    return request.param


def assert_as_in_double(run, case, dtypes):
    space, first, second = case
    found = run(space, first.astype(dtypes[0]), second.astype(dtypes[1]))
    assert_allclose(found, run(space, first, second), atol=1e-5)


def test_a_ball_goes_on(case, dtypes):
    def run(space, first, second):
        ball = sm.MinimaxCenter(space, tol=1e-3).partial_fit(first).partial_fit(second)
        return ball.set_params(tol=1e-5).partial_fit(first[:1]).radius_

    assert_as_in_double(run, case, dtypes)


def test_so_does_one_of_an_older_pickle(case):
    space, first, second = case
    ball, old = sm.MinimaxCenter(space, tol=1e-3), sm.MinimaxCenter.__new__(sm.MinimaxCenter)
    state = ball.fit(first.astype("f")).__getstate__() | {"_format": 2, "_solved_for": {}}
    state.pop("_tolerance", None)
    old.__setstate__(state)
    assert_allclose(old.partial_fit(second).radius_, ball.fit([*first, *second]).radius_, 1e-3)


def test_means_go_on(case, dtypes):
    def run(space, first, second):
        model = sm.NearestMean(space, tol=1e-6).fit(first, LABELS[:12])
        return model.partial_fit(second, LABELS[12:]).partial_fit(first[:1], [0]).centers_

    assert_as_in_double(run, case, dtypes)


@pytest.mark.parametrize("strength", [0, 1])
def test_domains_move(case, dtypes, strength):
    def run(space, first, second):
        model = sm.Recentering(space, strength=strength)
        moved = model.fit_transform(first, sample_domain=LABELS[:12])
        later = model.transform(second, LABELS[12:])
        return [moved, later, model.partial_fit(second, None, "new").transform(first, "new")]

    assert_as_in_double(run, case, dtypes)


def test_new_doubles_are_still_judged_as_doubles(case):
    space, first, second = case
    for model in sm.MinimaxCenter(space, tol=1e-3), sm.NearestMean(space), sm.Recentering(space):
        with pytest.raises(ValueError, match=r"^X\[0\] is not a point"):
            model.fit(first.astype("f"), LABELS[:12]).partial_fit((1 + 1e-7) * second, LABELS[12:])

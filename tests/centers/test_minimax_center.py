"""Many balls at once: each is the ball of its own set, whatever the other sets are."""

import re
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.siegel import Siegel
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from siegel_manifolds.balls.conic.positive import cholesky_factors
from siegel_manifolds.centers import sets as door
from tests.balls import conic
from tests.balls.test_exact import EXACT, Stretched, advised_tol
from tests.balls.test_rounding import spd_distance, spd_pair
from tests.balls.test_walk import on_circle, plain_walk
from tests.catalogue import MATRIX_NAMES, NEWEST, make, sample, sample_for
from tests.geometry.test_description_interface import NEW


def sets_for(name, *shape, n=2):
    points = sample_for(name, int(np.prod(shape)), n)
    return points.reshape(*shape, *points.shape[1:])


def assert_proved(space, sets, balls):
    radii = [space.metric.dist(c, x).max() for c, x in zip(balls.center, sets, strict=True)]
    assert_allclose(balls.radius, radii, rtol=1e-9, atol=1e-15)
    assert np.all(balls.lower_bound <= balls.radius)
    assert np.all(balls.radius <= (1 + 1e-6) * balls.lower_bound)


def test_against_clarabel():
    disk, spd = sets_for("kobayashi", 3, 6), sets_for("spd-thompson", 3, 6)
    for name, sets, oracle in [
        ("kobayashi", disk, conic.kobayashi),
        ("spd-thompson", spd, conic.thompson),
        ("frobenius", spd, lambda points: conic.euclidean(points.reshape(6, 4))),
    ]:
        _, radii, bounds = sm.minimax_center(name, sets)
        optima = np.array(list(map(oracle, sets)))
        assert np.all((bounds * (1 - 1e-7) <= optima) & (optima <= radii * (1 + 1e-7)))
    _, radii, bounds = sm.minimax_center("klein", disk)
    for points, radius, bound in zip(disk, radii, bounds, strict=True):
        assert conic.hilbert_shortfall(points, bound * (1 - 1e-7)) > 0
        assert conic.hilbert_shortfall(points, radius * (1 + 1e-6)) < 0


@pytest.mark.parametrize("name", [*EXACT, *NEWEST])
def test_sets_of_every_kind_in_one_batch(name, rng):
    """Around a centre, opposite points at one distance have that distance as their radius."""
    space = make(name, 2)
    base, end = sample(space, 2, bound=0.5)
    half = space.metric.dist(base, end) / 2
    directions = space.metric.log(sample(space, 3, 1), base)
    directions = (directions.T / space.metric.norm(directions, base)).T
    spheres = [space.metric.exp(r * np.r_[directions, -directions], base) for r in (1e-5, 1, 4)]
    line = space.metric.geodesic(base, end)(np.r_[rng.random(4), 0, 1])
    sets = np.array([[base] * 6, [base, end] * 3, line, *spheres])
    balls = sm.minimax_center(space, sets)
    assert_proved(space, sets, balls)
    expected = np.array([0, half, half, 1e-5, 1, 4])
    assert np.all(balls.lower_bound <= expected * (1 + 1e-9))
    assert_allclose(balls.radius, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein", "spd-log-euclidean"])
@pytest.mark.parametrize("n_points", [1, 7, 70])
def test_a_set_has_the_ball_that_it_has_alone(name, n_points):
    sets = sets_for(name, 4, n_points)
    sets[1] = 1j * sets[1].imag if name == "upper" else sets[1].real
    balls = sm.minimax_center(name, sets)
    for points, center, radius, bound in zip(sets, *balls, strict=True):
        alone = sm.MinimaxCenter(name).fit(points)
        assert_allclose(center, alone.center_, atol=1e-6)
        assert_allclose([radius, bound], [alone.radius_, alone.lower_bound_], rtol=1e-6)


def test_very_wide_balls_are_all_proved():
    """Their curvature along a step ranges from none to that of a radius of 35."""
    space = sm.SiegelUpperSpace(1)
    sets = sample(space, 1500, bound=15).reshape(300, 5, 1, 1)
    assert_proved(space, sets, sm.minimax_center(space, sets))


def test_large_matrices():
    sets = sets_for("kobayashi", 2, 4, n=11)
    assert_proved(sm.get_space("kobayashi", 11), sets, sm.minimax_center("kobayashi", sets))


def scaled(space, factor):
    return space.equip_with_metric(ScalarProductMetric(space, factor))


class Declared(Stretched):
    has_nonpositive_curvature = True


@pytest.mark.parametrize(
    "space",
    [
        Euclidean(3),
        Euclidean(2).equip_with_metric(Declared),
        Hyperboloid(2),
        PoincareBall(2),
        ProductManifold([sm.SiegelUpperSpace(2), Euclidean(2)]),
        scaled(sm.SiegelUpperSpace(2), 9.0),
        scaled(sm.SiegelKleinDisk(2), 9.0),
    ],
    ids=lambda space: f"{type(space).__name__}-{type(space.metric).__name__}",
)
def test_other_spaces(space):
    sets = space.random_point(15).reshape(3, 5, *space.shape)
    exact = sm.minimax_center(space, sets)
    assert_proved(space, sets, exact)
    walked = sm.minimax_center(space, sets, solver="bc", max_iter=60)
    assert np.all((exact.lower_bound <= walked.radius) & (walked.radius < 1.05 * exact.radius))
    assert np.all((walked.lower_bound > 0) & (walked.lower_bound <= exact.radius))


def test_a_description_with_only_the_required_methods(rng):
    sets = rng.uniform(-0.5, 0.5, (3, 5, 2))
    ours, peer = (
        sm.minimax_center(s, sets, solver="bc", max_iter=9) for s in (NEW, PoincareBall(2))
    )
    assert_allclose(ours.center, peer.center, atol=1e-7)


@pytest.mark.parametrize("name", [*MATRIX_NAMES, "autoregressive"])
def test_the_walk_is_the_papers(name):
    sets = sets_for(name, 3, 6)
    sets[1] = sets[1, 0]
    balls = sm.minimax_center(name, sets, solver="bc", max_iter=9, step=lambda k: 0.4 / k)
    assert balls.radius[1] == 0
    for k in (0, 2):
        radius, center = plain_walk(sm.get_space(name, 2).metric, sets[k], 9, lambda k: 0.4 / k)
        assert_allclose(balls.center[k], center, atol=1e-8)
        assert balls.radius[k] == pytest.approx(radius, rel=1e-9)
        assert radius / 2.001 <= balls.lower_bound[k] <= radius


def test_a_set_of_copies_takes_no_step_beside_others():
    """geomstats' own Siegel disk divides by zero on a geodesic from a point to itself."""
    sets = sets_for("poincare", 3, 4)
    sets[1] = 0
    with np.errstate(all="raise", under="ignore"):
        balls = sm.minimax_center(Siegel(2), sets, solver="bc", max_iter=3)
    expected = sm.minimax_center("poincare", sets, solver="bc", max_iter=3)
    assert_allclose(balls.center, expected.center, atol=1e-7)
    assert balls.radius[1] == 0


def test_the_walk_of_large_sets():
    sets = sets_for("upper", 2, 1100)
    balls = sm.minimax_center("upper", sets, solver="bc", max_iter=9)
    expected = [plain_walk(sm.SiegelUpperSpace(2).metric, points, 9)[0] for points in sets]
    assert_allclose(balls.radius, expected, rtol=1e-9)


def test_each_set_on_a_circle_gets_its_best_local_minimum():
    degrees = [0, 100, 200], [10, 20, 50], [100, 200, 0], [0, 180, 180], [7, 7, 7]
    balls = sm.minimax_center(Hypersphere(1), list(map(on_circle, degrees)), max_iter=200)
    assert_allclose(np.degrees(balls.radius), [100, 20, 100, 90, 0], atol=1)


@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (0,), (2, 0, 3)])
def test_leading_axes(shape):
    sets = np.broadcast_to(sets_for("spd-affine", 4), (*shape, 4, 2, 2))
    balls = sm.minimax_center("spd-affine", sets)
    assert [np.shape(field) for field in balls] == [(*shape, 2, 2), shape, shape]
    assert balls.center.dtype == float
    assert_allclose(
        balls.radius, sm.MinimaxCenter("spd-affine").fit(sets_for("spd-affine", 4)).radius_
    )


@pytest.mark.parametrize("name", [*MATRIX_NAMES, *NEWEST, "autoregressive"])
def test_every_name_takes_an_empty_batch(name):
    sets = sets_for(name, 1, 3)[:0]
    assert sm.minimax_center(name, sets).center.shape == (0, *sets.shape[2:])


def test_the_point_that_gives_the_lags_is_named_with_its_set():
    sets = sets_for("multiscale", 2, 2, 3)
    for factor in (0, np.nan):
        with pytest.raises(ValueError, match=r"^points\[0, 0\]\[0\] is not"):
            sm.minimax_center("multiscale", factor * sets)
    with pytest.raises(ValueError, match=re.escape("(..., n_points, n_matrices, n + 1, n), but")):
        sm.minimax_center("multiscale", sets[..., 1:, :])


def test_tensors_of_single_precision_keep_their_proof(rng):
    """The radius of two positive numbers is half the logarithm of their ratio."""
    torch = pytest.importorskip("torch")
    pairs = torch.tensor(rng.uniform(1, 2, (50, 2)), dtype=torch.float32)
    center, radius, bound = sm.minimax_center("spd-affine", pairs[..., None, None])
    logs = pairs.double().log()
    assert torch.all(bound <= (logs[:, 0] - logs[:, 1]).abs() / 2)
    assert torch.all((logs - center[:, 0].double().log()).abs() <= radius[:, None] + 1e-14)


def test_overlapping_windows_are_never_copied_whole(monkeypatch, rng):
    """The radius of positive numbers is half the logarithm of their extremes' ratio."""
    monkeypatch.setattr(door, "_BLOCK_ENTRIES", 2**11)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    windows = sliding_window_view(rng.uniform(1, 9, 1200), 1000)
    sm.minimax_center("spd-affine", windows[:50, :, None, None])
    tracemalloc.start()
    balls = sm.minimax_center("spd-affine", windows[..., None, None])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * windows.nbytes
    assert_allclose(balls.radius, np.log(windows.max(axis=1) / windows.min(axis=1)) / 2, rtol=1e-6)


@pytest.mark.parametrize(("name", "chunks"), [("upper", (2, 3, -1, -1, -1)), ("klein", 2)])
def test_dask_is_lazy_and_agrees(name, chunks):
    sets = sets_for(name, 3, 4, 5)
    with dask.config.set(scheduler=lambda *args, **options: pytest.fail("It computed.")):
        lazy = sm.minimax_center(name, da.from_array(sets, chunks))
    for found, expected in zip(dask.compute(*lazy), sm.minimax_center(name, sets), strict=True):
        assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_an_error_names_the_set_and_the_point(lazy, monkeypatch):
    monkeypatch.setattr(door, "_BLOCK_ENTRIES", 64)

    def radii(sets):
        return np.asarray(sm.minimax_center("upper", da.from_array(sets, 2) if lazy else sets)[1])

    good = sets_for("upper", 3, 4, 5)
    for entry, cause in [(np.nan, "is not finite"), (-1j, "has an imaginary part that is not")]:
        sets = good.copy()
        sets[2, 3, 4, 0, 0] = entry
        with pytest.raises(ValueError, match=rf"point 4 of the set points\[2, 3\], {cause}"):
            radii(sets)
    sets = good.copy()
    sets[2, 1, :2] = [1e-300j * np.eye(2), (1e300 + 1e-300j) * np.eye(2)]
    with pytest.raises(ValueError, match=r"ball of points\[2, 1\] cannot be found: float64"):
        radii(sets)
    mask = np.zeros(good.shape, bool)
    mask[2, 3, 1] = True
    with pytest.raises(ValueError, match=r"points\[2, 3.*masked"):
        radii(np.ma.array(good, mask=mask))


@pytest.mark.parametrize(
    ("space", "shape", "message"),
    [
        ("upper", (2, 2), "must have shape (..., n_points, n, n)"),
        ("upper", (4, 9, 2, 3), "must have shape (..., n_points, n, n)"),
        (sm.SiegelUpperSpace(3), (4, 9, 2, 2), "must have shape (..., n_points, 3, 3)"),
        ("upper", (4, 0, 2, 2), "needs at least one point"),
        ("uper", (4, 9, 2, 2), "space must be one of"),
    ],
)
def test_shapes_are_refused_at_the_call(space, shape, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        sm.minimax_center(space, da.zeros(shape))


def test_a_bad_step_is_refused_at_the_call():
    with pytest.raises(ValueError, match=r"^step\(1\) must be"):
        sm.minimax_center("upper", da.zeros((4, 9, 2, 2)), solver="bc", step=lambda k: 2)


def test_one_warning_names_the_widest_gap_and_its_remedy_works(monkeypatch, rng):
    monkeypatch.setattr(door, "_BLOCK_ENTRIES", 64)
    sets = np.array([spd_pair(rng, condition) for condition in (1, 1e11, 1, 1e13, 1)])
    with pytest.warns(ConvergenceWarning, match=r"points\[3\] is not.*widest of 2 open") as caught:
        balls = sm.minimax_center("spd-affine", sets)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(balls.radius <= (1 + 1e-6) * balls.lower_bound, [1, 0, 1, 0, 1])
    assert np.all(balls.lower_bound <= [spd_distance("spd-affine", *pair) / 2 for pair in sets])
    sm.minimax_center("spd-affine", sets, tol=advised_tol(caught))
    with pytest.warns(ConvergenceWarning, match=r"ball of points\[0\] is not proved"):
        sm.minimax_center("spd-affine", da.from_array(sets[3:4])).radius.compute()
    with pytest.warns(ConvergenceWarning, match="ball of the class 'b' is not proved"):
        sm.MinimaxClassifier("spd-affine").fit(np.concatenate(sets[:2]), list("aabb"))


def test_a_set_that_rounding_breaks_leaves_the_others_their_factors():
    matrices = np.array([4, -1, 9, 16, 0]).reshape(5, 1, 1)
    factors, sound = cholesky_factors(matrices)
    assert_array_equal(sound, [1, 0, 1, 1, 0])
    assert_array_equal(factors.ravel(), [2, 1, 3, 4, 1])


@pytest.mark.parametrize(
    ("space", "shape"),
    [
        ("upper", (4, 9)),
        ("upper", (2, 3, 9)),
        (sm.SiegelUpperSpace(2), (4, 9)),
        ("frobenius", (4, 9)),
    ],
)
def test_the_estimator_sends_many_sets_here(space, shape):
    with pytest.raises(ValueError, match=r"takes one set of points.*minimax_center\(space, X\)"):
        sm.MinimaxCenter(space).fit(sets_for("upper", *shape))

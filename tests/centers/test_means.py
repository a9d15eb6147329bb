"""`frechet_mean` and `geometric_median`, against their definitions."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import siegel_manifolds as sm
from siegel_manifolds.means import batches
from tests.catalogue import RIEMANNIAN, make, sample, sample_for

BOTH = pytest.mark.parametrize("center_of", [sm.frechet_mean, sm.geometric_median])
PLANE = Euclidean(2)


def residual(center_of, space, points, weights, center):
    """Return the length of the shortest subgradient, by the metric's public methods."""
    metric = space.metric
    shares = weights / weights.sum()
    apart = (points != center).reshape(len(points), -1).any(axis=1)
    logarithms = metric.log(points[apart], center)
    distances = np.real(metric.norm(logarithms, center))
    if center_of is sm.frechet_mean:
        pulls, held = shares[apart] / np.sqrt(shares[apart] @ distances**2), 0
    else:
        pulls, held = shares[apart] / distances, shares[~apart].sum()
    return np.sqrt(np.abs(metric.squared_norm(np.tensordot(pulls, logarithms, 1), center))) - held


def assert_optimal(center_of, space, sets, weights=None, limit=1e-8, max_iter=40):
    centers = center_of(space, sets, weights, max_iter=max_iter)
    weights = np.ones(sets.shape[:2]) if weights is None else weights
    for problem in zip(sets, weights, centers, strict=True):
        assert residual(center_of, space, *problem) <= limit
    return centers


def spaces_and_points(name, count, rng):
    if name in RIEMANNIAN:
        space = make(name, 2)
        return space, sample(space, count)
    if name == "autoregressive":
        windows = rng.normal(size=(count, 2, 30))
        return sm.AutoregressiveSpace(2, 2), sm.ReflectionCoefficients(2).fit_transform(windows)
    if name == "sphere":
        cap = rng.normal(size=(count, 3)) + np.array([3, 0, 0])
        return Hypersphere(2), cap / np.linalg.norm(cap, axis=1, keepdims=True)
    if name == "hyperboloid":
        return Hyperboloid(2), Hyperboloid(2).random_point(count, bound=4)
    if name == "plane":
        return PLANE, rng.normal(size=(count, 2))
    return sm.get_space(name, 2), sample_for(name, count, 2)


OTHERS = ["spd-affine", "spd-log-euclidean", "spd-bures-wasserstein", "autoregressive"]


@BOTH
@pytest.mark.parametrize("name", [*RIEMANNIAN, *OTHERS, "sphere", "hyperboloid", "plane"])
def test_every_set_gets_its_optimum(center_of, name, rng):
    space, points = spaces_and_points(name, 40, rng)
    weights = rng.random((8, 5)) ** 2
    weights[0, 0] = 0
    assert_optimal(center_of, space, points.reshape(8, 5, *space.shape), weights)


@BOTH
@pytest.mark.parametrize("bound", [1e-4, 6])
def test_tight_and_wide_sets(center_of, bound, path):
    space = sm.SiegelUpperSpace(2)
    assert_optimal(center_of, space, sample(space, 120, bound=bound).reshape(30, 4, 2, 2))


@BOTH
def test_large_matrices(center_of, rng):
    signals = rng.normal(size=(2, 6, 24, 60))
    weights = np.array([[1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 4]])
    assert_optimal(center_of, sm.get_space("spd-affine", 24), signals @ signals.mT, weights)


@BOTH
def test_leading_axes_weights_and_dask(center_of, rng):
    points = sample_for("upper", 30, 2).reshape(2, 3, 5, 2, 2)
    counts = rng.integers(1, 4, (3, 5))
    centers = center_of("upper", points, counts)
    for i, j in np.ndindex(2, 3):
        alone = center_of("upper", np.repeat(points[i, j], counts[j], axis=0))
        assert_allclose(centers[i, j], alone, atol=1e-7)
    lazy = center_of("upper", da.from_array(points, (1, 2, 5, 2, 2)), counts)
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), centers, atol=1e-7)
    assert center_of("upper", points[:0]).shape == (0, 3, 2, 2)


@BOTH
@pytest.mark.parametrize("name", ["upper", "poincare", *OTHERS[:3]])
def test_a_set_of_one_point_or_its_copies(center_of, name):
    points = sample_for(name, 3, 2)[:, None]
    for sets in (points, np.repeat(points, 7, axis=1)):
        rtol = 1e-13 if center_of is sm.frechet_mean else 0
        assert_allclose(center_of(name, sets), points[:, 0], rtol=rtol)


@pytest.mark.parametrize("name", [*RIEMANNIAN, *OTHERS, "hyperboloid", "plane"])
def test_a_majority_is_the_median_itself(name, rng):
    space, points = spaces_and_points(name, 20, rng)
    sets = points.reshape(4, 5, *space.shape)[:, [0, 1, 2, 3, 2, 2, 4, 2, 2]]
    assert_allclose(sm.geometric_median(space, sets), sets[:, 2], rtol=1e-15)


@pytest.mark.parametrize("degrees", [60, 119, 119.9999, 120.0001, 121, 179])
def test_fermats_point_of_a_triangle(degrees):
    """It sees the sides at 120 degrees, unless a corner is wider than that."""
    half = np.radians(degrees / 2)
    corners = np.array([[0, 0], [np.cos(half), np.sin(half)], [np.cos(half), -np.sin(half)]])
    expected = max(np.cos(half) - np.sin(half) / np.sqrt(3), 0)
    found = sm.geometric_median(PLANE, corners, max_iter=20)
    assert_allclose(found, [expected, 0], atol=1e-8 if expected else 0)


@pytest.mark.parametrize("name", ["upper-riemannian", "hyperboloid", "spd-bures-wasserstein"])
@pytest.mark.parametrize("excess", [1e-2, 1e-6, -1e-6, -1e-4, -1e-2])
def test_a_weight_that_only_just_holds_the_median(name, excess, rng):
    space, points = spaces_and_points(name, 30, rng)
    sets = points.reshape(6, 5, *space.shape)
    weights = np.ones((6, 5))
    for own, row in zip(sets, weights, strict=True):
        row[0] = 4 * residual(sm.geometric_median, space, own[1:], row[1:], own[0]) * (1 + excess)
    medians = assert_optimal(sm.geometric_median, space, sets, weights, limit=1e-7)
    is_on_it = (medians == sets[:, 0]).reshape(6, -1).all(axis=1)
    assert_array_equal(is_on_it, excess > 0)


@pytest.mark.parametrize("count", [3, 9, 1001])
def test_points_on_one_geodesic_have_the_median_of_their_times(count, path, rng):
    times = rng.standard_cauchy((5, count)).clip(-9, 9)
    mixing = rng.normal(size=(3, 3))
    points = mixing * np.exp(times[..., None, None] * [1, -0.5, 0.2]) @ mixing.T
    points = (points + points.mT) / 2
    middles = np.argsort(times)[:, count // 2]
    found = sm.geometric_median("spd-affine", points, max_iter=20)
    assert_array_equal(found, points[np.arange(5), middles])


def test_the_median_of_two_points_is_their_midpoint():
    space = sm.SiegelUpperSpace(2)
    ends = sample(space, 40).reshape(20, 2, 2, 2)
    middles = space.metric.geodesic(ends[:, 0], ends[:, 1])([0.5])[:, 0]
    assert_allclose(sm.geometric_median(space, ends), middles, atol=1e-7)


def near_geodesics(shape, n, noise, rng):
    """Return sets of covariances, each up to 6 away on either side along a geodesic of its own."""
    lines = rng.uniform(-6, 6, (*shape, 1, 1)) * rng.normal(size=(shape[0], 1, n, n))
    logarithms = (lines + noise * rng.normal(size=(*shape, n, n))) / np.sqrt(8 * n)
    values, axes = np.linalg.eigh(logarithms + logarithms.mT)
    points = axes * np.exp(values)[..., None, :] @ axes.mT
    return (points + points.mT) / 2


@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize("excess", [1e-6, 1e-8])
def test_the_slightly_heavier_of_two_points_is_their_median(n, excess, rng):
    pairs = near_geodesics((90 // n, 2), n, 0, rng)
    found = sm.geometric_median("spd-affine", pairs, [1, 1 + excess], max_iter=5)
    assert_array_equal(found, pairs[:, 1])


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_the_median_of_four_points_near_one_geodesic(noise, rng):
    sets = near_geodesics((40, 4), 3, noise, rng)
    assert_optimal(sm.geometric_median, sm.get_space("spd-affine", 3), sets, max_iter=100)


def test_which_of_many_medians_is_found_does_not_depend_on_other_sets():
    times = np.array([-2.5, -0.3, 1.2, 2])
    arc = (np.tanh(times) + 1j / np.cosh(times)).reshape(4, 1, 1)
    beside_a_pair = sm.geometric_median("upper", arc, [[1, 1, 1, 1], [1, 0, 0, 1]])
    assert_allclose(beside_a_pair[0], sm.geometric_median("upper", arc), atol=1e-9)


@BOTH
@pytest.mark.filterwarnings("ignore:overflow")
def test_distances_that_overflow_are_refused(center_of, rng):
    sets = rng.normal(size=(3, 5, 2, 2))
    sets[1] *= 1e170
    with pytest.raises(ValueError, match=r"of points\[1\] failed: float64 cannot hold the square"):
        center_of("frobenius", sets)


@BOTH
def test_one_warning_names_the_worst_set_of_all_blocks(center_of, monkeypatch):
    monkeypatch.setattr("siegel_manifolds.centers.sets._BLOCK_ENTRIES", 20)
    sets = np.stack([sample_for("upper", 5, 2, bound=bound) for bound in (1, 1, 6, 1)])
    with pytest.warns(ConvergenceWarning, match=r"of points\[2\] did not") as caught:
        center_of("upper", sets, tol=1e-13, max_iter=1)
    assert len(caught) == 1
    lazy = center_of("upper", da.from_array(sets[2:3]), tol=1e-13, max_iter=1)
    with pytest.warns(ConvergenceWarning, match=r"of points\[0\] did not"):
        lazy.compute(scheduler="synchronous")


def test_the_median_ignores_how_far_an_outlier_is(rng):
    sets = rng.normal(size=(20, 7, 2))
    sets[:, 0] *= 1e14
    assert np.abs(assert_optimal(sm.geometric_median, PLANE, sets)).max() < 3


def test_a_cluster_that_differs_only_by_rounding(rng):
    points = sample_for("upper", 50, 2).reshape(10, 5, 2, 2)[:, [0, 0, 0, 1, 2, 3, 4]]
    weights = np.c_[np.linspace(0.3, 1.5, 10)[:, None] * np.ones(3), np.ones((10, 4))]
    blurred = points * (1 + 2e-16 * rng.integers(-3, 4, (10, 7, 1, 1)))
    expected = sm.geometric_median("upper", points, weights)
    assert_allclose(sm.geometric_median("upper", blurred, weights), expected, atol=1e-7)


@BOTH
def test_ill_conditioned_points_stop_where_rounding_does(center_of, path, rng):
    """Both centres commute with the mixing, which costs the points about ten digits."""
    signals = rng.normal(size=(20, 9, 3, 9))
    sources = signals @ signals.mT
    mixing = np.linalg.qr(rng.normal(size=(20, 3, 3)))[0] * np.logspace(0, -5, 3)
    found = center_of("spd-affine", mixing[:, None] @ sources @ mixing.mT[:, None], max_iter=40)
    expected = mixing @ center_of("spd-affine", sources) @ mixing.mT
    assert sm.SiegelUpperSpace(3).metric.dist(1j * found, 1j * expected).max() < 1e-3


@pytest.mark.parametrize("name", ["upper-riemannian", "plane"])
@pytest.mark.parametrize("heavy", [1, 150, 600])
def test_the_median_of_a_set_too_large_to_keep(name, heavy, monkeypatch, rng):
    monkeypatch.setattr("siegel_manifolds.inputs.arrays._CHUNK_ENTRIES", 500)
    monkeypatch.setattr(batches, "_KEPT_DOUBLES", 800)
    space, points = spaces_and_points(name, 600, rng)
    weights = np.ones(600)
    weights[[5, 77]] = 0, heavy
    assert_optimal(sm.geometric_median, space, points[None], weights[None])


@BOTH
def test_the_memory_does_not_grow_with_the_sets(center_of, monkeypatch):
    monkeypatch.setattr("siegel_manifolds.centers.sets._BLOCK_ENTRIES", 2**12)
    monkeypatch.setattr("siegel_manifolds.centers.sets.runs_side_by_side", lambda *_: False)
    line = np.random.default_rng(0).normal(size=(1000, 2))
    windows = np.lib.stride_tricks.sliding_window_view(line, 200, axis=0).mT
    peaks = []
    for count in (1, 20, 200):
        tracemalloc.start()
        center_of(PLANE, windows[:count])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < windows[:200].size * 8 / 4


@BOTH
def test_errors_and_warnings_name_the_set(center_of):
    points = sample_for("upper", 30, 2).reshape(2, 3, 5, 2, 2)
    bad = points.copy()
    bad[1, 2, 3] *= -1
    with pytest.raises(ValueError, match=r"points\[1, 2, 3\].*not positive definite"):
        center_of("upper", bad)
    bad = np.ones((2, 3, 2, 1, 1)) * 1j
    bad[1, 0, :, 0, 0] = 1e300 + 1e-300j, -1e300 + 1e-300j
    with pytest.raises(ValueError, match=r"of points\[1, 0\] failed: float64 cannot hold"):
        center_of("upper", bad)
    with pytest.warns(ConvergenceWarning, match=r"of points\[\d, \d\] did not converge in 1 "):
        center_of("upper", points, max_iter=1)
    with pytest.raises(ValueError, match=r"Finsler.*minimax_center"):
        center_of("klein", 0.1 * points)
    with pytest.raises(ValueError, match="tol"):
        center_of("upper", points, tol=0)

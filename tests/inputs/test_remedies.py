"""Each remedy that an error about points or settings offers is run, and gives the right answer."""

import re

import dask.array as da
import mne
import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.siegel import Siegel
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh

import siegel_manifolds as sm
from tests.catalogue import sample_for
from tests.inputs.advice import code_after, follow, message, setting


def offered(pattern, text, **names):
    """Evaluate the expression that an error offers."""
    return eval(re.search(pattern, text)[0], {"np": np, "convert": sm.convert}, names)


def distance(name, points):
    return sm.PairwiseDistances(name).fit_transform(points)[0, 1]


def affine(matrices):
    return np.linalg.norm(np.log(eigvalsh(matrices[0], matrices[1])))


@pytest.mark.parametrize(("name", "unit"), [("spd-affine", 1), ("upper", 1), ("upper", 1j)])
def test_hermitian_covariances(name, unit, rng):
    signal = rng.normal(size=(2, 3, 9)) + 1j * rng.normal(size=(2, 3, 9))
    cospectra = signal @ signal.conj().mT
    text = message(distance, name, unit * cospectra)
    assert "'hpd-affine'" in text
    assert distance("hpd-affine", cospectra) == pytest.approx(affine(cospectra))
    doubled = offered(r"(1j \* )?np\.block\(.*\]\]\)", text, C=cospectra)
    assert distance(name, doubled) == pytest.approx(2**0.5 * affine(cospectra))


@pytest.mark.parametrize("name", ["upper", "klein", "spd-affine", "hpd-affine"])
def test_noisy_symmetry(name):
    points = sample_for("spd-affine" if "pd" in name else name, 2, 2)
    noisy = points + np.array([[0, 1e-5], [-1e-5, 0]])
    mended = offered(r"\(A \+ .*?\) / 2", message(distance, name, noisy), A=noisy)
    assert distance(name, mended) == pytest.approx(distance(name, points))


@pytest.mark.parametrize("disk", [sm.SiegelPoincareDisk, sm.SiegelKleinDisk])
def test_geomstats_points_hear_of_symmetric_false(disk):
    points = Siegel(3).random_point(2)
    assert "symmetric=False" in message(disk(3).metric.dist, *points)
    assert disk(3, symmetric=False).belongs(points).all()
    ours = sm.SiegelPoincareDisk(3, symmetric=False).metric.dist(*points)
    assert ours == pytest.approx(2 * Siegel(3).metric.dist(*points))


def test_points_of_another_model():
    covariances = 5 * sample_for("spd-affine", 2, 2)
    upper, expected = 1j * covariances, affine(covariances)
    assert "multiply SPD matrices by 1j" in message(distance, "upper", covariances)
    assert distance("upper", upper) == pytest.approx(expected)
    assert ".imag" in message(distance, "spd-affine", upper)
    assert distance("spd-affine", upper.imag) == pytest.approx(expected)
    disk = sm.convert(upper, "upper", "poincare") * -1j
    for name, points in [("poincare", covariances), ("poincare", upper), ("upper", disk)]:
        text = message(distance, name, points)
        moved = offered(r"convert\(.*\)", text, points=points, model="poincare")
        assert distance(name, moved) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["upper", "poincare", "klein", "spd-affine", "hpd-affine"])
@pytest.mark.parametrize("single", [False, True])
def test_projection(name, single):
    space = sm.get_space(name, 2)
    outside = np.diag([-2.0, 0.5]) * (1j if name == "upper" else 1)
    outside = outside.astype(np.result_type("f" if single else "d", outside.flat[0].item()))
    assert "projection" in message(distance, name, [outside, outside])
    inside = space.projection(outside)
    assert distance(name, [inside, inside]) == 0
    assert inside[1, 1] == pytest.approx(outside[1, 1])


def test_projection_of_other_spaces():
    points = np.array([[2.0, 0, 0], [0, 3, 0]])
    assert "projection" in message(distance, Hypersphere(2), points)
    assert distance(Hypersphere(2), Hypersphere(2).projection(points)) == pytest.approx(np.pi / 2)


def test_containers():
    points = np.array([[0.0, 3], [4, 0]])
    unknown = da.from_array(points)[da.ones(2, dtype=bool)]
    for given, pattern in [
        (sparse.csr_array(points), r"X\.toarray\(\)"),
        (da.from_array(points), r"X\.compute\(\)"),
        (points + 0j, r"\.real"),
    ]:
        code = re.search(pattern, message(distance, Euclidean(2), given))[0].removeprefix("X")
        assert distance(Euclidean(2), eval(f"X{code}", {"X": given})) == 5
    ball = sm.MinimaxCenter(Euclidean(2))
    sized = offered(r"X\.compute_chunk_sizes\(\)", message(ball.fit, unknown), X=unknown)
    assert ball.fit(sized).radius_ == pytest.approx(2.5)
    one = offered(r"X\[None\]", message(ball.predict, points[0]), X=points[0])
    assert ball.predict(one) == 1


def test_shapes(rng):
    windows = rng.normal(size=(6, 2, 50))
    assert "SiegelFeatures" in message(distance, "upper", windows)
    assert distance("upper", sm.SiegelFeatures().fit_transform(windows)) > 0
    assert "ReflectionCoefficients" in message(distance, "autoregressive", windows)
    points = sm.ReflectionCoefficients().fit_transform(windows)
    assert "space='autoregressive'" in message(distance, "upper", points)
    assert distance("autoregressive", points) > 0
    metric, points = sm.SiegelUpperSpace(2).metric, sample_for("upper", 5, 2)
    assert "dist_matrix" in message(metric.dist, points[:2], points[2:])
    assert_allclose(
        metric.dist_matrix(points[:2], points[2:]), metric.dist(points[:2, None], points[2:])
    )


def test_results_beyond_float64():
    disk, upper = sm.SiegelPoincareDisk(1), sm.SiegelUpperSpace(1)
    text = message(disk.metric.exp, [[25]], disk.origin)
    assert "shorter step" in text
    assert "upper space" in text
    assert disk.metric.dist(disk.metric.exp([[2.5]], disk.origin), disk.origin) == pytest.approx(5)
    far = upper.metric.exp([[50j]], upper.origin)
    assert upper.metric.dist(far, upper.origin) == pytest.approx(50)
    tiny = 1e-10j * np.array([[[1]], [[2]]])
    assert "Whiten" in message(sm.convert, tiny, "upper", "klein")
    whitened = sm.convert(tiny / tiny.imag.mean(), "upper", "klein")
    assert distance("klein", whitened) == pytest.approx(np.log(2))


def test_missing_values():
    points = sample_for("upper", 3, 2)
    holed = points.copy()
    holed[2, 0, 0] = np.nan
    for given in (holed, np.ma.masked_invalid(holed)):
        assert "Drop" in message(distance, "upper", given)
        assert distance("upper", given[:2]) == pytest.approx(distance("upper", points))
    filled = np.ma.masked_invalid(holed).filled(points[2, 0, 0])
    assert distance("upper", filled) == distance("upper", points)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
def test_singular_covariances(dtype, rng):
    signals = rng.normal(size=(2, 8, 400))
    signals -= signals.mean(axis=1, keepdims=True)
    covariances, name = signals @ signals.mT, "hpd-affine" if "complex" in dtype else "spd-affine"
    assert "shrink_covariances" in message(distance, name, covariances.astype(dtype))
    mended = sm.shrink_covariances(covariances.astype(dtype))
    assert distance(name, mended) == pytest.approx(affine(covariances[:, :7, :7]), rel=0.02)


def test_metrics_and_groups():
    upper, points = sm.SiegelUpperSpace(1), np.array([[[1j]], [[3j]]])
    assert "convert" in message(sm.HilbertMetric, upper)
    assert distance("klein", sm.convert(points, "upper", "klein")) == pytest.approx(np.log(3))
    kobayashi = sm.KobayashiMetric(upper)
    with pytest.raises(NotImplementedError, match="Use norm"):
        kobayashi.inner_product(*points)
    assert kobayashi.norm(points[1]) == pytest.approx(3)
    group = sm.SymplecticGroup(1)
    disk_form = group.to_disk_form(group.translation(points[1]))
    assert "from_disk_form" in message(group.act, disk_form, points[0])
    assert_allclose(group.act(group.from_disk_form(disk_form), points[0]), points[1], atol=1e-14)


def test_too_many_pairs():
    points = 1j * np.exp(np.linspace(0, 1, 40_000))[:, None, None]
    metric = sm.SiegelUpperSpace(1).metric
    assert "blocks of rows, or use a VantagePointTree" in message(metric.dist_pairwise, points)
    assert metric.dist_matrix(points[:1], points).max() == pytest.approx(1)
    assert sm.VantagePointTree("upper", points).farthest(points[0])[0] == pytest.approx(1)


def test_the_power_method():
    matrix = np.diag([1, 0.99])
    with pytest.warns(RuntimeWarning, match="Raise max_iter, or use an SVD"):
        sm.operator_norm(matrix, "power", max_iter=10)
    assert sm.operator_norm(matrix, "power", max_iter=5000) == pytest.approx(1, abs=1e-12)
    assert sm.operator_norm(matrix, "svd") == 1

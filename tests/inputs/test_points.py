"""Ordinary input gives the clean result, and bad input a clear error."""

import numpy as np
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.catalogue import make, sample
from tests.forms import FORMS

NAMES = ["upper-riemannian", "poincare-kobayashi", "klein-hilbert", "klein-riemannian"]
every_kernel = pytest.mark.parametrize("name", [*NAMES, "spd-thompson"])


@every_kernel
@pytest.mark.parametrize("form", FORMS)
def test_any_layout_gives_the_same_result(name, form, path, tmp_path):
    space = make(name, 3)
    metric, points = space.metric, sample(space, 9)
    given = FORMS[form](points, tmp_path)
    assert_array_equal(metric.dist(points[0], given), metric.dist(points[0], points))
    assert_array_equal(metric.dist_pairwise(given), metric.dist_pairwise(points))
    assert_array_equal(metric.log(given, points[0]), metric.log(points, points[0]))
    assert_array_equal(list(given), points)


@every_kernel
def test_single_precision_is_computed_in_double(name, path):
    space = make(name, 3)
    single = sample(space, 9).astype(np.float32 if "spd" in name else np.complex64)
    single[:, 0, 1] *= 1 + np.float32(3e-7)
    double = single.astype(np.result_type(single, np.float64))
    expected = space.metric.dist_pairwise((double + double.swapaxes(1, 2)) / 2)
    assert_allclose(space.metric.dist_pairwise(single), expected, rtol=1e-12)


def test_real_and_integer_points(path):
    assert sm.SiegelKleinDisk(1).metric.dist([[0]], [[0.5]]) == pytest.approx(np.arctanh(0.5))
    small, large = np.uint8([[100]]), np.uint8([[200]])
    assert make("spd-thompson", 1).metric.dist(large, small) == pytest.approx(np.log(2))


def spoil(points, fault):
    if fault == "asymmetric":
        points[0, 1] += 0.01
    elif fault == "outside":
        points[:] = -2 * np.eye(3) * (1j if np.iscomplexobj(points) else 1)
    else:
        points[1, 2] = points[2, 1] = float(fault)


@every_kernel
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("nan", r"is not finite: it holds NaN at \[1, 2\]. Drop"),
        ("inf", r"is not finite: it holds inf at \[1, 2\]. Drop"),
        ("asymmetric", r"is not symmetric: entries \[0, 1\] and \[1, 0\] are off by 0.01.* use"),
        ("outside", r".*(smallest eigenvalue is -2|operator norm is 2).*projection"),
    ],
)
def test_errors_name_the_first_bad_sample(name, fault, message, path):
    space = make(name, 3)
    metric, points = space.metric, sample(space, 30)
    good = points[:4].copy()
    spoil(points[11], fault)
    spoil(points[20], "nan")
    calls = {
        "point_a": lambda: metric.dist(points, good[0]),
        "point_b": lambda: metric.dist(good[0], points),
        "points_a": lambda: metric.dist_matrix(points, good),
        "points_b": lambda: metric.dist_matrix(good, points),
        "points": lambda: metric.dist_pairwise(points),
        "point": lambda: metric.log(points, good[0]),
        "base_point": lambda: metric.exp(0 * good[0], points),
        "end_point": lambda: metric.geodesic(good[0], points),
    }
    for argument, call in calls.items():
        with pytest.raises(ValueError, match=rf"^{argument}\[11\] {message}"):
            call()
    with pytest.raises(ValueError, match=f"^point_a {message}"):
        metric.dist(points[11], points[11])


@pytest.mark.parametrize(
    ("model", "point", "error", "message"),
    [
        ("upper", np.eye(2), ValueError, "multiply SPD matrices by 1j"),
        ("upper", 1j * np.ones((2, 2)), ValueError, "singular.*shrinkage"),
        ("upper", -0.1j * np.eye(2), ValueError, r"convert\(points, model, 'upper'\)"),
        ("upper", 1j * np.array([[2, 1j], [-1j, 2]]), ValueError, "Hermitian"),
        ("poincare", [[0.1, 0.1j], [-0.1j, 0.1]], ValueError, "Hermitian"),
        ("poincare", 1j * np.eye(2), ValueError, r"convert\(points, 'upper', model\)"),
        ("klein", 2 * np.eye(2), ValueError, r"convert\(1j \* points"),
        ("klein", np.zeros((3, 3)), ValueError, r"shape \(\.\.\., 2, 2\), but has shape \(3, 3\)"),
        ("klein", [np.zeros((2, 2)), np.zeros((3, 3))], ValueError, r"point_b\[1\] has shape"),
        ("klein", np.ma.masked_equal(np.eye(2) / 2, 0), ValueError, r"point_b\[0, 1\] is masked"),
        ("klein", [["a", "b"], ["c", "d"]], TypeError, "must hold numbers"),
        ("klein", None, TypeError, "must hold numbers"),
    ],
)
def test_common_slips(model, point, error, message, path):
    space = sm.get_space(model, 2)
    with pytest.raises(error, match=message):
        space.metric.dist(space.origin, point)


@pytest.mark.parametrize("name", NAMES)
def test_a_result_beyond_float64_is_refused(name, path):
    space = make(name, 2)
    vectors = np.multiply.outer([0.1, 1e4], 1j * np.eye(2))
    with pytest.raises(ValueError, match=r"float64 cannot hold .* at index \[1\].*shorter step"):
        space.metric.exp(vectors, space.origin)


def test_a_distance_beyond_float64_is_refused(path):
    metric = sm.SiegelUpperSpace(1).metric
    for method in (metric.dist, metric.log, metric.geodesic):
        with pytest.raises(ValueError, match="float64 cannot hold the motion"):
            method([[1e200 + 1e-200j]], [[1e-200j]])


def test_a_conversion_beyond_float64_is_refused():
    with pytest.raises(ValueError, match=r"float64 cannot hold the klein image.*Whiten"):
        sm.convert(1e-10j * np.eye(2), "upper", "klein")


def test_tangent_vectors_are_checked(path):
    space = sm.SiegelUpperSpace(2)
    with pytest.raises(ValueError, match="tangent_vec is not symmetric"):
        space.metric.exp([[0, 1], [0, 0]], space.origin)
    with pytest.raises(ValueError, match="tangent_vec is not finite"):
        space.metric.exp(np.full((2, 2), np.nan), space.origin)


def test_a_tangent_vector_is_judged_in_the_units_of_its_own_base_point(path):
    space, skew = sm.SiegelUpperSpace(2), np.array([[0, 1.0], [0, 0]])
    bases = 1j * np.array([np.diag(d) for d in ([1, 1], [1e11, 1e11], [1e-30, 1])])
    vectors = np.array([skew, skew, 1e-16 * skew])
    assert_array_equal(space.is_tangent(vectors, bases), [False, True, False])
    with pytest.raises(ValueError, match=r"tangent_vec\[1\] is not symmetric"):
        space.metric.exp(vectors[1:], bases[1:])


def test_the_frobenius_distance_refuses_nan():
    with pytest.raises(ValueError, match="point_b is not finite"):
        sm.get_space("frobenius", 1).metric.dist([[1]], [[np.nan]])


def test_shapes_that_do_not_broadcast():
    space = sm.SiegelKleinDisk(2)
    with pytest.raises(ValueError, match=r"do not broadcast.*dist_matrix"):
        space.metric.dist(sample(space, 3), sample(space, 4))
    with pytest.raises(ValueError, match="do not broadcast"):
        space.metric.dist_diagonal(np.zeros((3, 2)), np.zeros((4, 2)))
    metric = sm.SiegelPoincareDisk(2).metric
    with pytest.raises(ValueError, match=r"tangent_vec .* do not broadcast"):
        metric.parallel_transport(sample(space, 3), None, end_point=sample(space, 4))


def test_huge_outputs_are_refused():
    metric, points = sm.SiegelKleinDisk(1).metric, np.zeros((40_000, 1, 1))
    for call in (lambda: metric.dist_pairwise(points), lambda: metric.dist_matrix(points, points)):
        with pytest.raises(ValueError, match="beyond the limit"):
            call()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: sm.SiegelUpperSpace(0), ValueError, "n must be an integer of at least 1"),
        (lambda: sm.SiegelKleinDisk(2.5), TypeError, "n must be an integer"),
        (lambda: sm.HilbertMetric(sm.SiegelUpperSpace(2)), TypeError, "needs a SiegelKleinDisk"),
        (lambda: sm.KobayashiMetric(SPDMatrices(2)), TypeError, "needs a SiegelUpperSpace"),
        (lambda: sm.SPDThompsonMetric(sm.SiegelUpperSpace(2)), TypeError, "SPDMatrices"),
        (lambda: sm.SiegelFinslerMetric(sm.SiegelUpperSpace(2), [1, 2]), ValueError, "weights"),
        (lambda: sm.SiegelFinslerMetric(sm.SiegelUpperSpace(2), [0, 0]), ValueError, "weights"),
        (lambda: sm.convert([[1j]], "upper", "disk"), ValueError, "target must be one of"),
        (lambda: sm.convert([[0, 0.5], [0, 0]], "klein", "upper"), ValueError, "not symmetric"),
    ],
)
def test_bad_parameters(build, error, message):
    with pytest.raises(error, match=message):
        build()

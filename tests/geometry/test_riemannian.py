import itertools

import numpy as np
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from tests import references
from tests.catalogue import RIEMANNIAN, make, sample

every_model = pytest.mark.parametrize("name", RIEMANNIAN)


def setting(name, n=3):
    space = make(name, n)
    base, end = sample(space, 2, bound=0.6)
    return space.metric, base, end, *space.random_tangent_vec(base, 3, random_state=1)


@every_model
def test_inner_product_is_the_hessian_of_the_distance(name):
    metric, base, _, u, v, _ = setting(name)
    wide, narrow = (references.dist(name, base - 1e-6 * w, base + 1e-6 * w) for w in (u + v, u - v))
    assert metric.inner_product(u, v, base) == pytest.approx((wide**2 - narrow**2) / 16e-12, 1e-7)


@every_model
def test_transport_is_minus_the_reflection_in_the_midpoint(name):
    metric, base, end, vector, *_ = setting(name)
    middle = metric.geodesic(base, end)(0.5)[0]
    before, after = (
        metric.exp(-metric.log(base + h * vector, middle), middle) for h in (1e-5, -1e-5)
    )
    transported = metric.parallel_transport(vector, base, end_point=end)
    assert_allclose(transported, (after - before) / 2e-5, atol=1e-7)
    shot = metric.parallel_transport(vector, base, direction=metric.log(end, base))
    assert_allclose(shot, transported, atol=1e-11)


def test_transport_on_the_imaginary_axis_is_the_spd_one():
    spd = SPDMatrices(3)
    base, end, vector = sample(spd, 3)
    ours = sm.SiegelUpperSpace(3).metric.parallel_transport(1j * vector, 1j * base, None, 1j * end)
    assert_allclose(ours, 1j * spd.metric.parallel_transport(vector, base, None, end), atol=1e-11)


@every_model
def test_curvature_is_the_holonomy_of_a_small_loop(name):
    metric, base, _, u, v, w = setting(name)
    corners = [base, *(metric.exp(1e-3 * x, base) for x in (v, u + v, u)), base]
    carried = w
    for start, end in itertools.pairwise(corners):
        carried = metric.parallel_transport(carried, start, end_point=end)
    expected = metric.curvature(u, v, w, base)
    assert_allclose((carried - w) / 1e-6, expected, atol=5e-3 * np.abs(expected).max())


@every_model
def test_sectional_curvature(name):
    metric, base, _, u, v, _ = setting(name)
    area = metric.squared_norm(u, base) * metric.squared_norm(v, base)
    area -= metric.inner_product(u, v, base) ** 2
    expected = metric.inner_product(metric.curvature(u, v, v, base), u, base) / area
    assert -1 < expected < 0
    assert metric.sectional_curvature(u, v, base) == pytest.approx(expected, rel=1e-10)
    assert metric.sectional_curvature(u, 2 * u, base) == 0
    metric, base, _, u, v, _ = setting(name, 1)
    assert metric.sectional_curvature(u, v, base) == pytest.approx(-1)


@every_model
def test_series_rises_to_the_distance(name):
    metric, a, b, *_ = setting(name)
    half = np.tanh(references.vector_valued_dist(name.split("-")[0], a, b) / 2)
    assert metric.dist_series(a, b, 2) == pytest.approx(2 * np.linalg.norm(half + half**3 / 3))
    values = [metric.dist_series(a, b, n_terms) for n_terms in (1, 2, 5, 300)]
    assert np.all(np.diff(values) > 0)
    assert values[-1] == pytest.approx(metric.dist(a, b), rel=1e-11)


@pytest.mark.parametrize("name", ["upper-kobayashi", "upper-finsler", "klein-hilbert"])
def test_finsler_metrics_have_no_inner_product(name):
    metric, base, _, u, v, _ = setting(name)
    with pytest.raises(NotImplementedError, match=r"Finsler metric.*no inner product"):
        metric.inner_product(u, v, base)

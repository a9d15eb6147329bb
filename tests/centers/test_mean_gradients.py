"""The implicit gradient of `frechet_mean`, against differences and closed forms."""

from functools import partial

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from siegel_manifolds.centers import gradients
from tests.catalogue import MODELS, NEWEST, RIEMANNIAN, make, sample


def weighted_sum(function, shape):
    """Return a real loss that depends on every entry of the result."""
    factors = np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]
    return lambda *arguments: anp.sum(anp.real(factors * function(*arguments)))


def assert_gradients(space, points, weights, others):
    """Move the points toward others, which keeps them in the space, and change the weights."""
    mean = partial(sm.frechet_mean, space, tol=1e-13)
    loss = weighted_sum(mean, mean(points, weights).shape)
    by_points, by_weights = grad(loss, (0, 1))(points, weights)
    assert (by_points.shape, by_weights.shape) == (points.shape, weights.shape)
    step = 1e-6 * (others - points)
    change = loss(points + step, weights) - loss(points - step, weights)
    assert_allclose(2e6 * np.sum(by_points * step).real, 1e6 * change, 1e-6, 1e-6)
    step = 1e-5 * np.random.default_rng(2).normal(size=weights.shape)
    change = loss(points, weights + step) - loss(points, weights - step)
    assert_allclose(2e5 * np.sum(by_weights * step), 1e5 * change, 1e-6, 1e-6)


def sets_of(space, *shape, bound=1.0):
    return sample(space, 2 * np.prod(shape), bound=bound).reshape(2, *shape, *space.shape)


@pytest.mark.parametrize(
    "name", [*RIEMANNIAN, *NEWEST, "spd-affine", "spd-log-euclidean", "frobenius"]
)
def test_every_space(name, rng):
    space = make(name, 3) if name in (*RIEMANNIAN, *NEWEST) else sm.get_space(name, 3)
    points, others = sets_of(space, 2, 4)
    assert_gradients(space, points, rng.uniform(1, 2, (2, 4)), others)


@pytest.mark.parametrize("name", ["poincare", "autoregressive", "hpd-affine"])
def test_real_points_of_a_complex_space(name, rng):
    points, others = sets_of(sm.get_space(name, 2), 4).real
    assert_gradients(name, points, rng.uniform(1, 2, 4), others)


def test_multiples_and_products(rng):
    upper, spd = sm.SiegelUpperSpace(2), sm.get_space("spd-affine", 2)
    scaled = sm.SiegelUpperSpace(2)
    scaled.equip_with_metric(ScalarProductMetric(scaled, 4.0))
    points, others = sets_of(upper, 4, 2)
    weights = rng.uniform(1, 2, 4)
    assert_gradients(scaled, points[:, 0], weights, others[:, 0])
    assert_gradients(NFoldManifold(upper, 2), points, weights, others)
    points[:, 1], others[:, 1] = points[:, 1].imag, others[:, 1].imag
    assert_gradients(ProductManifold([upper, spd], point_ndim=3), points, weights, others)


@pytest.mark.parametrize("model", MODELS)
def test_repeated_values_and_coincident_points(model):
    special = [np.zeros((3, 3)), 0.5 * np.eye(3), -0.5 * np.eye(3), np.diag([0.5, 0.5, 0])]
    special = sm.convert(special, "poincare", model)
    points = special[[[0, 1, 2], [0, 0, 0], [1, 1, 1], [3, 3, 0]]]
    others, _ = sets_of(MODELS[model](3), 4, 3, bound=0.3)
    space = make(f"{model}-riemannian", 3)
    assert_gradients(space, points, np.ones(3), others)
    assert_gradients(space, points[:, :1], np.ones(1), others[:, :1])


@pytest.mark.parametrize(("sets", "weights"), [((2, 3), ()), ((), (2,)), ((2, 1), (3,))])
def test_broadcasting_in_several_blocks(sets, weights, rng, monkeypatch):
    monkeypatch.setattr(gradients, "_TAPE_ENTRIES", 48)
    points, others = sets_of(sm.SiegelUpperSpace(2), *sets, 3)
    assert_gradients("upper", points, rng.uniform(1, 2, (*weights, 3)), others)


@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_the_mean_of_two_distant_points_follows_their_geodesic(unit):
    """Its weight is the geodesic's time, also where it is 0."""
    metric = sm.SiegelUpperSpace(3).metric
    ends = unit * sample(sm.SiegelUpperSpace(3), 2, bound=3)
    mean = weighted_sum(lambda x, t: sm.frechet_mean("upper", x, anp.array([1 - t, t])), (3, 3))
    cut = weighted_sum(lambda x, t: metric.geodesic(x[0], x[1])(t)[0], (3, 3))
    for time in (0.0, 0.3):
        found, expected = (grad(loss, (0, 1))(ends, time) for loss in (mean, cut))
        assert_allclose(found[0], expected[0], atol=1e-7 * np.abs(expected[0]).max())
        assert_allclose(found[1], expected[1], rtol=1e-7)


def test_each_set_keeps_its_digits_and_its_nan():
    points, _ = sets_of(sm.SiegelUpperSpace(2), 4, 3)

    def gradient(sizes):
        return grad(lambda x: anp.sum(sizes * anp.real(sm.frechet_mean("upper", x)).T))(points)

    sizes = np.array([1e100, 1e-100, 0, np.nan])
    with np.errstate(invalid="ignore"):
        assert_allclose(gradient(sizes), (sizes * gradient(np.ones(4)).T).T, rtol=1e-10)


def test_what_has_no_gradient_says_so():
    points, _ = sets_of(sm.get_space("spd-affine", 2), 3)
    with pytest.raises(NotImplementedError, match="no gradient under SPDBuresWassersteinMetric"):
        grad(lambda x: anp.sum(sm.frechet_mean("spd-bures-wasserstein", x)))(points)
    with pytest.raises(NotImplementedError, match="geometric_median has no gradient"):
        grad(lambda x: anp.sum(sm.geometric_median("spd-affine", x)))(points)
    slope = grad(lambda t: anp.sum(sm.frechet_mean("spd-affine", t * points)))
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        grad(slope)(1.0)


def test_a_bad_point_is_named_under_a_gradient():
    points, _ = sets_of(sm.get_space("spd-affine", 2), 2, 3)
    points[1, 2] *= -1
    with pytest.raises(ValueError, match=r"points\[1, 2\].* is not positive definite"):
        grad(lambda x: anp.sum(sm.frechet_mean("spd-affine", x)))(points)

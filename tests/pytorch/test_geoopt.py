"""geoopt's optimisers on our spaces."""

import copy
import pickle

import numpy as np
import pytest
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from tests.catalogue import ALL, NEWEST, make

torch = pytest.importorskip("torch")
geoopt = pytest.importorskip("geoopt")

NAMES = [*ALL, *NEWEST, "spd-affine", "frobenius", "scaled"]


def manifold_of(name, n=2):
    if name == "scaled":
        space = sm.SiegelUpperSpace(n)
        space.equip_with_metric(ScalarProductMetric(space, 4.0))
    else:
        space = make(name, n) if name in ALL + NEWEST else sm.get_space(name, n)
    torch.manual_seed(0)
    return sm.geoopt_manifold(space), space


def train(optimiser, manifold, start, target, n_steps, decay=1.0, **options):
    point = geoopt.ManifoldParameter(start.clone(), manifold=manifold)
    steps = optimiser([point], stabilize=10, **options)
    for _ in range(n_steps):
        steps.zero_grad()
        manifold.dist2(point, target).sum().backward()
        steps.step()
        steps.param_groups[0]["lr"] *= decay
    manifold.assert_check_point_on_manifold(point)
    return manifold.dist(point, target).max().item()


@pytest.mark.parametrize("name", [name for name in NAMES if "full" not in name])
def test_both_optimisers_reach_a_target(name):
    manifold, space = manifold_of(name)
    start, target = manifold.random(2, 3, *space.shape, bound=0.4)
    assert_allclose(manifold.dist(start, target), space.metric.dist(start.numpy(), target.numpy()))
    before = manifold.dist(start, target).max().item()
    rate = 0.04 if "finsler" in name else 0.15
    sgd = train(geoopt.optim.RiemannianSGD, manifold, start, target, 30, lr=rate, momentum=0.3)
    adam = train(
        geoopt.optim.RiemannianAdam, manifold, start, target, 60, 0.95, lr=0.3, betas=(0.5, 0.9)
    )
    assert max(sgd, adam) < 0.02 * before


@pytest.mark.parametrize("name", [name for name in NAMES if "riem" in name or name not in ALL])
def test_the_maps_are_the_true_ones(name):
    manifold, space = manifold_of(name)
    x, y = manifold.random(2, 3, *space.shape, bound=0.6)
    step = manifold.logmap(x, y)
    assert manifold.check_vector_on_tangent(x, step)
    assert_allclose(manifold.expmap(x, step), y, atol=1e-10)
    assert_allclose(manifold.norm(x, step), manifold.dist(x, y))
    assert_allclose(manifold.inner(x, step), manifold.dist2(x, y))
    assert_allclose(manifold.transp(x, y, step), -manifold.logmap(y, x), atol=1e-10)
    leaf = x.clone().requires_grad_()
    manifold.dist2(leaf, y).sum().backward()
    assert_allclose(manifold.egrad2rgrad(x, leaf.grad), -2 * step, atol=1e-9)
    assert manifold.dist(x, y, keepdim=True).shape == (3,) + (1,) * len(space.shape)


@pytest.mark.parametrize("model", ["upper", "poincare"])
@pytest.mark.parametrize("lengths", [[28, 0], [28 / 2**0.5] * 2, [22.4, 16.8]])
def test_a_point_28_away(model, lengths):
    manifold, space = manifold_of(model)
    target = sm.convert(1j * np.diag(np.exp(lengths)), "upper", model)
    start, target = manifold.origin(*space.shape), torch.tensor(target)
    assert manifold.dist(start, target).item() == pytest.approx(28, abs=1e-3)
    assert train(geoopt.optim.RiemannianSGD, manifold, start, target, 40, lr=0.2) < 1e-3
    options = {"lr": 2.0, "betas": (0.5, 0.9)}
    assert train(geoopt.optim.RiemannianAdam, manifold, start, target, 100, 0.98, **options) < 0.1


def test_parameters_copy_pickle_and_keep_single_precision():
    manifold, _ = manifold_of("klein-hilbert")
    start, target = manifold.random(2, 2, 2, dtype=torch.float32, bound=0.4)
    point = geoopt.ManifoldParameter(start, manifold=manifold)
    assert point.dtype == torch.complex64
    assert copy.deepcopy(point).dist(point, "g") == 0
    assert pickle.loads(pickle.dumps(manifold)).dist(start, target) == manifold.dist(start, target)
    assert train(geoopt.optim.RiemannianSGD, manifold, start, target, 40, lr=0.2) < 1e-2


def test_slips():
    manifold, _ = manifold_of("poincare")
    inside, reason = manifold.check_point_on_manifold(2 * torch.eye(2), explain=True)
    assert not inside
    assert "outside the disk" in reason
    with pytest.raises(ValueError, match=r"must end in shape \(2, 2\)"):
        geoopt.ManifoldParameter(torch.zeros(3, 3), manifold=manifold)
    start, target = torch.zeros(2, 2), 0.3j * torch.eye(2)
    with pytest.raises(TypeError, match=r"points.to\(torch.complex128\)"):
        train(geoopt.optim.RiemannianSGD, manifold, start, target, 1, lr=0.5)
    start = start.to(torch.complex128)
    assert train(geoopt.optim.RiemannianSGD, manifold, start, target, 1, lr=0.5) < 1e-6
    with pytest.raises(TypeError, match="got SPDBuresWassersteinMetric"):
        sm.geoopt_manifold(sm.get_space("spd-bures-wasserstein", 2))


@pytest.mark.parametrize("learnable", [False, True])
@pytest.mark.parametrize("name", ["upper-riemannian", "scaled", "autoregressive"])
def test_geoopt_s_scaled(name, learnable):
    manifold, space = manifold_of(name)
    twice = geoopt.Scaled(manifold, 2.0, learnable)
    x, y = manifold.random(2, 3, *space.shape, bound=0.4)
    assert_allclose(twice.dist(x, y).detach(), 2 * space.metric.dist(x.numpy(), y.numpy()))
    assert_allclose(twice.expmap(x, twice.logmap(x, y)).detach(), y, atol=1e-6)
    assert train(geoopt.optim.RiemannianSGD, twice, x, y, 15, lr=0.15) < 1e-3


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("name", ["upper", "poincare", "klein", *NEWEST])
def test_a_line_search_shortens_a_step_that_leaves_the_space(name, dtype):
    manifold, space = manifold_of(name)
    start, target = manifold.random(2, *space.shape, bound=0.5, dtype=dtype)
    point = geoopt.ManifoldParameter(start.clone(), manifold=manifold)
    search = geoopt.optim.RiemannianLineSearch([point])

    def loss():
        search.zero_grad()
        value = 1000 * manifold.dist(point, target) ** 2
        value.backward()
        return value.item()

    before = loss()
    for _ in range(8):
        if search.step(loss) < 1e-4 * before:
            break
    assert loss() < 1e-2 * before
    with pytest.raises(ValueError, match="cannot hold"):
        manifold.expmap(start, 2000 * manifold.logmap(start, target))


@pytest.mark.parametrize("name", ["hpd-affine", "autoregressive"])
def test_random_covariances_are_complex(name):
    manifold, space = manifold_of(name, 3)
    covariances = manifold.random(200, *space.shape).numpy().reshape(200, -1, 3, 3)[:, 0]
    assert covariances[:, 0, 1].imag.std() == pytest.approx(covariances[:, 0, 1].real.std(), 0.5)
    assert 2.8 < np.abs(np.log(np.linalg.eigvalsh(covariances))).max() <= 3

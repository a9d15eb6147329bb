"""The layers of a network: group actions, means, and metrics whose weights are learnt."""

import copy
import pickle

import numpy as np
import pytest
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.catalogue import MODELS, make, sample

torch = pytest.importorskip("torch")
geoopt = pytest.importorskip("geoopt")

WEIGHTED = ["upper-finsler", "klein-finsler", "autoregressive", "multiscale"]


def leaf(array, **options):
    return torch.tensor(np.asarray(array), requires_grad=True, **options)


def symmetric(matrix):
    return (matrix + matrix.mT) / 2


def gradcheck(function, *arrays):
    assert torch.autograd.gradcheck(function, list(map(leaf, arrays)), fast_mode=True)


def element_of(matrix):
    """Every real matrix of even order gives a symplectic one."""
    top, bottom = symmetric(matrix).chunk(2, dim=-2)
    return torch.matrix_exp(torch.cat([bottom, -top], dim=-2))


def with_parameter(name, dtype=torch.float64):
    space = make(name, 2)
    values = torch.linspace(2, 1, len(space.metric.weights), dtype=dtype)
    weights = torch.nn.Parameter(values)
    return space.equip_with_metric(type(space.metric), weights=weights), weights


@pytest.mark.parametrize("size", [0, 0.3])
@pytest.mark.parametrize("model", MODELS)
def test_the_action(model, size, rng):
    group, points = sm.SymplecticGroup(2), sample(MODELS[model](2), 3, bound=size)
    matrices = size * rng.normal(size=(2, 1, 4, 4))
    gradcheck(lambda s, x: group.act(element_of(s), symmetric(x), model), matrices, points)

    def layer(shift, turn):
        rotation = group.rotation(torch.matrix_exp(1j * symmetric(turn)))
        element = group.compose(rotation, group.inverse(group.translation(symmetric(shift), model)))
        return group.act(element, points, model)

    gradcheck(layer, points[0], matrices[0, 0, :2, :2])


@pytest.mark.parametrize("model", MODELS)
def test_a_network_in_single_precision(model, rng):
    space, group = make(f"{model}-riemannian", 3), sm.SymplecticGroup(3)
    matrix, points = 0.2 * rng.normal(size=(6, 6)), sample(space, 5, bound=0.5)

    def gradients(dtype):
        leaves = leaf(matrix, dtype=dtype), leaf(points, dtype=dtype.to_complex())
        moved = group.act(element_of(leaves[0]), leaves[1], model)
        shift = group.translation(sm.frechet_mean(space, moved), model)
        centred = group.act(group.inverse(shift), moved, model)
        assert centred.dtype == dtype.to_complex()
        return torch.autograd.grad(centred.real.square().sum(), leaves)

    for single, double in zip(gradients(torch.float32), gradients(torch.float64), strict=True):
        assert_allclose(single, double, atol=1e-4)


def test_the_remedy_for_a_product_of_mixed_precisions():
    group, point = sm.SymplecticGroup(2), 1j * np.eye(2)
    a, b = torch.as_tensor(group.random_point(2, random_state=0))
    product = group.compose(a.float(), b)
    with pytest.raises(ValueError, match="cast it to float32"):
        group.act(product, point)
    assert_allclose(group.act(product.float(), point), group.act(a @ b, point), rtol=1e-4)


@pytest.mark.parametrize("name", ["upper-riemannian", "klein-riemannian", "autoregressive"])
def test_the_mean(name, rng):
    space = make(name, 2)
    points = sample(space, 6, bound=0.5).reshape(2, 3, *space.shape)
    weights = rng.uniform(1, 2, 3)
    gradcheck(lambda x, w: sm.frechet_mean(space, space.to_tangent(x), w), points, weights)
    gradcheck(lambda w: sm.frechet_mean(space, points=points, weights=w), weights)
    mean = sm.frechet_mean(space, torch.tensor(points))
    assert not mean.requires_grad
    assert_array_equal(mean, sm.frechet_mean(space, points))


def test_the_other_centres_raise_in_a_backward_pass():
    space, _ = with_parameter("autoregressive")
    points = sample(sm.SiegelUpperSpace(2), 4)
    for arguments in [("upper", leaf(points)), (space, torch.tensor(sample(space, 4)))]:
        with pytest.raises(NotImplementedError, match="geometric_median has no gradient"):
            sm.geometric_median(*arguments).real.sum().backward()
        with pytest.raises(NotImplementedError, match="minimax_center has no gradient"):
            sm.minimax_center(*arguments).radius.backward()


@pytest.mark.parametrize("name", WEIGHTED)
def test_weights_and_points_get_their_gradients(name, path):
    space = make(name, 2)
    kind, weights = type(space.metric), np.linspace(2, 1, len(space.metric.weights))
    a, b = sample(space, 6, bound=0.5).reshape(2, 3, *space.shape)

    def measure(weights, step):
        metric = kind(space, weights)
        points = metric.exp(0.1 * space.to_tangent(step), a)
        tables = metric.dist_matrix(points, b), metric.dist_pairwise(points)
        return metric.dist(points, b), *tables, metric.norm(metric.log(points, b), b)

    gradcheck(measure, weights, space.metric.log(b, a))


@pytest.mark.parametrize("scale", [1.0, 4.0])
@pytest.mark.parametrize("name", WEIGHTED)
def test_a_step_changes_the_metric_and_its_manifold(name, scale):
    space, weights = with_parameter(name)
    metric = space.metric
    a, b = sample(space, 6).reshape(2, 3, *space.shape)
    if scale != 1:
        space.equip_with_metric(ScalarProductMetric(space, scale))
    manifold = sm.geoopt_manifold(space)
    assert [id(each) for each in manifold.parameters()] == [id(weights)]
    optimiser = torch.optim.SGD(manifold.parameters(), lr=0.01)
    for _ in range(2):
        optimiser.zero_grad()
        distances = manifold.dist(torch.tensor(a), torch.tensor(b))
        expected = type(metric)(space, weights.detach().numpy()).dist(a, b)
        assert_allclose(distances.detach(), scale**0.5 * expected)
        assert_allclose(space.metric.dist(a, b).detach(), scale**0.5 * expected)
        distances.sum().backward()
        assert (weights.grad > 0).all()
        optimiser.step()
    assert isinstance(metric.log(a, b), np.ndarray)


def test_copies_of_a_manifold_learn_their_own_weights():
    space, weights = with_parameter("upper-finsler")
    manifold, (a, b) = sm.geoopt_manifold(space), torch.tensor(sample(space, 2))
    lengths = space.metric.vector_valued_dist(a, b)
    for twin in (copy.deepcopy(manifold), pickle.loads(pickle.dumps(manifold))):
        twin.load_state_dict({"weights": torch.tensor([5.0, 3.0])})
        twin.dist(a, b).backward()
        assert twin.dist(a, b).item() == pytest.approx(5 * lengths[0] + 3 * lengths[1])
        assert_allclose(twin.weights.grad, lengths)
    assert weights.grad is None


def test_weights_that_leave_their_range_still_give_a_metric():
    space, weights = with_parameter("upper-finsler")
    a, b = sample(space, 2)
    lengths = space.metric.vector_valued_dist(a, b)
    weights.data[:] = torch.tensor([0.0, -3.0])
    distance = space.metric.dist(a, b)
    distance.backward()
    assert distance.item() == pytest.approx(3 * lengths[0])
    assert_allclose(weights.grad, [lengths[1], -lengths[0]])
    with pytest.raises(ValueError, match="sort the absolute values"):
        sm.SiegelFinslerMetric(space, weights)
    remedy = sm.SiegelFinslerMetric(space, weights.abs().sort(descending=True).values)
    assert remedy.dist(a, b) == distance
    for name, bad in [("upper-finsler", 0), ("upper-finsler", np.nan), ("autoregressive", 0)]:
        space, weights = with_parameter(name)
        weights.data[:] = bad
        with pytest.raises(ValueError, match="learnt weights must stay finite"):
            space.metric.dist(space.origin, space.origin)


def test_training_from_equal_weights_finds_the_true_ones():
    space = sm.SiegelUpperSpace(3)
    a, b = torch.tensor(sample(space, 40)).reshape(2, 20, 3, 3)
    truth = sm.SiegelFinslerMetric(space, [2, 0.5, 0.25]).dist(a, b)
    weights = torch.nn.Parameter(torch.ones(3, dtype=torch.float64))
    metric = sm.SiegelFinslerMetric(space, weights)
    optimiser = torch.optim.LBFGS([weights], max_iter=50, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = (metric.dist(a, b) - truth).square().sum()
        value.backward()
        return value

    optimiser.step(loss)
    assert_allclose(sorted(weights.detach().abs()), [0.25, 0.5, 2], atol=1e-4)


@pytest.mark.parametrize("name", ["upper-finsler", "autoregressive"])
def test_a_fit_keeps_the_weights_that_it_saw(name):
    space, weights = with_parameter(name, torch.float32)
    points = sample(space, 5)
    weights.data *= 2
    expected = type(space.metric)(space, weights.tolist()).dist_pairwise(points)
    table = sm.PairwiseDistances(space).fit(points)
    weights.data *= 2
    assert_allclose(table.transform(points), expected)


def multiple(space):
    return space.equip_with_metric(ScalarProductMetric(space, 4.0))


@pytest.mark.parametrize(
    "compose",
    [
        multiple,
        lambda space: ProductManifold([space, sm.SiegelUpperSpace(2)], point_ndim=3),
        lambda space: multiple(NFoldManifold(multiple(space), 2)),
    ],
)
def test_a_fit_keeps_the_weights_within_multiples_and_products(compose):
    inner, weights = with_parameter("upper-finsler")
    plain = compose(
        sm.SiegelUpperSpace(2).equip_with_metric(sm.SiegelFinslerMetric, weights=[2, 1])
    )
    space = compose(inner)
    points = sample(inner, 6).reshape(-1, *space.shape)
    expected = sm.PairwiseDistances(plain).fit_transform(points)
    table = sm.PairwiseDistances(space).fit(points)
    weights.data *= 2
    assert_allclose(table.transform(points), expected)
    assert_allclose(sm.PairwiseDistances(table.space_).fit_transform(points), expected)
    assert table.fit_transform(points)[0, 1] > expected[0, 1]
    with pytest.raises(NotImplementedError, match="minimax_center has no gradient"):
        sm.minimax_center(space, torch.tensor(points[:2])).radius.backward()


@pytest.mark.parametrize("name", ["upper-finsler", "autoregressive"])
def test_weights_that_are_loaded_by_assignment_are_used(name):
    space, weights = with_parameter(name)
    manifold, (a, b) = sm.geoopt_manifold(space), torch.tensor(sample(space, 2))
    expected = type(space.metric)(space, (4 * weights).tolist()).dist(a, b)
    manifold.load_state_dict({"weights": 4 * weights.detach()}, assign=True)
    distance = manifold.dist(a, b)
    distance.backward()
    assert_allclose(distance.detach(), expected)
    assert (manifold.weights.grad > 0).all()


def test_shrinkage_keeps_the_gradient(rng):
    gradcheck(lambda x: sm.shrink_covariances(x @ x.mT, 0.1), rng.normal(size=(2, 3, 2)))


def test_a_scale_is_learnt_by_geoopt():
    space, scale = sm.SiegelUpperSpace(2), leaf(4.0)
    a, b = torch.tensor(sample(space, 2))
    manifold = geoopt.Scaled(sm.geoopt_manifold(space), learnable=True)
    manifold.dist(a, b).backward()
    assert manifold.log_scale.grad.item() == pytest.approx(space.metric.dist(a, b).item())
    space.equip_with_metric(ScalarProductMetric(space, 4.0))
    space.metric.scale = scale  # Only geomstats' PyTorch backend takes one in the constructor.
    with pytest.raises(TypeError, match=r"geoopt.Scaled\(geoopt_manifold"):
        sm.geoopt_manifold(space)


@pytest.mark.parametrize("name", ["upper", "hpd-affine", "autoregressive", "frobenius"])
def test_the_convention_of_a_tensors_gradient(name):
    space = sm.get_space(name, 2)
    metric, (a, b) = space.metric, sample(space, 2)
    (gradient,) = torch.autograd.grad(metric.squared_dist(x := leaf(a), b), x)
    for found in [
        metric.riemannian_gradient(gradient=gradient, base_point=a),
        metric.riemannian_gradient(gradient.numpy(), a, convention="euclidean"),
        metric.riemannian_gradient(gradient.conj(), a, convention="autograd"),
    ]:
        assert_allclose(found, -2 * metric.log(b, a), atol=1e-9)
    with pytest.raises(TypeError, match="convention"):
        metric.riemannian_gradient(gradient.numpy(), torch.tensor(a))


@pytest.mark.parametrize("name", ["cut_windows", "sliding_windows", "covariance_dynamics"])
def test_what_returns_no_tensor_refuses_a_gradient(name, rng):
    function, options = getattr(sm, name), {"width": 20}
    signal = leaf(rng.normal(size=(100, 2)))
    if name == "covariance_dynamics":
        signal, options = leaf(sample(sm.get_space("spd-affine", 2), 5)), {}
    with pytest.raises(TypeError, match=rf"{name} has no gradient.*detach\(\)"):
        function(signal, **options)
    expected = function(signal.detach().numpy(), **options)
    assert_array_equal(function(signal.detach(), **options), expected)
    with torch.no_grad():
        assert_array_equal(function(signal, **options), expected)

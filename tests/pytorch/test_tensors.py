"""Tensors in, tensors out, with PyTorch's own check of the gradients."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from siegel_manifolds.inputs import as_numbers
from tests.catalogue import ALL, MODELS, RIEMANNIAN, make, sample

torch = pytest.importorskip("torch")


def tensors(*arrays):
    return [torch.tensor(as_numbers(array, "array"), requires_grad=True) for array in arrays]


def check(function, *arrays, symmetric=True):
    """Check values against the arrays', and gradients along what keeps points symmetric."""

    def on_symmetric(*values):
        return function(*((x + x.mT) / 2 if symmetric and x.ndim > 1 else x for x in values))

    arrays = [as_numbers(array, "array") for array in arrays]
    assert_allclose(function(*tensors(*arrays)).detach(), function(*arrays), atol=1e-11)
    assert torch.autograd.gradcheck(on_symmetric, tensors(*arrays), fast_mode=True)


@pytest.mark.parametrize("name", ALL)
def test_every_metric(name, path):
    space = make(name, 2)
    metric, (a, b) = space.metric, sample(space, 6, bound=0.5).reshape(2, 3, 2, 2)
    for function, *arrays in [
        (metric.dist, a[0], b),
        (metric.squared_dist, a[:, None], b),
        (metric.dist_matrix, a, b[:2]),
        (metric.dist_pairwise, a),
        (metric.log, a, b),
        (metric.exp, 0.2 * a, b[0]),
        (metric.norm, a, b),
        (metric.normalize, a, b),
        (lambda x, y, t: metric.geodesic(x, y)(t), a, b, np.array([0, 0.3, 1.2])),
        (lambda x, v, t: metric.geodesic(x, initial_tangent_vec=v)(t), a, 0.1 * b, np.array(0.5)),
        (lambda t: metric.geodesic(a, b)(t), np.array([0.3])),
    ]:
        check(function, *arrays, symmetric="full" not in name)


@pytest.mark.parametrize("name", RIEMANNIAN)
def test_riemannian_geometry(name):
    space = make(name, 2)
    metric, (a, b, c, d) = space.metric, sample(space, 4, bound=0.5)
    for function, *arrays in [
        (metric.inner_product, a, b, c),
        (metric.vector_valued_dist, a, b),
        (lambda v, x, y: metric.parallel_transport(v, x, end_point=y), a, b, c),
        (lambda v, x, u: metric.parallel_transport(v, x, u), a, b, 0.1 * c),
        (metric.curvature, a, b, c, d),
        (metric.sectional_curvature, a, b, c),
        (lambda x, y: metric.dist_series(x, y, 3), a, b),
        (space.to_tangent, a, b),
    ]:
        check(function, *arrays, symmetric=space.symmetric)
    (x,) = tensors(a)
    metric.squared_dist(x, b).backward()
    assert_allclose(metric.riemannian_gradient(x.grad, x.detach()), -2 * metric.log(b, a))


@pytest.mark.parametrize("model", MODELS)
def test_the_origin_and_repeated_singular_values(model, path):
    metric = make(f"{model}-riemannian", 3).metric
    special = [np.zeros((3, 3)), 0.5 * np.eye(3), np.diag([0.5, 0, 0])]
    special = sm.convert(special, "poincare", model)
    check(metric.squared_dist, special[:, None], special)
    check(metric.dist, special, np.roll(special, 1, axis=0))
    check(metric.log, special[:, None], special)
    check(metric.exp, np.multiply.outer([[0], [0.2]], np.eye(3, dtype=complex)), special)
    for target in MODELS:
        check(lambda x, target=target: sm.convert(x, model, target), special)


def test_maps():
    upper, disk = sample(sm.SiegelUpperSpace(2), 2), sample(sm.SiegelPoincareDisk(2), 2, bound=0.5)
    for diffeo, points in [(sm.CayleyMap(), upper), (sm.PoincareToKlein(), disk)]:
        check(diffeo, points)
        check(diffeo.inverse, disk)
        check(diffeo.tangent, *points)
        check(diffeo.inverse_tangent, *disk)
    check(sm.cross_ratio, *upper)
    check(sm.SiegelPoincareDisk(2).metric.isometry, *disk)
    check(lambda a, b: sm.SiegelKleinDisk(2).metric.chord(a, b)[1], *disk)
    assert torch.autograd.gradcheck(sm.SiegelKleinDisk(1).metric.chord, tensors(*disk[:, :1, :1]))


@pytest.mark.parametrize("model", MODELS)
def test_projection(model, rng):
    space = MODELS[model](3)
    matrices = [*rng.normal(size=(3, 3, 3, 2)) @ [1, 1j], -2j * np.eye(3), sample(space, 1)[0]]
    check(lambda x: space.projection(x, 1e-3), np.array(matrices), symmetric=False)
    single = space.projection(torch.tensor(np.array(matrices), dtype=torch.complex64))
    assert single.dtype == torch.complex64
    assert space.belongs(single).all()


@pytest.mark.parametrize("field", ["real", "complex"])
def test_the_autoregressive_space(field, path):
    space = sm.AutoregressiveSpace(2, 2)
    points = np.array([space.origin, *as_numbers(space.random_point(3, 0.5), "points")])
    metric, (a, b) = (
        space.metric,
        (points.real if field == "real" else points).reshape(2, 2, 3, 2, 2),
    )
    for function, *arrays in [
        (metric.dist, a, b),
        (metric.dist_matrix, a, b),
        (metric.log, b, a),
        (metric.exp, 0.2 * b, a),
        (metric.inner_product, b, b[::-1].copy(), a),
        (lambda v, x, y: metric.parallel_transport(v, x, end_point=y), b, a, b),
        (space.to_autocovariances, a),
        (space.from_autocovariances, space.to_autocovariances(a)),
        (lambda x: space.projection(x, 1e-3), -7 * b),
    ]:
        check(lambda *xs, f=function: f(*map(space.to_tangent, xs)), *arrays, symmetric=False)
    check(lambda x, f: space.spectrum(space.to_tangent(x), f), a, [0.1, 0.3], symmetric=False)
    check(lambda t: metric.geodesic(a, b)(t), [0.4])


@pytest.mark.parametrize(
    ("dtype", "real"),
    [("complex64", "float32"), ("complex128", "float64"), ("float32", "float32")],
)
def test_the_callers_precision_is_kept(dtype, real, path):
    space, dtype, real = sm.SiegelPoincareDisk(2), getattr(torch, dtype), getattr(torch, real)
    a, b = torch.tensor(sample(space, 2, bound=0.5).real).to(dtype)
    distance = space.metric.dist(a.requires_grad_(), b)
    distance.backward()
    assert (distance.dtype, a.grad.dtype) == (real, dtype)
    assert space.metric.log(a, b).dtype == dtype.to_complex()
    expected = space.metric.dist(*(x.detach().numpy().astype(complex) for x in (a, b)))
    assert distance.item() == pytest.approx(expected, rel=1e-7)


def test_a_result_beyond_the_callers_precision_is_refused():
    metric, point = sm.SiegelUpperSpace(1).metric, torch.tensor([[1j]], dtype=torch.complex64)
    with pytest.raises(ValueError, match=r"complex64 cannot hold the result.*double"):
        metric.exp(100 * point, point)
    point = point.to(torch.complex128)
    assert metric.dist(metric.exp(100 * point, point), point).item() == pytest.approx(100)


def test_a_second_derivative_raises(path):
    metric = sm.SiegelUpperSpace(1).metric
    a, b = tensors([[1 + 1j]], [[2j]])
    (gradient,) = torch.autograd.grad(metric.dist(a, b), a, create_graph=True)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        (gradient.abs().sum() + metric.dist(a, b)).backward()


def test_no_gradient_is_lost_in_silence():
    metric, (a, b) = sm.SiegelKleinDisk(1).metric, tensors([[0.1j]], [[0.5j]])
    bounds = metric.dist_bounds(a, b)
    assert bounds.lower <= metric.dist(a, b) <= bounds.upper
    with pytest.raises(NotImplementedError, match="dist_bounds has no gradient"):
        bounds.upper.backward()
    with pytest.raises(TypeError, match=r"points\[0\] carries a gradient.*Stack"):
        metric.dist_pairwise([a, b])
    assert metric.dist_pairwise(torch.stack([a, b])).requires_grad
    distance = metric.dist(a, b)
    with torch.no_grad():
        a += 0.1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        distance.backward()


def test_views_and_inference_mode():
    space = sm.SiegelPoincareDisk(2)
    points = sample(space, 3)
    with torch.inference_mode():
        found = space.metric.dist_pairwise(torch.tensor(points).conj().mT)
    assert_allclose(found, space.metric.dist_pairwise(points))


def test_estimators_read_tensors():
    points = sample(sm.SiegelUpperSpace(2), 10)
    ball = sm.MinimaxCenter().fit(*tensors(points))
    assert ball.radius_ == sm.MinimaxCenter().fit(points).radius_
    nearly_singular = torch.tensor([[[1, 1], [1, 1.0078125]]] * 2, dtype=torch.bfloat16)
    with pytest.raises(ValueError, match=r"X\[0\] is not positive definite"):
        sm.MinimaxCenter("spd-affine").fit(nearly_singular)


def test_backward_frees_the_tape_unless_the_graph_is_retained():
    space = sm.SiegelUpperSpace(6)
    points = torch.tensor(space.random_point(500, random_state=0), requires_grad=True)

    def loss():
        return space.metric.log(points, space.origin).abs().sum()

    kept = loss()
    first, second = (torch.autograd.grad(kept, points, retain_graph=k)[0] for k in (True, False))
    assert torch.equal(first, second)
    with pytest.raises(RuntimeError, match="second time"):
        kept.backward()
    tracemalloc.start()
    kept = loss()
    recorded = tracemalloc.get_traced_memory()[0]
    kept.backward()
    points.grad = None
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left < 0.05 * recorded


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
@pytest.mark.parametrize("second", ["end_point", "initial_tangent_vec"])
def test_a_geodesic_keeps_its_ends(dtype, second):
    metric = sm.get_space("spd-thompson", 2).metric
    start = torch.eye(2, dtype=dtype, requires_grad=True)
    other = 4 * torch.eye(2, dtype=dtype)
    path = metric.geodesic(start, **{second: other})
    other *= 2
    middle = path(torch.tensor([0.5], dtype=dtype))
    expected = 2 if second == "end_point" else np.exp(2)
    assert middle.dtype == dtype
    assert_allclose(middle.detach().double(), [expected * np.eye(2)], 4 * torch.finfo(dtype).eps)
    middle.sum().backward()
    assert start.grad.abs().sum() > 0


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
@pytest.mark.parametrize(("name", "height"), [("frobenius", 2.5), ("spd-thompson", 2)])
def test_a_geodesic_from_a_tensor_to_an_array(name, height, dtype):
    start, end = torch.eye(2, dtype=dtype, requires_grad=True), 4 * np.eye(2)
    path = sm.get_space(name, 2).metric.geodesic(start, end)
    end *= 2
    middle = path(0.5)
    assert_allclose(middle.detach().double(), [height * np.eye(2)])
    middle.sum().backward()
    assert start.grad.abs().sum() > 0

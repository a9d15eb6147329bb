"""Autograd's gradients against central differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad, value_and_grad
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests import references
from tests.catalogue import ALL, MODELS, NEWEST, RIEMANNIAN, make, sample
from tests.kernels.cases import metric_and_points


def assert_gradients(function, *arguments, symmetric=True):
    rng = np.random.default_rng(1)
    weights = rng.normal(size=(*np.shape(function(*arguments)), 2)) @ [1, 1j]

    def loss(*values):
        return anp.sum(anp.real(weights * function(*values)))

    for k, argument in enumerate(arguments):
        direction = rng.normal(size=(*argument.shape, 2)) @ [1, 1j * np.iscomplexobj(argument)]
        direction = direction if np.iscomplexobj(argument) else direction.real
        if symmetric and direction.ndim > 1:
            direction = direction + direction.mT
        before, after = (
            loss(*arguments[:k], argument + h * direction, *arguments[k + 1 :])
            for h in (-1e-6, 1e-6)
        )
        gradient = grad(loss, k)(*arguments)
        assert gradient.shape == argument.shape
        assert_allclose(np.sum(gradient * direction).real, (after - before) / 2e-6, 2e-6, 1e-7)


SHAPES = [((), ()), ((), (4,)), ((2, 1), (3,)), ((3,), (3,))]


def stacks(space, shapes):
    return [
        sample(space, int(np.prod(shape)), seed, 0.6).reshape(*shape, *space.shape)
        for seed, shape in enumerate(shapes)
    ]


@pytest.mark.parametrize("shapes", SHAPES)
@pytest.mark.parametrize("name", ALL)
def test_distances(name, shapes, path):
    for n in (1, 3):
        space = make(name, n)
        for function in (space.metric.dist, space.metric.squared_dist):
            assert_gradients(function, *stacks(space, shapes), symmetric="full" not in name)


@pytest.mark.parametrize("name", ["upper-riemannian", "klein-hilbert"])
def test_input_large_enough_for_kernels(name):
    space = make(name, 8)
    assert_gradients(space.metric.dist, *stacks(space, [(), (1500,)]))


@pytest.mark.parametrize("kept_entries", [2**22, 45])
@pytest.mark.parametrize("name", ["upper-riemannian", "klein-hilbert", "spd-thompson"])
def test_tables_of_distances(name, kept_entries, path, monkeypatch):
    monkeypatch.setattr("siegel_manifolds.kernels.gradients._KEPT_ENTRIES", kept_entries)
    space = make(name, 3)
    assert_gradients(space.metric.dist_matrix, *stacks(space, [(2, 3), (4,)]))
    assert_gradients(space.metric.dist_pairwise, sample(space, 5))


def test_a_real_point_beside_a_complex_one(path):
    metric, points = metric_and_points("contraction", 3, 4)
    assert_gradients(metric.dist, points[:2].real.copy(), points[2:], symmetric=False)


@pytest.mark.parametrize("inner", [0, 1])
def test_a_second_derivative_raises(inner, path):
    space = make("upper-riemannian", 2)
    a, b = sample(space, 2)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        grad(lambda x: anp.real(grad(space.metric.squared_dist, inner)(x, b)[0, 0]))(a)


def test_a_traced_distance_keeps_its_digits_for_close_klein_points(path):
    space = make("klein-riemannian", 3)
    a, step = sample(space, 2)
    distance, _ = value_and_grad(space.metric.dist)(a, a + 1e-13 * step)
    assert_allclose(distance, references.dist("klein-riemannian", a, a + 1e-13 * step), 1e-11)


@pytest.mark.parametrize("shapes", SHAPES)
@pytest.mark.parametrize("name", RIEMANNIAN)
def test_exp_and_log(name, shapes):
    space = make(name, 3)
    a, b = stacks(space, shapes)
    assert_gradients(space.metric.log, a, b, symmetric=space.symmetric)
    assert_gradients(space.metric.exp, 0.2 * a, b, symmetric=space.symmetric)


@pytest.mark.parametrize("model", MODELS)
def test_points_with_repeated_or_zero_singular_values(model):
    metric = make(f"{model}-riemannian", 3).metric
    special = [np.zeros((3, 3)), 0.5 * np.eye(3), np.diag([0.5, 0, 0]), np.full((3, 3), 0.2j)]
    special = sm.convert(special, "poincare", model)
    for a in special:
        assert_gradients(metric.exp, 0 * a, a)
        assert_gradients(metric.exp, 0.3 * special[1], a)
        for b in special:
            assert_gradients(metric.log, a, b)
            assert_gradients(metric.dist if (a != b).any() else metric.squared_dist, a, b)


def test_long_steps_in_the_upper_space():
    space = sm.SiegelUpperSpace(2)
    assert_gradients(
        lambda v, a: anp.log(space.metric.exp(v, a)[0, 0]), 9j * np.eye(2), space.origin
    )


@pytest.mark.parametrize("name", ALL)
def test_equal_points_have_gradient_zero(name, path):
    space = make(name, 3)
    point = sample(space, 1)[0]
    for function in (space.metric.dist, space.metric.squared_dist):
        for k in (0, 1):
            assert_array_equal(grad(function, k)(point, point), 0)


@pytest.mark.parametrize("name", ["poincare-kobayashi", "poincare-finsler", "klein-hilbert"])
def test_a_kink_gives_a_subgradient(name, path):
    space, kink = make(name, 3), 0.5 * np.eye(3, dtype=complex)
    gradient = grad(space.metric.dist, 1)(space.origin, kink)
    steps = 1e-6 * space.random_tangent_vec(n_samples=200, random_state=0)
    steps = np.concatenate([steps, [1e-6 * kink, -1e-6 * kink]])
    rises = space.metric.dist(space.origin, kink + steps) - space.metric.dist(space.origin, kink)
    assert np.all(rises >= np.sum(gradient * steps, axis=(1, 2)).real - 1e-11)


@pytest.mark.parametrize("klein_map", ["spectral", "radial"])
@pytest.mark.parametrize("target", MODELS)
@pytest.mark.parametrize("source", MODELS)
def test_convert(source, target, klein_map):
    space = MODELS[source](3)
    for points in (sample(space, 4, bound=0.6), space.origin):
        assert_gradients(lambda x: sm.convert(x, source, target, klein_map), points)


@pytest.mark.parametrize("name", RIEMANNIAN)
def test_riemannian_gradient_of_the_squared_distance_is_minus_twice_the_log(name, path):
    space = make(name, 3)
    a, b = sample(space, 8).reshape(2, 4, 3, 3)
    gradient = grad(lambda x: anp.sum(space.metric.squared_dist(x, b)))(a)
    expected = -2 * space.metric.log(b, a)
    found = space.metric.riemannian_gradient(gradient, a, convention="autograd")
    assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", [*RIEMANNIAN, *NEWEST, "frobenius", "scaled"])
def test_a_complex_gradient_comes_with_its_convention(name, rng):
    if name == "scaled":
        space = sm.SiegelUpperSpace(2)
        space.equip_with_metric(ScalarProductMetric(space, 4.0))
    else:
        space = sm.get_space(name, 2) if name == "frobenius" else make(name, 2)
    metric, (point,) = space.metric, sample(space, 1)
    # On paper, the gradient of Re tr(C^H Z) is C.
    linear, vector = rng.normal(size=(2, *space.shape, 2)) @ [1, 1j]
    vector = space.to_tangent(vector, point) if name != "hpd-affine" else vector + vector.conj().T
    found = metric.riemannian_gradient(linear, point, convention="euclidean")
    assert metric.inner_product(found, vector, point) == pytest.approx(np.vdot(linear, vector).real)
    assert_allclose(metric.riemannian_gradient(linear.conj(), point, convention="autograd"), found)
    real = metric.riemannian_gradient(linear.real, point)
    assert_allclose(metric.riemannian_gradient(linear.real, point, convention="autograd"), real)
    for gradient in (linear, linear.tolist()):
        with pytest.raises(TypeError, match=r"convention='euclidean'.*convention='autograd'"):
            metric.riemannian_gradient(gradient, point)
    with pytest.raises(ValueError, match="convention must be one of 'euclidean', 'autograd'"):
        metric.riemannian_gradient(linear.real, point, convention="paper")


def unitary_of(matrix):
    """Cayley's transform of the skew-Hermitian part."""
    skew = matrix - anp.conj(anp.swapaxes(matrix, -1, -2))
    identity = np.eye(matrix.shape[-1])
    return anp.linalg.inv(identity - skew) @ (identity + skew)


@pytest.mark.parametrize("start", ["anywhere", "origin", "repeated"])
@pytest.mark.parametrize("model", MODELS)
def test_the_symplectic_group(model, start):
    group = sm.SymplecticGroup(3)
    shifts, points = stacks(MODELS[model](3), [(2, 1), (3,)])
    turn = 1j * sample(sm.SiegelPoincareDisk(3), 1)[0]
    if start != "anywhere":
        shifts = sm.convert(np.diag([0.5, 0.5, 0]) * (start == "repeated"), "poincare", model)
        points, turn = shifts, 0 * turn

    def element(shift, turn):
        rotation = group.rotation(unitary_of(turn), shift, model)
        return group.compose(group.translation(shift, model), group.inverse(rotation))

    def layer(shift, turn, point):
        return group.act(element(shift, turn), point, model)

    assert_gradients(layer, shifts, turn, points)
    assert_gradients(lambda x: group.from_disk_form(group.to_disk_form(element(x, turn))), shifts)


@pytest.mark.parametrize("name", ["upper-finsler", "klein_full-finsler", *NEWEST[::2]])
def test_a_metrics_weights(name, path):
    space = make(name, 2)
    kind, weights = type(space.metric), np.linspace(2, 1, len(space.metric.weights))
    a, b = sample(space, 6, bound=0.5).reshape(2, 3, *space.shape)
    vector = space.metric.log(b, a)
    for method, *arguments in [
        ("dist", a[:, None], b),
        ("dist", a[0], a[0]),
        ("squared_dist", a, b[0]),
        ("dist_matrix", a, b[:2]),
        ("dist_pairwise", a),
        ("norm", vector, a),
        ("normalize", vector, a),
    ]:

        def call(weights, method=method, arguments=arguments):
            return getattr(kind(space, weights), method)(*arguments)

        assert_gradients(call, weights)
    with pytest.raises(NotImplementedError, match="diameter has no gradient"):
        grad(lambda weights: kind(space, weights).diameter(a))(weights)


@pytest.mark.parametrize("field", [float, complex])
def test_shrinkage(field, rng):
    signals = rng.normal(size=(2, 3, 2, 2)) @ [1, 1j if field is complex else 0]
    live = np.array([[1, 1, 1], [1, 0, 1]])[..., None]

    def shrunk(signals, variances=None):
        product = (live * signals) @ anp.conj(anp.swapaxes(live * signals, -1, -2))
        return sm.shrink_covariances(product, 0.2, variances=variances)

    assert_gradients(shrunk, signals, symmetric=False)
    assert_gradients(shrunk, signals, np.array([1.0, 2.0, 3.0]), symmetric=False)
    assert_gradients(lambda x: shrunk(x, [1, 0, 1]), signals, symmetric=False)


def test_what_has_no_gradient_raises_only_if_the_result_depends_on_it():
    space = sm.SiegelKleinDisk(2)
    points = sample(space, 3)
    for name, function in {
        "diameter": space.metric.diameter,
        "dist_bounds": lambda x: space.metric.dist_bounds(x[0], x[1]).upper,
        "operator_norm": lambda x: sm.operator_norm(x[0]),
    }.items():
        with pytest.raises(NotImplementedError, match=f"{name} has no gradient"):
            grad(function)(points)

    def nearest(x):
        assert space.belongs(x)
        return space.metric.dist(x, points[space.metric.closest_neighbor_index(x, points)])

    assert_gradients(nearest, 0.9 * points[0])


def test_geomstats_autodiff():
    import geomstats.backend as gs

    if not gs.has_autodiff():
        pytest.skip("needs GEOMSTATS_BACKEND=autograd")
    space = sm.SiegelUpperSpace(2)
    a, b = sample(space, 2)
    _, gradient = gs.autodiff.value_and_grad(lambda x: space.metric.squared_dist(x, b))(a)
    found = space.metric.riemannian_gradient(gradient, a, convention="autograd")
    assert_allclose(found, -2 * space.metric.log(b, a))

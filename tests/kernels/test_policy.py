"""When a kernel is compiled or loaded, and what must not depend on that."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import siegel_manifolds as sm
from siegel_manifolds import _threads as threads
from siegel_manifolds import kernels
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.inputs import Input
from siegel_manifolds.kernels.runtime import cache, policy
from siegel_manifolds.learning.common import window_transformer
from tests.catalogue import MODELS, sample_for
from tests.kernels.cases import ALL, metric_and_points, operations

pytestmark = pytest.mark.usefixtures("users_policy")


class Shop:
    """Stands in for numba and the disk, and notes what is asked of them."""

    def __init__(self):
        self.stored, self.orders = False, []

    def obtain(self, missing, may_compile):
        self.orders.append("compile" if may_compile else "load")
        cache.loaded[missing.key] = lambda: None
        return True

    def call(self, seconds, *names):
        """Tell whether a call that would take NumPy this long ran in these kernels."""
        work = policy.Work(seconds / policy.Work(1, 8).seconds, 8)
        return policy.choose(work, lambda: all(map(cache.bind, names or ["one"])), lambda: False)


@pytest.fixture
def shop(monkeypatch):
    """A process on one thread that has no kernel, and has not imported numba."""
    shop = Shop()
    monkeypatch.setattr(cache, "loaded", {})
    monkeypatch.setattr(cache, "obtain", shop.obtain)
    monkeypatch.setattr(cache, "is_stored", lambda key: shop.stored)
    monkeypatch.setattr(cache, "is_usable", lambda: True)
    monkeypatch.setattr(threads, "n_threads", lambda: 1)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    return shop


@pytest.mark.parametrize("stored", [False, True])
def test_a_kernel_is_obtained_once_numpy_has_cost_as_much(stored, shop):
    shop.stored, price = stored, policy._IMPORT + (0 if stored else policy._COMPILATION)
    assert [shop.call(price / 9.5) for _ in range(12)] == [False] * 9 + [True] * 3
    assert shop.orders == ["load" if stored else "compile"]
    assert shop.call(1e-4)
    assert not shop.call(1e-4, "another")


def test_a_long_call_compiles_at_once_but_only_what_it_repays(shop):
    assert not shop.call(1.5 * policy._COMPILATION, "first", "second")
    assert shop.orders == ["compile"]
    assert shop.call(2.5 * policy._COMPILATION, "third", "fourth")


def test_a_long_job_compiles_at_its_first_chunk_but_not_for_a_few_pairs(shop):
    with policy.job(policy.Work(10**7, 8)):
        assert not shop.call(1e-3, "for a core set")
        assert shop.call(0.05)


@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein"])
def test_an_ordinary_fit_compiles_nothing(name, shop):
    points = sample_for(name, 1000, 4)
    assert (sm.MinimaxCenter(name).fit(points).predict(points) == 1).all()
    assert not shop.orders


def blas_counts():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


needs_threads = pytest.mark.skipif(threads.n_threads() < 2, reason="BLAS has one thread already")


@needs_threads
@pytest.mark.parametrize(
    ("name", "n", "serial"),
    [("upper", 32, True), ("klein", 8, True), ("klein", 32, True), ("upper", 129, False)],
)
def test_blas_keeps_its_threads_only_for_huge_matrices(name, n, serial):
    description = describe(sm.get_space(name, n))
    with description.measuring(Input(np.empty((0, n, n)), "X")):
        assert (blas_counts() == {1}) == serial


@needs_threads
def test_large_newton_systems_get_the_users_threads_back():
    before, seen = blas_counts(), []

    def look(*_):
        with threads.newton_systems(64):
            seen.append(blas_counts())

    with policy.job(policy.Work(100, 32)):
        with threads.newton_systems(16):
            assert blas_counts() == {1}
        with threads.newton_systems(64):
            assert blas_counts() == before
            threads.for_each_range(look, 2, 1)
            assert blas_counts() == before
        assert blas_counts() == {1}
        assert threads.n_threads() > 1
    with threadpool_limits(1), policy.job(policy.Work(100, 32)):
        look()
    assert seen == [{1}] * 3
    assert blas_counts() == before


@needs_threads
@pytest.mark.parametrize("transformer", [sm.SiegelFeatures, sm.ReflectionCoefficients])
def test_whitening_wakes_no_blas_threads(transformer, monkeypatch, rng):
    seen, power = [], window_transformer.hermitian_power
    spy = lambda *arguments: seen.append(blas_counts()) or power(*arguments)  # noqa: E731
    monkeypatch.setattr(window_transformer, "hermitian_power", spy)
    transformer(whiten=True).fit(rng.normal(size=(5, 3, 60)))
    assert seen == [{1}]


def test_a_compiled_fit_places_new_nodes_in_kernels_however_few_it_has(monkeypatch):
    model = sm.MetricEmbedding("upper", 2, max_iter=2, random_state=0).fit(1 - np.eye(3))
    paths = []

    def place(layout, fitted, lengths):
        paths.append(kernels.forced_path.get())
        return tuple(array[:1] for array in fitted), np.zeros(1, bool)

    monkeypatch.setattr("siegel_manifolds.learning.embedding.place", place)
    for model.n_iter_ in (2, 1500):
        model.transform(np.ones((1, 3)))
    assert paths == [False, True]


def test_compiled_kernels_serve_every_call(monkeypatch, rng):
    sm.compile_kernels()
    assert all(map(cache.is_stored, cache.loaded))
    monkeypatch.setattr(policy, "_buy", lambda missing, *_: pytest.fail(f"{missing} is missing"))
    monkeypatch.setattr(cache, "obtain", policy._buy)
    for name in ALL:
        metric, points = metric_and_points(name, 2, 4)
        a, b = points[:2], points[2:]
        for call in operations(metric, a, b, metric.log(b, a)).values():
            call()
    for source in MODELS:
        for target in MODELS:
            sm.convert(sample_for(source, 2, 2), source, target)
    with kernels.forced(True):
        for name in ["upper", "klein", "spd-affine", "spd-bures-wasserstein", "hpd-affine"]:
            sm.MetricEmbedding(name, 2, max_iter=2).fit(1 - np.eye(3))


def test_compile_kernels_warns_if_numba_is_off(monkeypatch):
    monkeypatch.setattr(cache, "_setting", lambda name: 1)
    with pytest.warns(RuntimeWarning, match="NUMBA_DISABLE_JIT"):
        sm.compile_kernels()


def test_a_failing_numba_costs_only_speed(monkeypatch):
    monkeypatch.setattr(cache, "loaded", {})
    monkeypatch.setattr(cache, "_given_up", False)
    monkeypatch.setattr(cache, "_setting", lambda name: None)
    monkeypatch.setitem(sys.modules, "numba", None)
    with kernels.forced(True), pytest.warns(RuntimeWarning, match="numba failed") as heard:
        distances = [sm.SiegelUpperSpace(1).metric.dist([[1j]], [[2j]]) for _ in range(2)]
    assert distances == pytest.approx([np.log(2)] * 2)
    assert len(heard) == 1


@pytest.mark.parametrize(("n_nodes", "max_iter"), [(5, 20), (300, 25)], ids=["numpy", "kernel"])
def test_an_embedding_does_not_depend_on_the_kernels_at_hand(n_nodes, max_iter, monkeypatch, rng):
    places = rng.normal(size=(n_nodes + 1, 3))
    table = np.linalg.norm(places[:, None] - places[1:], axis=-1)

    def results():
        model = sm.MetricEmbedding("upper", 2, max_iter=max_iter, random_state=0).fit(table[1:])
        return model.embedding_, model.scale_, model.distortion_, model.transform(table[:1])

    with monkeypatch.context() as new_process:
        new_process.setattr(cache, "loaded", {})
        new_process.setattr(cache, "is_stored", lambda key: False)
        expected = results()
        assert bool(cache.loaded) == (n_nodes == 300 and cache.is_usable())
    with kernels.forced(True):
        results()
    for found, first in zip(results(), expected, strict=True):
        assert_array_equal(found, first)


@pytest.mark.parametrize("contamination", [0, 0.2])
@pytest.mark.parametrize("name", ["upper", "kobayashi", "klein"])
def test_kept_points_are_inside_on_numpy_and_compiled_paths(name, contamination):
    points = sample_for(name, 40, 2)
    for fit_in_kernels in (False, True):
        with kernels.forced(fit_in_kernels):
            ball = sm.MinimaxCenter(name, contamination=contamination).fit(points)
        with kernels.forced(not fit_in_kernels):
            assert (ball.predict(points) == 1).sum() >= 40 * (1 - contamination)
            assert all(ball.predict(points[[k]]) == 1 for k in ball.support_)

"""Every layout measures as its metric does, and its gradient is that distance's slope."""

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.matrices import Matrices
from geomstats.geometry.nfold_manifold import NFoldManifold
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from siegel_manifolds import kernels
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.inputs import Input
from tests.catalogue import ALL, MATRIX_NAMES, make


def scaled(space, scale):
    return space.equip_with_metric(ScalarProductMetric(space, scale))


SPACES = {name: lambda name=name: make(name, 3) for name in ALL}
SPACES |= {
    name: lambda name=name: sm.get_space(name, 2)
    for name in [*MATRIX_NAMES, "hpd-affine", "autoregressive"]
}
SPACES |= {
    "order one": lambda: sm.SiegelUpperSpace(1),
    "euclidean": lambda: Euclidean(3),
    "matrices": lambda: Matrices(2, 3),
    "symmetric": lambda: SymmetricMatrices(2),
    "hyperboloid": lambda: Hyperboloid(3),
    "ball": lambda: PoincareBall(3),
    "half-space": lambda: PoincareHalfSpace(3),
    "sphere": lambda: Hypersphere(3),
    "product": lambda: ProductManifold([scaled(Hyperboloid(2), 4.0), Euclidean(2)], point_ndim=1),
    "copies": lambda: NFoldManifold(sm.SiegelPoincareDisk(2), 3),
    "scaled": lambda: scaled(sm.get_space("kobayashi", 2), 9.0),
}


def scatter(layout, count, rng, n_steps=3):
    nodes = layout.nodes(np.repeat(layout.origin(), count, axis=0))
    steps = rng.normal(size=(count, layout.dimension))
    steps *= 0.08 * layout.max_radius / np.linalg.norm(steps, axis=1, keepdims=True)
    for _ in range(n_steps):
        nodes = layout.move(nodes, steps)
    return nodes


@pytest.mark.parametrize("name", SPACES)
def test_distances_and_gradients(name, path, rng):
    metric = describe(SPACES[name]())
    layout = metric.layout()
    nodes, others = scatter(layout, 11, rng), scatter(layout, 5, rng)
    partners, weights = rng.integers(5, size=(3, 11)), rng.normal(size=(3, 11))
    ends = layout.points(others)

    def true_distances(moved):
        with kernels.forced(False):
            points = layout.points(moved)
            return np.array([metric.unscaled.dist(points, ends[row]) for row in partners])

    distances, gradient = layout.measure(nodes, others, partners, 0.0)
    assert_allclose(distances, true_distances(nodes), rtol=1e-4)
    again = layout.measure(layout.nodes(layout.points(nodes)), others, partners, 0.0)
    assert_allclose(again.distances, distances, rtol=1e-4)

    step = rng.normal(size=(11, layout.dimension))
    ahead, behind = (true_distances(layout.move(nodes, h * step)) for h in (1e-6, -1e-6))
    slopes = (weights * (ahead - behind)).sum(axis=0) / 2e-6
    # The kernel stops its rotations early, which leaves the vectors some 1e-4 off.
    tolerance = 1e-2 if path == "kernel" else 1e-6
    assert_allclose((gradient(weights) * step).sum(axis=1), slopes, atol=tolerance)


@pytest.mark.parametrize("name", SPACES)
def test_no_walk_leaves_the_space(name, rng):
    space = SPACES[name]()
    metric = describe(space)
    layout = metric.layout()
    points = layout.points(scatter(layout, 8, rng, n_steps=30))
    metric.point_format.check(Input(points, "points"))
    assert np.all(space.belongs(points))


@pytest.mark.parametrize("weights", [[1, 0, 0], [3, 1, 1]])
def test_softened_slopes_share_a_tie(weights):
    slopes = sm.SiegelFinslerMetric(sm.SiegelUpperSpace(3), weights)._slopes
    lengths = np.array([2.0, 2.0 + 1e-9, 0.5])
    assert np.ptp(slopes(lengths, 0.0)[:2]) >= 0.99
    assert np.ptp(slopes(lengths, 0.1)[:2]) < 1e-6

"""The benchmark's plain norms reach into the library, so a change there could break them."""

import networkx as nx
import numpy as np
import pytest

import siegel_manifolds as sm

pytest.importorskip("geoopt")


@pytest.mark.parametrize("order", [1, np.inf])
def test_a_grid_fits_in_a_normed_space(order):
    from benchmarks.embedding import normed

    grid = nx.grid_graph([3, 3])
    model = sm.MetricEmbedding(normed(order), random_state=0).fit(grid)
    found = np.linalg.norm(model.embedding_ - model.embedding_[0], order, axis=1)
    np.testing.assert_allclose(model.scale_ * found, np.sum(list(grid), axis=1), atol=0.05)

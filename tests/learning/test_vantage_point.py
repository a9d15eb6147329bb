import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from tests.catalogue import MATRIX_NAMES, sample_for


@pytest.mark.parametrize("name", MATRIX_NAMES)
@pytest.mark.parametrize(("count", "k"), [(1, 1), (5, 5), (6, 2), (300, 1), (300, 7)])
def test_queries_match_brute_force(name, count, k):
    points, queries = sample_for(name, count, 2), sample_for(name, 12, 2, seed=1)
    table = np.array([sm.get_space(name, 2).metric.dist(query, points) for query in queries])
    tree = sm.VantagePointTree(name, points)
    for query, sign in [(tree.nearest, 1), (tree.farthest, -1)]:
        distances, indices = query(queries, k)
        assert_array_equal(indices, np.argsort(sign * table)[:, :k])
        assert_allclose(distances, np.take_along_axis(table, indices, 1), rtol=1e-9)
        assert_array_equal(query(queries[0], k)[1], indices[0])


def test_ties_go_to_the_lower_index():
    points = sample_for("upper", 3, 2)[[0, 1, 2] * 20]
    distances, indices = sm.VantagePointTree("upper", points).nearest(points[1], k=4)
    assert_array_equal(indices, [1, 4, 7, 10])
    assert_array_equal(distances, 0)


def test_the_tree_prunes(monkeypatch):
    space = sm.SiegelUpperSpace(1)
    tree, dist, sizes = (
        sm.VantagePointTree(space, sample_for("upper", 4000, 1)),
        space.metric.dist,
        [],
    )
    monkeypatch.setattr(space.metric, "dist", lambda a, b: sizes.append(len(b)) or dist(a, b))
    tree.nearest(sample_for("upper", 50, 1, seed=1))
    assert 50 < sum(sizes) < 0.05 * 50 * 4000


def test_bad_queries():
    tree = sm.VantagePointTree("klein", sample_for("klein", 3, 2))
    with pytest.raises(ValueError, match="k must be an integer from 1 to 3"):
        tree.nearest(np.zeros((2, 2)), k=4)
    with pytest.raises(ValueError, match=r"queries\[1\] is outside the disk"):
        tree.farthest([np.zeros((2, 2)), np.eye(2)])

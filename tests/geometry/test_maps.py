import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import siegel_manifolds as sm
from tests import references
from tests.catalogue import INVARIANT, MODELS, SPACES, make, sample

both_klein_maps = pytest.mark.parametrize("klein_map", ["spectral", "radial"])


@both_klein_maps
@pytest.mark.parametrize("target", MODELS)
@pytest.mark.parametrize("source", MODELS)
@given(n=st.integers(1, 5), seed=st.integers(0, 2**31))
def test_round_trips(source, target, klein_map, n, seed):
    points = sample(MODELS[source](n), 4, seed)
    images = sm.convert(points, source, target, klein_map)
    assert MODELS[target](n).belongs(images).all()
    assert_allclose(sm.convert(images, target, source, klein_map), points, atol=1e-11)


def test_the_formulas():
    z, identity = sample(sm.SiegelUpperSpace(3), 1)[0], np.eye(3)
    w = (z - 1j * identity) @ np.linalg.inv(z + 1j * identity)
    assert_allclose(sm.CayleyMap()(z), w)
    assert_allclose(sm.PoincareToKlein()(w), 2 * w @ np.linalg.inv(identity + w.conj().T @ w))
    radial = 2 * w / (1 + np.linalg.norm(w, 2) ** 2)
    assert_allclose(sm.convert(w, "poincare", "klein", "radial"), radial)


@pytest.mark.parametrize("metric", INVARIANT)
@pytest.mark.parametrize("target", ["poincare", "klein"])
def test_cayley_and_spectral_maps_are_isometries(target, metric):
    upper = make(f"upper-{metric}", 3)
    points = sample(upper, 6)
    distances = make(f"{target}-{metric}", 3).metric.dist_pairwise(
        sm.convert(points, "upper", target)
    )
    assert_allclose(distances, upper.metric.dist_pairwise(points), rtol=1e-11)


@both_klein_maps
def test_kobayashi_becomes_hilbert_only_from_the_origin_or_for_scalars(klein_map):
    for n in (1, 3):
        disk = sm.get_space("kobayashi", n)
        points = np.concatenate([[disk.origin], sample(disk, 5)])
        images = sm.convert(points, "poincare", "klein", klein_map)
        kobayashi = disk.metric.dist_pairwise(points)
        hilbert = sm.SiegelKleinDisk(n).metric.dist_pairwise(images)
        assert_allclose(hilbert[0], kobayashi[0], rtol=1e-11)
        assert np.allclose(hilbert, kobayashi, rtol=1e-3) == (n == 1)


@pytest.mark.parametrize(
    ("diffeo", "source"),
    [
        (sm.CayleyMap(), "upper"),
        *((sm.PoincareToKlein(), s) for s in ("poincare", "poincare_full")),
    ],
)
def test_tangent_maps_are_derivatives(diffeo, source):
    space = SPACES[source](3)
    for point in (sample(space, 1)[0], space.origin):
        vector = space.random_tangent_vec(point, random_state=0)
        expected = (diffeo(point + 1e-6 * vector) - diffeo(point - 1e-6 * vector)) / 2e-6
        assert_allclose(diffeo.tangent(vector, point), expected, atol=1e-8)
        assert_allclose(diffeo.inverse_tangent(expected, base_point=point), vector, atol=1e-7)


def test_cross_ratio_has_the_lengths_in_its_spectrum():
    a, b = sample(sm.SiegelUpperSpace(3), 2)
    expected = np.tanh(references.vector_valued_dist("upper", a, b)[::-1] / 2) ** 2
    assert_allclose(np.sort(np.linalg.eigvals(sm.cross_ratio(a, b))), expected, rtol=1e-10)

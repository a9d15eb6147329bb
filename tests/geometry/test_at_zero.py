"""The methods that code written for geomstats' Siegel calls, against that class."""

import pytest
from geomstats.geometry.siegel import Siegel
from numpy.testing import assert_allclose

import siegel_manifolds as sm

METHODS = {
    "isometry": 2,
    "exp_at_zero": 1,
    "log_at_zero": 1,
    "tangent_vec_from_base_point_to_zero": 2,
    "tangent_vec_from_zero_to_base_point": 2,
    "sectional_curvature_at_zero": 2,
}


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_against_geomstats(method, symmetric):
    space = sm.SiegelPoincareDisk(3, symmetric)
    arguments = space.random_point(8, 0.6, random_state=0).reshape(2, 4, 3, 3)[: METHODS[method]]
    expected = getattr(Siegel(3).metric, method)(*arguments) / (4 if "curvature" in method else 1)
    assert_allclose(getattr(space.metric, method)(*arguments), expected, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_other_models_refuse(method):
    space = sm.SiegelUpperSpace(2)
    with pytest.raises(TypeError, match=f"{method} needs a SiegelPoincareDisk"):
        getattr(space.metric, method)(*[space.origin] * METHODS[method])

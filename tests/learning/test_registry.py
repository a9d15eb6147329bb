import numpy as np
import pytest
from geomstats.geometry.hypersphere import Hypersphere

import siegel_manifolds as sm


def test_a_registered_name_takes_its_size_from_the_data():
    sm.register_metric("round", lambda n: Hypersphere(n - 1), overwrite=True)
    assert {"round", "upper", "spd-thompson"} <= set(sm.available_metrics())
    ball = sm.MinimaxCenter("round", max_iter=200).fit(np.eye(3))
    assert ball.radius_ == pytest.approx(np.arccos(3**-0.5), rel=1e-2)


def test_names_are_not_replaced_by_accident():
    sm.register_metric("taken", Hypersphere, overwrite=True)
    with pytest.raises(ValueError, match="overwrite=True"):
        sm.register_metric("taken", sm.SiegelUpperSpace)
    with pytest.raises(ValueError, match="built in"):
        sm.register_metric("upper", Hypersphere, overwrite=True)


def test_bad_factories():
    with pytest.raises(TypeError, match="factory must be a function"):
        sm.register_metric("object", Hypersphere(2))
    sm.register_metric("bare", lambda n: Hypersphere(n, equip=False), overwrite=True)
    with pytest.raises(TypeError, match="must return an equipped space"):
        sm.get_space("bare", 2)

import pickle
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from sklearn.base import clone

import siegel_manifolds as sm
from siegel_manifolds.learning import registry


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(registry, "_inherited", {})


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


@pytest.mark.parametrize("name", ["autoregressive", "hpd-affine"])
def test_a_program_keeps_its_own_meaning_of_a_newer_name(name):
    sm.register_metric(name, Euclidean)
    assert sm.available_metrics().count(name) == 1
    assert sm.MinimaxCenter(name).fit([[0, 0], [6, 8]]).radius_ == pytest.approx(5)
    with pytest.raises(ValueError, match="overwrite=True"):
        sm.register_metric(name, Hypersphere)


def test_a_stored_estimator_carries_only_the_factory_that_it_names():
    class Refusing:
        def __call__(self, n):
            return Euclidean(n)

        def __reduce__(self):
            raise RuntimeError("not to be copied")

    before, table = pickle.dumps(sm.MinimaxCenter()), np.zeros(10**6)
    sm.register_metric("large", lambda n: Euclidean(n + int(table[0])))
    sm.register_metric("refusing", Refusing())
    sm.register_metric("small", lambda n: Euclidean(n))
    assert pickle.dumps(sm.MinimaxCenter()) == pickle.dumps(clone(sm.MinimaxCenter())) == before
    assert pickle.loads(ForkingPickler.dumps(sm.MinimaxCenter())).space == "upper"
    stored = pickle.dumps(sm.MinimaxCenter("small"))
    assert len(stored) < 5000
    registry._registered.clear()
    assert pickle.loads(stored).fit([[0, 0], [6, 8]]).radius_ == pytest.approx(5)

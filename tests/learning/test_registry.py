import pickle
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.hypersphere import Hypersphere
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import siegel_manifolds as sm
from siegel_manifolds.learning import registry
from tests.released.test_promises import RECORDS

POINTS = [[0, 0], [6, 8]]


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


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


@pytest.mark.parametrize("name", ["autoregressive", "hpd-affine", "multiscale"])
def test_every_built_in_name_has_one_meaning(name):
    with pytest.raises(ValueError, match="built in"):
        sm.register_metric(name, Euclidean, overwrite=True)


@pytest.mark.parametrize("name", ["autoregressive", "hpd-affine", "multiscale"])
def test_a_pickle_keeps_the_meaning_that_it_gave_a_name_which_is_now_ours(name):
    def opened(code):
        ball = sm.MinimaxCenter.__new__(sm.MinimaxCenter)
        state = sm.MinimaxCenter(name).__getstate__()
        ball.__setstate__(state | {"_format": 4, "_registered_metrics": {name: code}})
        return pickle.loads(pickle.dumps(ball))

    assert opened(pickle.dumps(Euclidean)).fit(POINTS).radius_ == pytest.approx(5)
    space = sm.get_space(name, 2)
    assert type(opened(None).fit(space.random_point(2)).space_) is type(space)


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
    assert pickle.dumps(sm.MinimaxCenter()) == before
    assert pickle.loads(ForkingPickler.dumps(sm.MinimaxCenter())).space == "upper"
    assert len(pickle.dumps(clone(sm.MinimaxCenter("small")).fit(POINTS))) < 10_000
    stored = pickle.dumps(sm.MinimaxCenter("small"))
    assert len(stored) < 5000
    registry._registered.clear()
    assert pickle.loads(stored).fit([[0, 0], [6, 8]]).radius_ == pytest.approx(5)


def stored_with(name, scale, fit=False):
    """Pickle a ball over a multiple of the Euclidean distance, and forget the name."""

    def factory(n):
        return Euclidean(n).equip_with_metric(EuclideanMetric, metric_matrix=scale**2 * np.eye(n))

    sm.register_metric(name, factory)
    ball = sm.MinimaxCenter(name)
    code = pickle.dumps(ball.fit([[0, 0], [1, 0]]) if fit else ball)
    registry._registered.clear()
    return code


def test_each_pickle_keeps_its_own_meaning_and_changes_no_other():
    names = sm.available_metrics()
    first, second = map(pickle.loads, [stored_with("mine", 1.0), stored_with("mine", 3.0)])
    assert sm.available_metrics() == names
    sm.register_metric("mine", Hypersphere)
    assert first.fit(POINTS).radius_ == clone(first).fit(POINTS).radius_ == pytest.approx(5)
    assert second.fit(POINTS).radius_ == pytest.approx(15)


def test_a_clone_follows_a_new_registration():
    sm.register_metric("mine", Hypersphere)
    twin = clone(sm.MinimaxCenter("mine"))
    sm.register_metric("mine", Euclidean, overwrite=True)
    assert twin.fit(POINTS).radius_ == pytest.approx(5)


def test_a_fitted_estimator_fits_again_where_its_name_is_unknown():
    ball = pickle.loads(pickle.dumps(pickle.loads(stored_with("mine", 2.0, fit=True))))
    assert clone(ball).fit([[0, 0, 0], [0, 6, 8]]).radius_ == pytest.approx(10)
    assert ball.fit(POINTS).radius_ == pytest.approx(10)
    with pytest.raises(ValueError, match="must be one of"):
        ball.set_params(space="mien").fit(POINTS)


@pytest.mark.parametrize("version", [1, 2])
def test_so_does_one_that_was_stored_without_its_factory(version):
    ball = pickle.loads(RECORDS[f"fitted MinimaxCenter registered (format-{version})"][0])
    assert ball.fit(POINTS).radius_ == pytest.approx(5)


def test_names_reach_the_workers_of_a_grid_search(rng):
    sm.register_metric("mine", lambda n: sm.SiegelPoincareDisk(n))
    labels = np.arange(12) % 2
    windows = rng.normal(size=(12, 2, 60)) * (1 + 4 * labels)[:, None, None]
    pipeline = Pipeline([("points", sm.SiegelFeatures()), ("last", sm.NearestMean())])
    names = {"points__model": ["mine"], "last__space": ["mine"]}
    # An estimator in the grid itself goes to the worker without being cloned.
    grid = [names, names | {"last": [sm.MinimaxClassifier()]}]
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(windows, labels)
    assert list(search.cv_results_["mean_test_score"]) == [1, 1]


def test_a_clone_carries_its_names_when_joblib_lacks_its_private_hook(monkeypatch):
    monkeypatch.delattr("joblib.externals.loky.backend.reduction.register")

    class Later(sm.NearestMean):
        pass

    sm.register_metric("carried", sm.SiegelUpperSpace)
    assert "carried" in clone(Later()).__getstate__()["_registered_metrics"]

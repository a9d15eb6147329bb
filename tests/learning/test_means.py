"""NearestMean and TangentFeatures: their means, their weights and their refusals."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.classification import MDM
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from tests.learning.points import RIEMANNIAN, points_of

LABELS = np.arange(24) % 3


@pytest.fixture(params=["NearestMean", "TangentFeatures"])
def kind(request):
    return getattr(sm, request.param)


def assert_same_fit(model, other, points):
    assert_allclose(model.transform(points), other.transform(points), atol=1e-7)
    if isinstance(model, sm.NearestMean):
        assert_array_equal(model.classes_, other.classes_)
        assert_allclose(model.predict_proba(points), other.predict_proba(points), atol=1e-6)


@pytest.mark.parametrize("name", RIEMANNIAN)
def test_a_whole_weight_is_repetition_and_zero_is_removal(kind, name, rng):
    points, weights = points_of(name, 24), rng.integers(4, size=24) * (LABELS != 1)
    repeated = rng.permutation(np.repeat(np.arange(24), weights))
    model = kind(name)
    result = model.fit_transform(points, LABELS, sample_weight=weights)
    assert_allclose(result, model.transform(points), atol=1e-10)
    assert_same_fit(model, kind(name).fit(points[repeated], LABELS[repeated]), points)


def test_weights_are_repetition_where_the_temperature_comes_from_a_sample(rng):
    labels, weights = np.arange(300) % 3, rng.integers(6, size=300)
    points = rng.normal(size=(300, 2, 2)) + labels[:, None, None]
    repeated = rng.permutation(np.repeat(np.arange(300), weights))
    model = sm.NearestMean("frobenius").fit(points, labels, weights)
    assert_same_fit(model, clone(model).fit(points[repeated], labels[repeated]), points)


@pytest.mark.parametrize("name", ["spd-affine", "hpd-affine"])
def test_weighted_means_are_those_of_mdm(name, rng):
    points, weights = points_of(name, 24), rng.random(24)
    model, peer = (m.fit(points, LABELS, weights) for m in (sm.NearestMean(name), MDM()))
    assert_allclose(model.centers_, peer.covmeans_, atol=1e-6)
    assert_array_equal(model.predict(points), peer.predict(points))


def test_weights_of_any_size(kind):
    points = points_of("upper", 24)
    plain = kind().fit(points, LABELS)
    for share in (1 / 24, 1e-310):
        assert_same_fit(kind().fit(points, LABELS, np.full(24, share)), plain, points)
    huge = kind().fit(
        points, LABELS, np.where(LABELS, 1e308, 1e308 if kind is sm.TangentFeatures else 1e-320)
    )
    assert_allclose(huge.transform(points), plain.transform(points), atol=1e-7)


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ([1, 1, -2, 1], ValueError, r"sample_weight\[2\] is -2"),
        ([1, np.nan, 1, 1], ValueError, r"sample_weight\[1\] is nan"),
        ([1, 1, 1, np.inf], ValueError, r"sample_weight\[3\] is inf"),
        ([0, 0, 0, 0], ValueError, "sample_weight is zero for all"),
        ([1, 1, 1], ValueError, r"sample_weight must have .* \(4,\); got shape \(3,\)"),
        ([[1, 1, 1, 1]], ValueError, r"got shape \(1, 4\)"),
        ([1j, 1, 1, 1], TypeError, "sample_weight must be real"),
        (list("abcd"), TypeError, "sample_weight must hold numbers"),
    ],
)
def test_bad_weights_are_named(kind, weights, error, message):
    model = kind()
    with pytest.raises(error, match=message):
        model.fit(points_of("upper", 4), LABELS[:4], weights)
    assert vars(model) == vars(kind())


def test_a_sample_of_weight_zero_is_still_checked(kind):
    points = points_of("upper", 24)
    points[5, 0, 1] += 1
    with pytest.raises(ValueError, match=r"^X\[5\] is not symmetric"):
        kind().fit(points, LABELS, np.arange(24) != 5)


@pytest.mark.parametrize("name", [name for name in RIEMANNIAN if name != "frobenius"])
def test_transform_names_every_kind_of_bad_sample(name, path):
    points = points_of(name, 24)
    model = sm.TangentFeatures(name).fit(points)
    outside = -2 * np.eye(2, dtype=points.dtype)
    for spoiled in (np.nan, np.inf, outside, points[5] + [[0, 1e-3], [0, 0]]):
        bad = points.copy()
        bad[5] = spoiled
        for call in (model.transform, clone(model).fit_transform):
            with pytest.raises(ValueError, match=r"^X\[5\]"):
                call(bad)


def test_weights_reach_the_steps_of_a_pipeline(kind, rng):
    points, weights = points_of("upper", 24), rng.random(24)
    expected = kind().fit(points, LABELS, weights)
    prefixed = {f"{kind.__name__.lower()}__sample_weight": weights}
    pipeline = make_pipeline(kind(), LogisticRegression()).fit(points, LABELS, **prefixed)
    assert_same_fit(pipeline[0], expected, points)
    with sklearn.config_context(enable_metadata_routing=True):
        steps = [s.set_fit_request(sample_weight=True) for s in (kind(), LogisticRegression())]
        pipeline = make_pipeline(*steps).fit(points, LABELS, sample_weight=weights)
    assert_same_fit(pipeline[0], expected, points)


@pytest.mark.parametrize(
    ("name", "riemannian"),
    [
        ("kobayashi", "poincare"),
        ("spd-thompson", "spd-affine"),
        ("klein", sm.SiegelKleinDisk(2).equip_with_metric(sm.SiegelRiemannianMetric)),
    ],
)
def test_finsler_metrics_are_refused_with_remedies_that_work(kind, name, riemannian):
    points = points_of(name, 24)
    other = sm.MinimaxClassifier if kind is sm.NearestMean else sm.PairwiseDistances
    with pytest.raises(ValueError, match=f"Finsler.*mean need not be unique.*use {other.__name__}"):
        kind(name).fit(points, LABELS)
    assert len(other(name).fit(points[:3], LABELS[:3]).transform(points)) == 24
    model = kind(riemannian).fit(points, np.zeros(24))
    mean = model.centers_[0] if kind is sm.NearestMean else model.mean_
    assert_allclose(model.space_.metric.log(points, mean).mean(axis=0), 0, atol=1e-8)


def test_an_unfinished_mean_warns_with_remedies_that_work(kind):
    points = points_of("upper", 24, bound=3)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter or tol") as caught:
        kind(max_iter=1).fit(points, LABELS)
    assert [warning.filename for warning in caught] == [__file__]
    assert kind(max_iter=1, tol=1.0).fit(points, LABELS).n_iter_ <= 1
    assert kind(max_iter=300).fit(points, LABELS).n_iter_ > 1


@pytest.mark.parametrize("name", ["hpd-affine", "autoregressive", "frobenius"])
def test_real_and_complex_points(name, path):
    real, other = points_of(name, 24, real=True), points_of(name, 24, seed=1)
    with pytest.raises(TypeError, match=r"Fit on the training points' \.astype\(complex\)"):
        sm.TangentFeatures(name).fit(real).transform(other)
    model = sm.TangentFeatures(name).fit(real.astype(complex))
    for points in (real, other):
        assert_allclose(model.inverse_transform(model.transform(points)), points, atol=1e-9)
    means = sm.NearestMean(name).fit(real, LABELS)
    assert_same_fit(means, clone(means).fit(real.astype(complex), LABELS), other)


def test_labels_and_features_that_are_refused():
    points = points_of("upper", 4)
    with pytest.raises(ValueError, match=r"^y\[2\] is missing"):
        sm.NearestMean().fit(points, [0, 1, np.nan, 1])
    with pytest.raises(ValueError, match=r"^y\[2\] is 3, but labels"):
        sm.NearestMean().fit(points, np.array(["a", "b", 3, "b"], object))
    assert list(sm.NearestMean().fit(points, ["a", "b", "3", "b"]).classes_) == ["3", "a", "b"]
    with pytest.raises(ValueError, match=r"X must be real with shape \(n_samples, 6\)"):
        sm.TangentFeatures().fit(points).inverse_transform(points)

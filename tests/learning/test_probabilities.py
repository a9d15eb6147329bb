"""The probabilities and distances of both classifiers."""

import numpy as np
import pytest
from geomstats.datasets.utils import load_emg
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.classification import MDM
from scipy.special import expit, softmax
from sklearn.ensemble import VotingClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV

import siegel_manifolds as sm
from tests.learning.points import NAMES, RIEMANNIAN, points_of


@pytest.fixture(params=["MinimaxClassifier", "NearestMean"])
def kind(request):
    return getattr(sm, request.param)


def as_points(values):
    """Return real numbers as points of "frobenius"."""
    return np.reshape(values, (-1, 1, 1)).astype(float)


def assert_consistent(model, points):
    chances, logs = model.predict_proba(points), model.predict_log_proba(points)
    assert 0 < model.temperature_ < np.inf
    assert np.isfinite(logs).all()
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(np.exp(logs), chances, atol=1e-300)
    for scores in (chances, logs):
        assert_array_equal(model.classes_[scores.argmax(axis=1)], model.predict(points))
    return chances


@pytest.mark.parametrize(
    ("kind", "name"),
    [(sm.MinimaxClassifier, name) for name in NAMES] + [(sm.NearestMean, n) for n in RIEMANNIAN],
)
def test_probabilities_are_a_softmax_of_the_distances(kind, name):
    points, labels = points_of(name, 12), np.array(["a", "b", "c"] * 4)
    model = kind(name, tol=1e-3, max_iter=30)
    distances = model.fit_transform(points, labels)
    expected = [[model.space_.metric.dist(c, p) for c in model.centers_] for p in points]
    assert_allclose(distances, expected, atol=1e-7)
    assert_allclose(assert_consistent(model, points), softmax(-distances / model.temperature_, 1))


def test_tables_of_distances(kind):
    points, labels = points_of("upper", 12), np.arange(12) % 3
    model = kind().set_output(transform="pandas")
    names = [f"{kind.__name__.lower()}{k}" for k in range(3)]
    assert list(model.fit_transform(points, labels).columns) == names
    assert_consistent(model, points)


def test_the_temperature_is_that_of_the_true_posterior(rng):
    """Between the means of two normal classes, the log odds are linear in the distances."""
    labels = np.arange(20_000) % 2
    model = sm.NearestMean("frobenius").fit(as_points(rng.normal(3 * labels, 1)), labels)
    between = np.linspace(0, 3, 7)
    chances = model.predict_proba(as_points(between))[:, 1]
    assert_allclose(chances, expit(3 * (between - 1.5)), atol=0.02)


@pytest.mark.parametrize("count", [20, 600])
def test_neither_the_unit_nor_the_order_matters(kind, count, rng):
    labels = np.arange(count) % 2
    points, shuffle = as_points(rng.normal(2 * labels)), rng.permutation(count)
    model = kind("frobenius")
    if kind is sm.MinimaxClassifier:
        model.set_params(contamination=0)  # Which points are trimmed depends on their order.
    expected = model.fit(points, labels).predict_proba(points)
    for unit in (1e-60, 1e60):
        model.fit(unit * points[shuffle], labels[shuffle])
        assert_allclose(model.predict_proba(unit * points), expected, rtol=1e-5)


@pytest.mark.parametrize("copies", [1, 2, 10, 500])
def test_classes_without_an_error_follow_the_rule_of_succession(kind, copies):
    model = kind("frobenius").fit(as_points([0, 7] * copies), [0, 1] * copies)
    chances = assert_consistent(model, as_points([0, 7]))
    assert_allclose(chances[0, 0] / chances[0, 1], 2 * copies)


def test_a_remote_class_does_not_blur_the_near_ones(kind, rng):
    labels = np.arange(120) % 3
    points = as_points(rng.normal(np.array([0, 10, 1e7])[labels]))
    own = kind("frobenius").fit(points, labels).predict_proba(points)[np.arange(120), labels]
    assert np.median(own[labels < 2]) > 0.95


def test_twin_classes_do_not_sharpen_the_others(kind, rng):
    twin, other = rng.normal(size=(2, 60))
    points, labels = as_points([*twin, *twin + 1e-6, *other + 1]), np.arange(180) // 60
    assert log_loss(labels, kind("frobenius").fit(points, labels).predict_proba(points)) < 1.1


def test_an_artefact_that_the_ball_leaves_out_does_not_blur_the_probabilities(rng):
    labels = np.arange(60) % 2
    points = as_points(rng.normal(10 * labels))
    points[1] = 1e6
    chances = sm.MinimaxClassifier("frobenius").fit(points, labels).predict_proba(points)
    assert np.median(chances[np.arange(60), labels]) > 0.95


def test_noise_in_many_dimensions_gives_no_confidence(kind, rng):
    labels, losses = np.arange(40) % 2, []
    for train, test in rng.normal(size=(8, 2, 40, 20, 20)):
        model = kind("frobenius").fit(train, labels)
        assert model.score(train, labels) > 0.75  # On the training data it looks learnable.
        losses.append(log_loss(labels, model.predict_proba(test)))
    assert np.mean(losses) < np.log(2) + 0.05


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1], [0]),
        ([1, 2, 3], [0, 0, 0]),
        ([1, 1, 1, 1], [0, 0, 1, 1]),
        ([1, 1], [0, 1]),
        ([1, 3, 1, 3, 9], [0, 0, 1, 1, 2]),
        ([1, 2, 3, 9], [0, 0, 0, 1]),
    ],
)
def test_degenerate_classes(kind, values, labels):
    model = kind("frobenius").fit(as_points(values), labels)
    chances = assert_consistent(model, as_points([*values, -4, 5]))
    assert chances.shape[1] == len(set(labels))
    assert chances.min() > 1e-4


def test_ties_and_underflow(kind):
    model = kind("frobenius").fit(as_points([-1, 1]), ["left", "right"])
    points = as_points([0, 3e-16, -3e-16, 1, -1])
    for model.temperature_ in (1e-6, 1.0, 1e20):
        assert_array_equal(assert_consistent(model, points)[0], 0.5)
    assert list(model.predict(points)) == ["left", "right", "left", "right", "left"]


def test_scorers_and_soft_voting(kind, rng):
    labels = np.arange(60) % 3
    vectors = rng.normal(size=(60, 3)) + 3 * np.eye(3)[labels]
    for scoring, least in [("neg_log_loss", -0.4), ("roc_auc_ovr", 0.95)]:
        search = GridSearchCV(kind(Euclidean(3)), {"tol": [1e-3]}, scoring=scoring, cv=2)
        assert search.fit(vectors, labels).best_score_ > least
    voters = [("ours", kind(Euclidean(3))), ("means", sm.NearestMean(Euclidean(3)))]
    assert VotingClassifier(voters, voting="soft").fit(vectors, labels).score(vectors, labels) > 0.9


def test_on_emg_the_loss_is_below_that_of_mdm_even_for_an_older_pickle():
    recording = load_emg().query("exp == 'mg_s1'")
    windows = sm.sliding_windows(recording[[f"c{k}" for k in range(8)]], 100)[::3]
    signs = recording["label"].to_numpy(str)[50::300][: len(windows)]
    early, late = np.array_split(sm.SiegelFeatures("spd").fit_transform(windows), 2)
    early_signs, late_signs = np.array_split(signs, 2)
    peer, means, balls = (
        model.fit(early, early_signs)
        for model in (MDM(), sm.NearestMean("spd-affine"), sm.MinimaxClassifier("spd-affine"))
    )
    assert_array_equal(means.predict(late), peer.predict(late))
    assert_allclose(means.transform(late), peer.transform(late), rtol=1e-6)
    state, old = balls.__getstate__(), sm.MinimaxClassifier.__new__(sm.MinimaxClassifier)
    old.__setstate__({k: v for k, v in state.items() if k not in ("temperature_", "_format")})
    for model in (means, balls, old):
        loss = log_loss(late_signs, assert_consistent(model, late))
        assert loss < log_loss(late_signs, peer.predict_proba(late))

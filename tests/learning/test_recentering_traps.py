"""Recentering makes no shift of its own, takes any batches, and refuses misuse."""

import copy
import pickle
import re

import numpy as np
import pytest
import sklearn
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.means import balanced
from tests.learning.test_recentering import classifier, mean_of, sessions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPACE = "spd-affine"


def covariances(rng, count, n=3):
    windows = rng.normal(size=(count, n, 60))
    return windows @ windows.mT


def numbers(*values):
    return np.reshape(values, (-1, 1, 1)).astype(float)


@pytest.mark.parametrize("options", [{}, {"strength": 0.5}, {"rescale": True}])
@pytest.mark.parametrize("loudness", [2, 1e4], ids=["mild", "like an artefact"])
def test_the_same_day_without_its_labels_stays_where_it_is(loudness, options, rng):
    rare = np.arange(100) % 10 == 0
    points = covariances(rng, 100) * np.where(rare, loudness, 1)[:, None, None]
    model = sm.Recentering(SPACE, unseen="batch", **options).fit(points, rare, "mon")
    assert_allclose(model.transform(points), points, rtol=1e-5)
    assert_allclose(model.partial_fit(points, None, "tue").transform(points, "tue"), points, 1e-5)


def test_an_unlabelled_mean_lands_where_the_plain_training_means_do(rng):
    rare, days = np.arange(300) % 10 == 0, np.arange(300) // 100
    mixing = rng.normal(size=(3, 3, 3))[days]
    points = covariances(rng, 300)
    points[rare] *= np.outer([1.5, 1, 1], [1.5, 1, 1])
    points = mixing @ points @ mixing.mT
    model = sm.Recentering(SPACE, unseen="batch")
    moved = model.fit_transform(points[:200], rare[:200], days[:200])
    expected = mean_of(SPACE, [mean_of(SPACE, moved[:100]), mean_of(SPACE, moved[100:])])
    landed = mean_of(SPACE, model.transform(points[200:], 2))
    dist = model.space_.metric.dist
    assert dist(landed, expected) < 0.01 * dist(model.reference_, expected)


@pytest.mark.parametrize("rescale", [False, True])
def test_a_domain_that_lacks_a_class_lands_where_its_classes_do(rescale):
    labels = np.repeat([0, 1, 2], 2)
    day = numbers(-1, 1, 9, 11, 49, 51)
    model = sm.Recentering("frobenius", rescale=rescale).fit(day, labels, "mon")
    for domain, rows in enumerate([slice(2), slice(4), slice(2, 6)]):
        model.partial_fit(day[rows] + 700, labels[rows], domain)
        assert_allclose(model.transform(day + 700, domain), day, atol=1e-10)
    # In training too, where no day need have every class.
    points = np.concatenate([day[:4], day[2:] + 700])
    model.set_params(rescale=False)
    moved = model.fit_transform(points, [*labels[:4], *labels[2:]], [0] * 4 + [1] * 4)
    assert_allclose(moved[2:4], moved[4:6])


def test_minus_one_is_no_class_unless_the_classes_are_signs():
    day, labels = numbers(0, 1, 2, 9), [0, 0, 0, 1]
    model = sm.Recentering("frobenius")
    moved = model.fit_transform([*day, *(day + 70)], labels + [-1] * 4, [1] * 4 + [-2] * 4)
    assert_allclose(moved[4:], moved[:4])
    model.partial_fit([*day, *day], labels + [-1] * 4, "wed")
    assert_allclose(model.means_["wed"], (5 + 3) / 2)
    for signs in ([-1, -1, -1, 1], [-1, -1, -1, -2]):
        assert_allclose(model.fit(day, signs).means_[None], 5)
    model.fit(day, [-1, -1, -1, 1], "mon").partial_fit(day[:3] + 70, [-1] * 3, "tue")
    assert_allclose(model.transform(day + 70, "tue"), day, atol=1e-12)


def test_minus_one_beside_classes_from_zero_must_be_explained():
    day, labels = numbers(0, 0, 0, 4, 8, 8, 8), [0, 0, 0, 1, -1, -1, -1]
    with pytest.raises(ValueError, match=r"y\[4\] is -1.*unlabelled=None.*unlabelled=-1"):
        sm.Recentering("frobenius").fit(day, labels)
    for unlabelled, mean in [(None, (0 + 4 + 8) / 3), (-1, 4 / 7 * (0 + 4) / 2 + 3 / 7 * 8)]:
        model = sm.Recentering("frobenius", unlabelled=unlabelled).fit(day, labels, "mon")
        model.partial_fit(day + 70, labels, "tue")
        assert_allclose(model.means_["mon"], mean)
        assert_allclose(model.means_["tue"], mean + 70)
    among_text = sm.Recentering("frobenius").fit(day, ["a", "a", "a", "b", -1, -1, -1])
    assert_allclose(among_text.means_[None], mean)


def stream(name, rng):
    """Return points, their labels or None, and the rows that should count in their mean."""
    points, rows = covariances(rng, 168), np.arange(168)
    if name == "loud class":
        loud = rows % 21 == 20
        points[loud] *= 100
        return points, loud, rows
    if name == "half of a class":
        points[150:159] *= 1e-8
        return points, rows >= 150, np.delete(rows, slice(150, 159))
    dropouts = {"first": slice(40), "amid": slice(80, 100), "last": slice(148, 168)}[name]
    points[dropouts] *= 1e-8
    return points, None, np.delete(rows, dropouts)


@pytest.mark.parametrize(
    ("name", "size"),
    [("first", 7), ("amid", 1), ("last", 5), ("loud class", 4), ("half of a class", 10)],
)
def test_any_batches_end_at_the_mean_of_the_clean_samples(name, size, rng):
    points, labels, clean = stream(name, rng)
    model = sm.Recentering(SPACE).fit(points[:10], None if labels is None else [0, 1] * 5, "mon")
    for start in range(0, len(points), size):
        batch = slice(start, start + size)
        model.partial_fit(points[batch], None if labels is None else labels[batch], "wed")
    weights = None if labels is None else 1 / np.bincount(labels[clean])[labels[clean] * 1]
    expected = mean_of(SPACE, points[clean], weights)
    dist = model.space_.metric.dist
    spread = np.average(dist(expected, points[clean]) ** 2, weights=weights) ** 0.5
    assert dist(model.means_["wed"], expected) < 0.01 * spread
    assert_allclose(model.spreads_["wed"], spread, rtol=0.01)


@pytest.fixture
def trained():
    """Return a model of two sessions, and the windows and labels of a third."""
    windows, labels, days = sessions()
    old, new = days < 2, days == 2
    model = classifier().fit(windows[old], labels[old], recentering__sample_domain=days[old])
    return model, windows[new], labels[new]


@pytest.mark.parametrize("domain", [None, "wed", ("ann", 3)])
def test_an_unknown_domain_is_refused_and_both_ways_on_work(trained, domain):
    model, windows, labels = trained
    named = {} if domain is None else {"sample_domain": domain}
    call = re.escape(f"partial_fit(points, sample_domain={domain!r})" if named else "(points)")
    with sklearn.config_context(enable_metadata_routing=bool(named)):
        for batch in (windows, windows[labels == 0], windows[:1]):
            with pytest.raises(ValueError, match=f"is unknown.*{call}.*unseen='batch'"):
                model.predict(batch, **named)
        whole = copy.deepcopy(model).set_params(recentering__unseen="batch")
        assert_array_equal(whole.predict(windows, **named), labels)
        model["recentering"].partial_fit(model[0].transform(windows[:12]), **named)
        assert_array_equal(model.predict(windows[12:], **named), labels[12:])


def test_by_default_no_answer_depends_on_the_others_in_its_call():
    windows, labels, days = sessions()
    with sklearn.config_context(enable_metadata_routing=True):
        model = classifier().fit(windows[:48], labels[:48], sample_domain=days[:48])
        model[1].partial_fit(model[0].transform(windows[48:60]), sample_domain=2)
        together = model.transform(windows, sample_domain=days)
        for rows in ([71], [3, 70], labels == 0, days == 2):
            apart = model.transform(windows[rows], sample_domain=days[rows])
            assert_allclose(apart, together[rows], rtol=1e-10)


@pytest.mark.parametrize("unseen", ["raise", "batch"])
def test_a_calibration_cannot_go_unused(trained, unseen):
    model, windows, labels = trained
    points = model[0].transform(windows)
    model[1].set_params(unseen=unseen).partial_fit(points, sample_domain="wed")
    with pytest.raises(ValueError, match=r"calibration of 'wed'.*enable_metadata_routing"):
        model.predict(windows)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(model.predict(windows[::2], sample_domain="wed"), labels[::2])
    model[1].partial_fit(points)
    assert_array_equal(model.predict(windows[::2]), labels[::2])


@pytest.mark.parametrize("keyword", ["sample_domain", "recentering__sample_domain"])
@pytest.mark.parametrize("method", ["predict", "predict_proba", "predict_log_proba"])
def test_domains_without_routing_name_the_remedy(trained, method, keyword):
    model, windows, _ = trained
    for unseen, error in [("raise", ValueError), ("batch", TypeError)]:
        model.set_params(recentering__unseen=unseen)
        with pytest.raises(error, match="enable_metadata_routing=True"):
            getattr(model, method)(windows, **{keyword: "wed"})


@pytest.mark.parametrize("domains", [[None], ["wed"], ["wed", None]])
def test_a_calibration_is_not_confused_with_the_unnamed_training_set(domains, rng):
    points = covariances(rng, 40)
    model = sm.Recentering(SPACE).fit(points)
    for domain in domains:
        model.partial_fit(9 * points, sample_domain=domain)
    with pytest.raises(ValueError, match="sample_domain='train'"):
        model.transform(9 * points)
    model.fit(points, sample_domain="train").partial_fit(9 * points)
    assert_allclose(model.transform(9 * points), points, rtol=1e-5)


@pytest.mark.parametrize(
    ("trained", "given", "message"),
    [
        (None, [0, 0, 0, 1], "uneven classes of the domain 'tue'"),
        ([0, 0, 0, 1], [0, 0, 1, 7], r"y\[3\] is 7, a class that fit did not learn"),
    ],
)
def test_classes_that_fit_could_not_place_are_refused(trained, given, message):
    day = numbers(0, 1, 2, 9)
    model = sm.Recentering("frobenius").fit(day, trained, "mon")
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(day + 70, given, "tue")
    assert pickle.dumps(model) == before
    model.partial_fit(day + 70, trained or [0, 0, 1, 1], "tue")
    assert_allclose(model.transform(day + 70, "tue"), day, atol=1e-12)


def test_nearly_even_classes_calibrate_after_a_fit_without_labels(rng):
    day, labels = rng.normal(size=(41, 1, 1)), np.arange(41) % 2
    day[labels == 1] += 5
    model = sm.Recentering("frobenius").fit(day, sample_domain="mon")
    model.partial_fit(day + 70, labels, "tue")
    balanced_mean = (day[::2].mean() + day[1::2].mean()) / 2
    assert_allclose(model.transform(day + 70, "tue"), day - balanced_mean + day.mean())


def test_a_batch_that_cannot_be_told_from_the_training_set_is_reported():
    day = numbers(*range(9))
    model = sm.Recentering("frobenius", unseen="batch").fit(day)
    with pytest.warns(UserWarning, match="moves nothing.*sample_domain='train'"):
        assert_allclose(model.transform(day + 70), day + 70)
    model.fit(day, sample_domain="train")
    assert_allclose(model.transform(day + 70), day, atol=1e-12)


def test_a_mean_that_was_not_found_is_refused(monkeypatch):
    points = sm.SiegelUpperSpace(2).random_point(9, bound=4, random_state=0)
    monkeypatch.setattr(balanced, "_MOST_STEPS", 1)
    with pytest.raises(ValueError, match="The mean of the domain 'mon' was not found"):
        sm.Recentering().fit(points, sample_domain="mon")


def test_samples_that_differ_only_by_rounding_have_a_mean(rng):
    points = covariances(rng, 1) * (1 + 2.0**-52 * np.arange(9))[:, None, None]
    assert_allclose(sm.Recentering(SPACE).fit(points).means_[None], points[0], rtol=1e-12)


def test_a_batch_of_many_known_classes_is_no_measurement():
    labels = np.tile(np.arange(40), 2)
    day = numbers(*labels) + np.repeat([-0.1, 0.1], 40)[:, None, None]
    model = sm.Recentering("frobenius").fit(day, labels, "mon")
    model.partial_fit(numbers(*range(25)) + 700, labels[:25], "tue")
    assert_allclose(model.transform(day + 700, "tue"), day, atol=1e-10)


def test_a_failed_fit_transform_leaves_the_earlier_fit():
    model = sm.Recentering(SPDMatrices(1).equip_with_metric(SPDEuclideanMetric))
    before = pickle.dumps(model.fit(numbers(1, 2, 3), sample_domain="mon"))
    with pytest.raises(ValueError, match="cannot move"):
        model.fit_transform(numbers(1, 2, 190, 10), sample_domain=[0, 0, 1, 1])
    assert pickle.dumps(model) == before


def test_rotation_vectors_are_refused_with_a_remedy_that_works(rng):
    space, vectors = SpecialOrthogonal(3, point_type="vector"), 0.2 * rng.normal(size=(6, 3))
    with pytest.raises(TypeError, match="point_type"):
        sm.Recentering(space).fit(vectors)
    sm.Recentering(SpecialOrthogonal(3)).fit(space.matrix_from_rotation_vector(vectors))


def test_a_summary_of_format_3_goes_on():
    """That format held a count and one variance for the merged points alone."""
    space = sm.AutoregressiveSpace(1, 1)
    points = np.reshape([[1, 0.1], [2, -0.2], [3, 0.3], [4, 0.0]], (4, 2, 1, 1))
    fitted = sm.Recentering(space).fit(points, None, "mon").partial_fit(points[:3], None, "wed")
    state = fitted.__getstate__() | {"_format": 3}
    for name in ("_goals", "_landmarks", "_calibrated", "unlabelled"):
        del state[name]
    summary = points[:3], [None] * 3, np.array([5.0]), np.array([0.25]), 8
    state["_summaries"] = dict.fromkeys(["mon", "wed"], summary)
    stored = sm.Recentering.__new__(sm.Recentering)
    stored.__setstate__(state)
    assert_array_equal(stored.transform(points, "wed"), fitted.transform(points, "wed"))
    with pytest.raises(ValueError, match="calibration of 'wed'"):
        stored.transform(np.concatenate([points, 0.9 * points]))
    stored.partial_fit(points[3:], None, "wed")
    expected = mean_of(space, points, [5, 1, 1, 1])
    squares = space.metric.dist(expected, points) ** 2 + [0.25, 0, 0, 0]
    assert_allclose(stored.means_["wed"], expected, atol=1e-7)
    assert_allclose(stored.spreads_["wed"] ** 2, np.average(squares, weights=[5, 1, 1, 1]))


def test_a_stored_estimator_keeps_its_own_unseen_and_drops_its_guesses():
    day = numbers(*range(8))
    state = sm.Recentering("frobenius").fit(day, None, "mon").__getstate__()
    del state["unlabelled"]
    state |= {"_format": 4, "unseen": "batch", "_doubts": {}, "_usual_scatter": ()}
    stored = sm.Recentering.__new__(sm.Recentering)
    stored.__setstate__(state)
    assert_allclose(stored.transform(day + 70, "tue"), day, atol=1e-12)
    assert stored.get_params() == sm.Recentering("frobenius", unseen="batch").get_params()
    assert not {"_doubts", "_usual_scatter"} & vars(stored).keys()


def test_a_labelled_model_of_format_3_still_lands_every_calibration_on_the_reference():
    day, labels = numbers(0, 2, 10, 12, 50, 52), [0, 0, 1, 1, 2, 2]
    state = sm.Recentering("frobenius").fit(day, labels, "mon").__getstate__() | {"_format": 3}
    state["_summaries"] = {"mon": (day, labels, np.empty(0), np.empty(0), 6)}
    stored = sm.Recentering.__new__(sm.Recentering)
    stored.__setstate__(state)
    stored.partial_fit(day[:3], labels[:3], "tue")
    assert_allclose(stored.transform(numbers(5.5), "tue"), 21)

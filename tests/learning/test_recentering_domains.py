"""Recentering: the names of its domains, and its place in scikit-learn."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds.learning import recentering
from tests.learning.points import points_of
from tests.learning.test_recentering import DAYS, classifier, sessions


@pytest.mark.parametrize(
    ("given", "keys"),
    [
        (pd.Series(DAYS, index=range(5, 25), dtype="category"), ["mon", "tue"]),
        (pl.Series(DAYS), ["mon", "tue"]),
        (tuple(DAYS), ["mon", "tue"]),
        (DAYS[:, None], ["mon", "tue"]),
        ([1] * 10 + ["1"] * 10, [1, "1"]),
        (["a"] * 10 + [("a", 2)] * 10, ["a", ("a", 2)]),
        (np.repeat([1.0, 2.5], 10), [1, 2.5]),
        (pd.DataFrame({"who": 7, "day": DAYS}), [(7, "mon"), (7, "tue")]),
        (np.repeat(np.array([0, 9], "M8[ns]"), 10), list(np.array([0, 9], "M8[ns]"))),
    ],
)
def test_any_hashable_labels(given, keys):
    points, model = points_of("frobenius", 20), sm.Recentering("frobenius")
    expected = clone(model).fit_transform(points, sample_domain=DAYS)
    assert_array_equal(model.fit_transform(points, sample_domain=given), expected)
    assert list(model.means_) == keys
    assert_array_equal(model.transform(points[-2:], keys[1]), expected[-2:])


DATES = [datetime.date(2024, 5, 6)] * 10 + [datetime.date(2024, 5, 7)] * 10
TIMES = pl.Series(DATES).cast(pl.Datetime("ns"))


@pytest.mark.parametrize(
    ("column", "item"),
    [
        (pl.Series(DATES), DATES[-1]),
        (DATES, pl.Series(DATES[-2:])),
        (TIMES, TIMES[-1]),
        (TIMES.dt.replace_time_zone("Asia/Tokyo"), TIMES.dt.replace_time_zone("Asia/Tokyo")[-1]),
        (TIMES - TIMES[0], datetime.timedelta(days=1)),
        (pd.to_datetime(DATES), pd.Timestamp(DATES[-1])),
        (pd.to_datetime(DATES), np.datetime64(DATES[-1])),
        (pl.DataFrame({"who": 7, "day": DATES}), (7, DATES[-1])),
        (pd.DataFrame({"who": 7, "day": pd.to_datetime(DATES)}), (7, DATES[-1])),
    ],
)
def test_a_column_of_times_and_its_item_are_one_domain(column, item):
    points = points_of("frobenius", 20)
    model = sm.Recentering("frobenius")
    moved = model.fit_transform(points, sample_domain=column)
    assert_array_equal(model.transform(points[-2:], item), moved[-2:])
    assert len(model.partial_fit(points[-2:], sample_domain=item).means_) == 2


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({}, (None, [1, 1, np.nan, 1]), ValueError, r"sample_domain\[2\] is missing"),
        ({}, (None, pd.Series(["a", pd.NA] * 2, dtype="string")), ValueError, r"\[1\] is missing"),
        ({}, (None, [("a", np.nan)] * 4), ValueError, r"\[0\] is missing"),
        ({}, (None, [1, 1, 1]), ValueError, "one per sample, 4; got 3"),
        ({}, (None, [[1]] * 4), TypeError, "sample_domain must hold labels"),
        ({}, ([0, 1, 0],), ValueError, "one label per sample, 4; got 3"),
        ({"strength": 1.1}, (), ValueError, "strength must be"),
        ({"rescale": "yes"}, (), TypeError, "rescale must be"),
        ({"unseen": "skip"}, (), ValueError, "unseen must be"),
        ({"unlabelled": 0}, (), ValueError, "unlabelled must be"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(options, arguments, error, message):
    points = points_of("upper", 4)
    model = sm.Recentering().fit(points).set_params(**options)
    before = pickle.dumps(model)
    for method in (model.fit, model.partial_fit):
        with pytest.raises(error, match=message):
            method(points, *arguments)
    assert pickle.dumps(model) == before


def test_a_used_model_pickles_without_helpers_and_goes_on():
    points, model = points_of("upper", 80), sm.Recentering()
    moved = model.fit_transform(points, sample_domain=DAYS.repeat(4))
    code = pickle.dumps(model)
    assert b"siegel_manifolds.means" not in code
    assert_array_equal(pickle.loads(code).transform(points[:40], "mon"), moved[:40])
    a, b = (each.partial_fit(points, None, "mon") for each in (model, pickle.loads(code)))
    assert_array_equal(a.means_["mon"], b.means_["mon"])
    with pytest.raises(ValueError, match="space has changed"):
        model.set_params(space="frobenius").partial_fit(points)


def test_without_any_domain_nothing_moves():
    windows, labels, days = sessions()
    model = classifier().fit(windows[days < 2], labels[days < 2])
    points = model[0].transform(windows[days == 2])
    assert_allclose(model[1].transform(points), points)


@pytest.mark.parametrize("scoring", [None, "accuracy"])
@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_shows_no_fit_a_test_label(routing, scoring, monkeypatch):
    windows, labels, days = sessions()
    seen, read = [], recentering.read_training_classes
    monkeypatch.setattr(
        recentering, "read_training_classes", lambda y, *rest: seen.append(y) or read(y, *rest)
    )
    options = {"groups": days, "params": {"recentering__sample_domain": days}}
    options = {"params": {"groups": days, "sample_domain": days}} if routing else options
    with sklearn.config_context(enable_metadata_routing=routing):
        model = classifier()
        options |= {"cv": LeaveOneGroupOut(), "scoring": scoring, "error_score": "raise"}
        with pytest.raises(ValueError, match=r"set_params\(recentering__unseen='batch'\)"):
            cross_val_score(model, windows, labels, **options)
        seen.clear()
        model.set_params(recentering__unseen="batch")
        scores = cross_val_score(model, windows, labels, **options)
    assert_array_equal(scores, 1)
    assert [len(y) for y in seen] == [48] * 3


def test_folds_that_mix_known_domains_need_only_their_names():
    windows, labels, days = sessions()
    options = {"cv": KFold(3, shuffle=True, random_state=0), "error_score": "raise"}
    with sklearn.config_context(enable_metadata_routing=True):
        options["params"] = {"sample_domain": days}
        with pytest.raises(ValueError, match="keep the default scoring"):
            cross_val_score(classifier(), windows, labels, scoring="accuracy", **options)
        assert_array_equal(cross_val_score(classifier(), windows, labels, **options), 1)


def test_routing_reaches_every_method_and_a_parallel_search():
    windows, labels, days = sessions()
    with sklearn.config_context(enable_metadata_routing=True):
        grid = {"recentering__strength": [0.0, 1.0]}
        search = GridSearchCV(classifier(unseen="batch"), grid, cv=LeaveOneGroupOut(), n_jobs=2)
        search.fit(windows, labels, groups=days, sample_domain=days)
        assert search.best_params_ == {"recentering__strength": 1}
        model = search.best_estimator_.set_params(recentering__unseen="raise")
        assert model.score(windows, labels, sample_domain=days) == 1
        assert model.predict_proba(windows[-1:], sample_domain=2).argmax() == labels[-1]
        assert model.transform(windows, sample_domain=days).shape == (72, 2)


def test_later_steps_may_return_tables():
    windows, labels, days = sessions()
    steps = sm.SiegelFeatures(), sm.Recentering(unseen="batch"), sm.TangentFeatures()
    model = make_pipeline(*steps, LogisticRegression()).set_output(transform="pandas")
    model.fit(windows, labels, recentering__sample_domain=days)
    table = model[:-1].transform(windows[days == 0])
    assert list(table.columns) == list(model[1:-1].get_feature_names_out())

"""scikit-learn's conventions, and input checks, for every estimator over a space."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

import siegel_manifolds as sm
from tests.catalogue import sample_for
from tests.forms import FORMS

ESTIMATORS = [
    sm.MinimaxCenter(contamination=0.1),
    sm.MinimaxClassifier(),
    sm.NearestMean(),
    sm.KCenters(random_state=0),
    sm.KMeans(n_init=2, random_state=0),
    sm.GaussianMixture(random_state=0),
    sm.TangentFeatures(),
    sm.PairwiseDistances(),
    sm.Recentering(),
]
LABELS = np.array(["left", "right"] * 10)


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


def output(estimator):
    names = "transform", "decision_function", "score_samples"
    return next(getattr(estimator, name) for name in names if hasattr(estimator, name))


def fit_and_apply(estimator, points):
    return output(estimator.fit(points, LABELS))(points)


def test_scikit_learn_checks(estimator):
    """The suite feeds vectors, so it runs over a registered Euclidean space."""
    sm.register_metric("euclidean", Euclidean)
    excused = {
        "check_complex_data": "refused with a TypeError, and accepted by complex spaces",
        "check_dtype_object": "object arrays are refused, not converted",
        "check_estimators_empty_data_messages": "our own wording",
    }
    if isinstance(estimator, sm.MinimaxClassifier):
        excused["check_transformer_n_iter"] = "n_iter_ has one entry per class"
    if isinstance(estimator, sm.KMeans):
        excused["check_sample_weight_equivalence_on_dense_data"] = "its shuffle changes the seeds"
    results = estimator_checks.check_estimator(
        estimator.set_params(space="euclidean"),
        expected_failed_checks=excused,
        on_skip=None,
        on_fail=None,
    )
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert sum(result["status"] == "passed" for result in results) >= 35


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_valid_tag_types",
        "check_mixin_order",
    ],
)
def test_scikit_learn_checks_of_the_feature_transformer(check):
    getattr(estimator_checks, check)("SiegelFeatures", sm.SiegelFeatures())


@pytest.mark.parametrize("space", ["upper", sm.SiegelUpperSpace(2)], ids=["name", "object"])
def test_clone_pickle_and_purity(estimator, space):
    points = sample_for("upper", 20, 2)
    parameters, given = estimator.set_params(space=space).get_params(), points.copy()
    with pytest.raises(NotFittedError):
        output(estimator)(points)
    result = fit_and_apply(estimator, given)
    check_is_fitted(estimator)
    assert estimator.get_params() == parameters
    assert_array_equal(given, points)
    given[:] = np.nan
    assert_array_equal(output(pickle.loads(pickle.dumps(estimator)))(points), result)
    assert_array_equal(fit_and_apply(clone(estimator), points), result)


TABLES = pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"]
)


@TABLES
def test_column_names_are_kept_and_checked(estimator, table, rng):
    vectors = rng.normal(size=(20, 3))
    x, y, z = vectors.T
    frame = table({"x": x, "y": y, "z": z})
    plain = fit_and_apply(estimator.set_params(space=Euclidean(3)), vectors)
    assert_allclose(fit_and_apply(estimator, frame), plain, atol=1e-12)
    assert_allclose(output(estimator)(vectors), plain, atol=1e-12)
    names = "transform", "predict", "predict_proba", "score_samples"
    methods = [getattr(estimator, name) for name in names if hasattr(estimator, name)]
    if hasattr(estimator, "partial_fit"):
        methods.append(lambda more: estimator.partial_fit(more, LABELS))
    for method in methods:
        with pytest.raises(ValueError, match="must be in the same order"):
            method(table({"y": y, "x": x, "z": z}))
        with pytest.raises(ValueError, match="unseen at fit time:\n- w"):
            method(table({"x": x, "y": y, "w": z}))
        method(vectors)
        assert list(estimator.feature_names_in_) == ["x", "y", "z"]
    assert not hasattr(estimator.fit(vectors, LABELS), "feature_names_in_")


@TABLES
def test_inverse_transform_checks_the_names_that_transform_gave(table, rng):
    vectors = rng.normal(size=(20, 3))
    model = sm.TangentFeatures(Euclidean(3))
    features = model.fit_transform(table(dict(zip("xyz", vectors.T, strict=True))))
    names = model.get_feature_names_out()
    columns = dict(zip(names, features.T, strict=True))
    with pytest.raises(ValueError, match="Select them by get_feature_names_out"):
        model.inverse_transform(table({name: columns[name] for name in names[::-1]}))
    assert_allclose(model.inverse_transform(table(columns)), vectors)
    unrelated = table(dict(zip("abc", features.T, strict=True)))
    assert_allclose(model.inverse_transform(unrelated), vectors)


def test_equipping_the_space_again_does_not_change_a_fit(estimator):
    space, points = sm.SiegelUpperSpace(2), sample_for("upper", 20, 2)
    result = fit_and_apply(estimator.set_params(space=space), points)
    space.equip_with_metric(sm.KobayashiMetric)
    assert_array_equal(output(estimator)(points), result)


@pytest.mark.parametrize("name", ["upper", "spd-affine", "frobenius"])
@pytest.mark.parametrize("form", [*FORMS, "single"])
def test_any_layout_gives_the_same_result(estimator, name, form, tmp_path):
    points = sample_for(name, 20, 2)
    single = points.astype(np.complex64 if np.iscomplexobj(points) else np.float32)
    points = single.astype(points.dtype)
    given = single if form == "single" else FORMS[form](points, tmp_path)
    estimator.set_params(space=name)
    assert_allclose(fit_and_apply(estimator, given), fit_and_apply(estimator, points), atol=1e-12)


@pytest.mark.parametrize("name", ["upper", "spd-affine", "spd-bures-wasserstein"])
def test_bad_samples_are_named_and_change_nothing(estimator, name, path):
    points = sample_for(name, 20, 2)
    if "bures" in name and isinstance(estimator, sm.GaussianMixture):
        name = "spd-log-euclidean"  # The other's volume is not known.
    if "bures" in name and "max_iter" in estimator.get_params():
        estimator.set_params(max_iter=50)
    result = fit_and_apply(estimator.set_params(space=name), points)
    bad = points.copy()
    bad[7] *= -1
    bad[12, 0, 0] = np.nan
    for call in (lambda x: estimator.fit(x, LABELS[-len(x) :]), output(estimator)):
        with pytest.raises(ValueError, match=r"^X\[7\] .*not positive definite"):
            call(bad)
        with pytest.raises(ValueError, match=r"^X\[4\] is not finite"):
            call(bad[8:])
        with pytest.raises(ValueError, match="X has no samples"):
            call(points[:0])
        with pytest.raises(ValueError, match=r"for one point, pass X\[None\]"):
            call(points[0])
    with pytest.raises(ValueError, match=r"fitted on points of shape \(2, 2\)"):
        output(estimator)(sample_for(name, 5, 3))
    assert_array_equal(output(estimator)(points), result)


@pytest.mark.parametrize(
    ("space", "points", "error", "message"),
    [
        ("siegel", np.ones((20, 1, 1)), ValueError, "space must be one of 'upper', .*'frobenius'"),
        ("upper", np.ones((20, 1, 1)), ValueError, r"X\[0\].*multiply SPD matrices by 1j"),
        ("poincare", np.full((20, 1, 1), 2j), ValueError, r"X\[0\].*use convert"),
        ("upper", np.ones((20, 3, 50)), ValueError, "SiegelFeatures"),
        ("spd-affine", np.full((20, 2, 2), 1j), TypeError, r"must be real.*\.imag"),
        ("spd-affine", np.ones((20, 2, 2)), ValueError, "singular.*shrinkage"),
        ("frobenius", np.full((20, 2, 3), np.inf), ValueError, r"X\[0\] is not finite"),
        (Hypersphere(2), np.ones((20, 3)), ValueError, r"X\[0\] is not a point of Hypersphere"),
    ],
)
def test_common_slips(estimator, space, points, error, message):
    with pytest.raises(error, match=message):
        estimator.set_params(space=space).fit(points, LABELS)

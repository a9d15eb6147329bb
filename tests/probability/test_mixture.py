"""EM finds known mixtures, and stays finite where the data are few or degenerate."""

import pickle

import dask.array as da
import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm
from siegel_manifolds.probability.shrinkage import _CANDIDATES, _best_shrinkage, _principal
from tests.probability.spaces import features_at, space_and_mean

KINDS = pytest.mark.parametrize("kind", ["wrapped", "riemannian"])


def draw(laws, weights, count, rng):
    """Return points, and their true mean log-likelihood."""
    sizes = rng.multinomial(count, weights)
    points = np.concatenate([law.sample(n, rng) for law, n in zip(laws, sizes, strict=True)])
    logs = [np.log(weight) + law.logpdf(points) for law, weight in zip(laws, weights, strict=True)]
    return points, logsumexp(logs, axis=0).mean()


def two_clusters(rng, count=100):
    laws = [sm.RiemannianGaussian("upper", gain * np.eye(2), 0.3) for gain in (1j, 20j)]
    return draw(laws, [0.7, 0.3], count, rng)[0]


@pytest.mark.parametrize(
    ("kind", "name"), [("wrapped", "upper-riemannian"), ("riemannian", "real autoregressive")]
)
def test_held_out_likelihood_is_near_the_truth(kind, name, rng):
    laws = []
    for seed, scale in enumerate([0.15, 0.3, 0.5]):
        space, mean = space_and_mean(name, seed)
        dim = features_at(space, mean).transform(mean[None]).shape[1]
        root = np.linalg.qr(rng.normal(size=(dim, dim))).Q * scale * np.geomspace(0.1, 1, dim)
        if kind == "wrapped":
            laws.append(sm.WrappedGaussian(space, mean, root @ root.T))
        else:
            laws.append(sm.RiemannianGaussian(space, mean, scale))
    weights = [0.2, 0.3, 0.5]
    points, _ = draw(laws, weights, 1500, rng)
    held_out, truth = draw(laws, weights, 1500, rng)
    model = sm.GaussianMixture(space, 3, kind=kind, n_init=2, random_state=0).fit(points)
    assert -0.1 < model.score(held_out) - truth < 0.02
    assert_allclose(np.sort(model.weights_), weights, atol=0.05)
    assert_allclose(model.lower_bound_, model.score(points))
    assert {type(law) for law in model.components_} == {type(laws[0])}


@KINDS
@pytest.mark.parametrize("gain", [1, np.exp(10)], ids=["nested", "far"])
def test_a_narrow_law_beside_a_wide_one(kind, gain, rng):
    laws = [
        sm.RiemannianGaussian("spd-affine", np.eye(2), 0.002),
        sm.RiemannianGaussian("spd-affine", gain * np.eye(2), 0.7),
    ]
    points, _ = draw(laws, [0.5, 0.5], 600, rng)
    held_out, truth = draw(laws, [0.5, 0.5], 1000, rng)
    model = sm.GaussianMixture("spd-affine", 2, kind=kind, random_state=0).fit(points)
    assert abs(model.score(held_out) - truth) < 0.1


def test_one_component_is_the_likeliest_law():
    space, mean = space_and_mean("autoregressive")
    points = sm.RiemannianGaussian(space, mean, 0.6).sample(60, random_state=0)
    features = sm.TangentFeatures(space).fit(points)
    [law] = sm.GaussianMixture(space, kind="riemannian").fit(points).components_
    assert_allclose(law.mean, features.mean_, atol=1e-8)
    below, at, above = (
        sm.RiemannianGaussian(space, law.mean, law.scale * x).logpdf(points).mean()
        for x in (1 - 1e-5, 1, 1 + 1e-5)
    )
    assert below < at > above
    plain = sm.GaussianMixture(space, shrinkage=0).fit(points)
    assert_allclose(plain.covariances_[0], np.cov(features.transform(points).T, ddof=0), atol=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [({"shrinkage": 0}, "full"), ({"shrinkage": 1}, "spherical"), ({"kind": "riemannian"}, None)],
)
def test_in_a_flat_space_it_is_scikit_learns(ours, theirs, rng):
    points = np.vstack([rng.normal(size=(150, 3)), 3 + rng.normal(size=(100, 3)) * [1, 2, 0.5]])
    options = {"tol": 1e-12, "random_state": 0}
    model = sm.GaussianMixture(Euclidean(3), 2, n_init=1, **ours, **options).fit(points)
    peer = mixture.GaussianMixture(2, covariance_type=theirs or "spherical", reg_covar=0, **options)
    peer.fit(points)
    assert_allclose(model.score_samples(points), peer.score_samples(points), atol=1e-3)
    assert_allclose([model.bic(points), model.aic(points)], [peer.bic(points), peer.aic(points)])


@KINDS
@pytest.mark.parametrize("unit", [1e-26, 1e20])
@pytest.mark.parametrize("repeats", [False, True])
def test_a_flat_space_has_no_unit(kind, unit, repeats, rng):
    """Magnetic fields have covariances of 1e-26 square teslas."""
    points = two_clusters(rng).imag
    if repeats:
        points[50:] = points[-1]
    plain, scaled = (
        sm.GaussianMixture("frobenius", 2, kind=kind, random_state=0).fit(x).score_samples(x)
        for x in (points, unit * points)
    )
    assert_allclose(scaled + 4 * np.log(unit), plain, atol=1e-5)


@pytest.mark.parametrize("count", [30, 100])
def test_a_full_covariance_from_few_points(count, rng):
    root = np.linalg.qr(rng.normal(size=(72, 72))).Q * np.geomspace(0.02, 0.3, 72)
    law = sm.WrappedGaussian("upper", 1j * np.eye(8), root @ root.T)
    points, held_out = law.sample(count, rng), law.sample(300, rng)
    model = sm.GaussianMixture().fit(points)
    assert_allclose(model.lower_bound_, model.score(points))
    fixed = [
        sm.GaussianMixture(shrinkage=x).fit(points).score(held_out) for x in (0.1, 0.4, 0.7, 1)
    ]
    assert model.score(held_out) > max(fixed) - 0.5
    twice = sm.GaussianMixture().fit(points.repeat(2, axis=0))  # A repeat confirms nothing.
    assert_allclose(twice.score(held_out), model.score(held_out))


def test_clusters_with_fewer_points_than_dimensions_stay_apart(rng):
    """Their covariances are alike, so one component with nearly all the points is likelier."""
    labels = np.repeat([0, 1], 30)
    windows = rng.normal(size=(60, 3, 80)) * (1 + 2 * labels[:, None, None])
    model = sm.GaussianMixture("multiscale", 2, n_init=2, random_state=0)
    found = make_pipeline(sm.MultiscaleFeatures(), model).fit_predict(windows)
    assert adjusted_rand_score(labels, found) == 1
    assert np.triu(model.covariances_, 1).any(axis=(1, 2)).all()


@pytest.mark.parametrize("count", [6, 25])
def test_the_shrinkage_is_that_of_leaving_each_sample_out(count, rng):
    vectors = rng.normal(size=(count, 8)) * np.geomspace(0.02, 2, 8)
    vectors -= vectors.mean(axis=0)
    losses = 0
    for i, vector in enumerate(vectors):
        others = np.delete(vectors, i, axis=0)
        shares = _CANDIDATES[:, None, None]
        shrunk = (1 - shares) * np.cov(others.T, ddof=0) + shares * np.eye(8)
        step = vector - others.mean(axis=0)
        losses += np.linalg.slogdet(shrunk)[1] + np.linalg.solve(shrunk, step) @ step
    even = np.full(count, 1 / count)
    found = _best_shrinkage(vectors, even, even, *_principal(vectors / np.sqrt(count)))
    assert found == _CANDIDATES[losses.argmin()]


@KINDS
@pytest.mark.parametrize("case", ["equal", "two values", "one each", "outlier", "imaginary"])
def test_a_collapse_gives_no_infinity(kind, case, rng):
    usual = two_clusters(rng, 40)
    points = {
        "equal": usual[[0] * 20],
        "two values": usual[[0, -1] * 20],
        "one each": usual[:3],
        "outlier": np.concatenate([usual, [1e9j * np.eye(2)]]),
        "imaginary": 1j * usual.imag,
    }[case]
    model = sm.GaussianMixture("upper", 3, kind=kind, random_state=0).fit(points)
    assert np.isfinite([model.bic(points), *model.score_samples(usual)]).all()
    assert_allclose(model.predict_proba(usual).sum(axis=1), 1)
    assert model.space_.belongs(model.sample(10)[0]).all()


@KINDS
def test_bic_and_a_search_find_the_number_of_components(kind, rng):
    points = two_clusters(rng, 200)
    model = sm.GaussianMixture(kind=kind, n_init=2, random_state=0)
    bics = [model.set_params(n_components=k).fit(points).bic(points) for k in (1, 2, 3)]
    assert np.argmin(bics) == 1
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(make_pipeline(model), {"gaussianmixture__n_components": [1, 2]}, cv=folds)
    assert adjusted_rand_score(search.fit(points).predict(points), points[:, 0, 0].imag > 4) == 1


@KINDS
def test_a_weight_is_a_number_of_copies(kind, rng):
    points = two_clusters(rng)
    weights = np.arange(len(points)) % 3
    copies = points.repeat(weights, axis=0)
    weighted, repeated = (sm.GaussianMixture("upper", 2, kind=kind, random_state=0) for _ in "ab")
    weighted.fit(points, sample_weight=weights)
    assert_allclose(weighted.score_samples(points), repeated.fit(copies).score_samples(points))
    assert_allclose(weighted.bic(points, sample_weight=weights), repeated.bic(copies))
    shares = weighted.fit(points, sample_weight=np.full(len(points), 1e-9)).score(points)
    assert_allclose(shares, repeated.fit(points).score(points))


@KINDS
def test_samples_dask_pickles_and_progress(kind, rng, capsys):
    points = two_clusters(rng)
    model = sm.GaussianMixture("upper", 2, kind=kind, random_state=0, verbose=True)
    assert_array_equal(model.fit_predict(points), model.predict_proba(points).argmax(axis=1))
    assert "log-likelihood" in capsys.readouterr().err
    drawn, labels = model.sample(600)
    assert_array_equal(model.predict(drawn), labels)
    assert_allclose(np.bincount(labels) / 600, model.weights_, atol=0.08)
    assert_array_equal(model.sample(5, random_state=1)[0], model.sample(5, random_state=1)[0])
    for method in model.predict, model.predict_proba, model.score_samples:
        lazy = method(da.from_array(points, 40))
        assert isinstance(lazy, da.Array)
        assert_allclose(lazy.compute(), method(points), atol=1e-12)
    stored = pickle.dumps(model)
    assert stored.count(b"siegel_manifolds.probability") == 1  # The estimator's own class.
    assert pickle.loads(stored).score(points) == model.score(points)


@KINDS
def test_real_points_of_a_complex_space_get_real_laws(kind, rng):
    points = two_clusters(rng).imag
    model, real = (
        sm.GaussianMixture(x, kind=kind).fit(points) for x in ("hpd-affine", "spd-affine")
    )
    assert_allclose(model.score_samples(points), real.score_samples(points))
    with pytest.raises(TypeError, match=r"astype\(complex\)"):
        model.predict(points + 0j)


def test_too_few_steps_warn(rng):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not sm.GaussianMixture("upper", 3, max_iter=1).fit(two_clusters(rng)).converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "full"}, "kind must be one of 'wrapped', 'riemannian'"),
        ({"shrinkage": 2}, "shrinkage must be a finite number >= 0 and <= 1"),
        ({"shrinkage": "oas"}, "shrinkage, unless it is a number, must be one of 'auto'"),
        ({"n_components": 4}, "n_components=4 exceeds n_samples=3"),
        ({"n_init": 0}, "n_init must be an integer of at least 1"),
        ({}, "in up to 5,000 dimensions, but the space has 5,050"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        sm.GaussianMixture("spd-affine", **options).fit([np.eye(100)] * 3)

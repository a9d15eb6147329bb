"""Recentering: its geometry and its means."""

import pickle

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.transfer import TLCenter, encode_domains
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.class_weight import compute_sample_weight

import siegel_manifolds as sm
from siegel_manifolds.geometry.adapter import describe
from tests.catalogue import make, sample
from tests.learning.points import NAMES, RIEMANNIAN, points_of

DAYS = np.repeat(["mon", "tue"], 10)
NO_ISOMETRY = "klein", "spd-bures-wasserstein"


def mean_of(space, points, weights=None):
    return sm.TangentFeatures(space).fit(points, sample_weight=weights).mean_


def distances(space, points):
    return sm.PairwiseDistances(space).fit_transform(points)


def sessions(count=3, size=24):
    """Return windows of two classes, whose difference each session's gains would hide."""
    rng = np.random.default_rng(0)
    labels, days = np.arange(count * size) % 2, np.repeat(np.arange(count), size)
    windows = rng.normal(size=(len(labels), 2, 80))
    windows[:, 0] *= (1 + labels[:, None]) * 4.0 ** days[:, None]
    return windows, labels, days


def classifier(**options):
    steps = sm.Recentering("spd-affine", **options), sm.NearestMean("spd-affine")
    return make_pipeline(sm.SiegelFeatures("spd"), *steps)


@pytest.mark.parametrize("name", NAMES)
def test_each_domain_lands_on_the_reference_with_its_distances(name):
    points, model = points_of(name, 20), sm.Recentering(name, unseen="batch")
    moved = model.fit_transform(points, sample_domain=DAYS)
    assert_array_equal(moved, model.transform(points, DAYS))
    assert moved.dtype == points.dtype
    klein = make("klein-riemannian", 2)
    space = {"kobayashi": "poincare", "spd-thompson": "spd-affine", "klein": klein}.get(name, name)
    assert_allclose(model.means_["tue"], mean_of(space, points[10:]), atol=1e-7)
    assert_allclose(model.reference_, mean_of(space, [*model.means_.values()]), atol=1e-7)
    assert_allclose(mean_of(space, moved[10:]), model.reference_, atol=1e-7)
    if name not in NO_ISOMETRY:
        assert_allclose(distances(name, moved[10:]), distances(name, points[10:]), atol=1e-10)
    assert_allclose(model.transform(points[-1:], "tue"), moved[-1:], atol=1e-13)
    assert_allclose(model.transform(points[10:], "new"), moved[10:], atol=1e-7)
    assert list(model.means_) == ["mon", "tue"]


@pytest.mark.parametrize("name", ["upper-finsler", "klein_full-kobayashi", "poincare_full-finsler"])
def test_it_is_an_isometry_of_every_invariant_norm(name):
    points = sample(space := make(name, 2), 20)
    moved = sm.Recentering(space).fit_transform(points, sample_domain=DAYS)
    assert not np.allclose(moved, points, atol=0.01)
    assert_allclose(distances(space, moved[:10]), distances(space, points[:10]), atol=1e-10)


@pytest.mark.parametrize("mean_weight", [0, 1])
def test_multiscale_points(mean_weight, rng):
    windows = rng.normal(size=(20, 2, 80)) + (DAYS == "tue")[:, None, None]
    points = sm.MultiscaleFeatures(1, (1, 2), mean_weight=mean_weight).fit_transform(windows)
    model = sm.Recentering("multiscale")
    moved = model.fit_transform(points, sample_domain=DAYS)[10:]
    assert moved.dtype == float
    assert_allclose(mean_of("multiscale", moved), model.reference_, atol=1e-7)
    assert_allclose(*(distances("multiscale", x) for x in (moved, points[10:])), atol=1e-10)


def foreign_case(name, rng):
    vectors = 0.2 * rng.normal(size=(20, 3)) + 0.4 * (DAYS == "tue")[:, None]
    raised = vectors + np.eye(3)[2]
    sphere = raised / np.linalg.norm(raised, axis=1, keepdims=True)
    if name == "hyperboloid":
        return Hyperboloid(3), np.c_[np.sqrt(1 + (vectors**2).sum(axis=1)), vectors]
    if name == "product":
        return ProductManifold([Hypersphere(2), Euclidean(3)]), np.stack([sphere, vectors], 1)
    if name == "scaled":
        space = sm.SiegelUpperSpace(2)
        space.metric = 4.0 * space.metric
        return space, points_of("upper", 20)
    return Hypersphere(2), sphere


@pytest.mark.parametrize("name", ["sphere", "hyperboloid", "product", "scaled"])
def test_other_spaces(name, rng):
    space, points = foreign_case(name, rng)
    model = sm.Recentering(space)
    moved = model.fit_transform(points, sample_domain=DAYS)
    assert_allclose(mean_of(space, moved[:10]), model.reference_, atol=1e-6)
    assert_allclose(distances(space, moved[:10]), distances(space, points[:10]), atol=1e-6)
    assert_allclose(model.transform(points[:1], "mon"), moved[:1], atol=1e-12)
    model.set_params(rescale=True, strength=0.5)
    again = clone(model).fit(model.transform(points, DAYS), sample_domain=DAYS)
    assert_allclose([*again.spreads_.values()], model.reference_spread_, rtol=1e-6)


def test_metrics_that_cannot_move_points_are_refused_at_fit(rng):
    with pytest.raises(TypeError, match=r"parallel_transport, but PoincareBallMetric lacks"):
        sm.Recentering(PoincareBall(2)).fit(0.1 * rng.normal(size=(9, 2)))
    with pytest.raises(ValueError, match="Bures-Wasserstein metric cannot rescale"):
        sm.Recentering("spd-bures-wasserstein", rescale=True).fit(points_of("spd-affine", 9))


def test_a_point_that_has_no_room_is_named(rng):
    flat = SPDMatrices(1).equip_with_metric(SPDEuclideanMetric)
    points, days = np.reshape([1.0, 2, 190, 10], (4, 1, 1)), [0, 0, 1, 1]
    with pytest.raises(ValueError, match=r"^X\[3\] cannot move.*smaller strength"):
        sm.Recentering(flat).fit_transform(points, sample_domain=days)
    assert sm.Recentering(flat, strength=0.1).fit_transform(points, sample_domain=days).min() > 0
    angles = np.array([-0.5, 0.5, -0.01, 0.01, 0.2])
    circle = np.c_[np.cos(angles), np.sin(angles), np.zeros(5)]
    model = sm.Recentering(Hypersphere(2), rescale=True).fit(circle[:4], sample_domain=days)
    with pytest.raises(ValueError, match=r"^X\[2\] cannot move"):  # It would pass the antipode.
        model.transform(circle[2:], 1)


@pytest.mark.parametrize("name", [name for name in RIEMANNIAN if name not in NO_ISOMETRY])
def test_strength_and_rescale(name):
    points = np.concatenate([points_of(name, 10), points_of(name, 10, seed=1, bound=0.3)])
    model = sm.Recentering(name, strength=0).fit(points, sample_domain=DAYS)
    assert_allclose(model.transform(points, DAYS), points, atol=1e-15)
    moved = model.set_params(strength=0.25, rescale=True).transform(points, DAYS)[10:]
    start, end, dist = model.means_["tue"], mean_of(name, moved), describe(model.space_).dist
    whole = dist(start, model.reference_[None])[0]
    assert_allclose(dist(end, np.stack([start, model.reference_])), [whole / 4, 0.75 * whole], 1e-6)
    spreads = [np.mean(dist(model.means_[d], points[d == DAYS]) ** 2) ** 0.5 for d in model.means_]
    assert_allclose(np.mean(dist(end, moved) ** 2) ** 0.5, np.mean(spreads))


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("name", ["hpd-affine", "autoregressive", "frobenius"])
def test_real_points_stay_real_until_they_meet_complex_ones(name, rescale):
    real, other = points_of(name, 20, real=True), points_of(name, 10, seed=1)
    model = sm.Recentering(name, rescale=rescale, strength=0.9, unseen="batch")
    assert model.fit_transform(real, sample_domain=DAYS).dtype == float
    twin = clone(model).fit(real.astype(complex), sample_domain=DAYS)
    for domain in ("mon", "new"):
        assert_allclose(model.transform(other, domain), twin.transform(other, domain), atol=1e-7)
    model, twin = (each.partial_fit(other, sample_domain="mon") for each in (model, twin))
    assert_allclose(model.transform(real, DAYS), twin.transform(real, DAYS), atol=1e-7)


def test_on_emg_the_means_and_distances_are_those_of_pyriemann(emg_windows, path):
    points = sm.SiegelFeatures("spd").fit_transform(emg_windows[::30])
    days, labels = np.arange(len(points)) // 130, np.arange(len(points)) % 5 == 0
    encoded = encode_domains(points, labels, days)[1]
    model, peer = sm.Recentering("spd-affine"), TLCenter("0")
    ours = model.fit_transform(points, labels, days)
    theirs = peer.fit_transform(points, encoded, compute_sample_weight("balanced", encoded))
    for day, mean in model.means_.items():
        assert_allclose(peer.centers_[str(day)].transform(mean[None])[0], np.eye(8), atol=1e-6)
    assert_allclose(*(distances("spd-affine", x[:20]) for x in (ours, theirs)), atol=1e-9)


@pytest.mark.parametrize(("n", "length"), [(22, 30), (22, 200), (32, 44), (32, 200)])
def test_large_matrices_have_their_mean_to_four_digits_of_the_spread(n, length, rng):
    windows = rng.normal(size=(40, n, length)) * rng.lognormal(0, 0.3, size=(40, n, 1))
    points = windows @ windows.mT
    model, mean = sm.Recentering("spd-affine").fit(points), mean_of("spd-affine", points)
    dist = model.space_.metric.dist
    spread = np.mean(dist(mean, points) ** 2) ** 0.5
    assert dist(model.means_[None], mean) < 1e-4 * spread
    assert_allclose(model.spreads_[None], spread, rtol=1e-6)


RARE = (np.arange(30) < 4).astype(int)


@pytest.mark.parametrize(
    "y",
    [RARE, RARE * 1.0, RARE > 0, RARE[:, None], RARE.astype(object), pd.Series(RARE).map(str)],
    ids=["integers", "floats", "flags", "column", "objects", "series"],
)
def test_classes_count_equally_however_far_a_rare_one_lies(y):
    points = points_of("spd-affine", 30, bound=0.3) * np.where(RARE, 1e4, 1)[:, None, None]
    expected = mean_of("spd-affine", points, compute_sample_weight("balanced", RARE))
    assert_allclose(sm.Recentering("spd-affine").fit(points, y).means_[None], expected, 1e-7)


@pytest.mark.parametrize(
    "y",
    [
        RARE + 0.5,
        np.c_[RARE, RARE],
        np.maximum(np.arange(30), 9),
        np.where(RARE, np.nan, 0.5),
        RARE.astype("m8[s]"),
        [[0], [0, 1]] * 15,
        pd.Series([[0], [0, 1]] * 15),
        [np.inf, *RARE[1:]],
        [None] * 30,
    ],
)
def test_other_targets_are_ignored(y):
    points = points_of("upper", 30)
    assert_allclose(sm.Recentering().fit(points, y).means_[None], mean_of("upper", points), 1e-7)


@pytest.mark.parametrize("dimension", [1, 3, 40])
def test_clean_samples_all_count(dimension, rng):
    days = np.repeat(np.arange(60), [2, 3, 4, 5, 10, 200] * 10)
    points = rng.normal(size=(len(days), dimension, 1))
    for day, mean in sm.Recentering("frobenius").fit(points, sample_domain=days).means_.items():
        assert_allclose(mean, points[days == day].mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("gain", [0, 1e-9, 1e3])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("space", ["spd-affine", "multiscale"])
def test_dropouts_and_artefacts_do_not_count(space, labelled, gain, rng):
    windows, labels = rng.normal(size=(20, 3, 100)), np.repeat([0, 1, 2], [14, 4, 2])
    features = sm.SiegelFeatures("spd", shrinkage=1e-3)
    features = (sm.MultiscaleFeatures(1, (1, 2)) if space == "multiscale" else features).fit(
        windows
    )
    bad = np.isin(np.arange(20), [0, 14, 18])
    windows[bad] *= gain
    points, model = features.transform(windows), sm.Recentering(space, rescale=True, unseen="batch")
    clean = clone(model).fit(points[~bad], labels[~bad] if labelled else None)
    model.fit(points, labels if labelled else None)
    assert_allclose(model.means_[None], clean.means_[None], atol=1e-7)
    assert_allclose(model.spreads_[None], clean.spreads_[None])
    assert_allclose(
        model.transform(points, "new")[~bad], clean.transform(points[~bad], "new"), atol=1e-6
    )


@pytest.mark.parametrize("size", [1, 7, 150])
def test_calibration_in_batches_is_near_one_fit_in_bounded_memory(size, rng):
    labels = (rng.random(150) < 0.25).astype(int)
    points = points_of("spd-affine", 150, 1) * np.where(labels, 30, 10)[:, None, None]
    points[[0, 100]] *= 1e-30
    model = sm.Recentering("spd-affine").fit(points_of("spd-affine", 20), np.arange(20) % 2, DAYS)
    reference, whole, sizes = model.reference_, clone(model).fit(points, labels), []
    for start in range(0, 150, size):
        model.partial_fit(points[start : start + size], labels[start : start + size], "new")
        sizes.append(len(pickle.dumps(model)))
    gap = model.space_.metric.dist(model.means_["new"], whole.means_[None])
    assert gap < 0.01 * whole.spreads_[None]
    assert_allclose(model.spreads_["new"], whole.spreads_[None], rtol=0.02)
    assert_array_equal(model.reference_, reference)
    assert sizes[-1] == sizes[len(sizes) // 2]


def test_an_update_is_followed_and_labelled_samples_mix_with_others():
    def points(*values):
        return np.reshape(values, (-1, 1, 1)).astype(float)

    model = sm.Recentering("frobenius").partial_fit(points(-1, 0, 1, 4), [0, 0, 0, 1], "mon")
    assert_allclose(model.transform(points(1), "mon"), 1)
    model.partial_fit(points(3, 5, 3, 5), None, "mon")
    assert_allclose([model.reference_.item(), model.means_["mon"].item()], [2, 3])
    # Half of the mean is balanced and belongs at 2. Half is plain, and belongs at 1.
    assert_allclose(model.transform(points(3), "mon"), 1.5)
    model.fit(points(*[-1, 1] * 50))
    for value in [999, 1001] * 50:  # A change that lasts is no artefact.
        model.partial_fit(points(value))
    assert_allclose(model.means_[None], 500)


def test_too_few_samples_are_refused_until_partial_fit_has_them():
    points = points_of("upper", 20)
    model = sm.Recentering(unseen="batch").fit(points, sample_domain=DAYS)
    for few in (points[:1], points[:7], points[[3] * 50], points[[3, 4] * 20]):
        with pytest.raises(ValueError, match=r"domain None has \d sample.*partial_fit"):
            model.transform(few)
    with pytest.raises(ValueError, match=r"domain 'x' has 1 sample.*partial_fit"):
        model.fit(points, sample_domain=[*DAYS[1:], "x"])
    for _ in range(40):
        model.partial_fit(points[:1])
    with pytest.raises(ValueError, match=r"has 1 sample.*partial_fit"):
        model.transform(points[:1])
    assert not np.allclose(model.partial_fit(points).transform(points[5:6]), model.reference_)

"""A description that has only the abstract methods works in every estimator."""

import numpy as np
import pytest
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.riemannian_metric import RiemannianMetric
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm
from siegel_manifolds.geometry.descriptions import Description, NormalCoordinates
from siegel_manifolds.geometry.descriptions.point_formats import ForeignFormat


def moved_to_origin(base, points):
    """Apply the isometry of the disk that takes ``base`` to 0. The results are complex."""
    a, z = base @ [1, 1j], points @ [1, 1j]
    return (z - a) / (1 - np.conj(a) * z)


def as_vectors(numbers):
    return np.stack([numbers.real, numbers.imag], axis=-1)


class Disk(Description):
    """The hyperbolic plane."""

    def dist(self, a, b):
        return 2 * np.arctanh(np.abs(moved_to_origin(a, b)))

    def mover(self, start):
        def move(target, share):
            nonlocal start
            encode, decode = self.coordinates(start)
            start = decode(share * encode(target[None]))[0]
            return start

        return move

    def coordinates(self, base):
        def encode(points):
            seen = moved_to_origin(base, points)
            return as_vectors(2 * np.arctanh(np.abs(seen)) * np.sign(seen))

        def decode(vectors):
            step = vectors @ [1, 1j]
            seen = np.tanh(np.abs(step) / 2) * np.sign(step)
            return as_vectors(moved_to_origin(-base, as_vectors(seen)))

        return NormalCoordinates(encode, decode)


class DiskMetric(RiemannianMetric):
    """It has no formula, so every answer comes from the description."""

    def _describe(self):
        return Disk("Disk", ForeignFormat(PoincareBall(2), real=True))


NEW = PoincareBall(2).equip_with_metric(DiskMetric)
PEER = PoincareBall(2)
POINTS = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 2))
LABELS = POINTS[:, 0] > 0


def test_distances_and_neighbours():
    table = sm.PairwiseDistances(NEW).fit_transform(POINTS)
    assert_allclose(table, sm.PairwiseDistances(PEER).fit_transform(POINTS), atol=1e-9)
    _, indices = sm.VantagePointTree(NEW, POINTS).nearest(POINTS, 3)
    assert_array_equal(indices, table.argsort(axis=1)[:, :3])


def test_balls():
    optimum = sm.MinimaxCenter(PEER).fit(POINTS).radius_
    ball = sm.MinimaxCenter(NEW).fit(POINTS[:30]).partial_fit(POINTS[30:])
    assert ball.lower_bound_ <= optimum <= ball.radius_ < 1.02 * optimum
    assert sm.KCenters(NEW, 3, random_state=0).fit(POINTS).radius_ < optimum


@pytest.mark.parametrize("classifier", [sm.NearestMean, sm.MinimaxClassifier])
def test_classifiers(classifier):
    found = classifier(NEW).fit(POINTS, LABELS)
    assert_allclose(found.centers_, classifier(PEER).fit(POINTS, LABELS).centers_, atol=0.02)
    assert_array_equal(found.predict_proba(found.centers_).argmax(axis=1), [0, 1])


def test_tangent_features():
    found = sm.TangentFeatures(NEW).fit_transform(POINTS)
    expected = sm.TangentFeatures(PEER).fit_transform(POINTS)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-4)


@pytest.mark.parametrize("rescale", [False, True])
def test_recentering(rescale):
    shifted = as_vectors(moved_to_origin(np.array([0.6, 0.2]), POINTS))
    model = sm.Recentering(NEW, rescale=rescale, unseen="batch").fit(POINTS)
    assert_allclose(
        model.transform(shifted, sample_domain="new").mean(axis=0), POINTS.mean(0), atol=0.02
    )


def test_the_default_translation_is_the_isometry_along_the_geodesic():
    end = np.array([0.6, 0.2])
    moved = NEW.metric._describe().translation(np.zeros(2), end)(POINTS)
    assert_allclose(moved, as_vectors(moved_to_origin(-end, POINTS)), atol=1e-13)


def test_embedding():
    table = sm.PairwiseDistances(PEER).fit_transform(1.3 * POINTS[:8])
    assert sm.MetricEmbedding(NEW, max_iter=200, random_state=0).fit(table).distortion_ < 0.02

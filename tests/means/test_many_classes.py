"""A fit measures some classes' samples against every centre, and not every class's."""

import numpy as np
import pytest

import siegel_manifolds as sm
from siegel_manifolds.learning.common import temperature


def labelled(n_classes, per_class, rng):
    labels = np.arange(n_classes * per_class) % n_classes
    gains = np.exp(rng.normal(size=(n_classes, 2, 1)))[labels]
    signals = gains * rng.normal(size=(len(labels), 2, 30))
    return signals @ signals.mT, labels


@pytest.mark.parametrize("per_class", [1, 3])
def test_the_temperature_measures_no_more_pairs_than_linear(per_class, monkeypatch, rng):
    monkeypatch.setattr(temperature, "_MOST_CLASSES", 8)
    shapes = []
    loss = temperature._Loss
    monkeypatch.setattr(
        temperature, "_Loss", lambda draws: shapes.append(draws.distances.shape) or loss(draws)
    )
    for n_classes in (10, 100):
        sm.NearestMean("spd-affine").fit(*labelled(n_classes, per_class, rng))
    assert shapes == [(8 * per_class, 10), (8 * per_class, 100)]


def test_some_classes_give_the_temperature_of_all(monkeypatch, rng):
    points, labels = labelled(200, 5, rng)
    found = sm.NearestMean("spd-affine").fit(points, labels).temperature_
    order = rng.permutation(len(labels))
    shuffled = sm.NearestMean("spd-affine").fit(points[order], 199 - labels[order]).temperature_
    assert shuffled == pytest.approx(found, rel=1e-6)
    monkeypatch.setattr(temperature, "_MOST_CLASSES", 200)
    of_all = sm.NearestMean("spd-affine").fit(points, labels).temperature_
    assert found == pytest.approx(of_all, rel=0.1)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

import siegel_manifolds as sm
from tests.catalogue import INVARIANT, MODELS, make, sample

GROUP = sm.SymplecticGroup(3)
UNITARY = unitary_group.rvs(3, random_state=0)
every_model = pytest.mark.parametrize("model", MODELS)


def test_group_laws():
    g, h = GROUP.random_point(2, random_state=0)
    form = np.kron([[0, 1], [-1, 0]], np.eye(3))
    assert_allclose(g.T @ form @ g, form, atol=1e-12)
    assert GROUP.belongs([g, GROUP.compose(g, h), GROUP.identity]).all()
    assert not GROUP.belongs([2 * g, g + 1e-6, 1j * g, g * np.nan]).any()
    assert_allclose(GROUP.inverse(g), np.linalg.inv(g), atol=1e-12)
    disk_g, disk_h = GROUP.to_disk_form([g, h])
    assert_allclose(GROUP.from_disk_form(disk_g @ disk_h), g @ h, atol=1e-12)


@every_model
def test_actions_compose_and_agree_across_models(model):
    g, h = GROUP.random_point(2, 0.5, random_state=0)
    z = sample(sm.SiegelUpperSpace(3), 4)
    product = g @ h
    top, bottom = np.split(product[:, :3] @ z + product[:, 3:], 2, axis=1)
    expected = sm.convert(top @ np.linalg.inv(bottom), "upper", model)
    moved = GROUP.act(g, GROUP.act(h, sm.convert(z, "upper", model), model), model)
    assert_allclose(moved, expected, atol=1e-10)


@every_model
@pytest.mark.parametrize("metric", INVARIANT)
def test_invariant_metrics_are_invariant(model, metric):
    space = make(f"{model}-{metric}", 3)
    points = sample(space, 5)
    moved = GROUP.act(GROUP.random_point(bound=0.5, random_state=1), points, model)
    assert_allclose(space.metric.dist_pairwise(moved), space.metric.dist_pairwise(points), 1e-10)


def test_hilbert_metric_is_invariant_only_under_rotations_about_the_origin():
    space = sm.SiegelKleinDisk(3)
    points, center = sample(space, 5), np.diag([0.8, 0.1, 0])
    motions = [
        GROUP.rotation(UNITARY),
        GROUP.translation(center, "klein"),
        GROUP.rotation(UNITARY, center, "klein"),
    ]
    before = space.metric.dist_pairwise(points)
    changes = [
        np.abs(space.metric.dist_pairwise(GROUP.act(motion, points, "klein")) - before).max()
        for motion in motions
    ]
    assert changes[0] < 1e-11
    assert min(changes[1:]) > 0.05


@every_model
def test_translations_and_rotations(model):
    space = MODELS[model](3)
    center, other = sample(space, 2)
    assert_allclose(GROUP.act(GROUP.translation(center, model), space.origin, model), center)
    rotation = GROUP.rotation(UNITARY, center, model)
    assert_allclose(GROUP.act(rotation, center, model), center, atol=1e-11)
    assert np.abs(GROUP.act(rotation, other, model) - other).max() > 0.05


def test_rotation_about_the_origin_is_a_congruence():
    w = sample(sm.SiegelPoincareDisk(3), 1)[0]
    assert_allclose(GROUP.act(GROUP.rotation(UNITARY), w, "poincare"), UNITARY @ w @ UNITARY.T)


@pytest.mark.parametrize("factor", [1e-26, 1e11])
def test_translations_have_no_unit(factor):
    space = sm.SiegelUpperSpace(3)
    point = factor * sample(space, 1)[0]
    back = GROUP.act(GROUP.inverse(GROUP.translation(point)), point)
    assert_allclose(back, space.origin, atol=1e-11)


def test_bad_elements():
    with pytest.raises(ValueError, match="element is not symplectic"):
        GROUP.act(2 * GROUP.identity, 1j * np.eye(3))
    with pytest.raises(ValueError, match="not unitary"):
        GROUP.rotation(2 * UNITARY)
    with pytest.raises(ValueError, match="not symmetric"):
        GROUP.act(GROUP.identity, np.triu(np.full((3, 3), 0.1)), "poincare")


@pytest.mark.parametrize("model", ["upper", "poincare"])
def test_a_translation_is_symplectic_for_mixed_units_and_near_the_rim(model):
    space, group = MODELS[model](4), sm.SymplecticGroup(4)
    units = np.array([1e-6, 1, 1e3, 1e6])
    upper = model == "upper"
    points = sample(space, 200) * np.outer(units, units) if upper else sample(space, 200, bound=6)
    moved = group.act(group.translation(points, model), space.origin, model)
    assert space.metric.dist(moved, points).max() < 1e-7

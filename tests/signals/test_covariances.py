import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import siegel_manifolds as sm

UNITS = np.outer(*[np.array([1e-6, 1, 1e4, 3])] * 2)


@pytest.fixture(params=[0, 1j], ids=["real", "Hermitian"])
def singular(request, rng):
    windows = rng.normal(size=(10, 4, 30)) + request.param * rng.normal(size=(10, 4, 30))
    windows -= windows.mean(axis=1, keepdims=True)
    return windows @ windows.conj().mT


def distances(matrices):
    return sm.PairwiseDistances("hpd-affine").fit_transform(matrices)


def test_the_formula_treats_each_matrix_alone(singular):
    given, shrunk = singular.copy(), sm.shrink_covariances(singular, 0.2)
    assert_allclose(shrunk, 0.8 * singular + 0.2 * singular * np.eye(4))
    assert_array_equal(sm.shrink_covariances(singular[3], 0.2), shrunk[3])
    assert shrunk.dtype == singular.dtype
    assert_array_equal(singular, given)


@pytest.mark.parametrize("flat", [np.s_[:0], np.s_[:3], np.s_[:]], ids=["none", "some", "all"])
def test_no_unit_matters_even_with_a_flat_channel(singular, flat):
    singular[flat, 2] = singular[flat, :, 2] = 0
    expected = distances(sm.shrink_covariances(singular))
    assert_allclose(distances(sm.shrink_covariances(singular * UNITS)), expected)


def test_single_precision_is_rescued(singular):
    singles = singular.astype(np.complex64 if np.iscomplexobj(singular) else np.float32)
    expected = distances(sm.shrink_covariances(singular))
    assert_allclose(distances(sm.shrink_covariances(singles)), expected, rtol=1e-4)
    with pytest.raises(ValueError, match=r"needs more shrinkage.*shrinkage=\S+ or more") as error:
        sm.shrink_covariances(singles, 1e-12)
    advised = float(str(error.value).split("shrinkage=")[1].split()[0])
    assert np.linalg.eigvalsh(sm.shrink_covariances(singles, advised)).min() > 0


def test_training_variances_make_every_batch_alike(singular):
    usual = singular.diagonal(0, 1, 2).real.mean(axis=0)
    singular[0] = 0
    with pytest.raises(ValueError, match=r"covariances\[0\] is zero.*variances="):
        sm.shrink_covariances(singular[:1])
    for batch in (singular[:1], singular):
        assert_allclose(sm.shrink_covariances(batch, variances=usual)[0], 0.01 * np.diag(usual))


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[1, 1.005], [1.005, 1]], {}, "not a covariance: the smallest eigenvalue"),
        ([[-1, 0], [0, 1]], {}, "not a covariance: a channel"),
        ([[0, 1e-9], [1e-9, 1]], {}, "not a covariance: a channel"),
        ([[1, 0.5], [0, 1]], {}, "not Hermitian"),
        ([[1, 0], [0, np.nan]], {}, "not finite"),
        (np.eye(2), {"shrinkage": 0}, "shrinkage must be"),
        (np.eye(2), {"variances": [1, -1]}, "variances must be 2"),
    ],
)
def test_bad_input(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        sm.shrink_covariances(matrix, **options)

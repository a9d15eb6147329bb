"""Functions of singular values, on matrices that are built from theirs."""

import numpy as np
import pytest

from siegel_manifolds.linalg import singular

TANH = singular.OddFunction.from_derivative(np.tanh, lambda x: 1 / np.cosh(x) ** 2)


@pytest.mark.parametrize("unit", [0, 1j])
def test_the_gram_matrix_serves_only_where_it_keeps_the_digits(unit, rng):
    values = np.array([[7, 1, 0], [7, 1e-9, 1e-9], [1e-200] * 3, [0] * 3, [1e3, 1, 0], [1e200] * 3])
    noise = rng.normal(size=(2, 2, len(values), 3, 3))
    left, right = np.linalg.qr(noise[0] + unit * noise[1]).Q
    matrices, expected = (left * each[:, None] @ right for each in (values, np.tanh(values)))
    found = singular.apply_smooth(matrices, TANH)
    allowed = np.array([2e-14, 2e-14, 1e-214, 0, 1e-12, 1e-14])
    assert (np.abs(found - expected).max(axis=(1, 2)) <= allowed).all()
    for matrix, among_others in zip(matrices, found, strict=True):
        assert (singular.apply_smooth(matrix, TANH) == among_others).all()

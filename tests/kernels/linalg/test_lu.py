"""Inverses of padded and plain matrices, against NumPy."""

import numba
import numpy as np
import pytest

from tdsfast.kernels.linalg.lapack import invert_any_size

inverted = numba.njit(lambda M: invert_any_size(M, np.zeros(len(M), np.int64), M.copy()))


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 8, 13, 41, 131, 222, 230])
def test_inverse_and_determinant(n, padded):
    rng = np.random.default_rng(n)
    full = rng.normal(size=(n, 2 * n)).view(complex)
    for matrix in (full, (np.triu(full) / n + np.eye(n))[rng.permutation(n)]):
        M = np.pad(matrix, ((0, 0), (0, -n % 4 * padded)))
        (direction, logarithm), wanted = inverted(M), np.linalg.slogdet(matrix)
        assert direction * np.exp(logarithm - wanted[1]) == pytest.approx(wanted[0], rel=1e-10)
        np.testing.assert_allclose(M[:, :n], np.linalg.inv(matrix), atol=1e-11)
        assert not M[:, n:].any()


def test_a_singular_matrix_has_the_determinant_zero():
    assert inverted(np.ones((8, 8), complex))[0] == 0

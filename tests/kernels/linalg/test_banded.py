"""Inversions and solutions that skip the zeros of a chain or a band."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.roots.inversion import prepare_inversion
from tdsfast.stability.blocks import blocks_of, slopes


def banded(rng, n):
    """A band that needs pivoting, and a few entries far from it."""
    below, above = rng.integers(0, 4, 2)
    A = np.triu(np.tril(rng.standard_normal((n, n)), above), -below) + np.eye(n, k=-1)
    A[0, -1], A[rng.integers(n), rng.integers(n)] = rng.standard_normal(2)
    return A[::-1, ::-1] if rng.random() < 0.5 else A


@pytest.mark.parametrize("n", [11, 12, 13, 18, 31])
def test_a_band_has_the_response_and_the_determinant_of_its_full_matrix(n):
    rng, s = np.random.default_rng(n), np.array([0.3 + 0.2j, -0.1 + 1.5j])
    for _ in range(10):
        A, B, C = banded(rng, n), rng.standard_normal((n, 2)), rng.standard_normal((3, n))
        sys, X = tds.system(A, Bu=B, Cy=C), np.linalg.inv(s[:, None, None] * np.eye(n) - A)
        np.testing.assert_allclose(tds.transfer(sys, s), C @ X @ B, rtol=1e-9)
        (block,) = blocks_of(sys)
        found = slopes(prepare_inversion(block), s / block.unit)[0] / block.unit
        np.testing.assert_allclose(found, np.trace(X, axis1=1, axis2=2), rtol=1e-9)

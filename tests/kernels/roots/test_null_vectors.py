"""Null vectors and derivatives of a root, against finite differences and closed forms."""

import numba
import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.roots.null_vectors import by_delay as delay_slope
from tdsfast.kernels.roots.null_vectors import null_vectors
from tdsfast.model.records import dynamics


def root_derivatives(A, hA, root, left, right):
    """The root's derivatives by A[k, i, j] and by hA[k]."""
    root = root if np.isfinite(root) else 0j  # the vectors are then zero
    by_entry = np.exp(-root * hA)[:, None, None] * np.outer(left, right)
    return by_entry, np.array(kernel_slopes(A, hA, root, left, right))


@numba.njit
def kernel_slopes(A, hA, root, left, right):
    return [delay_slope(A[k], hA[k], root, left, right) for k in range(len(hA))]


def derivatives(sys, root):
    left, right = null_vectors(dynamics(sys), complex(root))
    return root_derivatives(sys.A, sys.hA, complex(root), left, right)


def root_near(sys, s):
    """The secant method on NumPy's determinant."""

    def determinant(s):
        lead = sys.E + np.tensordot(np.exp(-s * sys.hH), sys.H, 1)
        return np.linalg.det(s * lead - np.tensordot(np.exp(-s * sys.hA), sys.A, 1))

    last = s + 1e-3
    for _ in range(200):
        if abs(s - last) < 1e-14:
            return s
        last, s = s, s - determinant(s) * (s - last) / (determinant(s) - determinant(last))
    raise AssertionError("no root")


@pytest.mark.parametrize("n", [1, 3, 6, 50])
def test_finite_differences_and_units(n):
    rng = np.random.default_rng(n)
    A, H, change = rng.standard_normal((3, 2, n, n)) / np.sqrt(n)
    sys = tds.system(A, [0.2, 1.0], E=np.eye(n) + change[0] / 3, H=H / 9, hH=[0.5, 2])
    root = root_near(sys, 0.1 + 0.7j)
    by_entry, by_delay = derivatives(sys, root)
    ends = [
        root_near(tds.replace(sys, A=A + t * change, hA=[0.2 + t, 1 - 2 * t]), root)
        for t in (1e-6, -1e-6)
    ]
    expected = (ends[0] - ends[1]) / 2e-6
    assert (by_entry * change).sum() + by_delay @ [1, -2] == pytest.approx(expected, rel=1e-6)

    units = np.outer(*10.0 ** rng.uniform(-10, 10, (2, n)))
    other = tds.system(A * units * 1e6, sys.hA / 1e6, E=sys.E * units, H=sys.H * units,
                       hH=sys.hH / 1e6)  # fmt: skip
    np.testing.assert_allclose(derivatives(other, root * 1e6)[0] * units, by_entry, rtol=1e-7)


@pytest.mark.parametrize(
    ("A", "root", "expected"),
    [
        ([[0.0]], 0, [[1]]),
        ([[-1, 1], [1, -1]], 0, [[0.5, 0.5], [0.5, 0.5]]),
        ([[-1, 1e12], [0, -2]], -1, [[1, 0], [1e12, 0]]),
        ([[0, 1], [-1, 0]], 1j, [[0.5, 0.5j], [-0.5j, 0.5]]),
        ([[0, 1], [1e-12, 0]], 1e-6, [[0.5, 0.5e-6], [0.5e6, 0.5]]),
        ([[-1, 0], [0, -1]], -1, [[1, 0], [0, 0]]),
    ],
)
def test_exactly_singular(A, root, expected):
    by_entry = derivatives(tds.system(np.array(A, float)), root)[0]
    np.testing.assert_allclose(by_entry[0], expected, rtol=1e-9, atol=1e-14)


def test_defective_root_and_chain_stay_finite():
    sys = tds.system(np.array([[0.0, 1], [-1, -2]]))
    assert 1e6 < np.abs(derivatives(sys, -1)[0]).max() < np.inf
    assert not any(part.any() for part in derivatives(sys, complex(0, np.inf)))

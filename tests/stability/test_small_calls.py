"""The calls that a small system answers in one kernel, against closed forms and plain NumPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.kernels.roots.leading import plain_rightmost, plain_vectors
from tdsfast.kernels.roots.system_roots import plain_count
from tdsfast.kernels.roots.visibility import shows_in_core
from tdsfast.model.records import dynamics


def mixed_modes(seed):
    """A system of scalar equations in a full basis, and its leading roots in order."""
    rng = np.random.default_rng(seed)
    n, h = rng.integers(1, 4), 10 ** rng.uniform(-3, 3)
    a, b = rng.uniform(-2, 1, n) / h, rng.uniform(-4, 2, n) / h
    T = (np.eye(n) + 0.3 * rng.normal(size=(n, n))) * 10 ** rng.uniform(-3, 3, (n, 1))
    roots = (a + lambertw(b * h * np.exp(-a * h), np.arange(-60, 61)[:, None]) / h).ravel()
    roots = roots[np.lexsort((-roots.imag, -(roots.real * h).round(9)))]
    return tds.system([T * d @ np.linalg.inv(T) for d in (a, b)], [0, h]), roots, h


@pytest.mark.parametrize("seed", range(40))
def test_counts_and_rightmost_roots_are_those_of_lambert(seed):
    sys, roots, h = mixed_modes(seed)
    for line in (0, -1.3 / h):
        assert tds.count_roots(sys, line) == np.sum(roots.real > line)
    for low in (-9 / h, 1 / h):
        inside = (abs(roots.real * h) < 2) & (low < roots.imag) & (roots.imag < 9 / h)
        assert tds.count_roots(sys, (-2 / h, 2 / h, low, 9 / h)) == inside.sum()
    for count in (1, 2, 3, 8):
        expected = roots[: count + (roots[count - 1].imag * h > 1e-9)]
        assert tds.rightmost_roots(sys, count) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_eigenvectors_are_the_null_vectors(seed):
    sys, roots, h = mixed_modes(seed)
    for s in roots[:4]:
        delta = s * sys.E - sys.A[0] - sys.A[1] * np.exp(-s * h)
        sizes = abs(s) * sys.E + abs(sys.A[0]) + abs(sys.A[1] * np.exp(-s * h))
        right, left = tds.eigenvectors(sys, s * (1 + 1e-5 * (seed % 2)))
        assert (abs(delta @ right) <= 1e-9 * sizes @ abs(right)).all()
        assert (abs(left.conj().T @ delta) <= 1e-9 * abs(left.T) @ sizes).all()
        for vector in (right, left):
            assert np.linalg.norm(vector) == pytest.approx(1)
            assert vector.ravel()[abs(vector).argmax()] == pytest.approx(abs(vector).max())


def test_a_plain_loop_needs_no_general_way():
    loop = tds.feedback(tds.tf([2], [5, 6, 1], delay=2) * tds.pid(5, 1))
    root = plain_rightmost(*dynamics(loop), 1)[0]
    assert plain_count(*dynamics(loop), (0.0, np.inf, 0.0, np.inf)) == 2
    assert plain_vectors(*dynamics(loop), root)[0]
    assert shows_in_core(loop.lft.core, loop.lft.channels, loop.lft.sizes[0], root)


def test_roots_with_one_real_part_come_by_rising_frequency():
    for order in ([1, 2], [2, 1]):
        sys = tds.system(block_diag(*[[[-1, w], [-w, -1]] for w in order]))
        assert tds.rightmost_roots(sys, 1) == pytest.approx([-1 + 1j, -1 - 1j])


def test_a_root_of_two_blocks_is_repeated_and_has_two_vectors():
    sys = tds.system(-np.eye(2), 1.0)
    root = lambertw(-1)
    assert tds.rightmost_roots(sys, 3) == pytest.approx([root, root.conjugate()] * 2)
    assert tds.eigenvectors(sys, root)[0].shape == (2, 2)

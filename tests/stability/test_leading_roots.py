import math

import numpy as np
import pytest

import tdsfast as tds
from tests import reference

TRIPLE = tds.from_quasipolynomial([[1, 0, 1], [0, 0, -2 / math.e]], [0, 1])
WINDOW = tds.feedback(
    1, tds.tf([math.pi**2 / 2], [1, 0]) * tds.distributed_delay(lambda h: 1, 0, 1)
)
DESCRIPTOR = tds.system([[[0, -1], [0, -1]], [[0, 0], [1, 0]]], [0, 1], E=np.diag([1, 0]))
NEUTRAL = tds.system(-1, H=0.5, hH=1)


@pytest.mark.parametrize(("count", "length"), [(1, 2), (2, 2), (7, 8), (100, 100)])
@pytest.mark.parametrize("sys", [tds.system(-1, 1), DESCRIPTOR])
def test_pairs_are_kept_whole(sys, count, length):
    found, wanted = tds.rightmost_roots(sys, count), reference.lambert_roots(0, -1, 1)[:length]
    np.testing.assert_allclose(
        found.real + 1j * abs(found.imag), wanted.real + 1j * abs(wanted.imag)
    )
    assert found.imag.sum() == 0


def test_a_multiple_root_is_repeated():
    np.testing.assert_allclose(tds.rightmost_roots(TRIPLE, 3), [-1, -1, -1], atol=1e-7)
    assert len(tds.rightmost_roots(TRIPLE, 4)) == 5


def test_a_distributed_delay():
    wanted = np.array([math.pi * 1j, -2.7956193636 + 8.7724156412j])
    np.testing.assert_allclose(tds.rightmost_roots(WINDOW, 4)[::2], wanted, atol=1e-8)


def test_a_finite_spectrum_is_given_whole():
    cascade = tds.system([np.diag([-1, -200]), [[0, 1], [0, 0]]], [0, 1])
    np.testing.assert_allclose(tds.rightmost_roots(cascade, 5), [-1, -200])
    assert len(tds.rightmost_roots(tds.system(-1, E=0), 5)) == 0


def test_a_chain_that_is_approached_from_the_right_has_an_order():
    wanted = reference.roots(NEUTRAL, (-1, 1, -12, 12))
    np.testing.assert_allclose(np.sort(tds.rightmost_roots(NEUTRAL, 5).imag), np.sort(wanted.imag))


def test_a_chain_that_leaves_no_next_root_is_reported():
    with pytest.warns(tds.InfiniteRootsWarning, match=r"Only 1 root.*Re s = -0\.693147"):
        (s,) = tds.rightmost_roots(tds.system(1, H=0.5, hH=1), 3)
    assert s * (1 + 0.5 * np.exp(-s)) == pytest.approx(1)


def test_roots_that_are_too_far_left_are_reported():
    with pytest.warns(tds.UnconfirmedWarning, match="Only 1 root"):
        assert tds.rightmost_roots(tds.system([-1, 1e-30], [0, 1]), 3) == pytest.approx(-1)


@pytest.mark.parametrize("sys", [TRIPLE, DESCRIPTOR, NEUTRAL, tds.system([[1, 2], [-3, 4]], 0.7)])
def test_eigenvectors_are_unit_null_vectors_of_a_typed_root(sys):
    for root in tds.rightmost_roots(sys, 4):
        (right, left), delta = (
            tds.eigenvectors(sys, root.round(5)),
            reference.characteristic_matrix(sys, root),
        )
        assert right.shape == left.shape == (len(delta), 1)
        assert np.linalg.norm([right, left], axis=1) == pytest.approx(1)
        assert abs(delta @ right).max() < 1e-7 and abs(left.conj().T @ delta).max() < 1e-7


@pytest.mark.parametrize(("coupling", "count"), [(0, 2), (1e-9, 1), (1, 1)])
def test_a_defective_root_has_fewer_vectors(coupling, count):
    right, _ = tds.eigenvectors(tds.system([[-1, coupling], [0, -1]]), -1)
    np.testing.assert_allclose(right.conj().T @ right, np.eye(count), atol=1e-12)


def test_eigenvectors_keep_the_units_of_the_states():
    right, left = tds.eigenvectors(tds.system([[-2, 1e12], [1e-12, -2]]), -1)
    assert right[1, 0] / right[0, 0] == pytest.approx(1e-12, rel=1e-9, abs=0)
    assert left[1, 0] / left[0, 0] == pytest.approx(1e12, rel=1e-9)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="no characteristic root"):
        tds.eigenvectors(TRIPLE, 3)
    with pytest.raises(ValueError, match="count"):
        tds.rightmost_roots(TRIPLE, 0)

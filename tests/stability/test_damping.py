import numpy as np
import pytest
from scipy import sparse

import tdsfast as tds
from tests import reference


@pytest.mark.parametrize("band", [(0, 3), (2, 10), (0, 300), (2, 3), (0, 0.5)])
@pytest.mark.parametrize("b", [-1, -0.1, -5, 0.5])
def test_the_least_ratio_is_that_of_lamberts_roots(b, band):
    s = reference.lambert_roots(0, b, 1)
    s = s[(band[0] <= s.imag.round(12)) & (s.imag <= band[1])]
    wanted = (-s.real / abs(s)).min(initial=1)
    assert tds.damping(tds.system(b, 1), band) == pytest.approx(wanted, abs=1e-10)


def test_a_fast_mode_may_be_less_damped_than_the_rightmost():
    G = tds.tf([1], np.convolve([1, 1, 1], [1, 20, 1e4]))
    assert tds.damping(G, (0, 200)) == pytest.approx(0.1)
    assert tds.damping(G, (0, 50)) == pytest.approx(0.5)


def test_a_mode_far_left_of_all_delayed_roots_is_found():
    G = tds.feedback(tds.tf([1], [1, 0], delay=1)) * tds.tf([1], [1, 150, 75**2 + 100**2])
    assert tds.damping(G, (99, 101)) == pytest.approx(0.6)


def test_a_sparse_system():
    A = sparse.block_diag([[[-1, w], [-w, -1]] for w in range(1, 41)])
    sys = tds.sparse_system([A], [0])
    assert tds.damping(sys, (0, 5.5)) == pytest.approx(1 / np.hypot(1, 5))


def test_a_root_at_zero_is_not_damped():
    assert tds.damping(tds.tf([1], [1, 1, 0]), (0, 1)) == 0


@pytest.mark.parametrize("band", [(3, 1), (-1, 1), 2, (0, np.inf)])
def test_a_bad_band_is_refused(band):
    with pytest.raises(ValueError, match="band"):
        tds.damping(tds.system(-1, 1), band)

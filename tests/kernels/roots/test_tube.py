"""The tube around a quintic, against a fine sampling of polynomials."""

import numba
import numpy as np
import pytest

from tdsfast.kernels.roots.tube import End, follow, tube_between

X = np.linspace(0, 1, 20_001)


@numba.njit
def followed(first, last, bulge):
    return follow(tube_between(first, last, bulge))


def along(zeros, error, bulge):
    p = np.polynomial.Polynomial.fromroots(zeros)
    first, last = (End(*(complex(p.deriv(k)(x)) for k in range(3)), error) for x in (0.0, 1.0))
    return *followed(first, last, bulge), p(X)


def test_an_accepted_tube_avoids_zero_and_turns_as_the_curve():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(1500):
        zeros = rng.uniform(-0.2, 1.2, 5) + 1j * rng.normal(size=5) * 10 ** rng.uniform(-2.5, 0, 5)
        error, bulge = 10 ** rng.uniform(-8, -2, 2)
        reached, turning, values = along(zeros, error, bulge)
        if reached == 1:
            accepted += 1
            assert (abs(values) > error + 10 * bulge * (X * (1 - X)) ** 2).all()
            assert turning == pytest.approx(np.angle(values[1:] / values[:-1]).sum(), abs=2.4)
    assert 300 < accepted < 1400


@pytest.mark.parametrize("place", [0.001, 0.125, 0.3, 0.999])
def test_it_stops_at_a_zero(place):
    assert along([place, 2j, -1], 1e-15, 0.0)[0] == pytest.approx(place, abs=1 / 64)


def test_a_tube_may_come_very_close_to_zero():
    assert along([-1e3], 999.999, 0.0)[:2] == (1, 0)

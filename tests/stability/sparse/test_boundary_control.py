"""A fine grid under boundary control, whose entries are huge while its loop gain is not."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq

import tdsfast as tds
from tdsfast.stability.sparse.channels import channels_of, loop_gain
from tdsfast.stability.sparse.factors import Pattern
from tdsfast.stability.sparse.parts import parts_of
from tests.campaign.sparse import heated_rod


def test_a_rod_of_10000_nodes_is_confirmed_in_tens_of_factorisations(monkeypatch):
    n, made, factor = 10_000, [], Pattern.factor
    monkeypatch.setattr(Pattern, "factor", lambda *a, **k: made.append(1) or factor(*a, **k))
    A = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    B = (np.arange(n) == 0) * (n + 1.0) ** 2
    rod = tds.sparse_system(A, Bu=B, hBu=0.1, Cy=np.ones(n) / n)
    found = tds.spectral_abscissa(tds.closed_loop(rod, tds.controller(A=0, B=1, C=-1, D=-1)))

    def of_the_continuum(s):
        return 1 + (1 + 1 / s) * np.exp(-0.1 * s) * np.tan((-s) ** 0.5 / 2) / (-s) ** 0.5

    assert found == pytest.approx(brentq(of_the_continuum, -0.9, -0.1), rel=1e-5)
    assert len(made) < 50


@pytest.mark.parametrize("seed", range(8))
def test_the_loop_gain_gives_the_determinant_and_is_bounded_in_its_quadrant(seed):
    rng = np.random.default_rng(seed)
    with parts_of(tds.closed_loop(*heated_rod(rng, 40)))[0].bounds() as bounds:
        delta, channels = bounds.delta, channels_of(bounds.delta, 6.0)
        corner = complex(-1, 10 ** rng.uniform(1, 4))
        bound = loop_gain(channels, corner)[1]
        for s in corner + 10 ** rng.uniform(-2, 5, 20) * np.exp(0.5j * np.pi * rng.random(20)):
            G = loop_gain(channels, s)[0]
            assert abs(np.linalg.eigvals(G)).max() <= bound
            whole, inner = (d.factor(d.data(s)).log_determinant() for d in (delta, channels.inner))
            assert np.exp(whole - inner) == pytest.approx(np.linalg.det(np.eye(len(G)) - G))

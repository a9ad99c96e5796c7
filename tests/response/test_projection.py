"""The H2 norm of sparse systems, against sums of the rod's known modes."""

import numpy as np
import pytest
import scipy.sparse as sp

import tdsfast as tds
from tdsfast.response import energy
from tdsfast.stability.sparse.factors import Pattern
from tests.campaign.many_modes import root_energy
from tests.campaign.rods import rod_norm, second_difference


def _rod(n, gain=1.0, **more):
    one, heater, sensor = sp.eye_array(n), 1.0 * (np.arange(n) < n / 2), np.ones(n) / n
    A = [second_difference(n) + one / 2, -gain * one]
    return tds.sparse_system(A, [0, 1], Bu=heater, Cy=sensor, **more), heater, sensor


def test_a_rod_of_ten_thousand_states_takes_few_factorisations(monkeypatch):
    calls, factor = [], Pattern.factor
    monkeypatch.setattr(Pattern, "factor", lambda *a, **k: calls.append(1) or factor(*a, **k))
    rod, heater, sensor = _rod(10_000)
    known = rod_norm(heater, sensor, lambda z: 0.5 - z, lambda G, s, z: G)
    assert tds.h2_norm(rod) == pytest.approx(known, rel=1e-6)
    assert len(calls) < 200


def test_an_unstable_rod_and_one_with_feedthrough_have_no_norm():
    assert tds.h2_norm(_rod(700, gain=3.0)[0]) == np.inf
    assert tds.h2_norm(_rod(700, Dyu=0.1)[0]) == np.inf


def test_too_many_delays_are_refused_unless_the_system_is_small():
    def lags(n):
        delays = sp.diags_array(np.arange(n) % 9 + 1.0)
        A = [-sp.eye_array(n), 1e-9 * sp.eye_array(n)]
        return tds.sparse_system(A, [0, delays], Bu=np.ones(n), Cy=np.ones(n) / n)

    with pytest.raises(ValueError, match="at most 8 distinct delays"):
        tds.h2_norm(lags(600))
    assert tds.h2_norm(lags(40)) == pytest.approx(0.5**0.5)


def test_a_small_system_with_too_many_resonances_goes_by_its_modes(monkeypatch):
    monkeypatch.setattr("tdsfast.response.projection.MOST_POINTS", 10)
    poles = np.arange(1, 126) * (-0.01 + 1j)
    A = sp.block_diag([[[p.real, p.imag], [-p.imag, p.real]] for p in poles])
    ends, both = np.tile([1.0, 0.0], len(poles)), np.append(poles, poles.conj())
    square = -(0.25 / np.add.outer(both, both)).sum().real  # each residue is 1/2
    found = tds.h2_norm(tds.sparse_system([A], [0], Bu=ends, hBu=0.5, Cy=ends))
    assert found == pytest.approx(square**0.5, rel=1e-6)


@pytest.mark.parametrize("lag", [0.0, 0.3])
def test_a_loop_that_keeps_its_signals_goes_by_its_modes(lag, monkeypatch):
    monkeypatch.setattr(energy, "_full_norm", None)
    rates, n = np.geomspace(0.5, 50, 24), 24
    B, C = np.random.default_rng(0).normal(size=(2, 2, n)) / 4
    K, E = np.array([[0.5, 0.2], [-0.1, 0.4]]), np.diag(np.append(rates, [0.0, 0.0]))
    A = np.zeros((3, n + 2, n + 2))  # rates x' = -rates^2 x + B' v(t - 1); 2 v = -K C x(t - lag)
    A[0], A[1, :n, n:], A[2, n:, :n] = -np.diag(np.append(rates**2, [2, 2])), B.T, -K @ C
    sys = tds.system(
        A, [0, 1, lag], E=E, Bu=np.pad(B.T, ((0, 2), (0, 0))), Cy=np.pad(C, ((0, 0), (0, 2)))
    )

    def T(s, z):
        G = np.einsum("pn,sn,qn->spq", C, 1 / (rates * (s[:, None] + rates)), B)
        return np.linalg.solve(np.eye(2) + G @ K * (z / 2)[:, None, None], G)

    grid = np.concatenate([np.geomspace(1e-4, 8, 200), np.arange(8.5, 400.1, 0.5)])
    known = root_energy(lambda s, z: T(s / (1 + lag), z), grid, 6) / np.sqrt(1 + lag)
    assert tds.h2_norm(sys) == pytest.approx(known, rel=2e-6)


def test_a_loop_from_one_node_to_another():
    """The norms of its entries, and so the bound on its roots, are far above its gain."""
    n = 600
    heater, sensor = np.eye(n)[0] * ((n + 1) / np.pi) ** 2, np.eye(n)[n // 2]
    ports = {"Bu": heater, "hBu": 1.0, "Bw": heater, "Cy": sensor, "Cz": sensor}
    loop = tds.closed_loop(tds.sparse_system([second_difference(n)], [0], **ports), -0.8)
    known = rod_norm(heater, sensor, lambda z: 0, lambda G, s, z: G / (1 + 0.8 * G * z))
    assert tds.h2_norm(loop) == pytest.approx(known, rel=1e-6)


def test_a_loop_between_two_nodes_of_a_rod_with_a_delay_of_its_own():
    n, node, rate = 1000, 300, (1001 / np.pi) ** 2
    A = rate * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    b, c = rate * np.eye(1, n)[0], np.eye(1, n, node - 1)[0]
    rod = tds.sparse_system([A, -0.14 * sp.eye_array(n)], [0, 1], Bu=b, Bw=b, Cy=c, Cz=c)
    s = 1j * np.arange(0, 600, 0.01)
    decay = 2 * np.arcsinh(np.sqrt((s + 0.14 * np.exp(-s)) / rate) / 2)  # from node to node
    G = np.sinh((n + 1 - node) * decay) / np.sinh((n + 1) * decay)
    exact = np.sqrt(np.trapezoid(abs(G / (1 + 0.5 * G * np.exp(-0.7 * s))) ** 2, s.imag) / np.pi)
    assert tds.h2_norm(tds.closed_loop(rod, -0.5, delay=0.7)) == pytest.approx(exact, rel=1e-6)

"""Sparse systems that are small enough for the dense engine, which shares no search with them."""

import numpy as np
import scipy.sparse as sp

import tdsfast as tds
from tests.large_systems import dense_twin, second_difference

from .judge import Check, close_to
from .plants import time_unit


def _edges(rng, n, degree, mean, spread):
    """A ring and random edges, with few or many delays."""
    rows = np.append(np.arange(n), rng.integers(n, size=degree * n))
    columns = np.append((np.arange(n) + 1) % n, rng.integers(n, size=degree * n))
    weights = sp.coo_array((rng.normal(mean, spread, len(rows)), (rows, columns))).toarray()
    return weights, rng.choice(rng.uniform(0.1, 2, rng.choice([1, 3, 30])), (n, n))


def _network(rng, n):
    weights, delays = _edges(rng, n, rng.integers(1, 4), rng.normal(0, 0.3), 0.4)
    return [-np.diag(10 ** rng.uniform(-0.5, rng.choice([0, 2]), n)), weights], [0, delays], None


def _transport(rng, n):
    """Diffusion and convection on an uneven grid, at times with the mass of finite elements."""
    flow = rng.choice([0, 1, 8]) * n / 6 * sp.diags_array([1.0, -1], offsets=[-1, 1], shape=(n, n))
    now = (second_difference(n) + flow).toarray() + np.diag(rng.normal(1, 2, n))
    mass = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    lagged = np.diag(rng.normal(rng.normal(0, 3), 1, n)) + np.eye(n, k=n // 2) * rng.normal()
    cells = rng.uniform(1, rng.choice([1, 3]), (n, 1))
    mass = [None, np.diagflat(cells), mass, cells * mass][rng.integers(4)]
    return [now, lagged], [0, rng.uniform(0.1, 2)], mass


def _vibration(rng, n):
    """Masses and springs, whose least damped mode may be any."""
    m, zero = n // 2, np.zeros((n // 2, n // 2))
    springs = second_difference(m).toarray() * rng.choice([1, 10]) - np.diag(rng.uniform(0, 3, m))
    dampers = np.diag(rng.uniform(0.1, 0.5, m)) - rng.choice([0, 2e-3]) * springs
    feedback = np.diag(rng.normal(0, 0.3, m) * (rng.random(m) < 0.3))
    now, lagged = (
        np.block([[zero, np.eye(m)], [springs, -dampers]]),
        np.kron([[0, 0], [1, 1]], feedback),
    )
    return [now, lagged], [0, rng.uniform(0.1, 1)], None


def _whistle(rng, n):
    """A slow network with one fast and lightly damped oscillator in it."""
    (now, weights), (_, delays), _ = _network(rng, n)
    frequency, damping = 10 ** rng.uniform(1, 2.7), rng.normal(-0.05, 0.2)
    now[:2, :2] = [[damping, frequency], [-frequency, damping]]
    return [now - 0.3 * np.eye(n), 0.4 * weights], [0, delays], None


def _symmetric(rng, n):
    """Equal nodes on a ring, or all to all, so that roots are multiple; at times a consensus."""
    ring = np.roll(np.eye(n), 1, axis=0)
    links = (ring + ring.T) / 2 if rng.random() < 0.6 else (1 - np.eye(n)) / (n - 1)
    gain = rng.choice([1, rng.normal(0, 2)])
    return [-np.eye(n), gain * links], [0, rng.uniform(0.2, 2)], None


def _pieces(rng, n):
    """One way only from a network to a chain of equal followers."""
    (now, weights), (_, delays), _ = _network(rng, n)
    chain = np.eye(6, k=-1) - 0.8 * np.eye(6)
    now, weights = (np.pad(each, (0, 6)) for each in (now, weights))
    weights[n:, n:], weights[n, 0] = chain, 1.0
    return [now, weights], [0, np.pad(delays, (0, 6), constant_values=0.7)], None


def random_sparse(rng, kind=None, **ports):
    """A system of some kind, in other units of time and at times of the states."""
    kinds = [_network, _transport, _vibration, _whistle, _symmetric, _pieces]
    terms, delays, mass = kinds[rng.integers(6) if kind is None else kind](
        rng, rng.integers(26, 44)
    )
    unit, n = time_unit(rng), len(terms[0])
    scales = 10 ** rng.uniform(-3, 3, n) if mass is None and rng.random() < 0.3 else np.ones(n)
    terms = [sp.csr_array(term * scales / scales[:, None] / unit) for term in terms]
    ports = {name: make(n) for name, make in ports.items()}
    return tds.sparse_system(terms, [delay * unit for delay in delays], E=mass, **ports), unit


def same_roots(wanted, scale):
    def fault(found):
        if len(found) != len(wanted):
            return f"{len(found)} roots for {len(wanted)}"
        apart = abs(found[:, None] - wanted) / np.maximum(abs(wanted), scale)
        worst = max(apart.min(axis=k, initial=1).max(initial=0) for k in (0, 1))
        return f"off by {worst:.1e}" if worst > 1e-6 else ""

    return fault


def sparse_roots(rng):
    sys, unit = random_sparse(rng)
    twin = dense_twin(sys)
    edge = tds.spectral_abscissa(twin)
    size = max(abs(edge), 1 / unit)
    yield Check("abscissa", lambda: tds.spectral_abscissa(sys), close_to(edge, 1e-7, size))
    yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(edge < 0), 0, 1))
    line = edge - rng.uniform(0, 0.5) / unit
    heights = np.sort(rng.uniform(-6, 12, 2)) / unit
    for region in (line, (line - 0.5 / unit, edge + rng.normal(0.3, 0.1) / unit, *heights)):
        wanted = tds.roots(twin, region)
        yield Check("roots", lambda r=region: tds.roots(sys, r), same_roots(wanted, 1 / unit))
        yield Check("count", lambda r=region: tds.count_roots(sys, r), close_to(len(wanted), 0, 1))


def sparse_loops(rng):
    """A plant under a delayed controller: its abscissa, frequency response and step."""
    ports = dict.fromkeys(["Bu", "Bw", "Cy", "Cz"], lambda n: rng.normal(size=n) / np.sqrt(n))
    terms, delays, mass = [_network, _transport][rng.integers(2)](rng, n := rng.integers(40, 44))
    ports = {name: make(n) for name, make in ports.items()} | {"hBu": rng.choice([0, 0.3])}
    plant = tds.sparse_system(terms, delays, E=mass, Dzu=0.5, Dyw=0.2, **ports)
    A, B, C, D = rng.normal(size=4)
    gains = tds.controller(A=-abs(A), B=B, C=C, D=D) if rng.random() < 0.5 else D
    delay = rng.choice([0, 0.4])
    loop, twin = (tds.closed_loop(each, gains, delay=delay) for each in (plant, dense_twin(plant)))
    edge, s = tds.spectral_abscissa(twin), rng.normal(size=3) + 3j * rng.normal(size=3)
    yield Check(
        "abscissa", lambda: tds.spectral_abscissa(loop), close_to(edge, 1e-7, 1 + abs(edge))
    )
    yield Check("transfer", lambda: tds.transfer(loop, s), close_to(tds.transfer(twin, s), 1e-9))
    t = np.linspace(0, 2.5, 12)
    wanted = tds.step_response(twin, t).outputs
    yield Check(
        "step", lambda: tds.step_response(loop, t, tolerance=1e-4).outputs, close_to(wanted, 1e-4)
    )


def heated_rod(rng, n):
    """A rod that is heated at one end, by its temperature or its flux, under a delayed PI."""
    drift, flux = rng.uniform(0, 6) * rng.integers(2) / n, rng.integers(2)
    A = sp.diags_array([1 + drift, -2 - drift, 1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    A[0, 0] += flux * (1 + drift)
    B, C = np.zeros(n), np.ones(n) / n if rng.random() < 0.7 else rng.uniform(0, 2, n) / n
    B[0], mass = n if flux else n * n, None
    if rng.random() < 0.3:
        mass = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(n, n))
    plant = tds.sparse_system(A.tocsr() * n * n, E=mass, Bu=B, hBu=rng.uniform(0.05, 0.5), Cy=C)
    kp, ki = rng.uniform(0.1, 4, 2) * rng.choice([1, 1, -1])
    return plant, tds.controller(A=0, B=1, C=-ki, D=-kp)


def sparse_boundary(rng):
    """Against the dense engine, on a grid that is just fine enough to need the loop gain."""
    plant, gains = heated_rod(rng, rng.integers(100, 120))
    loop, twin = (tds.closed_loop(each, gains) for each in (plant, dense_twin(plant)))
    edge = tds.spectral_abscissa(twin)
    yield Check(
        "abscissa", lambda: tds.spectral_abscissa(loop), close_to(edge, 1e-7, 1 + abs(edge))
    )
    line = edge - rng.uniform(0, 3)
    yield Check("count", lambda: tds.count_roots(loop, line), close_to(tds.count_roots(twin, line)))


FAMILIES = {each.__name__: each for each in (sparse_roots, sparse_loops, sparse_boundary)}

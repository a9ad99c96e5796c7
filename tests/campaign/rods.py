"""H2 norms of sparse heated rods, open and in a loop, against sums of their sine modes."""

import numpy as np
import scipy.sparse as sp
from scipy.fft import dst

import tdsfast as tds

from .judge import Check, close_to
from .many_modes import root_energy


def second_difference(n):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * ((n + 1) / np.pi) ** 2


def rod_norm(heater, sensor, reaction, around):
    """Of ``around(G, s, z)``, where z = exp(-s) and G is the rod u' = u_xx + reaction(z) u."""
    n = len(heater)
    rates = (2 * (n + 1) / np.pi * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))) ** 2
    residues = dst(heater, 1, norm="ortho") * dst(sensor, 1, norm="ortho")
    kept = (norms := abs(residues) / rates**0.5) > 1e-8 * norms.max()

    def T(s, z):
        G = (1 / ((s - reaction(z))[:, None] + rates[kept])) @ residues[kept]
        return around(G, s, z)[:, None, None]

    grid = np.concatenate([np.geomspace(1e-4, 8, 200), np.arange(8.5, 400.1, 0.5)])
    return root_energy(T, grid, 6)


def sparse_norms(rng):
    """Heated in a stretch or at one end, with a delayed reaction or under delayed PI control."""
    n, x = (n := rng.integers(40, 700)), np.linspace(0, 1, n)
    heater = 1.0 * (abs(x - rng.random()) < 0.2)
    if rng.random() < 0.4:
        heater = (x == 0) * ((n + 1) / np.pi) ** 2
    sensor, gain = (abs(x - rng.random()) < 0.3) / n, rng.uniform(-0.6, 1.6)
    units = sp.diags_array(10 ** rng.uniform(-1, 1, n) if rng.random() < 0.5 else np.ones(n))
    A, ports = units @ second_difference(n), {"Bu": units @ heater, "Cy": sensor, "E": units}
    if rng.random() < 0.6:
        sys = tds.sparse_system([A, -gain * units], [0, 1], **ports)
        known = rod_norm(heater, sensor, lambda z: -gain * z, lambda G, s, z: G)
    else:
        kp, ki = rng.uniform(0.2, 1), rng.uniform(0.05, 0.4)
        plant = tds.sparse_system([A], [0], hBu=1.0, Bw=ports["Bu"], Cz=sensor, **ports)
        sys = tds.closed_loop(plant, tds.controller(A=0, B=1, C=-ki, D=-kp))
        known = rod_norm(
            heater, sensor, lambda z: 0, lambda G, s, z: G / (1 + G * z * (kp + ki / s))
        )
    yield Check("energy", lambda: tds.h2_norm(sys), close_to(known, 2e-6))


FAMILIES = {"sparse_norms": sparse_norms}

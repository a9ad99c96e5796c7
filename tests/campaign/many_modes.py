"""Responses, norms and margins of plants with tens of known modes, which a basis hides.

The references sum the modes in NumPy, on a grid that resolves each of them and each dead time.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq
from scipy.special import erfc

import tdsfast as tds

from .judge import Check, close_to
from .loops import _peak

_TOP = 400.0  # radians of the shortest dead time, far above all resonances


class Modes(NamedTuple):
    """Real poles, resonances, and a chain of equal lags behind them, which has no modes."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    lags: int
    unit: float  # of time

    def __call__(self, s):
        poles, V = np.linalg.eig(self.A)  # of blocks of one or two states
        B, C, s = np.linalg.solve(V, self.B), self.C @ V, np.atleast_1d(s)
        G = (1 / (s[:, None] - poles)) @ (C.T[:, :, None] * B[:, None]).reshape(len(B), -1)
        return (G / (1 + s[:, None] / 5) ** self.lags).reshape(len(s), len(C), -1)

    def block(self, rng):
        n, basis = len(self.A), np.diag(10 ** rng.uniform(-3, 3, len(self.A)))
        if rng.random() < 0.7:
            left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
            basis = (
                (basis if rng.random() < 0.3 else np.eye(n)) @ left * rng.uniform(1, 4, n) @ right
            )
        back = np.linalg.inv(basis)
        A, B = basis @ self.A @ back / self.unit, basis @ self.B / self.unit
        plant = tds.system(A, Bu=B[None], Cy=(self.C @ back)[None])
        for _ in range(self.lags):
            plant = tds.append(*[tds.tf([1], [self.unit / 5, 1])] * len(self.C)) * plant
        return plant

    def grid(self):
        poles = np.linalg.eigvals(self.A)
        flanks = [p.imag + p.real * np.sinh(np.linspace(-6, 6, 301)) for p in poles if p.imag > 0]
        parts = [np.geomspace(1e-5, 1e8, 2000), np.linspace(0, _TOP, 12_001), *flanks]
        return np.unique(np.abs(np.concatenate(parts)))[1:]


def random_modes(rng, outputs=1, inputs=1):
    pairs = rng.integers(1, 14) * (rng.random() < 0.6)
    rates = 10 ** rng.uniform(-1.5, rng.choice([1, 3, 5]), rng.integers(12 * (pairs < 6), 30))
    w, damping = 10 ** rng.uniform(-0.5, 1.6, pairs), 10 ** rng.uniform(-3.3, -0.5, pairs)
    A = block_diag(
        np.diag(-rates),
        *[x * np.array([[-z, 1], [-1, -z]]) for x, z in zip(w, damping, strict=True)],
    )
    size = np.append(rates / (1 + rates) ** 0.6, (w * damping).repeat(2)) ** 0.5
    B = rng.normal(size=(len(A), inputs)) * size[:, None]
    C = rng.normal(size=(outputs, len(A))) * size
    if outputs == inputs and rng.random() < 0.5:
        C = B.T.copy()
    return Modes(A, B, C, rng.choice([0, 0, 1, 3]), 10 ** rng.uniform(-3, 3))


def root_energy(T, grid, count=40):
    """T(s, z) is the response with z for exp(-s). Far out, its mean over the phases of z counts."""
    nodes, weights = np.polynomial.legendre.leggauss(4)

    def integral(edges, squares):
        half = np.diff(edges)[:, None] / 2
        return squares((edges[:-1, None] + half * (1 + nodes)).ravel()) @ (half * weights).ravel()

    def squares(w, z, side):
        return (abs(T(1j * w, z)) ** 2).sum(axis=(1, 2)) * erfc(side * (w - _TOP / 2) / 20) / 2

    near = integral(np.append(0, grid[grid <= _TOP]), lambda w: squares(w, np.exp(-1j * w), 1))
    phases, far = np.exp(2j * np.pi * np.arange(count) / count), np.geomspace(_TOP / 6, 1e16, 400)
    mean = np.mean([integral(far, lambda w, z=z: squares(w, z + 0 * w, -1)) for z in phases])
    return np.sqrt((near + mean) / np.pi)


def modal_norms(rng):
    """Up to three loops, each with a dead time and a gain below 1; or the plant alone."""
    m = rng.choice([1, 1, 2, 3])
    plant, multiples, closed = random_modes(rng, m, m), rng.integers(1, 4, m), rng.random() < 0.8
    grid, unit = plant.grid(), plant.unit
    gain = rng.uniform(0.3, 0.7) / np.linalg.svdvals(plant(1j * grid)).max()

    def T(s, z=None):
        s = np.atleast_1d(s)
        L = gain * plant(s) * ((np.exp(-s) if z is None else z)[:, None] ** multiples)[:, None]
        return np.linalg.solve(np.eye(m) + L, L) if closed else L

    sys = gain * plant.block(rng) * tds.append(*[tds.delay(k * unit) for k in multiples])
    sys = tds.feedback(sys) if closed else sys
    if rng.random() < 0.3:  # as typed matrices, with w and z too
        fields = {k: getattr(sys, k) for k in ("Bu", "hBu", "Cy", "hCy")}
        fields |= {k.replace("u", "w").replace("y", "z"): fields[k] for k in fields}
        sys = tds.system(sys.A, sys.hA, E=sys.E, **fields | {"Bu": 2 * sys.Bu})
    s = np.append(1j * np.geomspace(1e-3, 1e4, 1500), rng.uniform(-1, 1, 20) + 100j)
    known = T(s)
    sizes = abs(known).max(axis=(1, 2), keepdims=True)
    yield Check("transfer", lambda: tds.transfer(sys, s / unit) / sizes, close_to(known / sizes))
    gains, omega = np.linalg.svdvals(known[:-20]), s[:-20].imag / unit
    yield Check(
        "sigma", lambda: tds.sigma(sys, omega) / gains[:, :1], close_to(gains / gains[:, :1])
    )
    peak = _peak(lambda s: np.linalg.svdvals(T(s))[:, 0].reshape(np.shape(s)), grid)
    yield Check("peak", lambda: tds.hinf_norm(sys).value, close_to(peak, 2e-6))
    yield Check(
        "energy", lambda: tds.h2_norm(sys) * unit**0.5, close_to(root_energy(T, grid), 2e-6)
    )


def _zeros(f, grid):
    values = f(grid)
    changes = np.flatnonzero(values[1:] * values[:-1] < 0)
    return np.array([brentq(f, *grid[k : k + 2], xtol=1e-300, rtol=1e-14) for k in changes])


def modal_margins(rng):
    """A gain or a PI controller, with resonances that may cross 1. Nyquist says if it is stable."""
    plant, integral = random_modes(rng), rng.choice([0, 1]) * 10 ** rng.uniform(-2.5, -1)
    grid, unit, h = plant.grid(), plant.unit, 10 ** rng.uniform(-1.5, 0)
    gain = 10 ** rng.uniform(-1, 0.5) / abs(plant(1j * grid)).max() * np.sign(plant(0).real.item())
    gain /= max(1, 2 * abs(gain * plant(1j * grid[grid > _TOP / 2])).max())

    def L(w):
        s = 1j * np.asarray(w)
        return gain * plant(s).reshape(s.shape) * (1 + integral / s) * np.exp(-s * h)

    turn = np.unwrap(np.angle(1 + L(grid)))
    stable, unit_gains = abs(turn[-1]) < np.pi / 2, _zeros(lambda w: abs(L(w)) - 1, grid)
    controller = tds.pid(gain, gain * integral / unit)
    loop, found = plant.block(rng) * tds.delay(h * unit) * controller, []
    yield Check(
        "stable", lambda: found.append(tds.margins(loop)) or found[0].stable, close_to(1.0 * stable)
    )
    yield Check("crossovers", lambda: found[0].crossovers * unit, close_to(unit_gains))
    if stable:
        real = L(_zeros(lambda w: L(w).imag, grid[grid <= _TOP])).real
        factors = -1 / real[real < 0]
        low, high = factors[factors < 1].max(initial=0), factors[factors > 1].min(initial=np.inf)
        if high * abs(L(grid[grid >= _TOP])).max() < 1:
            yield Check("gain", lambda: found[0].gain, close_to([low, high]))
        S = max(1, _peak(lambda s: 1 / (1 + L(s.imag)), grid))
        if (S - 1) / S > abs(L(grid[grid >= _TOP])).max():
            yield Check("sensitivity", lambda: found[0].sensitivity, close_to(S, 2e-6))


FAMILIES = {family.__name__: family for family in (modal_norms, modal_margins)}

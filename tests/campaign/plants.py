"""Random parts of models, and changes of a model that keep its transfer function."""

from typing import NamedTuple

import control
import numpy as np

import tdsfast as tds


def time_unit(rng):
    """1 for a third of the problems, and else anything from 1e-10 to 1e10."""
    return 10 ** rng.uniform(-10, 10) if rng.integers(3) else 1.0


def random_roots(rng, count, unstable=0.0):
    """The roots of a real polynomial, of moduli from 0.3 to 8; that share of them is unstable."""
    roots = []
    while len(roots) < count:
        root = 10 ** rng.uniform(-0.5, 0.9) * (1 if rng.random() < unstable else -1)
        turn = np.exp(1j * rng.uniform(0.2, 1.5))
        paired = len(roots) + 2 <= count and rng.random() < 0.5
        roots += [root * turn, root * turn.conjugate()] if paired else [root]
    return np.array(roots, complex)


def disguised(rng, sys):
    """Give a retarded system states in other units; half of the time, a dense basis too."""
    n = len(sys.E)
    couplings = abs(sys.A).sum(axis=0)
    T = np.eye(n)
    if rng.random() < 0.5:
        from scipy.linalg import matrix_balance

        rate = abs(np.linalg.eigvals(sys.A.sum(axis=0))).max()
        B, C = abs(sys.Bu).sum(axis=(0, 2)), abs(sys.Cy).sum(axis=(0, 1))
        gain = abs(tds.transfer(sys, 1.01j * rate)).max()
        graph = np.block([[couplings / rate, B[:, None] / rate / gain], [C, 0]])
        np.fill_diagonal(graph, 0)
        with np.errstate(invalid="ignore"):
            scale = matrix_balance(graph, permute=False, separate=True)[1][0]
        on_path = (graph.any(axis=0) & graph.any(axis=1))[:n]
        scale = np.where(on_path, scale[:n], np.median(scale[:n][on_path]))
        T = np.linalg.qr(rng.normal(size=(n, n)))[0] / scale
    units = 10 ** rng.uniform(-5, 5, (n, 1))
    inverse, T = np.linalg.inv(T) / units.T, T * units
    return tds.replace(sys, A=T @ sys.A @ inverse, Bu=T @ sys.Bu, Cy=sys.Cy @ inverse)


class Rational(NamedTuple):
    """A transfer function in the time unit 1: a sum of fractions, highest power first."""

    fractions: list

    def __call__(self, s):
        return sum(np.polyval(above, s) / np.polyval(below, s) for above, below in self.fractions)

    def poles(self):
        return np.concatenate([np.roots(below) for _, below in self.fractions])

    def as_blocks(self, unit):
        return tds.parallel(*(in_unit(*fraction, unit) for fraction in self.fractions))

    def as_one(self, unit):
        """One quotient of polynomials, or the blocks if its coefficients would overflow."""
        whole = sum(control.tf(*fraction) for fraction in self.fractions)
        above, below = whole.num[0][0], whole.den[0][0]
        if len(below) * abs(np.log10(unit)) + np.log10(abs(below).max()) > 280:
            return self.as_blocks(unit)
        return in_unit(above, below, unit)


def in_unit(above, below, unit):
    """The block above(unit s) / below(unit s)."""
    powers = unit ** np.arange(1.0 - len(below), 1)[::-1]
    return tds.from_control(control.tf(above * powers[len(below) - len(above) :], below * powers))


def flexible_plant(rng, modes):
    """A rigid body, a lag or a spring, with lightly damped modes on top."""
    rates = 5 + np.cumsum(rng.uniform(2, 6, modes))
    signs = np.ones(modes) if rng.random() < 0.5 else (-1.0) ** np.arange(modes)
    body = [[1, 0, 0], [1, 1], [1, 0.5, 1]][rng.integers(3)]
    damping = rng.uniform(0.01, 0.03)
    parts = [
        ([0.2 * sign], [1, 2 * damping * w, w * w]) for sign, w in zip(signs, rates, strict=True)
    ]
    return Rational([([1.0], body), *parts])


def pid_controller(rng):
    kp, lag = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-5, -1)
    ki, kd = kp * rng.uniform(0.02, 0.3), kp * 10 ** rng.uniform(-1, 0.7)
    return Rational([([kp, ki], [1, 0]), ([kd, 0], [lag, 1])])

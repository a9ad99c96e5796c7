"""Equal or similar scalar units with a symmetric coupling, whose roots are Lambert's."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check, close_to
from .roots import lambert


def many_units(rng):
    """Sizes on both sides of those at which the kernels change their ways of multiplying."""
    n = rng.integers(30, 140) if rng.random() < 0.8 else rng.integers(225, 240)
    a, b = -rng.uniform(2, 3, n), rng.uniform(-0.3, 0.3, n)
    b[0] = -rng.uniform(2, 7)  # its rightmost root is well above the real axis
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = np.array([(Q * a) @ Q.T, (Q * b) @ Q.T])
    sys, roots = tds.system(A, [0, 1]), lambert(a[0], b[0], 1.0, 0.0)
    edge = roots.real.max()
    yield Check("count", lambda: tds.count_roots(sys, 0), close_to((roots.real >= 0).sum()))
    yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(edge < 0)))
    yield Check("batch", lambda: tds.batch_abscissa(A, [0, 1]), close_to(edge, 1e-9, 1))


def weak_coupling(rng):
    """The roots come in clusters that rounding can only just, or not quite, tell apart."""
    n, a, b, h = rng.integers(2, 7), rng.normal(), rng.uniform(0.5, 4), rng.uniform(0.5, 2)
    b *= rng.choice([-1, 1])
    coupling = 10 ** rng.uniform(-13, -5) * (np.eye(n, k=1) + np.eye(n, k=-1))
    sys = tds.system([a * np.eye(n) + coupling, b * np.eye(n)], [0, h])
    roots = np.concatenate([lambert(a + x, b, h, -2 / h) for x in np.linalg.eigvalsh(coupling)])
    wanted = roots[roots.real >= -2 / h]

    def fault(found):
        if len(found) != len(wanted):
            return f"{len(found)} roots for {len(wanted)}"
        errors = abs(found[:, None] - wanted)
        return "misplaced" if errors[linear_sum_assignment(errors)].max(initial=0) > 1e-5 else ""

    yield Check("roots", lambda: tds.roots(sys, -2 / h), fault)
    edge = roots[roots.real.argmax()]
    right = close_to(edge.real, 3e-8, max(abs(edge), 1 / h))
    yield Check("abscissa", lambda: tds.spectral_abscissa(sys), right)


def batch_of_units(rng):
    """Mixed scalar units in any time unit. In some batches each system has a root at 0."""
    n, unit = rng.choice([1, 2, 3, 5, 12]), 10 ** rng.uniform(-4, 4)
    a, b, h = rng.normal(-1, 1, (12, n)), rng.normal(0, 3, (12, n)), rng.uniform(0.2, 3, 12)
    if rng.random() < 0.3:
        a[:, 0] = -b[:, 0]
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A, hA = Q * np.stack([a, b], 1)[:, :, None] @ Q.T / unit, np.outer(h, [0, unit])
    z = (b * h[:, None] * np.exp(-a * h[:, None]))[..., None]
    roots = (a[..., None] + lambertw(z, np.arange(-30, 31)) / h[:, None, None]).reshape(12, -1)
    first = roots[np.arange(12), roots.real.argmax(axis=1)]
    place = close_to(first.real + 1j * abs(first.imag), 1e-8, 1)
    count = close_to((roots.real >= -1e-11).sum(axis=1))

    def fault(found):
        return place(found.rightmost * unit) or count(found.unstable)

    yield Check("batch_roots", lambda: tds.batch_roots(A, hA), fault)


FAMILIES = {family.__name__: family for family in (many_units, weak_coupling, batch_of_units)}

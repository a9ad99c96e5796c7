"""Transfer functions whose zeros are put in by hand, in many realisations and units."""

import control
import numpy as np
import scipy.linalg
from scipy import signal
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check
from .plants import disguised, random_roots, time_unit


def same_roots(expected, unit, tolerance=1e-6):
    """A `fault` for a set of roots, which are of size 1 in this time unit."""
    expected = np.asarray(expected, complex)

    def fault(found):
        if len(found) != len(expected):
            return f"{len(found)} roots for {len(expected)}"
        errors = abs(found[:, None] * unit - expected) / np.maximum(abs(expected), 1e-2)
        worst = errors[linear_sum_assignment(errors)].max(initial=0.0)
        return "" if worst <= tolerance else f"off by {worst:.1e}"

    return fault


def _checks(sys, zeros, unit, reach):
    zeros = np.asarray(zeros, complex)
    box, line = np.array([-reach, reach, -reach, reach]), -0.0123 * reach
    inside = zeros[np.maximum(abs(zeros.real), abs(zeros.imag)) <= reach]
    yield Check("rectangle", lambda: tds.zeros(sys, box / unit), same_roots(inside, unit))
    right = zeros[zeros.real >= line]
    yield Check("half-plane", lambda: tds.zeros(sys, line / unit), same_roots(right, unit))


def zeros_of_filters(rng):
    order, unit = rng.integers(2, 9), time_unit(rng)
    kind = rng.choice(["low", "high", "bandpass", "bandstop"])
    make, ripples = [
        (signal.butter, ()),
        (signal.bessel, ()),
        (signal.cheby1, (1,)),
        (signal.cheby2, (40,)),
        (signal.ellip, (1, 50)),
    ][rng.integers(5)]
    edges = np.array([0.7, 1.6]) if "band" in kind else 1.0
    z, p, k = make(order, *ripples, edges, kind, analog=True, output="zpk")
    model = signal.lti(z / unit, p / unit, k * unit ** (len(z) - len(p)))
    if rng.random() < 0.6:
        model = control.tf(model.gain * np.poly(model.zeros).real, np.poly(model.poles).real)
    sys = tds.from_control(model, input_delay=unit * rng.choice([0, 1, 50]))
    yield from _checks(sys, z, unit, 50.0)


def _lag(rng, unit, zeros, poles):
    model = signal.lti(zeros / unit, poles / unit, unit ** (len(zeros) - len(poles)))
    return tds.from_control(model) * 10 ** rng.uniform(-2, 0)


def zeros_of_loops(rng):
    """Feedback keeps the zeros of the forward path, and makes zeros of the return path's poles."""
    unit, count = time_unit(rng), rng.choice([2, 3, 5, 14])
    zeros, poles = random_roots(rng, rng.integers(count), 0.3), random_roots(rng, count, 0.3)
    G = _lag(rng, unit, zeros, poles)
    G = disguised(rng, G) if count < 6 else G
    dead = unit * 10 ** rng.uniform(-1, 2.3)
    kind = rng.integers(3)
    L = [G * tds.delay(dead), tds.delay(dead) * G, tds.delay(dead / 3) * G * tds.delay(dead)][kind]
    if rng.random() < 0.3:
        sys, zeros = tds.feedback(1, L), poles
    else:
        sys = tds.feedback(L)
    if rng.random() < 0.4:
        more = random_roots(rng, 1, 0.5)
        sys, zeros = sys * _lag(rng, unit, more, random_roots(rng, 2)), np.append(zeros, more)
    yield from _checks(sys, zeros, unit, 12.0)


def zeros_with_hidden_modes(rng):
    """Modes that a dense basis hides or that blocks in series cancel are no zeros."""
    unit, count = time_unit(rng), rng.integers(2, 6)
    zeros, hidden = random_roots(rng, rng.integers(count), 0.3), random_roots(rng, 2, 0.3)
    G = _lag(rng, unit, zeros, random_roots(rng, count))
    if rng.random() < 0.5:
        spare = random_roots(rng, 2)
        G = _lag(rng, unit, hidden, spare) * G * _lag(rng, unit, spare, hidden)
    else:
        ghost = tds.system(np.array([-0.5, -1.0]) / unit, [0, unit], Bu=1 / unit, Cy=1)
        G = G + (0 * ghost if rng.random() < 0.5 else ghost * 0)
    G = disguised(rng, G) * tds.delay(unit * rng.choice([0, 0.5, 20]))
    yield from _checks(G, zeros, unit, 12.0)


def zeros_of_modes(rng):
    """A sum of up to 25 flexible modes, against LAPACK's generalised eigenvalues."""
    unit, rates = time_unit(rng), np.cumsum(rng.uniform(0.5, 2, rng.integers(3, 26)))
    A = scipy.linalg.block_diag(*([[0, w], [-w, -0.04 * w]] for w in rates))
    gains = rng.uniform(0.3, 1, len(rates)) * rng.choice([1, 1, -1], len(rates)) / rates
    B, C = np.kron(gains, [0, 1]), np.kron(np.ones(len(rates)), [1, 0])
    pencil = np.block([[A, B[:, None]], [C, 0]]), np.diag([1.0] * len(A) + [0])
    zeros = sorted(scipy.linalg.eigvals(*pencil), key=abs)[: len(A) - 2]
    sys = tds.system(A / unit, Bu=B / unit, hBu=unit * rng.choice([0, 100]), Cy=C)
    yield from _checks(disguised(rng, sys), zeros, unit, 70.0)


def zeros_with_delays(rng):
    """The numerator s + a exp(-s) has the zeros W(-a), whatever is in series with it."""
    unit, a, count = time_unit(rng), rng.uniform(-3, 3), rng.choice([2, 4, 20])
    denominator = np.poly(random_roots(rng, 2) / unit).real
    G = tds.from_transfer_function([[1, 0], [a / unit]], [denominator, [0]], [0, unit])
    more = random_roots(rng, count - rng.integers(1, 3), 0.3)
    lag = _lag(rng, unit, more, random_roots(rng, count))
    sys = (G * lag if rng.random() < 0.5 else lag * G) * tds.delay(unit * rng.choice([0, 40]))
    sys = tds.feedback(sys * (1 / unit)) if rng.random() < 0.5 else sys
    yield from _checks(sys, np.append(lambertw(-a, np.arange(-5, 6)), more), unit, 12.0)


def zeros_of_neutral_plants(rng):
    """P / Q with delays in both, typed as one ratio or as a loop of blocks."""
    unit, a = time_unit(rng), rng.uniform(-3, 3)
    rows = np.array([np.poly(random_roots(rng, 3)).real, rng.uniform(-0.5, 0.5, 4), np.zeros(4)])
    more = random_roots(rng, rng.integers(3), 0.3)
    above = [
        np.convolve(np.atleast_1d(np.poly(more).real), row) for row in ([1, 0], [0, 0], [0, a])
    ]
    P, Q = (np.array(p) * unit ** np.arange(len(p[0]))[::-1] for p in (above, rows))
    sys = tds.from_transfer_function(P, Q, np.array([0, rng.uniform(0.2, 3), 1]) * unit)
    sys = tds.feedback(0.2 * sys * tds.delay(unit * 7)) if rng.random() < 0.5 else sys
    yield from _checks(sys, np.append(lambertw(-a, np.arange(-5, 6)), more), unit, 12.0)


def in_any_basis(rng, sys):
    """The same retarded system in a random orthogonal basis, which may then be skewed or scaled."""
    n = len(sys.E)
    first, second = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
    skew, units = np.geomspace(1, 30, n), 10 ** rng.uniform(-4, 4, (n, 1))
    T = [first, first * skew @ second, units * first][rng.integers(3)]
    inverse = np.linalg.inv(T)
    return tds.replace(sys, A=T @ sys.A @ inverse, Bu=T @ sys.Bu, Cy=sys.Cy @ inverse)


def _companion(rng, zeros, poles):
    A, B, C, _ = signal.tf2ss(np.poly(zeros).real, np.poly(poles).real)
    return tds.system(A, Bu=B, Cy=C) if rng.random() < 0.5 else tds.system(A.T, Bu=C.T, Cy=B.T)


def zeros_in_any_basis(rng):
    """A high relative degree in full matrices that nobody has balanced, with delays or not."""
    count, kind = rng.integers(3, 9), rng.integers(5)
    zeros, poles = random_roots(rng, rng.integers(3), 0.3), random_roots(rng, count)
    if kind == 0:
        G = _companion(rng, zeros, -np.arange(1.0, count + 1))
    elif kind == 1:
        G = _companion(rng, zeros, poles) * _companion(rng, [], random_roots(rng, 2))
    elif kind == 2:
        G = tds.series(_companion(rng, zeros, random_roots(rng, 3)), *[tds.tf(1, [1, 1])] * count)
    elif kind == 3:
        a = rng.uniform(-3, 3)
        G = tds.from_transfer_function([[1, 0], [a]], [np.poly(poles).real, [0]], [0, 1])
        zeros = lambertw(-a, np.arange(-5, 6))
    else:
        G = _companion(rng, zeros, poles)
    G = G * tds.delay(rng.choice([0, 0.7]))
    G = tds.feedback(G, 0.3) if rng.random() < 0.4 else G
    inputs = rng.integers(1, 3)
    G = in_any_basis(rng, G * np.ones((1, inputs)))
    yield from _checks(G[0, inputs - 1], zeros, 1.0, 12.0)


FAMILIES = {
    family.__name__: family
    for family in (
        zeros_of_filters,
        zeros_of_loops,
        zeros_with_hidden_modes,
        zeros_of_modes,
        zeros_with_delays,
        zeros_of_neutral_plants,
        zeros_in_any_basis,
    )
}

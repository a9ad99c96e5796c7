"""Periodic and sampled systems, against collocation, exact lifting and changes of variables."""

import numpy as np
from scipy import signal
from scipy.special import lambertw

import tdsfast as tds
from tests.periodic import reference

from .judge import Check, close_to
from .plants import time_unit


def _checks(sys, expected, count=3):
    """`expected` holds multipliers, largest first."""
    top = abs(expected[0])
    yield Check(
        "abscissa", lambda: tds.spectral_abscissa(sys) * sys.period, close_to(np.log(top), 1e-6, 1)
    )
    yield Check(
        "dominant",
        lambda: abs(tds.multipliers(sys, 1)[0] - expected[:4]).min() / top,
        close_to(0.0, 1e-6, 1),
    )
    count = int((abs(expected[:count]) > 0.02 * top).sum())
    yield Check(
        "multipliers",
        lambda: abs(tds.multipliers(sys, count)[:count]),
        close_to(abs(expected[:count])),
    )
    if abs(np.log(abs(expected[:60]) + 1e-300)).min() > 1e-5 and top < 1e4:
        unstable = int((abs(expected) > 1).sum())
        yield Check("count", lambda: tds.count_roots(sys, 0), close_to(unstable, 0))
        yield Check("is_stable", lambda: int(tds.is_stable(sys)), close_to(int(not unstable), 0))


def periodic_equations(rng):
    """Smooth or jumping matrices, and delays that are short, long or vary, in untidy units."""
    n, period, unit = rng.integers(1, 4), 10 ** rng.uniform(-0.5, 0.9), time_unit(rng)
    jump, scale = rng.uniform(0.05, 0.95) * period, 10 ** rng.uniform(-4, 4, n)
    jumps, terms, delays = rng.integers(2), [], []
    for k in range(rng.integers(2, 4)):
        M, (turns, phase) = rng.normal(size=(3, n, n)) / (1 + k), rng.integers(1, 3, 2)
        M[0] -= (not k) * rng.uniform(0, 2) * np.eye(n)
        delay = k and rng.choice([period, min(period * 10 ** rng.uniform(-1.5, 0.7), 6)])
        swing = 0 if jumps or rng.integers(2) else rng.uniform(0, 0.2) * min(delay, period)
        delays += [delay] * bool(k)

        def A(t, M=M, turns=turns, phase=phase):
            smooth = M[0] + M[1] * np.cos(2 * np.pi * turns * t / period + phase)
            return smooth + M[2] * jumps * (t > jump)

        terms.append((A, lambda t, a=delay, b=swing: a + b * np.sin(2 * np.pi * t / period)))
    sys = tds.periodic_system(
        [lambda t, A=A: A(t / unit) * scale / scale[:, None] / unit for A, _ in terms],
        [lambda t, h=h: h(t / unit) * unit for _, h in terms],
        period=period * unit,
        breaks=[jump * unit] * rng.integers(2),
    )
    mesh = reference.mesh_for(period, min(period / 5, 0.7), [0, jump] * jumps, delays)
    yield from _checks(
        sys,
        reference.collocation(terms, mesh, 8 if len(mesh) > 25 else 12 if len(mesh) > 12 else 18),
    )


def milling(rng):
    """A tool with one or two modes, for any immersion, and up to 40 vibrations in a period."""
    teeth, modes, both = rng.integers(1, 5), rng.integers(1, 3), rng.integers(1, 3)
    modes = 1 if both == 2 else modes
    w = 2 * np.pi * 10 ** rng.uniform(2, 3.5) * np.append(1, rng.uniform(0.4, 1, modes - 1))
    zeta, stiffness = 10 ** rng.uniform(-2, -1.3, modes), 10 ** rng.uniform(6, 7, modes)
    period, arc = (
        10 ** rng.uniform(0.3, 2.4 if both * modes == 1 else 1.9) / w[0],
        rng.uniform(0.1, 1) * np.pi,
    )
    entry = rng.choice([0, np.pi - arc])
    depth = (stiffness * zeta).min() / 6e8 * 10 ** rng.uniform(0, 1.3)

    def force(t):
        angles = 2 * np.pi * (t + np.arange(teeth)) / teeth
        s, c = np.sin(angles), np.cos(angles)
        cutting = (entry < angles) & (angles < entry + arc)
        return ((cutting * [6e8 * c + 2e8 * s, 2e8 * c - 6e8 * s]) @ np.array([s, c]).T)[
            :both, :both
        ]

    tool = sum(
        tds.tf([1 / k], [1 / f**2, 2 * z / f, 1])
        for f, z, k in zip(w, zeta, stiffness, strict=True)
    )
    cut = tds.replace(tds.periodic_gain(force, 1), period=period)
    sys = tds.feedback(depth * tool * cut * (1 - tds.delay(period)))
    A = np.kron(
        np.block([[np.zeros((modes, modes)), np.diag(w)], [-np.diag(w), np.diag(-2 * zeta * w)]]),
        np.eye(both),
    )
    B = np.kron(np.append(0 * w, w / stiffness)[:, None], np.eye(both)) * depth
    C = np.kron(np.append(1 + 0 * w, 0 * w)[None], np.eye(both))
    terms = [
        (lambda t: A - B @ force(t / period) @ C, lambda t: 0.0),
        (lambda t: B @ force(t / period) @ C, lambda t: period),
    ]
    breaks = np.array([entry, entry + arc]) * teeth / (2 * np.pi) * period
    mesh = reference.mesh_for(period, min(period / 2, 5 / w[0]), breaks)
    yield from _checks(sys, reference.collocation(terms, mesh))


def sampled_loops(rng):
    """Stiff plants with a dead time at each input and one at the outputs, under discrete gains."""
    (n, m, order), unit = rng.integers(1, [6, 3, 3]), time_unit(rng)
    basis, poles = (
        rng.normal(size=(n, n)) + 2 * np.eye(n),
        -(10 ** rng.uniform(-1, 3.5 * rng.random(), n)),
    )
    A = basis @ np.diag(poles * (rng.random(n) > 0.1) - 1e-3) @ np.linalg.inv(basis) / unit
    B, C = (
        basis @ (rng.normal(size=(n, m)) * np.sqrt(-poles)[:, None]) / unit,
        rng.normal(size=(m, n)),
    )
    period = 10 ** rng.uniform(-1.5, 0.3) * unit
    delays, late = (
        period
        * np.where(
            rng.random(m + 1) < 0.7, 10 ** rng.uniform(-1, 1.3, m + 1), rng.integers(0, 4, m + 1)
        ),
        rng.integers(3),
    )
    gains = [
        rng.normal(size=shape) * 0.3 for shape in ((order, order), (order, m), (m, order), (m, m))
    ]
    plant = tds.system(A, Bu=B, Cy=C) * tds.delay(delays[1:])
    control = tds.sampled(signal.dlti(*gains, dt=period), period, delay=delays[0] * (late == 1))
    sys = tds.feedback(plant * control, tds.delay(delays[0]) if late == 2 else 1)
    total = delays[1:] + delays[0] * (late > 0)
    step, now, depth = reference.lifted_loop((A, B, C), total * (1 + 1e-15), gains, period)
    yield from _checks(sys, reference.largest_first(np.linalg.eigvals(step[:-m, :-m])))
    if late < 2:
        times, state, rows = rng.uniform(0, period, 30), np.eye(len(step))[-m], []
        for time in times:
            rows.append(
                C
                @ reference.lifted_step(A, B, total * (1 + 1e-15), period, time, depth)
                @ now
                @ state
            )
            state = step @ state
        t = times + period * np.arange(30)
        yield Check("step", lambda: tds.step_response(sys, t).outputs, close_to(rows, 3e-6))


def periodic_in_disguise(rng):
    """x = exp(f(t)) y with a periodic f has the roots of y, which are those of Lambert's W."""
    a, b, h = rng.uniform(-2, 1), rng.uniform(-3, 2), 10 ** rng.uniform(-1, 0.7)
    period, size = rng.choice([h, 10 ** rng.uniform(-1.3, 0.5)]), rng.choice([0, rng.uniform(0, 1)])

    def f(t):
        return size * np.sin(2 * np.pi * t / period)

    def own(t):
        return a + size * 2 * np.pi / period * np.cos(2 * np.pi * t / period)

    A = [own, lambda t: b * np.exp(f(t) - f(t - h))]
    sys = tds.periodic_system(
        A, [0, h], period=period, Bu=lambda t: np.exp(f(t)), Cy=lambda t: np.exp(-f(t))
    )
    roots = a + lambertw(b * h * np.exp(-a * h), np.arange(-40, 41)) / h
    yield from _checks(sys, reference.largest_first(np.exp(roots * period)), 5)
    t, plain = np.linspace(0, 4 * h, 37), tds.system([a, b], [0, h], Bu=1, Cy=1)

    def push(t):
        return np.sin(2 * t) * (t > h / 3)

    expected = tds.simulate(plain, t, inputs=push, history=np.cos, tolerance=1e-9).outputs
    yield Check(
        "simulate",
        lambda: (
            tds.simulate(sys, t, inputs=push, history=lambda t: np.exp(f(t)) * np.cos(t)).outputs
        ),
        close_to(expected, 2e-6),
    )


def time_invariant_loops(rng):
    """With a periodic gain of 1, stiff, resonant, neutral and other loops keep their roots."""
    h, period, kind = 10 ** rng.uniform(-1, 0.7), 10 ** rng.uniform(-1, 0.7), rng.integers(5)
    w, loop = 10 ** rng.uniform(0, 2), tds.tf([1], [rng.uniform(0.3, 5), 1], delay=h)
    derivative = rng.uniform(0.02, 0.25)
    loop *= [
        tds.tf([1], [10 ** rng.uniform(-6, -1), 1]),
        1 + tds.tf([10 ** rng.uniform(-3, 0) * w * w], [1, 10 ** rng.uniform(-3, -1) * w, w * w]),
        tds.pid(1, 0, derivative),
        tds.distributed_delay(lambda t: 1 + t, 0, rng.uniform(0.1, 1)),
        tds.feedback(tds.tf([1], [0.2, 1], delay=rng.uniform(0.01, 2))),
    ][kind] * tds.pid(10 ** rng.uniform(-1, 0.4), 10 ** rng.uniform(-2, 0))
    one = tds.periodic_gain(lambda t: 1, period)
    sys, plain = tds.feedback(one * loop if rng.integers(2) else loop * one), tds.feedback(loop)
    abscissa, chain = tds.spectral_abscissa(plain), tds.difference_abscissa(plain)
    if abscissa > chain + 0.06 / h:
        expected = close_to(abscissa, 1e-6, 1 / max(period, h))
        yield Check("abscissa", lambda: tds.spectral_abscissa(sys), expected)
        unstable = close_to(tds.count_roots(plain, 0), 0)
        yield Check("count", lambda: tds.count_roots(sys, 0), unstable)
    t = np.sort(rng.uniform(0, 6 * h, 30))
    step = close_to(tds.step_response(plain, t, tolerance=1e-8).outputs, 3e-6)
    yield Check("step", lambda: tds.step_response(sys, t).outputs, step)


FAMILIES = {
    f.__name__: f
    for f in (
        periodic_equations,
        milling,
        sampled_loops,
        periodic_in_disguise,
        time_invariant_loops,
    )
}

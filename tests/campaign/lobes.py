"""Wide ranges with many lobes, from two values for each axis. The references are in switches.py."""

import numpy as np

import tdsfast as tds
from tests.study import shapes, switches

from .judge import Check, close_to
from .plants import time_unit


def _modes(rng, count):
    """A sum of lightly damped modes, the first at the frequency 1, and the height of its peak."""
    w, z = np.append(1, 10 ** rng.uniform(-0.5, 0.5, count - 1)), 10 ** rng.uniform(-2.5, -1, count)
    above, below = np.zeros(1), np.ones(1)
    for size, frequency, damping in zip(rng.uniform(0.5, 1, count), w, z, strict=True):
        mode = [1, 2 * damping * frequency, frequency**2]
        gain = 2 * damping * frequency**2 * size
        above, below = np.polyadd(np.polymul(above, mode), gain * below), np.polymul(below, mode)
    return above, below, abs(np.polyval(above, 1j * w) / np.polyval(below, 1j * w)).max()


def _equation(rng):
    """(p, r, q) for p + k (r + q exp(-s h)), whose lobes begin near k = 1; and a build of it."""
    above, below, peak = _modes(rng, rng.integers(1, 4))
    kind, above = rng.integers(5), above / peak
    p, r, q = below, 0 * above, above * rng.choice([-1, 1])
    if kind == 0:  # turning
        r, q = above, -above
    elif kind == 1:  # a slow root in front of the modes
        slow = [1, 10 ** rng.uniform(-5, -3)]
        p, q = np.polymul(p, slow), np.polymul(q, [1, 1.1 * slow[1]])
    elif kind == 2:  # neutral
        q = np.polyadd(q, rng.uniform(-0.3, 0.3) * p)
    elif kind == 3:  # a slow integral controller round the modes and a lag
        lag, control = [rng.uniform(3, 30), 1], [1, 10 ** rng.uniform(-4, -2.5)]
        q = np.polymul(np.polyadd(np.polymul(q, lag), 0.5 * p), control)
        p = np.polymul(np.polymul(p, lag), [1, 0])
    r, q = (np.append(np.zeros(len(p) - len(c)), c) for c in (r, q))
    unit, joined = time_unit(rng), kind != 2 and rng.integers(2)
    powers = unit ** np.arange(len(p))[::-1]

    def typed(k, h):
        return tds.from_quasipolynomial(np.array([p + k * r, k * q]) * powers, [0, h * unit])

    def from_blocks(k, h):
        plant = tds.tf(q * powers, p * powers)
        return tds.feedback(k * plant * (tds.delay(h * unit) - int(kind == 0)))

    return p, r, q, from_blocks if joined else typed


def _axis(rng, longest):
    """The range of a parameter, and the delay as a function of it and back."""
    kind = rng.integers(3)
    if kind == 0:
        return (0, longest), lambda x: x, lambda h: h
    if kind == 1:
        return (2000, 2000 * rng.uniform(3, 30)), *[lambda x: 2000 * longest / x] * 2
    return (0, 1), lambda x: longest * x**3, lambda h: np.cbrt(h / longest)


def _in_parameter(windows, back):
    return np.sort(back(windows).ravel()).reshape(-1, 2)


def lobes(rng):
    """Turning, a slow root in front, neutral equations and loops, for up to 100 turns of a mode."""
    (p, r, q, build), k = _equation(rng), 1 + 10 ** rng.uniform(-2, 0.3)
    ends, delay, back = _axis(rng, 10 ** rng.uniform(1, 2.8))
    wanted = switches.of_polynomials(p + k * r, k * q, *sorted(map(delay, ends)))
    quantity = rng.choice([None] * 6 + [lambda sys: tds.is_stable(sys)])

    def compute():
        axes = {"x": ends}
        return tds.stable_intervals(lambda x: build(k, delay(x)), axes, quantity=quantity, n_jobs=1)

    yield Check("intervals", compute, close_to(_in_parameter(wanted, back), 1e-7, ends[1]))


def lobes_beside_a_delay(rng):
    """A mode whose delay varies, in one loop with a slow lag whose dead time is fixed."""
    above, below, peak = _modes(rng, rng.integers(1, 3))
    k, longest = (1 + 10 ** rng.uniform(-1.5, 0.3)) / peak, 10 ** rng.uniform(1, 2.5)
    fixed, gain = 10 ** rng.uniform(0, 3), rng.uniform(0.2, 0.9)
    lag, (ends, delay, back) = [fixed * rng.uniform(0.3, 3), 1], _axis(rng, longest)

    def P(s):
        return np.polyval(below, s) * (np.polyval(lag, s) + gain * np.exp(-s * fixed))

    def build(x):
        slow = tds.tf([gain], lag, delay=fixed)
        return tds.feedback(slow + tds.tf(k * above, below, delay=delay(x)))

    grid, Q = np.geomspace(1e-5, 300, 300_000), np.poly1d(k * np.polymul(above, lag))
    wanted = switches.stable_delays(P, Q, len(below), grid, *sorted(map(delay, ends)))
    fault = close_to(_in_parameter(wanted, back), 1e-7, ends[1])
    yield Check("intervals", lambda: tds.stable_intervals(build, {"x": ends}, n_jobs=1), fault)


def lobes_of_a_norm(rng):
    """A resonance with delayed feedback, whose peak now and then outgrows a constant one."""
    z, b, longest = 10 ** rng.uniform(-2.7, -2), rng.uniform(0.1, 0.5), 10 ** rng.uniform(1, 2)
    w = 1 + z * np.linspace(-4, 4, 2001)
    mode = tds.tf([2 * z], [1, 2 * z, 1])
    ends, delay, back = _axis(rng, longest)

    def build(x):
        return tds.append(
            scale * tds.feedback(mode, b * tds.delay(delay(x))), tds.tf([0.9], [1, 1])
        )

    def peak(h):
        loop = 2 * z / (1 - w * w + 2j * z * w)
        values = 1 / abs(1 / loop + b * np.exp(-1j * w * np.asarray(h)[..., None]))
        return scale * values.max(axis=-1)

    scale = rng.uniform(1.05, 1.4) * (1 - b)
    places = np.linspace(*sorted(map(delay, ends)), 1500)
    excess = peak(places) - 1

    def fault(found):
        inside = np.searchsorted(found.ravel(), back(places)[1:-1]) % 2 == 1
        clear = abs(excess[1:-1]) > 1e-3
        wrong = np.count_nonzero((inside != (excess[1:-1] < 0)) & clear)
        return f"{wrong} of {len(places)} places are on the wrong side" if wrong else ""

    def compute():
        return tds.stable_intervals(build, {"x": ends}, quantity=tds.hinf_norm, level=1, n_jobs=1)

    yield Check("intervals", compute, fault)


def charts_of_lobes(rng):
    """The same equations over the gain and the delay. Lines of one gain are checked."""
    (p, r, q, build), tolerance = _equation(rng), 10 ** rng.uniform(-3.7, -3)
    ends, delay, back = _axis(rng, 10 ** rng.uniform(1, 1.8))
    neutral, span = abs(q[0] / p[0]), sorted(map(delay, ends))
    top = min(10 ** rng.uniform(0.2, 1.3), 0.95 / (neutral or 1e-9))
    gains = (-top * rng.integers(2) if p[-1] else 0.01, top)

    def points(k):
        x = back(switches.of_polynomials(p + k * r, k * q, *span).ravel())
        x = (x - ends[0]) / np.ptp(ends)
        return x[abs(x - 0.5) < 0.5 - 1e-9] + 1j * (k - gains[0]) / np.ptp(gains)

    exact = np.concatenate([points(k) for k in rng.uniform(*gains, 200)])

    def fault(found):
        lines = shapes.lines_of(found)
        if (missed := shapes.distances(exact, lines).max(initial=0.0)) > tolerance:
            return f"a part of the boundary is {missed:.1e} from the curves"
        for curve, w in zip(found.curves, found.frequencies, strict=True):
            k, h, s = curve[:, 1], delay(curve[:, 0]), 1j * w * unit
            terms = [np.polyval(p, s), k * np.polyval(r, s), k * np.polyval(q, s) * np.exp(-s * h)]
            if (abs(sum(terms)) > 1e-6 * np.polyval(abs(p) + abs(q), abs(s))).any():
                return "a point of a curve has no root on the axis"
        return ""

    def compute():
        axes = {"x": ends, "k": gains}
        return tds.stability_boundary(
            lambda x, k: build(k, delay(x)), axes, tolerance=tolerance, n_jobs=1
        )

    unit = build(1, 1).hA.max()
    yield Check("boundary", compute, fault)


FAMILIES = {
    family.__name__: family
    for family in (lobes, lobes_beside_a_delay, lobes_of_a_norm, charts_of_lobes)
}

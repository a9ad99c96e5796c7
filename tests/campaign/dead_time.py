"""Margins, PID tuning, step figures and H2 norms of loops with dead time, against plain NumPy."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

import tdsfast as tds

from .judge import Check, close_to
from .plants import random_roots, time_unit


class Loop(NamedTuple):
    """above(s) exp(-s h) / (below(s) (1 - echo exp(-s g))), in the time unit 1."""

    above: np.ndarray
    below: np.ndarray
    h: float
    echo: float = 0.0
    g: float = 1.0

    def parts(self, omega):
        s = 1j * omega
        inner = 1 - self.echo * np.exp(-s * self.g)
        return np.polyval(self.above, s) * np.exp(-s * self.h), np.polyval(self.below, s) * inner

    def __call__(self, omega):
        return np.divide(*self.parts(omega))

    def times(self, above, below=(1.0,)):
        return self._replace(
            above=np.polymul(self.above, above), below=np.polymul(self.below, below)
        )

    def system(self, unit=1.0):
        above, below = (p * unit ** np.arange(len(p))[::-1] for p in self[:2])
        block = tds.tf(above, below, delay=self.h * unit)
        return (
            block * tds.feedback(1, -self.echo * tds.delay(self.g * unit)) if self.echo else block
        )

    def far_gain(self):
        biproper = len(self.above) == len(self.below)
        return abs(self.above[0] / self.below[0]) if biproper else 0.0

    def grid(self, count=20_000):
        roots = np.append(np.roots(self.above), np.roots(self.below))
        flanks = np.sinh(np.linspace(-9, 9, 401))
        near = abs(roots.imag)[:, None] + np.maximum(abs(roots.real), 1e-6)[:, None] * flanks
        omega = np.r_[np.geomspace(1e-7, 400, count // 5), np.linspace(0, 400, count), near.ravel()]
        return np.unique(omega[(omega >= 1e-7) & (omega <= 400)])

    def is_stable(self, factor=1.0):
        """By the turn of the characteristic function; None if the samples cannot tell."""
        if factor * self.far_gain() + abs(self.echo) >= 1:
            return False
        omega = self.grid()
        above, below = self.parts(omega)
        f = below + factor * above
        steps, rest = np.angle(f[1:] / f[:-1]), f[-1] / np.polyval(self.below, 1j * omega[-1])
        if abs(steps).max() > 2.5 or factor * abs(above / below)[-500:].max() > 1:
            return None
        beyond = (np.pi / 2 - np.angle(1j * omega[-1] - np.roots(self.below))).sum()
        return abs(steps.sum() + beyond - np.angle(rest) - (len(self.below) - 1) * np.pi / 2) < 1

    def solutions(self, f):
        omega = self.grid()
        at = np.flatnonzero(np.diff(f(self(omega)) > 0))
        return np.array([brentq(lambda w: f(self(w)), *omega[k : k + 2], xtol=1e-300) for k in at])

    def peak(self, f):
        """Of |f(L)|, with the limit at infinite frequency for all phases."""
        omega, phases = self.grid(), np.exp(1j * np.linspace(0, 2 * np.pi, 5))
        values = abs(f(self(omega)))
        at = np.flatnonzero((values[1:-1] >= values[2:]) & (values[1:-1] >= values[:-2]))
        tops = [
            -minimize_scalar(
                lambda t, k=k: -abs(f(self(omega[k] + t * (omega[k + 2] - omega[k])))),
                bounds=(0, 1),
            ).fun
            for k in at[values[at + 1].argsort()[-6:]]
        ]
        return max(values.max(), *tops, *abs(f(self.far_gain() / (1 - abs(self.echo)) * phases)))


def random_plant(rng):
    """Lags, integrators, unstable poles, zeros on both sides and a narrow resonance."""
    poles = random_roots(rng, rng.integers(4), unstable=0.1)
    poles = np.append(np.where(poles.real > 0, 0.2 * poles, poles), [0.0] * (rng.random() < 0.3))
    zeros = random_roots(rng, rng.integers(len(poles) + 1) // 2, unstable=0.3)
    above, below = (np.atleast_1d(np.poly(roots).real) for roots in (zeros, poles))
    plant = Loop(above, below, 10 ** rng.uniform(-1, 0.4))
    if rng.random() < 0.3:
        w, damping = rng.uniform(2, 40), 10 ** rng.uniform(-5, -1)
        plant = plant.times(
            [1, 2 * damping * rng.uniform(-9, 9) * w, w * w], [1, 2 * damping * w, w * w]
        )
    return plant.times([np.sign(np.prod(-zeros).real) / abs(plant(0.3))])


def _gain_fault(L, gain, stable):
    """The range is stable, ends where that does, and no stable factor is nearer to 1."""
    low, high = gain
    nearest = 300.0 if math.isnan(low) else max(low, 1 / high)
    others = np.geomspace(1.001 / nearest, nearest / 1.001, 24) if nearest > 1.01 else []
    outside = [end for end in (low * 0.999, high * 1.001) if 0 < end < math.inf]
    inside = [low * 1.001 or 1e-3 * high, high * 0.999] if high > 1.01 * low else []
    if any(L.is_stable(factor) for factor in (*outside, *others)):
        return f"a stable factor outside {gain}"
    wrong = any(L.is_stable(factor) is np.False_ for factor in inside if factor < math.inf)
    return f"an unstable factor in {gain}" if wrong or stable != (low < 1 < high) else ""


def loop_margins(rng):
    """A PID loop, of which some are biproper and some have a delay in the controller."""
    kp, lag, unit = 10 ** rng.uniform(-1.5, 0.3), 10 ** rng.uniform(-1.3, 0), time_unit(rng)
    L = random_plant(rng).times(kp * np.array([1, 10 ** rng.uniform(-2, 0)]), [1, 0])
    if rng.random() < 0.4:
        L = L.times([lag * rng.uniform(1, 10), 1], [lag, 1])
    if rng.random() < 0.25:
        L = L._replace(echo=rng.uniform(-0.7, 0.7), g=rng.uniform(0.3, 3))
    if 0.7 < L.far_gain() / (1 - abs(L.echo)):  # else the crossovers need not end
        L = L.times([1], [0.2, 1])
    if (stable := L.is_stable()) is None:
        return
    crossovers = L.solutions(lambda value: abs(value) - 1)
    wanted = [0.0, 0.0, math.inf, 0.0]
    if stable:
        leads = np.angle(-L(crossovers))
        wanted = [np.degrees(abs(leads).min()), (leads % (2 * np.pi) / crossovers).min()]
        wanted += [L.peak(lambda L: 1 / (1 + L)), 1 / L.peak(lambda L: 1 / (1 + L) - 0.5)]

    def fault(found):
        figures = found.phase, found.delay / unit, found.sensitivity, found.disk
        faults = [close_to(a, 1e-5)(b) for a, b in zip(wanted, figures, strict=True)]
        faults.append(close_to(crossovers, 1e-8)(found.crossovers * unit))
        faults.append(f"stable is {found.stable}" * bool(found.stable != stable))
        return next(filter(None, faults), "") or _gain_fault(L, found.gain, stable)

    yield Check("margins", lambda: tds.margins(L.system(unit)), fault)


def with_pid(plant, lag, kp, ki, kd):
    above = np.polyadd(np.polymul([kp, ki], [lag, 1]), [kd, 0, 0])
    return plant.times(np.trim_zeros(above, "f"), [lag, 1, 0] if lag else [1, 0])


def pid_tunings(rng):
    yield _pid_check(rng, [random_plant(rng)])


def pid_tunings_for_several(rng):
    """Other gains and dead times, and a lag that the first plant leaves out."""
    while np.roots((first := random_plant(rng)).below).real.max(initial=0) > 0:
        pass  # so that a slow enough controller keeps the limits
    plants = [first]
    for _ in range(rng.integers(1, 4)):
        lag = [10 ** rng.uniform(-2, 0), 1] if rng.random() < 0.5 else [1]
        other = first.times([rng.uniform(0.6, 1.5)], lag)
        plants.append(other._replace(h=first.h * rng.uniform(0.6, 1.5)))
    yield _pid_check(rng, plants)


def _pid_check(rng, plants):
    """The result keeps the limits, and none of many random controllers with a larger ki does."""
    derivative, unit = rng.random() < 0.5, time_unit(rng)
    lag, gain = 0.1 * derivative, rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
    Ms, Mt = rng.uniform(1.2, 2.5), rng.choice([rng.uniform(1.05, 2), math.inf])

    def keeps(plant, gains, slack):
        L = with_pid(plant, lag, *gains)
        peaks = L.peak(lambda L: 1 / (1 + L)) / Ms, L.peak(lambda L: L / (1 + L)) / Mt
        return max(peaks) <= 1 + slack and L.is_stable()

    def is_within(gains, slack):
        return all(keeps(plant, gains, slack) for plant in plants)

    def fault(found):
        best = np.array(list(found.parameters.values())) * gain * [1, unit, 1 / unit]
        if not (found.feasible and is_within(best, 1e-6)):
            return f"{best} is not within the limits"
        spreads = 10 ** rng.uniform(-2.5, 0.7, (3000, 1))
        rivals = best + spreads * rng.normal(size=(3000, 3)) * (abs(best) + 0.1 * abs(best[1]))
        rivals[:, 1], rivals[:, 2] = best[1] * 1.002, rivals[:, 2] * derivative
        for stride, plant in itertools.product((97, 7), plants):
            s = 1j * (omega := plant.grid()[::stride])
            L = rivals @ (np.array([s**0, 1 / s, s / (lag * s + 1)]) * plant(omega))
            rivals = rivals[(abs(1 + L) > np.maximum(1 / Ms, abs(L) / Mt)).all(axis=1)]
            rivals = rivals[:300] if plant is plants[-1] else rivals
        return next((f"{each} beats {best}" for each in rivals[:8] if is_within(each, 0.0)), "")

    options = {"derivative": derivative, "filter": lag * unit, "Ms": Ms}
    options["Mt"] = Mt if Mt < math.inf else None
    given = [gain * plant.system(unit) for plant in plants]
    given = given if len(given) > 1 else given[0]
    return Check("tune_pid", lambda: tds.tune_pid(given, **options), fault)


def echoed_modes(rng):
    """Delayed copies of a sum of modes, whose responses are known in closed form."""
    poles, unit = random_roots(rng, rng.integers(1, 5)), time_unit(rng)
    above = np.atleast_1d(np.poly(random_roots(rng, rng.integers(len(poles) + 1), 0.3)).real)
    below = np.poly(poles).real
    above *= rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
    L = Loop(
        above,
        below,
        rng.uniform(0, 5),
        rng.choice([0, rng.uniform(-0.6, 0.6)]),
        rng.uniform(0.3, 3),
    )
    residues = np.polyval(above, poles) / np.polyval(np.polyder(below), poles)
    direct = above[0] * (len(above) == len(below))
    starts = L.h + L.g * np.arange(45 if L.echo else 1)

    def response(t, impulse=False):
        total = np.zeros(len(t))
        for k, start in enumerate(starts):
            modes = np.exp(np.outer(t[t >= start] - start, poles))
            own = modes @ residues if impulse else direct + (modes - 1) @ (residues / poles)
            total[t >= start] += L.echo**k * own.real
        return total

    return L, unit, starts, starts[-1] + 22 / -poles.real.max(), response


def step_figures(rng):
    L, unit, starts, end, response = echoed_modes(rng)
    t = np.unique(np.r_[end * np.linspace(0, 1, 20_001) ** 2, starts, starts * (1 - 1e-12)])
    y, final = response(t), L(0.0).real

    def time_of(level, last):
        """Of the first or last crossing."""
        at = np.flatnonzero(np.diff(level(y) > 0))
        k = at[-1 if last else 0]
        return brentq(lambda t: level(response(np.array([t])))[0], *t[k : k + 2])

    first, second = (time_of(lambda y, p=p: y / final - p, False) for p in (0.1, 0.9))
    settling = time_of(lambda y: abs(y / final - 1) - 0.02, True)

    def fault(found):
        top = np.clip(found.peak_time / unit * np.array([1 - 1e-11, 1 + 1e-11]), 0, end)
        faults = [
            close_to(final, 1e-9)(found.final),
            close_to([second - first, settling])(
                np.array([found.rise_time, found.settling_time]) / unit
            ),
            close_to(abs(y).max(), 1e-4)(found.peak),
            close_to(abs(response(top)).max())(found.peak),
            close_to((y / final).max(), 1e-4)(1 + found.overshoot / 100),
            close_to(np.trapezoid(abs(y - final), t), 1e-4)(found.iae / unit),
        ]
        return next(filter(None, faults), "")

    yield Check("step_info", lambda: tds.step_info(L.system(unit)), fault)
    if len(L.above) < len(L.below):

        def impulse_fault(found):
            times, size = found.t / unit, abs(response(t, True)).max()
            if abs(response(t[t > times[-1]], True)).max(initial=0.0) > 0.05 * size:
                return "it has not settled"
            clear = abs(times[:, None] - starts).min(axis=1) > 1e-9
            return close_to(response(times[clear], True), 2e-6, size)(
                found.outputs[clear, 0] * unit
            )

        yield Check("impulse_response", lambda: tds.impulse_response(L.system(unit)), impulse_fault)


def lyapunov_norm(A0, A1, H, h, B, C):
    """The H2 norm of (x + H x(t - h))' = A0 x + A1 x(t - h) + B u, by its delay Lyapunov matrix.

    Y(t) = U(t) and Z(t) = U(t - h) obey a boundary value problem on [0, h], for U(t) the integral
    of K(r)^T C^T C K(r + t), and K the fundamental solution.
    """
    A0, A1, H, B, C = (np.atleast_2d(np.array(each, float)) for each in (A0, A1, H, B, C))
    one, n = np.eye(len(A0)), len(A0) ** 2

    def sandwich(left, right):
        return np.kron(left.T, right.T)  # X -> left^T X right

    same = np.eye(n)
    lead = np.block([[same, sandwich(one, H)], [sandwich(H, one), same]])
    rates = np.block(
        [[sandwich(one, A0), sandwich(one, A1)], [-sandwich(A1, one), -sandwich(A0, one)]]
    )
    flow = expm(h * np.linalg.solve(lead, rates))
    now, behind, ahead = np.eye(n, 2 * n), np.eye(n, 2 * n, n), flow[:n]
    balance = (sandwich(one, A0) + sandwich(A0, one) + sandwich(H, A1) + sandwich(A1, H)) @ now
    balance += (sandwich(one, A1) + sandwich(A0, H)) @ behind
    balance += (sandwich(A1, one) + sandwich(H, A0)) @ ahead
    wanted = np.append(np.zeros(n), -C.T @ C)
    U = np.linalg.solve(np.vstack([now - flow[n:], balance]), wanted)[:n].reshape(one.shape)
    return np.sqrt(np.trace(B.T @ U @ B))


def h2_norms(rng):
    """Retarded and neutral systems, some as descriptor systems, and some beside a narrow peak."""
    n, h, unit = rng.integers(1, 6), 10 ** rng.uniform(-2, 0.3), time_unit(rng)
    A0, A1, H = rng.normal(size=(3, n, n)) / np.sqrt(n)
    H *= rng.choice([0, rng.uniform(0.1, 0.9)]) / np.linalg.norm(H, 2)
    B, C = rng.normal(size=(n, rng.integers(1, 3))), rng.normal(size=(rng.integers(1, 3), n))
    while not tds.is_stable(tds.system([A0, A1], [0, h], H=[H], hH=[h])):
        A0 -= 0.2 * np.eye(n)
    sys = tds.system([A0 / unit, A1 / unit], [0, h * unit], H=[H], hH=[h * unit], Bu=B, Cy=C)
    wanted = lyapunov_norm(A0, A1, H, h, B, C)
    if rng.random() < 0.3:
        w, rate, share = 10 ** rng.uniform([0, -5, -3], [4, 0, 0])
        A, size = np.array([[-rate, w], [-w, -rate]]), share * wanted * np.sqrt(2 * rate)
        sys = tds.append(sys, tds.system(A / unit, Bu=[size, 0], Cy=np.eye(2)))
        wanted *= np.hypot(1, share)
    sys = tds.to_ddae(sys) if rng.random() < 0.3 else sys
    yield Check("h2_norm", lambda: tds.h2_norm(sys) / np.sqrt(unit), close_to(wanted))
    yield _echoes_norm(rng)


def _echoes_norm(rng):
    """A lag behind up to five delays and two loops of echoes, all incommensurate."""
    taps, delays = rng.normal(size=(count := rng.integers(1, 6))), rng.uniform(0, 3, count)
    gains, periods = rng.uniform(-0.25, 0.25, 2) * (rng.random() < 0.5), rng.uniform(0.3, 2, 2)
    rate = 10 ** rng.uniform(-1, 2)
    echoes = tds.feedback(1, -gains[0] * tds.delay(periods[0]) - gains[1] * tds.delay(periods[1]))
    sys = tds.system(-rate, Bu=taps, hBu=delays, Cy=1) * echoes
    orders = [(i, j) for i in range(24) for j in range(24 - i)]
    weights = np.outer(taps, [math.comb(i + j, i) * np.prod(gains ** [i, j]) for i, j in orders])
    times = np.add.outer(delays, orders @ periods)[weights != 0]
    weights = weights[weights != 0]
    square = weights @ np.exp(-rate * abs(times[:, None] - times)) @ weights / (2 * rate)
    return Check("h2_norm of echoes", lambda: tds.h2_norm(sys), close_to(np.sqrt(square)))


FAMILIES = {
    each.__name__: each
    for each in (loop_margins, pid_tunings, pid_tunings_for_several, step_figures, h2_norms)
}

"""Resonance tongues of periodic systems, from two values for each axis, against dense scans."""

import numpy as np

import tdsfast as tds
from tests.study import shapes

from .judge import Check
from .plants import time_unit

_CLEAR = 1e-6  # of the logarithm of a multiplier: a scan is sure of its side


def _flows(A, times):
    values, vectors = np.linalg.eig(A)
    growth = np.exp(values * np.asarray(times)[..., None])[..., None, :]
    return (vectors * growth @ np.linalg.inv(vectors)).real


def _growth(maps):
    """The logarithms of the multipliers' moduli, the largest first."""
    return -np.sort(-np.log(abs(np.linalg.eigvals(maps)) + 1e-300))


def switched_modes(rng, count):
    """Modes whose coupling switches between two values, and their exact growth.

    Both are functions of the period, the strength of the coupling, and a factor on the stiffness.
    """
    w, unit = np.append(1, rng.uniform(0.3, 1.5, count - 1)), time_unit(rng)
    damping = 10 ** rng.uniform(-2.7, -1.3, rng.choice([1, count])) * np.ones(count)
    if count > 1 and rng.integers(4) == 0:  # a self-excited mode, which a resonance may save
        damping[0] = -0.3 * damping[1]
    K, duty = rng.normal(size=(count, count)) * np.outer(w, w), rng.uniform(0.2, 0.8)
    K, one = K / np.linalg.norm(K / np.outer(w, w), 2), np.eye(count)
    gain = tds.periodic_gain(lambda t: K * ((t < duty) - duty), 1, breaks=[duty])

    def state_matrix(stiffness):
        A = np.zeros((*stiffness.shape[:-2], 2 * count, 2 * count))
        A[..., :count, count:], A[..., count:, :count] = one, -stiffness
        A[..., count:, count:] = -np.diag(damping)
        return A

    def build(T, e, d):
        modes = [
            tds.tf([1], [unit**2, c * unit, d * k]) for c, k in zip(damping, w**2, strict=True)
        ]
        return tds.feedback(tds.append(*modes) * e * tds.replace(gain, period=T * unit))

    def growth(T, e, d):
        T, e, d = np.broadcast_arrays(T, e, d)
        own, varied = d[..., None, None] * np.diag(w**2), e[..., None, None] * K
        first = _flows(state_matrix(own + (1 - duty) * varied), duty * T)
        return _growth(_flows(state_matrix(own - duty * varied), (1 - duty) * T) @ first)

    return build, growth


def _intervals(build, ends, excess, points=3000, **options):
    """`excess` gives an array that is below 0 inside the intervals."""
    x = np.linspace(*ends, points)[1:-1]

    def fault(found):
        inside, values = np.searchsorted(found.ravel(), x) % 2 == 1, excess(x)
        wrong = x[(inside != (values < 0)) & (abs(values) > _CLEAR)]
        return f"{len(wrong)} places are on the wrong side, first {wrong[0]}" if len(wrong) else ""

    def compute():
        return tds.stable_intervals(lambda x: build(x), {"x": ends}, n_jobs=1, **options)

    return Check("intervals", compute, fault)


def tongues(rng):
    """Up to three modes, over the period or the stiffness; also by a count or a bool."""
    build, growth = switched_modes(rng, count := rng.integers(1, 4))
    e, T, top = 10 ** rng.uniform(-1.5, 0), rng.uniform(3, 8), rng.uniform(5, 50)
    over_period, kind = rng.integers(2), rng.integers(5)
    ends, level = (0.3 if over_period else -0.5, top), rng.integers(min(count, 2)) * (kind == 0)
    options = {
        0: {"quantity": lambda sys: tds.count_roots(sys, 0), "level": level},
        1: {"quantity": lambda sys: tds.is_stable(sys)},
    }.get(kind, {})

    def point(x):
        return (x, e, 1.0) if over_period else (T, e, x)

    yield _intervals(
        lambda x: build(*point(x)), ends, lambda x: growth(*point(x))[:, level], **options
    )


def tongues_of_sampling(rng):
    """An oscillator under a held gain, over up to ten of its cycles in a sampling period."""
    c, k, unit = 10 ** rng.uniform(-2.5, -1), rng.uniform(-0.5, 0.5), time_unit(rng)
    plant, A = tds.tf([1], [unit**2, c * unit, 1]), np.array([[0, 1], [-1, -c]])

    def excess(T):
        flow = _flows(A, T)
        return _growth(flow - k * (np.eye(2) - flow) @ np.diag([1, 0]))[:, 0]

    ends = 0.05, rng.uniform(20, 60)
    yield _intervals(lambda T: tds.feedback(plant * tds.sampled(k, T * unit)), ends, excess)


def tongues_with_delays(rng):
    """Mathieu's equation over the stiffness or the delay, and act-and-wait over the period.

    The scan is of tdsfast's own abscissa, which the families in periodic.py check.
    """
    c, e, h = 10 ** rng.uniform(-2.3, -1), rng.uniform(0.05, 1), rng.uniform(0.2, 7)
    b, kind, top = rng.uniform(-1.5, 1.5) * c, rng.integers(3), rng.uniform(10, 30)
    gain = tds.periodic_gain((lambda t: t > 3.8) if kind == 2 else np.cos, 2 * np.pi)
    stiffness = (rng.integers(2, 9) / 2 + rng.uniform(-0.1, 0.1)) ** 2

    def build(x):
        if kind == 2:
            acting = 0.3 * e * np.sign(b) * tds.delay(h) * tds.replace(gain, period=x)
            return tds.feedback(tds.tf([1], [1, c, 1]) * acting)
        d, delay, size = (stiffness, x, b * stiffness**0.5) if kind else (x, h, b)
        return tds.feedback(tds.tf([1], [1, c, d]) * (e * gain + size * tds.delay(delay)))

    def excess(x):
        return tds.stability_map(build, {"x": x}, n_jobs=1).values

    yield _intervals(build, (0.3, top), excess, 500)


def charts_of_tongues(rng):
    """One or two modes, over the strength of the coupling and the period or the stiffness."""
    build, growth = switched_modes(rng, rng.integers(1, 3))
    axes = {"x": (0.5, rng.uniform(3, 10)), "e": (0, rng.uniform(0.2, 1))}
    over_period, T, tolerance = rng.integers(2), rng.uniform(3, 7), 2e-3

    def point(x, e):
        return (x, e, 1.0) if over_period else (T, e, x)

    def fault(found):
        x, y = np.meshgrid(np.linspace(0, 1, 1000), np.linspace(0.03, 0.97, 10))
        stable = growth(*point(np.interp(x, [0, 1], axes["x"]), y * axes["e"][1]))[..., 0] < 0
        exact = ((x[:, 1:] + x[:, :-1]) / 2 + 1j * y[:, 1:])[stable[:, 1:] != stable[:, :-1]]
        missed = shapes.distances(exact, shapes.lines_of(found)).max(initial=0.0)
        return f"a part of the boundary is {missed:.1e} away" if missed > tolerance + 5e-4 else ""

    def compute():
        return tds.stability_boundary(
            lambda x, e: build(*point(x, e)), axes, tolerance=tolerance, n_jobs=1
        )

    yield Check("boundary", compute, fault)


def worst_tongues(rng):
    """The highest tongue of a box, in most of which the abscissa is flat."""
    build, growth = switched_modes(rng, rng.integers(1, 3))
    T, e = rng.uniform(3, 7), 10 ** rng.uniform(-1.5, -0.3)
    box = {"d": (rng.uniform(0.3, 2), rng.uniform(10, 20)), "e": (0.5 * e, e)}
    scanned = growth(T, e, np.linspace(*box["d"], 10_000)).max()

    def compute():
        found = tds.worst_case(lambda d, e: build(T, e, d), box, n_jobs=1)
        return found.value * found.system.period

    yield Check("worst", compute, lambda top: f"{top} < {scanned}" if top < scanned - 1e-4 else "")


FAMILIES = {
    family.__name__: family
    for family in (
        tongues,
        tongues_of_sampling,
        tongues_with_delays,
        charts_of_tongues,
        worst_tongues,
    )
}

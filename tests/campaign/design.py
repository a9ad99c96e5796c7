"""Controller design on plants that engineers bring, each in units drawn from 1e-10 to 1e10.

SciPy's LQR or LQG controller for the plant without its delay is a bound: where it stabilises the
true loop, a design with as many measurements or states must be no worse. The plain reference
recomputes each objective in the plant's first units, so the design is checked to ignore units too.
"""

import warnings
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

import tdsfast as tds
from tests import reference

from .judge import Check

# These two say how to use a controller. They cast no doubt on its objective, so it is checked.
ADVICE = "The controller is fragile|The search ended on its budget"


class Plant(NamedTuple):
    """``x' = A x + B u(t - delay)``; the `sensors` see enough of x for an observer."""

    A: np.ndarray
    B: np.ndarray
    sensors: np.ndarray
    delay: float


def integrators(n, delay):
    return Plant(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n)[:1], delay)


def pendulums(lengths, delay):
    """On a cart whose acceleration is u."""
    A = block_diag(np.eye(2, k=1), *([[0, 1], [9.81 / length, 0]] for length in lengths))
    B = np.kron(np.append(1, -1 / np.array(lengths)), [0, 1])[:, None]
    return Plant(A, B, np.eye(len(A))[::2], delay)


def flexible(frequencies, damping, delay):
    """A free mass with modes, whose tip is measured."""
    A = block_diag(np.eye(2, k=1), *([[0, 1], [-w * w, -2 * damping * w]] for w in frequencies))
    shapes = np.append(1, 0.5 * (-1.0) ** np.arange(len(frequencies)))
    return Plant(A, np.kron(abs(shapes), [0, 1])[:, None], np.kron(shapes, [1, 0])[None], delay)


def lags(times, delay):
    rates, n = 1 / np.array(times), len(times)
    A = rates[:, None] * (np.eye(n, k=1) - np.eye(n))
    return Plant(A, rates[-1] * np.eye(n)[:, -1:], np.eye(n)[:1], delay)


def _draw(rng, most):
    """A plant of at most so many states."""
    kind, short, pairs = rng.integers(4), 10 ** rng.uniform(-3, -1.3), rng.integers(1, most // 2)
    if kind == 0:
        return integrators(rng.integers(2, most + 1), short)
    if kind == 1:
        return pendulums(np.cumprod(rng.uniform(1.1, 2, pairs)), short / 3)
    if kind == 2:
        return flexible(np.cumprod(rng.uniform(2, 4, pairs)), 10 ** rng.uniform(-3, -1), short)
    return lags(10 ** rng.uniform(-1, 1, rng.integers(1, most)), 10 ** rng.uniform(-1, 1))


def channels(plant, C, noise=0.1, effort=0.3):
    """The matrices for ``y = C x``, with noise on u and on y, and ``z = (x, effort u)``."""
    (p, n), B = C.shape, plant.B
    return {
        "A": plant.A,
        "Bu": B,
        "Bw": np.pad(B, ((0, 0), (0, p))),
        "Cy": C,
        "Cz": np.eye(n + 1, n),
        "Dyw": noise * np.eye(p, p + 1, k=1),
        "Dzu": effort * np.eye(n + 1)[:, -1:],
    }


def riccati_controller(matrices, order):
    """LQR if `order` is 0, and else LQG, for the weights of `channels`."""
    A, B, Bw, C, Cz, Dyw, Dzu = matrices.values()
    R, V = Dzu.T @ Dzu, Dyw @ Dyw.T
    F = -np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Cz.T @ Cz, R))
    if not order:
        return tds.controller(D=F)
    L = np.linalg.solve(V, C @ solve_continuous_are(A.T, C.T, Bw @ Bw.T, V)).T
    return tds.controller(A=A + B @ F - L @ C, B=L, C=F)


class Units(NamedTuple):
    """The factors by which the numbers for time and for each signal grow."""

    time: float
    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    w: np.ndarray
    z: np.ndarray

    def system(self, matrices, delay):
        def scaled(name):
            rows, columns = {"A": "xx", "B": "x" + name[-1], "C": name[-1] + "x"}.get(
                name[0], name[1:]
            )
            rate = 1 / self.time if rows == "x" else 1.0
            return rate * getattr(self, rows)[:, None] * matrices[name] / getattr(self, columns)

        return tds.system(**{name: scaled(name) for name in matrices}, hBu=delay * self.time)

    def undo(self, K):
        """The controller in the first units."""
        B, C, D = K.B * self.y * self.time, K.C / self.u[:, None], K.D * self.y / self.u[:, None]
        states = np.sqrt(np.linalg.norm(B, axis=1) / np.linalg.norm(C, axis=0).clip(1e-300))
        size = np.median(states) if len(states) else 1.0
        return tds.controller(A=K.A * self.time, B=B / size, C=C * size, D=D) if len(B) else D


def draw_units(rng, matrices):
    decades = 10 * (rng.random() < 0.7)
    time, x, u, y, w, z = (
        10 ** rng.uniform(-decades, decades, size)
        for size in (None, len(matrices["A"]), 1, len(matrices["Cy"]), 1, 1)
    )
    return Units(time, x, u, y, w, z)


def swept_norm(loop):
    """The peak of a refined sweep; the reference's own is slow behind so short a delay."""
    if reference.spectral_abscissa(loop) >= 0:
        return np.inf

    def gain(omega):
        return np.linalg.norm(reference.transfer(loop, 1j * omega.ravel()), 2, axis=(1, 2))

    resonances = np.linalg.eigvals(loop.A.sum(axis=0)).imag
    omega = np.unique([0, *np.geomspace(1e-3, 1e5, 800), *abs(resonances)])
    gains = gain(omega)
    summits = np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:])) + 1
    summits = summits[np.argsort(-gains[summits])[:10]]
    near = np.linspace(omega[summits - 1], omega[summits + 1], 60)
    return gain(np.append(near, omega[gains.argmax()])).max()


def precise_abscissa(loop, near):
    """Double precision blurs a designed cluster, so its disc is sampled in 60 digits."""
    radius, points = 2 * abs(near), 64
    terms = [(mpmath.matrix(A.tolist()), float(h)) for A, h in zip(loop.A, loop.hA, strict=True)]

    def determinant(s):
        return mpmath.det(
            sum((-A * mpmath.exp(-s * h) for A, h in terms), s * mpmath.eye(len(loop.E)))
        )

    with mpmath.workdps(60):
        circle = mpmath.unitroots(points)
        values = [determinant(near + radius * z) for z in circle]
        series = [mpmath.fdot(values, [z**-k for z in circle]) for k in range(points // 2)]
    local = near + radius * np.roots([complex(each) for each in series[::-1]])
    others = reference.roots(loop, 1.1 * near)
    inside, outside = abs(local - near) < radius, abs(others - near) > 0.9 * radius
    return np.append(local[inside], others[outside]).real.max()


def _check(rng, order_of, most, norm):
    plant = _draw(rng, most)
    order = order_of(plant)
    C = plant.sensors if order else np.eye(len(plant.A))
    matrices = channels(plant, C, *10 ** rng.uniform(-1.5, 0, 2))
    plain, units = tds.system(**matrices, hBu=plant.delay), draw_units(rng, matrices)
    objective = swept_norm if norm else reference.spectral_abscissa
    bound = objective(tds.closed_loop(plain, riccati_controller(matrices, order)))
    posed = units.system(matrices, plant.delay)
    factor = (units.w / units.z).item() if norm else units.time

    def design():
        search = tds.minimize_hinf if norm else tds.stabilize
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ADVICE)
            return search(posed, order, starts=1, max_iterations=15 if norm else 100)

    def fault(design):
        found = design.objective * factor
        checked = objective(loop := tds.closed_loop(plain, units.undo(design.controller)))
        if not (norm or abs(found - checked) <= 1e-3 * abs(checked)) and found < 0:
            checked = precise_abscissa(loop, found)
        if not abs(found - checked) <= 1e-3 * abs(checked):
            return f"{found:.6g} is reported for {checked:.6g}"
        return "" if found <= bound + 1e-6 * abs(bound) else f"{found:.6g}, but {bound:.6g} by LQ"

    return Check(f"order {order} for {len(plant.A)} states", design, fault)


def design_state_feedback(rng):
    yield _check(rng, lambda plant: 0, 7, norm=False)


def design_observer(rng):
    yield _check(rng, lambda plant: len(plant.A), 4, norm=False)


def design_norm(rng):
    yield _check(rng, lambda plant: 0, 6, norm=True)


def design_norm_observer(rng):
    yield _check(rng, lambda plant: len(plant.A), 4, norm=True)


def design_for_several(rng):
    """One gain for plants of unlike sizes. A scan with the plain reference is the bound."""
    plants, norm = [], rng.random() < 0.5
    for _ in range(rng.integers(2, 4)):
        plant = lags(10 ** rng.uniform(-0.5, 0.7, rng.integers(1, 4)), rng.uniform(0.1, 1))
        plant = plant._replace(B=plant.B * rng.uniform(0.5, 2))
        plants.append(tds.system(**channels(plant, plant.sensors), hBu=plant.delay))
    search = tds.minimize_hinf if norm else tds.stabilize
    objective = swept_norm if norm else reference.spectral_abscissa

    def worst(gain):
        return max(objective(tds.closed_loop(plant, gain)) for plant in plants)

    def fault(design):
        gain = design.controller.D.item()
        checked = worst(gain)
        if not abs(design.objective - checked) <= 1e-3 * abs(checked):
            return f"{design.objective:.6g} is reported for {checked:.6g}"
        bound = min(map(worst, [0.97 * gain, 1.03 * gain, *-np.geomspace(0.05, 3, 5)]))
        return "" if checked <= bound + 1e-3 * abs(bound) else f"{checked:.6g} for {bound:.6g}"

    yield Check(f"{len(plants)} plants", lambda: search(plants, starts=2, n_jobs=1), fault)


FAMILIES = {
    family.__name__: family
    for family in (
        design_state_feedback,
        design_observer,
        design_norm,
        design_norm_observer,
        design_for_several,
    )
}

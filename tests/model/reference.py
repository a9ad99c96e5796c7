"""Plain NumPy evaluation of systems, independent of the package's algorithms."""

import itertools

import numpy as np
from scipy.linalg import null_space

import tdsfast as tds

POINTS = (0.3 + 0.7j, -0.2 + 2.1j, 1.3 - 0.4j)


def total(sys, name, s):
    return np.tensordot(np.exp(-s * getattr(sys, "h" + name)), getattr(sys, name), 1)


def characteristic(sys, s):
    return s * (sys.E + total(sys, "H", s)) - total(sys, "A", s)


def determinant(sys, s):
    return np.linalg.det(characteristic(sys, s))


def transfer(sys, s, output="y", source="u"):
    state = np.linalg.solve(characteristic(sys, s), total(sys, "B" + source, s))
    return total(sys, "C" + output, s) @ state + total(sys, "D" + output + source, s)


def controller_transfer(K, s):
    return K.C @ np.linalg.solve(s * np.eye(len(K.A)) - K.A, K.B) + K.D


def assert_same_roots(sys, function):
    """The determinant is a constant multiple of `function`."""
    ratios = np.array([determinant(sys, s) / function(s) for s in POINTS])
    assert ratios[0] != 0
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-9)


def _on_torus(sys, names, steps):
    """The algebraic part of a system without H, with every distinct delay at its own phase."""
    U, V = null_space(sys.E.T), null_space(sys.E)
    part = {"A": U.T @ sys.A @ V, "Bw": U.T @ sys.Bw, "Cz": sys.Cz @ V, "Dzw": sys.Dzw}
    terms = [
        (name, h, matrix)
        for name in names
        for h, matrix in zip(getattr(sys, "h" + name), part[name], strict=True)
        if np.abs(matrix).max(initial=0) > 1e-13
    ]
    delays = sorted({h for _, h, _ in terms} - {0})
    circle = np.exp(2j * np.pi * np.arange(steps) / steps)
    for phases in itertools.product(circle, repeat=len(delays)):
        z = {0: 1} | dict(zip(delays, phases, strict=True))
        sums = {name: np.zeros(part[name].shape[1:], complex) for name in names}
        for name, h, matrix in terms:
            sums[name] += z[h] * matrix
        yield sums, part["A"][sys.hA == 0].sum(axis=0)


def gamma(sys, steps=4):
    """gamma(0) on a grid of phases."""
    return max(
        np.abs(np.linalg.eigvals(np.linalg.solve(A0, sums["A"] - A0))).max(initial=0)
        for sums, A0 in _on_torus(sys, ["A"], steps)
    )


def asymptotic_norm(sys, steps=4):
    """The strong norm of the asymptotic transfer function on a grid of phases."""
    return max(
        np.linalg.norm(m["Dzw"] - m["Cz"] @ np.linalg.solve(m["A"], m["Bw"]), 2)
        for m, _ in _on_torus(sys, ["A", "Bw", "Cz", "Dzw"], steps)
    )


KINDS = ("retarded", "neutral", "descriptor", "mixed", "row_type", "column_type")


def random_system(rng, kind, names=("Bu", "Cy", "Dyu"), delays=(0, 1, 2.5), **size):
    """A small system of one of the KINDS, with a random choice of `delays` in each sum."""
    size = {"x": 3, "u": 2, "y": 2, "w": 1, "z": 2} | size
    n = size["x"]
    fields = {"A": rng.normal(size=(2, n, n)), "hA": [0, delays[1]]}
    fields["A"][0] -= 3 * np.eye(n)
    for name in names:
        signals = {"B": "x" + name[1], "C": name[1] + "x", "D": name[1:]}[name[0]]
        h = rng.choice(delays, rng.integers(1, 3), replace=False)
        fields[name] = 0.5 * rng.normal(size=(len(h), *(size[s] for s in signals)))
        fields["h" + name] = h
    left, right = np.eye(n) + 0.3 * rng.normal(size=(2, n, n))
    E, H = np.diag([1.0] * (n - 1) + [0.0]), 0.2 * rng.normal(size=(n, n))
    fields |= {
        "retarded": {},
        "neutral": {"H": H, "hH": delays[2]},
        "descriptor": {"E": E},
        "mixed": {"E": left @ E @ right},
        "row_type": {"E": left @ E @ right, "H": left @ E @ H, "hH": delays[2]},
        "column_type": {"E": left @ E @ right, "H": H @ E @ right, "hH": delays[2]},
    }[kind]
    return tds.system(**fields)


def random_controller(rng, order, u=2, y=2):
    shapes = {"A": (order, order), "B": (order, y), "C": (u, order), "D": (u, y)}
    return tds.controller(**{name: 0.5 * rng.normal(size=shape) for name, shape in shapes.items()})


ALL_SUMS = ("Bu", "Bw", "Cy", "Cz", "Dyu", "Dyw", "Dzu", "Dzw")

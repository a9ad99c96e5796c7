"""Parameter studies of models whose boundaries, roots and optima have closed forms."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import tdsfast as tds
from tests import reference
from tests.study import shapes

from .judge import Check, close_to
from .plants import time_unit


def _mixed(rng, diagonals):
    """Matrices with these diagonals, in one random basis and random units."""
    n = np.shape(diagonals)[1]
    T = np.linalg.qr(rng.normal(size=(n, n)))[0] * 10 ** rng.uniform(-3, 3, (n, 1))
    return T @ (np.array(diagonals)[:, :, None] * np.linalg.inv(T))


def leading_roots(rng):
    """Scalar equations in a dense basis. One may be repeated, or have an algebraic state."""
    n, unit, h = rng.integers(1, 4), time_unit(rng), rng.uniform(0.3, 3)
    a, b = rng.normal(size=n), rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n)
    copies = rng.choice([1, 1, 2])
    a, b = np.append(a, a[: copies - 1]), np.append(b, b[: copies - 1])
    exact = np.concatenate([reference.lambert_roots(*pair, h) for pair in zip(a, b, strict=True)])
    exact, count = exact[np.argsort(-exact.real)], int(rng.integers(1, 40))
    A0, A1 = _mixed(rng, [a, b])
    if rng.integers(2):
        sys = tds.system(np.array([A0, A1]) / unit, [0, h * unit])
    else:
        one, zero = np.eye(len(a)), 0 * A0
        A = [np.block([[A0, A1], [zero, -one]]), np.block([[zero, zero], [one, zero]])]
        sys = tds.system(A, [0, h * unit], E=np.block([[unit * one, zero], [zero, zero]]))

    def fault(found):
        if not count <= len(found) <= count + 1 or abs(found.imag.sum()) > 1e-9 / unit:
            return f"{len(found)} roots for {count}, or half a pair"
        apart = abs(found[:, None] * unit - exact).min(axis=1)
        off = max(apart.max(), abs(found.real * unit - exact[: len(found)].real).max())
        return f"off by {off:.1e}" if off > 1e-7 else ""

    yield Check("roots", lambda: tds.rightmost_roots(sys, count), fault)
    root = rng.choice(exact[:6])
    delta = reference.characteristic_matrix(sys, root / unit)
    sizes = abs(root / unit * sys.E) + abs(sys.A).sum(axis=0) * max(1, np.exp(-root.real * h))

    def no_null_vectors(found):
        right, left = found
        if right.shape[1] != np.count_nonzero(abs(exact - root) < 1e-12):
            return f"{right.shape[1]} vectors"
        pairs = (delta, sizes, right), (delta.conj().T, sizes.T, left)
        off = max(abs(M @ v).max() / (size @ abs(v)).max() for M, size, v in pairs)
        return f"residual {off:.1e}" if off > 1e-7 else ""

    yield Check("vectors", lambda: tds.eigenvectors(sys, root / unit), no_null_vectors)


def stability_switches(rng):
    """x'' + x = b x(t - h) is stable on ever narrower windows of h, between two sets of lines."""
    b, unit = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, -0.2), time_unit(rng)
    j = np.arange(b < 0, 200, 2)
    windows = np.pi * np.column_stack([j / np.sqrt(1 - abs(b)), (j + 1) / np.sqrt(1 + abs(b))])
    windows = windows[windows[:, 0] < windows[:, 1]]
    end = (windows[-1, 1] if len(windows) else 10) * rng.uniform(0.5, 1.5)
    wanted = windows[windows[:, 0] < end].clip(0, end)

    def build(h):
        return tds.system(np.array([[[0, 1], [-1, 0]], [[0, 0], [b, 0]]]) / unit, [0, h])

    axes = {"h": np.linspace(0, end * unit, rng.integers(2, 100))}
    fault = close_to(wanted, 1e-8, end)
    yield Check("intervals", lambda: tds.stable_intervals(build, axes, n_jobs=1) / unit, fault)


def _shape(rng):
    u, unit = rng.uniform, time_unit(rng)
    centre, angle = complex(*u(0.2, 0.8, 2)), u(0, 2 * np.pi)
    bend, gap, power = u(-1, 1), 10 ** u(-3, 0), rng.integers(1, 3)

    def strip(width):
        upper = shapes.graph(lambda t: bend * t * t + width(t), centre, angle)
        return shapes.of_modes(upper, shapes.graph(lambda t: bend * t * t, centre, angle, -1))

    return rng.choice(
        [
            lambda: shapes.turning(
                775 / unit,
                u(0.02, 0.1),
                (0.002 * unit, u(0.02, 0.06) * unit),
                (2e4 / unit**2, 6e5 / unit**2),
            ),
            lambda: shapes.hayes(unit, (u(-8, 0), u(0.5, 3)), (u(-8, -1), u(0, 8))),
            lambda: shapes.triangles(unit, (u(-1, 0), u(1, 6)), (u(-2, -0.1), u(0.1, 2))),
            lambda: shapes.neutral(unit, (u(-2, 0), u(0.1, 2)), (u(-1, -0.1), u(0.5, 3))),
            lambda: shapes.chains(u(0.3, 3), u(1.1, 3), (u(-2, -0.6), u(0, 2)), (u(-2, -0.6), 1.5)),
            lambda: shapes.of_modes(
                shapes.ellipse(centre, *10 ** u(-3, -0.5, 2), angle, rng.choice([-1, 1]))
            ),
            lambda: strip(lambda t: gap * t * abs(t) ** (power - 1)),
            lambda: strip(lambda t: gap / 100),
        ]
    )()


def _off(found, shape, tolerance):
    return close_to([0, 0], tolerance, 1.0)(shapes.errors(found, shape.border))


def boundaries(rng):
    """Lobes, tips, touching triangles, chains, islands and slivers, on axes of any scale."""
    shape, tolerance = _shape(rng), 10 ** rng.uniform(-4.5, -2.5)
    x_unit, y_unit = 10 ** rng.uniform(-12, 12, 2)
    axes = {"x": np.linspace(0, x_unit, rng.integers(2, 30)), "y": [-y_unit, 0]}

    def compute():
        return tds.stability_boundary(
            lambda x, y: shape.build(x / x_unit, y / y_unit + 1),
            axes,
            tolerance=tolerance,
            n_jobs=1,
        )

    yield Check("boundary", compute, lambda found: _off(found, shape, tolerance))


def _island(rng):
    """A bump z(x, y) that is positive in an ellipse, and a system whose side is its sign."""
    kind, profile, depth = rng.integers(6), rng.integers(3), 10 ** rng.uniform(-1.5, 0.7)
    # The nodes are at most 0.06 from its centre, where even a Gaussian tail is then above 1e-9.
    radii = 10 ** rng.uniform([-2.3, -1.96, -2.3][profile], -0.8, 2)
    inside, border = shapes.ellipse(complex(*rng.uniform(0.2, 0.8, 2)), *radii, rng.uniform(0, 3))
    shape = [lambda u: -u, lambda u: 2.0**-u - 1, lambda u: -u / (2 + u)][profile]
    others, unit = -(10 ** rng.uniform(-1, 1, rng.integers(0, 4))), time_unit(rng)
    T = np.linalg.qr(rng.normal(size=(len(others) + 2,) * 2))[0]

    def build(x, y):
        z = depth * shape(inside(complex(x, y)))
        A = np.zeros((2, len(T), len(T)))
        A[0, 2:, 2:] = np.diag(others * (1 + x * y))
        A[0, :2, :2] = [
            [[z, 0], [0, -2 - y]],
            [[0, 1], [z, -2]],  # a pair splits, and one half passes the origin
            [[0, 1], [-0.1 - x, z]],
            [[0, 1], [-1, -z]],  # from here on, the island is stable
            [[0, 1], [-z, -1]],
            [[-1, 0], [0, -1]],
        ][kind]
        A[1, 0, 0] = (kind == 5) * (1 - z / (1 + depth))
        return tds.system(T @ A @ T.T / unit, [0, unit])

    return shapes.Shape(build, border)


def islands(rng):
    """One small island, of which the grid sees only the tails, or a root behind others."""
    shape = _island(rng)

    def compute():
        return tds.stability_boundary(
            shape.build, {"x": [0, 1], "y": [0, 1]}, tolerance=1e-3, n_jobs=1
        )

    yield Check("island", compute, lambda found: _off(found, shape, 1e-3))


def root_loci(rng):
    """Two equations x' = a x + k b x(t - h), each of whose roots keeps its branch of Lambert's W.

    The two sets of paths cross and come close. Real roots collide, and may then change places.
    """
    unit, (a, b), h = time_unit(rng), rng.normal(size=(2, 2)), rng.uniform(0.5, 2)
    if rng.integers(2):
        a[1], b[1] = a[0] + 10 ** rng.uniform(-4, -1), b[0] * rng.uniform(0.7, 1.4)
    gains = np.geomspace(0.02, rng.uniform(1, 10), rng.integers(2, 12))[:: rng.choice([-1, 1])]
    box = np.array([rng.uniform(-4, -1), rng.uniform(0, 3), -20, rng.uniform(0.5, 20)])
    A0, A1 = _mixed(rng, [a, b]) / unit
    orders = np.arange(-8, 9)
    W = lambertw(np.multiply.outer(gains, b * h * np.exp(-a * h))[..., None], orders, 1e-12)
    exact = (a[:, None] + W / h).reshape(len(gains), -1)
    names = np.add.outer([0, 100], np.where(orders == -1, -1, orders)).ravel()
    names[np.isin(names % 100, 99) & np.repeat(b < 0, len(orders))] += 1  # the pair that collides

    def fault(locus):
        columns = [set() for _ in locus.branches.T]
        for row, roots in zip(locus.branches * unit, exact, strict=True):
            inside = (abs(roots.real - box[:2].mean()) < np.ptp(box[:2]) / 2) & (
                abs(roots.imag - box[2:].mean()) < np.ptp(box[2:]) / 2
            )
            known = np.flatnonzero(~np.isnan(row))
            apart = abs(row[known, None] - roots[inside])
            own, other = linear_sum_assignment(apart)
            if len(known) != inside.sum() or (apart[own, other] > 1e-6).any():
                return f"{row[known]} for {roots[inside]}"
            for column, name in zip(known[own], names[inside][other], strict=True):
                columns[column].add(name)
        if any(len(each) > 1 for each in columns):
            return f"branches are mixed up: {columns}"
        single = [min(each) for each in columns if np.count_nonzero(names == min(each)) == 1]
        return "a branch is cut in two" if len(set(single)) < len(single) else ""

    def compute():
        return tds.root_locus(
            lambda k: tds.system([A0, k * A1], [0, h * unit]), {"k": gains}, box / unit, n_jobs=1
        )

    yield Check("locus", compute, fault)


# (numerator, denominator, delay), the peak of S, and the PI of largest ki.
PI_OPTIMA = [
    (([1], [1, 3, 3, 1], 15), 1.4, 0.1640055, 0.02662395),
    (([1], [1, 0], 1), 2.0, 0.4884958, 0.1306552),
    (([1], [1], 1), 2.0, 0.2552705, 0.8538691),
]


def tunings(rng):
    """Known optima in any units, from starts that are off by a factor of up to 10."""
    unit, gain, kind = time_unit(rng), 10 ** rng.uniform(-8, 8), rng.integers(4)
    off, a = 10 ** rng.uniform(-1, 1, 2), rng.uniform(-1, 0.8)
    if kind == 0:  # the fastest decay, at a double root
        start, options, wanted = {"k": off[0] / gain}, {}, (a - 1) / unit

        def build(k):
            return tds.system([a / unit, -k * gain / unit], [0, unit])
    elif kind == 1:  # the longest delay, on the border of stability and on a bound
        start = {"k": (1 + off[0]) / gain, "h": off[1] * unit}
        options = {"maximize": "h", "bounds": {"k": (1 / gain, None), "h": (0, None)}}
        wanted = np.arccos(a) / np.sqrt(1 - a * a) * unit

        def build(k, h):
            return tds.system([a / unit, -k * gain / unit], [0, h])
    elif kind == 2:  # a corner inside one limit: the point where two circles cross
        start, wanted = {"p": off[0] / gain, "q": off[1] * gain}, np.sqrt(4 - a * a) * gain

        def reach(sys):
            p, q = -sys.A[0].diagonal() * unit
            return max(np.hypot(p - 3 - a, q), np.hypot(p - 3 + a, q))

        options = {"maximize": "q", "limits": [(reach, 2)]}

        def build(p, q):
            return tds.system(-np.diag([p * gain, q / gain]) / unit)
    else:
        (above, below, delay), peak, kp, ki = PI_OPTIMA[rng.integers(3)]
        below = below * unit ** np.arange(len(below))[::-1]
        plant, wanted = gain * tds.tf(above, below, delay=delay * unit), ki / gain / unit
        start = {"kp": off[0] * kp / gain, "ki": off[1] * wanted}
        options = {"maximize": "ki", "limits": [(tds.hinf_norm, peak)]}

        def build(kp, ki):
            return tds.feedback(1, plant * tds.pid(kp, ki))

    def fault(best):
        return close_to(wanted, 1e-3)(best.objective) if best.feasible else "not feasible"

    yield Check("tune", lambda: tds.tune(build, start, starts=2, n_jobs=1, **options), fault)


def untidy_starts(rng):
    """A PI or a PID in odd units, from gains of 0, of 1, or far too small."""
    unit, gain, lags = 10 ** rng.uniform(-3, 4), 10 ** rng.uniform(-4, 4), rng.uniform(1, 8, 2)
    if rng.random() < 0.5:
        (above, below, delay), peak, _, ki = PI_OPTIMA[rng.integers(3)]
        start, wanted = {"kp": rng.choice([0, 1, 1e-9]), "ki": rng.choice([0, 1])}, ki / gain / unit
        options = {"maximize": "ki", "limits": [(tds.hinf_norm, peak)]}
    else:  # four roots meet where the third derivative of s below(s) exp(s delay) vanishes
        above, below, delay = [1], np.convolve([lags[0], 1], [lags[1], 1]), rng.uniform(0.3, 2)
        left = np.polynomial.Polynomial([0, *below[::-1]])
        for _ in range(3):
            left = left.deriv() + delay * left
        start = {
            "kp": 0.3 / gain,
            "ki": 0.03 / gain / unit,
            "kd": rng.choice([0, 1e-9 * unit / gain]),
        }
        options, wanted = {}, left.roots().real.max() / unit
    plant = gain * tds.tf(above, below * unit ** np.arange(len(below))[::-1], delay=delay * unit)

    def build(kp, ki, kd=0.0):
        return tds.feedback(1, plant * tds.pid(kp, ki, kd))

    def fault(best):
        return close_to(wanted, 5e-3)(best.objective) if best.feasible else "not feasible"

    yield Check("tune", lambda: tds.tune(build, start, n_jobs=1, **options), fault)


FAMILIES = {
    family.__name__: family
    for family in (
        leading_roots,
        stability_switches,
        boundaries,
        islands,
        root_loci,
        tunings,
        untidy_starts,
    )
}

"""Complex and deflated systems, against Lambert's W and against the modes of networks."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import tdsfast as tds

from .judge import Check, close_to


def lambert(a, b, h):
    """The roots of low frequency of each z' = a z + b z(t - h), rightmost first."""
    a, b = np.broadcast_arrays(np.asarray(a, complex), b)
    roots = (
        a[..., None] + lambertw((b * h * np.exp(-a * h))[..., None], range(-60, 61)) / h
    ).ravel()
    roots = roots[np.isfinite(roots)]
    return roots[np.argsort(-roots.real)]


def same_roots(wanted, scale):
    def fault(found):
        if len(found) != len(wanted):
            return f"{len(found)} roots for {len(wanted)}"
        errors = abs(found[:, None] - wanted) / np.maximum(abs(wanted), scale)
        return "misplaced" if errors[linear_sum_assignment(errors)].max(initial=0) > 1e-6 else ""

    return fault


def _checks(sys, roots, scale, rng, most=12):
    """`roots` are the rightmost ones, in order."""
    first = roots[0].real
    k = np.argmax(-np.diff(roots.real[:most]))
    line = roots.real[k : k + 2].mean()
    yield Check("abscissa", lambda: tds.spectral_abscissa(sys), close_to(first, 1e-8, scale))
    yield Check("roots", lambda: tds.roots(sys, line), same_roots(roots[: k + 1], scale))
    yield Check("count", lambda: tds.count_roots(sys, line), close_to(k + 1))
    if abs(first) > 1e-9 * scale:
        yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(first < 0)))
    low, high = np.sort(rng.normal(roots[0].imag, 5 * scale, 2))
    inside = roots[(roots.real >= line) & (roots.imag >= low) & (roots.imag <= high)]
    box = line, first + scale, low, high
    yield Check("box", lambda: tds.roots(sys, box), same_roots(inside, scale))


def _disguised(a, b, h, rng, kind):
    """Scalar units in another basis, with scaled states and perhaps a mass matrix."""
    n = len(a)
    draws = rng.normal(size=(2, n, n)) + (1j * rng.normal(size=(2, n, n)) if kind is complex else 0)
    Q, P = np.linalg.qr(draws)[0] * 10 ** rng.uniform(-3, 3, (2, n, 1))
    left, right = (P, np.linalg.inv(Q)) if rng.random() < 0.5 else (Q, np.linalg.inv(Q))
    return tds.system([left * a @ right, left * b @ right], [0, h], E=left @ right)


def complex_units(rng):
    """From fast rotation down to imaginary parts that are only rounding."""
    n, unit = rng.choice([1, 1, 2, 3, 5, 9, 26]), 10 ** rng.uniform(-4, 4)
    a, b = rng.normal(-0.5, 1, (2, n)) + 1j * rng.normal(size=(2, n)) * 10.0 ** rng.choice(
        [-18, -14, -9, -5, 0, 0, 0]
    )
    a, h = a + 1j * rng.choice([0, 0, rng.normal(0, 100)]), rng.uniform(0.2, 4)
    sys, roots = _disguised(a * unit, b * unit, h / unit, rng, complex), lambert(a, b, h) * unit
    yield from _checks(sys, roots, unit, rng)
    first, unstable = close_to(roots[0].real, 1e-8, unit), close_to((roots.real >= 0).sum())
    yield Check(
        "batch",
        lambda: tds.batch_roots(sys.A, sys.hA, E=sys.E),
        lambda found: first(found.rightmost.real) or unstable(found.unstable),
    )


def complex_networks(rng):
    """Equal oscillators on a directed ring or a random graph, of which each mode is scalar."""
    n, h = rng.choice([6, 20, 30, 70, 150]), rng.uniform(0.3, 3)
    a, gain = complex(-rng.uniform(0, 1.5), rng.normal(0, 3)), np.exp(2j * np.pi * rng.random())
    G = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    if rng.random() < 0.6:
        G = 0.6 * G + sparse.random_array((n, n), density=2 / n, rng=rng) / 2
    terms, modes = [a * sparse.eye_array(n), gain * G], np.linalg.eigvals(G.toarray())
    sys = (tds.sparse_system if n > 30 or rng.random() < 0.5 else tds.system)(terms, [0, h])
    yield from _checks(sys, lambert(a, gain * modes, h), 1.0, rng, most=6)


def few_channels(rng):
    """Tens of modes, of which up to four have a delayed term. Some others may be defective."""
    n, r, unit = rng.choice([18, 25, 40, 70]), rng.integers(1, 5), 10 ** rng.uniform(-4, 4)
    spin = 1j * 10.0 ** rng.choice([-18, -9, 0, 0, 0, 1])
    a = np.r_[rng.normal(-0.5, 1, r), -rng.uniform(0.3, 9, n - r)] + spin * rng.normal(size=n)
    a = a + 1j * rng.choice([0, 0, rng.normal(0, 100)])
    b, h = rng.normal(size=r) + spin * rng.normal(size=r), rng.uniform(0.2, 4)
    terms, last = np.array([np.diag(a), np.diag(np.r_[b, np.zeros(n - r)])]), rng.choice([0, 3])
    terms[:, :r, r:] = rng.normal(size=(2, r, n - r)) / n  # triangular, so that no root moves
    for k in range(n - last, n):
        terms[0, k, k], terms[0, k - 1, k] = a[-1] - 9, 1.0
    roots = np.r_[lambert(a[:r], b, h), terms[0].diagonal()[r:]]
    roots, scales = roots[np.argsort(-roots.real)] * unit, 10 ** rng.uniform(-2, 2, (n, 1))
    draw = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)) * rng.integers(2)
    Q = np.linalg.qr(draw)[0] * scales if rng.random() < 0.7 else np.eye(n)
    terms = Q @ terms @ np.linalg.inv(Q) * unit
    sys = tds.system(terms.swapaxes(1, 2) if rng.random() < 0.5 else terms, [0, h / unit])
    if rng.random() < 0.3:
        sys, roots = tds.deflate(sys, roots[0]), roots[1:]
    yield from _checks(sys, roots, unit, rng)
    yield Check(
        "first", lambda: tds.rightmost_roots(sys, 3).real, close_to(roots[:3].real, 1e-8, unit)
    )


def turned_neutral(rng):
    """A real neutral loop in a rotating frame, whose roots are the same but for that frequency."""
    rows, h = rng.normal(size=(3, rng.integers(2, 4))), np.r_[0, rng.uniform(0.2, 3, 2)]
    rows[:, 0] = 1, *rng.uniform(-0.5, 0.5, 2) * [1, rng.random() < 0.5]
    real, w = tds.from_quasipolynomial(rows, h), rng.normal() * 10 ** rng.uniform(-12, 1.5)
    shifted = [np.poly1d(row)(np.poly1d([1, -1j * w])).coeffs for row in rows]
    sys = tds.from_quasipolynomial(
        [p * z for p, z in zip(shifted, np.exp(1j * w * h), strict=True)], h
    )
    first, chain = tds.strong_spectral_abscissa(real), tds.difference_abscissa(real)
    yield Check("abscissa", lambda: tds.strong_spectral_abscissa(sys), close_to(first, 1e-6, 1))
    roots = tds.roots(real, line := max(chain + 0.2, first - 0.7)) + 1j * w
    yield Check("count", lambda: tds.count_roots(sys, line), close_to(len(roots)))
    yield Check("roots", lambda: tds.roots(sys, line), same_roots(roots, 1.0))


def deflated_units(rng):
    """Some of the rightmost roots go, one after another."""
    n, unit, kind = (
        rng.choice([1, 1, 2, 4, 9]),
        10 ** rng.uniform(-4, 4),
        rng.choice([float, complex]),
    )
    a, b = rng.normal(-0.5, 1, (2, n)) + (1j * rng.normal(size=(2, n)) if kind is complex else 0)
    h = rng.uniform(0.2, 4)
    sys, roots = _disguised(a * unit, b * unit, h / unit, rng, kind), lambert(a, b, h) * unit
    for _ in range(rng.integers(1, 4)):
        sys = tds.deflate(sys, root := roots[rng.integers(2)])
        images = [root, root.conjugate()] if kind is float else [root]
        roots = np.delete(roots, [abs(roots - each).argmin() for each in images])
    yield from _checks(sys, roots, unit, rng)


def passing_root(rng):
    """s = k (1 - exp(-s h)) has the roots 0 and p, however small p is."""
    n, h = rng.choice([1, 2, 3, 9, 20]), 10 ** rng.uniform(-3, 3)
    p = rng.choice([-1, 1]) * 10 ** rng.uniform(-14, -1) / h
    k = p / -np.expm1(-p * h)
    a, b = np.r_[k, -rng.uniform(2, 3, n - 1) / h], np.r_[-k, rng.uniform(-1, 1, n - 1) / h]
    sys = tds.deflate(_disguised(a, b, h, rng, rng.choice([float, complex])))
    yield Check("abscissa", lambda: tds.spectral_abscissa(sys), close_to(p, 1e-10, 1 / h))
    yield Check("roots", lambda: tds.roots(sys, -0.11 / h), close_to([p], 1e-10, 1 / h))
    if abs(p) * h > 1e-10:
        yield Check("count", lambda: tds.count_roots(sys, 0), close_to(float(p > 0)))
        yield Check("verdict", lambda: tds.is_stable(sys), close_to(float(p < 0)))


def consensus(rng):
    """x' = -L x(t - h) has a root at 0 for each group of agents that hear each other."""
    n, groups = rng.choice([5, 20, 45, 120]), rng.choice([1, 1, 1, 2])
    W = sparse.eye_array(n, k=1) + sparse.random_array((n, n), density=1.5 / n, rng=rng)
    W = W + W.T if rng.random() < 0.7 else W + sparse.eye_array(n, k=1 - n)
    L = sparse.block_diag([sparse.diags_array(W.sum(axis=1)) - W] * groups)
    modes = np.linalg.eigvals(L.toarray())
    h = rng.uniform(0.2, 2.5) / abs(modes).max()
    sys = (tds.sparse_system if n > 45 or rng.random() < 0.5 else tds.system)(-L, h)
    for _ in range(groups):
        sys = tds.deflate(sys)
    yield from _checks(sys, lambert(0, -modes[abs(modes) > 1e-9], h), 1.0, rng, most=6)


FAMILIES = {
    family.__name__: family
    for family in (
        complex_units,
        complex_networks,
        few_channels,
        turned_neutral,
        deflated_units,
        passing_root,
        consensus,
    )
}
